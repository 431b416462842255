"""The node-arc LP of Cherubini and others, and an LP of shortcuts: oracles and a baseline.

Both are written literally in PuLP, and share no routing code with the planner. The numbers in
comments are the paper's equations.
"""

from collections import defaultdict
from collections.abc import Callable

import networkx as nx
import pulp

from te_apps.offline.hybrid import Problem
from te_apps.offline.solver_pulp import add_variable, pulp_solver
from topologies.model import Link, Network

Shares = dict[tuple[str, str], dict[int, float]]
_MBPS = 1e6


def ecmp_shares(network: Network, out: frozenset[int]) -> Shares:
    """For each pair that has a route, the fraction of its traffic on each link."""
    links = [link for link in network.links if link.id not in out]
    backwards = nx.MultiDiGraph()
    backwards.add_nodes_from(network.node_index)
    backwards.add_weighted_edges_from((link.dst, link.src, link.metric) for link in links)
    shares: Shares = {}
    for target in network.node_index:
        distance = nx.single_source_dijkstra_path_length(backwards, target)
        next_hops = defaultdict(list)
        for link in links:
            if link.dst in distance and distance[link.src] == distance[link.dst] + link.metric:
                next_hops[link.src].append(link)
        for source in sorted(distance, key=distance.get):
            shares[source, target] = own = defaultdict(float)
            for hop in next_hops[source]:
                for link_id, share in {hop.id: 1.0, **shares[hop.dst, target]}.items():
                    own[link_id] += share / len(next_hops[source])
    return shares


def routing_matrices(problem: Problem) -> list[Shares]:
    """The shares in the working state, and then in each failure."""
    states = [frozenset(), *(failure.links for failure in problem.failures)]
    return [ecmp_shares(problem.network, problem.down | failed) for failed in states]


def literal_optimum(
    problem: Problem, matrices: list[Shares] | None = None, solver: str = "cbc", stages: int = 1
) -> list[float]:
    """The lowest peak. Further `stages` give the working peak, then the sum of the failures'
    rises over the IGP, and then the bit/s on LSPs, weighted by their detours.
    """
    working, *rerouted = matrices or routing_matrices(problem)
    links = [link for link in problem.network.links if link.id not in problem.down]
    demand: dict[tuple[str, str], float] = defaultdict(float)
    for row in problem.demands:
        if row.src != row.dst and (row.src, row.dst) in working:
            demand[row.src, row.dst] += row.bandwidth_bps / _MBPS
    origins = list(dict.fromkeys(source for source, _ in demand))

    lp = pulp.LpProblem("hybrid", pulp.LpMinimize)
    u_max = add_variable(lp, "u_max")
    u_working = add_variable(lp, "u_working") if stages > 1 else u_max
    by_igp = {f: add_variable(lp, f"is{i}", 0, d) for i, (f, d) in enumerate(demand.items())}  # 5
    w = {  # 4
        (v, link.id): add_variable(lp, f"w{i}_{link.id}")
        for i, v in enumerate(origins)
        for link in links
    }
    for v in origins:  # 3
        by_mpls = {t: demand[s, t] - by_igp[s, t] for s, t in demand if s == v}
        for node in problem.network.node_index:
            arriving = pulp.lpSum(w[v, link.id] for link in links if link.dst == node)
            leaving = pulp.lpSum(w[v, link.id] for link in links if link.src == node)
            kept = -pulp.lpSum(by_mpls.values()) if node == v else by_mpls.get(node, 0)
            if any(node in (link.src, link.dst) for link in links):
                lp += arriving - leaving == kept

    def igp_loads(shares: Shares) -> dict[int, pulp.LpAffineExpression]:
        terms = defaultdict(list)
        for f, variable in by_igp.items():
            for link_id, share in shares.get(f, {}).items():
                terms[link_id].append(share * variable)
        return {link.id: pulp.lpSum(terms[link.id]) for link in links}

    igp = igp_loads(working)
    mpls = {
        link.id: pulp.lpSum(w[v, link.id] for v in origins)
        + problem.background_bps.get(link.id, 0) / _MBPS
        for link in links
    }
    for link in links:  # 2
        lp += igp[link.id] + mpls[link.id] <= u_working * (link.capacity_bps / _MBPS)
    on_igp_alone = {variable.name: demand[f] for f, variable in by_igp.items()}
    rises = [add_variable(lp, f"rise{i}") for i in range(len(rerouted))]
    for failure, shares, rise in zip(problem.failures, rerouted, rises, strict=True):  # 7
        failed = [link for link in links if link.id in failure.links]
        if problem.bypasses is None:
            staying = igp_loads(shares)
            detours = [(mpls[k.id], shares.get((k.src, k.dst), {})) for k in failed]
        else:
            staying = igp
            detours = [
                (igp[k.id] + mpls[k.id], dict.fromkeys(path, 1.0))
                for k in failed
                if (failure.links | problem.down).isdisjoint(path := problem.bypasses.get(k.id, ()))
            ]
        used = []
        for link in links:
            if link not in failed:
                gained = pulp.lpSum(flow * way[link.id] for flow, way in detours if link.id in way)
                load = staying[link.id] + mpls[link.id] + gained
                lp += load <= u_max * (link.capacity_bps / _MBPS)
                if stages > 2:
                    used.append(load * (_MBPS / link.capacity_bps))
        alone = [
            u.constant + sum(x * on_igp_alone.get(v.name, 0) for v, x in u.items()) for u in used
        ]
        for utilization in used:
            lp += utilization <= max(alone) + rise

    goals = [(u_max, 1.0)]  # 1
    if stages > 1:
        shortest = {f: _length(links, working[f]) for f in demand}
        typical = sum(shortest[f] * demand[f] for f in demand) / sum(demand.values())
        moved, risen = add_variable(lp, "moved"), add_variable(lp, "risen")
        lp += moved == pulp.lpSum(
            [(demand[f] - by_igp[f]) * (1 - shortest[f] / typical) for f in demand]
            + [w[v, link.id] * (link.metric / typical) for v in origins for link in links]
        )
        lp += risen == pulp.lpSum(rises)
        lp += u_working <= u_max
        goals += [(u_working, 1.0), (risen, 1.0), (moved, _MBPS)]
    optima = []
    for goal, unit in goals[:stages]:
        optima.append(_least(lp, goal, solver) * unit)
        lp += goal <= goal.varValue * (1 + 2e-7) + 1e-9
    return optima


