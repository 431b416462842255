"""What the commands that run trials share: where they run, the progress bar and the results."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from te_apps.simulation.workers import Machines

SeedOpt = Annotated[int, typer.Option(min=0, metavar="N", help="Draw other traces.")]
WorkersOpt = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes. Default: one for each core.")
]
SchedulerOpt = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run the trials on this Dask cluster.")
]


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
