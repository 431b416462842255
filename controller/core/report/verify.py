"""Reads the rules back for `verify` and `lsp trace`, whose work is then done off the loop."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Literal, cast

from pydantic import Field
from typing_extensions import TypedDict

from controller.core.base.commands import Commands
from controller.core.base.settings import Settings
from controller.core.base.transaction import Command, Postponed, Reply, Report
from controller.core.l3.neighbors import GLOBAL, Neighbors
from controller.core.l3.routes import Routes
from controller.core.lsp.head_ends import HeadEnds
from controller.core.lsp.promises import packet_loss
from controller.core.lsp.record import violation
from controller.core.lsp.table import Lsps
from controller.core.lsp.views import protected_hops
from controller.core.report.network_faults import network_findings
from controller.core.ted.topology import Topology
from controller.core.vpn import probes
from controller.core.vpn.table import Vpns
from controller.dataplane.program import Program
from controller.dataplane.rules import Key, Rule
from controller.dataplane.spread import pushes
from controller.dataplane.sync import Sync
from controller.dataplane.verify import (
    WARNINGS,
    Border,
    Expected,
    Finding,
    Kind,
    Probe,
    Snapshot,
    Verifier,
)
from te_apps.request import Refused

Action = Literal["push", "swap", "pop", "drop"]


class FindingView(TypedDict):
    """Something that is wrong with an LSP, a VPN or a switch."""

    kind: Kind
    subject: str
    message: str


class Verdict(TypedDict):
    """What was checked, and what was found."""

    ok: Annotated[bool, Field(description="There is no fault.")]
    switches: int
    rules: int
    lsps: int
    vpns: int
    traces: int
    faults: list[FindingView]
    warnings: list[FindingView]


class TracedHop(TypedDict):
    """What one switch does to an LSP's packet."""

    node: str
    in_port: int | None
    in_labels: list[int]
    action: Action
    out_labels: list[int]
    out_port: int | None


class Trace(TypedDict):
    """An LSP's packet, followed through the rules that the switches hold."""

    name: str
    delivered: bool
    fault: str | None
    hops: list[TracedHop]


