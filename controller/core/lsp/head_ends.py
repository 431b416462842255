"""The rules of the LSPs: each one's labels, and at its head end the steering of its FEC."""

from collections.abc import Set
from itertools import repeat

from controller.core.base.clock import Clock
from controller.core.base.settings import Settings
from controller.core.lsp.record import Lsp, Owner
from controller.core.service import Service
from controller.core.ted.igp import Igp
from controller.core.ted.topology import Topology
from controller.dataplane.program import Exhausted, Program
from controller.dataplane.queues import BURST_S
from controller.dataplane.rules import Key
from controller.dataplane.shortcuts import Shortcut
from controller.dataplane.steering import (
    MAX_SHARES,
    Fec,
    Handover,
    Rate,
    Share,
    Steering,
    as_prefix,
)
from controller.dataplane.sync import Sync
from controller.dataplane.tunnels import Entry, Tunnel

_NEGLIGIBLE_SHARE = 1e-6


class HeadEnds(Service):
    """Compiles the LSPs that are up. Those with one FEC share its flow and its meter."""

    def __init__(
        self,
        topology: Topology,
        igp: Igp,
        program: Program,
        sync: Sync,
        settings: Settings,
        clock: Clock,
    ) -> None:
        self.entries: dict[str, Entry] = {}
        self.fec_of: dict[str, Fec] = {}
        """A VPN's LSP has none: the VPN's own routes lead into it."""
        self.members: dict[Fec, dict[str, Lsp]] = {}
        self.flow_keys: dict[Fec, Key] = {}
        self._topology, self._igp, self._program, self._sync = topology, igp, program, sync
        self._settings, self._clock = settings, clock
        self._stale: dict[Fec, Fec | None] = {}
        """Each with the FEC that its last LSP has left it for."""
        self._handovers: set[str] = set()
        self._timed: set[Fec] = set()
        self._minute = clock.minute

    def piece_of(self, name: str) -> str:
        """Once this piece is confirmed, the LSP carries packets."""
        fec = self.fec_of.get(name)
        return fec.name if fec else Tunnel.name_for(name)

    def with_profiles(self) -> set[int]:
        """The switches whose rules depend on the time of day."""
        return {fec.ingress for fec in self._timed}

    def put(self, name: str, lsp: Lsp | None) -> None:
        """Compile its labels, or raise `Exhausted` and change nothing. `steer` does the rest."""
        fec = None
        if lsp is None or lsp.placement is None:
            self.entries.pop(name, None)
            self._program.drop(Tunnel.name_for(name))
        else:
            reserved = repeat(lsp.spec.reserve_backup)
            hops = tuple(map(self._igp.next_hop, lsp.path, lsp.placement.bypasses, reserved))
            egress = self._topology.ends[lsp.path[-1]][1][0]
            if lsp.owner is not Owner.VPN:
                fec = _fec(lsp, hops[0].dpid, egress)
                if len(self.members.get(fec, ())) >= MAX_SHARES and self.fec_of.get(name) != fec:
                    raise Exhausted(f"at most {MAX_SHARES} LSPs can have the same ends and match")
            self.entries[name] = self._program.put(
                Tunnel(name, hops, egress, fec is None, not lsp.spec.show_hops)
            )
        if former := self.fec_of.pop(name, None):
            del self.members[former][name]
            self._stale[former] = fec
        if lsp and fec:
            self.members.setdefault(fec, {})[name], self.fec_of[name] = lsp, fec
            self._stale[fec] = None

    def steer(self) -> tuple[list[str], Exhausted] | None:
        """Compile the FECs that have changed. At one that fails, stop and return its LSPs."""
        while self._stale:
            fec, successor = self._stale.popitem()
            self._timed.discard(fec)
            self._handovers.discard(name := fec.name)
            if self.members.get(fec):
                try:
                    self.flow_keys[fec] = self._program.put(self._steering(fec))
                except Exhausted as error:
                    self._stale[fec] = None
                    return list(self.members[fec]), error
                continue
            self.members.pop(fec, None)
            self.flow_keys.pop(fec, None)
            if successor and self.members.get(successor):
                self._program.put(Handover(name, successor.name))
                self._handovers.add(name)
                self._sync.follow(name)
            else:
                self._program.drop(name)
        return None

    def topology_changed(self) -> None:
        for fec in self.members:
            if fec.optimized and (fec.ingress, fec.egress) in self._igp.changed:
                self._stale[fec] = None

    def tick(self) -> None:
        if (minute := self._clock.minute) != self._minute:
            self._minute = minute
            self._stale |= dict.fromkeys(self._timed)

    def confirmed(self, pieces: Set[str]) -> None:
        for name in self._handovers & pieces:
            self._handovers.remove(name)
            self._program.drop(name)

    def _steering(self, fec: Fec) -> Steering | Shortcut:
        lsps = [lsp for _, lsp in sorted(self.members[fec].items())]
        rates = [lsp.rate_bps(self._minute) for lsp in lsps]
        if any(lsp.spec.profile for lsp in lsps):
            self._timed.add(fec)
        if fec.optimized:
            weights = [lsp.share or 0.0 for lsp in lsps]
        else:
            weights = [float(rate) for rate in rates] if any(rates) else [1.0] * len(rates)
        entries = [self.entries[lsp.name] for lsp in lsps]
        shares = [Share(e, e.next_hop, weight) for e, weight in zip(entries, weights, strict=True)]
        if fec.optimized:
            route, rest = self._igp.routes.get((fec.ingress, fec.egress or 0)), 1 - sum(weights)
            if route and rest > _NEGLIGIBLE_SHARE:
                shares += [Share(None, h, rest / len(route.next_hops)) for h in route.next_hops]
            if fec.transit:
                return Shortcut(fec, tuple(shares), route.neighbors if route else ())
        policed = all(lsp.spec.police for lsp in lsps) and any(lsp.bandwidth_bps for lsp in lsps)
        burst_s = max(lsp.spec.burst or BURST_S for lsp in lsps)
        rate = Rate(round(sum(rates) * self._settings.rate_scale), burst_s)
        return Steering(fec, tuple(shares), rate if policed else None)


def _fec(lsp: Lsp, ingress: int, egress: int) -> Fec:
    match = lsp.spec.match
    return Fec(
        ingress,
        egress if match.dst is None else None,
        as_prefix(match.src) if match.src else None,
        as_prefix(match.dst) if match.dst else None,
        match.protocol,
        match.src_port,
        match.dst_port,
        match.dscp,
        optimized=lsp.share is not None,
        transit=lsp.shortcut,
    )
