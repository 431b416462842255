"""Blanchy, Mélon and Leduc, "An efficient decentralized on-line traffic engineering algorithm"."""

import math
import random
import statistics
from collections import Counter, defaultdict
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import networkx as nx

from te_apps.simulation.experiment import simulate
from te_apps.simulation.figures import panels
from te_apps.simulation.results import Result, Trial
from te_apps.simulation.workers import Machines
from te_apps.simulation.workload import Workload
from topologies.builder import NetworkBuilder
from topologies.model import Demand, Network

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ALPHAS = (0, 0.1, 0.25, 0.5, 1, 2)
POLICIES = (*(f"balance:alpha={alpha:g}" for alpha in ALPHAS), "delay", "min-hop")
METRICS = ("exact_blocking", "blocking", "lsps", "mean_utilization", "mean_hops")
LOAD = 0.8

_SIZES = "1M-3M"
_MEAN_CAPACITY_BPS = 50 * 2_000_000
# A link with less than this share of the mean load could hold only a few LSPs, and is not built.
_SMALLEST = 0.2
# "About a third" and "an equivalent number", as thresholds.
_THIRD, _EQUIVALENT = 0.4, 0.95
_BEST, _PURE = "balance:alpha=0.25", "balance:alpha=0"
# Each holds if a policy's figure, divided by that of min-hop, lies in a range.
_CLAIMS = (
    ("α = 0.25 blocks about a third as often", "fixed_load", _BEST, "exact_blocking", 0, _THIRD),
    ("α = 0.25 carries about as many LSPs", "fixed_load", _BEST, "lsps", _EQUIVALENT, math.inf),
    ("α = 0 carries fewer LSPs", "fixed_load", _PURE, "lsps", 0, _EQUIVALENT),
    ("delay blocks less often", "fixed_load", "delay", "exact_blocking", 0, 1),
    ("α = 0.25 blocks less often", "fixed_lsps", _BEST, "exact_blocking", 0, 1),
    ("delay blocks less often", "fixed_lsps", "delay", "exact_blocking", 0, 1),
)


def engineered_network(seed: int) -> tuple[Network, list[Demand]]:
    """20 nodes by preferential attachment, 10 ingresses, and links sized to their traffic.

    Each pair's traffic is spread evenly over its shortest paths, and each link gets a capacity in
    proportion to its load. So all links can be full at once.
    """
    rng = random.Random(seed)
    graph = nx.barabasi_albert_graph(20, 2, seed=seed).to_directed()
    ingresses = rng.sample(sorted(graph), 10)
    weights = {(a, b): rng.randint(1, 1000) for a in ingresses for b in graph if a != b}
    loads = _loads(graph, weights)
    for link in sorted(graph.edges, key=loads.__getitem__):
        if loads[link] < _SMALLEST * statistics.fmean(loads.values()):
            smaller = nx.restricted_view(graph, [], [link]).copy()
            if all(nx.has_path(smaller, *pair) for pair in weights):
                graph, loads = smaller, _loads(smaller, weights)
    builder = NetworkBuilder(f"generated network {seed}")
    scale = _MEAN_CAPACITY_BPS / statistics.fmean(loads.values())
    for (a, b), load in sorted(loads.items()):
        builder.add_direction(f"s{a + 1}", f"s{b + 1}", round(load * scale))
    demands = [Demand(f"s{a + 1}", f"s{b + 1}", round(w * scale)) for (a, b), w in weights.items()]
    return builder.build(), demands


def _loads(graph: "nx.DiGraph", weights: dict[tuple[int, int], int]) -> Counter[tuple[int, int]]:
    loads: Any = Counter()
    for pair, weight in weights.items():
        paths = list(nx.all_shortest_paths(graph, *pair))
        for path in paths:
            loads.update(dict.fromkeys(pairwise(path), weight / len(paths)))
    return Counter(loads)


def curves(
    trials: int = 10, seed: int = 0, count: int = 3000, machines: Machines | None = None
) -> dict[str, Any]:
    """Figures 1 and 2, each trial on a network of its own.

    The fixed number of LSPs is the number that min-hop holds on that network at the fixed load.
    """
    runs: dict[str, dict[str, list[Trial]]] = defaultdict(lambda: defaultdict(list))
    for trial in range(trials):
        network, demands = engineered_network(seed * 1000 + trial)
        hold: dict[str, Any] = {"hold_load": LOAD}
        for regime in "fixed_load", "fixed_lsps":
            workload = Workload(demands=demands, sizes=_SIZES, count=count, warmup=count, **hold)
            report = simulate(network, POLICIES, workload, seed=seed, machines=machines)
            for result in report.results:
                runs[regime][result.policy] += result.trials
            hold = {"hold_lsps": round(report["min-hop"].trials[0].metrics.lsps)}
    tables = {
        regime: [_row(Result(policy, tuple(found))) for policy, found in by_policy.items()]
        for regime, by_policy in runs.items()
    }
    return {"trials": trials, **tables, "claims": judge(tables)}


def _row(result: Result) -> dict[str, Any]:
    means = {metric: result.mean(metric) for metric in METRICS}
    return {"policy": result.policy, **means, "ci95": {m: result.interval(m) for m in METRICS}}


def judge(tables: dict[str, list[dict[str, Any]]]) -> list[dict[str, Any]]:
    """The paper's claims, each with our ratio to min-hop and whether it bears the claim out."""
    found = []
    for text, regime, policy, metric, low, high in _CLAIMS:
        rows = {row["policy"]: row[metric] for row in tables[regime]}
        ratio = rows[policy] / rows["min-hop"] if rows["min-hop"] else None
        holds = ratio is not None and low <= ratio < high
        found.append({"claim": text, "regime": regime, "ratio": ratio, "holds": holds})
    return found


def figure(results: dict[str, Any]) -> "Figure":
    title = f"Load balancing against traffic minimization, on {results['trials']} networks"
    drawing, grid = panels(title, 2, 2)
    views = (
        ("fixed_load", "exact_blocking", "blocking probability"),
        ("fixed_load", "lsps", "LSPs carried"),
        ("fixed_lsps", "exact_blocking", "blocking probability"),
        ("fixed_lsps", "mean_utilization", "network load"),
    )
    titles = {
        "fixed_load": f"Figure 1: load held at {LOAD:.0%}",
        "fixed_lsps": "Figure 2: LSPs held",
    }
    for axes, (regime, metric, label) in zip(grid, views, strict=True):
        *balance, delay, shortest = results[regime]
        errors = [row["ci95"][metric] or 0 for row in balance]
        values = [row[metric] for row in balance]
        axes.errorbar(range(len(ALPHAS)), values, errors, fmt="o-", capsize=3, label="balance")
        axes.axhline(delay[metric], color="C1", linestyle="--", label="delay")
        axes.axhline(shortest[metric], color="C2", linestyle=":", label="min-hop")
        axes.set_xticks(range(len(ALPHAS)), [f"{alpha:g}" for alpha in ALPHAS])
        axes.set(title=titles[regime], xlabel="α", ylabel=label)
    grid[0].legend()
    verdict = results["claims"][0]
    holds = "holds" if verdict["holds"] else "does not hold"
    drawing.supxlabel(f"The claim that {verdict['claim']} as min-hop {holds}.", fontsize="medium")
    return drawing
