"""The controller's copy of one switch's rules, and the requests that it has yet to answer."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Literal, NamedTuple

from controller.dataplane import messages as wire
from controller.dataplane.numbers import Kind
from controller.dataplane.pipeline import NEXT_HOP_MASK, Table, label_match
from controller.dataplane.program import Wanted
from controller.dataplane.rules import ETH_MPLS, Flow, Group, Key, Rule, match

# A long change goes out in parts, whose answers show that a slow switch is still at work.
CHANGES_PER_WRITE = 1000
SECONDS_PER_RULE = 0.005

RulesCallback = Callable[[tuple[Rule, ...] | None], None]


class Tried(NamedTuple):
    """What became of samples: which were rejected and why, and what the switch then held."""

    rejected: dict[Key, str]
    held: dict[Key, Rule]
    undeleted: dict[Key, str]


class Mirror:
    """`rules` is what the switch holds once all that was sent to it has arrived.

    The copy outlasts a lost connection, so what does not change that switch need not wait for it.
    """

    def __init__(
        self, dpid: int, send: Callable[[wire.Message], None], tokens: Iterator[int]
    ) -> None:
        self.rules: dict[Key, Rule] = {}
        self.known = self.connected = False
        self.on_trial = False
        """It is sent its rules only to see whether it confirms them, and nothing waits for that."""
        self.due: set[Key] = set()
        """To be written as soon as the switch can take them."""
        self.unchecked: set[Key] = set()
        """Found to be wrong when it connected, and not yet mended."""
        self._dpid, self._send, self._tokens = dpid, send, tokens
        self._in_flight: set[Key] = set()
        self._writes: dict[int, dict[Key, Rule | None]] = {}
        """By token: what each changed key held before."""
        self._reads: dict[int, RulesCallback] = {}
        self._samples: dict[int, Callable[[dict[Key, str] | None], None]] = {}
        """By token: who is told what a write of samples had rejected."""
        self._audit: tuple[int, set[Key]] | None = None
        """Its token, and the keys written since it began."""
        self._owed_since: float | None = None
        self._inherited = False
        """What is in flight was sent by another controller, so we are owed no answer."""

    @property
    def owes(self) -> bool:
        return bool(self._in_flight or self.due or self._reads or self._samples)

    @property
    def sampling(self) -> bool:
        return bool(self._samples)

    def connect(self, rules: Iterable[Rule]) -> set[Key]:
        """Returns the keys that were in doubt."""
        self.rules = {rule.key: rule for rule in rules}
        self.known = self.connected = True
        self._inherited = False
        doubted, self._in_flight = self._in_flight | self.due, set()
        return doubted

    def disconnect(self) -> None:
        """What was in flight stays in doubt until the switch is read again."""
        self.connected, self._audit = False, None
        self._writes.clear()
        while self._reads:
            self._reads.popitem()[1](None)
        while self._samples:
            self._samples.popitem()[1](None)

    def doubt(self, keys: Iterable[Key]) -> None:
        """Another controller was writing these. They are in doubt until the switch is read."""
        self._in_flight.update(keys)
        self._inherited = True

    def holds(self, key: Key, rule: Rule | None) -> bool:
        """Whether the switch has confirmed this rule, or that it has none with the key."""
        held = self.rules.get(key)
        same = held is rule or (held is not None and rule is not None and held == rule)
        return same and self.known and key not in self._in_flight

    def holds_number(self, kind: Kind, number: int) -> bool:
        """Whether a rule, perhaps one that is no longer wanted, has this label or id."""
        if kind == "meter":
            return Key(kind, number) in self.rules
        if kind == "group":
            # A next hop is known by a group's id, even where it needs no group.
            next_hop = match(metadata=(number & NEXT_HOP_MASK, NEXT_HOP_MASK))
            return (
                Key(kind, number) in self.rules
                or Key("flow", Table.NEXT_HOP, 1, next_hop) in self.rules
            )
        # Plain tuples equal the keys, and take a third of the time to make.
        bottom = ("eth_type", ETH_MPLS), ("mpls_bos", 1), ("mpls_label", number)
        return (
            ("flow", Table.LABEL, 1, label_match(number)) in self.rules
            or ("flow", Table.BYPASS, 1, bottom) in self.rules
            or ("flow", Table.VPN_LABEL, 1, bottom) in self.rules
        )

    def may_hold_number(self, kind: Kind, number: int) -> bool:
        """As `holds_number`, counting a group or a meter whose deletion may yet be rejected."""
        return self.holds_number(kind, number) or (kind, number, 0, ()) in self._in_flight

    def is_overdue(self, now: float, timeout_s: float) -> bool:
        """Whether it has owed an answer for too long. Only an answer starts the time anew."""
        if self._inherited or not (self.owes and self.known):
            self._owed_since = None
            return False
        if self._owed_since is None:
            self._owed_since = now
        size = len(self.rules) if self._reads else len(next(iter(self._writes.values()), ()))
        return now > self._owed_since + timeout_s + size * SECONDS_PER_RULE

    def write(self, wanted: Mapping[Key, Wanted]) -> int:
        """Send what is due, and return how many changes that takes."""
        # Whether to add or to modify depends on how the write before has ended.
        if not self.connected or not self.due.isdisjoint(self._in_flight):
            return 0
        by_step: defaultdict[int, list[tuple[Key, wire.Change]]] = defaultdict(list)
        for key in self.due:
            old, new = self.rules.get(key), wanted.get(key)
            if new is not None and (old is None or new.rule != old):
                change = wire.Change("add" if old is None else "modify", new.rule)
                by_step[_depth(new.rule)].append((key, change))
            elif new is None and old is not None:
                by_step[5 - _depth(old)].append((key, wire.Change("delete", old)))
        self.due.clear()
        changes = [(step, *each) for step in sorted(by_step) for each in by_step[step]]
        for start in range(0, len(changes), CHANGES_PER_WRITE):
            self._write(changes[start : start + CHANGES_PER_WRITE])
        return len(changes)

    def written(self, reply: wire.Written) -> Iterator[tuple[Key, Rule | None, str | None]]:
        """Each key of the write, with what was asked for, and why that was rejected if it was."""
        if sampled := self._samples.pop(reply.token, None):
            self._owed_since = None
            sampled(dict(reply.rejected))
            return
        if (before := self._writes.pop(reply.token, None)) is None:
            # It was meant for an earlier connection, and may have changed what we have read.
            self.audit()
            return
        self._owed_since, rejected = None, dict(reply.rejected)
        self._in_flight.difference_update(before)
        for key, old in before.items():
            asked = self.rules.get(key)
            if (reason := rejected.get(key) if rejected else None) is not None:
                self.note(key, old)
            yield key, asked, reason

    def read(self, callback: RulesCallback) -> None:
        """Read the rules back. The callback gets None if the switch goes away first."""
        self._reads[token := next(self._tokens)] = callback
        self._send(wire.ReadRules(self._dpid, token))

    def rules_read(self, reply: wire.RulesRead) -> None:
        if callback := self._reads.pop(reply.token, None):
            self._owed_since = None
            callback(reply.rules)

    def try_out(self, samples: Sequence[Rule], done: Callable[[Tried | None], None]) -> None:
        """Add rules, read them back and delete them. `done` gets None if the switch goes away.

        All three are sent at once, so no other request meets the samples. If the connection ends
        before they are deleted, the next one finds them as strays.
        """
        keys = {rule.key for rule in samples}
        rejected: dict[Key, str] = {}
        held: dict[Key, Rule] = {}

        def read(rules: tuple[Rule, ...] | None) -> None:
            held.update((key, rule) for rule in rules or () if (key := rule.key) in keys)

        def deleted(refused: dict[Key, str] | None) -> None:
            left = {key: why for key, why in (refused or {}).items() if key in held}
            for key in left.keys() - self._in_flight:
                self.rules.setdefault(key, held[key])
            done(None if refused is None else Tried(rejected, held, left))

        if self._audit:
            self._audit[1].update(keys)
        self._write_samples("add", samples, lambda refused: rejected.update(refused or {}))
        self.read(read)
        self._write_samples("delete", samples, deleted)

    def audit(self) -> None:
        """Have the switch's rules compared with this copy."""
        if self.connected and self._audit is None:
            self._audit = next(self._tokens), set(self._in_flight)
            self._send(wire.Audit(self._dpid, self._audit[0], self.rules.copy()))

    def audited(self, reply: wire.Audited) -> set[Key]:
        """The rules that were not as we left them. The copy now says what they are."""
        if self._audit is None or self._audit[0] != reply.token:
            return set()
        drifted, self._audit = reply.drift.keys() - self._audit[1], None
        for key in drifted:
            self.note(key, reply.drift[key])
        return drifted

    def note(self, key: Key, rule: Rule | None) -> None:
        if rule is None:
            self.rules.pop(key, None)
        else:
            self.rules[key] = rule

    def _write(self, changes: list[tuple[int, Key, wire.Change]]) -> None:
        token, rules = next(self._tokens), self.rules
        before = self._writes[token] = {key: rules.pop(key, None) for _, key, _ in changes}
        rules.update((key, each.rule) for _, key, each in changes if each.operation != "delete")
        self._in_flight.update(before)
        if self._audit:
            self._audit[1].update(before)
        steps = (tuple(each[2] for each in step) for _, step in groupby(changes, itemgetter(0)))
        self._send(wire.Write(self._dpid, token, tuple(steps)))

    def _write_samples(
        self,
        operation: Literal["add", "delete"],
        samples: Sequence[Rule],
        done: Callable[[dict[Key, str] | None], None],
    ) -> None:
        ordered = sorted(samples, key=_depth, reverse=operation == "delete")
        steps = (
            tuple(wire.Change(operation, rule) for rule in step)
            for _, step in groupby(ordered, _depth)
        )
        self._samples[token := next(self._tokens)] = done
        self._send(wire.Write(self._dpid, token, tuple(steps)))


def _depth(rule: Rule) -> int:
    """A rule comes after those it names, which are less deep, and goes before them."""
    return 2 if isinstance(rule, Flow) else int(isinstance(rule, Group) and rule.type == "select")
