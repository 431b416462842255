"""The rules of a VPN, all in the switches of its sites. See docs/flow-tables.md."""

from dataclasses import dataclass
from typing import NamedTuple

from controller.dataplane.fabric import PORT_PRIORITY, punt_meter
from controller.dataplane.messages import CONTROLLER_MAC
from controller.dataplane.nexthops import NextHop
from controller.dataplane.pipeline import DECREMENT_IP_TTL, TO_CONTROLLER, Stage, Table, push
from controller.dataplane.program import Output
from controller.dataplane.rules import (
    ETH_ARP,
    ETH_IP,
    ETH_MPLS,
    IN_PORT,
    VLAN_PRESENT,
    Action,
    Flow,
    Key,
    Masked,
    Match,
    match,
    set_field,
)
from controller.dataplane.steering import Prefix, policer, prefix_mask

VPN_NUMBERS = range(1, 2**23)
_VPN_SHIFT = 41
_PRIORITIES_PER_LENGTH = 3
_IMPLICIT_NULL = 3
_FENCE, _SITE = PORT_PRIORITY + 1, PORT_PRIORITY + 2


def vpn_bits(number: int) -> Masked:
    return number << _VPN_SHIFT, VPN_NUMBERS[-1] << _VPN_SHIFT


def vpn_number(metadata: int) -> int:
    """0 for a packet that is in no VPN."""
    return metadata >> _VPN_SHIFT


class Circuit(NamedTuple):
    """Where a site is attached: a whole port, or one VLAN on it."""

    dpid: int
    port: int
    vlan: int | None

    @property
    def vlan_vid(self) -> int:
        return 0 if self.vlan is None else VLAN_PRESENT | self.vlan


@dataclass(frozen=True, slots=True)
class ClassBits:
    """One flow in each switch, for all VPNs, that keeps a label's class through a swap.

    Open vSwitch caches a swap as a write of the whole label entry, for all packets that are alike
    in the fields it has looked at. This flow makes it look at the class, and matches no packet.
    """

    dpids: frozenset[int]
    name = "vpn class bits"

    def compile(self, out: Output) -> None:
        never_sent = match(eth_type=ETH_MPLS, mpls_label=_IMPLICIT_NULL, mpls_tc=0)
        for dpid in self.dpids:
            out.add(dpid, Stage.FACILITIES, Flow(Table.BYPASS, 2, never_sent))


@dataclass(frozen=True, slots=True)
class Fence:
    """Keeps a site from the ordinary flows. It needs no label or meter, so it cannot fail."""

    circuit: Circuit

    @property
    def name(self) -> str:
        return "vpn fence " + " ".join(map(str, self.circuit))

    def compile(self, out: Output) -> None:
        dpid, port, vlan = self.circuit
        arriving = match(in_port=port, vlan_vid=None if vlan is None else self.circuit.vlan_vid)
        out.add(dpid, Stage.INGRESS, Flow(Table.PORT, _FENCE, arriving))


@dataclass(frozen=True, slots=True)
class VpnLabel:
    """What other switches put under the transport label, to name the VPN to this one."""

    vpn: int
    dpid: int

    @property
    def name(self) -> str:
        return f"vpn {self.vpn} label at {self.dpid}"

    def compile(self, out: Output) -> int:
        label = out.label(self.dpid)
        arriving = match(eth_type=ETH_MPLS, mpls_label=label, mpls_bos=1)
        pop = (Action("pop_mpls", ETH_IP),)
        flow = Flow(Table.VPN_LABEL, 1, arriving, pop, Table.VPN_HOST, vpn_bits(self.vpn))
        out.add(self.dpid, Stage.LABELS, flow)
        return label


