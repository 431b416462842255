"""A member's copy of the state, and the entries of the log that change it."""

import json
import zlib
from collections import defaultdict
from typing import Any, NamedTuple

from controller.core.base.journal import Changes, Records
from controller.store.database import SCHEMA_VERSION, encode_record
from topologies.errors import InputError

Row = tuple[str, str, str | None]
"""A kind, a key, and the record as JSON. None removes it."""


class Entry(NamedTuple):
    """One step of the active controller."""

    rows: list[Row]
    whole: bool = False
    """It has all the records, so the entries before it can go."""
    settled: bool = False
    """The switches have confirmed every rule, and none is sent before there is another entry."""

    def pack(self) -> bytes:
        return zlib.compress(json.dumps({"schema": SCHEMA_VERSION, **self._asdict()}).encode(), 1)

    @classmethod
    def unpack(cls, data: bytes) -> "Entry":
        found = json.loads(zlib.decompress(data))
        if found["schema"] > SCHEMA_VERSION:
            raise InputError(
                f"the state in etcd is from a newer mplste (schema {found['schema']}; this one "
                f"reads up to {SCHEMA_VERSION}) and was left as it is; upgrade mplste"
            )
        rows = [(kind, key, text) for kind, key, text in found["rows"]]
        return cls(rows, found["whole"], found["settled"])


class Replica:
    """Records are kept as text, which is small, quick to compare, and cannot be changed."""

    def __init__(self) -> None:
        self.settled = False
        self.explained = False
        """The rows since the last settled entry tell all that the switches have been sent."""
        self._texts: dict[tuple[str, str], str] = {}

    def __bool__(self) -> bool:
        return bool(self._texts)

    def records(self) -> Records:
        """In the order in which they were first written, as in SQLite."""
        records: defaultdict[str, dict[str, Any]] = defaultdict(dict)
        for (kind, key), text in self._texts.items():
            records[kind][key] = json.loads(text)
        return records

    def differing(self, changes: Changes) -> list[Row]:
        """A core that is built writes every record again."""
        texts = ((name, None if v is None else encode_record(v)) for name, v in changes.items())
        return [(*name, text) for name, text in texts if text != self._texts.get(name)]

    def with_rows(self, rows: list[Row]) -> list[Row]:
        """All the records, as they would be after these."""
        after = self._texts | {(kind, key): text for kind, key, text in rows}
        return [(*name, text) for name, text in after.items() if text is not None]

    def apply(self, entry: Entry) -> list[Row]:
        """Returns what that has changed."""
        texts, rows = self._texts, entry.rows
        if entry.whole:
            self._texts = {(kind, key): text for kind, key, text in rows if text is not None}
            rows = [row for row in rows if texts.get(row[:2]) != row[2]]
            rows += ((*name, None) for name in texts.keys() - self._texts.keys())
        for kind, key, text in () if entry.whole else rows:
            if text is None:
                texts.pop((kind, key), None)
            else:
                texts[kind, key] = text
        self.settled = entry.settled
        # An empty entry announces a write that has no record, and a whole one may follow a gap.
        self.explained = entry.settled or (self.explained and bool(rows) and not entry.whole)
        return rows


def decoded(rows: list[Row]) -> Changes:
    return {(kind, key): text and json.loads(text) for kind, key, text in rows}
