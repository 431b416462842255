"""Compare schemes on the same series."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from te_apps.online.registry import split_specs
from te_apps.routing.graph import Floats
from te_apps.schemes.judge import Part, Task, run
from te_apps.schemes.outages import outages_of
from te_apps.schemes.paths import DEFAULT_CANDIDATES, PathTable
from te_apps.schemes.registry import BUILT_IN, ORACLE, Recipe, read_scheme
from te_apps.schemes.results import ReplayReport, ReplayResult
from te_apps.schemes.series import Demands, read_series, warn
from te_apps.simulation.failures import Kind
from te_apps.simulation.workers import Machines
from topologies.errors import InputError
from topologies.load import Notify, load_network
from topologies.model import Network

# Fixed, so that each LP goes on from the same basis on any number of cores.
_MATRICES_PER_TASK = 200
# Under this many demands in all, starting processes takes longer than it saves.
_WORTH_PROCESSES = 2_000_000


def replay(
    network: Network | str,
    demands: Demands,
    schemes: str | Sequence[object] = "igp",
    *,
    candidates: int = DEFAULT_CANDIDATES,
    disjoint: bool = False,
    train: int = 0,
    fail: Iterable[str] = (),
    failures: int = 0,
    failing: Kind = "cable",
    repair_after: int | None = None,
    demand_scale: float = 1,
    seed: int = 0,
    links: bool = False,
    machines: Machines | None = None,
    notify: Notify = warn,
) -> ReplayReport:
    """Judge each scheme on each matrix in turn, beside the optimum for that matrix.

    `demands` is what `--demands` takes, or an array of bit/s as [matrix, from, to]. A scheme is
    named as on the command line, or is a function, a class or an object, which runs in this
    process. The keywords are the options of `mplste replay`. The results do not depend on
    `machines`. Bad input, and a scheme that fails, raise `InputError`.

    >>> report = replay("ring:4", "daily:total=300M,count=6", "igp,optimal", notify=print)
    >>> len(report.optimum), round(report["optimal"].summary("ratio")["worst"], 6)
    (6, 1.0)
    """
    network = replayable(network)
    if not 0 <= seed < 2**32:
        raise InputError(f"--seed must be from 0 to {2**32 - 1}, not {seed}")
    recipes = _recipes(schemes, {"candidates": candidates, "disjoint": disjoint})
    series = read_series(demands, PathTable(network), demand_scale, seed, notify)
    if not series.bps.any():
        raise InputError("there is no demand above zero; give --demands FILE, or --demands daily")
    if not 0 <= train < len(series.bps):
        raise InputError(f"--train must be from 0 to {len(series.bps) - 1:,}, not {train:,}")
    judged = len(series.bps) - train
    fail = [fail] if isinstance(fail, str) else fail
    outages = outages_of(network, judged, fail, failures, failing, repair_after, seed)
    whole = Task(network, None, series.bps, 0, judged, train, outages, links)
    groups = [_tasks(replace(whole, recipe=recipe)) for recipe in (None, *recipes)]
    parts = iter(_run_all([task for group in groups for task in group], machines or Machines()))
    optima, *found = ([next(parts) for _ in group] for group in groups)
    optimum = np.concatenate([part.rows[:, 0] for part in optima])
    results = (_result(r.label, each, optimum) for r, each in zip(recipes, found, strict=True))
    report = ReplayReport(network, train, series.times[train:], outages, optimum, tuple(results))
    if not train:
        _tell_of_the_first_matrix(recipes, report, notify)
    return report


def replayable(network: Network | str) -> Network:
    network = network if isinstance(network, Network) else load_network(network)
    if not network.links:
        raise InputError(f"{network.name or 'the network'} has no links")
    for link, capacity in zip(network.links, network.capacities(), strict=True):
        if not capacity:
            raise InputError(f"link {link} has capacity 0, so its utilization is undefined")
    return network


def _recipes(schemes: str | Sequence[object], common: dict[str, object]) -> list[Recipe]:
    if isinstance(schemes, str):
        schemes = split_specs(schemes, BUILT_IN) if schemes.strip(", ") else []
    recipes: list[Recipe] = []
    for scheme in schemes if isinstance(schemes, Sequence) else [schemes]:
        recipe = read_scheme(scheme, common)
        if any(recipe.label == other.label for other in recipes):
            recipe = replace(recipe, label=f"{recipe.label}#{len(recipes) + 1}")
        recipes.append(recipe)
    if not recipes:
        raise InputError(f"no scheme is named; the built-in ones are {', '.join(BUILT_IN)}")
    return recipes


def _tell_of_the_first_matrix(recipes: list[Recipe], report: ReplayReport, notify: Notify) -> None:
    """The IGP's figure should not pass for a scheme's worst, or for its only one."""
    names = [
        result.scheme
        for recipe, result in zip(recipes, report.results, strict=True)
        if recipe.name not in ("igp", ORACLE) and (result.ratio[1:] < result.ratio[0] - 1e-6).all()
    ]
    if names and len(report.optimum) == 1:
        notify(f"one matrix gives no history, so the IGP stood in for {', '.join(names)}")
    elif names:
        notify(
            f"the worst ratio of {', '.join(names)} is the IGP's, on the first matrix, which has "
            "no history; --train 1 leaves it out"
        )


def _tasks(whole: Task) -> list[Task]:
    """A scheme that may keep state sees the series in one piece. Other work is cut up."""
    if (lookback := whole.recipe.lookback if whole.recipe else 0) is None:
        return [whole]
    tasks = []
    for first in range(0, whole.count, _MATRICES_PER_TASK):
        start, size = whole.trained_on + first, min(_MATRICES_PER_TASK, whole.count - first)
        bps = whole.bps[max(start - lookback - 1, 0) : start + size]
        tasks.append(replace(whole, bps=bps, first=first, count=size))
    return tasks


def _run_all(tasks: list[Task], machines: Machines) -> list[Part]:
    """Some tasks run here while the workers have the others."""
    total, ticks = sum(task.count for task in tasks), count(1)

    def tick() -> None:
        machines.progress(next(ticks), total)

    here = _kept_here(tasks, machines)
    away = [number for number in range(len(tasks)) if number not in here]
    machines.progress(0, total)
    coming = machines.map(run, [tasks[number] for number in away]) if away else iter(())
    try:
        parts = {number: run(tasks[number], tick) for number in here}
    except BaseException:
        # This ends the workers' tasks, of which joblib would warn.
        with warnings.catch_warnings(action="ignore"):
            del coming
        raise
    for number, part in zip(away, coming, strict=True):
        parts[number] = part
        for _ in part.rows:
            tick()
    return [parts[number] for number in range(len(tasks))]


def _kept_here(tasks: list[Task], machines: Machines) -> list[int]:
    """A lone file stays, to show its progress and be debugged. So does all, if there is little."""
    recipes = {number: task.recipe for number, task in enumerate(tasks) if task.recipe}
    objects = [number for number, recipe in recipes.items() if recipe.given is not None]
    files = [number for number, recipe in recipes.items() if recipe.source is not None]
    if machines.scheduler:
        return objects
    slow = len(files) + sum(recipe.name in ("hybrid", "oblivious") for recipe in recipes.values())
    little = sum(task.count * task.bps[0].size for task in tasks) < _WORTH_PROCESSES and slow < 2
    if machines.workers == 1 or (little and not machines.workers):
        # Users' schemes go first, as they are the ones that may fail.
        return list(dict.fromkeys([*objects, *files, *range(len(tasks))]))
    return objects + (files if len(files) == 1 else [])


def _result(label: str, parts: list[Part], optimum: Floats) -> ReplayResult:
    peak, overload, unrouted, stretch, moved, seconds = np.concatenate([p.rows for p in parts]).T
    ratio = np.divide(peak, optimum, out=np.ones_like(peak), where=optimum > 0)
    links = [part.links for part in parts if part.links is not None]
    return ReplayResult(
        label,
        peak,
        ratio,
        overload,
        unrouted,
        stretch,
        moved,
        seconds,
        parts[0].training_s,
        np.concatenate(links) if links else None,
    )
