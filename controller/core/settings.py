"""What the operator chooses when the controller starts."""

from dataclasses import dataclass, field
from datetime import datetime, tzinfo

from controller.dataplane.pipeline import LABELS
from topologies.model import Demand, Network
from topologies.profiles import DAY_MINUTES


@dataclass(frozen=True)
class Settings:
    network: Network = field(default_factory=lambda: Network((), ()))
    policies: tuple[str, ...] = ("cspf",)
    """The default, then others that requests may name. Only these may be files."""
    profile: tuple[Demand, ...] = ()
    rate_scale: float = 1.0
    """Bit/s on the wire for each bit/s in the ledger. The lab scales fast links down."""
    timezone: tzinfo | None = None
    day_length_s: float | None = None
    damping: bool = True
    audit_interval_s: float = 15.0
    reoptimize_interval_s: float | None = None
    drain_s: float = 0.5
    """How long the rules of an old path outlive the move, for packets that are on their way."""
    grace_s: float = 3.0
    """How long a switch may be out of touch before its LSPs are moved."""
    startup_grace_s: float = 12.0
    """The same after a restart. Open vSwitch waits up to 8 s between attempts to connect."""
    labels: range = LABELS


class Clock:
    """The time as the caller last told it: `now` only rises, and `wall` is Unix time."""

    def __init__(self, settings: Settings, now: float, wall: float) -> None:
        self.now, self.wall = now, wall
        self._started = now
        self._settings = settings

    @property
    def minute(self) -> int:
        """The minute of the day that profiles follow. A fast day starts at 00:00."""
        if length := self._settings.day_length_s:
            return int((self.now - self._started) / length * DAY_MINUTES) % DAY_MINUTES
        local = datetime.fromtimestamp(self.wall, self._settings.timezone)
        return local.hour * 60 + local.minute


class Every:
    """A timer that is polled. Without an interval it is never due."""

    def __init__(self, clock: Clock, interval_s: float | None) -> None:
        self.interval_s = interval_s
        self._clock = clock
        self._last = clock.now

    def due(self) -> bool:
        if not self.interval_s or self._clock.now < self._last + self.interval_s:
            return False
        self._last = self._clock.now
        return True
