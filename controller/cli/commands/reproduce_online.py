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
        return " / ".join(_written(figures[mark], style) or "-" for mark in paper.MARKS)

    rows = [
        [
            row["weight"],
            *(marks(row[key]) for key in ("paper", "ours", "ci95")),
            marks({m: row["ours"][m] / row["paper"][m] - 1 for m in paper.MARKS}, "+.1%"),
            marks(row["std"], ".0f"),
        ]
        for row in results["weights"]
    ]
    peaks = results["peaks_only"]
    ours = marks(peaks["ours"]), marks(peaks["ci95"])
    rows.append(["A, peaks only", None, *ours, None, marks(peaks["std"], ".0f")])
    print_table(
        ["WEIGHT", "PAPER", "OURS", "±95%", "DIFFERENCE", "STANDARD DEVIATION"],
        rows,
        f"Table I: demands admitted on NSFNET before rejection 1 / 10 / 100, {trials} trials",
    )
    gain, margin = marks(results["gain"], ".1%"), marks(results["gain_ci95"], ".1%")
    print(f"\nProfiles admit {gain} more than peaks (± {margin}). The paper: about 50%.")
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
    trials: Annotated[int, typer.Option(min=1, metavar="N", help="Networks of each kind.")] = 10,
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
    held = {"fixed_load": "load", "fixed_lsps": "LSPs", "fewer_lsps": f"{paper.FEWER:.0%} of them"}
    for setup in results["setups"]:
        _print_curves(setup)
    print_table(
        ["HELD", "THE PAPER, AGAINST MIN-HOP", "SIZED FOR", "OUR RATIO", "95% INTERVAL", "VERDICT"],
        (
            [
                held[claim["regime"]],
                claim["claim"],
                setup["sizing"],
                _written(claim["ratio"], ".2f"),
                _interval(claim["interval"], ".2f"),
                claim["verdict"],
            ]
            for claims in zip(*(setup["claims"] for setup in results["setups"]), strict=True)
            for claim, setup in zip(claims, results["setups"], strict=True)
        ),
        "\nThe claims. One is undecided where its interval lies on both sides of the threshold",
    )


@reproduce.command("profile-based")
def reproduce_profile_based(
    out: OutOpt = Path(),
    n: Annotated[
        int, typer.Option("--n", "-n", min=2, max=1000, metavar="N", help="The size in Table 1.")
    ] = 5,
    trials: TrialsOpt = 2,
    sets: Annotated[
        int, typer.Option(min=1, metavar="N", help="Random sets of pairs for experiment 5.")
    ] = 10,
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
        spread = paper.other_pairs(sets, trials, seed, machines)
    _save(paper.figure(runs, spread), out / "profile-based.png")
    experiments = [figures for figures, _ in runs]
    if json:
        head = {"n": n, "table1": table, "network": paper.NETWORK}
        print_json(head | {"experiments": experiments, "other_pairs": spread})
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
    print_table(
        ["THE PAPER", "LEAD", "95% INTERVAL", "LEAST", "MOST", "AHEAD", "BEHIND", "VERDICT"],
        (
            [
                claim["claim"],
                f"{claim['lead']:+.1%}",
                _interval(claim["interval"], "+.1%"),
                *(f"{claim[key]:+.1%}" for key in ("least", "most")),
                *(claim[key] for key in ("sets_ahead", "sets_behind", "verdict")),
            ]
            for claim in spread["claims"]
        ),
        f"\nExperiment 5 on {sets} random sets of pairs: the lead of pbr as a share of the maximum "
        "flow,\nand the sets in which it is clearly ahead or behind",
    )


def _print_curves(setup: dict[str, Any]) -> None:
    from te_apps.reproduce.load_balancing import LOAD, METRICS

    for regime, title in (
        ("fixed_load", f"Figure 1: the load held at {LOAD:.0%}"),
        ("fixed_lsps", "Figure 2: the number of LSPs held at what min-hop carries above"),
    ):
        print_table(
            ["POLICY", "EXACT BLOCKING", "±95%", "COUNTED", "LSPS", "LOAD", "HOPS"],
            (
                [
                    row["policy"],
                    _written(row["exact_blocking"], ".4f"),
                    _written(row["ci95"]["exact_blocking"], ".4f"),
                    *map(format, map(row.get, METRICS[1:]), (".4f", ".0f", ".3f", ".2f")),
                ]
                for row in setup[regime]
            ),
            f"\n{title}; {setup['links']:.0f} links sized for {setup['sizing']}",
        )


def _interval(ends: list[float] | None, style: str) -> str | None:
    return " to ".join(format(end, style) for end in ends) if ends else None


def _written(value: float | None, style: str) -> str | None:
    return None if value is None else format(value, style)


def _beside(ours: Any, paper: Any, style: str) -> str:
    return format(ours, style) + ("" if paper is None else f" ({paper:{style}})")


def _save(figure: "Figure", path: Path) -> None:
    from te_apps.simulation.figures import save

    save(figure, path)
    note(f"wrote {path}")
