"""The event log: what happened, to what, and why."""

from collections import Counter, deque
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Literal, NamedTuple

from controller.core.settings import Clock

KEPT_EVENTS = 20_000

Level = Literal["info", "warning"]


class Event(NamedTuple):
    id: int
    time: float
    level: Level
    kind: str
    subject: str
    message: str


class EventLog:
    def __init__(self, clock: Clock) -> None:
        self.last_id = 0
        self.counts: Counter[str] = Counter()
        self._clock = clock
        self._events: deque[Event] = deque(maxlen=KEPT_EVENTS)
        self._held: list[Event] | None = None
        self._said: dict[tuple[str, str], str] = {}

    def add(self, kind: str, subject: str, message: str, level: Level = "info") -> None:
        event = Event(0, self._clock.wall, level, kind, subject, message)
        if self._held is None:
            self.publish([event])
        else:
            self._held.append(event)

    def warn(self, kind: str, subject: str, message: str) -> None:
        """Warn of a lasting condition, unless that was the last word on the subject."""
        if self._said.get((kind, subject)) != message:
            if len(self._said) >= KEPT_EVENTS:
                self._said.clear()
            self._said[kind, subject] = message
            self.add(kind, subject, message, "warning")

    @contextmanager
    def held_in(self, events: list[Event]) -> Iterator[None]:
        """Collect the events of a change that may yet be rolled back."""
        outer, self._held = self._held, events
        try:
            yield
        finally:
            self._held = outer

    def publish(self, events: list[Event]) -> None:
        for event in events:
            self.last_id += 1
            self.counts[event.kind] += 1
            self._events.append(event._replace(id=self.last_id))

    def since(self, last_seen: int) -> list[Event]:
        newest_first = islice(reversed(self._events), max(0, self.last_id - last_seen))
        return list(newest_first)[::-1]
