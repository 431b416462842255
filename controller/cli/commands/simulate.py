"""`mplste simulate`: compare online policies without switches."""

import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli import inputs, trials
from controller.cli.app import app
from controller.cli.output import JsonFlag, note, print_json, print_table
from controller.cli.targets import check_targets
from topologies.errors import InputError
from topologies.units import format_bandwidth, parse_delay

if TYPE_CHECKING:
    from te_apps.simulation.results import Report, Result

_RANDOM_TRIALS = 5


def _option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


Text = str | None
Whole = int | None
Real = float | None
Names = list[str] | None


@app.command()
def simulate(
    network: inputs.NetworkArg,
    policy: Annotated[
        Names,
        _option(
            "A,B",
            "cspf (the default), min-hop, wsp, swp, mira, pbr, balance, delay, risp or FILE.py, "
            "with options like risp:weight=B.",
        ),
    ] = None,
    requests: Annotated[Text, _option("FILE", "Requests in order. Default: random ones.")] = None,
    profile: Annotated[Text, _option("FILE", "The traffic that pbr and mira expect.")] = None,
    demands: Annotated[
        Text,
        _option("FILE", "Draw pairs in these proportions. Default: the network's own, or all."),
    ] = None,
    count: Annotated[Whole, _option("N", "How many random requests.")] = None,
    sizes: Annotated[Text, _option("X", "Their bandwidths: 1M,2M,5M or 1M-5M.")] = None,
    slots: Annotated[int, _option("N", "Draw a bandwidth for each of N parts of the day.")] = 1,
    peaks_only: Annotated[
        bool, typer.Option("--peaks-only", help="Reserve each profile's peak all day.")
    ] = False,
    rate: Annotated[Real, _option("R", "Poisson arrivals, R in each unit of time.")] = None,
    holding: Annotated[Real, _option("T", "With --rate, the mean holding time.")] = None,
    hold_load: Annotated[Real, _option("U", "Keep the mean utilization at U, like 0.8.")] = None,
    hold_lsps: Annotated[Whole, _option("N", "Keep the number of LSPs at N.")] = None,
    warmup: Annotated[Whole, _option("N", "Requests before measuring starts.")] = None,
    failures: Annotated[int, _option("N", "Fail N random cables at random moments.")] = 0,
    failing: Annotated[str, _option("KIND", "What fails: cable, node or srlg.")] = "cable",
    fail: Annotated[
        Names, _option("PART@N", "After N requests, fail a cable A-B, a node or an SRLG.")
    ] = None,
    repair_after: Annotated[Whole, _option("N", "Repair each failure N requests later.")] = None,
    priorities: Annotated[str, _option("P,Q", "Draw each request's priority, 0 to 7.")] = "7",
    protection: Annotated[str, _option("KIND", "none (the default), link, node or path.")] = "none",
    reserve_backup: Annotated[
        bool, typer.Option("--reserve-backup", help="Set bandwidth aside for bypasses.")
    ] = False,
    include_color: Annotated[Names, _option("C", "Use only links with such a color.")] = None,
    exclude_color: Annotated[Names, _option("C", "Avoid links with this color.")] = None,
    exclude_node: Annotated[Names, _option("A", "Avoid this node.")] = None,
    exclude_link: Annotated[Names, _option("A-B", "Avoid this cable.")] = None,
    via: Annotated[Names, _option("A", "A loose hop. Repeat it, in order.")] = None,
    max_hops: Annotated[Whole, _option("N", "A limit on every path's hops.")] = None,
    max_delay: Annotated[Text, _option("D", "A limit on every path's delay, like 20ms.")] = None,
    trial_count: Annotated[
        Whole, _option("N", f"Default: {_RANDOM_TRIALS}, or 1 with --requests.", "--trials")
    ] = None,
    seed: trials.SeedOpt = 0,
    workers: trials.WorkersOpt = None,
    scheduler: trials.SchedulerOpt = None,
    bound: Annotated[bool, typer.Option(help="Solve an LP for the most that could fit.")] = True,
    capacity: inputs.CapacityOpt = None,
    capacity_scale: inputs.CapacityScaleOpt = 1,
    demand_scale: inputs.DemandScaleOpt = 1,
    paths: Annotated[bool, typer.Option("--paths", help="Give the first trial's paths.")] = False,
    csv: Annotated[Path | None, _option("FILE", "Write a row for each policy and trial.")] = None,
    plot: Annotated[Path | None, _option("FILE", "Draw the results as PNG, SVG or PDF.")] = None,
    json: JsonFlag = False,
) -> None:
    """Compare online routing policies on the same requests, without switches."""
    from te_apps.request import Constraints
    from te_apps.simulation import experiment
    from te_apps.simulation.failures import links_between, parse_cut
    from te_apps.simulation.request_file import load_requests
    from te_apps.simulation.workload import Workload
    from topologies.formats.text import at, integer

    check_targets(inputs.files(network, requests, profile, demands), csv, plot)
    loaded = inputs.read_network(network, capacity, capacity_scale)
    if demand_scale != 1 and not (requests or profile):
        raise InputError("--demand-scale scales --requests and --profile; here, use --sizes")
    cuts = []
    for text in fail or ():
        with at(f"--fail {text}"):
            cuts += parse_cut(text, loaded)
    excluded = [links_between(text, loaded) for text in exclude_link or ()]
    drawn = demands or (loaded.demands and not requests)
    workload = Workload(
        demands=inputs.read_demands(demands, loaded, seed=seed) if drawn else (),
        count=count,
        sizes=sizes,
        slots=slots,
        peaks_only=peaks_only,
        rate=rate,
        holding=holding,
        hold_load=hold_load,
        hold_lsps=hold_lsps,
        warmup=warmup,
        failures=failures,
        failing=failing,  # type: ignore[arg-type]
        cuts=cuts,
        repair_after=repair_after,
        priorities=[integer(part, "a priority") for part in priorities.split(",")],
        protection=protection,  # type: ignore[arg-type]
        reserve_backup=reserve_backup,
        constraints=Constraints(
            include_colors=frozenset(include_color or ()),
            exclude_colors=frozenset(exclude_color or ()),
            exclude_nodes=frozenset(exclude_node or ()),
            exclude_links=frozenset().union(*excluded),
            via=tuple(via or ()),
            max_hops=max_hops,
            max_delay_s=None if max_delay is None else parse_delay(max_delay),
        ),
    )
    if requests is not None:
        workload = load_requests(requests, loaded, workload, scale=demand_scale, notify=note)
    expected = None
    if profile is not None or (requests and loaded.demands):
        expected = inputs.read_demands(profile, loaded, demand_scale)
    default_trials = _RANDOM_TRIALS if requests is None else 1
    # What a user's policy prints must not end up in the JSON.
    with trials.machines("simulating", workers, scheduler) as machines, redirect_stdout(sys.stderr):
        report = experiment.simulate(
            loaded,
            ",".join(policy or ["cspf"]),
            workload,
            profile=expected,
            trials=default_trials if trial_count is None else trial_count,
            seed=seed,
            paths=paths,
            bound=bound,
            machines=machines,
        )
    for result in report.results:
        if result.reason:
            note(f"{result.policy} refused {result.reason}")
        if requests and result.policy == "pbr" and not expected:
            note("pbr had no --profile, so it learned one from the LSPs that it admitted")
    _write_files(report, csv, plot)
    if json:
        print_json(report.to_json())
    else:
        _print_report(report)