@dataclass
class Inspector:
    """Each public method replies with a function that does the checking, in any thread."""

    topology: Topology
    neighbors: Neighbors
    routes: Routes
    lsps: Lsps
    head_ends: HeadEnds
    vpns: Vpns
    commands: Commands
    program: Program
    sync: Sync
    settings: Settings

    def verify(self, reply: Reply) -> None:
        """Waits for the changes that are under way now. What changes later is left out."""
        switches = self.topology.switches.values()

        def settle() -> Report:
            self.commands.run_alone()
            awaited = [(s, s.awaited_until) for s in switches if s.awaited_until is not None]
            if awaited and not self.commands.notes:
                self.commands.notes[Inspector] = None
                raise Postponed(lambda: all(s.awaited_until != until for s, until in awaited))
            self.commands.wait_for(self.sync.unconfirmed_pieces())
            return partial(self._read_all, reply)

        self._submit(settle, reply)

    def trace(self, name: str, reply: Reply) -> None:
        def settle() -> Report:
            self.lsps.claim([self.lsps.get(name).name])
            self.commands.wait_for([self.head_ends.piece_of(name)])
            for vpn in self.vpns.on_lsp.get(name, ()):
                self.commands.wait_for(self.vpns.pieces[vpn])
            return read

        def read() -> None:
            if down := self.lsps.get(name).down:
                raise Refused(f"LSP {name} is down: {down}")
            if (lsp := next(self._expected(name), None)) is None:
                raise Refused(f"no packet of its VPNs can enter LSP {name}")
            dpids = [*(dpid for dpid, _ in lsp.hops), lsp.egress]
            snapshot = self._snapshot(dpids, [lsp._replace(name=name)])
            lost = packet_loss([self.lsps.by_name[name]], self.topology, self.settings.mtu)
            if dst := self.lsps.by_name[name].spec.match.dst:
                lost = lost or self.routes.dead_end(dst, dpids[0], lsp.egress)
            self._read(snapshot, partial(reply, partial(_hop_by_hop, snapshot, lost), None))

        self._submit(settle, reply)

    def _submit(self, run: Callable[[], Report], reply: Reply) -> None:
        self.commands.submit(Command(run, lambda _, error: reply(None, error) if error else None))

    def _read_all(self, reply: Reply) -> None:
        lsps, vpns, switches = self.lsps, self.vpns, self.topology.switches
        known = [Finding("down", name, str(down)) for name, down in lsps.down.items()]
        for name, vpn in vpns.by_name.items():
            if name in vpns.faults or vpns.misplaced(vpn):
                known.append(Finding("down", f"VPN {name}", vpns.why_down(vpn) or ""))
        known += network_findings(self.topology, lsps, self.settings.mtu)
        settled = {
            n for n, pieces in vpns.pieces.items() if all(map(self.sync.is_confirmed, pieces))
        }
        names = [name for name in self.head_ends.entries if self._carries_packets(name)]
        for name in names:
            if why := violation(lsps.by_name[name], self.topology):
                known.append(Finding("constraint", name, why))
        ready = (name for name in names if settled.issuperset(vpns.on_lsp.get(name, ())))
        expected = [each for name in ready for each in self._expected(name)]
        dpids = [dpid for dpid, switch in switches.items() if switch.alive]
        snapshot = replace(self._snapshot(dpids, expected), borders=self._borders(settled))
        verdict = partial(_verdict, snapshot, known, len(names), len(vpns.by_name))
        self._read(snapshot, partial(reply, verdict, None))

    def _carries_packets(self, name: str) -> bool:
        """A switch that cannot split flows, or weigh them, leaves some LSPs without traffic."""
        fec = self.head_ends.fec_of.get(name)
        if fec and len(self.head_ends.members[fec]) > 1:
            can = self.topology.switches[fec.ingress].features
            flow, label = self.head_ends.flow_keys[fec], self.head_ends.entries[name].labels[0]
            rules = self.program.wanted[fec.ingress]
            if not ((can.splits and can.select_weights) or pushes(rules, flow, label)):
                return False
        return self.sync.is_confirmed(self.head_ends.piece_of(name))

    def _expected(self, name: str) -> Iterator[Expected]:
        """The LSP, or else each demand that it carries."""
        lsp, ends, vpns = self.lsps.by_name[name], self.topology.ends, self.vpns
        assert lsp.placement is not None
        entrances: list[tuple[str, Key | Probe]] = []
        if fec := self.head_ends.fec_of.get(name):
            entrances.append((name, self.head_ends.flow_keys[fec]))
        for each, trunk in sorted(vpns.on_lsp.get(name, {}).items()):
            probe = probes.of_demand(vpn := vpns.by_name[each], trunk)
            if probe and each not in vpns.faults and not vpns.misplaced(vpn):
                entrances.append((f"VPN {each} from {trunk}", probe))
        hops, egress = tuple(ends[link][0] for link in lsp.path), ends[lsp.path[-1]][1][0]
        protected = tuple(protected_hops(self.topology, lsp.placement))
        label = self.head_ends.entries[name].labels[0]
        for position, (subject, entrance) in enumerate(entrances):
            # The lack of a bypass is said once, and not for each VPN.
            wants = lsp.spec.protection != "none" and not position
            yield Expected(subject, hops, protected, wants, egress, label, entrance)

    def _borders(self, names: set[str]) -> list[Border]:
        outside = min(self.neighbors.in_vrf.get(GLOBAL, ()), default=(0,))[0]
        known_labels = {
            self.topology.ends[link][1][0]: label
            for name, entry in (self.head_ends.entries.items() if names else ())
            for link, label in zip(self.lsps.by_name[name].path, entry.labels, strict=True)
        }
        vpns = map(self.vpns.by_name.__getitem__, sorted(names))
        return [border for vpn in vpns for border in probes.borders(vpn, outside, known_labels)]

    def _snapshot(self, dpids: list[int], lsps: list[Expected]) -> Snapshot:
        cables, wanted = self.topology.cables, self.program.wanted
        return Snapshot(
            {dpid: switch.name for dpid, switch in self.topology.switches.items()},
            {a: b for cable in cables for a, b in (cable.ends, cable.ends[::-1])},
            frozenset(end for cable in cables if not cable.up for end in cable.ends),
            {dpid: wanted[dpid].copy() for dpid in dpids},
            frozenset(self.sync.changing()),
            lsps,
            {},
        )

    def _read(self, snapshot: Snapshot, done: Callable[[], None]) -> None:
        def arrived(dpid: int, rules: tuple[Rule, ...] | None) -> None:
            snapshot.found[dpid] = rules
            if len(snapshot.found) == len(snapshot.wanted):
                done()

        if not snapshot.wanted:
            done()
        for dpid in snapshot.wanted:
            if (mirror := self.sync.mirrors.get(dpid)) and mirror.connected:
                mirror.read(partial(arrived, dpid))
            else:
                arrived(dpid, None)


def _verdict(snapshot: Snapshot, known: list[Finding], lsps: int, vpns: int) -> Verdict:
    verifier = Verifier(snapshot)
    findings = [cast(FindingView, each._asdict()) for each in (*verifier.findings(), *known)]
    faults = [finding for finding in findings if finding["kind"] not in WARNINGS]
    return {
        "ok": not faults,
        "switches": len(snapshot.found),
        "rules": sum(len(rules or ()) for rules in snapshot.found.values()),
        "lsps": lsps,
        "vpns": vpns,
        "traces": verifier.traces,
        "faults": faults,
        "warnings": [finding for finding in findings if finding["kind"] in WARNINGS],
    }


def _hop_by_hop(snapshot: Snapshot, lost: str) -> Trace:
    """`lost` says why packets would not arrive even though the rules are right."""
    verifier, lsp = Verifier(snapshot), snapshot.lsps[0]
    walks = verifier.walk(lsp)
    fault = verifier.fault(lsp, walks, working=True)
    hops, arriving = list[TracedHop](), list[int]()
    for position, hop in enumerate(walks[0].hops):
        leaving = [label.label for label in hop.labels]
        is_last = position == len(walks[0].hops) - 1
        growth = len(leaving) - len(arriving)
        action: Action = "push" if growth > 0 else "pop" if growth < 0 else "swap"
        hops.append(
            {
                "node": snapshot.names[hop.dpid],
                "in_port": hop.in_port if position else None,
                "in_labels": arriving,
                "action": "drop" if is_last and fault else action,
                "out_labels": leaving,
                "out_port": None if is_last else hop.out_port,
            }
        )
        arriving = leaving
    why = fault[1] if fault else lost or None
    return {"name": lsp.name, "delivered": not why, "fault": why, "hops": hops}
