"""The rules of a VPN, all in the switches of its sites. See docs/flow-tables.md."""

from dataclasses import dataclass
from typing import NamedTuple

from controller.dataplane.fabric import PORT_PRIORITY, punt_meter
from controller.dataplane.messages import CONTROLLER_MAC
from controller.dataplane.pipeline import DECREMENT_IP_TTL, TO_CONTROLLER, Circuit, Table, push
from controller.dataplane.program import Output
from controller.dataplane.queues import RESERVED, mark
from controller.dataplane.rules import (
    ETH_ARP,
    ETH_IP,
    ETH_MPLS,
    IN_PORT,
    Action,
    Flow,
    Key,
    Masked,
    Match,
    match,
    set_field,
)
from controller.dataplane.steering import Prefix, Rate, policer, prefix_mask
from controller.dataplane.tunnels import Entry

VPN_NUMBERS = range(1, 2**23)
_VPN_SHIFT = 41
_PRIORITIES_PER_LENGTH = 3
_ISOLATION, _SITE = PORT_PRIORITY + 1, PORT_PRIORITY + 2


def vpn_bits(number: int) -> Masked:
    return number << _VPN_SHIFT, VPN_NUMBERS[-1] << _VPN_SHIFT


def vpn_number(metadata: int) -> int:
    """0 for a packet that is in no VPN."""
    return metadata >> _VPN_SHIFT


@dataclass(frozen=True, slots=True)
class Isolation:
    """Keeps a site from the ordinary flows. It needs no label or meter, so it cannot fail."""

    circuit: Circuit

    @property
    def name(self) -> str:
        return "vpn isolation " + " ".join(map(str, self.circuit))

    def compile(self, out: Output) -> None:
        dpid, port, vlan = self.circuit
        arriving = match(in_port=port, vlan_vid=None if vlan is None else self.circuit.vlan_vid)
        out.add(dpid, Flow(Table.PORT, _ISOLATION, arriving))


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
        out.add(self.dpid, flow)
        return label


@dataclass(frozen=True, slots=True)
class Sites:
    """A VPN's sites on one switch, with all their prefixes."""

    vpn: int
    dpid: int
    circuits: tuple[Circuit, ...]
    prefixes: tuple[Prefix, ...]
    gateways: frozenset[int]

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
        for gateway in ((ip, 32) for ip in self.gateways):
            to_us = _toward(self.vpn, gateway)
            flows.append(
                Flow(Table.VPN_ROUTE, _rank(gateway) + 2, to_us, TO_CONTROLLER, meter=meter)
            )
        for flow in flows:
            out.add(self.dpid, flow)


class ClassRoute(NamedTuple):
    """One demand's way. `entry` leads into its LSP, and is None while that is down."""

    service_class: str
    marks: tuple[tuple[int | None, int], ...]
    """Each DSCP that takes it, with its traffic-class bits. None is any other DSCP."""
    entry: Entry | None
    rate: Rate | None
    bits: int
    """Those of the demand's own class, which pick its queue."""


@dataclass(frozen=True, slots=True)
class Routes:
    """From one switch to a VPN's prefixes at another. Compiles to one flow's key for each class."""

    vpn: int
    dpid: int
    egress: int
    prefixes: tuple[Prefix, ...]
    classes: tuple[ClassRoute, ...]

    @property
    def name(self) -> str:
        return f"vpn {self.vpn} routes from {self.dpid} to {self.egress}"

    def compile(self, out: Output) -> dict[str, Key]:
        label, keys = out.use(VpnLabel(self.vpn, self.egress)), {}
        for each in self.classes:
            meter = policer(out, self.dpid, each.rate, each.service_class)
            queued = mark(out.switch(self.dpid), 0 if meter is None else each.bits or RESERVED)
            for dscp, bits in each.marks:
                actions: tuple[Action, ...] = ()
                goto = metadata = None
                # Without an LSP the flow stays and drops, or a shorter prefix would take over.
                if each.entry is not None:
                    (transport, *_), next_hop, tunnel, _ = each.entry
                    out.need(tunnel)
                    marked = (*push(label), set_field("mpls_tc", bits), *push(transport), *queued)
                    actions, goto = (DECREMENT_IP_TTL, *marked), Table.NEXT_HOP
                    metadata = out.use(next_hop).metadata
                for prefix in self.prefixes:
                    rank = _rank(prefix) + (dscp is not None)
                    toward = _toward(self.vpn, prefix, ip_dscp=dscp)
                    flow = Flow(Table.VPN_ROUTE, rank, toward, actions, goto, metadata, meter)
                    out.add(self.dpid, flow)
                    keys[each.service_class] = flow.key
        return keys


@dataclass(frozen=True, slots=True)
class SiteNeighbor:
    """A host at a site, or the router that all of the site's prefixes lie behind.

    Compiles to the key of one of its flows.
    """

    vpn: int
    circuit: Circuit
    mac: int
    prefixes: tuple[Prefix, ...]

    @property
    def name(self) -> str:
        return f"vpn {self.vpn} neighbor {self.prefixes[0]}"

    def compile(self, out: Output) -> Key:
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
                out.add(dpid, flow)
        return flow.key


def _toward(vpn: int, prefix: Prefix, **more: int | None) -> Match:
    return match(eth_type=ETH_IP, metadata=vpn_bits(vpn), ipv4_dst=prefix_mask(prefix), **more)


def _rank(prefix: Prefix) -> int:
    """The longest prefix wins."""
    return 1 + _PRIORITIES_PER_LENGTH * prefix[1]
