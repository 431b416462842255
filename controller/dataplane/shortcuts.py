"""IGP shortcuts (RFC 3906): LSPs that take a share of all that a switch routes to their tail.

They sit in the IGP's own table, which no packet of a user's LSP or of a VPN reaches. A shortcut
ends at the packet's egress, and its label hides the packet from every other on the way.
"""

import zlib
from dataclasses import dataclass

from controller.dataplane.fabric import IgpRoute
from controller.dataplane.pipeline import DECREMENT_IP_TTL, NEXT_HOP_MASK, Table, switch_bits
from controller.dataplane.program import Output
from controller.dataplane.queues import mark
from controller.dataplane.rules import ETH_IP, Action, Bucket, Flow, Group, Key, Masked, match
from controller.dataplane.spread import spread
from controller.dataplane.steering import Fec, Share

_ABOVE_THE_IGP = 2


@dataclass(frozen=True, slots=True)
class Shortcut:
    """One switch's shortcuts to one egress. Compiles to the key of its flow.

    What they leave goes to the IGP's `neighbors`. So this is part of the switch's route: it waits
    for the routes downstream, and those upstream wait for it.
    """

    fec: Fec
    shares: tuple[Share, ...]
    neighbors: tuple[int, ...]

    @property
    def name(self) -> str:
        return self.fec.name

    def compile(self, out: Output) -> Key:
        dpid, egress = self.fec.ingress, self.fec.egress or 0
        out.join(IgpRoute.name_for(dpid, egress))
        for neighbor in self.neighbors:
            out.need(IgpRoute.name_for(neighbor, egress))
        for share in self.shares:
            if share.entry:
                out.need(share.entry.tunnel)
        if len(self.shares) > 1 and out.switch(dpid).features.splits:
            enter: tuple[Action, ...] = ()
            metadata = out.use(_Split(self.shares))
        else:
            largest = max(self.shares, key=lambda share: share.weight)
            enter = largest.enter(mark(out.switch(dpid), 0))
            metadata = out.use(largest.next_hop).metadata
        toward = match(eth_type=ETH_IP, metadata=switch_bits(out.switch(egress).number))
        actions = DECREMENT_IP_TTL, *enter
        flow = Flow(Table.ROUTE, _ABOVE_THE_IGP, toward, actions, Table.NEXT_HOP, metadata)
        out.add(dpid, flow)
        return flow.key


@dataclass(frozen=True, slots=True)
class _Split:
    """A next hop that deals the flows to the shares. Compiles to its metadata.

    Transit traffic may have to leave by the port that it came in on, which takes a group for each.
    """

    shares: tuple[Share, ...]

    @property
    def name(self) -> str:
        ways = (
            f"{s.entry and s.entry.labels[0]} {s.next_hop.name} {s.weight}" for s in self.shares
        )
        tunnels = ", ".join(share.entry.tunnel for share in self.shares if share.entry)
        return f"split to {tunnels} {zlib.crc32(' '.join(ways).encode()):x}"

    def compile(self, out: Output) -> Masked:
        dpid = self.shares[0].next_hop.dpid
        switch, weights = out.switch(dpid), [share.weight for share in self.shares]
        ways = [(share.enter(mark(switch, 0)), out.use(share.next_hop)) for share in self.shares]
        metadata = out.group_id(dpid, "0") & NEXT_HOP_MASK, NEXT_HOP_MASK
        for port in (0, *sorted({port for _, way in ways for port in way.turns})):
            choices = [Bucket((*enter, way.turns.get(port, way.action))) for enter, way in ways]
            group = Group(out.group_id(dpid, str(port)), "select", spread(choices, weights, switch))
            arrived = match(metadata=metadata, in_port=port or None)
            out.add(dpid, group)
            out.add(
                dpid, Flow(Table.NEXT_HOP, 2 if port else 1, arrived, (Action("group", group.id),))
            )
        return metadata
