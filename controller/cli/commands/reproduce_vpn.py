"""`mplste reproduce vpn`: Chou's tables and figures, beside ours."""

from pathlib import Path
from typing import Annotated, Any

import typer

from controller.cli.app import reproduce
from controller.cli.output import JsonFlag, note, print_json, print_table
from controller.cli.targets import OutOpt, make_folder
from topologies.units import format_bandwidth


@reproduce.command("vpn")
def reproduce_vpn(
    out: OutOpt = Path(),
    trials: Annotated[
        int, typer.Option(min=1, metavar="N", help="Random cases for each row of Table 1.")
    ] = 10,
    seed: Annotated[int, typer.Option(metavar="N", help="Draw other demands.")] = 0,
    json: JsonFlag = False,
) -> None:
    """Chou: many VPNs on few, balanced LSPs."""
    from te_apps.offline.vpn import report
    from te_apps.reproduce import vpn as chou
    from te_apps.simulation.figures import save

    make_folder(out)
    network, demands = chou.three_classes(seed)
    note("Tables 1 and 2 ...")
    errors, gaps = chou.assignment_errors(trials, seed), chou.rounding_gaps(seed)
    note("Table 3 and the curve of gamma ...")
    plans = chou.objective_plans(network, demands)
    plain, searched = (chou.gamma_plans(network, demands, improve) for improve in (False, True))
    results: dict[str, Any] = {
        "network": chou.NETWORK,
        "nodes": len(network.nodes),
        "links": len(network.links),
        "table1": errors,
        "table2": gaps,
        "table3": chou.objective_rows(network, plans),
        "gamma": {"heuristic": report.curve(plain), "local_search": report.curve(searched)},
    }
    if json:
        print_json(results)
    else:
        _print_tables(results)
    title = f"100 VPNs on {chou.NETWORK}"
    curves = {"the paper's heuristic": plain, "with local search": searched}
    for name, figure in (
        ("vpn-utilization.png", report.utilization_figure(title, plans)),
        ("vpn-gamma.png", report.gamma_figure(title, curves)),
    ):
        save(figure, out / name)
        note(f"wrote {out / name}")


def _print_tables(results: dict[str, Any]) -> None:
    print(
        f"Network: {results['network']}, {results['nodes']} nodes and {results['links']} links. "
        "The paper's, of 17 and 58, is not published."
    )
    errors = ("paper", "as_printed", "skipping")
    print_table(
        ["LSPS", "DEMANDS", "PAPER", "OURS, AS PRINTED", "OURS, SKIPPING"],
        ([r["lsps"], r["demands"], *(f"{r[k]:.1e}" for k in errors)] for r in results["table1"]),
        "\nTable 1: the largest error in an LSP's share of the demands",
    )
    methods = ("paper", "heuristic", "local_search")
    headings = ["PAPER", "OURS", "SEARCHED"]
    print_table(
        [
            *("VPNS", "DEMANDS", "HOPS", "OUR LP"),
            *(f"{figure} {heading}" for figure in ("PEAK", "USAGE") for heading in headings),
        ],
        (
            [
                row["vpns"],
                "-".join(map(format_bandwidth, row["range_bps"])),
                row["max_hops"],
                f"{row['lower_bound']:.4f}",
                *(f"{row[m][gap]:+.3%}" for gap in ("peak_gap", "usage_gap") for m in methods),
            ]
            for row in results["table2"]
        ),
        "\nTable 2: peak utilization and resource usage with whole demands, relative to the LPs",
    )
    print_table(
        ["OBJECTIVE", "PEAK", "USAGE", "MEAN HOPS", "ON SHORTEST PATHS", "LSPS"],
        (
            [
                row["objective"],
                *map("{} ({})".format, _cells(row["ours"]), _cells(row["paper"])),
                row["lsp_count"],
            ]
            for row in results["table3"]
        ),
        "\nTable 3: 100 VPNs in three classes, 816 aggregates; the paper's figures in parentheses",
    )
    print_table(
        ["GAMMA", "LSPS", "PEAK", "USAGE", "LSPS SEARCHED", "PEAK SEARCHED", "USAGE SEARCHED"],
        (
            [f"{plain['gamma']:g}", *_point(plain), *_point(searched)]
            for plain, searched in zip(*results["gamma"].values(), strict=True)
        ),
        "\nFigure 3: raising gamma trades balance for fewer LSPs (the paper has 854 at gamma 1)",
    )


def _cells(figures: dict[str, Any]) -> list[str]:
    return [
        f"{figures['max_utilization']:.3f}",
        format_bandwidth(figures["resource_usage_bps"]),
        f"{figures['mean_hops']:.4f}",
        str(figures["on_shortest_paths"]),
    ]


def _point(point: dict[str, Any]) -> list[str]:
    usage = format_bandwidth(point["resource_usage_bps"])
    return [str(point["lsp_count"]), f"{point['max_utilization']:.4f}", usage]
