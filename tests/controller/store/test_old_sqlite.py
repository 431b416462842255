"""The store runs on SQLite 3.31, which Ubuntu 20.04 and so the Mininet VM have."""

import re
import sqlite3
from contextlib import closing

from controller.store.database import Store

# Each has run on SQLite 3.30.1. Before adding one, run this folder's tests on a release no newer
# than 3.31, by naming its library in LD_PRELOAD. An old one ignores a pragma that it does not know.
TRIED = {
    "CREATE TABLE records ( kind TEXT NOT NULL, key TEXT NOT NULL, value TEXT NOT NULL, "
    "PRIMARY KEY (kind, key) )",
    "PRAGMA application_id",
    "PRAGMA application_id = ?",
    "PRAGMA user_version",
    "PRAGMA user_version = ?",
    "PRAGMA integrity_check",
    "PRAGMA journal_mode = WAL",
    "PRAGMA synchronous = FULL",
    "BEGIN",
    "COMMIT",
    "SELECT * FROM records ORDER BY rowid",
    "INSERT INTO records VALUES (?, ?, ?) "
    "ON CONFLICT (kind, key) DO UPDATE SET value = excluded.value",
    "DELETE FROM records WHERE kind = ? AND key = ?",
}


def test_the_store_says_only_what_an_old_sqlite_has_understood(tmp_path, monkeypatch):
    said = []

    def connect(*arguments, connect=sqlite3.connect, **options):
        db = connect(*arguments, **options)
        db.set_trace_callback(said.append)
        return db

    monkeypatch.setattr(sqlite3, "connect", connect)
    for before in ({}, {"lsp": {"kept": 2}}):
        with closing(Store(tmp_path)) as store:
            assert store.load() == before
            store.open_for_writing()
            store.commit({("lsp", "kept"): 1, ("lsp", "gone"): 1})
            store.commit({("lsp", "kept"): 2, ("lsp", "gone"): None})
    assert {
        re.sub(r"'[^']*'|\d+", "?", " ".join(each.split())).rstrip(";") for each in said
    } == TRIED