def _write_files(report: "Report", csv: Path | None, plot: Path | None) -> None:
    from te_apps.simulation import export, figures, plots

    if csv:
        rows = report.rows()
        export.write_csv(csv, list(rows[0]), (row.values() for row in rows))
        note(f"wrote {csv}")
    if plot:
        figures.save(plots.plot(report), plot)
        note(f"wrote {plot}")


def _amount(value: float) -> str:
    return f"{round(value, 1):.10g}"


_SHARE = "{:.3f}".format
# Each metric's heading and format, and whether the table shows its confidence interval.
_COLUMNS: dict[str, tuple[str, Callable[[float], str], bool]] = {
    "accepted": ("ACCEPTED", _amount, True),
    "rejected": ("REJECTED", _amount, False),
    "accepted_bps": ("BANDWIDTH", format_bandwidth, False),
    "blocking": ("BLOCKING", "{:.4f}".format, True),
    "exact_blocking": ("EXACT", "{:.4f}".format, False),
    "b1": ("B1", "{:.0f}".format, False),
    "b10": ("B10", "{:.0f}".format, False),
    "b100": ("B100", "{:.0f}".format, False),
    "max_utilization": ("PEAK", _SHARE, False),
    "mean_utilization": ("MEAN", _SHARE, False),
    "mean_hops": ("HOPS", "{:.2f}".format, False),
    "lsps": ("LSPS", _amount, False),
    "carried_bps": ("CARRIED", format_bandwidth, False),
    "protected_share": ("PROTECTED", _SHARE, False),
    "preempted": ("PREEMPTED", _amount, False),
    "disrupted": ("DISRUPTED", _amount, False),
    "bypassed": ("BYPASSED", _amount, False),
    "dropped": ("DROPPED", _amount, False),
    "time_per_request_s": ("TIME", lambda seconds: f"{seconds * 1e6:.0f}us", False),
}


