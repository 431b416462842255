"""The three networks on which Suri, Waldvogel, Bauer and Warkhede defeat greedy routing."""

from collections.abc import Callable, Iterable
from typing import Any

from te_apps.simulation.experiment import simulate
from te_apps.simulation.workers import Machines
from te_apps.simulation.workload import Workload
from topologies.builder import NetworkBuilder
from topologies.model import Demand, Network

UNIT_BPS = 1_000_000
POLICIES = ("min-hop", "wsp", "swp", "mira", "pbr", "pbr:strict")

Case = tuple[Network, list[Demand]]


def parking_lot(n: int) -> Case:
    """One long request crosses the links that n short ones need."""
    links = [("S0", "v0", 1.0), (f"v{n}", "D0", 1.0)]
    for i in range(1, n + 1):
        links += [(f"v{i - 1}", f"v{i}", _just_over_one(n))]
        links += [(f"S{i}", f"v{i - 1}", 1), (f"v{i}", f"D{i}", 1)]
    return _case(links, ((f"S{i}", f"D{i}", 1) for i in range(n + 1)))


def concentrator(n: int) -> Case:
    """A large request's shortest path takes the link that n small ones share."""
    links = [("S0", "C", n), ("C", "D", n + 1), *_detour(n)]
    links += [(f"S{i}", "C", 1) for i in range(1, n + 1)]
    return _case(links, ((f"S{i}", "D", 1 if i else n) for i in range(n + 1)))


def distributor(n: int) -> Case:
    """One source's shortest paths take the only link of each of n others."""
    links: list[tuple[str, str, float]] = [*_detour(n)]
    for i in range(1, n + 1):
        links += [("S0", f"x{i}", 1), (f"S{i}", f"x{i}", 1), (f"x{i}", "D", _just_over_one(n))]
    return _case(links, [("S0", "D", 1)] * n + [(f"S{i}", "D", 1) for i in range(1, n + 1)])


CASES: dict[str, Callable[[int], Case]] = {
    "parking lot": parking_lot,
    "concentrator": concentrator,
    "distributor": distributor,
}


def table(n: int) -> list[dict[str, Any]]:
    """Table 1: the units that each policy routes, when the profile is what will be requested."""
    paper = [(1, 1, 1, 1, n), (n, n, n, n, 2 * n), (n, n, 2 * n - 1, n, 2 * n)]
    rows = []
    for (name, build), printed in zip(CASES.items(), paper, strict=True):
        network, demands = build(n)
        requests = [Workload().request(index, demand, 7) for index, demand in enumerate(demands)]
        workload, here = Workload(requests=requests), Machines(workers=1)
        report = simulate(network, POLICIES, workload, profile=demands, bound=False, machines=here)
        ours = {r.policy: r.trials[0].metrics.accepted_bps // UNIT_BPS for r in report.results}
        theirs = dict(zip(POLICIES, printed, strict=False))
        rows.append({"network": name, "ours": ours, "paper": theirs})
    return rows


def _just_over_one(n: int) -> float:
    """The paper's 1 + ε, where n times ε is still less than a unit."""
    return 1 + 1 / (10 * n)


def _detour(n: int) -> list[tuple[str, str, int]]:
    return [("S0", "a", n), ("a", "b", n), ("b", "D", n)]


def _case(links: Iterable[tuple[str, str, float]], asked: Iterable[tuple[str, str, int]]) -> Case:
    builder = NetworkBuilder()
    for a, b, units in links:
        builder.add_link(a, b, round(units * UNIT_BPS), directed=True)
    return builder.build(), [Demand(a, b, units * UNIT_BPS) for a, b, units in asked]
