"""What may have changed since the last look, in portions small enough not to stall the core."""

from itertools import islice
from typing import NamedTuple

from controller.core.base.commands import Commands
from controller.core.base.events import Event, EventLog
from controller.core.lsp.views import LspView, LspViews
from controller.core.report.views import LinkView, NetworkViews, StatusView, SwitchView

PORTION = 400
RECENT_EVENTS = 2000
_COUNTERS_S = 1.0


class Portion(NamedTuple):
    """The whole network, and some of the LSPs. `more` says that others are still to come."""

    status: StatusView
    switches: list[SwitchView]
    links: list[LinkView]
    lsps: dict[str, LspView | None]
    """None for an LSP that is gone."""
    events: list[Event]
    more: bool


class Feed:
    """Follows the LSP table for one reader, until it is closed."""

    def __init__(
        self, network: NetworkViews, lsps: LspViews, commands: Commands, log: EventLog
    ) -> None:
        self._network, self._views, self._lsps, self._log = network, lsps, lsps.lsps, log
        self._commands = commands
        self._touched: dict[str, None] = {}
        self._unread: list[str] = []
        self._conditions: object = None
        self._last_event = 0
        self._in_sync, self._counters_due = False, 0.0
        self._lsps.watchers.append(self._touch)

    def close(self) -> None:
        self._lsps.watchers.remove(self._touch)

    def take(self) -> Portion | None:
        """None if all is as it was, or is not fit to be shown."""
        if self._commands.half_done:
            return None
        network, log, known = self._network, self._log, self._lsps.by_name
        # These decide whether an LSP counts as up and protected, without touching it.
        conditions = (
            network.topology.version,
            set(filter(network.sync.is_trusted, network.sync.mirrors)),
        )
        in_sync, now = network.in_sync(), network.clock.now
        quiet = conditions == self._conditions and in_sync == self._in_sync
        if conditions != self._conditions:
            self._unread = list(known)
        self._conditions, self._in_sync = conditions, in_sync
        names = self._next_names()
        events = log.since(max(self._last_event, log.last_id - RECENT_EVENTS))
        if quiet and not names and not events and now < self._counters_due:
            return None
        self._last_event, self._counters_due = log.last_id, now + _COUNTERS_S
        return Portion(
            network.status(),
            network.switches(),
            network.links(),
            {name: self._views.summary(name) if name in known else None for name in names},
            events,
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
