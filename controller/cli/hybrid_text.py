"""Hybrid plans and new metrics, as text."""

from collections.abc import Iterator, Sequence

from controller.cli.optimizing import remarks
from controller.cli.output import print_table
from te_apps.offline.hybrid import Loads, Plan, Problem
from te_apps.offline.hybrid.curve import Curve
from te_apps.offline.hybrid.report import MODELS, lsps_report
from te_apps.offline.limits import UNLIMITED
from te_apps.offline.weights import Weights
from topologies.builder import counted
from topologies.structure import bridges
from topologies.units import format_bandwidth

_FIRST_FAILURES, _FIRST_ROWS = 10, 40


def print_plan(problem: Problem, plan: Plan, every_row: bool) -> None:
    _print_comparison(problem, {"IGP ALONE": plan.before, "WITH LSPS": plan.after}, every_row)
    report = lsps_report(problem, plan)
    risen = [[new.failure.name, f"{old.peak:.1%}", f"{new.peak:.1%}"] for old, new in plan.risen]
    if risen:
        # A search that was cut short has not shown that they must.
        must = plan.optimal and not plan.timed_out and plan.max_lsps is plan.target is None
        how = "must rise to reach the peaks above" if must else "with a higher peak than before"
        title = f"{counted(len(risen), 'failure')} {how}"
        most = None if every_row else _FIRST_FAILURES
        _print_first(title, ["FAILURE", "IGP ALONE", "WITH LSPS"], risen, most)
    rows = [
        [
            *(lsp["from"], lsp["to"], format_bandwidth(lsp["bandwidth_bps"])),
            *(f"{lsp['share']:.1%}", f"{lsp['stretch']:.2f}", " > ".join(lsp["path"])),
        ]
        for lsp in report["lsps"]
    ]
    if rows:
        moved, total = report["lsp_traffic_bps"], max(report["total_demand_bps"], 1)
        carried = f"{format_bandwidth(moved)}, {moved / total:.1%} of the traffic"
        title = f"{counted(len(rows), 'shortcut' if plan.shortcuts else 'LSP')} with {carried}"
        columns = ["FROM", "TO", "BANDWIDTH", "SHARE", "STRETCH", "PATH"]
        _print_first(title, columns, rows, None if every_row else _FIRST_ROWS)
    else:
        print("\nNo LSPs.")
    if verdict := [*_verdict(plan), *remarks(report)]:
        print("\n" + "\n".join(verdict))


def _verdict(plan: Plan) -> Iterator[str]:
    kind = " within the limits" * (plan.limits != UNLIMITED)
    count = "any number of LSPs" if plan.max_lsps is None else counted(plan.max_lsps, "LSP")
    if plan.timed_out:
        yield "Time ran out, so this is the best plan so far."
    if plan.optimal:
        budget = f" for {count}" * (plan.max_lsps is not None)
        yield f"The peak of {plan.after.peak:.1%} is optimal{budget}{kind}."
    elif plan.lower_bound > plan.after.peak:
        yield f"The plan's lower bound of {plan.lower_bound:.1%} is wrong: its peak is below that."
    elif plan.lower_bound:
        yield f"With {count}{kind}, the peak is at least {plan.lower_bound:.1%}."
    if plan.after.peak > 1 + 1e-6:
        yield "Links are still overloaded."


def print_curves(curves: Sequence[Curve]) -> None:
    for place, curve in enumerate(curves):
        rows = [
            [
                f"{step.max_lsps:,}",
                *(f"{x:.1%}" for x in (step.peak, step.working, step.lower_bound)),
            ]
            for step in curve.steps
        ]
        title = "\n" * bool(place) + MODELS[curve.shortcuts].capitalize()
        print_table(["LSPS", "PEAK", "WORKING", "AT LEAST"], rows, title)
        if curve.timed_out:
            print("Time ran out, so this curve is not complete.")


def print_weights(problem: Problem, found: Weights, every_row: bool) -> None:
    _print_comparison(problem, {"OLD METRICS": found.before, "NEW METRICS": found.after}, every_row)
    rows = [
        [old.src, old.dst, old.metric, new.metric]
        for old, new in zip(problem.network.links, found.network.links, strict=True)
        if old.metric != new.metric
    ]
    if rows:
        title = f"{counted(len(rows), 'metric')} changed"
        _print_first(title, ["FROM", "TO", "OLD", "NEW"], rows, None if every_row else _FIRST_ROWS)
    else:
        print("\nThe search found no better metrics.")
    if found.timed_out:
        print(f"\nTime ran out after {counted(found.iterations, 'iteration')}.")


def _print_comparison(problem: Problem, sides: dict[str, Loads], every_row: bool) -> None:
    network, (before, after) = problem.network, sides.values()

    def peak(utilization: float, link: int) -> str:
        return f"{utilization:.1%} on {network.links[link]}"

    working = (peak(s.working, s.utilization.index(s.working)) for s in (before, after))
    rows = [["working", *working]]
    if before.worst and after.worst:
        worst = (f"{o.peak:.1%} without {o.failure.name}" for o in (before.worst, after.worst))
        rows.append(["worst failure", *worst])
    print_table(["PEAK", *sides], rows)
    pairs = zip(before.failures, after.failures, strict=True)
    failures = [
        [
            *(new.failure.name, peak(old.peak, old.link), peak(new.peak, new.link)),
            format_bandwidth(new.lost_bps) if new.lost_bps else None,
        ]
        for old, new in sorted(pairs, key=lambda two: (-round(two[1].peak, 5), -two[0].peak))
    ]
    if failures:
        way = "the IGP's new routes" if problem.bypasses is None else "bypasses"
        title = f"{counted(len(failures), 'failure')}, repaired along {way}"
        most = None if every_row else _FIRST_FAILURES
        _print_first(title, ["FAILURE", *sides, "CUT OFF"], failures, most)
    if weak := [[f"{link.src} - {link.dst}"] for link in bridges(network)]:
        title = f"{counted(len(weak), 'bridge')}, whose failure cuts traffic off under any plan"
        _print_first(title, ["BRIDGE"], weak, None if every_row else _FIRST_ROWS)


def _print_first(
    title: str, columns: list[str], rows: Sequence[Sequence[object]], most: int | None
) -> None:
    print_table(columns, rows[:most], f"\n{title}")
    if most and len(rows) > most:
        print(f"... and {len(rows) - most:,} more (--all lists them)")
