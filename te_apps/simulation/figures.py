"""Matplotlib figures, made without a display or global state."""

import io
from pathlib import Path
from typing import TYPE_CHECKING

from topologies.errors import InputError
from topologies.formats.text import write_file

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMATS = (".png", ".svg", ".pdf")


def panels(title: str, rows: int, columns: int) -> tuple["Figure", list["Axes"]]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5 * columns, 3.7 * rows + 0.3), layout="constrained")
    figure.suptitle(plain(title))
    grid = [figure.add_subplot(rows, columns, number + 1) for number in range(rows * columns)]
    for axes in grid:
        axes.grid(alpha=0.3)
        axes.set_axisbelow(True)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, grid


def plain(text: str) -> str:
    """Keep Matplotlib from reading a name as mathematics, or leaving it out of a legend."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def check_format(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: the name of a plot must end in {', '.join(FORMATS)}")


def save(figure: "Figure", path: Path) -> None:
    check_format(path)
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix[1:].lower(), dpi=120)
    write_file(path, image.getvalue())
