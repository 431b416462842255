"""One path for each demand of the time-slot plan: local search, then branch and bound."""

import time
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from te_apps.offline.path_flows import Commodity
from te_apps.offline.slots_objective import PeakObjective
from te_apps.offline.solver import Floats, Model
from te_apps.request import Path
from te_apps.routing.graph import Graph
from te_apps.routing.shortest import shortest_path
from topologies.model import Network

# A plan this close to the bound counts as optimal.
_GAP = 1e-4
# Beyond this many nonzeros, branch and bound does not get past its first node in useful time.
_MAX_ENTRIES = 400_000
_MAX_PASSES = 50


def route_whole(
    network: Network,
    commodities: Sequence[Commodity],
    goal: PeakObjective,
    start: list[Path],
    bound: float,
    deadline: float,
    solver: str,
) -> tuple[list[Path], float, bool]:
    """Improve on `start`. Returns the paths, the best lower bound, and whether they meet it."""

    def peaks(paths: list[Path]) -> Floats:
        return np.asarray(goal.loads(commodities, ({path: 1} for path in paths)).max(axis=0))

    def proven() -> bool:
        return goal.value(peaks(best)) * (1 - _GAP) <= bound + 1e-9

    graph = Graph(network)
    best = _descend(graph, commodities, goal, start, deadline)
    entries = len(commodities) * len(network.links) * (2 + len(commodities[0].rates_bps))
    if proven() or entries > _MAX_ENTRIES:
        return best, bound, proven()
    unit_bps = float(np.mean([max(commodity.rates_bps) for commodity in commodities]))
    model, scale = _link_model(network, commodities, goal, unit_bps, solver)
    chosen = np.zeros((len(commodities), len(network.links)))
    for row, path in zip(chosen, best, strict=True):
        row[list(path)] = 1
    known = np.append(chosen, goal.columns(peaks(best), unit_bps))
    solution = model.solve(deadline - time.monotonic(), gap=_GAP / 2, start=known)
    if solution.values is not None:
        taken = solution.values[: chosen.size].reshape(chosen.shape) > 0.5
        # The chosen links may also hold cycles, which cost nothing away from the peaks.
        found = [
            shortest_path(graph, graph.hops, row, commodity.source, commodity.targets) or path
            for commodity, row, path in zip(commodities, taken, best, strict=True)
        ]
        best = min(best, found, key=lambda paths: goal.value(peaks(paths)))
    bound = max(bound, solution.bound / scale)
    return best, bound, solution.status == "optimal" or proven()


def _descend(
    graph: Graph,
    commodities: Sequence[Commodity],
    goal: PeakObjective,
    start: list[Path],
    deadline: float,
) -> list[Path]:
    """Move one demand at a time to the path that adds least, until no move lowers the objective."""
    paths, usable = list(start), goal.capacity > 0
    loads = goal.loads(commodities, ({path: 1} for path in paths))
    value = goal.value(loads.max(axis=0))
    for _ in range(_MAX_PASSES):
        before = value
        for index, commodity in enumerate(commodities):
            if time.monotonic() > deadline:
                return paths
            rates = np.array(commodity.rates_bps)[:, None]
            highest = goal.utilization(loads.max(axis=0)).max()
            loads[:, paths[index]] -= rates
            without, used = (goal.utilization((loads + r).max(axis=0)) for r in (0, rates))
            added = used - without + 1e-12
            # The second search also keeps off the links that would be the busiest.
            for cost in added, added + (used >= highest) * (1 + used):
                path = shortest_path(graph, cost, usable, commodity.source, commodity.targets)
                assert path, "the demand has a path already"
                moved = without.copy()
                moved[list(path)] = used[list(path)]
                if (lower := goal.value(moved * goal.capacity)) < value * (1 - 1e-12):
                    value, paths[index] = lower, path
            loads[:, paths[index]] += rates
        if value == before:
            break
    return paths


def _link_model(
    network: Network,
    commodities: Sequence[Commodity],
    goal: PeakObjective,
    unit_bps: float,
    solver: str,
) -> tuple[Model, float]:
    """The paper's ILP, with a binary for each demand and link, and its objective's scale."""
    count, links, index = len(commodities), len(network.links), network.node_index
    ends = [index[end] for link in network.links for end in (link.src, link.dst)]
    incidence = sparse.csr_array(
        (np.tile([1.0, -1.0], links), (ends, np.arange(2 * links) // 2)), (len(index), links)
    )
    supply = np.zeros((count, len(index)))
    for row, commodity in zip(supply, commodities, strict=True):
        row[[commodity.source, *commodity.targets]] = 1, -1
    rates = np.array([commodity.rates_bps for commodity in commodities]) / unit_bps
    model = Model(solver)
    model.add_columns(count * links, upper=np.tile(goal.capacity > 0, count), integer=True)
    conserved = sparse.kron(sparse.eye_array(count), incidence, format="csr")
    model.add_rows(conserved, lower=supply.ravel(), upper=supply.ravel())
    model.add_rows(sparse.kron(rates.T, sparse.eye_array(links), format="csr"), upper=0)
    above = sparse.csr_array((supply.size, links))
    return model, goal.add_to(model, above, rates.shape[1], unit_bps)
