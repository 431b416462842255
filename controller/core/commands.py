"""Changes that happen whole or not at all: each is undone unless the switches confirm it."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from controller.core.events import Event, EventLog
from controller.dataplane.program import Program
from topologies.errors import MplsteError

Report = Callable[[], Any]
"""Gives a command's result once its rules are confirmed. Raising rolls the command back."""
Reply = Callable[[Any, Exception | None], None]


class Postponed(Exception):
    """The command needs the result of a job that is out. It runs again after `resume`."""


@dataclass
class Command:
    run: Callable[[], Report]
    """Makes the change. It may be undone and run again, if one before it is rolled back."""
    reply: Reply
    dry_run: bool = False


@dataclass
class _Open:
    command: Command
    report: Report = lambda: None
    undo: list[Callable[[], None]] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    pieces: set[str] = field(default_factory=set)


class Commands:
    def __init__(
        self, program: Program, log: EventLog, compile_rest: Callable[[bool], None]
    ) -> None:
        self.replies: list[Callable[[], None]] = []
        """To be called once the journal is stored."""
        self._program, self._log, self._compile_rest = program, log, compile_rest
        self._queued: deque[Command] = deque()
        self._postponed: list[Command] = []
        self._open: list[_Open] = []
        self._running: _Open | None = None

    @property
    def idle(self) -> bool:
        return not (self._queued or self._open or self._postponed)

    def submit(self, command: Command) -> None:
        self._queued.append(command)

    def when_settled(self, look: Report, reply: Reply) -> None:
        """Call `look` when the switches have confirmed every change that was asked before."""
        self.submit(Command(lambda: look, reply))

    def resume(self) -> None:
        self._queued.extendleft(reversed(self._postponed))
        self._postponed.clear()

    def on_undo(self, undo: Callable[[], None]) -> None:
        """Say how to take a step back. Outside a command, there is no way back."""
        if self._running:
            self._running.undo.append(undo)

    def run_queued(self) -> None:
        while self._queued:
            self._run(_Open(self._queued.popleft()))

    def blame(self, pieces: set[str], error: MplsteError) -> bool:
        """Roll back the first command that put one of these pieces, if there is one."""
        for position, opened in enumerate(self._open):
            if opened.pieces & pieces:
                self._roll_back(position, error)
                return True
        return False

    def confirm(self) -> None:
        while self._open:
            try:
                result = self._open[0].report()
            except Exception as error:  # As in `_run`.
                self._roll_back(0, error)
                return
            opened = self._open.pop(0)
            self._log.publish(opened.events)
            self._reply(opened, result, None)

    def _run(self, opened: _Open) -> None:
        self._program.changed.clear()
        self._running = opened
        try:
            with self._log.held_in(opened.events):
                opened.report = opened.command.run()
                self._compile_rest(True)
            result = opened.report() if opened.command.dry_run else None
        except Postponed:
            self._undo(opened)
            self._postponed.append(opened.command)
            return
        except Exception as error:  # A fault in one request must not end the controller.
            self._undo(opened)
            self._reply(opened, None, error)
            return
        self._running = None
        if opened.command.dry_run:
            self._undo(opened)
            self._reply(opened, result, None)
        else:
            opened.pieces = set(self._program.changed)
            self._open.append(opened)

    def _roll_back(self, position: int, error: Exception) -> None:
        """Later commands may have built on this one, so they are undone too, and run again."""
        while len(self._open) > position + 1:
            later = self._open.pop()
            self._undo(later)
            self._queued.appendleft(later.command)
        failed = self._open.pop()
        self._undo(failed)
        if failed.undo:
            self._log.add("request.rolled_back", "request", f"was rolled back: {error}", "warning")
        self._reply(failed, None, error)

    def _undo(self, opened: _Open) -> None:
        self._running = None
        for undo in reversed(opened.undo):
            undo()
        self._compile_rest(False)

    def _reply(self, opened: _Open, result: Any, error: Exception | None) -> None:
        self.replies.append(partial(opened.command.reply, result, error))
