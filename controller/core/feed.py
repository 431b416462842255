"""What may have changed since the last look, in portions small enough not to stall the core."""

from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

from controller.core import views
from controller.core.views import View

if TYPE_CHECKING:
    from controller.core.core import Core

PORTION = 400
RECENT_EVENTS = 2000
_COUNTERS_S = 1.0


class Portion(NamedTuple):
    status: View
    switches: list[View]
    links: list[View]
    lsps: dict[str, View | None]
    """None for an LSP that is gone."""
    events: list[View]
    more: bool


class Feed:
    def __init__(self, core: "Core") -> None:
        self._core = core
        self._touched: dict[str, None] = {}
        self._unread: list[str] = []
        self._conditions: object = None
        self._last_event = 0
        self._in_sync, self._counters_due = False, 0.0
        core.lsps.watchers.append(self._touch)

    def close(self) -> None:
        self._core.lsps.watchers.remove(self._touch)

    def take(self) -> Portion | None:
        """None if all is as it was."""
        core = self._core
        # These decide whether an LSP counts as up and protected, without touching it.
        conditions = core.topology.version, set(core.sync.installed), set(core.sync.unchecked)
        quiet = conditions == self._conditions and core.in_sync == self._in_sync
        if conditions != self._conditions:
            self._unread = list(core.lsps.by_name)
        self._conditions, self._in_sync = conditions, core.in_sync
        names = self._next_names()
        events = core.log.since(max(self._last_event, core.log.last_id - RECENT_EVENTS))
        if quiet and not names and not events and core.clock.now < self._counters_due:
            return None
        self._last_event, self._counters_due = core.log.last_id, core.clock.now + _COUNTERS_S
        known = core.lsps.by_name
        return Portion(
            views.status(core),
            views.switches(core),
            views.links(core),
            {n: views.lsp(core, n, detail=False) if n in known else None for n in names},
            [event._asdict() for event in events],
            bool(self._touched or self._unread),
        )

    def _touch(self, name: str) -> None:
        self._touched[name] = None

    def _next_names(self) -> list[str]:
        """Those that surely changed go first."""
        names = list(islice(self._touched, PORTION))
        for name in names:
            del self._touched[name]
        while self._unread and len(names) < PORTION:
            names.append(self._unread.pop())
        return names
