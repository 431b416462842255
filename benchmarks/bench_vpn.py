"""The VPN planner against the same method over a list of all paths, in PuLP with CBC.

Both get the same demands in memory and end with whole demands on paths. Times are CPU times, CBC's
own included, and the best of three counts. The 50-node case runs once, with a demand between every
pair of nodes for each VPN and class.
"""

import os
from collections import defaultdict
from functools import partial

import networkx as nx
import pulp

from benchmarks.report import Row, Rows, Skipped
from te_apps.offline.solver_pulp import add_variable, pulp_solver
from te_apps.offline.vpn.assignment import assign
from te_apps.offline.vpn.model import ServiceClass, VpnOptions
from te_apps.offline.vpn.planner import plan_vpns
from te_apps.offline.vpn.workload import random_vpns
from topologies.errors import InputError
from topologies.load import load_network

REPEATS = 3


def _timed(job):
    """The result, and the CPU seconds of this process and of the solvers that it starts."""
    before = sum(os.times()[:4])
    result = job()
    return result, sum(os.times()[:4]) - before


def _case(name, capacity, vpns, hop_limits):
    network = load_network(f"topohub:sndlib/{name}", capacity=capacity, notify=lambda _: None)
    classes = tuple(ServiceClass(str(i), hops) for i, hops in enumerate(hop_limits, 1))
    demands = random_vpns(network, vpns, [each.name for each in classes], (50_000, 200_000))
    return network, demands, VpnOptions(classes)


def all_paths_in_pulp(network, demands, options):
    """Chou's heuristic as printed: list the paths, then OPT2a, OPT2b and OPT3 for each class."""
    graph = nx.DiGraph((link.src, link.dst, {"id": link.id}) for link in network.links)
    sizes = defaultdict(lambda: defaultdict(list))
    for demand in demands:
        sizes[demand.service_class][demand.src, demand.dst].append(demand.bandwidth_bps)
    capacity = network.capacities()
    used = [0.0] * len(capacity)
    listed = 0
    for service in options.classes:
        problem = pulp.LpProblem("vpn", pulp.LpMinimize)
        peak = add_variable(problem, "peak")
        columns, loads, costs = defaultdict(list), defaultdict(list), []
        for ends, own in sizes[service.name].items():
            total = sum(own)
            for nodes in nx.all_simple_paths(graph, *ends, cutoff=service.max_hops):
                path = [graph.edges[hop]["id"] for hop in nx.utils.pairwise(nodes)]
                share = add_variable(problem, f"x{len(costs)}")
                columns[ends].append((share, path))
                costs.append((share, total / 1e6 * len(path)))
                for link in path:
                    loads[link].append((share, total / capacity[link]))
            problem += _sum((share, 1) for share, _ in columns[ends]) == 1
        for link, terms in loads.items():
            problem += _sum([*terms, (peak, -1)]) <= -used[link]
        listed += len(costs)
        problem.setObjective(_sum([(peak, 1)]))
        problem.solve(pulp_solver("cbc"))
        problem += peak <= peak.varValue + 1e-7
        problem.setObjective(_sum(costs))
        problem.solve(pulp_solver("cbc"))
        for ends, own in sizes[service.name].items():
            lsps = [(x.varValue, path) for x, path in columns[ends] if x.varValue > 1e-7]
            shares, hops = [share for share, _ in lsps], [len(path) for _, path in lsps]
            chosen = assign(own, shares, hops, skip=False) if len(lsps) > 1 else [0] * len(own)
            for size, lsp in zip(own, chosen, strict=True):
                for link in lsps[lsp][1]:
                    used[link] += size / capacity[link]
    return max(used), listed


def _sum(terms):
    return getattr(pulp.LpAffineExpression, "from_dict", pulp.LpAffineExpression)(dict(terms))


def run() -> Rows:
    try:
        pulp_solver("cbc")
    except InputError as error:
        raise Skipped(str(error)) from None
    case = _case("nobel-germany", "1G", 100, (6, 9, None))
    ours = [_timed(partial(plan_vpns, *case)) for _ in range(REPEATS)]
    theirs = [_timed(partial(all_paths_in_pulp, *case)) for _ in range(REPEATS)]
    (plan, fast), ((peak, paths), slow) = (min(x, key=lambda run: run[1]) for x in (ours, theirs))
    yield Row(
        "VPN plan, 17 nodes, 100 VPNs, 3 classes: CPU time",
        f"{fast:.2f} s ({slow / fast:.1f} times faster)",
        f"{slow:.2f} s, listing {paths:,} paths in PuLP with CBC",
        "10 times faster",
        slow >= 10 * fast,
    )
    yield Row(
        "The same: peak utilization",
        f"{plan.max_utilization:.5f} (LP bound {plan.lower_bound:.5f})",
        f"{peak:.5f}",
        "within 0.1% of the bound",
        not plan.left_out and plan.lower_bound <= plan.max_utilization <= plan.lower_bound * 1.001,
    )
    case = _case("germany50", "10G", 200, (9, 12, None))
    plan, seconds = _timed(partial(plan_vpns, *case, time_limit_s=150))
    above = plan.max_utilization / plan.lower_bound - 1 if plan.lower_bound else float("inf")
    yield Row(
        f"VPN plan, 50 nodes, 200 VPNs, {len(case[1]):,} demands: CPU time",
        f"{seconds:.1f} s ({above:.3%} above the LP bound)",
        "too many paths to list",
        "under 30 s, within 0.1% of the bound",
        seconds < 30 and 0 <= above <= 0.001 and not plan.left_out and not plan.timed_out,
    )
