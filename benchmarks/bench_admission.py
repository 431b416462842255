"""A whole admission (prune, cost, search, reserve), beside the same policy on NetworkX.

Both sides get the same seeded requests, in alternating rounds on a fresh network. Each figure is
the CPU time per request in the best round. `risp` has six time slots, and `mira` ten pairs.
"""

import random
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import networkx as nx

from benchmarks.report import Row, Rows, data_folder
from te_apps.admission import Engine
from te_apps.online.registry import make_policy, warm_up
from te_apps.request import PRIORITIES, PROTECTIONS, Constraints, Protection, Refused, Request
from topologies.load import load_network
from topologies.model import Demand, Network
from topologies.profiles import Profile

NETWORKS = {"Cogentco": ("Cogentco.graph", 5), "rf1239": ("rf1239_real_hard.graph", 8)}
SLOTS = tuple(range(0, 1440, 240))
ROUNDS = 5
MIRA_PAIRS = 10

Edge = dict[str, Any]
Admit = Callable[[Request], bool]


class Baseline:
    """The plain way: links are pruned and weighed only as the bidirectional search meets them."""

    def __init__(self, network: Network, policy: str, pairs: Sequence[Demand]) -> None:
        self.graph, self.pairs = nx.DiGraph(), pairs
        for link in network.links:
            state = {"free": link.capacity_bps, "used": [0] * len(SLOTS)}
            self.graph.add_edge(
                link.src, link.dst, metric=link.metric, capacity=link.capacity_bps, **state
            )
        self.admit: Admit = getattr(self, policy)

    def path(self, request: Request, weight: Callable[[str, str, Edge], Any]) -> list[Edge]:
        try:
            _, nodes = nx.bidirectional_dijkstra(self.graph, request.src, request.dst, weight)
        except nx.NetworkXNoPath:
            return []
        return [self.graph[a][b] for a, b in pairwise(nodes)]

    def reserve(self, request: Request, path: list[Edge]) -> bool:
        for edge in path:
            edge["free"] -= request.bandwidth_bps
        return bool(path)

    def cspf(self, request: Request) -> bool:
        bps = request.bandwidth_bps
        path = self.path(
            request, lambda a, b, edge: edge["metric"] if edge["free"] >= bps else None
        )
        return self.reserve(request, path)

    def stretches(self, request: Request) -> bool:
        """From each loose hop to the next in turn, round the nodes that are taken."""
        stops = request.src, *request.constraints.via, request.dst
        taken = set(stops)
        for src, dst in pairwise(stops):
            left = nx.restricted_view(self.graph, taken - {src, dst}, ())
            try:
                taken.update(nx.bidirectional_dijkstra(left, src, dst, "metric")[1])
            except nx.NetworkXNoPath:
                return False
        return True

    def risp(self, request: Request) -> bool:
        assert request.profile
        rates = request.profile.rates_bps

        def weight(a: str, b: str, edge: Edge) -> float | None:
            left = edge["capacity"] - max(map(int.__add__, edge["used"], rates))
            return edge["capacity"] / left if left > 0 else None

        path = self.path(request, weight)
        for edge in path:
            edge["used"] = list(map(int.__add__, edge["used"], rates))
        return bool(path)

    def mira(self, request: Request) -> bool:
        critical = dict.fromkeys(self.graph.edges, 1 / len(self.graph))
        for pair in self.pairs:
            if (pair.src, pair.dst) == (request.src, request.dst):
                continue
            # On these networks, none of NetworkX's other maximum flows is faster.
            flow = nx.flow.edmonds_karp(self.graph, pair.src, pair.dst, capacity="free")
            residual = nx.DiGraph(
                (a, b) for a, b, arc in flow.edges(data=True) if arc["flow"] < arc["capacity"]
            )
            parts = enumerate(nx.strongly_connected_components(residual))
            part = {node: index for index, nodes in parts for node in nodes}
            for a, b, free in self.graph.edges(data="free"):
                if free and flow[a][b]["flow"] == free and part[a] != part[b]:
                    critical[a, b] += 1
        bps = request.bandwidth_bps
        path = self.path(
            request, lambda a, b, edge: critical[a, b] if edge["free"] >= bps else None
        )
        return self.reserve(request, path)


def ours(network: Network, policy_name: str, pairs: Sequence[Demand]) -> Admit:
    engine, policy = Engine(network), make_policy(policy_name, demands=pairs)

    def admit(request: Request) -> bool:
        try:
            engine.admit(request, policy)
        except Refused:
            return False
        return True

    return admit


