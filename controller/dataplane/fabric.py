"""The rules that are there without any LSP: ports and IGP routes."""

from dataclasses import dataclass
from functools import cache

from controller.dataplane.arp import CONFIRM_ENTRY
from controller.dataplane.nexthops import EqualSplit, NextHop
from controller.dataplane.pipeline import (
    DECREMENT_IP_TTL,
    FROM_EDGE,
    TO_CONTROLLER,
    Table,
    both,
    switch_bits,
)
from controller.dataplane.program import Output
from controller.dataplane.queues import CLASS_BITS, enqueue
from controller.dataplane.rules import (
    ETH_ARP,
    ETH_IP,
    ETH_LLDP,
    ETH_MPLS,
    Action,
    Flow,
    Key,
    Match,
    Meter,
    match,
)

PORT_PRIORITY = 100
PUNTS_PER_SECOND = 200
# For meters that count only bits: as many full-size packets as the controller takes from a port.
PUNT_KBPS = 1200
_NEVER_SENT = 3


def punt_meter(out: Output, dpid: int) -> int | None:
    """A meter for packets to the controller, so that a flood stays in the switch."""
    features = out.switch(dpid).features
    if not features.spares_meters:
        return None
    rate = PUNTS_PER_SECOND if features.meter_pktps else PUNT_KBPS
    burst = rate if features.meter_bursts else 0
    meter = Meter(out.meter_id(dpid), rate, burst, "pktps" if features.meter_pktps else "kbps")
    out.add(dpid, meter)
    return meter.id


@dataclass(frozen=True, slots=True)
class Ports:
    """A switch's ports. Only those to other switches accept labels."""

    dpid: int
    core: frozenset[int]
    edge: frozenset[int]

    @staticmethod
    def name_for(dpid: int) -> str:
        return f"ports {dpid}"

    @property
    def name(self) -> str:
        return self.name_for(self.dpid)

    def compile(self, out: Output) -> None:
        def add(flow: Flow) -> None:
            out.add(self.dpid, flow)

        switch = out.switch(self.dpid)
        for port in self.core:
            add(_on_port(port, ETH_LLDP, actions=TO_CONTROLLER))
            add(_on_port(port, ETH_MPLS, goto=Table.BYPASS))
            add(_on_port(port, ETH_IP, goto=Table.DESTINATION))
            for bits in CLASS_BITS[1:] if switch.queue_ports else ():
                labelled = match(in_port=port, eth_type=ETH_MPLS, mpls_tc=bits)
                add(
                    Flow(
                        Table.PORT, PORT_PRIORITY + 1, labelled, enqueue(switch, bits), Table.BYPASS
                    )
                )
        for port in self.edge:
            out.use(EdgePort(self.dpid, port))
        # Open vSwitch caches a swap as a write of the whole label entry, for all packets that are
        # alike in the fields it has looked at. This flow makes it look at the class bits.
        add(Flow(Table.BYPASS, 2, match(eth_type=ETH_MPLS, mpls_label=_NEVER_SENT, mpls_tc=0)))
        add(Flow(Table.BYPASS, 0, match(), goto=Table.LABEL))
        meter = punt_meter(out, self.dpid)
        add(Flow(Table.DESTINATION, 0, match(), TO_CONTROLLER, meter=meter))
        add(Flow(Table.CLASSIFY, 0, match(), goto=Table.ROUTE))
        if switch.features.copy_field:
            add(CONFIRM_ENTRY)


@dataclass(frozen=True, slots=True)
class EdgePort:
    """A port for hosts. It takes IP and ARP, and no labels."""

    dpid: int
    port: int

    @property
    def name(self) -> str:
        return f"edge {self.dpid}:{self.port}"

    def compile(self, out: Output) -> None:
        meter = punt_meter(out, self.dpid)
        untagged_ip = match(in_port=self.port, eth_type=ETH_IP, vlan_vid=0)
        for flow in (
            _on_port(self.port, ETH_LLDP, actions=TO_CONTROLLER, meter=meter),
            _on_port(self.port, ETH_ARP, actions=TO_CONTROLLER, goto=Table.ROUTE, meter=meter),
            Flow(Table.PORT, PORT_PRIORITY - 1, untagged_ip, (), Table.DESTINATION, FROM_EDGE),
        ):
            out.add(self.dpid, flow)


def _on_port(
    port: int,
    eth_type: int,
    actions: tuple[Action, ...] = (),
    goto: int | None = None,
    meter: int | None = None,
) -> Flow:
    arriving = match(in_port=port, eth_type=eth_type)
    return Flow(Table.PORT, PORT_PRIORITY, arriving, actions, goto, meter=meter)


def core_port_key(port: int) -> Key:
    """The flow by which a switch takes packets from another."""
    return _on_port(port, ETH_IP).key


@dataclass(frozen=True, slots=True)
class IgpRoute:
    """From one switch toward another, over one next hop or several of equal cost.

    It needs the routes of the `neighbors` that it leads to. So a switch changes its route only when
    all that lies downstream has, and no packet loops meanwhile.
    """

    dpid: int
    egress: int
    next_hops: tuple[NextHop, ...]
    neighbors: tuple[int, ...]

    @staticmethod
    def name_for(dpid: int, egress: int) -> str:
        return f"route {dpid} to {egress}"

    @property
    def name(self) -> str:
        return self.name_for(self.dpid, self.egress)

    def compile(self, out: Output) -> None:
        switch = out.switch(self.dpid)
        if len(self.next_hops) > 1 and switch.features.ecmp:
            way = out.use(EqualSplit(self.next_hops))
        else:
            way = out.use(self.next_hops[0])
        for neighbor in self.neighbors:
            out.need(self.name_for(neighbor, self.egress))
        toward, counter = _toward(out.switch(self.egress).number)
        route = Flow(Table.ROUTE, 1, toward, (DECREMENT_IP_TTL,), Table.NEXT_HOP, way.metadata)
        out.add(self.dpid, route)
        out.add(self.dpid, counter)


def entering_key(egress_number: int) -> Key:
    """The flow that counts what a switch's hosts send to an egress along the IGP."""
    return _toward(egress_number)[1].key


@cache
def _toward(egress_number: int) -> tuple[Match, Flow]:
    """The flow forwards as its table's default does, and counts one cell of the traffic matrix."""
    egress = switch_bits(egress_number)
    entering = match(eth_type=ETH_IP, metadata=both(FROM_EDGE, egress))
    counter = Flow(Table.CLASSIFY, 1, entering, goto=Table.ROUTE)
    return match(eth_type=ETH_IP, metadata=egress), counter
