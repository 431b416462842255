"""The ingress: which packets enter which LSPs, in what shares, and at what rate at the most."""

from dataclasses import dataclass
from ipaddress import IPv4Network
from typing import NamedTuple

from controller.dataplane.nexthops import NextHop
from controller.dataplane.pipeline import (
    DECREMENT_IP_TTL,
    FROM_EDGE,
    Table,
    both,
    push,
    switch_bits,
)
from controller.dataplane.program import Output
from controller.dataplane.queues import RESERVED, mark
from controller.dataplane.rules import ETH_IP, Action, Bucket, Flow, Group, Key, Match, Meter, match
from controller.dataplane.spread import spread
from controller.dataplane.tunnels import Entry

TCP = 6
# One OpenFlow message holds a select group of about this many buckets.
MAX_SHARES = 1000

_OPTIMIZER_PRIORITY = 2
_USER_PRIORITY = 100
_MIN_BURST_KBIT = 128
_MAX_METER_KBPS = 2**32 - 1

Prefix = tuple[int, int]
"""A network address and a prefix length."""


def as_prefix(network: IPv4Network) -> Prefix:
    return int(network.network_address), network.prefixlen


def prefix_mask(prefix: Prefix) -> tuple[int, int]:
    return prefix[0], (0xFFFFFFFF << (32 - prefix[1])) & 0xFFFFFFFF


class Fec(NamedTuple):
    """A forwarding equivalence class: the packets that enter the same LSPs.

    They come from the hosts at `ingress`, and go to `dst` if given, or else to those at `egress`.
    """

    ingress: int
    egress: int | None
    src: Prefix | None = None
    dst: Prefix | None = None
    protocol: int | None = None
    src_port: int | None = None
    dst_port: int | None = None
    dscp: int | None = None
    optimized: bool = False
    transit: bool = False
    """It is all that the IGP routes from `ingress` to `egress`, wherever that comes from."""

    @property
    def name(self) -> str:
        if self.transit:
            return f"shortcut {self.ingress} to {self.egress}"
        return "steering " + " ".join(map(str, self[:-1]))

    @property
    def priority(self) -> int:
        """Narrower wins. Classes of one priority test the same bits, so they cannot overlap."""
        if self.optimized:
            return _OPTIMIZER_PRIORITY
        rank = 0
        for field in (self.dst_port, self.src_port, self.protocol, self.dscp):
            rank = 2 * rank + (field is not None)
        for prefix in (self.dst, self.src):
            rank = 34 * rank + (0 if prefix is None else 1 + prefix[1])
        return _USER_PRIORITY + rank


class Share(NamedTuple):
    """Part of the flows. Without an entry, it stays on the IGP."""

    entry: Entry | None
    next_hop: NextHop
    weight: float

    def enter(self, marks: tuple[Action, ...]) -> tuple[Action, ...]:
        return (*push(self.entry.labels[0], self.entry.hidden), *marks) if self.entry else ()


class Rate(NamedTuple):
    """What a meter passes: `bps` in the long run, and at once what that adds up to in `burst_s`."""

    bps: int
    burst_s: float


def policer(out: Output, dpid: int, rate: Rate | None, tag: str = "") -> int | None:
    """Only what has passed a meter may be marked as reserved, or it could crowd the others out."""
    if rate is None or not out.switch(dpid).features.polices:
        return None
    kbps = min(max(1, round(rate.bps / 1000)), _MAX_METER_KBPS)
    burst = min(max(_MIN_BURST_KBIT, round(kbps * rate.burst_s)), _MAX_METER_KBPS)
    meter = Meter(out.meter_id(dpid, tag), kbps, burst * out.switch(dpid).features.meter_bursts)
    out.add(dpid, meter)
    return meter.id


@dataclass(frozen=True, slots=True)
class Steering:
    """Sends a FEC into its LSPs. Compiles to the key of its flow, which counts the traffic."""

    fec: Fec
    shares: tuple[Share, ...]
    rate: Rate | None

    @property
    def name(self) -> str:
        return self.fec.name

    def compile(self, out: Output) -> Key:
        dpid = self.fec.ingress
        switch, rate = out.switch(dpid), self.rate
        largest = max(self.shares, key=lambda share: share.weight)
        splits = len(self.shares) > 1 and switch.features.splits
        if rate and not splits:
            part = largest.weight / sum(share.weight for share in self.shares)
            rate = rate._replace(bps=round(rate.bps * part))
        meter = policer(out, dpid, rate)
        marks = mark(switch, 0 if meter is None else RESERVED)
        for share in self.shares:
            if share.entry:
                out.need(share.entry.tunnel)
        if splits:
            # Labelled packets all hash alike, so the split comes before the push.
            choices = [Bucket((*s.enter(marks), out.use(s.next_hop).action)) for s in self.shares]
            buckets = spread(choices, [share.weight for share in self.shares], switch)
            group = Group(out.group_id(dpid), "select", buckets)
            out.add(dpid, group)
            actions: tuple[Action, ...] = (Action("group", group.id),)
            goto, metadata = None, None
        else:
            actions = largest.enter(marks)
            goto, metadata = Table.NEXT_HOP, out.use(largest.next_hop).metadata
        flow = Flow(
            Table.CLASSIFY,
            self.fec.priority,
            self._match(out),
            (DECREMENT_IP_TTL, *actions),
            goto,
            metadata,
            meter,
        )
        out.add(dpid, flow)
        return flow.key

    def _match(self, out: Output) -> Match:
        fec = self.fec
        origin = FROM_EDGE
        if fec.egress is not None:
            origin = both(origin, switch_bits(out.switch(fec.egress).number))
        transport = "tcp" if fec.protocol == TCP else "udp"
        return match(
            eth_type=ETH_IP,
            metadata=origin,
            ipv4_src=None if fec.src is None else prefix_mask(fec.src),
            ipv4_dst=None if fec.dst is None else prefix_mask(fec.dst),
            ip_proto=fec.protocol,
            ip_dscp=fec.dscp,
            **{f"{transport}_src": fec.src_port, f"{transport}_dst": fec.dst_port},
        )


@dataclass(frozen=True, slots=True)
class Handover:
    """Stands in for a FEC that has lost its last LSP to another: the old flow outlasts the wait."""

    name: str
    successor: str

    def compile(self, out: Output) -> None:
        out.need(self.successor)