def path_optimum(
    problem: Problem,
    shortcuts: bool,
    allowed: Callable[[list[Link]], bool] = lambda _: True,
    max_lsps: int | None = None,
    solver: str = "cbc",
) -> float:
    """The lowest peak over a list of all `allowed` paths, with failures repaired by bypasses.

    Each node passes on, equally over its next hops, what it does not put into its own LSPs.
    """
    links = [link for link in problem.network.links if link.id not in problem.down]
    graph, shares = nx.MultiDiGraph(), ecmp_shares(problem.network, problem.down)
    graph.add_edges_from((link.src, link.dst, link.id) for link in links)
    demand: dict[tuple[str, str], float] = defaultdict(float)
    for row in problem.demands:
        demand[row.src, row.dst] += row.bandwidth_bps / _MBPS
    lp, loads, chosen = pulp.LpProblem("paths", pulp.LpMinimize), defaultdict(list), []
    peak, pairs = add_variable(lp, "peak"), [pair for pair in shares if pair[0] != pair[1]]
    passed = {pair: add_variable(lp, f"igp{i}") for i, pair in enumerate(pairs)}
    arriving = defaultdict(list)
    for node, target in pairs:
        hops = [link for link in links if link.src == node and link.id in shares[node, target]]
        for link in hops:
            loads[link.id].append(passed[node, target] * (1 / len(hops)))
            arriving[link.dst, target].append(loads[link.id][-1])
    for i, pair in enumerate(pairs):
        rates = []
        for hops in nx.all_simple_edge_paths(graph, *pair):
            if allowed(path := [problem.network.links[hop[2]] for hop in hops]):
                rates.append(rate := add_variable(lp, f"lsp{i}_{len(rates)}"))
                for link in path:
                    loads[link.id].append(rate)
                if max_lsps is not None:
                    chosen.append(add_variable(lp, f"on{len(chosen)}", 0, 1, integer=True))
                    lp += rate <= chosen[-1] * sum(x for f, x in demand.items() if f[1] == pair[1])
        lp += passed[pair] + pulp.lpSum(rates) == pulp.lpSum(arriving[pair]) + demand.get(pair, 0)
        if rates and not shortcuts:
            lp += pulp.lpSum(rates) <= demand.get(pair, 0)
    if chosen:
        lp += pulp.lpSum(chosen) <= max_lsps
    load = {
        x.id: pulp.lpSum(loads[x.id]) + problem.background_bps.get(x.id, 0) / _MBPS for x in links
    }
    for out in (frozenset(), *(failure.links for failure in problem.failures)):
        ways = {k: (problem.bypasses or {}).get(k, ()) for k in out - problem.down}
        ways = {k: way for k, way in ways.items() if (out | problem.down).isdisjoint(way)}
        for link in (link for link in links if link.id not in out):
            gained = pulp.lpSum(load[k] for k, way in ways.items() if link.id in way)
            lp += load[link.id] + gained <= peak * (link.capacity_bps / _MBPS)
    return _least(lp, peak, solver)


def _length(links: list[Link], shares: dict[int, float]) -> float:
    return sum(link.metric * shares.get(link.id, 0) for link in links)


def _least(lp: pulp.LpProblem, goal: pulp.LpVariable, solver: str) -> float:
    lp.setObjective(1 * goal)
    result = lp.solve(pulp_solver(solver))
    if int(getattr(result, "status", result)) != 1:
        raise RuntimeError(f"{solver} did not solve the LP: {result}")
    return goal.varValue
