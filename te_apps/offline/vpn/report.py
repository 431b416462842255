"""A VPN plan as JSON and as plots."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from te_apps.offline.vpn.model import VpnPlan
from te_apps.simulation.figures import panels
from topologies.model import Network

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def document(network: Network, plan: VpnPlan) -> dict[str, Any]:
    return {
        **_figures(plan),
        "revenue": plan.revenue,
        "optimal": plan.optimal,
        "admitted": list(plan.admitted),
        "left_out": [vars(each) for each in plan.left_out],
        "lsps": [
            {
                "from": lsp.src,
                "to": lsp.dst,
                "class": lsp.service_class,
                "path": network.path_nodes(lsp.links),
                "links": list(lsp.links),
                "bandwidth_bps": lsp.bandwidth_bps,
                "vpns": list(lsp.vpns),
                "demands_bps": dict(lsp.vpns),
            }
            for lsp in plan.lsps
        ],
        "links": [
            {"id": k.id, "from": k.src, "to": k.dst, "load_bps": load, "utilization": share}
            for k, load, share in zip(network.links, plan.loads_bps, plan.utilizations, strict=True)
        ],
    }


def _figures(plan: VpnPlan) -> dict[str, Any]:
    return {
        "max_utilization": plan.max_utilization,
        "lower_bound": plan.lower_bound,
        "lsp_count": len(plan.lsps),
        "resource_usage_bps": plan.resource_usage_bps,
        "timed_out": plan.timed_out,
    }


def curve(plans: Mapping[float, VpnPlan]) -> list[dict[str, Any]]:
    """One point for each γ."""
    return [
        {"gamma": gamma, **_figures(plan), "admitted_count": len(plan.admitted)}
        for gamma, plan in plans.items()
    ]


def gamma_figure(title: str, curves: Mapping[str, Mapping[float, VpnPlan]]) -> "Figure":
    """LSP count against utilization, and resource usage against γ. Beaten plans are hollow."""
    from matplotlib.ticker import MaxNLocator

    figure, (trade, usage) = panels(title, 1, 2)
    for label, plans in curves.items():
        # Each point is named by the least γ that gives it.
        named = {(p.max_utilization, len(p.lsps)): gamma for gamma, p in reversed([*plans.items()])}
        best = _unbeaten(named)
        (line,) = trade.plot(*zip(*best, strict=True), "o-", label=label)
        trade.plot(*zip(*named, strict=True), "o", color=line.get_color(), fillstyle="none")
        for point in best[:: len(best) // 12 + 1]:
            text = f"γ={named[point]:g}"
            trade.annotate(text, point, (3, 5), textcoords="offset points", fontsize=7)
        usage.plot(list(plans), [plan.resource_usage_bps / 1e9 for plan in plans.values()], "o-")
    trade.set(xlabel="peak utilization", ylabel="LSPs")
    trade.margins(0.1)
    trade.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    usage.set(xlabel="γ", ylabel="resource usage (Gbit/s)")
    usage.ticklabel_format(useOffset=False)
    if len(curves) > 1:
        trade.legend()
    return figure


def _unbeaten(points: Iterable[tuple[float, int]]) -> list[tuple[float, int]]:
    """The (peak, LSPs) that no other point matches in one and betters in the other."""
    best: list[tuple[float, int]] = []
    for point in sorted(points):
        if not best or point[1] < best[-1][1]:
            best.append(point)
    return best


def utilization_figure(title: str, plans: Mapping[str, VpnPlan]) -> "Figure":
    """Each plan's link utilizations, in rising order."""
    from matplotlib.ticker import MaxNLocator

    figure, (axes,) = panels(title, 1, 1)
    for label, plan in plans.items():
        ranks = range(1, len(plan.utilizations) + 1)
        axes.plot(ranks, sorted(plan.utilizations), ".-", label=label)
    axes.axhline(plan.lower_bound, color="grey", linestyle=":", label="LP bound on the peak")
    axes.set(xlabel="links, from the emptiest", ylabel="utilization", ylim=(0, 1.05))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(fontsize=8)
    return figure
