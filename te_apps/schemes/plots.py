"""A replay as a picture."""

from typing import TYPE_CHECKING, Any

import numpy as np

from te_apps.schemes.results import ReplayReport
from te_apps.simulation.figures import panels, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Schemes often coincide, and must still show through each other.
_STYLES = ("-", "--", "-.", ":")


def plot_replay(report: ReplayReport) -> "Figure":
    """The peak, its ratio to the optimum and the moved traffic over time, and the ratio's CDF."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    figure, (peaks, cdf, ratios, moved) = panels(report.network.name, 2, 2)
    numbers = np.arange(len(report.optimum)) + report.trained_on + 1
    moments: Any = report.times or numbers
    dot = "o" * (len(numbers) == 1)
    peaks.plot(moments, report.optimum, "-" + dot, color="0.75", lw=3, label="optimum")
    for number, result in enumerate(report.results):
        line = _STYLES[number % len(_STYLES)]
        style: dict[str, Any] = {"color": f"C{number}", "label": plain(result.scheme), "lw": 1.2}
        peaks.plot(moments, result.max_utilization, line + dot, **style)
        ratios.plot(moments, result.ratio, line + dot, **style)
        moved.plot(moments, result.moved, line + dot, **style)
        cdf.ecdf(result.ratio, linestyle=line, **style)
    for axes, label in (
        (peaks, "utilization of the busiest link"),
        (ratios, "ratio to the optimum"),
        (moved, "part of the traffic that changes path"),
    ):
        axes.set(xlabel="" if report.times else "matrix", ylabel=label)
        if report.times:
            axes.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))  # type: ignore[no-untyped-call]
        for outage in report.outages:
            span = moments[outage.matrices[0]], moments[outage.matrices[-1]]
            axes.axvspan(*span, color="red", alpha=0.08)
    cdf.set(xlabel="ratio to the optimum", ylabel="share of the matrices")
    figure.legend(*peaks.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
