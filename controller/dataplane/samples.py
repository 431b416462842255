"""A sample of each kind of rule, to try on a switch that is carrying traffic.

Each flow is in the table of its kind, and matches something that no packet has: a port that the
switch lacks, a label or a next hop that it has not given out, or a switch or an address that does
not exist. Its priority is the lowest of ours above the tables' defaults.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from itertools import count
from typing import Literal, NamedTuple

from controller.dataplane.arp import CONFIRM_ENTRY
from controller.dataplane.capabilities import Capability
from controller.dataplane.fabric import PUNT_KBPS, PUNTS_PER_SECOND
from controller.dataplane.messages import CONTROLLER_MAC
from controller.dataplane.numbers import Kind
from controller.dataplane.pipeline import (
    DECREMENT_IP_TTL,
    FROM_EDGE,
    LABELS,
    NEXT_HOP_MASK,
    TO_CONTROLLER,
    Table,
    both,
    push,
    swap,
    switch_bits,
)
from controller.dataplane.program import SwitchFacts
from controller.dataplane.queues import RESERVED, enqueue, mark
from controller.dataplane.rules import (
    ETH_ARP,
    ETH_IP,
    ETH_LLDP,
    ETH_MPLS,
    GROUP_IDS,
    IN_PORT,
    VLAN_PRESENT,
    Action,
    Bucket,
    Flow,
    Group,
    Masked,
    Match,
    Meter,
    Rule,
    match,
    meter_ids,
    set_field,
)
from controller.dataplane.spread import SLOTS
from controller.dataplane.vpn import VPN_NUMBERS, vpn_bits

_NO_SWITCH = switch_bits(0xFFFF)
_NO_VPN = vpn_bits(VPN_NUMBERS[-1])
_NO_MAC = CONTROLLER_MAC + 2
# "This network", 0.0.0.0/8, is never a destination.
_NO_ADDRESSES = range(1 << 8, 1 << 24, 1 << 8)
_PREFIX_MASK = 0xFFFFFF00
_MULTICAST = 1 << 40, 1 << 40
_POP_IP, _POP_MPLS = Action("pop_mpls", ETH_IP), Action("pop_mpls", ETH_MPLS)
_TURN = Action("output", IN_PORT)


class NoSample(Exception):
    """The switch has no port, queue or free number to make a sample with."""


class SampleRules:
    """Makes the samples for one switch. No two of their rules have the same key."""

    def __init__(
        self, switch: SwitchFacts, ports: Collection[int], in_use: Callable[[Kind, int], bool]
    ) -> None:
        def free(kind: Kind, pool: range) -> Iterator[int]:
            # Numbers are given out from below.
            return (number for number in reversed(pool) if not in_use(kind, number))

        self._switch, self._ports = switch, ports
        self._free = {
            "label": free("label", LABELS),
            "group": free("group", GROUP_IDS),
            "meter": free("meter", meter_ids(switch.features.max_meters)),
        }
        self._absent_ports = (port for port in count(1) if port not in ports)
        self._addresses = iter(_NO_ADDRESSES)

    def discovery(self) -> Iterator[Rule]:
        yield _flow(Table.PORT, self._arriving(ETH_LLDP), *TO_CONTROLLER)
        yield _flow(Table.PORT, self._arriving(ETH_ARP), *TO_CONTROLLER, goto=Table.ROUTE)
        yield _flow(Table.DESTINATION, self._toward(), *TO_CONTROLLER)

    def forwarding(self) -> Iterator[Rule]:
        untagged, rewrite = self._arriving(ETH_IP, vlan_vid=0), set_field("eth_dst", _NO_MAC)
        yield _flow(Table.PORT, untagged, goto=Table.DESTINATION, metadata=FROM_EDGE)
        yield _flow(Table.DESTINATION, self._toward(), DECREMENT_IP_TTL, rewrite, self._output)
        to_mac = match(eth_type=ETH_IP, eth_dst=_NO_MAC)
        yield _flow(Table.DESTINATION, to_mac, goto=Table.CLASSIFY, metadata=_NO_SWITCH)
        routed = match(eth_type=ETH_IP, metadata=both(FROM_EDGE, _NO_SWITCH))
        yield _flow(Table.CLASSIFY, routed, goto=Table.ROUTE)
        yield self._leaving(Table.ROUTE, routed, DECREMENT_IP_TTL)
        yield _flow(Table.NEXT_HOP, match(metadata=self._next_hop()), self._output)

    def prefixes(self) -> Iterator[Rule]:
        prefix = match(eth_type=ETH_IP, ipv4_dst=self._prefix())
        yield _flow(Table.DESTINATION, prefix, *TO_CONTROLLER)
        yield _flow(Table.DESTINATION, self._toward(eth_dst=_MULTICAST), *TO_CONTROLLER)

    def turning(self) -> Iterator[Rule]:
        port = self._output.value
        yield _flow(Table.NEXT_HOP, match(metadata=self._next_hop(), in_port=port), _TURN)
        yield _flow(Table.DESTINATION, self._toward(in_port=port), _TURN)

    def pushing(self) -> Iterator[Rule]:
        yield self._leaving(Table.CLASSIFY, self._entering(), DECREMENT_IP_TTL, *self._push())

    def swapping(self) -> Iterator[Rule]:
        yield _flow(Table.PORT, self._arriving(ETH_MPLS), goto=Table.BYPASS)
        yield _flow(Table.BYPASS, self._labelled(mpls_tc=0), goto=Table.LABEL)
        own = self._labelled(metadata=switch_bits(0))
        yield self._leaving(Table.LABEL, own, *swap(LABELS[-1]))

    def popping(self) -> Iterator[Rule]:
        own, queue = self._labelled(metadata=switch_bits(0)), enqueue(self._switch, 0)
        yield _flow(Table.LABEL, own, _POP_IP, *queue, goto=Table.DESTINATION)

    def bypasses(self) -> Iterator[Rule]:
        yield _flow(Table.BYPASS, self._labelled(mpls_bos=0), *swap(LABELS[-1]), self._output)
        for bottom, pop, table in ((0, _POP_MPLS, Table.LABEL), (1, _POP_IP, Table.DESTINATION)):
            merging = self._labelled(mpls_bos=bottom)
            yield _flow(Table.BYPASS, merging, pop, goto=table, metadata=_NO_SWITCH)

    def matches(self) -> Iterator[Rule]:
        for protocol, ports in ((6, ("tcp_src", "tcp_dst")), (17, ("udp_src", "udp_dst"))):
            narrow = match(
                eth_type=ETH_IP,
                metadata=both(FROM_EDGE, _NO_SWITCH),
                ipv4_src=self._prefix(),
                ipv4_dst=self._prefix(),
                ip_dscp=1,
                ip_proto=protocol,
                **dict.fromkeys(ports, 1),
            )
            yield _flow(Table.CLASSIFY, narrow, goto=Table.ROUTE)

    def vpns(self) -> Iterator[Rule]:
        yield _flow(Table.PORT, self._arriving(ETH_IP), goto=Table.VPN_ROUTE, metadata=_NO_VPN)
        own = self._labelled(metadata=switch_bits(0))
        yield _flow(Table.LABEL, own, _POP_MPLS, goto=Table.VPN_LABEL)
        inner = self._labelled(mpls_bos=1)
        yield _flow(Table.VPN_LABEL, inner, _POP_IP, goto=Table.VPN_HOST, metadata=_NO_VPN)
        two_labels = *push(LABELS[-1]), set_field("mpls_tc", RESERVED), *self._push()
        yield self._leaving(Table.VPN_ROUTE, self._in_vpn(ip_dscp=1), DECREMENT_IP_TTL, *two_labels)
        yield _flow(Table.VPN_ROUTE, self._in_vpn(), goto=Table.VPN_HOST)
        yield _flow(Table.VPN_ROUTE, self._toward(metadata=_NO_VPN), *TO_CONTROLLER)
        yield _flow(Table.VPN_HOST, self._in_vpn(), *TO_CONTROLLER)
        rewrite = DECREMENT_IP_TTL, set_field("eth_src", _NO_MAC), set_field("eth_dst", _NO_MAC)
        yield _flow(Table.VPN_HOST, self._toward(metadata=_NO_VPN), *rewrite, self._output)
        yield _flow(Table.VPN_HOST, self._in_vpn(in_port=self._output.value), _TURN)

    def vlans(self) -> Iterator[Rule]:
        tagged = self._arriving(ETH_IP, vlan_vid=VLAN_PRESENT | 1)
        yield _flow(Table.PORT, tagged, Action("pop_vlan"), goto=Table.VPN_ROUTE)
        tag = Action("push_vlan"), set_field("vlan_vid", VLAN_PRESENT | 1)
        yield _flow(Table.VPN_HOST, self._in_vpn(), *tag, self._output)

    def queues(self) -> Iterator[Rule]:
        """Where they are used, each push among the other samples sets a queue too."""
        if not (queue := enqueue(self._switch, RESERVED)):
            raise NoSample("none of its own is in use; `mplste links` tells of its links' queues")
        reserved = self._arriving(ETH_MPLS, mpls_tc=RESERVED)
        yield _flow(Table.PORT, reserved, *queue, goto=Table.BYPASS)

    def failover(self) -> Iterator[Rule]:
        port = self._output.value
        for way_out in (self._output, _TURN):
            backup = Bucket((*self._push(), way_out), watch_port=port)
            yield from self._group("failover", Bucket((self._output,), watch_port=port), backup)

    def select(self) -> Iterator[Rule]:
        ways = Bucket((self._output,), 1), Bucket((_TURN,), 1)
        yield from self._group("select", *ways * (SLOTS // 2))

    def liveness(self) -> Iterator[Rule]:
        yield from self._group("select", Bucket((self._output,), 1, self._output.value))

    def weights(self) -> Iterator[Rule]:
        yield from self._group("select", *(Bucket((self._output,), n) for n in (1000, 1, 0)))

    def select_labels(self) -> Iterator[Rule]:
        group = Group(self._number("group"), "select", (Bucket((*self._push(), self._output), 1),))
        yield group
        yield _flow(Table.CLASSIFY, self._entering(), DECREMENT_IP_TTL, Action("group", group.id))

    def chaining(self) -> Iterator[Rule]:
        plain = Bucket((self._output,), watch_port=self._output.value)
        yield (inner := Group(self._number("group"), "failover", (plain,)))
        yield from self._group("select", Bucket((Action("group", inner.id),), 1))

    def rate_meters(self) -> Iterator[Rule]:
        yield (meter := Meter(self._number("meter"), PUNT_KBPS, 0))
        yield _flow(Table.CLASSIFY, self._entering(), goto=Table.ROUTE, meter=meter.id)
        yield _flow(Table.VPN_ROUTE, self._in_vpn(), goto=Table.VPN_HOST, meter=meter.id)
        if self._switch.features.spares_meters and not self._switch.features.meter_pktps:
            yield from self._punts(meter)

    def packet_meters(self) -> Iterator[Rule]:
        yield (meter := Meter(self._number("meter"), PUNTS_PER_SECOND, 0, "pktps"))
        yield from self._punts(meter)

    def bursts(self) -> Iterator[Rule]:
        meter = Meter(self._number("meter"), PUNT_KBPS, PUNT_KBPS)
        yield meter if self._switch.features.meter_kbps else replace(meter, unit="pktps")

    def arp_replies(self) -> Iterator[Rule]:
        asking = match(**dict(CONFIRM_ENTRY.match), metadata=_NO_SWITCH)
        yield replace(CONFIRM_ENTRY, match=asking)

    @property
    def _output(self) -> Action:
        if not self._ports:
            raise NoSample("it has no port")
        return Action("output", min(self._ports))

    def _number(self, kind: Kind) -> int:
        if (number := next(self._free[kind], None)) is None:
            raise NoSample(f"it has no free {kind}")
        return number

    def _arriving(self, eth_type: int, **more: int) -> Match:
        return match(in_port=next(self._absent_ports), eth_type=eth_type, **more)

    def _labelled(self, **more: int | Masked) -> Match:
        return match(eth_type=ETH_MPLS, mpls_label=self._number("label"), **more)

    def _toward(self, **more: int | Masked) -> Match:
        return match(eth_type=ETH_IP, ipv4_dst=next(self._addresses), **more)

    def _prefix(self) -> Masked:
        return next(self._addresses), _PREFIX_MASK

    def _entering(self) -> Match:
        return self._toward(metadata=both(FROM_EDGE, _NO_SWITCH))

    def _in_vpn(self, **more: int) -> Match:
        return match(eth_type=ETH_IP, metadata=_NO_VPN, ipv4_dst=self._prefix(), **more)

    def _next_hop(self) -> Masked:
        return self._number("group") & NEXT_HOP_MASK, NEXT_HOP_MASK

    def _push(self) -> tuple[Action, ...]:
        return *push(LABELS[-1]), *mark(self._switch, RESERVED)

    def _leaving(self, table: int, matched: Match, *actions: Action) -> Flow:
        return _flow(table, matched, *actions, goto=Table.NEXT_HOP, metadata=self._next_hop())

    def _punts(self, meter: Meter) -> Iterator[Rule]:
        for table, punted in (
            (Table.PORT, self._arriving(ETH_ARP)),
            (Table.VPN_HOST, self._in_vpn()),
            (Table.DESTINATION, self._toward()),
        ):
            yield _flow(table, punted, *TO_CONTROLLER, meter=meter.id)

    def _group(self, kind: Literal["select", "failover"], *buckets: Bucket) -> Iterator[Rule]:
        yield (group := Group(self._number("group"), kind, buckets))
        yield _flow(Table.NEXT_HOP, match(metadata=self._next_hop()), Action("group", group.id))


def _flow(
    table: int,
    matched: Match,
    *actions: Action,
    goto: int | None = None,
    metadata: Masked | None = None,
    meter: int | None = None,
) -> Flow:
    return Flow(table, 1, matched, actions, goto, metadata, meter)


class RuleKind(NamedTuple):
    """`lost` is what fails if a switch refuses it. None is sent to one that lacks what it needs."""

    name: str
    sample: Callable[[SampleRules], Iterator[Rule]]
    lost: str
    needs: tuple[Capability, ...] = ()


def _optional(
    sample: Callable[[SampleRules], Iterator[Rule]], lost: str, *needs: Capability
) -> RuleKind:
    return RuleKind(needs[-1].value, sample, lost, needs)


_SELECT, _METERS = Capability.SELECT, Capability.METERS
_NO_ECMP = "IP traffic with several equal paths is lost"
_NO_SHARING = "LSPs that start there cannot share a match"

RULE_KINDS = (
    RuleKind("LLDP and ARP", SampleRules.discovery, "its links and hosts are not found"),
    RuleKind("IP forwarding", SampleRules.forwarding, "no traffic passes it"),
    RuleKind("IP prefixes", SampleRules.prefixes, "gateways and routes do not work"),
    RuleKind("output to IN_PORT", SampleRules.turning, "packets that must turn round are lost"),
    RuleKind("label push", SampleRules.pushing, "no LSP can start there"),
    RuleKind("label swap", SampleRules.swapping, "no LSP can cross it"),
    RuleKind("label pop", SampleRules.popping, "no LSP can end there"),
    RuleKind("bypass labels", SampleRules.bypasses, "no bypass can cross it or end there"),
    RuleKind("LSP matches", SampleRules.matches, "LSPs that start there cannot have a match"),
    RuleKind("VPNs", SampleRules.vpns, "no VPN can have a site there"),
    RuleKind("VLANs", SampleRules.vlans, "no VPN's site there can be a VLAN"),
    _optional(SampleRules.queues, "reservations are not served first", Capability.GROUP_QUEUES),
    _optional(SampleRules.failover, "no traffic leaves by a protected link", Capability.FAILOVER),
    _optional(SampleRules.select, f"{_NO_ECMP}, and {_NO_SHARING}", _SELECT),
    _optional(
        SampleRules.liveness, f"{_NO_ECMP} if one has no bypass", _SELECT, Capability.LIVENESS
    ),
    _optional(SampleRules.weights, f"{_NO_SHARING} very unevenly", _SELECT, Capability.WEIGHTS),
    _optional(SampleRules.select_labels, _NO_SHARING, _SELECT, Capability.SELECT_LABELS),
    _optional(
        SampleRules.chaining,
        f"{_NO_ECMP}, and {_NO_SHARING}",
        _SELECT,
        Capability.FAILOVER,
        Capability.CHAINING,
    ),
    _optional(
        SampleRules.rate_meters, "no policed LSP can start there", _METERS, Capability.RATE_METERS
    ),
    _optional(
        SampleRules.packet_meters,
        "its links and hosts are not found",
        _METERS,
        Capability.PACKET_METERS,
    ),
    _optional(SampleRules.bursts, "every flow with a meter is refused", _METERS, Capability.BURSTS),
    _optional(
        SampleRules.arp_replies,
        "its hosts lose their ARP entries while the controller is away",
        Capability.COPY_FIELD,
    ),
)
