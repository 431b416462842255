"""Remembers which requests have been carried out, so that one that is sent again is not."""

from collections.abc import Callable, Generator, Mapping
from functools import partial
from typing import Any

from controller.core.base.clock import Clock
from controller.core.base.commands import Commands
from controller.core.base.journal import Journal
from controller.core.base.transaction import Report, Steps
from controller.dataplane.sync import Sync

KIND = "receipt"
KEPT_S = 300.0
MOST = 10_000

Once = Callable[[Callable[[], Report | Steps]], Report | Steps]
"""Runs a command, unless a request with the same key has."""


class Receipts:
    """A receipt is stored in one step with its request's changes, and undone with them.

    That is before the switches confirm, so it holds the answer only where that is known by then.
    """

    def __init__(self, commands: Commands, sync: Sync, clock: Clock, journal: Journal) -> None:
        self._commands, self._sync, self._clock, self._journal = commands, sync, clock, journal
        self._by_key: dict[str, tuple[float, Any]] = {}
        journal.recall(KIND, lambda key, record: self.follow({key: record}))

    def follow(self, records: Mapping[str, Any]) -> None:
        for key, record in records.items():
            if record is None:
                self._by_key.pop(key, None)
            else:
                self._by_key[key] = record["time"], record["answer"]

    def once(
        self, key: str, run: Callable[[], Report | Steps], show: Report | None = None
    ) -> Steps:
        """A command. A repeat gets what `show` then gives, or else the report as of the change."""
        self._commands.claim((Receipts, key))
        if receipt := self._by_key.get(key):
            self._commands.wait_for(self._sync.unconfirmed_pieces())
            return show or (lambda: receipt[1])
        report = run()
        while isinstance(report, Generator):
            report = yield from report
        self._commands.on_undo(partial(self._put, key, None))
        self._keep(key, None if show else report())
        return report

    def _keep(self, key: str, answer: Any) -> None:
        now = self._clock.wall
        while oldest := next(iter(self._by_key), None):
            if len(self._by_key) < MOST and now < self._by_key[oldest][0] + KEPT_S:
                break
            self._put(oldest, None)
        self._put(key, {"time": now, "answer": answer})

    def _put(self, key: str, record: dict[str, Any] | None) -> None:
        self.follow({key: record})
        self._journal.put(KIND, key, record)
