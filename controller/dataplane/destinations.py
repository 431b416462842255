"""The flows that say where a packet is going: to a MAC address, an IP address or a prefix."""

from dataclasses import dataclass
from typing import NamedTuple

from controller.dataplane.fabric import punt_meter
from controller.dataplane.messages import CONTROLLER_MAC
from controller.dataplane.pipeline import DECREMENT_IP_TTL, TO_CONTROLLER, End, Table, switch_bits
from controller.dataplane.program import Output
from controller.dataplane.rules import ETH_IP, IN_PORT, Action, Flow, Key, Match, match, set_field
from controller.dataplane.steering import Prefix, prefix_mask

_PREFIX, _HOST, _MAC = 2, 70, 80


class Destination(NamedTuple):
    """A known MAC address wins, so no router is bypassed. Then comes the longest IP prefix."""

    name: str
    priority: int
    match: Match

    @property
    def key(self) -> Key:
        return Key("flow", Table.DESTINATION, self.priority, self.match)


TO_MANY = Destination("broadcast", _HOST - 1, match(eth_type=ETH_IP, eth_dst=(1 << 40, 1 << 40)))
"""Broadcasts and multicasts, which no route is to take."""


def to_mac(mac: int) -> Destination:
    return Destination(f"mac {mac}", _MAC, match(eth_type=ETH_IP, eth_dst=mac))


def to_ip(ip: int) -> Destination:
    return Destination(f"host {ip}", _HOST, match(eth_type=ETH_IP, ipv4_dst=ip))


def to_prefix(prefix: Prefix) -> Destination:
    toward = match(eth_type=ETH_IP, ipv4_dst=prefix_mask(prefix))
    return Destination(f"prefix {prefix}", _PREFIX + 2 * prefix[1], toward)


@dataclass(frozen=True, slots=True)
class Delivery:
    """Tells a host's own switch how to hand it a destination's packets."""

    to: Destination
    mac: int
    end: End

    @staticmethod
    def name_for(to: Destination) -> str:
        return f"delivery to {to.name}"

    @property
    def name(self) -> str:
        return self.name_for(self.to)

    def compile(self, out: Output) -> None:
        (dpid, port), rewrite = self.end, (DECREMENT_IP_TTL, set_field("eth_dst", self.mac))
        out.add(dpid, Flow(*self.to.key[1:], (*rewrite, Action("output", port))))
        if self.to.priority != _MAC:
            # From another subnet on the same port, by way of a gateway.
            returning = match(**dict(self.to.match), in_port=port, eth_dst=CONTROLLER_MAC)
            turn = *rewrite, Action("output", IN_PORT)
            out.add(dpid, Flow(Table.DESTINATION, self.to.priority + 1, returning, turn))


@dataclass(frozen=True, slots=True)
class Egress:
    """Tells the other switches which one delivers to a destination."""

    to: Destination
    dpid: int
    switches: frozenset[int]

    @property
    def name(self) -> str:
        return self.to.name

    def compile(self, out: Output) -> None:
        remote = Flow(
            *self.to.key[1:], (), Table.CLASSIFY, switch_bits(out.switch(self.dpid).number)
        )
        out.need(Delivery.name_for(self.to))
        for dpid in self.switches - {self.dpid}:
            out.add(dpid, remote)


@dataclass(frozen=True, slots=True)
class Unresolved:
    """Sends a destination's packets to the controller, so that no shorter prefix takes them."""

    to: Destination
    switches: frozenset[int]

    @property
    def name(self) -> str:
        return self.to.name

    def compile(self, out: Output) -> None:
        for dpid in self.switches:
            out.add(dpid, Flow(*self.to.key[1:], TO_CONTROLLER, meter=out.use(_Meter(dpid))))


@dataclass(frozen=True, slots=True)
class _Meter:
    dpid: int

    @property
    def name(self) -> str:
        return f"unresolved at {self.dpid}"

    def compile(self, out: Output) -> int | None:
        return punt_meter(out, self.dpid)
