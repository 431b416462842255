"""Checks rules that were read back: against the wanted ones, and by tracing every LSP."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from controller.dataplane.pipeline import TO_CONTROLLER, Circuit, End, Table
from controller.dataplane.program import Wanted
from controller.dataplane.rules import ETH_IP, Flow, Key, Rule, match
from controller.dataplane.switch_model import SwitchModel
from controller.dataplane.tracer import Packet, Walk, trace
from controller.dataplane.vpn import vpn_number

# Above every real port, and below the reserved ones.
_PROBE_PORTS = 0xFE000000
# A default route would take a packet to no host onward.
_END_OF_PROBES = Flow(Table.DESTINATION, 0xFFFF, match(eth_type=ETH_IP, ipv4_dst=0), TO_CONTROLLER)

Kind = Literal[
    "drift",
    "black hole",
    "loop",
    "wrong path",
    "leak",
    "constraint",
    "unreachable",
    "unprotected",
    "down",
    "packet loss",
    "duplicate",
    "mtu",
    "no queues",
    "unheard",
    "capability",
]
WARNINGS: tuple[Kind, ...] = ("unprotected", "down", "mtu", "no queues", "unheard", "capability")


class Finding(NamedTuple):
    """Something that is wrong with `subject`: an LSP, a VPN, a switch or a link."""

    kind: Kind
    subject: str
    message: str


class Probe(NamedTuple):
    """A packet from a site of the VPN with this number, and the sites that it may come out at."""

    vpn: int
    site: Circuit
    packet: Packet
    exits: frozenset[Circuit]

    def stays_inside(self, walk: Walk) -> bool:
        if walk.end:
            return Circuit(*walk.end, walk.packet.vlan) in self.exits and not walk.packet.labels
        return walk.outcome != "controller" or vpn_number(walk.metadata) == self.vpn


class Border(NamedTuple):
    """Something that a site might send, and that must not get out of its VPN."""

    subject: str
    what: str
    probe: Probe


class Expected(NamedTuple):
    """An LSP as the controller believes it to be, or one VPN's demand on it."""

    name: str
    hops: tuple[End, ...]
    protected: tuple[bool, ...]
    wants_protection: bool
    egress: int
    label: int
    entrance: Key | Probe
    """The flow that steers packets into it, or the packet that a site sends into it."""


@dataclass(frozen=True)
class Snapshot:
    """The network and its LSPs at the moment when the switches were asked for their rules."""

    names: Mapping[int, str]
    cables: Mapping[End, End]
    down: frozenset[End]
    wanted: Mapping[int, Mapping[Key, Wanted]]
    changing: frozenset[tuple[int, Key]]
    """The rules that are on their way in or out, and may be either way."""
    lsps: Sequence[Expected]
    found: dict[int, tuple[Rule, ...] | None]
    """What each switch holds, or None if it could not be read."""
    borders: Sequence[Border] = ()


