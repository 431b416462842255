"""Blanchy, Mélon and Leduc, "An efficient decentralized on-line traffic engineering algorithm"."""

import math
import random
import statistics
from collections import Counter, defaultdict
from collections.abc import Mapping
from functools import partial
from itertools import pairwise, product
from typing import TYPE_CHECKING, Any

import networkx as nx

from te_apps.simulation import estimates
from te_apps.simulation.experiment import simulate
from te_apps.simulation.figures import panels
from te_apps.simulation.results import Result, Trial
from te_apps.simulation.workers import Machines
from te_apps.simulation.workload import Workload
from topologies.builder import NetworkBuilder
from topologies.model import Demand, Network

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ByPair = dict[tuple[int, int], int]

ALPHAS = (0, 0.1, 0.25, 0.5, 1, 2)
POLICIES = (*(f"balance:alpha={alpha:g}" for alpha in ALPHAS), "delay", "min-hop")
METRICS = ("exact_blocking", "blocking", "lsps", "mean_utilization", "mean_hops")
LOAD = 0.8
FEWER = 0.9
"""The paper does not say how near the limit its fixed number of LSPs is, so two are tried."""
SIZINGS = {"shortest paths": 0, "ten routings": 10, "one routing": 1}
"""What the links are sized for: the mean of so many routings under random weights, or hop counts.

The paper's links come from a flow algorithm whose result it does not give. The first of these
favors min-hop, the second leaves room on detours, and the third leaves few links.
"""

_SIZES = "1M-3M"
_MEAN_CAPACITY_BPS = 50 * 2_000_000
# A link with less than this share of the mean load could hold only a few LSPs, and is not built.
_SMALLEST = 0.2
# "About a third" and "an equivalent number", as thresholds.
_THIRD, _EQUIVALENT = 0.4, 0.95
_BEST, _PURE = "balance:alpha=0.25", "balance:alpha=0"
# Each holds if a policy's figure, divided by that of min-hop, lies in a range.
_CLAIMS = (
    (
        "α = 0.25 blocks about a third as often",
        "fixed_load",
        _BEST,
        "exact_blocking",
        -math.inf,
        _THIRD,
    ),
    ("α = 0.25 carries about as many LSPs", "fixed_load", _BEST, "lsps", _EQUIVALENT, math.inf),
    ("α = 0 carries fewer LSPs", "fixed_load", _PURE, "lsps", -math.inf, _EQUIVALENT),
    ("delay blocks less often", "fixed_load", "delay", "exact_blocking", -math.inf, 1),
    ("α = 0.25 blocks less often", "fixed_lsps", _BEST, "exact_blocking", -math.inf, 1),
    ("delay blocks less often", "fixed_lsps", "delay", "exact_blocking", -math.inf, 1),
    ("α = 0.25 blocks less often", "fewer_lsps", _BEST, "exact_blocking", -math.inf, 1),
    ("delay blocks less often", "fewer_lsps", "delay", "exact_blocking", -math.inf, 1),
)


def engineered_network(seed: int, routings: int = 0) -> tuple[Network, list[Demand]]:
    """20 nodes by preferential attachment, 10 ingresses, and links sized to their traffic.

    Each pair's traffic is spread evenly over its shortest paths, and each link gets a capacity in
    proportion to its load. So all links can be full at once. With `routings`, paths are shortest
    under that many sets of random weights, each of which routes an equal part.
    """
    rng = random.Random(seed)
    graph = nx.barabasi_albert_graph(20, 2, seed=seed).to_directed()
    ingresses = rng.sample(sorted(graph), 10)
    weights = {(a, b): rng.randint(1, 1000) for a in ingresses for b in graph if a != b}
    metrics = [{link: rng.randint(1, 10) for link in graph.edges} for _ in range(routings)]
    metrics = metrics or [dict.fromkeys(graph.edges, 1)]
    loads = _loads(graph, weights, metrics)
    for link in sorted(graph.edges, key=loads.__getitem__):
        if loads[link] < _SMALLEST * statistics.fmean(loads.values()):
            smaller = nx.restricted_view(graph, [], [link]).copy()
            if all(nx.has_path(smaller, *pair) for pair in weights):
                graph, loads = smaller, _loads(smaller, weights, metrics)
    builder = NetworkBuilder(f"generated network {seed}")
    scale = _MEAN_CAPACITY_BPS / statistics.fmean(loads.values())
    for (a, b), load in sorted(loads.items()):
        builder.add_direction(f"s{a + 1}", f"s{b + 1}", round(load * scale))
    demands = [Demand(f"s{a + 1}", f"s{b + 1}", round(w * scale)) for (a, b), w in weights.items()]
    return builder.build(), demands


