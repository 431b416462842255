"""Seeded traces. Every policy meets the same events."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from te_apps.request import Request
from te_apps.simulation.failures import parts
from te_apps.simulation.traffic import TrafficModel
from te_apps.simulation.workload import Workload
from topologies.builder import counted
from topologies.errors import InputError, unknown
from topologies.model import Demand, Network

_STEADY_COUNT = 5000
_MAX_DEFAULT_COUNT = 20_000
_MAX_DEFAULT_WARMUP = 100_000


class Times(NamedTuple):
    """When each request arrives and ends. Request i has left when request `leaves[i]` arrives."""

    arrivals: list[float]
    ends: list[float]
    leaves: list[int]


@dataclass(frozen=True)
class Trace:
    """The requests of one trial, and what else happens.

    `links[i]` lists the cables that go down (False) or come back (True) before request i.
    `removal_seed` chooses which LSPs leave a held trace.
    """

    requests: Sequence[Request]
    times: Times | None
    links: dict[int, list[tuple[int, bool]]]
    removal_seed: int


class TraceSource:
    """A workload on a network, with its defaults worked out."""

    def __init__(self, network: Network, workload: Workload, seed: int) -> None:
        self.network, self.workload, self.seed = network, workload, seed
        self.model = TrafficModel(network, workload) if workload.requests is None else None
        self.expected: Sequence[Demand] = network.demands
        if self.model:
            self._size(self.model)
        else:
            self.warmup = workload.warmup or 0
            self.length = len(workload.requests or ())
        _check_names(network, workload)
        self._parts = list(parts(network, workload.failing).values())
        if workload.failures > len(self._parts):
            has = counted(len(self._parts), workload.failing)
            raise InputError(f"--failures {workload.failures}: the network has {has}")
        for link, after in workload.cuts:
            if not 0 <= link < len(network.links):
                raise InputError(f"the network has no link {link}")
            if not 0 <= after <= self.length - self.warmup:
                raise InputError(
                    f"cannot fail {network.links[link]} after {after:,} requests: "
                    f"the trace has {self.length - self.warmup:,}"
                )

    def _size(self, model: TrafficModel) -> None:
        workload, full = self.workload, model.requests_to_fill()
        if workload.steady:
            offered = (workload.rate or 0) * (workload.holding or 0)
            present = offered or workload.hold_lsps or full * (workload.hold_load or 0)
            # Five mean holding times leave under 1% of the empty start.
            count, warmup = _STEADY_COUNT, min(round(5 * present), _MAX_DEFAULT_WARMUP)
        else:
            count, warmup = min(max(round(1.25 * full), 100), _MAX_DEFAULT_COUNT), 0
            present = workload.count or count
        self.warmup = warmup if workload.warmup is None else workload.warmup
        self.length = self.warmup + (workload.count or count)
        self.expected = model.expected(min(present, self.length))

    def trace(self, trial: int) -> Trace:
        # A stream for each purpose, so that adding failures leaves the requests as they were.
        drawing, timing, failing, removing = np.random.default_rng([self.seed, trial]).spawn(4)
        requests = self.model.draw(drawing, self.length) if self.model else self.workload.requests
        assert requests is not None
        if self.workload.peaks_only and not self.model:
            requests = [replace(request, profile=None) for request in requests]
        links = self._link_events(failing)
        return Trace(requests, self._times(timing), links, int(removing.integers(2**63)))

    def _times(self, rng: np.random.Generator) -> Times | None:
        workload = self.workload
        if workload.rate and workload.holding:
            arrivals = np.cumsum(rng.exponential(1 / workload.rate, self.length))
            holdings = rng.exponential(workload.holding, self.length)
        elif workload.times is not None:
            arrivals, holdings = np.array(workload.times, dtype=float).T
        else:
            return None
        # An LSP that ends at 0.1 + 0.2 must make way for one that arrives at 0.3.
        ends = (arrivals + holdings) * (1 - 1e-15 * np.sign(arrivals + holdings))
        following = np.arange(1, self.length + 1)
        leaves = np.maximum(np.searchsorted(arrivals, ends), following)
        return Times(arrivals.tolist(), ends.tolist(), leaves.tolist())

    def _link_events(self, rng: np.random.Generator) -> dict[int, list[tuple[int, bool]]]:
        workload, measured = self.workload, self.length - self.warmup
        cuts = list(workload.cuts)
        if workload.failures:
            chosen = rng.choice(len(self._parts), workload.failures, replace=False).tolist()
            moments = rng.integers(1, measured, len(chosen), endpoint=True).tolist()
            for part, moment in zip(chosen, moments, strict=True):
                cuts += [(link, moment) for link in self._parts[part]]
        events = defaultdict(list)
        for link, after in sorted(cuts, key=lambda cut: cut[1]):
            events[self.warmup + after].append((link, False))
            if workload.repair_after:
                events[self.warmup + after + workload.repair_after].append((link, True))
        return dict(events)


def _check_names(network: Network, workload: Workload) -> None:
    """A misspelt name is bad input, and must not pass for a request that was refused."""
    requests = workload.requests or ()
    colors = frozenset().union(*(link.colors for link in network.links))
    nodes = {node for r in requests for node in (r.src, r.dst, *r.egresses)}
    for limits in {workload.constraints, *(request.constraints for request in requests)}:
        nodes.update(limits.via, limits.exclude_nodes)
        if strays := (limits.include_colors | limits.exclude_colors) - colors:
            raise InputError(unknown("link color", min(strays), colors))
    for node in sorted(nodes):
        network.index_of(node)
