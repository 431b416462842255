"""Brings the switches to the wanted rules: only the difference, and make before break.

A piece is sent when the pieces that it needs are confirmed, so each waits only for the switches
that its packets would cross. A rule that packets may still be heading for is removed last.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence, Set
from itertools import count, takewhile
from typing import NamedTuple

from controller.dataplane import messages as wire
from controller.dataplane.mirror import Mirror, Tried
from controller.dataplane.pipeline import TRANSIT_TABLES, Table
from controller.dataplane.program import Place, Program
from controller.dataplane.rules import Key, Rule

_LINGERING_STRAYS = TRANSIT_TABLES | {Table.DESTINATION}


class Rejection(NamedTuple):
    """A switch has refused to add, change or delete a rule of the piece `owner`."""

    place: Place
    owner: str
    reason: str


class Sync:
    """Follows each difference between a `Program` and the mirrors until it is confirmed.

    A switch without a mirror is down: nothing is sent to it, and nothing waits for it.
    """

    def __init__(
        self,
        program: Program,
        mirrors: dict[int, Mirror],
        send: Callable[[wire.Message], None],
        linger_s: float,
    ) -> None:
        self.mirrors = mirrors
        self.rules_sent = 0
        self.assumed: set[Place] = set()
        """On a standby: the rules that the active controller may not have had confirmed yet."""
        self.rejections: list[Rejection] = []
        self.rejected: dict[Place, str] = {}
        """With their pieces. Nothing waits for these, and `retry` sends them again."""
        self._program, self._numbers = program, program.numbers
        self._send, self._linger_s, self._tokens = send, linger_s, count(1)
        self._unconfirmed: dict[Place, tuple[str, int]] = {}
        """The oldest first, each with its piece and the epoch of its change."""
        self._of_piece: dict[str, set[Place]] = {}
        self._garbage: dict[Place, int] = {}
        self._lingering: dict[Place, float] = {}
        self._held: Set[str] = frozenset()
        self._followed: set[str] = set()
        self._to_look_at: set[str] = set()
        self._to_write: set[int] = set()
        self._chains: dict[str, list[str]] = {}
        """By piece that waits: the pieces that lead from it to one that is not confirmed."""
        self._waiting_on: defaultdict[str, set[str]] = defaultdict(set)
        self._confirmed: set[str] = set()
        """A cache: these pieces are confirmed, with all that they need."""

    @property
    def unconfirmed(self) -> int:
        """How many rules are still to be sent or confirmed, apart from removing garbage."""
        return len(self._unconfirmed)

    @property
    def in_sync(self) -> bool:
        busy = self._unconfirmed or self._garbage or self._lingering or self._program.touched
        return not (busy or self.rejected or any(m.owes for m in self.mirrors.values()))

    def changing(self) -> set[Place]:
        """The rules that a switch may rightly hold otherwise than wanted."""
        return {*self._unconfirmed, *self._garbage, *self._lingering}

    def unconfirmed_pieces(self) -> set[str]:
        return {*self._of_piece, *self._held}

    def is_confirmed(self, piece: str) -> bool:
        """Whether the switches have its rules, and those of all that it needs."""
        return piece in self._confirmed or not self._chain([piece])

    def is_trusted(self, dpid: int) -> bool:
        """Whether a switch is connected, and what was found wrong with it then has been mended."""
        mirror = self.mirrors.get(dpid)
        return mirror is not None and mirror.connected and not (mirror.unchecked or mirror.on_trial)

    def holds(self, dpid: int, key: Key) -> bool:
        """Whether a wanted rule is in its switch, or else there is no use in waiting for it."""
        wanted, mirror = self._program.wanted[dpid].get(key), self.mirrors.get(dpid)
        if wanted is None or mirror is None:
            return wanted is not None
        return mirror.holds(key, wanted.rule) or (dpid, key) in self.rejected

    def follow(self, piece: str) -> None:
        """Have `advance` return this name once the piece is confirmed."""
        self._followed.add(piece)
        self._to_look_at.add(piece)

    def hold(self, pieces: Set[str]) -> None:
        """Send nothing of these pieces, and remove no garbage, until they are held no more."""
        for piece in self._held if pieces is not self._held else ():
            self._wake(piece)
        self._held = pieces
        self._confirmed.clear()

    def expect(self, dpid: int) -> Mirror:
        """From now on, what needs this switch waits for it."""
        if dpid not in self.mirrors:
            self.mirrors[dpid] = Mirror(dpid, self._send, self._tokens)
        return self.mirrors[dpid]

    def connect(self, hello: wire.Connected, on_trial: bool) -> None:
        mirror = self.expect(hello.dpid)
        mirror.on_trial = on_trial
        if hello.rules is None:
            mirror.connected = True
            self._to_write.add(hello.dpid)
            return
        keys = mirror.connect(hello.rules).union(mirror.rules, self._program.wanted[hello.dpid])
        self._compare_again(hello.dpid, keys)
        mirror.unchecked = {key for key in keys if (hello.dpid, key) in self._unconfirmed}

    def assume_written(self) -> None:
        """On a standby: take it that the active controller has sent all that has changed."""
        for dpid, key in self._program.touched:
            if mirror := self.mirrors.get(dpid):
                wanted = self._program.wanted[dpid].get(key)
                mirror.note(key, wanted.rule if wanted else None)
                self.assumed.add((dpid, key))
        for mirror in self.mirrors.values():
            mirror.known = True

    def doubt(self, dpid: int) -> None:
        """Forget what a switch was assumed to hold. All that needs it waits until it is read."""
        del self.mirrors[dpid]
        self.expect(dpid)
        self._compare_again(dpid, self._program.wanted[dpid])

    def doubt_assumed(self) -> set[int]:
        """What needs one of those rules waits until its switch is read. Returns the switches."""
        keys: defaultdict[int, list[Key]] = defaultdict(list)
        for dpid, key in self.assumed:
            keys[dpid].append(key)
        self.assumed = set()
        for dpid in keys.keys() & self.mirrors.keys():
            self.mirrors[dpid].doubt(keys[dpid])
            self._compare_again(dpid, keys[dpid])
        return set(keys)

    def give_up(self, dpid: int) -> None:
        self.mirrors.pop(dpid).disconnect()
        for place in [p for p in (*self.changing(), *self.rejected) if p[0] == dpid]:
            self._compare(place, "")

    def written(self, reply: wire.Written) -> None:
        dpid, mirror = reply.dpid, self.mirrors[reply.dpid]
        for key, asked, reason in mirror.written(reply):
            place, wanted = (dpid, key), self._program.wanted[dpid].get(key)
            rule = wanted.rule if wanted else None
            if reason is not None and asked == rule:
                self.rejected[place] = self._unconfirmed.get(place, ("",))[0]
                self.rejections.append(Rejection(place, wanted.owner if wanted else "", reason))
                self._settle(place)
            elif mirror.holds(key, rule):
                self._settle(place)
            else:
                self._to_look_at.add(self._unconfirmed.get(place, ("",))[0])

    def audited(self, reply: wire.Audited) -> int:
        """Mend what has drifted. Returns how many rules that is."""
        drifted = self.mirrors[reply.dpid].audited(reply)
        self._compare_again(reply.dpid, drifted)
        return len(drifted)

    def try_out(
        self, dpid: int, samples: Sequence[Rule], done: Callable[[Tried | None], None]
    ) -> None:
        """As `Mirror.try_out`. A sample that the switch has not deleted is removed as a stray."""

        def tried(outcome: Tried | None) -> None:
            self._compare_again(dpid, outcome.undeleted if outcome else ())
            done(outcome)

        self.mirrors[dpid].try_out(samples, tried)

    def retry(self) -> None:
        for place, owner in list(self.rejected.items()):
            self._compare(place, owner)

    def advance(self) -> set[str]:
        """Send all that need not wait. Returns the followed pieces that are now confirmed."""
        self._take_changes()
        confirmed = set()
        for piece in self._pieces_to_look_at():
            for link in self._chains.pop(piece, ()):
                self._stop_waiting(piece, link)
            if piece not in self._of_piece and piece not in self._followed:
                continue
            if chain := [piece] if piece in self._held else self._chain(self._program.needs(piece)):
                self._chains[piece] = chain
                for link in chain:
                    self._waiting_on[link].add(piece)
            elif piece in self._of_piece:
                self._release(piece)
            else:
                confirmed.add(piece)
        self._followed -= confirmed
        self._write()
        return confirmed

    def collect_garbage(self, now: float) -> None:
        """Once all changes up to its own are confirmed, no rule leads to garbage any more."""
        if self._held or self._program.touched:
            return
        # A dict that was emptied key by key stays slow to iterate, until it is cleared.
        for table in (self._unconfirmed, self._garbage, self._lingering):
            if not table:
                table.clear()
        oldest = next(iter(self._unconfirmed.values()), ("", self._numbers.epoch))[1]
        self._numbers.sweep(before=oldest)
        for place, _ in list(takewhile(lambda each: each[1] < oldest, self._garbage.items())):
            del self._garbage[place]
            self._lingering[place] = now + self._linger_s
        for place, _ in list(takewhile(lambda each: each[1] <= now, self._lingering.items())):
            del self._lingering[place]
            self.mirrors[place[0]].due.add(place[1])
            self._to_write.add(place[0])
        self._write()

    def _pieces_to_look_at(self) -> Iterator[str]:
        # A set that was once large stays slow to pop from, so it is replaced.
        while pieces := self._to_look_at:
            self._to_look_at = set()
            yield from pieces

    def _take_changes(self) -> None:
        if touched := self._program.touched:
            before = len(self._unconfirmed)
            for place, owner in touched.items():
                self._compare(place, owner)
            for piece in set(touched.values()):
                self._wake(piece)
            touched.clear()
            # What changed may lean on a rule that was rejected, so ask again and find out.
            if len(self._unconfirmed) > before:
                self.retry()
            self._confirmed.clear()
        self._numbers.epoch += 1

    def _compare_again(self, dpid: int, keys: Iterable[Key]) -> None:
        for key in keys:
            if changing := self._unconfirmed.get((dpid, key)):
                self._compare((dpid, key), changing[0])
            else:
                # An earlier release's flow for a host must outlast the wait for ours.
                self._compare((dpid, key), f"strays {dpid}", _LINGERING_STRAYS)

    def _compare(
        self, place: Place, former_owner: str, lingering: Set[int] = TRANSIT_TABLES
    ) -> None:
        dpid, key = place
        mirror, wanted = self.mirrors.get(dpid), self._program.wanted[dpid].get(key)
        self._garbage.pop(place, None)
        if self._lingering or self.rejected:
            self._lingering.pop(place, None), self.rejected.pop(place, None)
        if mirror is not None and mirror.due:
            mirror.due.discard(key)
        if mirror is None or mirror.holds(key, wanted.rule if wanted else None):
            self._settle(place)
        elif wanted is None and (key.kind != "flow" or key.number in lingering):
            self._settle(place)
            self._garbage[place] = self._numbers.epoch
        elif mirror.on_trial:
            self._settle(place)
            mirror.due.add(key)
            self._to_write.add(dpid)
        else:
            owner = wanted.owner if wanted else former_owner
            was, epoch = self._unconfirmed.get(place, (owner, self._numbers.epoch))
            if was != owner:
                self._disown(place, was)
            self._unconfirmed[place] = owner, epoch
            self._of_piece.setdefault(owner, set()).add(place)
            self._to_look_at.add(owner)
            self._confirmed.clear()

    def _settle(self, place: Place) -> None:
        if self._unconfirmed and (entry := self._unconfirmed.pop(place, None)):
            self._disown(place, entry[0])
            if (mirror := self.mirrors.get(place[0])) and mirror.unchecked:
                mirror.unchecked.discard(place[1])

    def _disown(self, place: Place, piece: str) -> None:
        self._of_piece[piece].remove(place)
        if not self._of_piece[piece]:
            del self._of_piece[piece]
            self._wake(piece)

    def _wake(self, piece: str) -> None:
        self._to_look_at.add(piece)
        self._to_look_at.update(self._waiting_on.get(piece, ()))

    def _stop_waiting(self, piece: str, link: str) -> None:
        self._waiting_on[link].discard(piece)
        if not self._waiting_on[link]:
            del self._waiting_on[link]

    def _chain(self, pieces: Iterable[str]) -> list[str]:
        """A way through what pieces need, from one of these to one that is not confirmed."""
        chain: list[str] = []
        branches = [iter(pieces)] if self._of_piece or self._held else []
        while branches:
            for piece in branches[-1]:
                if piece not in self._confirmed and piece not in chain:
                    chain.append(piece)
                    if piece in self._of_piece or piece in self._held:
                        return chain
                    branches.append(iter(self._program.needs(piece)))
                    break
            else:
                branches.pop()
                if chain:
                    self._confirmed.add(chain.pop())
        return chain

    def _release(self, piece: str) -> None:
        for dpid, key in list(self._of_piece[piece]):
            mirror, wanted = self.mirrors[dpid], self._program.wanted[dpid].get(key)
            rule = wanted.rule if wanted else None
            if not mirror.connected or mirror.rules.get(key) != rule:
                mirror.due.add(key)
                self._to_write.add(dpid)
            elif mirror.holds(key, rule):
                self._settle((dpid, key))

    def _write(self) -> None:
        dpids, self._to_write = self._to_write, set()
        for dpid in sorted(dpids & self.mirrors.keys()):
            self.rules_sent += self.mirrors[dpid].write(self._program.wanted[dpid])
            if self.mirrors[dpid].due:
                self._to_write.add(dpid)
