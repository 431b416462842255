"""A cluster's keys in etcd: who is active, who else is there, and the state as a log.

Under `/mplste/NAME/`:

    control/active        the active member's lease id; it goes with the lease
    control/generation    the OpenFlow generation id of the last member that was elected
    control/last          the number of the newest entry, and the generation that wrote it
    control/members/ID    a member's URL and options; it goes with its lease
    log/N                 an entry: its generation and that of the one before, the number of
                          its other parts, and the rest of it
    log/N/I               those parts
"""

import json
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from controller.cluster import etcd
from controller.cluster.etcd import TIMEOUT_S, Etcd, Operation, Pair
from controller.cluster.replica import Entry, Replica, Row
from topologies.errors import InputError, MplsteError

# A request to etcd holds 1.5 MiB at the most.
PART_BYTES = 1 << 20
MOST_ENTRIES = 1000
_LOAD_TIMEOUT_S = 10.0
_AFTER = "~"

Position = tuple[int, int]
"""An entry's number, and the generation that wrote it."""


class Deposed(MplsteError):
    """This member is not the active one any more."""


@dataclass(frozen=True)
class Control:
    """The cluster at one moment."""

    active: int | None = None
    elected_at: int = 0
    generation: int = 0
    last: Position = (0, 0)
    members: dict[int, dict[str, Any]] = field(default_factory=dict)
    revisions: dict[str, int] = field(default_factory=dict)


