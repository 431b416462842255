"""The rules that are there without any LSP: ports, hosts and IGP routes."""

from dataclasses import dataclass

from controller.dataplane.arp import CONFIRM_ENTRY
from controller.dataplane.nexthops import EqualSplit, NextHop
from controller.dataplane.pipeline import (
    DECREMENT_IP_TTL,
    FROM_EDGE,
    TO_CONTROLLER,
    Stage,
    Table,
    both,
    switch_bits,
)
from controller.dataplane.program import Output
from controller.dataplane.rules import (
    ETH_ARP,
    ETH_IP,
    ETH_LLDP,
    ETH_MPLS,
    Action,
    Flow,
    Key,
    Meter,
    match,
    set_field,
)

PORT_PRIORITY = 100
PUNTS_PER_SECOND = 200
# A switch with fewer meters keeps them all for LSPs.
_METERS_TO_SPARE = 1024


def punt_meter(out: Output, dpid: int) -> int | None:
    """A meter for packets to the controller, so that a flood stays in the switch."""
    if out.switch(dpid).features.max_meters < _METERS_TO_SPARE:
        return None
    meter = Meter(out.meter_id(dpid), PUNTS_PER_SECOND, PUNTS_PER_SECOND, "pktps")
    out.add(dpid, Stage.FACILITIES, meter)
    return meter.id


@dataclass(frozen=True, slots=True)
class Ports:
    """A switch's ports. Only those to other switches accept labels."""

    dpid: int
    core: frozenset[int]
    edge: frozenset[int]

    @property
    def name(self) -> str:
        return f"ports {self.dpid}"

    def compile(self, out: Output) -> None:
        def add(flow: Flow) -> None:
            out.add(self.dpid, Stage.FACILITIES, flow)

        for port in self.core:
            add(_on_port(port, ETH_LLDP, actions=TO_CONTROLLER))
            add(_on_port(port, ETH_MPLS, goto=Table.BYPASS))
            add(_on_port(port, ETH_IP, goto=Table.DESTINATION))
        for port in self.edge:
            out.use(EdgePort(self.dpid, port))
        add(Flow(Table.BYPASS, 0, match(), goto=Table.LABEL))
        meter = punt_meter(out, self.dpid)
        add(Flow(Table.DESTINATION, 0, match(), TO_CONTROLLER, meter=meter))
        add(Flow(Table.CLASSIFY, 0, match(), goto=Table.ROUTE))
        if out.switch(self.dpid).features.copy_field:
            add(CONFIRM_ENTRY)


@dataclass(frozen=True, slots=True)
class EdgePort:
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
            out.add(self.dpid, Stage.FACILITIES, flow)


def _on_port(
    port: int,
    eth_type: int,
    actions: tuple[Action, ...] = (),
    goto: int | None = None,
    meter: int | None = None,
) -> Flow:
    arriving = match(in_port=port, eth_type=eth_type)
    return Flow(Table.PORT, PORT_PRIORITY, arriving, actions, goto, meter=meter)


@dataclass(frozen=True, slots=True)
class HostRoute:
    """Tells every switch which one the host is on, and that one how to reach it."""

    ip: int
    mac: int
    dpid: int
    port: int
    switches: frozenset[int]

    @staticmethod
    def name_for(ip: int) -> str:
        return f"host {ip}"

    @property
    def name(self) -> str:
        return self.name_for(self.ip)

    def compile(self, out: Output) -> None:
        to_host = match(eth_type=ETH_IP, ipv4_dst=self.ip)
        egress = switch_bits(out.switch(self.dpid).number)
        remote = Flow(Table.DESTINATION, 1, to_host, (), Table.CLASSIFY, egress)
        deliver = (DECREMENT_IP_TTL, set_field("eth_dst", self.mac), Action("output", self.port))
        local = Flow(Table.DESTINATION, 1, to_host, deliver)
        for dpid in self.switches:
            out.add(dpid, Stage.INGRESS, local if dpid == self.dpid else remote)


@dataclass(frozen=True, slots=True)
class IgpRoute:
    """From one switch toward another, over one next hop or several of equal cost."""

    dpid: int
    egress: int
    next_hops: tuple[NextHop, ...]

    @property
    def name(self) -> str:
        return f"route {self.dpid} to {self.egress}"

    def compile(self, out: Output) -> None:
        switch = out.switch(self.dpid)
        if len(self.next_hops) > 1 and switch.features.select:
            way = out.use(EqualSplit(self.next_hops))
        else:
            way = out.use(self.next_hops[0])
        egress = switch_bits(out.switch(self.egress).number)
        toward = match(eth_type=ETH_IP, metadata=egress)
        route = Flow(Table.ROUTE, 1, toward, (DECREMENT_IP_TTL,), Table.NEXT_HOP, way.metadata)
        out.add(self.dpid, Stage.INGRESS, route)
        # Forwards as the table's default does. Its counter is one cell of the traffic matrix.
        entering = entering_key(out.switch(self.egress).number).match
        out.add(self.dpid, Stage.INGRESS, Flow(Table.CLASSIFY, 1, entering, goto=Table.ROUTE))


def entering_key(egress_number: int) -> Key:
    """The flow that counts what a switch's hosts send to an egress along the IGP."""
    entering = match(eth_type=ETH_IP, metadata=both(FROM_EDGE, switch_bits(egress_number)))
    return Key("flow", Table.CLASSIFY, 1, entering)
