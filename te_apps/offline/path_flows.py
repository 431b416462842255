"""Splittable flows over time slots, as an LP whose columns are paths found on demand.

The traffic profile's pre-allocation, the time-slot relaxation and the simulator's bound differ only
in their objective. Each adds its own columns to the rows made here.
"""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from te_apps.offline.solver import DEFAULT_SOLVER, Floats, Model, SolverError
from te_apps.request import Path, Request
from te_apps.routing.graph import Graph
from te_apps.routing.shortest import distances_to, shortest_path
from topologies.model import Demand, Network

_TOLERANCE = 1e-7
# Added to every link's price, so that of equally cheap paths the shortest is taken.
_TIE_BREAK = 1e-11


@dataclass(frozen=True, slots=True)
class Commodity:
    """Traffic from a node to any of `targets`, with one rate per time slot, not all zero."""

    source: int
    targets: tuple[int, ...]
    rates_bps: tuple[int, ...]

    def times(self, factor: int) -> "Commodity":
        return Commodity(self.source, self.targets, tuple(factor * bps for bps in self.rates_bps))


def slot_starts(traffic: Iterable[Demand | Request]) -> tuple[int, ...]:
    """The minutes of the day at which any profile starts a slot."""
    return tuple(sorted({0}.union(*{item.profile.starts for item in traffic if item.profile})))


def commodities_of(network: Network, traffic: Sequence[Demand | Request]) -> list[Commodity]:
    """Demands or requests, each with its rates in the slots that they all share."""
    starts = slot_starts(traffic)
    return [
        Commodity(
            network.index_of(item.src),
            tuple(map(network.index_of, (item.dst, *getattr(item, "egresses", ())))),
            tuple(item.profile.at(at) if item.profile else item.bandwidth_bps for at in starts),
        )
        for item in traffic
    ]


