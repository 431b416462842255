"""The core that a standby keeps ready: compiled, up to date, and never stepped."""

from collections.abc import Callable, Iterable, Set

from controller.cluster.replica import Replica, Row, decoded
from controller.core.base.journal import Changes, Records
from controller.core.core import Core


class Shadow:
    """Follows a `Replica`. It does no I/O, and `build` makes a core from records."""

    def __init__(self, replica: Replica, build: Callable[[Records], Core]) -> None:
        self.core: Core | None = None
        """None while it must be built anew."""
        self._replica, self._build = replica, build
        self._owed: list[Row] = []
        """Where it would store something else than is stored, as with another network file."""
        self._emptied: set[int] = set()

    def follow(self, rows: list[Row]) -> None:
        """Call it for each entry, as soon as the replica has applied it."""
        if rows and self.core:
            changes = None if self._owed else self.core.follow(decoded(rows))
            if changes is None or self._replica.differing(changes):
                self.core = None
        if self._replica.settled:
            self._emptied.clear()
            if self.core:
                self.core.sync.assumed.clear()

    def found_empty(self, dpid: int) -> None:
        """A switch has connected with no rules, of which the active one may never have heard."""
        self._emptied.add(dpid)

    def prepare(self) -> Core:
        if self.core is None:
            self.core = self._build(self._replica.records())
            self._owed = self._replica.differing(self.core.follow({}) or {})
            if self._replica.settled:
                self.core.sync.assumed.clear()
        return self.core

    def take_over(
        self, now: float, wall: float, connected: Iterable[int]
    ) -> tuple[Core, Changes, Set[int]]:
        """The core, what to store before its first step, and the switches that need no reading."""
        core, self.core = self.prepare(), None
        known = self._replica.explained and not self._owed
        trusted = core.take_over(now, wall, set(connected) - self._emptied if known else set())
        return core, decoded(self._owed), trusted