def without_parallel_links(network: Network) -> Network:
    """Both sides get the same simple graph, as NetworkX's flows take no other."""
    single = {(link.src, link.dst): link for link in network.links}.values()
    links = tuple(replace(link, id=i, reverse=None) for i, link in enumerate(single))
    return replace(network, links=links)


def trace(network: Network, policy: str) -> tuple[list[Request], list[Demand]]:
    """Random pairs, with bandwidths that fill some links, so that pruning matters."""
    chance, names = random.Random(1), [node.name for node in network.nodes]
    unit = min(network.capacities()) // 500
    ends = [chance.sample(names, 2) for _ in range(MIRA_PAIRS)]
    pairs = [Demand(src, dst, unit) for src, dst in ends]
    requests = []
    for number in range(20 if policy == "mira" else 2000):
        src, dst = chance.sample(names, 2)
        rates = tuple(unit * chance.randint(1, 5) for _ in SLOTS)
        profile = Profile(SLOTS, rates) if policy == "risp" else None
        requests.append(Request(str(number), src, dst, rates[0], profile))
    return requests, pairs


def timed(admit: Admit, requests: Sequence[Request]) -> tuple[float, int]:
    start = time.process_time()
    accepted = sum(map(admit, requests))
    return (time.process_time() - start) / len(requests), accepted


def compare(label: str, network: Network, policy: str, target: int) -> Row:
    requests, pairs = trace(network, policy)
    setting = network, policy, pairs
    rounds = [
        (timed(ours(*setting), requests), timed(Baseline(*setting).admit, requests))
        for _ in range(ROUNDS)
    ]
    (mine, accepted), (theirs, their_accepted) = map(min, zip(*rounds, strict=True))
    return Row(
        f"{policy} admission on {label}, {len(requests)} requests",
        f"{mine * 1e6:.0f} µs, {theirs / mine:.1f} times faster ({accepted} accepted)",
        f"NetworkX {theirs * 1e6:.0f} µs ({their_accepted} accepted)",
        f"{target} times faster",
        theirs / mine >= target,
    )


def reprotection(kind: Protection) -> Row:
    engine, policy, chance = Engine(load_network("nsfnet")), make_policy("cspf"), random.Random(1)
    start = time.process_time()
    for number in range(10_000):
        src, dst = chance.sample(list(engine.network.node_index), 2)
        engine.admit(Request(str(number), src, dst, 1000, protection=kind), policy)
    admitted = time.process_time()
    engine.set_usable(0, False)
    for name in engine.lsps:
        engine.reprotect(name)
    return Row(
        f"{kind} protection renewed on 10,000 LSPs after a cut, NSFNET",
        f"{(time.process_time() - admitted) * 1e3:.0f} ms",
        f"admitting them {(admitted - start) * 1e3:.0f} ms",
    )


def loose_hops(side: int, label: str = "", **more: Any) -> Row:
    """The slowest of 50 requests with two to six random loose hops, beside weaker LSPs."""
    network, chance = load_network(f"grid:{side}x{side}"), random.Random(1)
    admit, names, requests = ours(network, "cspf", ()), list(network.node_index), []
    for rank in PRIORITIES:
        admit(Request(str(rank), names[rank], names[-1], 1000, None, rank, rank))
    for _ in range(50):
        src, dst, *via = chance.sample(names, chance.randint(4, 8))
        limits = Constraints(via=tuple(via))
        requests.append(Request("x", src, dst, 1000, constraints=limits, **more))

    def slowest(admit: Admit) -> tuple[float, str]:
        seconds, accepted = zip(*(timed(admit, [request]) for request in requests), strict=True)
        return max(seconds), f"{max(seconds) * 1e3:.0f} ms ({sum(accepted)} accepted)"

    seconds, mine = slowest(admit)
    return Row(
        f"slowest of 50 requests with loose hops{label}, {side * side} nodes",
        mine,
        f"NetworkX, hop to hop, {slowest(Baseline(network, 'stretches', ()).admit)[1]}",
        "under 100 ms",
        seconds < 0.1,
    )


def run() -> Rows:
    warm_up()
    yield from map(reprotection, PROTECTIONS[1:])
    yield from map(loose_hops, (10, 17))
    label, best = ", preemption and a reserved backup", {"setup_priority": 0, "hold_priority": 0}
    yield loose_hops(17, label, protection="path", reserve_backup=True, **best)
    for label, (file, target) in NETWORKS.items():
        source = data_folder() / "repetita" / file
        network = without_parallel_links(load_network(source, notify=lambda note: None))
        for policy, goal in ("cspf", target), ("risp", target), ("mira", 10):
            yield compare(label, network, policy, goal)
