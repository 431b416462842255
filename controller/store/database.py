"""The controller's state, as JSON records in SQLite 3.31 or newer."""

import fcntl
import json
import os
import sqlite3
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from controller.core.base.journal import Records, as_changes
from topologies.errors import InputError, MplsteError

SCHEMA_VERSION = 1
APPLICATION_ID = 0x4D504C53
FILE_NAME = "state.db"

_LOCK_NAME = "lock"
_SCHEMA = f"""
CREATE TABLE records (
    kind TEXT NOT NULL, key TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (kind, key)
);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {SCHEMA_VERSION};
"""
# Before 3.35, SQLite needs the conflict's target. Unlike REPLACE, this keeps a record's rowid.
_UPSERT = (
    "INSERT INTO records VALUES (?, ?, ?) "
    "ON CONFLICT (kind, key) DO UPDATE SET value = excluded.value"
)
encode_record = json.JSONEncoder(separators=(",", ":")).encode


class Store:
    """Holds the folder's lock while open. State that cannot be read is left as it is."""

    def __init__(self, folder: Path, *, locked: bool = True) -> None:
        """Without the lock it may only `load`, as it can beside a running controller."""
        self.path = folder / FILE_NAME
        self._log = folder / f"{FILE_NAME}-wal"
        self._made = [each for each in (folder, *folder.parents) if not os.path.lexists(each)]
        self._lock = _lock(folder) if locked else None
        self._connection: sqlite3.Connection | None = None

    def load(self) -> dict[str, dict[str, Any]]:
        """Every record by kind and key, in the order in which they were first written."""
        records: defaultdict[str, dict[str, Any]] = defaultdict(dict)
        if not os.path.lexists(self.path):
            if self._log.exists():
                raise self.damaged(f"it is missing, though its log {self._log.name} is there")
            return records
        # Closing a file drops the locks that the writer holds on it.
        if self._connection is None:
            self._check_readable()
        # Unless it is told that nothing changes, SQLite leaves files behind even to read.
        mode = "mode=ro" if self._log.exists() else "immutable=1"
        try:
            with closing(sqlite3.connect(f"{self.path.resolve().as_uri()}?{mode}", uri=True)) as db:
                self._check(db)
                for kind, key, value in db.execute("SELECT * FROM records ORDER BY rowid"):
                    records[kind][key] = json.loads(value)
        except InputError:
            raise
        except (sqlite3.Error, ValueError, TypeError) as error:
            raise self.damaged(error) from None
        return records

    def damaged(self, cause: object) -> InputError:
        return InputError(
            f"{self.path} is damaged ({' '.join(str(cause).split())[:200]}) and was left as it is; "
            "restore it from a backup, or give another folder with --state"
        )

    def open_for_writing(self) -> None:
        """Find out now, and not at the first request, that the disk is full or read-only."""
        with self._writing() as db:
            db.execute(f"PRAGMA user_version = {SCHEMA_VERSION}")

    def commit(self, changes: Mapping[tuple[str, str], Any], whole: bool = False) -> None:
        """Store all of the changes or none. None removes a record, and `whole` all others."""
        if not (changes or whole):
            return
        kept = [(*key, encode_record(value)) for key, value in changes.items() if value is not None]
        gone = [key for key, value in changes.items() if value is None]
        with self._writing() as db:
            if whole:
                db.execute("DELETE FROM records")
            db.executemany(_UPSERT, kept)
            db.executemany("DELETE FROM records WHERE kind = ? AND key = ?", gone)

    def close(self) -> None:
        """A folder that was made for a state that was never written is removed again."""
        if self._connection:
            self._connection.close()
        if self._made and not self.path.exists():
            with suppress(OSError):
                (self.path.parent / _LOCK_NAME).unlink()
                for folder in self._made:
                    folder.rmdir()
        if self._lock is not None:
            os.close(self._lock)

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        try:
            if self._connection is None:
                if not self.path.exists():
                    self._create()
                self._connection = sqlite3.connect(self.path, check_same_thread=False)
                self._connection.execute("PRAGMA journal_mode = WAL")
                self._connection.execute("PRAGMA synchronous = FULL")
            with self._connection:
                yield self._connection
        except (sqlite3.Error, OSError) as error:
            raise MplsteError(f"cannot write {self.path}: {_cause(error)}") from None

    def _create(self) -> None:
        """The file appears whole or not at all, so one without our schema is never ours."""
        with tempfile.TemporaryDirectory(prefix="new-", dir=self.path.parent) as scratch:
            new = Path(scratch, FILE_NAME)
            with closing(sqlite3.connect(new)) as db:
                db.executescript(_SCHEMA)
            new.rename(self.path)

    def _check_readable(self) -> None:
        try:
            with self.path.open("rb") as file:
                start = file.read(2)
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {_cause(error)}") from None
        # SQLite would take it for a new database, and delete its log.
        if len(start) < 2:
            raise self.damaged("it is empty")

    def _check(self, db: sqlite3.Connection) -> None:
        def pragma(name: str) -> Any:
            return db.execute(f"PRAGMA {name}").fetchone()[0]

        if pragma("application_id") != APPLICATION_ID:
            raise InputError(f"{self.path} is another program's database, and was left as it is")
        if (version := pragma("user_version")) > SCHEMA_VERSION:
            raise InputError(
                f"{self.path} is from a newer mplste (schema {version}; this one reads up to "
                f"{SCHEMA_VERSION}) and was left as it is; upgrade mplste"
            )
        if version < 1:
            raise self.damaged("it has no schema version")
        if (verdict := pragma("integrity_check")) != "ok":
            raise self.damaged(verdict)


def read_state(folder: Path) -> Records:
    return Store(folder, locked=False).load()


def replace_state(folder: Path, records: Records, check_old: Callable[[Records], None]) -> None:
    with closing(Store(folder)) as store:
        check_old(store.load())
        store.commit(as_changes(records), whole=True)


def _lock(folder: Path) -> int:
    """The system frees the lock when the process ends, however it ends."""
    problem = f"cannot keep the state in {folder}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = os.open(folder / _LOCK_NAME, os.O_RDWR | os.O_CREAT, 0o644)
    except FileExistsError:
        raise InputError(f"{problem}: it is not a folder") from None
    except OSError as error:
        raise InputError(f"{problem}: {_cause(error)}") from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        holder = os.read(lock, 20).decode(errors="replace").strip()
        os.close(lock)
        if isinstance(error, BlockingIOError):
            raise MplsteError(f"another controller (process {holder}) is using {folder}") from None
        raise InputError(f"{problem}: {_cause(error)}") from None
    # The number only serves the message above. A full disk is reported by the first write.
    with suppress(OSError):
        os.ftruncate(lock, 0)
        os.write(lock, f"{os.getpid()}\n".encode())
    return lock


def _cause(error: Exception) -> str:
    return error.strerror.lower() if isinstance(error, OSError) and error.strerror else str(error)
