"""Changes that happen whole or not at all: each is undone unless the switches confirm it.

Commands that touch different things are confirmed each in its own time. One that touches what an
unconfirmed one has changed waits for it. A long one runs a slice in each step, and none of it is
stored or sent before its end.
"""

from collections import deque
from collections.abc import Callable, Generator, Hashable, Iterable, Iterator
from functools import partial
from itertools import chain
from typing import Any

from controller.core.base.clock import Clock
from controller.core.base.events import EventLog
from controller.core.base.journal import Journal
from controller.core.base.transaction import Command, Postponed, Report, Steps, Transaction
from controller.dataplane.program import Program
from controller.dataplane.sync import Sync
from topologies.errors import InputError, MplsteError

_REPAIR_S = 1.0


class Commands:
    """Runs commands, and answers each when its rules are confirmed or it has been undone.

    `compile_all` has every service compile, and `spare_bps` gives what a link has left.
    """

    def __init__(
        self,
        program: Program,
        sync: Sync,
        clock: Clock,
        journal: Journal,
        log: EventLog,
        compile_all: Callable[[], None],
        spare_bps: Callable[[int], int],
    ) -> None:
        self.replies: list[Callable[[], None]] = []
        """To be called once the journal is stored."""
        self.running: Transaction | None = None
        self.paused: Transaction | None = None
        """The one long command that is between two slices."""
        self.rollbacks = 0
        """Counts the undone commands that other work may have seen."""
        self.compile_all = compile_all
        self._program, self._sync, self._spare_bps = program, sync, spare_bps
        self._clock, self._journal, self._log = clock, journal, log
        self._queued: deque[Command] = deque()
        self._postponed: list[tuple[Command, Callable[[], bool]]] = []
        self._open: list[Transaction] = []
        self._own: set[str] = set()
        self._undoing = self._must_finish = False

    @property
    def idle(self) -> bool:
        return not (self._queued or self._open or self._postponed or self.paused)

    @property
    def can_go_on(self) -> bool:
        """There is work that waits for nothing but the next step."""
        return bool(self._queued or self.paused) or any(until() for _, until in self._postponed)

    @property
    def half_done(self) -> bool:
        """The paused command does more than add, so the tables differ from the real network."""
        paused = self.paused
        return bool(paused and (paused.command.dry_run or paused.freed_bps or paused.uses))

    def is_claimed(self, thing: Hashable) -> bool:
        """Whether a command that may yet be undone has changed it."""
        return any(thing in each.claims for each in (*self._open, self.paused) if each)

    def interrupt(self) -> None:
        """Undo the paused command now. It starts again afterwards."""
        if self.paused and not self.running and not self._must_finish:
            self._must_finish = True
            self._work_on(self.paused)
            self._must_finish = False

    def submit(self, command: Command) -> None:
        self._queued.append(command)

    def submit_own(self, what: str, run: Callable[[], Report | Steps]) -> None:
        """Queue a command that no user waits for, unless the last of its kind is still out."""

        def reply(_: object, error: Exception | None) -> None:
            self._own.remove(what)
            if error:
                self._log.warn("request.refused", what, f"was refused: {error}")

        if what not in self._own:
            self._own.add(what)
            self.submit(Command(run, reply))

    # For the running command. Outside one, a change is final at once.

    @property
    def notes(self) -> dict[Hashable, Any]:
        """What one attempt at the command leaves for the next."""
        return self.running.command.notes if self.running else {}

    def on_undo(self, undo: Callable[[], None]) -> None:
        if self.running:
            self.running.undo.append(undo)

    def on_confirm(self, then: Callable[[], None]) -> None:
        if self.running:
            self.running.on_confirm.append(then)
        elif not self._undoing:
            then()

    def claim(self, *things: Hashable) -> None:
        """Other commands that claim one of these wait until this one has ended."""
        if self.running:
            self.running.claims.update(things)

    def use(self, *things: Hashable) -> None:
        """As `claim`, but commands that only use these do not wait for each other."""
        if self.running:
            self.running.uses.update(things)

    def look_at(self, thing: Hashable = None) -> None:
        """For a read, of one thing or of all: do not show what the paused command has half done."""
        if self.paused and (self.half_done if thing is None else thing in self.paused.claims):
            self.run_alone()

    def exclude(self, kind: str) -> None:
        """No other command of this kind runs between this one's slices."""
        if self.running:
            if self.paused and kind in self.paused.command.notes:
                self.run_alone()
            self.running.command.notes[kind] = None

    def run_alone(self) -> None:
        """Do not run while a long command is half done."""
        if (paused := self.paused) not in (None, self.running):
            raise Postponed(lambda: self.paused is not paused)

    def wait_for(self, pieces: Iterable[str]) -> None:
        """Answer only when these pieces are confirmed too."""
        if self.running:
            self.running.awaited.update(pieces)

    def move_bandwidth(self, freed: Iterable[int], freed_bps: int, taken: Iterable[int]) -> None:
        """An undo needs the freed links back, so a command that fills them must wait."""
        if self.running:
            self.running.taken_links.update(taken)
            for link in freed:
                self.running.freed_bps[link] += freed_bps

    # For the core

    def start_step(self) -> None:
        for each in self._open:
            each.seen = True

    def resume(self) -> None:
        """Give the paused command its next slice."""
        assert self.paused is not None
        self._work_on(self.paused)

    def run_queued(self, spent: Callable[[], bool]) -> bool:
        """Start commands until the time is spent, and at least one. Says whether there was any."""
        waiting, self._postponed = self._postponed, []
        for command, until in reversed(waiting):
            if until():
                self._queued.appendleft(command)
            else:
                self._postponed.insert(0, (command, until))
        if not self._queued:
            return False
        while True:
            transaction = Transaction(self._queued.popleft())
            transaction.work = self._attempt(transaction)
            self._work_on(transaction)
            if not self._queued or spent():
                return True

    def confirm(self) -> bool:
        """Answer the commands whose rules are confirmed. Says whether any has ended."""
        ready = False
        for each in list(self._open):
            if all(other.ended for other in each.builds_on) and self._is_confirmed(each):
                ready = True
                try:
                    result = each.report()
                except Exception as error:  # As in `_attempt`.
                    self._roll_back(each, error)
                    break
                self._open.remove(each)
                for then in each.on_confirm:
                    then()
                self._end(each, result, None)
        return ready

    def blame(self, pieces: set[str], error: MplsteError) -> bool:
        """Roll back the first command that put one of these pieces, if there is one."""
        culprit = next((each for each in self._open if not each.pieces.isdisjoint(pieces)), None)
        if culprit:
            self._roll_back(culprit, error)
        return culprit is not None

    def _work_on(self, transaction: Transaction) -> None:
        """One slice. If the work is not over by then, what it has changed is held back."""
        journal = self._journal
        others = journal.take()
        self._program.changed.clear()
        unfinished = next(transaction.work, False) is None
        self._leave(transaction)
        if unfinished:
            self.paused, transaction.seen = transaction, True
            journal.withheld |= journal.take()
            self._sync.hold(transaction.pieces)
        elif self.paused is transaction:
            journal.changes, journal.withheld = journal.withheld | journal.changes, {}
            self.paused = None
            self._sync.hold(frozenset())
        others |= journal.changes
        journal.changes = others

    def _attempt(self, transaction: Transaction) -> Iterator[None]:
        command, result = transaction.command, None
        try:
            yield from self._run(transaction)
            if not command.dry_run:
                self._open.append(transaction)
                return
            result, failure = transaction.report(), None
        except Exception as error:  # A fault in one request must not end the controller.
            failure = error
        other = self.paused if self.paused is not transaction else None
        if other and failure and not isinstance(failure, InputError | Postponed):
            # What stood in its way may be half of a change that never happens.
            failure = Postponed(lambda: self.paused is not other)
        yield from self._undo(transaction, may_pause=other is None)
        if isinstance(failure, Postponed):
            self._postponed.append((command, failure.until))
            transaction.ended = True
        else:
            self._end(transaction, result, failure)

    def _run(self, transaction: Transaction) -> Iterator[None]:
        self._enter(transaction)
        spent, work = self._clock.slice(), transaction.command.run()
        while isinstance(work, Generator):
            try:
                next(work)
            except StopIteration as end:
                work = end.value
                continue
            transaction.undo.append(None)
            if spent():
                self.run_alone()
                self._finish_slice(transaction)
                yield
                if self._must_finish:
                    raise self._until_repaired()
                self._enter(transaction)
                spent = self._clock.slice()
        transaction.report = work
        self._finish_slice(transaction)

    def _until_repaired(self) -> Postponed:
        """Starting again at once, it could hold back the rules of what has interrupted it."""
        start, clock = self._clock.now, self._clock
        return Postponed(lambda: clock.now > start + (_REPAIR_S if self._sync.unconfirmed else 0))

    def _finish_slice(self, transaction: Transaction) -> None:
        self.compile_all()
        transaction.pieces |= self._program.changed
        others = [each for each in (*self._open, self.paused) if each and each is not transaction]
        short = {
            link
            for link in (transaction.taken_links if others else ())
            if sum(each.freed_bps[link] for each in others) > self._spare_bps(link)
        }
        rivals = transaction.builds_on = [
            each
            for each in others
            if not each.claims.isdisjoint(transaction.claims)
            or not each.claims.isdisjoint(transaction.uses)
            or not each.uses.isdisjoint(transaction.claims)
            or not each.pieces.isdisjoint(transaction.pieces)
            or not short.isdisjoint(each.freed_bps)
        ]
        # Commands that arrive together go out together. A latecomer waits, but only once.
        late = [each for each in rivals if each.seen]
        notes = transaction.command.notes
        if self.paused in rivals or (late and not transaction.seen and "waited" not in notes):
            notes["waited"] = True
            raise Postponed(lambda: all(each.ended for each in late))

    def _undo(self, transaction: Transaction, may_pause: bool) -> Iterator[None]:
        self._leave(transaction)
        spent, self._undoing = self._clock.slice(), True
        while transaction.undo:
            if undo := transaction.undo.pop():
                undo()
            elif may_pause and not self._must_finish and spent():
                self.compile_all()
                yield
                spent, self._undoing = self._clock.slice(), True
        self.compile_all()
        self._undoing = False
        # Only now is all back that those who watch this count must look at again.
        self.rollbacks += transaction.seen

    def _roll_back(self, failed: Transaction, error: Exception) -> None:
        """Those that built on it are undone too, and run again."""
        doomed = [failed]
        for each in (*self._open, self.paused):
            if each and any(other in doomed for other in each.builds_on):
                doomed.append(each)
        if failed.undo:
            self._log.add("request.rolled_back", "request", f"was rolled back: {error}", "warning")
        for each in reversed(doomed):
            if each is self.paused:
                self.interrupt()
                continue
            self._open.remove(each)
            next(self._undo(each, may_pause=False), None)
            each.ended = True
            if each is not failed:
                self._queued.appendleft(each.command)
        self._end(failed, None, error)

    def _is_confirmed(self, transaction: Transaction) -> bool:
        # The piece that held it up last time most likely does so still.
        pieces = chain([transaction.stuck_on], transaction.pieces, transaction.awaited)
        transaction.stuck_on = next((p for p in pieces if not self._sync.is_confirmed(p)), "")
        return not transaction.stuck_on

    def _enter(self, transaction: Transaction) -> None:
        self.running, self._log.held = transaction, transaction.on_confirm

    def _leave(self, transaction: Transaction) -> None:
        transaction.pieces |= self._program.changed
        self.running, self._log.held, self._undoing = None, None, False

    def _end(self, transaction: Transaction, result: Any, error: Exception | None) -> None:
        transaction.ended, transaction.builds_on = True, []
        self.replies.append(partial(transaction.command.reply, result, error))
