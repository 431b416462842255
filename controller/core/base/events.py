"""The event log: what happened, to what, and why."""

from collections import Counter, deque
from collections.abc import Callable
from functools import partial
from itertools import islice
from typing import Annotated, Literal

from pydantic import Field
from typing_extensions import TypedDict

from controller.core.base.clock import Clock

KEPT_EVENTS = 20_000
QUIET_S = 30.0
"""A warning that has not been given for this long is news again."""

Level = Literal["info", "warning"]


class Event(TypedDict):
    """`message` goes on from `subject`, as in "s1" "is down"."""

    id: int
    time: Annotated[float, Field(description="Unix time.")]
    level: Level
    kind: Annotated[str, Field(examples=["lsp.moved"])]
    subject: str
    message: str


class EventLog:
    """The newest events, in memory. Those of a command appear only once it is confirmed."""

    def __init__(self, clock: Clock) -> None:
        self.last_id = 0
        self.counts: Counter[str] = Counter()
        self.held: list[Callable[[], None]] | None = None
        """While it is set, events are put here as calls that would publish them."""
        self._clock = clock
        self._events: deque[Event] = deque(maxlen=KEPT_EVENTS)
        self._said: dict[tuple[str, str], tuple[str, float]] = {}
        self.renumber()

    def renumber(self) -> None:
        """Starting from the time in microseconds, ids rise across restarts with nothing stored."""
        self.last_id = int(self._clock.wall * 1000) * 1000
        for event in self._events:
            event["id"] = self.last_id = self.last_id + 1

    def add(self, kind: str, subject: str, message: str, level: Level = "info") -> None:
        if self.held is None:
            self.publish(kind, subject, message, level)
        else:
            self.held.append(partial(self.publish, kind, subject, message, level))

    def warn(self, kind: str, subject: str, message: str) -> None:
        """Warn of a condition that may be reported many times: once, for as long as it lasts."""
        if self.held is not None:
            self.held.append(partial(self.warn, kind, subject, message))
            return
        said, when = self._said.pop((kind, subject), (None, 0.0))
        if len(self._said) >= KEPT_EVENTS:
            del self._said[next(iter(self._said))]
        self._said[kind, subject] = message, self._clock.now
        if said != message or self._clock.now > when + QUIET_S:
            self.publish(kind, subject, message, "warning")

    def publish(self, kind: str, subject: str, message: str, level: Level) -> None:
        """At once, even within a command that is then undone."""
        self.last_id += 1
        self.counts[kind] += 1
        self._events.append(
            Event(
                id=self.last_id,
                time=self._clock.wall,
                level=level,
                kind=kind,
                subject=subject,
                message=message,
            )
        )

    def since(self, last_seen: int) -> list[Event]:
        newest_first = islice(
            reversed(self._events), min(max(0, self.last_id - last_seen), KEPT_EVENTS)
        )
        return list(newest_first)[::-1]
