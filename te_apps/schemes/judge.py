"""One stretch of a series: a scheme decides, and is then judged on the matrix that comes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from te_apps.routing.ecmp import warm_up
from te_apps.routing.graph import Floats
from te_apps.schemes.forwarding import Forwarding, Splits, moved_parts
from te_apps.schemes.optimum import Optima
from te_apps.schemes.outages import Outage, usable_at
from te_apps.schemes.paths import PathTable
from te_apps.schemes.registry import Recipe
from te_apps.schemes.runner import Runner
from topologies.model import Network


class Verdict(NamedTuple):
    """How some splits fare on one matrix. `ReplayResult` describes each field."""

    max_utilization: float
    overload_bps: float
    unrouted_bps: float
    stretch: float
    moved: float


@dataclass(frozen=True)
class Task:
    """The last `count` of `bps` are judged, and are the judged matrices from `first` on."""

    network: Network
    recipe: Recipe | None
    """None stands for the optimum."""
    bps: Floats
    first: int
    count: int
    trained_on: int
    outages: tuple[Outage, ...]
    keep_links: bool


class Part(NamedTuple):
    """A row for each matrix: a `Verdict` and the seconds that it took, or the optimum alone."""

    rows: Floats
    links: Floats | None = None
    training_s: float = 0.0


def judge(splits: Splits, before: Splits, square: Floats) -> tuple[Verdict, Floats]:
    """The verdict on a matrix of [from, to], and each link's utilization."""
    forwarding, table = splits.forwarding, splits.forwarding.table
    matrix = square[table.sources, table.targets] * forwarding.connected
    loads, carried = splits.loads(matrix), matrix.sum()
    utilization = loads / forwarding.capacity
    verdict = Verdict(
        utilization.max(),
        np.maximum(loads - forwarding.capacity, 0).sum(),
        max(square.sum() - carried, 0),
        float(loads @ table.graph.metric / (matrix @ table.distance)) if carried else 1.0,
        moved_parts(before, splits) @ matrix / carried if carried else 0.0,
    )
    return verdict, utilization


def run(task: Task, tick: Callable[[], None] = lambda: None) -> Part:
    """`tick` is called after each matrix."""
    warm_up()
    return _optima(task, tick) if task.recipe is None else _verdicts(task, task.recipe, tick)


def _optima(task: Task, tick: Callable[[], None]) -> Part:
    table = PathTable(task.network)
    optima, peaks = Optima(Forwarding(table)), np.zeros((task.count, 1))
    for row, square in enumerate(task.bps[-task.count :]):
        optima = optima.under(usable_at(task.first + row, task.outages, task.network))
        peaks[row] = optima.over_all_paths.peak(square[table.sources, table.targets])
        tick()
    return Part(peaks)


def _verdicts(task: Task, recipe: Recipe, tick: Callable[[], None]) -> Part:
    runner, past = Runner(recipe, task.network), len(task.bps) - task.count
    table, before = runner.table, None
    rows = np.zeros((task.count, len(Verdict._fields) + 1))
    links = np.zeros((task.count, len(task.network.links))) if task.keep_links else None
    # A copy that is filled as time passes: a slice of the series would lead to all the rest of it.
    history = np.zeros((len(task.bps), table.count))
    for position, square in enumerate(task.bps):
        matrix, row = square[table.sources, table.targets], position - past
        # A later stretch also makes the decision before its first, to see how much then moves.
        if row >= 0 or (row == -1 and task.first):
            usable = usable_at(task.first + row, task.outages, task.network)
            when = f" on matrix {task.trained_on + task.first + row + 1:,}"
            splits = runner.decide(history[:position], usable, coming=matrix, when=when)
            if row >= 0:
                verdict, utilization = judge(splits, before or splits, square)
                rows[row] = *verdict, runner.decision_s
                if links is not None:
                    links[row] = utilization
                tick()
            before = splits
        history[position] = matrix
    return Part(rows, links, runner.training_s)
