"""Slow work, which the runtime does in another process."""

from collections.abc import Callable
from typing import Any, NamedTuple

from controller.core.base.events import EventLog

Done = Callable[[Any, Exception | None], None]


class Job(NamedTuple):
    """`run` is pickled and called in a worker. `done` gets its result or its error, in the loop."""

    run: Callable[[], Any]
    timeout_s: float
    done: Done
    worker: str = ""
    """Jobs with the same name here share one process, and must come one at a time."""


class Jobs:
    """The jobs that were started in this step."""

    def __init__(self, log: EventLog) -> None:
        self._log = log
        self._started: list[Job] = []

    def start(self, run: Callable[[], Any], timeout_s: float, done: Done, worker: str = "") -> None:
        def guarded(result: Any, error: Exception | None) -> None:
            try:
                done(result, error)
            except Exception as fault:  # A strange result must not end the controller.
                self._log.warn("job.failed", "worker", f"gave a result that failed: {fault!r}")

        self._started.append(Job(run, timeout_s, guarded, worker))

    def take(self) -> list[Job]:
        started, self._started = self._started, []
        return started