def _loads(graph: "nx.DiGraph", weights: ByPair, metrics: list[ByPair]) -> Counter[tuple[int, int]]:
    loads: Any = Counter()
    for metric in metrics:
        nx.set_edge_attributes(graph, metric, "metric")
        for source in sorted({source for source, _ in weights}):
            for target, paths in nx.single_source_all_shortest_paths(graph, source, "metric"):
                for path in paths if target != source else ():
                    part = weights[source, target] / len(paths) / len(metrics)
                    loads.update(dict.fromkeys(pairwise(path), part))
    return Counter(loads)


def curves(
    trials: int = 10, seed: int = 0, count: int = 3000, machines: Machines | None = None
) -> dict[str, Any]:
    """Figures 1 and 2 for each sizing, in `setups`. The first stands at the top level too."""
    setups = [_setup(sizing, trials, seed, count, machines) for sizing in SIZINGS]
    return {"trials": trials, **setups[0], "setups": setups}


def _setup(
    sizing: str, trials: int, seed: int, count: int, machines: Machines | None
) -> dict[str, Any]:
    """Each trial has a network and a trace of its own.

    The fixed number of LSPs is the number that min-hop holds on that network at the fixed load.
    """
    runs: dict[str, dict[str, list[Trial]]] = defaultdict(lambda: defaultdict(list))
    links = 0
    for trial in range(trials):
        own_seed = (seed * 1000 + trial) % 2**32
        network, demands = engineered_network(own_seed, SIZINGS[sizing])
        links += len(network.links)
        run = partial(simulate, network, seed=own_seed, machines=machines)
        workload = partial(Workload, demands=demands, sizes=_SIZES, count=count, warmup=count)
        reports = {"fixed_load": run(POLICIES, workload(hold_load=LOAD))}
        lsps = reports["fixed_load"]["min-hop"].trials[0].metrics.lsps
        reports["fixed_lsps"] = run(POLICIES, workload(hold_lsps=round(lsps)))
        fewer = workload(hold_lsps=round(FEWER * lsps))
        reports["fewer_lsps"] = run((_BEST, "delay", "min-hop"), fewer)
        for regime, report in reports.items():
            for result in report.results:
                runs[regime][result.policy] += result.trials
    results = {
        regime: {policy: Result(policy, tuple(found)) for policy, found in by_policy.items()}
        for regime, by_policy in runs.items()
    }
    tables = {regime: list(map(_row, found.values())) for regime, found in results.items()}
    return {"sizing": sizing, "links": links / trials, **tables, "claims": judge(results)}


def _row(result: Result) -> dict[str, Any]:
    means = {metric: result.mean(metric) for metric in METRICS}
    return {"policy": result.policy, **means, "ci95": {m: result.interval(m) for m in METRICS}}


def judge(results: Mapping[str, Mapping[str, Result]]) -> list[dict[str, Any]]:
    """The paper's claims, each with our ratio to min-hop and what its interval supports."""
    found = []
    for text, regime, policy, metric, low, high in _CLAIMS:
        ratio = estimates.ratio(*(results[regime][p].values(metric) for p in (policy, "min-hop")))
        verdict = ratio.between(low, high) if ratio else "undecided"
        found.append(
            {"claim": text, "regime": regime, "ratio": ratio and ratio.value}
            | {"interval": ratio and ratio.interval}
            | {"verdict": verdict, "holds": verdict == "holds"}
        )
    return found


def figure(results: dict[str, Any]) -> "Figure":
    title = f"Load balancing against traffic minimization, on {results['trials']} networks each"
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
    drawing, grid = panels(title, len(views), len(results["setups"]))
    for axes, ((regime, metric, label), setup) in zip(
        grid, product(views, results["setups"]), strict=True
    ):
        *balance, delay, shortest = setup[regime]
        errors = [row["ci95"][metric] or 0 for row in balance]
        values = [row[metric] for row in balance]
        axes.errorbar(range(len(ALPHAS)), values, errors, fmt="o-", capsize=3, label="balance")
        axes.axhline(delay[metric], color="C1", linestyle="--", label="delay")
        axes.axhline(shortest[metric], color="C2", linestyle=":", label="min-hop")
        axes.set_xticks(range(len(ALPHAS)), [f"{alpha:g}" for alpha in ALPHAS])
        axes.set(title=f"{titles[regime]}\nsized for {setup['sizing']}", xlabel="α", ylabel=label)
    grid[0].legend()
    return drawing
