"""The distribution that random requests are drawn from."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from te_apps.offline.profile_classes import TrafficClass
from te_apps.request import Request
from te_apps.routing.graph import Bits, Floats, Graph
from te_apps.routing.shortest import distances_to
from te_apps.simulation.workload import Workload
from topologies.errors import InputError
from topologies.formats.text import at
from topologies.model import Demand, Network
from topologies.profiles import DAY_MINUTES, Profile
from topologies.units import parse_bandwidth

_MAX_PAIRS = 2_000_000


@dataclass(frozen=True)
class Sizes:
    """Equally likely bandwidths: those in `values` or, if `span`, all between its two."""

    values: tuple[int, ...]
    span: bool = False

    @property
    def mean(self) -> float:
        return sum(self.values) / len(self.values)

    def draw(self, rng: np.random.Generator, shape: tuple[int, int]) -> Bits:
        if self.span:
            return rng.integers(self.values[0], self.values[1], shape, endpoint=True)
        return rng.choice(np.array(self.values, dtype=np.int64), shape)

    def above(self, bps: Floats) -> Floats:
        """The chance that a size exceeds each of `bps`."""
        if self.span:
            low, high = self.values
            return np.clip((high - bps) / (high - low + 1), 0, 1)
        return 1 - np.searchsorted(sorted(self.values), bps, side="right") / len(self.values)


def parse_sizes(text: str) -> Sizes:
    """
    >>> parse_sizes("1M,5M").values, parse_sizes("1M-5M").span
    ((1000000, 5000000), True)
    """
    ends = re.split(r"(?<=[^eE,\s])\s*(?:-|–|\.\.)", text)
    with at("--sizes"):
        span = len(ends) == 2
        sizes = Sizes(tuple(map(parse_bandwidth, ends if span else text.split(","))), span)
        if span and sizes.values[0] > sizes.values[1]:
            raise InputError(f"the range {text!r} runs backwards")
        if not sizes.mean:
            raise InputError("at least one size must be above zero")
    return sizes


class TrafficModel:
    """Pairs of nodes with their shares of the requests, and the requests' sizes."""

    def __init__(self, network: Network, workload: Workload) -> None:
        self.network, self.workload = network, workload
        demands = [demand for demand in workload.demands if demand.bandwidth_bps]
        if workload.demands and not demands:
            raise InputError("no demand has any bandwidth")
        names = list(network.node_index)
        if not demands and not 0 < len(names) * (len(names) - 1) <= _MAX_PAIRS:
            raise InputError(f"cannot draw from all pairs of {len(names):,} nodes; give --demands")
        self.classes = [TrafficClass(d.src, d.dst, d.service_class) for d in demands] or [
            TrafficClass(src, dst) for src in names for dst in names if src != dst
        ]
        self.days = [demand.profile for demand in demands] or [None] * len(self.classes)
        weights = np.array([d.bandwidth_bps for d in demands] or [1] * len(self.classes), float)
        self.shares: Floats = weights / weights.sum()
        self.sources = np.array([network.index_of(key.src) for key in self.classes])
        self.targets = np.array([network.index_of(key.dst) for key in self.classes])
        # By default a typical link holds 50 requests, as in Blanchy, Mélon and Leduc.
        unit = max(round(float(np.median(network.capacities() or [0])) / 100), 1)
        default = Sizes((unit, 2 * unit, 3 * unit))
        self.sizes = default if workload.sizes is None else parse_sizes(workload.sizes)

    @property
    def flat(self) -> bool:
        """Whether every request has one bandwidth all day."""
        return self.workload.slots == 1 and not any(self.days)

    def requests_to_fill(self) -> float:
        """How many requests on their shortest paths add up to all the links' capacity."""
        graph = Graph(self.network)
        targets, rows = np.unique(self.targets, return_inverse=True)
        trees = [distances_to(graph, graph.hops, graph.hops > 0, [t]) for t in targets.tolist()]
        hops = np.array(trees)[rows, self.sources]
        mean_hops = max(float(self.shares @ np.where(np.isfinite(hops), hops, 0)), 1.0)
        return sum(self.network.capacities()) / (mean_hops * self.sizes.mean)

    def expected(self, count: float) -> list[Demand]:
        """The traffic of so many requests."""
        rates = np.rint(self.shares * count * self.sizes.mean).tolist()
        return [
            Demand(key.src, key.dst, int(bps), service_class=key.name)
            for key, bps in zip(self.classes, rates, strict=True)
        ]

    def draw(self, rng: np.random.Generator, count: int) -> list[Request]:
        workload = self.workload
        picks = rng.choice(len(self.classes), count, p=self.shares).tolist()
        sizes = self.sizes.draw(rng, (count, workload.slots)).tolist()
        priorities = rng.choice(list(workload.priorities), count).tolist()
        requests = []
        for number, (pick, rates, level) in enumerate(zip(picks, sizes, priorities, strict=True)):
            src, dst, service_class = self.classes[pick]
            day = None if workload.peaks_only else _day(tuple(rates), self.days[pick])
            demand = Demand(src, dst, max(rates), day, None, service_class)
            requests.append(workload.request(number, demand, level))
        return requests


@lru_cache(maxsize=4096)
def _day(rates: tuple[int, ...], shape: Profile | None) -> Profile | None:
    """A day of equal slots, or one with the demand's shape and the drawn size as its peak."""
    if len(rates) > 1:
        return Profile(tuple(slot * DAY_MINUTES // len(rates) for slot in range(len(rates))), rates)
    if shape is None:
        return None
    peak = shape.peak_bps
    return Profile(shape.starts, tuple(bps * rates[0] // peak for bps in shape.rates_bps))