_COMPARED = (
    *("accepted", "accepted_bps", "blocking", "exact_blocking", "max_utilization"),
    *("mean_utilization", "mean_hops", "carried_bps", "preempted", "dropped"),
)


def _cell(result: "Result", metric: str) -> str | None:
    _, write, with_interval = _COLUMNS[metric]
    if (mean := result.mean(metric)) is None:
        return None
    interval = result.interval(metric) if with_interval else None
    return write(mean) + ("" if interval is None else f" ±{write(interval)}")


def _print_report(report: "Report") -> None:
    from topologies.builder import counted

    results, first = report.results, report.results[0]
    # A count of zero is news only in these columns.
    telling = "accepted", "rejected", "b1", "b10", "b100"
    shown = [
        metric
        for metric in _COLUMNS
        if any(r.values(metric) if metric in telling else r.mean(metric) for r in results)
    ]
    if all(result.mean("lsps") == result.mean("accepted") for result in results):
        shown = [metric for metric in shown if metric not in ("lsps", "carried_bps")]
    metrics, count = first.trials[0].metrics, len(first.trials)
    title = f"{report.network.name}: {counted(metrics.accepted + metrics.rejected, 'request')}"
    title += f" after {report.warmup:,} to warm up" if report.warmup else ""
    title += f", mean of {count} trials ± 95% confidence" if count > 1 else ""
    print_table(
        ["POLICY", *(_COLUMNS[metric][0] for metric in shown)],
        ([result.policy, *(_cell(result, metric) for metric in shown)] for result in results),
        title,
    )
    if (bound := first.mean("bound_bps")) is not None:
        print(f"LP bound: no routing could carry more than {format_bandwidth(bound)}")
    if len(results) > 1 and count > 1:
        _print_differences(report, [metric for metric in shown if metric in _COMPARED])
    if report.requests:
        print()
        _print_paths(report)


def _print_differences(report: "Report", metrics: list[str]) -> None:
    baseline, *others = report.results

    def cell(result: "Result", metric: str) -> str | None:
        if (found := result.difference(baseline, metric)) is None:
            return None
        write, sign = _COLUMNS[metric][1], "-" if found.value < 0 else "+"
        clear = found.low > 0 or found.high < 0
        return f"{sign}{write(abs(found.value))} ±{write(found.margin or 0)}{'*' * clear}"

    print_table(
        ["POLICY", *(_COLUMNS[metric][0] for metric in metrics)],
        ([result.policy, *(cell(result, metric) for metric in metrics)] for result in others),
        f"\nDifference from {baseline.policy} on the same traces ± 95% confidence; "
        "* where that excludes zero",
    )


def _print_paths(report: "Report") -> None:
    columns = [
        [" > ".join(report.network.path_nodes(path)) if path else "refused" for path in paths]
        for paths in (result.trials[0].paths or () for result in report.results)
    ]
    print_table(
        ["REQUEST", "FROM", "TO", "BANDWIDTH", *(result.policy for result in report.results)],
        (
            [request.name, request.src, request.dst, format_bandwidth(request.bandwidth_bps), *row]
            for request, *row in zip(report.requests, *columns, strict=True)
        ),
    )
