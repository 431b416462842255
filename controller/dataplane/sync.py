"""Brings the switches to the wanted rules: only the difference, in stages, make before break."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import count, groupby
from typing import NamedTuple

from controller.dataplane.messages import (
    Audit,
    Audited,
    Change,
    Message,
    ReadRules,
    RulesRead,
    Write,
    Written,
)
from controller.dataplane.numbers import Kind
from controller.dataplane.pipeline import DRAINED_TABLES, Stage, Table, switch_bits
from controller.dataplane.program import Place, Program
from controller.dataplane.rules import ETH_MPLS, Flow, Group, Key, Rule, match

Installed = dict[int, dict[Key, Rule]]
"""Per connected switch, what it holds once all that was sent has arrived."""

RulesCallback = Callable[[tuple[Rule, ...] | None], None]


class Rejection(NamedTuple):
    dpid: int
    owner: str
    reason: str


class _Sent(NamedTuple):
    dpid: int
    before: dict[Key, Rule | None]
    is_cleanup: bool


class _Read(NamedTuple):
    dpid: int
    callback: RulesCallback


class _Audit(NamedTuple):
    token: int
    written_since: set[Key]


def holds_number(installed: Installed, kind: Kind, dpid: int, number: int) -> bool:
    """Whether a rule on the switch, perhaps one that is draining, still has this number."""
    rules = installed.get(dpid, {})
    if kind != "label":
        return Key(kind, number) in rules
    label = (("eth_type", ETH_MPLS), ("mpls_label", number))
    bottom = (label[0], ("mpls_bos", 1), label[1])
    return (
        Key("flow", Table.LABEL, 1, (label[0], *_OWN_LABELS, label[1])) in rules
        or Key("flow", Table.BYPASS, 1, bottom) in rules
        or Key("flow", Table.VPN_LABEL, 1, bottom) in rules
    )


_OWN_LABELS = match(metadata=switch_bits(0))


class Sync:
    def __init__(
        self,
        program: Program,
        installed: Installed,
        send: Callable[[Message], None],
        drain_s: float,
        is_cut_off: Callable[[int], bool],
    ) -> None:
        self.installed = installed
        self.unchecked: set[int] = set()
        """Switches that have connected, and whose rules are not yet confirmed to be right."""
        self.rules_sent = 0
        self._program = program
        self._send = send
        self._drain_s = drain_s
        self._is_cut_off = is_cut_off
        self._tokens = count(1)
        self._due: dict[Stage, set[Place]] = {stage: set() for stage in Stage}
        self._unwanted: set[Place] = set()
        self._draining: dict[Place, float] = {}
        self._rejected: set[Place] = set()
        self._writes: dict[int, _Sent] = {}
        self._reads: dict[int, _Read] = {}
        self._audits: dict[int, _Audit] = {}
        self._in_round = False

    @property
    def settled(self) -> bool:
        """Every wanted rule is confirmed, or was rejected. Old rules may still be draining."""
        return not self._in_round and not self._program.touched

    @property
    def in_sync(self) -> bool:
        return self.settled and not (self._draining or self._writes or self._rejected)

    def connect(self, dpid: int, rules: Iterable[Rule]) -> None:
        held = self.installed[dpid] = {rule.key: rule for rule in rules}
        self._program.touched.update((dpid, key) for key in (*held, *self._program.wanted[dpid]))
        self.unchecked.add(dpid)

    def disconnect(self, dpid: int) -> None:
        self.installed.pop(dpid, None)
        self._audits.pop(dpid, None)
        self._rejected = {place for place in self._rejected if place[0] != dpid}
        self._writes = {token: sent for token, sent in self._writes.items() if sent.dpid != dpid}
        for token, read in list(self._reads.items()):
            if read.dpid == dpid:
                del self._reads[token]
                read.callback(None)

    def advance(self, now: float) -> None:
        """Send the next stage, if the last is confirmed; at the end, remove what has drained."""
        if self._awaits_stage():
            return
        self._sort_touched()
        for due in self._due.values():
            self._write(due, is_cleanup=False)
            due.clear()
            if self._awaits_stage():
                return
        self._in_round = False
        self.unchecked.clear()
        self._draining.update(dict.fromkeys(self._unwanted, now + self._drain_s))
        self._unwanted.clear()
        drained = []
        for place, deadline in self._draining.items():
            if deadline > now:
                break
            drained.append(place)
        for place in drained:
            del self._draining[place]
        self._write(drained, is_cleanup=True)

    def written(self, reply: Written) -> list[Rejection]:
        sent = self._writes.pop(reply.token, None)
        if sent is None:
            # It was meant for an earlier connection, and may have changed what we have read.
            if reply.dpid in self.installed:
                self.audit(reply.dpid)
            return []
        held, wanted = self.installed[reply.dpid], self._program.wanted[reply.dpid]
        rejections = []
        for key, reason in reply.rejected:
            if (before := sent.before[key]) is None:
                held.pop(key, None)
            else:
                held[key] = before
            if key in wanted:
                self._rejected.add((reply.dpid, key))
                rejections.append(Rejection(reply.dpid, wanted[key].owner, reason))
        return rejections

    def read(self, dpid: int, callback: RulesCallback) -> None:
        """Read a switch's rules back. The callback gets None if the switch goes away first."""
        token = next(self._tokens)
        self._reads[token] = _Read(dpid, callback)
        self._send(ReadRules(dpid, token))

    def rules_read(self, reply: RulesRead) -> None:
        if read := self._reads.pop(reply.token, None):
            read.callback(reply.rules)

    def audit(self, dpid: int) -> None:
        """Compare a switch's rules with what we left there, to mend what differs."""
        if dpid not in self._audits:
            audit = self._audits[dpid] = _Audit(next(self._tokens), set())
            self._send(Audit(dpid, audit.token, self.installed[dpid].copy()))

    def audited(self, reply: Audited) -> int:
        """Returns how many rules were not as we left them."""
        audit = self._audits.get(reply.dpid)
        if audit is None or audit.token != reply.token:
            return 0
        del self._audits[reply.dpid]
        held = self.installed[reply.dpid]
        drifted = reply.drift.keys() - audit.written_since
        for key in drifted:
            if (found := reply.drift[key]) is None:
                held.pop(key, None)
            else:
                held[key] = found
        self._program.touched.update((reply.dpid, key) for key in drifted)
        self._program.touched.update(place for place in self._rejected if place[0] == reply.dpid)
        return len(drifted)

    def leaving(self) -> set[Place]:
        """The rules that are no longer wanted, and wait for packets to drain."""
        return self._unwanted | self._draining.keys()

    def _awaits_stage(self) -> bool:
        """A switch that loses power looks connected for seconds, but no path leads through it."""
        writes = self._writes.values()
        return any(not sent.is_cleanup and not self._is_cut_off(sent.dpid) for sent in writes)

    def _sort_touched(self) -> None:
        touched = self._program.touched
        if not touched:
            return
        # Whatever changed may lean on a rule that was rejected, so ask again and find out.
        touched |= self._rejected
        self._rejected.clear()
        self._in_round = True
        for place in touched:
            dpid, key = place
            if dpid not in self.installed:
                continue
            self._draining.pop(place, None)
            self._unwanted.discard(place)
            for due in self._due.values():
                due.discard(place)
            if (wanted := self._program.wanted[dpid].get(key)) is not None:
                self._due[wanted.stage].add(place)
            elif key.kind == "flow" and key.number not in DRAINED_TABLES:
                self._due[Stage.INGRESS].add(place)
            elif key in self.installed[dpid]:
                self._unwanted.add(place)
        touched.clear()

    def _write(self, places: Iterable[Place], is_cleanup: bool) -> None:
        changes: defaultdict[int, list[Change]] = defaultdict(list)
        before: defaultdict[int, dict[Key, Rule | None]] = defaultdict(dict)
        for dpid, key in places:
            if (held := self.installed.get(dpid)) is None:
                continue
            old, wanted = held.get(key), self._program.wanted[dpid].get(key)
            if wanted is not None and wanted.rule != old:
                held[key] = wanted.rule
                changes[dpid].append(Change("add" if old is None else "modify", wanted.rule))
            elif wanted is None and old is not None:
                del held[key]
                changes[dpid].append(Change("delete", old))
            else:
                continue
            before[dpid][key] = old
        for dpid, batch in changes.items():
            token = next(self._tokens)
            self._writes[token] = _Sent(dpid, before[dpid], is_cleanup)
            if dpid in self._audits:
                self._audits[dpid].written_since.update(before[dpid])
            steps = (tuple(step) for _, step in groupby(sorted(batch, key=_step), key=_step))
            self._send(Write(dpid, token, tuple(steps)))
            self.rules_sent += len(batch)


def _step(change: Change) -> int:
    """A rule comes after those it names, and goes before them."""
    rule = change.rule
    depth = 2 if isinstance(rule, Flow) else int(isinstance(rule, Group) and rule.type == "select")
    return 5 - depth if change.operation == "delete" else depth
