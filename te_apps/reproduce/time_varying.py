"""Ricciato and Monaco, "On-line Routing of MPLS Tunnels with Time-Varying Bandwidth Profiles"."""

import statistics
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from te_apps.offline.slots import plan_slots
from te_apps.simulation import estimates
from te_apps.simulation.experiment import simulate
from te_apps.simulation.figures import panels
from te_apps.simulation.results import Result
from te_apps.simulation.workers import Machines
from te_apps.simulation.workload import Workload
from topologies.load import load_network
from topologies.model import Demand, Network

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MARKS = ("b1", "b10", "b100")
PAPER = {
    "A": (629.7, 664.3, 742.7),
    "B": (640.2, 671.1, 746.7),
    "C": (599.0, 631.9, 719.9),
    "D": (622.2, 654.5, 738.6),
    "E": (228.5, 264.0, 387.2),
}
"""Table I: the demands admitted on NSFNET before the 1st, 10th and 100th rejection."""

# Each of three slots asks for 0 to 5 units of 20 Mbit/s. The count is never reached.
WORKLOAD = Workload(sizes="0,20M,40M,60M,80M,100M", slots=3, count=1100, stop_after_rejections=100)


def network() -> Network:
    """NSFNET with 125 units in each direction."""
    return load_network("nsfnet", capacity_scale=25)


def table(trials: int = 500, seed: int = 0, machines: Machines | None = None) -> dict[str, Any]:
    """Table I, and how many more demands fit than with only their peaks known."""

    def run(weights: str, workload: Workload) -> tuple[Result, ...]:
        policies = [f"risp:weight={weight}" for weight in weights]
        options: dict[str, Any] = {"bound": False, "detail": False, "machines": machines}
        return simulate(network(), policies, workload, trials=trials, seed=seed, **options).results

    results = run("".join(PAPER), WORKLOAD)
    rows = [
        {"weight": weight, "paper": dict(zip(MARKS, paper, strict=True)), **_figures(result)}
        for (weight, paper), result in zip(PAPER.items(), results, strict=True)
    ]
    [peaks] = run("A", replace(WORKLOAD, peaks_only=True, count=800))
    ratios = {mark: estimates.ratio(results[0].values(mark), peaks.values(mark)) for mark in MARKS}
    return {
        "trials": trials,
        "weights": rows,
        "peaks_only": _figures(peaks),
        "gain": {mark: ratio and ratio.value - 1 for mark, ratio in ratios.items()},
        "gain_ci95": {mark: ratio and ratio.margin for mark, ratio in ratios.items()},
    }


def _figures(result: Result) -> dict[str, Any]:
    spread = {mark: statistics.pstdev(result.values(mark)) for mark in MARKS}
    margins = {mark: result.interval(mark) for mark in MARKS}
    return {"ours": {mark: result.mean(mark) for mark in MARKS}, "std": spread, "ci95": margins}


def against_optimum(seed: int = 0) -> dict[str, Any]:
    """Figure 2: one trace up to its first rejection, and the relaxed optimum along the way."""
    workload = replace(WORKLOAD, stop_after_rejections=1)
    report = simulate(network(), "risp:weight=A,risp:weight=B", workload, seed=seed, paths=True)
    online = {
        weight: [point._asdict() for point in result.trials[0].curve if not point.rejected]
        for weight, result in zip("AB", report.results, strict=True)
    }
    demands = [Demand(r.src, r.dst, r.bandwidth_bps, r.profile) for r in report.requests]
    counts = [point["requests"] for point in online["A"]]
    optimum = [
        {
            "requests": count,
            "max_utilization": plan_slots(
                network(), demands[:count], alpha=1, relax=True
            ).objective,
            "mean_utilization": plan_slots(
                network(), demands[:count], alpha=0, relax=True
            ).objective,
        }
        for count in reversed(counts[::-10])
    ]
    return {"online": online, "optimum": optimum}


def figure(results: dict[str, Any]) -> "Figure":
    drawing, (bars, lines) = panels("Time-varying bandwidth on NSFNET", 1, 2)
    rows = results["weights"]
    for shift, source in (-0.2, "paper"), (0.2, "ours"):
        places = [place + shift for place in range(len(rows))]
        bars.bar(places, [row[source]["b1"] for row in rows], 0.4, label=source)
    bars.bar(len(rows), results["peaks_only"]["ours"]["b1"], 0.4, color="C1")
    bars.set_xticks(range(len(rows) + 1), [*PAPER, "A, peaks\nonly"])
    bars.set(title="Table I", xlabel="link weight", ylabel="admitted before the first rejection")
    bars.margins(y=0.15)
    bars.legend(ncols=2)
    curves = {f"weight {w}": points for w, points in results["figure2"]["online"].items()}
    curves["LP optimum"] = results["figure2"]["optimum"]
    for (name, points), color in zip(curves.items(), ("C0", "C1", "black"), strict=True):
        styles = ("^", "o") if color == "black" else ("-", "--")
        for kind, style in zip(("max", "mean"), styles, strict=True):
            x, y = ([point[key] for point in points] for key in ("requests", f"{kind}_utilization"))
            lines.plot(x, y, style, color=color, markersize=4, label=f"{kind}, {name}")
    lines.set(title="Figure 2", xlabel="demands", ylabel="utilization at each link's peak")
    lines.legend(fontsize="small")
    return drawing
