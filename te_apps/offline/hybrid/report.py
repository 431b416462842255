"""Two routings of one network side by side, as JSON values and as a figure."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from te_apps.offline.hybrid.problem import Loads, Plan, Problem
from te_apps.offline.hybrid.review import Review
from te_apps.simulation.figures import panels, plain
from topologies.model import Network
from topologies.structure import bridges

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from te_apps.offline.hybrid.curve import Curve
    from te_apps.offline.weights import Weights

MODELS = {False: "one ingress each", True: "shortcuts"}
_COLORS = ("#d55e00", "#0072b2", "#e69f00", "#009e73")
_MOST_MARKED = 100


def _comparison(network: Network, before: Loads, after: Loads, old: str) -> dict[str, Any]:
    """The figures of `after`, and those of `before` under keys that start with `old`."""
    sides = {f"{old}_": before, "": after}
    report: dict[str, Any] = {"network": network.name}
    links: list[dict[str, Any]] = [
        {"id": link.id, "from": link.src, "to": link.dst, "capacity_bps": link.capacity_bps}
        for link in network.links
    ]
    failures: list[dict[str, Any]] = [
        {"name": outcome.failure.name, "links": sorted(outcome.failure.links)}
        for outcome in after.failures
    ]
    for side, loads in sides.items():
        report[f"{side}max_utilization"] = loads.peak
        report[f"{side}working_utilization"] = loads.working
        report[f"{side}worst_failure"] = loads.worst.failure.name if loads.worst else None
        for row, bps, utilization in zip(links, loads.link_bps, loads.utilization, strict=True):
            row |= {f"{side}load_bps": bps, f"{side}utilization": utilization}
        for row, outcome in zip(failures, loads.failures, strict=True):
            row[f"{side}max_utilization"] = outcome.peak
            row[f"{side}fullest_link"] = outcome.link
            row[f"{side}lost_bps"] = outcome.lost_bps
    return report | {
        "unrouted_bps": after.unrouted_bps,
        "bridges": [[link.src, link.dst] for link in bridges(network)],
        "links": links,
        "failures": failures,
    }


def plan_report(problem: Problem, plan: Plan) -> dict[str, Any]:
    return _comparison(problem.network, plan.before, plan.after, "igp") | {
        "restoration": "igp" if problem.bypasses is None else "bypass",
        "optimal": plan.optimal,
        **lsps_report(problem, plan),
    }


def lsps_report(problem: Problem, plan: Plan) -> dict[str, Any]:
    """What a plan on files and a plan on the live network both say."""
    review, network = Review(problem), problem.network
    stretches = review.stretches(plan.lsps)
    return {
        "shortcuts": plan.shortcuts,
        "try_shortcuts": review.suggests_shortcuts(plan),
        "lower_bound": plan.lower_bound,
        "max_lsps": plan.max_lsps,
        "target": plan.target,
        "meets_target": plan.meets_target,
        "timed_out": plan.timed_out,
        "max_stretch": max(stretches, default=None),
        "risen_failures": [
            {"name": new.failure.name, "igp_max_utilization": old.peak, "max_utilization": new.peak}
            for old, new in plan.risen
        ],
        "total_demand_bps": sum(demand.bandwidth_bps for demand in problem.demands),
        "lsp_traffic_bps": sum(lsp.bandwidth_bps for lsp in plan.lsps),
        "lsps": [
            {
                "from": lsp.src,
                "to": lsp.dst,
                "path": network.path_nodes(lsp.path),
                "links": list(lsp.path),
                "bandwidth_bps": lsp.bandwidth_bps,
                "share": lsp.share,
                "shortcut": lsp.shortcut,
                "stretch": stretch,
            }
            for lsp, stretch in zip(plan.lsps, stretches, strict=True)
        ],
    }


def weights_report(network: Network, found: "Weights") -> dict[str, Any]:
    report = _comparison(network, found.before, found.after, "old")
    for row, old, new in zip(report["links"], network.links, found.network.links, strict=True):
        row |= {"old_metric": old.metric, "metric": new.metric}
    return report | {"iterations": found.iterations, "timed_out": found.timed_out}


def loads_figure(title: str, routings: Mapping[str, Loads]) -> "Figure":
    """Each routing's links in the working state and its failures, each from highest to lowest."""
    survivable = any(loads.failures for loads in routings.values())
    figure, grid = panels(title, 1, 1 + survivable)
    working = {name: list(loads.utilization) for name, loads in routings.items()}
    _ranked(grid[0], working)
    grid[0].set(title="Working state", xlabel="links, fullest first", ylabel="utilization")
    if survivable:
        peaks = {name: [o.peak for o in loads.failures] for name, loads in routings.items()}
        _ranked(grid[1], peaks)
        grid[1].set(title="Failures", xlabel="failures, worst first", ylabel="highest utilization")
    return figure


def curves_figure(title: str, curves: Sequence["Curve"]) -> "Figure":
    figure, (axes,) = panels(title, 1, 1)
    for curve in curves:
        name, color = MODELS[curve.shortcuts], _COLORS[curve.shortcuts]
        counts = [step.max_lsps for step in curve.steps]
        axes.plot(counts, [s.peak for s in curve.steps], marker=".", color=color, label=name)
        bounds = [step.lower_bound for step in curve.steps]
        axes.plot(counts, bounds, linestyle=":", color=color, label="its lower bound")
    axes.set_xscale("symlog", linthresh=1, linscale=0.3)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.set(xlabel="LSPs", ylabel="highest utilization", xlim=(0, None))
    _in_percent(axes)
    return figure


def _ranked(axes: "Axes", series: Mapping[str, list[float]]) -> None:
    from matplotlib.ticker import MaxNLocator

    for number, (name, values) in enumerate(series.items()):
        axes.plot(
            range(1, len(values) + 1),
            sorted(values, reverse=True),
            marker="." if len(values) <= _MOST_MARKED else "",
            # Wider where the next curve may come to lie on top of it.
            linewidth=1.2 if number % 2 else 3,
            color=_COLORS[number % len(_COLORS)],
            label=plain(f"{name}: {max(values):.1%}"),
        )
    if max(map(max, series.values())) > 0.9:
        axes.axhline(1, color="0.3", linestyle=":", linewidth=1)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    _in_percent(axes)


def _in_percent(axes: "Axes") -> None:
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(lambda share, _: f"{100 * share:g}%")
    axes.legend(fontsize="small")
