"""Resizes LSPs to the traffic that they are offered."""

from dataclasses import replace
from functools import partial

from controller.core.base.clock import Clock, Every
from controller.core.base.commands import Commands
from controller.core.base.transaction import Report
from controller.core.lsp.head_ends import HeadEnds
from controller.core.lsp.record import Lsp
from controller.core.lsp.table import Lsps
from controller.core.service import Service
from controller.core.ted.traffic import Sample, Traffic
from te_apps.request import Refused
from topologies.units import format_bandwidth


class AutoBandwidth(Service):
    """Measures each LSP that asks for it over its interval, and then resizes it if need be."""

    def __init__(
        self, lsps: Lsps, head_ends: HeadEnds, traffic: Traffic, commands: Commands, clock: Clock
    ) -> None:
        self._lsps, self._head_ends = lsps, head_ends
        self._traffic, self._commands = traffic, commands
        self._interval_starts: dict[str, Sample | None] = {}
        self._timer = Every(clock, 1.0)
        lsps.watchers.append(self._note)
        for name in lsps.by_name:
            self._note(name)

    def tick(self) -> None:
        for name, first in list(self._interval_starts.items()) if self._timer.due() else ():
            lsp = self._lsps.by_name.get(name)
            if not (lsp and lsp.placement and (auto := lsp.spec.auto_bandwidth)):
                del self._interval_starts[name]
                continue
            last = self._traffic.latest(self._head_ends.fec_of[name].ingress)
            if first is None or last is None:
                self._interval_starts[name] = last
            elif last.time - first.time >= auto.interval:
                self._interval_starts[name] = last
                if _new_size(lsp, rate := self._rate_bps(lsp, first, last)):
                    resize = partial(self.resize, name, rate)
                    self._commands.submit_own(f"auto-bandwidth of {name}", resize)

    def resize(self, name: str, rate_bps: int) -> Report:
        """A command. It goes by the LSP's bounds as they are when it runs."""
        lsp = self._lsps.by_name.get(name)
        why = f"auto-bandwidth measured {format_bandwidth(rate_bps)}"
        if lsp and lsp.placement and (size := _new_size(lsp, rate_bps)):
            try:
                self._lsps.put(replace(lsp, auto_bps=size), why, lsp.path)
            except Refused as refusal:
                if refusal.max_bps is None or not lsp.bandwidth_bps < refusal.max_bps < size:
                    raise
                why += ", and no more fits"
                self._lsps.put(replace(lsp, auto_bps=refusal.max_bps), why, lsp.path)
        return lambda: None

    def _note(self, name: str) -> None:
        if (lsp := self._lsps.by_name.get(name)) and lsp.spec.auto_bandwidth:
            self._interval_starts.setdefault(name)

    def _rate_bps(self, lsp: Lsp, first: Sample, last: Sample) -> int:
        """LSPs with one FEC have one counter, and share it as they share the flows."""
        fec = self._head_ends.fec_of[lsp.name]
        key = self._head_ends.flow_keys[fec]
        offered = self._traffic.between(first, last, lambda read: read.flow_bytes.get(key, 0))
        total = sum(other.bandwidth_bps for other in self._head_ends.members[fec].values())
        return offered * lsp.bandwidth_bps // total if total else offered


def _new_size(lsp: Lsp, rate_bps: int) -> int | None:
    """None if it is near enough."""
    if (auto := lsp.spec.auto_bandwidth) is None:
        return None
    size = min(max(round(rate_bps * (1 + auto.headroom)), auto.min), auto.max)
    change, at_bound = abs(size - lsp.bandwidth_bps), size in (auto.min, auto.max)
    return size if change > auto.threshold * lsp.bandwidth_bps or (change and at_bound) else None