class Verifier:
    """Sends made-up packets through the rules of a snapshot."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.traces = 0
        self._snapshot = snapshot
        self._held = {
            dpid: {rule.key: rule for rule in rules}
            for dpid, rules in snapshot.found.items()
            if rules is not None
        }
        self._ports: dict[tuple[int, Key], int] = {}
        probes: dict[int, list[Rule]] = {dpid: [_END_OF_PROBES] for dpid in self._held}
        for lsp in snapshot.lsps:
            self._add_entrance(lsp, probes)
        self.switches = {
            dpid: SwitchModel([*held.values(), *probes[dpid]]) for dpid, held in self._held.items()
        }

    def findings(self) -> Iterator[Finding]:
        for dpid in self._snapshot.found:
            yield from self._drift(dpid)
        for lsp in self._snapshot.lsps:
            yield from self._check(lsp)
        for subject, what, probe in self._snapshot.borders:
            if leak := self._leak(probe, self._send(probe, self._snapshot.down)):
                yield Finding("leak", subject, f"{what} {leak}")

    def walk(self, lsp: Expected, cut: End | None = None) -> list[Walk]:
        """A packet to no host: it ends at the egress, once its label is popped."""
        snapshot, ingress = self._snapshot, lsp.hops[0][0]
        down = snapshot.down if cut is None else snapshot.down | {cut, snapshot.cables[cut]}
        if isinstance(lsp.entrance, Probe):
            return self._send(lsp.entrance, down)
        port = self._ports.get((ingress, lsp.entrance), _PROBE_PORTS - 1)
        return self._trace(down, (ingress, port), Packet(), lsp.label)

    def fault(self, lsp: Expected, walks: list[Walk], working: bool) -> tuple[Kind, str] | None:
        in_vpn = isinstance(lsp.entrance, Probe)
        if isinstance(lsp.entrance, Probe) and (leak := self._leak(lsp.entrance, walks)):
            return "leak", f"a packet {leak}"
        for walk in walks:
            if walk.outcome == "loop":
                return "loop", walk.reason
            at = walk.hops[-1].dpid if walk.hops else lsp.hops[0][0]
            arrives = walk.outcome == "controller" or (in_vpn and walk.outcome == "delivered")
            if not arrives or at != lsp.egress or walk.packet.labels:
                if in_vpn or not walk.hops or (lsp.hops[0][0], lsp.entrance) in self._ports:
                    return "black hole", walk.reason or f"it leaves at {self._snapshot.names[at]}"
                return "black hole", "no flow at its ingress steers packets into it"
            went = tuple((hop.dpid, hop.out_port) for hop in walk.hops[:-1])
            labels = walk.hops[0].labels
            if working and (went != lsp.hops or not labels or labels[0].label != lsp.label):
                nodes = " > ".join(self._snapshot.names[hop.dpid] for hop in walk.hops)
                return "wrong path", f"its packets go {nodes}, outside its labels"
        return None

    def _trace(
        self, down: frozenset[End], end: End, packet: Packet, label: int | None = None
    ) -> list[Walk]:
        self.traces += 1
        name = self._snapshot.names.__getitem__
        return trace(self.switches, self._snapshot.cables, down, *end, packet, label, name)

    def _send(self, probe: Probe, down: frozenset[End]) -> list[Walk]:
        return self._trace(down, probe.site.end, replace(probe.packet, vlan=probe.site.vlan))

    def _leak(self, probe: Probe, walks: list[Walk]) -> str:
        for walk in walks:
            if not probe.stays_inside(walk):
                switch = self._snapshot.names[walk.hops[-1].dpid]
                if walk.end:
                    return f"comes out at {switch} port {walk.end[1]}"
                return f"is taken by {switch} for one from outside the VPN"
        return ""

    def _add_entrance(self, lsp: Expected, probes: dict[int, list[Rule]]) -> None:
        """Enter by the steering flow itself: a sample packet might take a narrower one."""
        if isinstance(lsp.entrance, Probe):
            return
        ingress = lsp.hops[0][0]
        flow = self._held.get(ingress, {}).get(lsp.entrance)
        if isinstance(flow, Flow) and (ingress, lsp.entrance) not in self._ports:
            port = self._ports[ingress, lsp.entrance] = _PROBE_PORTS + len(self._ports)
            arriving = match(in_port=port, eth_type=ETH_IP)
            probes[ingress].append(replace(flow, table=Table.PORT, priority=0xFFFF, match=arriving))

    def _drift(self, dpid: int) -> Iterator[Finding]:
        name = self._snapshot.names[dpid]
        if dpid not in self._held:
            yield Finding("unreachable", name, "is not connected, so its rules cannot be read")
            return
        held, wanted = self._held[dpid], self._snapshot.wanted[dpid]
        for key, (rule, _) in wanted.items():
            if held.get(key) != rule and (dpid, key) not in self._snapshot.changing:
                how = "was changed" if key in held else "is missing"
                yield Finding("drift", name, f"{_describe(key)} {how}")
        for key in held.keys() - wanted.keys():
            if (dpid, key) not in self._snapshot.changing:
                yield Finding("drift", name, f"{_describe(key)} should not be there")

    def _check(self, lsp: Expected) -> Iterator[Finding]:
        if fault := self.fault(lsp, self.walk(lsp), working=True):
            yield Finding(fault[0], lsp.name, fault[1])
            return
        names, cables = self._snapshot.names, self._snapshot.cables
        # The failure of a link off the path changes nothing for this LSP.
        for hop, protected in zip(lsp.hops, lsp.protected, strict=True):
            link = f"{names[hop[0]]}-{names[cables[hop][0]]}"
            fault = self.fault(lsp, self.walk(lsp, hop), working=False)
            if fault and (protected or fault[0] == "loop"):
                yield Finding(fault[0], lsp.name, f"if {link} fails: {fault[1]}")
            elif fault and lsp.wants_protection:
                yield Finding("unprotected", lsp.name, f"has no bypass for {link}")


def _describe(key: Key) -> str:
    if key.kind != "flow":
        return f"{key.kind} {key.number}"
    fields = ",".join(
        f"{name}={value[0]:#x}/{value[1]:#x}" if isinstance(value, tuple) else f"{name}={value}"
        for name, value in key.match
    )
    return f"the flow in table {key.number} with priority {key.priority} and match [{fields}]"
