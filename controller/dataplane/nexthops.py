"""The ways out of a switch, shared by all the traffic that takes them."""

from dataclasses import dataclass
from typing import NamedTuple

from controller.dataplane.pipeline import NEXT_HOP_MASK, End, Table, push, swap, switch_bits
from controller.dataplane.program import Output
from controller.dataplane.queues import mark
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
)
from controller.dataplane.spread import spread


class Exit(NamedTuple):
    """How to leave: write `metadata` and go to NEXT_HOP, or end a bucket with `action`."""

    metadata: Masked
    action: Action
    turns: dict[int, Action]
    """What to do instead with a packet that came in by one of these ports."""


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
            out.add(self.merge, flow)
        for dpid, port in reversed(self.hops[1:]):
            onward = (*swap(label), Action("output", port))
            label = out.label(dpid, str(port))
            # Open vSwitch caches a swap with the first packet's bottom bit, unless it is matched.
            for bottom in (0, 1):
                arriving = match(eth_type=ETH_MPLS, mpls_label=label, mpls_bos=bottom)
                out.add(dpid, Flow(Table.BYPASS, 1, arriving, onward))
        return label


@dataclass(frozen=True, slots=True)
class NextHop:
    """Out of one port, or into its detour while the port is down.

    Packets keep their class on a `reserved` detour. On any other they are best effort.
    """

    dpid: int
    port: int
    detour: Detour | None = None
    reserved: bool = False

    def __hash__(self) -> int:
        # It is looked up for each hop of each LSP, and a port has few detours.
        return self.dpid << 16 ^ self.port

    @property
    def name(self) -> str:
        detour = self.detour.name if self.detour else "alone"
        return f"next hop {self.dpid}:{self.port} {detour}{' reserved' * self.reserved}"

    def compile(self, out: Output) -> Exit:
        group_id = out.group_id(self.dpid)
        # A packet off a bypass may have to go back the way it came, which only IN_PORT allows.
        turns = {self.port: Action("output", IN_PORT)}
        if self.detour is None or not out.switch(self.dpid).features.failover:
            return _exit(out, self.dpid, group_id, Action("output", self.port), turns)
        spare = self.detour.hops[0][1]
        enter = push(out.use(self.detour))
        if not self.reserved:
            enter += mark(out.switch(self.dpid), 0)
        primary = Bucket((Action("output", self.port),), watch_port=self.port)
        turning_id = out.group_id(self.dpid, "turning")
        for number, port in ((group_id, spare), (turning_id, IN_PORT)):
            backup = Bucket((*enter, Action("output", port)), watch_port=spare)
            out.add(self.dpid, Group(number, "failover", (primary, backup)))
        turns[spare] = Action("group", turning_id)
        return _exit(out, self.dpid, group_id, Action("group", group_id), turns)


@dataclass(frozen=True, slots=True)
class EqualSplit:
    """ECMP. The flows of a dead port take its bypass, as a plan expects, or else the others."""

    hops: tuple[NextHop, ...]

    @property
    def name(self) -> str:
        return "ecmp " + ", ".join(hop.name for hop in self.hops)

    def compile(self, out: Output) -> Exit:
        dpid = self.hops[0].dpid
        switch = out.switch(dpid)
        ways = [
            out.use(hop if switch.features.chaining else NextHop(dpid, hop.port))
            for hop in self.hops
        ]

        def split(in_port: int) -> Action:
            choices = []
            for hop, way in zip(self.hops, ways, strict=True):
                action = way.turns.get(in_port, way.action)
                watched = action.verb != "group" and switch.features.select_liveness
                choices.append(Bucket((action,), 0, hop.port if watched else None))
            buckets = spread(choices, [1] * len(choices), switch)
            group = Group(out.group_id(dpid, str(in_port)), "select", buckets)
            out.add(dpid, group)
            return Action("group", group.id)

        usual = split(0)
        turning_ports = sorted({port for way in ways for port in way.turns})
        return _exit(out, dpid, usual.value, usual, {port: split(port) for port in turning_ports})


def _exit(out: Output, dpid: int, number: int, action: Action, turns: dict[int, Action]) -> Exit:
    metadata = (number & NEXT_HOP_MASK, NEXT_HOP_MASK)
    out.add(dpid, Flow(Table.NEXT_HOP, 1, match(metadata=metadata), (action,)))
    for port, turn in turns.items():
        arrived = match(metadata=metadata, in_port=port)
        out.add(dpid, Flow(Table.NEXT_HOP, 2, arrived, (turn,)))
    return Exit(metadata, action, turns)