class Log:
    """Reads the log into a replica, and appends to it once elected. For one thread."""

    def __init__(self, client: Etcd, name: str, replica: Replica) -> None:
        self.control = Control()
        self._etcd, self._root, self._replica = client, f"/mplste/{name}/", replica
        self._last, self._current = (0, 0), False
        self._entries = self._bytes = self._whole_bytes = 0
        """Since the last whole entry, and its size."""
        self._candidate = self._compacted_next = 0

    def read(self, applied: Callable[[list[Row]], None]) -> bool:
        """Bring `control` and the replica up to date. Says whether there was any entry."""
        since = etcd.get(self._key(self._last[0] + 1), self._root + "log/" + _AFTER)
        # After a read that has failed, there may be much to catch up on.
        timeout_s, self._current = TIMEOUT_S if self._current else _LOAD_TIMEOUT_S, False
        pairs = self._get([self._control(), since], timeout_s)
        self._current = True
        control, before = self._read_control(pairs), self._last
        for position, follows, size, entry in self._entries_in(pairs):
            # Once etcd is restored from a backup, one number may have stood for two entries.
            if entry.whole or follows == self._last:
                self._count(position, size, entry.whole)
                applied(self._replica.apply(entry))
        self.control = control
        if self._last != control.last:
            if before == (0, 0):
                raise self._damaged(f"entry {self._last[0] + 1} of its log is missing")
            self._start_over(applied)
        return self._last != before

    def read_control(self) -> Control:
        return self._read_control(self._get([self._control()], TIMEOUT_S))

    def join(self, lease: int, member: dict[str, Any]) -> None:
        key = f"{self._root}control/members/{lease}"
        self._etcd.transact([], [etcd.put(key, json.dumps(member).encode(), lease)], TIMEOUT_S)

    def campaign(self, lease: int) -> None:
        """Become the active member, unless anything has changed since `read`. Then read again."""
        at, seen, self._candidate = self._root + "control/", self.control, lease
        # Switches remember it, so it must rise even if etcd is restored or replaced.
        generation = max(seen.generation + 1, time.time_ns() // 1000)
        self._etcd.transact(
            [etcd.modified_at(at + key, revision) for key, revision in seen.revisions.items()],
            [
                etcd.put(at + "active", b"%d" % lease, lease),
                etcd.put(at + "generation", b"%d" % generation),
            ],
            TIMEOUT_S,
        )

    def append(self, rows: list[Row], *, settled: bool = False, whole: bool = False) -> None:
        """Whole or not at all. After `Unreachable`, call it again with the same or give up."""
        large = self._bytes > max(self._whole_bytes, PART_BYTES)
        if not whole and (self._entries >= MOST_ENTRIES or large or self._last[0] == 0):
            rows, whole = self._replica.with_rows(rows), True
        entry, position = Entry(rows, whole, settled), (self._last[0] + 1, self.control.generation)
        data, key = entry.pack(), self._key(position[0])
        *parts, rest = (data[at : at + PART_BYTES] for at in range(0, len(data), PART_BYTES))
        for index, part in enumerate(parts):
            self._write([etcd.put(f"{key}/{index:04}", part)], position)
        head = [
            etcd.put(key, b"%d %d %d %s" % (position[1], self._last[1], len(parts), rest)),
            etcd.put(self._root + "control/last", b"%d %d" % position),
            *([etcd.delete(self._key(0), key)] if whole else []),
        ]
        revision = self._write(head, position)
        self._count(position, len(data), whole)
        self._replica.apply(entry)
        if whole and revision:
            self._compact(revision)

    def _write(self, operations: list[Operation], position: Position) -> int | None:
        """The revision, or None if an earlier try has made this entry already."""
        at, elected_at = self._root + "control/", self.control.elected_at
        guards = [
            etcd.created_at(at + "active", elected_at),
            # A try that timed out may reach etcd later, and must not turn the log back.
            etcd.holds(at + "last", b"%d %d" % self._last)
            if self._last[0]
            else etcd.created_at(at + "last", 0),
        ]
        if self.control.active == self._candidate:
            if done := self._etcd.transact(guards, operations, 2 * TIMEOUT_S):
                return done[0]
            if (now := self.read_control()).elected_at == elected_at:
                if now.last == position:
                    return None
                raise Deposed("the log in etcd is not as this member left it")
        raise Deposed("this member's lease ran out")

    def _compact(self, revision: int) -> None:
        """etcd keeps all that was deleted until it is told. Lag behind, for its other users."""
        older, self._compacted_next = self._compacted_next, revision
        older = older or self.control.elected_at
        # Someone else may have got there first, and the next time serves as well.
        with suppress(MplsteError):
            self._etcd.call("kv/compaction", {"revision": str(older)})

    def _start_over(self, applied: Callable[[list[Row]], None]) -> None:
        """etcd was restored from a backup. If it was emptied, our copy is all that is left."""
        known, self._last = self._last[1], (0, 0)
        if self.control.last != (0, 0):
            self.read(applied)
        # The switches have gone on since, unless a newer member has seen to them.
        if self._last[1] <= known:
            self._replica.settled = self._replica.explained = False

    def _count(self, position: Position, size: int, whole: bool) -> None:
        self._last = position
        if whole:
            self._entries, self._bytes, self._whole_bytes = 0, 0, size
        else:
            self._entries, self._bytes = self._entries + 1, self._bytes + size

    def _entries_in(self, pairs: list[Pair]) -> Iterator[tuple[Position, Position, int, Entry]]:
        """Each with its position, that of the one which it follows, and its size."""
        values = {p.key: p.value for p in pairs if p.key.startswith(self._root + "log/")}
        for key, value in values.items():
            if (number := key.removeprefix(self._root + "log/")).isdigit():
                try:
                    generation, before, parts, rest = value.split(b" ", 3)
                    data = b"".join(values[f"{key}/{n:04}"] for n in range(int(parts))) + rest
                    position, follows = (
                        (int(number), int(generation)),
                        (int(number) - 1, int(before)),
                    )
                    found = position, follows, len(data), Entry.unpack(data)
                except InputError:
                    raise
                except (LookupError, TypeError, ValueError, zlib.error):
                    raise self._damaged(f"entry {int(number)} cannot be read") from None
                yield found

    def _read_control(self, pairs: list[Pair]) -> Control:
        at = self._root + "control/"
        found = {p.key.removeprefix(at): p for p in pairs if p.key.startswith(at)}
        active, generation, last = map(found.get, names := ("active", "generation", "last"))
        try:
            number, by = map(int, last.value.split() if last else (0, 0))
            return Control(
                int(active.value) if active else None,
                active.created if active else 0,
                int(generation.value) if generation else 0,
                (number, by),
                {
                    int(key.removeprefix("members/")): json.loads(pair.value)
                    for key, pair in found.items()
                    if key.startswith("members/")
                },
                {key: found[key].modified if key in found else 0 for key in names},
            )
        except ValueError:
            raise self._damaged("a key under control/ cannot be read") from None

    def _get(self, ranges: list[Operation], timeout_s: float) -> list[Pair]:
        done = self._etcd.transact([], ranges, timeout_s)
        assert done is not None
        return done[1]

    def _control(self) -> Operation:
        return etcd.get(self._root + "control/", self._root + "control/" + _AFTER)

    def _key(self, number: int) -> str:
        return f"{self._root}log/{number:016}"

    def _damaged(self, cause: str) -> InputError:
        return InputError(
            f"the state in etcd under {self._root} is damaged ({cause}) and was left as it is; "
            "import a backup under another --cluster"
        )