@dataclass(frozen=True, slots=True)
class Sites:
    """A VPN's sites on one switch, with all their prefixes."""

    vpn: int
    dpid: int
    circuits: tuple[Circuit, ...]
    prefixes: tuple[Prefix, ...]

    @property
    def name(self) -> str:
        return f"vpn {self.vpn} sites at {self.dpid}"

    def compile(self, out: Output) -> None:
        meter, inside = punt_meter(out, self.dpid), vpn_bits(self.vpn)
        flows = [Flow(Table.VPN_HOST, 0, match(metadata=inside), TO_CONTROLLER, meter=meter)]
        for circuit in self.circuits:
            arp, ip = (
                match(in_port=circuit.port, vlan_vid=circuit.vlan_vid, eth_type=eth_type)
                for eth_type in (ETH_ARP, ETH_IP)
            )
            untag = () if circuit.vlan is None else (Action("pop_vlan"),)
            flows.append(Flow(Table.PORT, _SITE, arp, TO_CONTROLLER, Table.ROUTE, meter=meter))
            flows.append(Flow(Table.PORT, _SITE, ip, untag, Table.VPN_ROUTE, inside))
        for prefix in self.prefixes:
            to_site = _toward(self.vpn, prefix)
            flows.append(Flow(Table.VPN_ROUTE, _rank(prefix), to_site, goto=Table.VPN_HOST))
            # A host that is not known yet must not be left to a router with a shorter prefix.
            flows.append(Flow(Table.VPN_HOST, _rank(prefix), to_site, TO_CONTROLLER, meter=meter))
        for flow in flows:
            out.add(self.dpid, Stage.INGRESS, flow)


class Lane(NamedTuple):
    """One demand's way. `entry` is the first label and hop of its LSP, or None while it is down."""

    service_class: str
    marks: tuple[tuple[int | None, int], ...]
    """Each DSCP that takes it, with its traffic-class bits. None is any other DSCP."""
    entry: tuple[int, NextHop] | None
    rate_bps: int | None


@dataclass(frozen=True, slots=True)
class Routes:
    """From one switch to a VPN's prefixes at another. Compiles to one flow's key for each lane."""

    vpn: int
    dpid: int
    egress: int
    prefixes: tuple[Prefix, ...]
    lanes: tuple[Lane, ...]

    @property
    def name(self) -> str:
        return f"vpn {self.vpn} routes from {self.dpid} to {self.egress}"

    def compile(self, out: Output) -> dict[str, Key]:
        label, keys = out.use(VpnLabel(self.vpn, self.egress)), {}
        for lane in self.lanes:
            meter = policer(out, self.dpid, lane.rate_bps, lane.service_class)
            for dscp, bits in lane.marks:
                actions: tuple[Action, ...] = ()
                goto = metadata = None
                # Without an LSP the flow stays and drops, or a shorter prefix would take over.
                if lane.entry is not None:
                    transport, next_hop = lane.entry
                    # A label that is pushed copies the class bits of the one under it.
                    marked = (*push(label), set_field("mpls_tc", bits), *push(transport))
                    actions, goto = (DECREMENT_IP_TTL, *marked), Table.NEXT_HOP
                    metadata = out.use(next_hop).metadata
                for prefix in self.prefixes:
                    rank = _rank(prefix) + (dscp is not None)
                    toward = _toward(self.vpn, prefix, ip_dscp=dscp)
                    flow = Flow(Table.VPN_ROUTE, rank, toward, actions, goto, metadata, meter)
                    out.add(self.dpid, Stage.INGRESS, flow)
                    keys[lane.service_class] = flow.key
        return keys


@dataclass(frozen=True, slots=True)
class Neighbour:
    """A host at a site, or the router that all of the site's prefixes lie behind."""

    vpn: int
    circuit: Circuit
    mac: int
    prefixes: tuple[Prefix, ...]

    @property
    def name(self) -> str:
        return f"vpn {self.vpn} neighbour {self.prefixes[0]}"

    def compile(self, out: Output) -> None:
        dpid, port, vlan = self.circuit
        rewrite = [
            DECREMENT_IP_TTL,
            set_field("eth_src", CONTROLLER_MAC),
            set_field("eth_dst", self.mac),
        ]
        if vlan is not None:
            rewrite += [Action("push_vlan"), set_field("vlan_vid", self.circuit.vlan_vid)]
        # From another VLAN of the same port, or from a host that sends everything to its gateway.
        for step, in_port, out_port in ((1, None, port), (2, port, IN_PORT)):
            deliver = (*rewrite, Action("output", out_port))
            for prefix in self.prefixes:
                toward = _toward(self.vpn, prefix, in_port=in_port)
                flow = Flow(Table.VPN_HOST, _rank(prefix) + step, toward, deliver)
                out.add(dpid, Stage.INGRESS, flow)


def _toward(vpn: int, prefix: Prefix, **more: int | None) -> Match:
    return match(eth_type=ETH_IP, metadata=vpn_bits(vpn), ipv4_dst=prefix_mask(prefix), **more)


def _rank(prefix: Prefix) -> int:
    """The longest prefix wins."""
    return 1 + _PRIORITIES_PER_LENGTH * prefix[1]
