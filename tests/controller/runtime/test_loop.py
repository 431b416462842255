"""Nothing that one client or one job does holds the loop up, or ends it."""

import operator
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial

import pytest

from controller.api.guard import MAX_PATCH_BYTES
from controller.core.base import spec
from controller.core.base.settings import Settings
from controller.core.base.transaction import Command
from controller.runtime.serve import recall
from controller.store.database import Store
from tests.controller.store.sample import restore
from topologies.emulation.waiting import wait_for


def test_a_huge_bad_batch_is_refused_at_its_first_row(serve, monkeypatch):
    service, rows_read = serve(), []
    monkeypatch.setattr(spec, "unknown", lambda *said: rows_read.append(said) or "unknown key")
    response = service.http.post("/v1/batch", json={"lsps": [{"nom": 1}] * 200_000})
    assert (response.status_code, response.json()) == (422, {"detail": "lsps[0]: unknown key"})
    assert len(rows_read) == 1


def test_other_clients_are_served_while_a_large_body_is_read(serve, monkeypatch):
    service, reading, served = serve(), threading.Event(), threading.Event()

    def stall(*_):
        reading.set()
        return "others were served" if served.wait(30) else "others had to wait"

    monkeypatch.setattr(spec, "unknown", stall)
    with ThreadPoolExecutor() as pool:
        large = pool.submit(service.http.post, "/v1/batch", json={"lsps": [{"nom": 1}] * 10_000})
        assert reading.wait(30) and service.add("a", "s1", "s2")["state"] == "up"
        served.set()
    assert large.result().json() == {"detail": "lsps[0]: others were served"}


def test_a_patch_has_a_limit_of_its_own(serve):
    service = serve()
    service.add("a", "s1", "s2")
    assert (
        service.http.patch("/v1/lsps/a", json={"class": "x" * MAX_PATCH_BYTES}).status_code == 413
    )


def test_a_reply_or_the_end_of_a_job_that_raises_does_not_end_the_loop(serve):
    service = serve()

    def faulty(*_):
        raise KeyError("a fault")

    service.loop.read(lambda core: core.commands.submit(Command(lambda: dict, faulty)))
    service.loop.read(lambda core: core.jobs.start(partial(operator.add, 1, 1), 60, faulty))
    wait_for(lambda: "job.failed" in str(service.get("/v1/events")), "the job to end", 60)
    assert service.add("a", "s1", "s2")["state"] == "up"


def test_the_wait_for_work_never_outlasts_its_deadline():
    """With a `SimpleQueue` in its place, this hangs on Python 3.11."""
    script = """
import contextlib, queue
from controller.runtime.loop import Inbox
inbox = Inbox()
for _ in range(20_000):
    inbox.put(None), inbox.get()
    with contextlib.suppress(queue.Empty):
        inbox.get(timeout=1e-6)
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=100)


def test_a_fault_at_the_start_is_not_blamed_on_the_state(tmp_path):
    restore(1, tmp_path)
    with (
        closing(Store(tmp_path)) as store,
        pytest.raises(ValueError, match="unknown policy") as error,
    ):
        recall(Settings(policies=("cpsf",)), store, store.load())
    assert "damaged" not in str(error.value)
