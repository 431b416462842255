"""The one thread that owns the core. Every other thread reaches it through one queue."""

import logging
import queue
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from functools import partial
from typing import Any, Protocol, TypeVar

from controller.core.base.errors import Unavailable
from controller.core.base.events import KEPT_EVENTS, Event
from controller.core.base.jobs import Job
from controller.core.base.journal import Changes
from controller.core.base.transaction import Command, Reply, Report, Steps
from controller.core.core import Core
from controller.dataplane.messages import Message
from controller.runtime.worker import Workers
from topologies.errors import MplsteError

TICK_S = 0.05
MAX_BATCH = 5000
MAX_WORKERS = 2
_EVENTS_PER_STEP = 200

Result = TypeVar("Result")
# On Python 3.11, a `SimpleQueue` whose deadline passes at the wrong moment waits for ever.
Inbox = queue.Queue[Message | Callable[[], None]]
log = logging.getLogger("mplste")


class Store(Protocol):
    """Where a step's changes are kept: whole, or `commit` raises."""

    def commit(self, changes: Changes) -> None: ...


class Loop:
    """Steps the core, stores what it has changed, and only then sends and answers."""

    def __init__(self, core: Core, store: Store, inbox: Inbox | None = None) -> None:
        self._core, self._store = core, store
        self._inbox = inbox or Inbox()
        self._futures: set[Future[Any]] = set()
        self._workers = Workers(MAX_WORKERS)
        self._calls: deque[Callable[[], None]] = deque()
        self._stopping = self._busy = False
        self._logged, self._unprinted = 0, deque[Event](maxlen=KEPT_EVENTS)

    def deliver(self, message: Message) -> None:
        self._inbox.put(message)

    def start(self, begin: Callable[[Core, Reply], None]) -> Future[Any]:
        """Call `begin` in the loop. The future holds what it, or a later step, gives the reply."""
        future: Future[Any] = Future()
        self._futures.add(future)
        future.add_done_callback(self._futures.discard)

        def call() -> None:
            try:
                begin(self._core, partial(_resolve, future))
            except Exception as error:  # A fault in one request must not end the controller.
                _resolve(future, None, error)

        self._inbox.put(call)
        if self._stopping:
            _resolve(future, None, Unavailable("the controller is stopping"))
        return future

    def read(self, view: Callable[[Core], Result]) -> Future[Result]:
        return self.start(lambda core, reply: reply(view(core), None))

    def change(self, run: Callable[[Core], Report | Steps], dry_run: bool = False) -> Future[Any]:
        """The future holds the command's report, once it is stored and confirmed."""
        return self.start(
            lambda core, reply: core.commands.submit(Command(partial(run, core), reply, dry_run))
        )

    def stop(self) -> None:
        """Safe in a signal handler."""
        self._stopping = True

    def run(self, send: Callable[[Message], None]) -> None:
        """Return when stopped. If the state cannot be stored, raise: the switches carry on."""
        unsure = "the controller stopped before the request was confirmed"
        try:
            while not self._stopping:
                self._step(send)
        except MplsteError as error:
            unsure += f": {error}"
            raise
        finally:
            self._stopping = True
            self._workers.close()
            self._print_events(KEPT_EVENTS)
            for future in self._futures.copy():
                _resolve(future, None, Unavailable(unsure))

    def _step(self, send: Callable[[Message], None]) -> None:
        messages: list[Message] = []
        idle = not (self._busy or self._calls or self._unprinted)
        with suppress(queue.Empty):
            for position in range(MAX_BATCH):
                item = self._inbox.get(block=idle and position == 0, timeout=TICK_S)
                if isinstance(item, Message):
                    messages.append(item)
                else:
                    self._calls.append(item)
        # However many clients wait, the switches are heard after one slice.
        spent = self._core.clock.slice()
        while self._calls and not spent():
            _guarded(self._calls.popleft())
        effects = self._core.step(time.monotonic(), time.time(), messages)
        self._store.commit(effects.changes)
        for message in effects.messages:
            send(message)
        for job in effects.jobs:
            work = self._workers.submit(job.run, job.timeout_s, job.worker)
            work.add_done_callback(partial(self._job_ended, job))
        for reply in effects.replies:
            _guarded(reply)
        self._busy = effects.busy
        self._print_events(_EVENTS_PER_STEP)
        if self._busy or self._calls or self._unprinted:
            time.sleep(0)  # Under eventlet, nothing else runs until this thread waits.

    def _job_ended(self, job: Job, work: Future[Any]) -> None:
        try:
            self._inbox.put(partial(job.done, work.result(), None))
        except Exception as error:  # Whatever went wrong, the job's owner waits to hear of it.
            self._inbox.put(partial(job.done, None, error))

    def _print_events(self, most: int) -> None:
        self._unprinted += self._core.log.since(self._logged)
        self._logged = self._core.log.last_id
        for _ in range(min(most, len(self._unprinted))):
            event = self._unprinted.popleft()
            level = logging.WARNING if event["level"] == "warning" else logging.INFO
            log.log(
                level,
                "%s %s %s",
                event["kind"].partition(".")[0],
                event["subject"],
                event["message"],
            )


def _guarded(call: Callable[[], None]) -> None:
    try:
        call()
    except Exception:  # A fault in one answer must not end the controller.
        log.exception("an answer could not be given")


def _resolve(future: Future[Any], result: Any, error: Exception | None) -> None:
    # A client that has gone away cancels its future.
    with suppress(InvalidStateError):
        if error is None:
            future.set_result(result)
        else:
            future.set_exception(error)
