"""A simulation as a picture."""

from typing import TYPE_CHECKING

import numpy as np

from te_apps.simulation.figures import panels, plain
from te_apps.simulation.results import Point, Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LABELS = {
    "accepted_bps": ("accepted bandwidth (Gbit/s)", 1e-9),
    "rejected": ("rejected requests", 1.0),
    "max_utilization": ("utilization of the busiest link", 1.0),
    "mean_utilization": ("mean utilization", 1.0),
}
# Policies often coincide, and must still show through each other.
_STYLES = ("-", "--", "-.", ":")


def draw_curves(axes: "Axes", report: Report, metric: str) -> None:
    """One field of `Point` against the number of requests, as the mean over the trials."""
    label, factor = _LABELS[metric]
    for number, result in enumerate(report.results):
        shortest = min(len(trial.curve) for trial in result.trials)
        curves = np.array([trial.curve[:shortest] for trial in result.trials], dtype=float)
        mean = curves.mean(axis=0).reshape(-1, len(Point._fields))
        values = mean[:, Point._fields.index(metric)] * factor
        style = _STYLES[number % len(_STYLES)] + "o" * (shortest == 1)
        axes.plot(mean[:, 0], values, style, label=plain(result.policy))
    axes.set(xlabel="requests", ylabel=label)


def plot(report: Report) -> "Figure":
    """The course of the trace, and each policy's blocking and hops with 95% intervals."""
    trials = len(report.results[0].trials)
    title = report.network.name + (f", mean of {trials} trials" if trials > 1 else "")
    figure, grid = panels(title, 2, 3)
    for axes, metric in zip((grid[0], grid[1], grid[3], grid[4]), _LABELS, strict=True):
        draw_curves(axes, report, metric)
    grid[0].legend()
    rows = range(len(report.results))
    for axes, metric, label in (
        (grid[2], "blocking", "blocking probability"),
        (grid[5], "mean_hops", "hops per LSP"),
    ):
        means = [result.mean(metric) or 0 for result in report.results]
        errors = [result.interval(metric) or 0 for result in report.results]
        axes.barh(rows, means, xerr=errors, color=[f"C{row}" for row in rows])
        axes.set_yticks(rows, [plain(result.policy) for result in report.results])
        axes.set(xlabel=label, xlim=(0, None))
        axes.invert_yaxis()
    return figure
