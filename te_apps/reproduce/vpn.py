"""The experiments of Chou, "Traffic engineering for MPLS-based virtual private networks"."""

import random
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from te_apps.offline.vpn.assignment import assign
from te_apps.offline.vpn.layout import Layout
from te_apps.offline.vpn.model import Objective, ServiceClass, VpnOptions, VpnPlan
from te_apps.offline.vpn.planner import describe, plan_vpns
from te_apps.offline.vpn.problem import Problem, aggregate_demands
from te_apps.offline.vpn.relaxation import Relaxation
from te_apps.offline.vpn.workload import random_vpns
from topologies.load import load_network
from topologies.model import Demand, Network

NETWORK = "topohub:sndlib/nobel-germany"
"""17 nodes and 52 links. The paper's network, of 17 and 58, is not published."""
GAMMAS = (1.0, 1.01, 1.02, 1.05, 1.1, 1.15, 1.2, 1.5)

# The paper gives no capacities. These load the network about as heavily as its own.
_ONE_CLASS_CAPACITY, _THREE_CLASS_CAPACITY = "350M", "1G"
_CLASSES = (ServiceClass("1", max_hops=6), ServiceClass("2", max_hops=9), ServiceClass("3"))
_LISTED = "minimax, all paths listed"

# (LSPs, demands): the largest error.
_TABLE_1 = {
    (2, 100): 1.4e-2,
    (3, 100): 1.2e-2,
    (4, 100): 8.1e-3,
    (2, 1000): 3.2e-4,
    (3, 1000): 2.3e-5,
    (4, 1000): 6.7e-5,
}
# VPNs, the range of demands, the hop limit, then peak and usage: the heuristic's, and the LPs'.
_TABLE_2 = (
    (2, 500, 6000, 6, 0.4725, 4410022, 0.4504, 4410022),
    (2, 500, 8000, 6, 0.5703, 5553002, 0.5607, 5554165),
    (5, 100, 3000, 6, 0.5264, 5062718, 0.5236, 5063423),
    (5, 500, 3000, 6, 0.6226, 6237955, 0.6165, 6238369),
    (10, 500, 2000, 6, 0.9264, 9288769, 0.9245, 9288799),
    (20, 100, 1000, 6, 0.7523, 7478913, 0.7517, 7478913),
    (50, 100, 400, 6, 0.9139, 9325011, 0.9137, 9325039),
    (50, 50, 500, 6, 0.9038, 9291247, 0.9036, 9291280),
    (100, 50, 200, None, 0.90074, 9278071, 0.9007, 9278066),
)
# Peak, usage in Gbit/s, mean hops, and aggregates (of 816) on shortest paths only.
_TABLE_3 = {
    "least-resource": (1.0, 84.1, 2.2885, 813),
    "minimax": (0.815, 143.0, 3.8818, 211),
    _LISTED: (0.815, 143.0, 3.8818, 211),
    "multiobjective": (0.815, 84.2, 2.2932, 803),
}


def assignment_errors(trials: int, seed: int) -> list[dict[str, Any]]:
    """Table 1: how far the heuristic for OPT3 leaves an LSP below its share, at worst."""
    draw = random.Random(seed)
    rows = []
    for (lsps, count), paper in _TABLE_1.items():
        worst = {False: 0.0, True: 0.0}
        for _ in range(trials):
            sizes = [draw.randint(100, 2000) for _ in range(count)]
            weights = [1 - draw.random() for _ in range(lsps)]
            shares = [weight / sum(weights) for weight in weights]
            for skip in worst:
                carried = [0] * lsps
                for size, lsp in zip(sizes, assign(sizes, shares, [1] * lsps, skip), strict=True):
                    carried[lsp] += size
                least = min(bps / share for bps, share in zip(carried, shares, strict=True))
                worst[skip] = max(worst[skip], 1 - least / sum(sizes))
        errors = {"paper": paper, "as_printed": worst[False], "skipping": worst[True]}
        rows.append({"lsps": lsps, "demands": count, **errors})
    return rows


