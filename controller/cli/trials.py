"""What the commands that run trials share: where they run, the progress bar and the results."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from topologies.errors import InputError

if TYPE_CHECKING:
    from te_apps.simulation.workers import Machines

SeedOpt = Annotated[int, typer.Option(min=0, metavar="N", help="Draw other traces.")]
WorkersOpt = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes. Default: one for each core.")
]
SchedulerOpt = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run the trials on this Dask cluster.")
]
OutOpt = Annotated[Path, typer.Option(metavar="DIR", help="Where the plots go.")]


@contextmanager
def machines(title: str, workers: int | None, scheduler: str | None) -> Iterator["Machines"]:
    """Machines that show their progress, if standard error is a terminal."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    from te_apps.simulation.workers import Machines

    console = Console(stderr=True)
    columns = *Progress.get_default_columns(), MofNCompleteColumn()
    hidden = not console.is_terminal
    with Progress(*columns, console=console, transient=True, disable=hidden) as bar:
        task = bar.add_task(title, total=None)

        def show(done: int, total: int) -> None:
            if done:
                bar.update(task, completed=done)
            else:
                bar.reset(task, total=total)

        yield Machines(workers, scheduler, show)


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--out {path}: cannot make the folder: {error.strerror}") from None


def check_writable(path: Path | None) -> None:
    """Fail before the work, and not after it."""
    if path and (path.is_dir() or not path.parent.is_dir()):
        cause = "it is a folder" if path.is_dir() else "its folder does not exist"
        raise InputError(f"{path}: cannot write the file: {cause}")
