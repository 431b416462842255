"""Decides when an LSP should be resized to the traffic that it is offered."""

from collections.abc import Iterator

from controller.core.forwarding import Forwarding
from controller.core.lsp import Lsp
from controller.core.lsps import Lsps
from controller.core.traffic import Sample, Traffic


class AutoBandwidth:
    def __init__(self, lsps: Lsps, forwarding: Forwarding, traffic: Traffic) -> None:
        self._lsps, self._forwarding, self._traffic = lsps, forwarding, traffic
        self._interval_starts: dict[str, Sample] = {}

    def due(self) -> Iterator[tuple[Lsp, int, int]]:
        """Each LSP whose interval has ended far from its size, with its rate and new size."""
        starts, self._interval_starts = self._interval_starts, {}
        for name in sorted(self._lsps.auto_sized):
            lsp, traffic = self._lsps.by_name[name], self._forwarding.class_of[name]
            auto, last = lsp.spec.auto_bandwidth, self._traffic.latest(traffic.ingress)
            if auto is None or last is None:
                continue
            first = self._interval_starts[name] = starts.get(name, last)
            if last.time - first.time < auto.interval:
                continue
            self._interval_starts[name] = last
            rate = self._rate_bps(lsp, first, last)
            size = min(max(round(rate * (1 + auto.headroom)), auto.min), auto.max)
            at_bound = size in (auto.min, auto.max)
            change = abs(size - lsp.bandwidth_bps)
            if change > auto.threshold * lsp.bandwidth_bps or (change and at_bound):
                yield lsp, rate, size

    def _rate_bps(self, lsp: Lsp, first: Sample, last: Sample) -> int:
        """LSPs with one match have one counter, and share it as they share the flows."""
        traffic = self._forwarding.class_of[lsp.name]
        key = self._forwarding.steering_keys[traffic]
        offered = self._traffic.between(first, last, lambda read: read.flow_bytes.get(key, 0))
        total = sum(other.bandwidth_bps for other in self._forwarding.members[traffic].values())
        return offered * lsp.bandwidth_bps // total if total else offered
