"""An LSP's labels: swapped at each hop, and popped at the egress."""

import zlib
from dataclasses import dataclass
from typing import NamedTuple

from controller.dataplane.nexthops import NextHop
from controller.dataplane.pipeline import Stage, Table, swap, switch_bits
from controller.dataplane.program import Output
from controller.dataplane.rules import ETH_IP, ETH_MPLS, Action, Flow, Masked, match


class Entry(NamedTuple):
    """The way into a tunnel: push `labels[0]`, and leave by `next_hop`. One label per link."""

    labels: tuple[int, ...]
    next_hop: NextHop


class _Step(NamedTuple):
    actions: tuple[Action, ...]
    goto: int
    metadata: Masked | None


@dataclass(frozen=True, slots=True)
class Tunnel:
    lsp: str
    hops: tuple[NextHop, ...]
    egress: int
    carries_labels: bool = False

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
            steps[self.egress] = _Step((Action("pop_mpls", ETH_IP),), Table.DESTINATION, None)

        def receive(dpid: int, label: int, context: int) -> None:
            arriving = match(eth_type=ETH_MPLS, mpls_label=label, metadata=switch_bits(context))
            out.add(dpid, Stage.LABELS, Flow(Table.LABEL, 1, arriving, *steps[dpid]))

        for dpid, label in labels.items():
            receive(dpid, label, 0)
        for hop in self.hops:
            if hop.detour and (skipped := hop.detour.context) is not None:
                receive(hop.detour.merge, labels[skipped], out.switch(skipped).number)
        out.use(self.hops[0])
        return Entry(tuple(labels.values()), self.hops[0])