def rounding_gaps(seed: int) -> list[dict[str, Any]]:
    """Table 2: plans with whole demands beside the linear programs, for one class."""
    network = _network(_ONE_CLASS_CAPACITY)
    rows = []
    for count, low, high, hops, peak, usage, lp_peak, lp_usage in _TABLE_2:
        demands = random_vpns(network, count, ["1"], (low * 1000, high * 1000), seed)
        options = VpnOptions((ServiceClass("1", hops),))
        plain = plan_vpns(network, demands, replace(options, improve=False))
        searched = plan_vpns(network, demands, options)
        problem = Problem(network, (), options)
        _, aggregates = aggregate_demands(network, demands)
        split_usage = sum(
            aggregate.total * share * len(route)
            for aggregate, routes in Relaxation(problem, aggregates).shares().items()
            for route, share in routes.items()
        )
        rows.append(
            {
                "vpns": count,
                "range_bps": [low * 1000, high * 1000],
                "max_hops": hops,
                "lower_bound": plain.lower_bound,
                "lp_resource_usage_bps": round(split_usage),
                "paper": {"peak_gap": peak / lp_peak - 1, "usage_gap": usage / lp_usage - 1},
                "heuristic": _gaps(plain, split_usage),
                "local_search": _gaps(searched, split_usage),
            }
        )
    return rows


def _gaps(plan: VpnPlan, split_usage: float) -> dict[str, float]:
    return {
        "max_utilization": plan.max_utilization,
        "resource_usage_bps": plan.resource_usage_bps,
        "peak_gap": plan.max_utilization / plan.lower_bound - 1,
        "usage_gap": plan.resource_usage_bps / split_usage - 1,
    }


def three_classes(seed: int) -> tuple[Network, list[Demand]]:
    """The case of Table 3 and Figures 2 and 3: 100 VPNs in three classes."""
    network = _network(_THREE_CLASS_CAPACITY)
    names = [service.name for service in _CLASSES]
    return network, random_vpns(network, 100, names, (50_000, 200_000), seed)


def objective_plans(network: Network, demands: Sequence[Demand]) -> dict[str, VpnPlan]:
    """The paper's heuristic under each objective."""
    options = VpnOptions(_CLASSES, improve=False)
    plans = {
        str(objective): plan_vpns(network, demands, replace(options, objective=objective))
        for objective in Objective
    }
    plans[_LISTED] = _minimax_over_all_paths(network, demands, plans["minimax"].lower_bound)
    return {name: plans[name] for name in _TABLE_3}


def _minimax_over_all_paths(network: Network, demands: Sequence[Demand], bound: float) -> VpnPlan:
    """Generated paths start from the shortest, which hides how wasteful minimax alone can be."""
    problem = Problem(network, (), VpnOptions(_CLASSES, objective=Objective.MINIMAX))
    asked, aggregates = aggregate_demands(network, demands)
    layout = Layout(problem)
    for members in problem.by_class(aggregates):
        relaxation = Relaxation(problem, members, layout.load, problem.every_route(members))
        for aggregate, shares in relaxation.shares().items():
            layout.distribute(aggregate, shares, skip=False)
    return describe(layout, dict.fromkeys(asked, 0.0), {}, bound)


def objective_rows(network: Network, plans: dict[str, VpnPlan]) -> list[dict[str, Any]]:
    """Table 3."""
    import networkx as nx

    graph = nx.DiGraph((link.src, link.dst) for link in network.links)
    fewest = dict(nx.all_pairs_shortest_path_length(graph))
    rows = []
    for name, plan in plans.items():
        ends = {(x.src, x.dst, x.service_class) for x in plan.lsps}
        longer = {
            (x.src, x.dst, x.service_class)
            for x in plan.lsps
            if len(x.links) > fewest[x.src][x.dst]
        }
        mean_hops = plan.resource_usage_bps / sum(lsp.bandwidth_bps for lsp in plan.lsps)
        ours = plan.max_utilization, plan.resource_usage_bps, mean_hops, len(ends - longer)
        peak, gigabits, hops, shortest = _TABLE_3[name]
        paper = peak, round(gigabits * 1e9), hops, shortest
        keys = ("max_utilization", "resource_usage_bps", "mean_hops", "on_shortest_paths")
        rows.append(
            {
                "objective": name,
                "lsp_count": len(plan.lsps),
                "ours": dict(zip(keys, ours, strict=True)),
                "paper": dict(zip(keys, paper, strict=True)),
            }
        )
    return rows


def gamma_plans(network: Network, demands: Sequence[Demand], improve: bool) -> dict[float, VpnPlan]:
    """Figure 3."""
    return {
        gamma: plan_vpns(network, demands, VpnOptions(_CLASSES, gamma=gamma, improve=improve))
        for gamma in GAMMAS
    }


def _network(capacity: str) -> Network:
    # The only note is on the network's own demands, which are not used.
    return load_network(NETWORK, capacity=capacity, notify=lambda _: None)
