"""Suri, Waldvogel, Bauer and Warkhede, "Profile-based routing and traffic engineering"."""

import random
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import networkx as nx

from te_apps.offline.profile import preallocate
from te_apps.offline.profile_classes import Terms, TrafficClass
from te_apps.reproduce.worst_cases import UNIT_BPS
from te_apps.simulation import estimates
from te_apps.simulation.estimates import Estimate
from te_apps.simulation.experiment import simulate
from te_apps.simulation.figures import panels
from te_apps.simulation.plots import draw_curves
from te_apps.simulation.results import Report, Result
from te_apps.simulation.workers import Machines
from te_apps.simulation.workload import Workload
from topologies.load import load_network
from topologies.model import Demand, Network

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Pairs = Sequence[tuple[str, str]]

NETWORK = "nsfnet"
# The paper's first three follow the link costs.
POLICIES = ("cspf", "wsp:metric", "swp:metric", "mira", "pbr")
# From coast to coast, and then two that cross them.
PAIRS = (("s1", "s13"), ("s2", "s14"), ("s3", "s12"), ("s10", "s4"), ("s6", "s11"), ("s5", "s9"))

# Traces of large requests are a hundred times shorter, and differ much more.
_MORE_TRIALS = 25
_THIN, _FAT = 1200 * UNIT_BPS, 4800 * UNIT_BPS


@dataclass(frozen=True)
class Experiment:
    """`offered` is the traffic over the most that fits. `paper` has each policy's share of that."""

    title: str
    pairs: int
    offered: float
    paper: tuple[float | None, ...]
    costs: bool = True
    weighted: bool = False
    even_profile: bool = False
    large: bool = False


def _shares(most: int, *routed: int | None) -> tuple[float | None, ...]:
    return tuple(units and units / most for units in routed)


EXPERIMENTS = (
    Experiment(
        "1: link costs of 1", 4, 1.3, _shares(10800, 10200, 10770, 10550, 10800, 10800), costs=False
    ),
    Experiment("2: costs by capacity", 4, 1.3, _shares(10800, 10800, 10800, None, 10800, 10800)),
    Experiment("3: six pairs", 6, 2.1, _shares(14400, 13380, 13400, None, 13360, 14400)),
    Experiment(
        "3: an even profile", 6, 2.1, _shares(14400, 13380, 13400, None, 13360, 13200),
        even_profile=True,
    ),
    Experiment(
        "4: weighted requests", 6, 1.4, _shares(14400, 13750, 13750, 13500, 14200, 14400),
        weighted=True,
    ),
    Experiment("5: large requests", 6, 1.4, (None,) * 5, weighted=True, large=True),
)  # fmt: skip


