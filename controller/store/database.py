"""The controller's state, as JSON records in SQLite."""

import fcntl
import json
import os
import sqlite3
from collections import defaultdict
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from topologies.errors import InputError, MplsteError

SCHEMA_VERSION = 1
APPLICATION_ID = 0x4D504C53
FILE_NAME = "state.db"

_SCHEMA = f"""
BEGIN;
CREATE TABLE records (
    kind TEXT NOT NULL, key TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (kind, key)
);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""
_UPSERT = "INSERT INTO records VALUES (?, ?, ?) ON CONFLICT DO UPDATE SET value = excluded.value"
_ENCODE = json.JSONEncoder(separators=(",", ":")).encode


class Store:
    """Holds the folder's lock while open. State that cannot be read is left as it is."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        self._lock = _lock(folder)
        self._connection: sqlite3.Connection | None = None

    def load(self) -> dict[str, dict[str, Any]]:
        """Every record by kind and key, in the order in which they were first written."""
        records: defaultdict[str, dict[str, Any]] = defaultdict(dict)
        if not self.path.exists():
            return records
        try:
            with closing(
                sqlite3.connect(f"{self.path.resolve().as_uri()}?mode=ro", uri=True)
            ) as db:
                if self._is_ours(db):
                    for kind, key, value in db.execute("SELECT * FROM records ORDER BY rowid"):
                        records[kind][key] = json.loads(value)
        except (sqlite3.Error, json.JSONDecodeError, TypeError) as error:
            raise self.damaged(error) from None
        return records

    def damaged(self, cause: object) -> InputError:
        return InputError(
            f"{self.path} is damaged ({cause}) and was left as it is; "
            "restore it from a backup, or give another folder with --state"
        )

    def commit(self, changes: Mapping[tuple[str, str], Any]) -> None:
        """Store all of the changes or none. A value of None removes its record."""
        if not changes:
            return
        kept = [(*key, _ENCODE(value)) for key, value in changes.items() if value is not None]
        gone = [key for key, value in changes.items() if value is None]
        try:
            with self._writer() as db:
                db.executemany(_UPSERT, kept)
                db.executemany("DELETE FROM records WHERE kind = ? AND key = ?", gone)
        except sqlite3.Error as error:
            raise MplsteError(f"cannot write {self.path}: {error}") from None

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        os.close(self._lock)

    def _writer(self) -> sqlite3.Connection:
        if self._connection is None:
            db = sqlite3.connect(self.path, check_same_thread=False)
            db.execute("PRAGMA journal_mode = WAL")
            db.execute("PRAGMA synchronous = FULL")
            if not self._is_ours(db):
                db.executescript(_SCHEMA)
            self._connection = db
        return self._connection

    def _is_ours(self, db: sqlite3.Connection) -> bool:
        """False for a database with nothing in it yet."""
        application, version, check = (
            db.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("application_id", "user_version", "quick_check")
        )
        if not (application or version or db.execute("SELECT 1 FROM sqlite_master").fetchone()):
            return False
        if application != APPLICATION_ID:
            raise InputError(f"{self.path} is another program's database, and was left as it is")
        if version > SCHEMA_VERSION:
            raise InputError(
                f"{self.path} is from a newer mplste (schema {version}; this one reads up to "
                f"{SCHEMA_VERSION}) and was left as it is; upgrade mplste"
            )
        if check != "ok":
            raise self.damaged(" ".join(check.split())[:200])
        return True


def _lock(folder: Path) -> int:
    """The system frees the lock when the process ends, however it ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = os.open(folder / "lock", os.O_RDWR | os.O_CREAT, 0o644)
    except OSError as error:
        cause = "it is not a folder" if folder.is_file() else str(error.strerror).lower()
        raise InputError(f"cannot keep the state in {folder}: {cause}") from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        holder = os.read(lock, 20).decode(errors="replace").strip()
        os.close(lock)
        raise MplsteError(f"another controller (process {holder}) is using {folder}") from None
    os.ftruncate(lock, 0)
    os.write(lock, f"{os.getpid()}\n".encode())
    return lock
