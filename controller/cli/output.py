"""Reports go to standard output; progress and warnings go to standard error."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Any

import typer

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]


def note(message: str) -> None:
    print(message, file=sys.stderr)


def note_short_links(status: Mapping[str, Any]) -> None:
    if count := status.get("links_short"):
        note(f"warning: link directions that lack queues or MTU: {count}; see `mplste links`")


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def print_table(columns: Sequence[str], rows: Iterable[Sequence[object]], title: str = "") -> None:
    """Print aligned columns. Cells are never cut or read as markup, so `grep` works on them."""
    cells = [list(columns), *(["-" if cell is None else str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    header, *lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
    if title:
        print(title)
    typer.secho(header, bold=True)
    if lines:
        print("\n".join(lines))
