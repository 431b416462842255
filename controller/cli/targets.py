"""The files that commands write. Each is checked before the work, and not after it."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from topologies.errors import InputError

OutOpt = Annotated[Path, typer.Option(metavar="DIR", help="Where the plots go.")]


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--out {path}: cannot make the folder: {error.strerror}") from None


def check_targets(
    sources: Iterable[str | Path | None], output: Path | None = None, plot: Path | None = None
) -> None:
    """Refuse a file that cannot be written, or that would replace one of the `sources`."""
    if plot:
        from te_apps.simulation.figures import check_format

        check_format(plot)
    taken = {os.path.realpath(os.path.expanduser(source)) for source in sources if source}
    for path in filter(None, (output, plot)):
        if (real := os.path.realpath(path)) in taken:
            raise InputError(f"{path}: this command already uses the file; write to another one")
        if os.path.isdir(path) or not os.path.isdir(path.parent):
            cause = "it is a folder" if os.path.isdir(path) else "its folder does not exist"
            raise InputError(f"{path}: cannot write the file: {cause}")
        taken.add(real)
