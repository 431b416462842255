"""`mplste reproduce hybrid`: the tables of Cherubini and others, beside ours."""

from pathlib import Path
from typing import Annotated, Any

import typer

from controller.cli.app import reproduce
from controller.cli.output import JsonFlag, note, print_json, print_table
from controller.cli.targets import OutOpt, make_folder


@reproduce.command("hybrid")
def reproduce_hybrid(
    folder: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FOLDER]",
            help="Holds SNDlib's Atlanta and TOTEM's GÉANT, at any depth. Default: run on nsfnet.",
        ),
    ] = None,
    out: OutOpt = Path(),
    iterations: Annotated[
        int, typer.Option(min=1, metavar="N", help="Steps of each tabu search.")
    ] = 500,
    seed: Annotated[int, typer.Option(metavar="N", help="Search in another order.")] = 0,
    json: JsonFlag = False,
) -> None:
    """Cherubini and others: the IGP plus LSPs, through any link failure."""
    from te_apps.offline.hybrid.report import loads_figure
    from te_apps.reproduce import hybrid
    from te_apps.simulation.figures import save

    cases = hybrid.find_cases(folder, note) if folder else [hybrid.built_in_case(seed)]
    make_folder(out)
    table3, table4, figures = [], [], {}
    for case in cases:
        note(f"{case.name} ...")
        result = hybrid.run_case(case, iterations, seed)
        table3 += result.table3
        table4 += result.table4
        figures[f"hybrid-{case.name}.png"] = loads_figure(case.name, result.routings)
    if table4:
        figures["hybrid-day.png"] = hybrid.day_figure(table4)
    if json:
        print_json({"table3": table3, "table4": table4})
    else:
        _print_tables(table3, table4)
    for name, figure in figures.items():
        save(figure, out / name)
        note(f"wrote {out / name}")


def _print_tables(table3: list[dict[str, Any]], table4: list[dict[str, Any]]) -> None:
    print_table(
        ["NETWORK", "METRICS", "IGP", "IGP, FAILURE", "COMBINED", "COMBINED, FAILURE", "LSPS"],
        ([row["network"], row["metrics"], *_cells(row)] for row in table3),
        "Table 3: the highest utilization in percent, with the paper's in brackets",
    )
    for network, floor in {row["network"]: row["floor"] for row in table3}.items():
        print(f"On {network}, no routing at all stays under {floor:.1%} in every failure.")
    if table4:
        print_table(
            ["TIME", "IGP, FAILURE", "COMBINED, FAILURE", "LSPS"],
            ([row["time"], *_cells(row)] for row in table4),
            "\nTable 4: a day on geant, with the TS metrics of 22:00",
        )
    if not table3[0]["paper"]:
        print("The paper does not have this network. Give a FOLDER to run on its own.")


def _cells(row: dict[str, Any]) -> list[str]:
    cells = []
    for key, ours in row["ours"].items():
        scale, digits = (1, 0) if key == "lsps" else (100, 1)
        paper = f" ({row['paper'][key] * scale:g})" if row["paper"] else ""
        cells.append(f"{ours * scale:.{digits}f}{paper}")
    return cells
