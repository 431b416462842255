"""The state that any release has stored opens whole."""

import json
import re
from pathlib import Path

import pytest

import controller
from controller.store.database import SCHEMA_VERSION, Store
from tests.controller.store.sample import SAMPLES, restore, service_on, shown


@pytest.mark.parametrize("version", range(1, SCHEMA_VERSION + 1))
def test_the_state_of_a_release_opens_with_its_paths_and_labels(
    version, tmp_path, request, monkeypatch
):
    restore(version, tmp_path)
    lines = (SAMPLES / f"version-{version}.jsonl").read_text().splitlines()
    service = service_on(tmp_path)
    request.addfinalizer(service.stop)
    # Hosts stay silent, so that all that is known of them comes from the store.
    service.net.hosts.clear()
    monkeypatch.setattr("controller.core.l3.neighbors.UNANSWERED_PROBES", 1000)
    service.start()
    assert shown(service) == [json.loads(line) for line in lines]
    assert service.get("/v1/verify")["faults"] == []
    service.add("new", "s1", "s2", "1M")
    assert service.http.delete("/v1/lsps/plain").status_code == 204


def test_the_newest_sample_has_every_kind_of_record(tmp_path):
    source = "".join(file.read_text() for file in Path(controller.__file__).parent.rglob("*.py"))
    restore(SCHEMA_VERSION, tmp_path)
    store = Store(tmp_path)
    records = store.load()
    store.close()
    # Receipts, which are named by a constant, expire within minutes and are in no sample.
    assert set(records) == set(re.findall(r'journal\.recall\("([^"]+)"', source))
    assert {lsp["owner"] for lsp in records["lsp"].values()} == {"user", "hybrid", "vpn"}
