"""The rules that the switches should hold, kept as pieces that compile one at a time.

A piece is an immutable value that holds all that its rules depend on. The core puts and drops the
root pieces (an LSP, a route); the pieces that they share (a bypass) live while one uses them. What
a piece uses or needs is confirmed by the switches before its own rules are sent.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple, Protocol, TypeVar, cast

from controller.dataplane.messages import Features
from controller.dataplane.numbers import Kind, Numbers, Slot
from controller.dataplane.rules import GROUP_IDS, Key, Rule, meter_ids
from te_apps.request import Refused

Handle = TypeVar("Handle")
Handle_co = TypeVar("Handle_co", covariant=True)
Place = tuple[int, Key]


class Exhausted(Refused):
    """A switch has no label, group id or meter id left, or no room in a group."""


class Piece(Protocol[Handle_co]):
    """A value that compiles to rules. What `compile` returns is handed to whoever put it."""

    @property
    def name(self) -> str:
        """Its identity, under which its numbers are stored: keep it the same across versions."""

    def compile(self, out: "Output") -> Handle_co: ...


class SwitchFacts(Protocol):
    """What a piece may know of a switch."""

    @property
    def name(self) -> str: ...

    @property
    def number(self) -> int: ...

    @property
    def features(self) -> Features: ...

    @property
    def queue_ports(self) -> frozenset[int]: ...


class Wanted(NamedTuple):
    """A rule, and the name of the piece that it belongs to."""

    rule: Rule
    owner: str


class Output:
    """What a piece compiles into."""

    __slots__ = ("_program", "handle", "name", "needs", "piece", "rules", "slots", "users", "uses")

    def __init__(self, program: "Program", piece: Piece[Any]) -> None:
        self._program = program
        self.piece = piece
        self.name = piece.name
        self.handle: object = None
        self.rules: dict[Place, Wanted] = {}
        self.slots: set[Slot] = set()
        self.uses: set[Output] = set()
        self.needs: list[str] = []
        self.users = 0

    def switch(self, dpid: int) -> SwitchFacts:
        return self._program.switches[dpid]

    def add(self, dpid: int, rule: Rule) -> None:
        self.rules[dpid, rule.key] = Wanted(rule, self.name)

    def label(self, dpid: int, tag: str = "") -> int:
        # Each switch starts at its own thousand, which makes captures easy to read.
        pool = self._program.labels
        return self._number("label", dpid, tag, pool, 1000 * self.switch(dpid).number - pool.start)

    def group_id(self, dpid: int, tag: str = "") -> int:
        return self._number("group", dpid, tag, GROUP_IDS)

    def meter_id(self, dpid: int, tag: str = "") -> int:
        return self._number("meter", dpid, tag, meter_ids(self.switch(dpid).features.max_meters))

    def use(self, piece: Piece[Handle]) -> Handle:
        shared = self._program.shared(piece)
        if shared not in self.uses:
            self.uses.add(shared)
            self.needs.append(shared.name)
            shared.users += 1
        return cast(Handle, shared.handle)

    def need(self, root: str) -> None:
        """These rules send packets to those of another root piece, which must be there first."""
        self.needs.append(root)

    def join(self, root: str) -> None:
        """These rules stand in for those of another root piece: what needs that needs them too."""
        self._program.joined[root] = self.name

    def _number(self, kind: Kind, dpid: int, tag: str, pool: range, offset: int = 0) -> int:
        slot = (kind, dpid, tag)
        self.slots.add(slot)
        if (number := self._program.numbers.get(self.name, slot, pool, offset)) is None:
            raise Exhausted(f"switch {self.switch(dpid).name} has no free {kind}")
        return number


class Program:
    """All the pieces, and the rules that they compile to, by switch and key."""

    def __init__(
        self, switches: Mapping[int, SwitchFacts], numbers: Numbers, labels: range
    ) -> None:
        self.switches = switches
        self.numbers = numbers
        self.labels = labels
        self.wanted: defaultdict[int, dict[Key, Wanted]] = defaultdict(dict)
        self.touched: dict[Place, str] = {}
        """The rules that came or went, each with its piece, since `Sync` last looked."""
        self.changed: set[str] = set()
        """The root pieces that were put anew or dropped since the caller last cleared this."""
        self.joined: dict[str, str] = {}
        """By root piece, one that has stood in for it. That stays, as its removal counts too."""
        self._roots: dict[str, Output] = {}
        self._shared: dict[Piece[Any], Output] = {}
        self._needs: dict[str, list[str]] = {}

    def put(self, piece: Piece[Handle]) -> Handle:
        """Add a root piece, or replace the one of its name. `Exhausted` leaves the old in place."""
        old = self._roots.get(piece.name)
        if old is not None and old.piece == piece:
            return cast(Handle, old.handle)
        new = self._roots[piece.name] = self._compile(piece, old)
        self.changed.add(new.name)
        return cast(Handle, new.handle)

    def drop(self, name: str) -> None:
        if (old := self._roots.pop(name, None)) is not None:
            self._remove(old)
            self.changed.add(name)

    def clear(self) -> None:
        for name in list(self._roots):
            self.drop(name)

    def shared(self, piece: Piece[Any]) -> Output:
        if (out := self._shared.get(piece)) is None:
            out = self._shared[piece] = self._compile(piece, None)
        return out

    def needs(self, name: str) -> Sequence[str]:
        """The pieces that must be confirmed before this one is sent."""
        needs = self._needs.get(name, ())
        return (*needs, self.joined[name]) if name in self.joined else needs

    def dependents(self, owners: set[str]) -> list[Piece[Any]]:
        """The root pieces that are, or use, one of the named pieces."""

        def depends(out: Output) -> bool:
            return out.name in owners or any(map(depends, out.uses))

        return [out.piece for out in self._roots.values() if depends(out)]

    def _compile(self, piece: Piece[Any], old: Output | None) -> Output:
        out = Output(self, piece)
        try:
            out.handle = piece.compile(out)
        except Exhausted:
            self._let_go(out)
            self.numbers.keep_only(out.name, old.slots if old else set())
            raise
        former, changed = old.rules if old else {}, []
        for place, wanted in out.rules.items():
            self.wanted[place[0]][place[1]] = wanted
            if former.pop(place, None) != wanted:
                changed.append(place)
        # With the same rules it may still need other pieces, so `Sync` must look at it.
        for place in changed or islice(out.rules, 1):
            self.touched[place] = out.name
        if old is not None:
            self._remove(old)
        self.numbers.keep_only(out.name, out.slots)
        self._needs[out.name] = out.needs
        return out

    def _remove(self, out: Output) -> None:
        for (dpid, key), wanted in out.rules.items():
            if self.wanted[dpid].get(key) is wanted:
                del self.wanted[dpid][key]
        self.touched.update(dict.fromkeys(out.rules, out.name))
        del self._needs[out.name]
        self.numbers.keep_only(out.name, set())
        self._let_go(out)

    def _let_go(self, out: Output) -> None:
        for shared in out.uses:
            shared.users -= 1
            if not shared.users:
                del self._shared[shared.piece]
                self._remove(shared)
