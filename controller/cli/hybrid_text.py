"""Hybrid plans and new metrics, as text."""

from collections.abc import Sequence

from controller.cli.output import print_table
from te_apps.offline.hybrid import Loads, Plan, Problem
from te_apps.offline.weights import Weights
from topologies.builder import counted
from topologies.structure import bridges
from topologies.units import format_bandwidth

_FIRST_FAILURES, _FIRST_ROWS = 10, 40


def print_plan(problem: Problem, plan: Plan, every_row: bool) -> None:
    _print_comparison(problem, {"IGP ALONE": plan.before, "WITH LSPS": plan.after}, every_row)
    moved = sum(lsp.bandwidth_bps for lsp in plan.lsps)
    total = sum(demand.bandwidth_bps for demand in problem.demands)
    rows = [
        [
            *(lsp.src, lsp.dst, format_bandwidth(lsp.bandwidth_bps), f"{lsp.share:.1%}"),
            " > ".join(problem.network.path_nodes(lsp.path)),
        ]
        for lsp in plan.lsps
    ]
    if rows:
        carried = f"{format_bandwidth(moved)}, {moved / max(total, 1):.1%} of the traffic"
        title = f"{counted(len(rows), 'LSP')} with {carried}"
        columns = ["FROM", "TO", "BANDWIDTH", "SHARE", "PATH"]
        _print_first(title, columns, rows, None if every_row else _FIRST_ROWS)
    else:
        print("\nNo LSPs.")
    verdict = ["Time ran out, so this is the best plan so far."] if plan.timed_out else []
    if plan.optimal:
        verdict.append(f"The peak of {plan.after.peak:.1%} is optimal.")
    elif plan.lower_bound:
        verdict.append(f"With any number of LSPs, the peak is at least {plan.lower_bound:.1%}.")
    if plan.after.peak > 1 + 1e-6:
        verdict.append("Links are still overloaded.")
    if verdict:
        print("\n" + " ".join(verdict))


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
