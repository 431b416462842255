"""`mplste reproduce time-varying`, `load-balancing` and `profile-based`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli import trials as running
from controller.cli.app import reproduce
from controller.cli.output import JsonFlag, note, print_json, print_table
from controller.cli.targets import OutOpt, make_folder
from topologies.units import format_bandwidth

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TrialsOpt = Annotated[int, typer.Option(min=1, metavar="N", help="How many random traces.")]


@reproduce.command("time-varying")
def reproduce_time_varying(
    out: OutOpt = Path(),
    trials: TrialsOpt = 500,
    seed: running.SeedOpt = 0,
    workers: running.WorkersOpt = None,
    scheduler: running.SchedulerOpt = None,
    json: JsonFlag = False,
) -> None:
    """Ricciato and Monaco: LSPs whose bandwidth varies over the day."""
    from te_apps.reproduce import time_varying as paper

    make_folder(out)
    with running.machines("Table I", workers, scheduler) as machines:
        results = paper.table(trials, seed, machines)
    results["figure2"] = paper.against_optimum(seed)
    _save(paper.figure(results), out / "time-varying.png")
    if json:
        print_json(results)
        return

    def marks(figures: dict[str, float], style: str = ".1f") -> str:
        return " / ".join(format(figures[mark], style) for mark in paper.MARKS)

    rows = [
        [
            row["weight"],
            *(marks(row[key]) for key in ("paper", "ours")),
            marks({m: row["ours"][m] / row["paper"][m] - 1 for m in paper.MARKS}, "+.1%"),
            marks(row["std"], ".0f"),
        ]
        for row in results["weights"]
    ]
    peaks = results["peaks_only"]
    rows.append(["A, peaks only", None, marks(peaks["ours"]), None, marks(peaks["std"], ".0f")])
    print_table(
        ["WEIGHT", "PAPER", "OURS", "DIFFERENCE", "STANDARD DEVIATION"],
        rows,
        f"Table I: demands admitted on NSFNET before rejection 1 / 10 / 100, {trials} trials",
    )
    gain = marks(results["gain"], ".1%")
    print(f"\nProfiles admit {gain} more than peaks. The paper: about 50%.")
    best = results["figure2"]["optimum"][-1]
    online = results["figure2"]["online"]["A"][-1]
    print(
        f"Figure 2: with {best['requests']} demands, weight A has a mean utilization of "
        f"{online['mean_utilization']:.3f} against the LP's {best['mean_utilization']:.3f},\n"
        f"and a highest of {online['max_utilization']:.3f} against {best['max_utilization']:.3f}."
    )


@reproduce.command("load-balancing")
def reproduce_load_balancing(
    out: OutOpt = Path(),
    trials: Annotated[int, typer.Option(min=1, metavar="N", help="How many networks.")] = 10,
    count: Annotated[
        int, typer.Option(min=1000, metavar="N", help="Requests to warm up with, and to measure.")
    ] = 3000,
    seed: running.SeedOpt = 0,
    workers: running.WorkersOpt = None,
    scheduler: running.SchedulerOpt = None,
    json: JsonFlag = False,
) -> None:
    """Blanchy, Mélon and Leduc: load balancing against traffic minimization."""
    from te_apps.reproduce import load_balancing as paper

    make_folder(out)
    with running.machines("Figures 1 and 2", workers, scheduler) as machines:
        results = paper.curves(trials, seed, count, machines)
    _save(paper.figure(results), out / "load-balancing.png")
    if json:
        print_json(results)
        return
    print(f"Means over {trials} generated networks of 20 nodes. The paper's is not published.")
    for regime, title in (
        ("fixed_load", f"Figure 1: the load held at {paper.LOAD:.0%}"),
        ("fixed_lsps", "Figure 2: the number of LSPs held at what min-hop carries above"),
    ):
        print_table(
            ["POLICY", "EXACT BLOCKING", "±95%", "COUNTED", "LSPS", "LOAD", "HOPS"],
            (
                [
                    row["policy"],
                    _written(row["exact_blocking"], ".4f"),
                    _written(row["ci95"]["exact_blocking"], ".4f"),
                    *map(format, map(row.get, paper.METRICS[1:]), (".4f", ".0f", ".3f", ".2f")),
                ]
                for row in results[regime]
            ),
            f"\n{title}",
        )
    print_table(
        ["HELD", "THE PAPER, AGAINST MIN-HOP", "OUR RATIO", "VERDICT"],
        (
            [
                "load" if claim["regime"] == "fixed_load" else "LSPs",
                claim["claim"],
                _written(claim["ratio"], ".2f"),
                "holds" if claim["holds"] else "does not hold",
            ]
            for claim in results["claims"]
        ),
        "\nThe claims",
    )


@reproduce.command("profile-based")
def reproduce_profile_based(
    out: OutOpt = Path(),
    n: Annotated[
        int, typer.Option("--n", "-n", min=2, max=1000, metavar="N", help="The size in Table 1.")
    ] = 5,
    trials: TrialsOpt = 2,
    seed: running.SeedOpt = 0,
    workers: running.WorkersOpt = None,
    scheduler: running.SchedulerOpt = None,
    json: JsonFlag = False,
) -> None:
    """Suri, Waldvogel, Bauer and Warkhede: routing by a traffic profile."""
    from te_apps.reproduce import profile_based as paper
    from te_apps.reproduce import worst_cases

    make_folder(out)
    with running.machines("Experiments 1 to 5", workers, scheduler) as machines:
        table = worst_cases.table(n)
        runs = [paper.run(experiment, trials, seed, machines) for experiment in paper.EXPERIMENTS]
    _save(paper.figure(runs), out / "profile-based.png")
    experiments = [figures for figures, _ in runs]
    if json:
        print_json({"n": n, "table1": table, "network": paper.NETWORK, "experiments": experiments})
        return
    print_table(
        ["NETWORK", *worst_cases.POLICIES],
        (
            [
                row["network"],
                *(_beside(v, row["paper"].get(k), "d") for k, v in row["ours"].items()),
            ]
            for row in table
        ),
        f"Table 1: units routed at n = {n}; the paper's figures in parentheses",
    )
    print_table(
        ["EXPERIMENT", "MAXIMUM FLOW", *paper.POLICIES],
        (
            [
                figures["experiment"],
                format_bandwidth(figures["max_flow_bps"]),
                *(_beside(row["share"], row["paper_share"], ".1%") for row in figures["results"]),
            ]
            for figures in experiments
        ),
        f"\nBandwidth routed, as a share of the maximum flow: ours on {paper.NETWORK}, and in "
        "parentheses\nthe paper's on KL1, with WSUM-MAX in place of MIRA",
    )


def _written(value: float | None, style: str) -> str | None:
    return None if value is None else format(value, style)


def _beside(ours: Any, paper: Any, style: str) -> str:
    return format(ours, style) + ("" if paper is None else f" ({paper:{style}})")


def _save(figure: "Figure", path: Path) -> None:
    from te_apps.simulation.figures import save

    save(figure, path)
    note(f"wrote {path}")
