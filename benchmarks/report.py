"""What every benchmark shares: the row it prints, and the real data it may read."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from topologies.emulation.requirements import require
from topologies.errors import MplsteError


@dataclass(frozen=True)
class Row:
    """One measured figure. `met` is None where there is no target."""

    name: str
    ours: str
    baseline: str
    target: str = ""
    met: bool | None = None


Rows = Iterator[Row]


class Skipped(Exception):
    """The benchmark cannot run on this machine; the message says why."""


def require_lab() -> None:
    try:
        require()
    except MplsteError as reason:
        raise Skipped(str(reason)) from None


def data_folder() -> Path:
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("MPLSTE_DATA", default))
    if not folder.is_dir():
        raise Skipped("set MPLSTE_DATA to a folder with the files that docs/benchmarks.md names")
    return folder
