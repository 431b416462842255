"""`mplste replay`: judge schemes on a series of traffic matrices."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli import inputs, trials
from controller.cli.app import app
from controller.cli.output import JsonFlag, note, print_json, print_table
from controller.cli.targets import check_targets
from topologies.units import format_bandwidth

if TYPE_CHECKING:
    from te_apps.schemes.results import ReplayReport, ReplayResult

_DEFAULT_SCHEMES = "igp,last,peak"
_STDOUT, _STDERR = 1, 2


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


@app.command()
def replay(
    network: inputs.NetworkArg,
    demands: inputs.DemandsOpt = None,
    scheme: Annotated[
        list[str] | None,
        _option(
            "A,B",
            "igp, optimal, last, peak, oblivious, hybrid or FILE.py, with options like "
            f"peak:window=6. Default: {_DEFAULT_SCHEMES}.",
        ),
    ] = None,
    candidates: Annotated[int, _option("K", "How many paths each pair may use. Default: 4.")] = 4,
    disjoint: Annotated[
        bool, typer.Option("--disjoint", help="Take candidates that share no cable.")
    ] = False,
    train: Annotated[int, _option("N", "Train on the first N matrices, and judge the rest.")] = 0,
    fail: Annotated[
        list[str] | None,
        _option("PART@N", "After N judged matrices, fail a cable A-B, a node or an SRLG."),
    ] = None,
    failures: Annotated[int, _option("N", "Fail N random parts at random moments.")] = 0,
    failing: Annotated[str, _option("KIND", "Which: cable (the default), node or srlg.")] = "cable",
    repair_after: Annotated[
        int | None, _option("N", "Repair each failure N matrices later.")
    ] = None,
    seed: Annotated[int, _option("N", "Draw other traffic and failures.")] = 0,
    workers: trials.WorkersOpt = None,
    scheduler: trials.SchedulerOpt = None,
    capacity: inputs.CapacityOpt = None,
    capacity_scale: inputs.CapacityScaleOpt = 1,
    demand_scale: inputs.DemandScaleOpt = 1,
    links: Annotated[
        bool, typer.Option("--links", help="Give every link's utilization in the JSON.")
    ] = False,
    csv: Annotated[Path | None, _option("FILE", "Write a row for each scheme and matrix.")] = None,
    plot: Annotated[Path | None, _option("FILE", "Draw the results as PNG, SVG or PDF.")] = None,
    json: JsonFlag = False,
) -> None:
    """Judge TE schemes on each matrix of a series, beside the optimum."""
    from te_apps.schemes import experiment, plots, results
    from te_apps.simulation import export, figures

    schemes = ",".join(scheme or [_DEFAULT_SCHEMES])
    files = [part.strip().partition(":")[0] for part in schemes.split(",") if ".py" in part]
    check_targets([*inputs.files(network, *demands or ()), *files], csv, plot)
    loaded = inputs.read_network(network, capacity, capacity_scale)
    with _printing_to_stderr(), trials.machines("replaying", workers, scheduler) as machines:
        report = experiment.replay(
            loaded,
            demands,
            schemes,
            candidates=candidates,
            disjoint=disjoint,
            train=train,
            fail=fail or (),
            failures=failures,
            failing=failing,  # type: ignore[arg-type]
            repair_after=repair_after,
            demand_scale=demand_scale,
            seed=seed,
            links=links,
            machines=machines,
            notify=note,
        )
    if lost := max(report.results[0].listed("unrouted_bps")):
        note(f"up to {format_bandwidth(lost)} of a matrix had no path, and loaded no link")
    if csv:
        export.write_csv(csv, results.CSV_COLUMNS, report.rows())
        note(f"wrote {csv}")
    if plot:
        figures.save(plots.plot_replay(report), plot)
        note(f"wrote {plot}")
    if json:
        print_json(report.to_json())
    else:
        _print_report(report)


@contextmanager
def _printing_to_stderr() -> Iterator[None]:
    """What a scheme, its solver or a worker process prints must not end up in the JSON."""
    kept = os.dup(_STDOUT)
    os.dup2(_STDERR, _STDOUT)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(kept, _STDOUT)
        os.close(kept)


def _print_report(report: "ReplayReport") -> None:
    from topologies.builder import counted

    count = len(report.optimum)
    title = f"{report.network.name}: {count:,} {'matrix' if count == 1 else 'matrices'}"
    title += f" after {report.trained_on:,} to train on" if report.trained_on else ""
    title += f", {counted(len(report.outages), 'failure')}" if report.outages else ""
    peaks, ratios = ["PEAK", "MAX"], ["RATIO", "MEDIAN", "P99", "WORST"]
    columns = ["SCHEME", *peaks, *ratios, "OVERLOADED", "STRETCH", "MOVED", "TIME"]
    print_table(columns, map(_row, report.results), title)
    mean, most = report.optimum.mean(), report.optimum.max()
    print(f"optimum: the peak is {mean:.3f} on average, and {most:.3f} at the most")


def _row(result: "ReplayResult") -> list[str]:
    peak = result.summary("max_utilization")
    figures = peak["mean"], peak["worst"], *result.summary("ratio").values()
    return [
        result.scheme,
        *(f"{figure:.3f}" for figure in figures),
        f"{result.overloaded:.1%}",
        f"{result.stretch.mean():.3f}",
        f"{result.moved.mean():.1%}",
        f"{result.summary('decision_s')['median'] * 1e3:.2f}ms",
    ]
