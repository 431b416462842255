"""Run independent tasks here, on all cores, or on a Dask cluster. Results keep their order."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from topologies.errors import InputError, MplsteError

Task = TypeVar("Task")
Result = TypeVar("Result")

_CONNECT_S = 10
_MAX_WORKERS = 1024


@dataclass(frozen=True)
class Machines:
    """Where trials run: on the Dask cluster at `scheduler`, or in `workers` local processes.

    By default all cores are used, unless there is little to do. `progress` is called with how many
    runs are done, and how many there are.
    """

    workers: int | None = None
    scheduler: str | None = None
    progress: Callable[[int, int], None] = lambda done, total: None

    def __post_init__(self) -> None:
        if self.workers is not None and not 1 <= self.workers <= _MAX_WORKERS:
            raise InputError(f"--workers must be from 1 to {_MAX_WORKERS}, not {self.workers}")
        if self.workers and self.scheduler:
            raise InputError("give --workers for this machine or --scheduler for a cluster")

    def map(
        self, function: Callable[[Task], Result], tasks: Sequence[Task], small: bool = False
    ) -> Iterator[Result]:
        if self.scheduler:
            return _on_cluster(function, tasks, self.scheduler)
        if self.workers == 1 or len(tasks) < 2 or (small and not self.workers):
            return map(function, tasks)
        import joblib

        # Unlike multiprocessing, joblib needs no main guard and can send a notebook's own classes.
        count = min(self.workers or joblib.cpu_count(), len(tasks))
        pool = joblib.Parallel(count, return_as="generator", max_nbytes=None)
        return _unless_killed(pool(joblib.delayed(function)(task) for task in tasks))


def _unless_killed(results: Iterator[Result]) -> Iterator[Result]:
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    try:
        yield from results
    except TerminatedWorkerError as error:
        raise MplsteError(
            "a worker process has crashed or run out of memory; --workers 1 uses none"
        ) from error


def _on_cluster(
    function: Callable[[Task], Result], tasks: Sequence[Task], scheduler: str
) -> Iterator[Result]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise MplsteError("--scheduler needs Dask: pip install 'mplste[cluster]'") from None
    try:
        client = Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler {scheduler}: {error}") from None
    except OSError:
        raise MplsteError(f"no Dask scheduler answered at {scheduler}") from None
    with client:
        try:
            for future in client.map(function, tasks, pure=False):
                yield future.result()
        except KilledWorker:
            raise MplsteError("the cluster's workers died while running a trial") from None
