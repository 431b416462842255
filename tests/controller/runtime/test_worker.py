"""Slow work ends in an answer or a clear error, and leaves no process."""

import os
import subprocess
import sys
from contextlib import closing
from functools import partial
from pathlib import Path

import pytest

from controller.runtime.worker import Workers
from tests.controller.runtime import jobs
from topologies.emulation.waiting import wait_for
from topologies.errors import InputError, MplsteError


@pytest.fixture
def workers():
    with closing(Workers(1)) as workers:
        yield workers


def started(file):
    wait_for(file.exists, "the work to start")
    return file.read_text().split()


def wait_until_gone(pids):
    def runs(pid):
        try:
            return ") Z " not in Path(f"/proc/{pid}/stat").read_text()
        except OSError:
            return False

    wait_for(lambda: not any(map(runs, pids)), "the worker and its helper to end")


def test_a_large_answer_comes_back_from_a_nicer_process_whatever_it_prints(workers):
    data, pid, niceness = workers.submit(partial(jobs.chatter, 5_000_000), 60).result()
    assert data == bytes(5_000_000)
    assert pid != os.getpid() and niceness == min(os.nice(0) + 10, 19)


@pytest.mark.parametrize(
    ("run", "kind", "message"),
    [
        (jobs.crash, MplsteError, r"crashed \(exit status -9\)"),
        (sys.exit, MplsteError, r"crashed \(exit status 0\)"),
        (jobs.refuse, InputError, "^no such node$"),
        (jobs.divide, MplsteError, "failed: ZeroDivisionError"),
        (jobs.Unreadable, MplsteError, "answer cannot be read"),
        (lambda: None, MplsteError, "could not be started"),
    ],
)
def test_a_failure_is_named_and_the_next_job_runs(workers, run, kind, message):
    with pytest.raises(kind, match=message):
        workers.submit(run, 60).result()
    assert workers.submit(partial(abs, -3), 60).result() == 3


def test_the_time_limit_ends_the_worker_and_what_it_started(workers, tmp_path):
    file = tmp_path / "pids"
    # On a busy machine, a short limit may strike before the helper has started.
    for limit in (1, 4, 16):
        with pytest.raises(MplsteError, match=f"did not finish in {limit} s"):
            workers.submit(partial(jobs.hang, file), limit).result()
        if file.exists():
            break
    wait_until_gone(started(file))


def test_stopping_the_controller_ends_running_work_and_starts_no_more(serve, tmp_path):
    service, files = serve(), [tmp_path / name for name in "abc"]
    for file in files:
        job = partial(jobs.hang, file), 100, lambda *_: None
        service.loop.read(lambda core, job=job: core.jobs.start(*job))
    pids = started(files[0]) + started(files[1])
    assert service.add("a", "s1", "s2")["state"] == "up"
    service.stop()
    wait_until_gone(pids)
    assert not files[2].exists()


def test_the_loop_hears_of_a_crash_and_carries_on(serve):
    service = serve()
    ended = service.loop.start(lambda core, reply: core.jobs.start(jobs.crash, 60, reply))
    with pytest.raises(MplsteError, match="crashed"):
        ended.result(60)
    assert service.add("a", "s1", "s2")["state"] == "up"


def test_workers_end_with_a_controller_that_is_killed(tmp_path):
    script = (
        "import functools, pathlib, sys; from tests.controller.runtime.jobs import hang;"
        "from controller.runtime.worker import Workers;"
        "Workers(1).submit(functools.partial(hang, pathlib.Path(sys.argv[1])), 100).result()"
    )
    root = Path(__file__).parents[3]
    with subprocess.Popen([sys.executable, "-c", script, tmp_path / "pids"], cwd=root) as owner:
        try:
            pids = started(tmp_path / "pids")
        finally:
            owner.kill()
    wait_until_gone(pids)
