"""The ways out of a switch, shared by all the traffic that takes them."""

from dataclasses import dataclass
from typing import NamedTuple

from controller.dataplane.pipeline import NEXT_HOP_MASK, End, Stage, Table, swap, switch_bits
from controller.dataplane.program import Output
from controller.dataplane.rules import (
    ETH_IP,
    ETH_MPLS,
    IN_PORT,
    Action,
    Bucket,
    Flow,
    Group,
    Masked,
    match,
    set_field,
)
from controller.dataplane.spread import spread


class Exit(NamedTuple):
    """How to leave: write `metadata` and go to NEXT_HOP, or end a bucket with `action`."""

    metadata: Masked
    action: Action


@dataclass(frozen=True, slots=True)
class Detour:
    """A bypass tunnel over `hops` to the switch `merge`. Compiles to its first label.

    Where it skips the next hop, the label underneath is still that switch's. `merge` then looks it
    up in the `context` of that switch, so one fast-failover group serves all the LSPs.
    """

    hops: tuple[End, ...]
    merge: int
    context: int | None = None

    @property
    def name(self) -> str:
        hops = " ".join(f"{dpid}:{port}" for dpid, port in self.hops)
        return f"bypass {hops} to {self.merge} for {self.context}"

    def compile(self, out: Output) -> int:
        label = out.label(self.merge)
        context = 0 if self.context is None else out.switch(self.context).number
        for bottom, inside, table in ((0, ETH_MPLS, Table.LABEL), (1, ETH_IP, Table.DESTINATION)):
            arriving = match(eth_type=ETH_MPLS, mpls_label=label, mpls_bos=bottom)
            pop = (Action("pop_mpls", inside),)
            flow = Flow(Table.BYPASS, 1, arriving, pop, table, switch_bits(context))
            out.add(self.merge, Stage.FACILITIES, flow)
        for dpid, port in reversed(self.hops[1:]):
            onward = (*swap(label), Action("output", port))
            label = out.label(dpid, str(port))
            arriving = match(eth_type=ETH_MPLS, mpls_label=label)
            out.add(dpid, Stage.FACILITIES, Flow(Table.BYPASS, 1, arriving, onward))
        return label


@dataclass(frozen=True, slots=True)
class NextHop:
    """Out of one port, or into its detour while the port is down."""

    dpid: int
    port: int
    detour: Detour | None = None

    @property
    def name(self) -> str:
        return f"next hop {self.dpid}:{self.port} {self.detour.name if self.detour else 'alone'}"

    def compile(self, out: Output) -> Exit:
        group_id = out.group_id(self.dpid)
        if self.detour is None or not out.switch(self.dpid).features.failover:
            return _exit(out, self.dpid, group_id, Action("output", self.port), (self.port,))
        spare = self.detour.hops[0][1]
        enter = (Action("push_mpls"), set_field("mpls_label", out.use(self.detour)))
        primary = Bucket((Action("output", self.port),), watch_port=self.port)
        turning_id = out.group_id(self.dpid, "turning")
        for number, port in ((group_id, spare), (turning_id, IN_PORT)):
            backup = Bucket((*enter, Action("output", port)), watch_port=spare)
            out.add(self.dpid, Stage.FACILITIES, Group(number, "failover", (primary, backup)))
        way = _exit(out, self.dpid, group_id, Action("group", group_id), (self.port,))
        from_spare = match(metadata=way.metadata, in_port=spare)
        turning = Flow(Table.NEXT_HOP, 2, from_spare, (Action("group", turning_id),))
        out.add(self.dpid, Stage.FACILITIES, turning)
        return way


@dataclass(frozen=True, slots=True)
class EqualSplit:
    """ECMP over several ports. The flows of a dead port move to the others."""

    dpid: int
    ports: tuple[int, ...]

    @property
    def name(self) -> str:
        return f"ecmp {self.dpid}:{','.join(map(str, self.ports))}"

    def compile(self, out: Output) -> Exit:
        group_id = out.group_id(self.dpid)
        choices = [Bucket((Action("output", port),), watch_port=port) for port in self.ports]
        buckets = spread(choices, [1] * len(choices), out.switch(self.dpid).number)
        out.add(self.dpid, Stage.FACILITIES, Group(group_id, "select", buckets))
        return _exit(out, self.dpid, group_id, Action("group", group_id), self.ports)


def _exit(out: Output, dpid: int, number: int, action: Action, ports: tuple[int, ...]) -> Exit:
    metadata = (number & NEXT_HOP_MASK, NEXT_HOP_MASK)
    out.add(dpid, Stage.FACILITIES, Flow(Table.NEXT_HOP, 1, match(metadata=metadata), (action,)))
    for port in ports:
        # A packet off a bypass may have to go back the way it came, which only IN_PORT allows.
        arrived = match(metadata=metadata, in_port=port)
        back = Flow(Table.NEXT_HOP, 2, arrived, (Action("output", IN_PORT),))
        out.add(dpid, Stage.FACILITIES, back)
    return Exit(metadata, action)
