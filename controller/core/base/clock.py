"""Time, as the caller of the core tells it."""

from collections.abc import Callable
from datetime import datetime

from controller.core.base.settings import Settings
from topologies.profiles import DAY_MINUTES

SLICE_S = 0.02
_LONGEST_STEP_S = 0.5


class Clock:
    """`now` only rises, and `wall` is Unix time. Both stand still within a step.

    `stopwatch` runs within a step too. It serves only to cut long work into slices.
    """

    def __init__(
        self, settings: Settings, now: float, wall: float, stopwatch: Callable[[], float]
    ) -> None:
        self.now, self.wall = now, wall
        self.awake = 0.0
        """Leaves out the pauses of the controller itself, for which no switch is to blame."""
        self._started, self._settings, self._stopwatch = now, settings, stopwatch

    @property
    def minute(self) -> int:
        """The minute of the day that profiles follow. A fast day starts at 00:00."""
        if length := self._settings.day_length_s:
            return int((self.now - self._started) / length * DAY_MINUTES) % DAY_MINUTES
        local = datetime.fromtimestamp(self.wall, self._settings.timezone)
        return local.hour * 60 + local.minute

    def set(self, now: float, wall: float) -> None:
        self.awake += min(now - self.now, _LONGEST_STEP_S)
        self.now, self.wall = now, wall

    def slice(self) -> Callable[[], bool]:
        """Start a slice of work. The function returned says whether it is time to give way."""
        end = self._stopwatch() + SLICE_S
        return lambda: self._stopwatch() >= end


class Every:
    """A timer that is polled. Without an interval it is never due."""

    def __init__(self, clock: Clock, interval_s: float | None) -> None:
        self.interval_s = interval_s
        self._clock = clock
        self._last = clock.now

    def restart(self) -> None:
        self._last = self._clock.now

    def due(self) -> bool:
        if not self.interval_s or self._clock.now < self._last + self.interval_s:
            return False
        self._last = self._clock.now
        return True


class Backoff:
    """A wait that doubles with each failure, until none has come for twice the longest wait."""

    def __init__(self, clock: Clock, first_s: float, longest_s: float) -> None:
        self._clock, self._first_s, self._longest_s = clock, first_s, longest_s
        self._wait_s, self._failed_at = 0.0, clock.now

    @property
    def over(self) -> bool:
        return self._clock.now >= self._failed_at + self._wait_s

    def fail(self) -> None:
        recent = self._clock.now < self._failed_at + 2 * self._longest_s
        self._wait_s = min(max(self._first_s, 2 * self._wait_s * recent), self._longest_s)
        self._failed_at = self._clock.now
