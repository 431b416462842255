"""What a release has stored in etcd, or exported, still opens. Never change these samples."""

import zlib

import pytest

from controller.cluster.replica import Entry, Replica
from controller.store.export import read_export
from mplste import InputError

ENTRY = b'{"schema": 1, "rows": [["host", "1", "{\\"port\\":2}"]], "whole": true, "settled": true}'
EXPORT = '{"format": "mplste state", "schema": 1, "records": {"host": {"1": {"port": 2}}}}'


def test_an_entry_and_an_export_of_schema_1(tmp_path):
    replica = Replica()
    replica.apply(Entry.unpack(zlib.compress(ENTRY)))
    (file := tmp_path / "state.json").write_text(EXPORT)
    assert replica.settled and replica.records() == read_export(file) == {
        "host": {"1": {"port": 2}}
    }


def test_an_entry_of_a_newer_release_is_refused():
    with pytest.raises(InputError, match="upgrade mplste"):
        Entry.unpack(zlib.compress(ENTRY.replace(b'"schema": 1', b'"schema": 99')))