def shape_of(commodity: Commodity) -> tuple[Commodity, int]:
    """The commodity with its rates in lowest terms, and the factor that was taken out."""
    size = math.gcd(*commodity.rates_bps)
    shape = tuple(rate // (size or 1) for rate in commodity.rates_bps)
    return Commodity(commodity.source, commodity.targets, shape), size


def merge_alike(commodities: Iterable[Commodity]) -> list[Commodity]:
    """Join commodities that share their ends and the shape of their day; drop empty ones."""
    sizes: Counter[Commodity] = Counter()
    for kind, size in map(shape_of, commodities):
        sizes[kind] += size
    return [kind.times(size) for kind, size in sizes.items() if size]


@dataclass(frozen=True)
class Outcome:
    """The last solution, which is feasible, and a lower bound on the objective of any other."""

    values: Floats
    objective: float
    bound: float
    optimal: bool


class PathFlows:
    """Rows that carry each commodity in full, and keep each link in each slot under `room_bps`.

    A column's value is the flow at its commodity's peak, in `unit_bps`. It costs `hop_cost` for
    each link. Pricing takes one Dijkstra per destination and distinct shape of the day.
    """

    def __init__(
        self,
        network: Network,
        commodities: Sequence[Commodity],
        usable: Sequence[bool],
        room_bps: Sequence[int],
        *,
        hop_cost: float = 0.0,
        solver: str = DEFAULT_SOLVER,
    ) -> None:
        self.model = Model(solver)
        self.commodities = commodities
        self._hop_cost = hop_cost
        self._graph, self._usable = Graph(network), np.array(usable, dtype=np.bool_)
        rates = np.array([commodity.rates_bps for commodity in commodities], dtype=float)
        peaks = rates.max(axis=1)
        # Keeps the smallest and the largest demand equally far from the solver's tolerances.
        self.unit_bps = float(np.sqrt(peaks.min() * peaks.max()))
        self.peaks, self._shapes = peaks / self.unit_bps, rates / peaks[:, None]
        self.demand_rows = self._empty_rows(self.peaks, self.peaks)
        room = np.tile(np.asarray(room_bps, dtype=float) / self.unit_bps, rates.shape[1])
        self.load_rows = self._empty_rows(np.full(len(room), -np.inf), room).reshape(
            rates.shape[1], -1
        )
        self._columns: dict[tuple[int, Path], int] = {}
        self._groups: dict[tuple[bytes, tuple[int, ...]], list[int]] = defaultdict(list)
        for index, commodity in enumerate(commodities):
            self._groups[self._shapes[index].tobytes(), commodity.targets].append(index)
        start = self._cheapest(np.zeros(self.load_rows.shape), 1.0, [np.inf] * len(peaks))
        self.shortest = {index: path for index, path, _ in sorted(start)}
        self.unreachable = sorted(set(range(len(peaks))) - set(self.shortest))
        self._add(list(self.shortest.items()))

    def optimize(self, time_limit_s: float) -> Outcome:
        """Solve, add the paths that the duals favor, and repeat until there are none."""
        deadline = time.monotonic() + time_limit_s
        bound, last = -np.inf, None
        while True:
            solution = self.model.solve(deadline - time.monotonic())
            if solution.status != "optimal":
                if solution.status != "stopped":
                    raise SolverError(f"the solver calls a feasible model {solution.status}")
                if last is None:
                    raise SolverError(f"no flows were found in {time_limit_s:g} s")
                padded = np.zeros(self.model.column_count)
                padded[: len(last.values)] = last.values
                return Outcome(padded, last.objective, last.bound, False)
            duals = solution.require_duals()
            worth = duals[self.demand_rows]
            prices = np.maximum(-duals[self.load_rows], 0)
            limits = worth - _TOLERANCE * np.abs(worth)
            better = [
                (index, path, worth[index] - price)
                for index, path, price in self._cheapest(prices, self._hop_cost, limits.tolist())
                if (index, path) not in self._columns
            ]
            possible_gain = sum(self.peaks[index] * gain for index, _, gain in better)
            bound = max(bound, solution.objective - possible_gain)
            last = Outcome(solution.require_values(), solution.objective, bound, not better)
            if not better:
                return last
            self._add([(index, path) for index, path, _ in better])
            # New columns leave the basis feasible, which suits the primal simplex method.
            self.model.tune(simplex_strategy=4)

    def flows(self, values: Floats) -> list[dict[Path, int]]:
        """Each commodity's paths, with the bit/s that they carry at its peak."""
        flows: list[dict[Path, int]] = [{} for _ in self.commodities]
        rates = np.rint(values * self.unit_bps).astype(np.int64).tolist()
        for (index, path), column in self._columns.items():
            if rates[column] > 0:
                flows[index][path] = rates[column]
        return flows

    def add_excess(self, cost: float, limit: Floats | float = np.inf) -> NDArray[np.intp]:
        """Give every commodity a way around the network, for traffic that is not carried."""
        count = len(self.commodities)
        entries = sparse.eye_array(count)
        return self.model.add_columns(count, cost=cost, upper=limit, entries=entries)

    def _empty_rows(self, lower: Floats, upper: Floats) -> NDArray[np.intp]:
        return self.model.add_rows(sparse.csr_array((len(upper), 0)), lower=lower, upper=upper)

    def _cheapest(
        self, prices: Floats, hop_cost: float, limits: list[float]
    ) -> Iterator[tuple[int, Path, float]]:
        """Each commodity's cheapest path and its price, where that is under its limit."""
        for (_, targets), members in self._groups.items():
            if max(limits[index] for index in members) <= 0:
                continue
            weights = hop_cost + _TIE_BREAK + self._shapes[members[0]] @ prices
            distance = distances_to(self._graph, weights, self._usable, targets).tolist()
            for index in members:
                source = self.commodities[index].source
                if distance[source] < limits[index] and (
                    path := shortest_path(self._graph, weights, self._usable, source, targets)
                ):
                    yield index, path, distance[source]

    def _add(self, paths: list[tuple[int, Path]]) -> None:
        owners = np.array([index for index, _ in paths], dtype=np.intp)
        hops = np.array([len(path) for _, path in paths], dtype=np.intp)
        links = np.array([link for _, path in paths for link in path], dtype=np.intp)
        each = np.arange(len(paths))
        column_of_link = np.repeat(each, hops)
        rows = np.append(self.demand_rows[owners], self.load_rows[:, links])
        columns = np.append(each, np.tile(column_of_link, len(self.load_rows)))
        values = np.append(np.ones(len(paths)), self._shapes[owners[column_of_link]].T)
        entries = sparse.csc_array((values, (rows, columns)), (self.model.row_count, len(paths)))
        entries.eliminate_zeros()
        added = self.model.add_columns(len(paths), cost=self._hop_cost * hops, entries=entries)
        self._columns.update(zip(paths, added.tolist(), strict=True))