def network(costs: bool) -> Network:
    """NSFNET with OC-48 on the third of its cables that most shortest paths cross, else OC-12."""
    plain = load_network(NETWORK)
    graph = nx.Graph((link.src, link.dst) for link in plain.links)
    crossings = nx.edge_betweenness_centrality(graph)
    ranked = sorted(crossings, key=lambda cable: -round(crossings[cable], 9))
    fat = set(map(frozenset, ranked[: len(ranked) // 3]))
    links = []
    for link in plain.links:
        bps = _FAT if frozenset((link.src, link.dst)) in fat else _THIN
        links.append(replace(link, capacity_bps=bps, metric=_FAT // bps if costs else 1))
    return replace(plain, links=tuple(links))


def widest_profile(net: Network, pairs: Pairs) -> list[Demand]:
    """What each pair gets in a maximum flow. Slight fairness picks an even one of those."""
    supply = {TrafficClass(*pair): 3 * _FAT for pair in pairs}
    paths = preallocate(net, supply, Terms(fairness=1.1)).paths
    return [Demand(key.src, key.dst, sum(rates.values())) for key, rates in paths.items()]


def run(
    experiment: Experiment,
    trials: int,
    seed: int = 0,
    machines: Machines | None = None,
    pairs: Pairs = PAIRS,
) -> tuple[dict[str, Any], Report]:
    """An experiment's figures, and the report that they come from."""
    net = network(experiment.costs)
    profile = widest_profile(net, pairs[: experiment.pairs])
    most = sum(demand.bandwidth_bps for demand in profile)
    even = [replace(demand, bandwidth_bps=most // len(profile)) for demand in profile]
    sizes, mean = ("100M-300M", 200) if experiment.large else ("1M,2M,3M", 2)
    workload = Workload(
        demands=profile if experiment.weighted else even,
        sizes=sizes,
        count=round(experiment.offered * most / (mean * UNIT_BPS)),
    )
    report = simulate(
        net,
        POLICIES,
        workload,
        profile=even if experiment.even_profile else profile,
        trials=trials * (_MORE_TRIALS if experiment.large else 1),
        seed=seed,
        bound=False,
        machines=machines,
    )
    rows = [
        {
            "policy": result.policy,
            "paper_share": paper,
            "share": (result.mean("accepted_bps") or 0) / most,
            "share_ci95": estimates.mean(_routed(result, most)).margin,
            **{metric: result.mean(metric) for metric in ("accepted_bps", "rejected", "b1")},
            "least_bps": min(result.values("accepted_bps")),
            "most_bps": max(result.values("accepted_bps")),
        }
        for result, paper in zip(report.results, experiment.paper, strict=True)
    ]
    return {"experiment": experiment.title, "max_flow_bps": most, "results": rows}, report


def other_pairs(
    sets: int, trials: int, seed: int = 0, machines: Machines | None = None
) -> dict[str, Any]:
    """Experiment 5 on random sets of pairs, and whether pbr is ahead as the paper says.

    A `lead` is pbr's share of the maximum flow less another policy's. Within a set its interval is
    over the traces, and in the claims over the sets.
    """
    experiment, rng = EXPERIMENTS[-1], random.Random(seed)
    nodes, found = list(network(experiment.costs).node_index), []
    leads: dict[str, list[Estimate]] = {policy: [] for policy in POLICIES if policy != "pbr"}
    for _ in range(sets):
        ends = rng.sample(nodes, 2 * experiment.pairs)
        pairs = list(zip(ends[::2], ends[1::2], strict=True))
        figures, report = run(experiment, trials, rng.getrandbits(32), machines, pairs)
        shares = {r.policy: _routed(r, figures["max_flow_bps"]) for r in report.results}
        for policy, each in leads.items():
            each.append(estimates.difference(shares["pbr"], shares[policy]))
        own = {p: {"lead": x[-1].value, "interval": x[-1].interval} for p, x in leads.items()}
        found.append({"pairs": pairs, **figures, "leads": own})
    return {"sets": found, "claims": [_claim(policy, each) for policy, each in leads.items()]}


def _claim(policy: str, leads: Sequence[Estimate]) -> dict[str, Any]:
    values = [lead.value for lead in leads]
    lead = estimates.mean(values)
    return {
        "claim": f"pbr routes more than {policy}",
        "policy": policy,
        "lead": lead.value,
        "interval": lead.interval,
        "least": min(values),
        "most": max(values),
        "sets_ahead": sum(each.low > 0 for each in leads),
        "sets_behind": sum(each.high < 0 for each in leads),
        "verdict": lead.between(low=0),
        "holds": lead.between(low=0) == "holds",
    }


def _routed(result: Result, most: int) -> list[float]:
    return [bps / most for bps in result.values("accepted_bps")]


def figure(runs: list[tuple[dict[str, Any], Report]], spread: dict[str, Any]) -> "Figure":
    """Figures 5 to 13: each experiment's throughput, blocking in the first, and two spreads."""
    drawing, [*grid, by_set] = panels(f"Profile-based routing on {NETWORK}", 3, 3)
    for axes, (figures, report) in zip(grid, runs, strict=False):
        draw_curves(axes, report, "accepted_bps")
        most = figures["max_flow_bps"] / 1e9
        axes.axhline(most, color="grey", linewidth=1, label="maximum flow")
        axes.set(title=f"Experiment {figures['experiment']}", ylim=(0.6 * most, 1.02 * most))
        axes.set_xlim(left=0.25 * axes.get_xlim()[1])
    grid[0].legend()
    draw_curves(grid[-2], runs[0][1], "rejected")
    grid[-2].set(title="Experiment 1: blocked requests")
    rows = runs[-1][0]["results"]
    least, mean, highest = (
        [row[key] / 1e9 for row in rows] for key in ("least_bps", "accepted_bps", "most_bps")
    )
    grid[-1].vlines(POLICIES, least, highest, colors=[f"C{n}" for n in range(len(rows))])
    grid[-1].plot(POLICIES, mean, "ko")
    grid[-1].set(title="Experiment 5: least, mean and most", ylabel="accepted bandwidth (Gbit/s)")
    for place, claim in enumerate(spread["claims"]):
        leads = [100 * each["leads"][claim["policy"]]["lead"] for each in spread["sets"]]
        by_set.plot([claim["policy"]] * len(leads), leads, "o", color=f"C{place}", alpha=0.6)
    by_set.axhline(0, color="grey", linewidth=1)
    by_set.set(title="Experiment 5 on random sets of pairs", ylabel="lead of pbr, in points")
    return drawing
