"""An LSP's labels: swapped at each hop, and popped at the egress."""

import zlib
from dataclasses import dataclass
from typing import NamedTuple

from controller.dataplane.nexthops import NextHop
from controller.dataplane.pipeline import Table, label_match, swap
from controller.dataplane.program import Output
from controller.dataplane.queues import enqueue
from controller.dataplane.rules import ETH_IP, ETH_MPLS, Action, Flow, Masked


class Entry(NamedTuple):
    """The way into a tunnel: push `labels[0]`, and leave by `next_hop`. One label per link."""

    labels: tuple[int, ...]
    next_hop: NextHop
    tunnel: str
    """The name of its piece."""
    hidden: bool


class _Step(NamedTuple):
    actions: tuple[Action, ...]
    goto: int
    metadata: Masked | None


@dataclass(frozen=True, slots=True)
class Tunnel:
    """The label rules of one LSP. Compiles to its `Entry`."""

    lsp: str
    hops: tuple[NextHop, ...]
    egress: int
    carries_labels: bool = False
    hidden: bool = True
    """Otherwise its label takes over the packet's TTL, so that traceroute shows its hops."""

    @staticmethod
    def name_for(lsp: str) -> str:
        return f"lsp {lsp}"

    @property
    def name(self) -> str:
        return self.name_for(self.lsp)

    def compile(self, out: Output) -> Entry:
        # A new path gets new labels throughout, so that the old one works until it is left.
        path = " ".join(f"{hop.dpid}:{hop.port}" for hop in self.hops)
        tag = f"{zlib.crc32(path.encode()):x}"
        receivers = [*(hop.dpid for hop in self.hops[1:]), self.egress]
        labels = {dpid: out.label(dpid, tag) for dpid in receivers}
        steps = {
            hop.dpid: _Step(swap(labels[after]), Table.NEXT_HOP, out.use(hop).metadata)
            for hop, after in zip(self.hops[1:], receivers[1:], strict=True)
        }
        if self.carries_labels:
            steps[self.egress] = _Step((Action("pop_mpls", ETH_MPLS),), Table.VPN_LABEL, None)
        else:
            # No switch copies the TTL back, so only this lets it run out at the tail end.
            leave = (*(() if self.hidden else [Action("dec_mpls_ttl")]), Action("pop_mpls", ETH_IP))
            # The IGP may take it further, where nothing is reserved.
            leave += enqueue(out.switch(self.egress), 0)
            steps[self.egress] = _Step(leave, Table.DESTINATION, None)

        def receive(dpid: int, label: int, context: int) -> None:
            out.add(dpid, Flow(Table.LABEL, 1, label_match(label, context), *steps[dpid]))

        for dpid, label in labels.items():
            receive(dpid, label, 0)
        for hop in self.hops:
            if hop.detour and (skipped := hop.detour.context) is not None:
                receive(hop.detour.merge, labels[skipped], out.switch(skipped).number)
        out.use(self.hops[0])
        return Entry(tuple(labels.values()), self.hops[0], self.name, self.hidden)
