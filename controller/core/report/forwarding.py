"""Which way the controller's rules send the flows between two hosts."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from ipaddress import IPv4Address
from typing import Annotated, NamedTuple

from pydantic import Field
from typing_extensions import TypedDict

from controller.core.base.spec import Many, Spec
from controller.core.l3.neighbors import GLOBAL, Neighbor, Neighbors
from controller.core.ted.topology import Topology
from controller.dataplane.pipeline import End
from controller.dataplane.program import Program, Wanted
from controller.dataplane.rules import Key, Meter
from controller.dataplane.switch_model import SwitchModel
from controller.dataplane.tracer import Packet, Walk, trace
from te_apps.request import Refused

MAX_HOPS = 200_000
"""Of one request. Equal-cost paths multiply: a grid of 10 by 10 has 48,620 between two corners."""


class FlowsSpec(Spec):
    """TCP flows between hosts."""

    pairs: Annotated[Many[tuple[IPv4Address, IPv4Address]], Field(max_length=MAX_HOPS)]
    dst_port: Annotated[int, Field(ge=0, le=65535)] = 0


class MeterView(TypedDict):
    """A meter, which all the paths that name it share."""

    name: str
    rate_bps: int


class PathView(TypedDict):
    """The way of a share of one pair's flows."""

    share: float
    links: list[int]
    delivered: Annotated[bool, Field(description="If not, it ends after its `links`.")]
    reserved: Annotated[bool, Field(description="It is served before best effort.")]
    meter: MeterView | None


class _Snapshot(NamedTuple):
    wanted: Mapping[int, Mapping[Key, Wanted]]
    cables: Mapping[End, End]
    down: frozenset[End]
    link_from: Mapping[End, int]
    hosts: Mapping[int, Neighbor]
    rate_scale: float


class _Switches(dict[int, SwitchModel]):
    """Bounds the tracer's work, as it looks up a switch for each hop."""

    hops = 0

    def __getitem__(self, dpid: int) -> SwitchModel:
        self.hops += 1
        if self.hops > MAX_HOPS:
            raise Refused(f"the paths of these pairs have over {MAX_HOPS:,} hops in all")
        return super().__getitem__(dpid)


def of_flows(
    topology: Topology, neighbors: Neighbors, program: Program, rate_scale: float, spec: FlowsSpec
) -> Callable[[], list[list[PathView]]]:
    """Take a snapshot. The function returned works on that alone, so any thread may call it."""
    cables = topology.cables
    snapshot = _Snapshot(
        {dpid: program.wanted[dpid].copy() for dpid in topology.switches},
        {a: b for cable in cables for a, b in (cable.ends, cable.ends[::-1])},
        frozenset(end for cable in cables if not cable.up for end in cable.ends),
        {ends[0]: link for link, ends in topology.ends.items()},
        {address.ip: host for address, host in neighbors.known.items() if address.vrf == GLOBAL},
        rate_scale,
    )
    return partial(_trace_all, snapshot, spec.pairs, spec.dst_port)


def _trace_all(
    snapshot: _Snapshot, pairs: Sequence[tuple[IPv4Address, IPv4Address]], dst_port: int
) -> list[list[PathView]]:
    switches = _Switches(
        (dpid, SwitchModel(each.rule for each in rules.values()))
        for dpid, rules in snapshot.wanted.items()
    )

    def paths(src: int, dst: int) -> list[PathView]:
        if not (sender := snapshot.hosts.get(src)) or not (receiver := snapshot.hosts.get(dst)):
            return []
        packet = Packet(src, dst, dst_port=dst_port, eth_src=sender.mac, eth_dst=receiver.mac)
        walks = trace(switches, snapshot.cables, snapshot.down, *sender.circuit.end, packet)
        return [_path(snapshot, walk, receiver.circuit.end) for walk in walks]

    return [paths(int(src), int(dst)) for src, dst in pairs]


def _path(snapshot: _Snapshot, walk: Walk, goal: End) -> PathView:
    exits = ((hop.dpid, hop.out_port or 0) for hop in walk.hops)
    meters = (
        MeterView(name=f"{hop.dpid}/{number}", rate_bps=round(1e3 * m.rate / snapshot.rate_scale))
        for hop in walk.hops
        for number in hop.meters
        if isinstance(m := snapshot.wanted[hop.dpid][Key("meter", number)].rule, Meter)
        and m.unit == "kbps"
    )
    return {
        "share": walk.share,
        "links": [
            snapshot.link_from[end]
            for end in exits
            if end in snapshot.link_from and end not in snapshot.down
        ],
        "delivered": walk.end == goal,
        "reserved": any(hop.labels[0].tc for hop in walk.hops if hop.labels),
        "meter": next(meters, None),
    }
