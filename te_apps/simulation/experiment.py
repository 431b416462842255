"""Compare policies on the same traces."""

import copy
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

from te_apps.online.policy import Policy
from te_apps.online.registry import make_policy, split_specs, warm_up
from te_apps.simulation.results import Report, Result, Trial
from te_apps.simulation.runner import Runner
from te_apps.simulation.trace import Trace, TraceSource
from te_apps.simulation.workers import Machines
from te_apps.simulation.workload import Workload
from topologies.errors import InputError
from topologies.load import load_network
from topologies.model import Demand, Network

MAX_TRIALS = 100_000
# Under this many admissions in all, starting processes takes longer than it saves.
_WORTH_PROCESSES = 40_000
_TASKS_PER_CORE = 8
_MOST_TRIALS_PER_TASK = 10
# The bound takes whole numbers, so it counts the measured time in this many parts.
_TICKS = 10**9


def simulate(
    network: Network | str,
    policies: str | Sequence[str | Policy] = "cspf",
    workload: Workload | None = None,
    *,
    profile: Sequence[Demand] | None = None,
    trials: int = 1,
    seed: int = 0,
    paths: bool = False,
    bound: bool = True,
    detail: bool = True,
    machines: Machines | None = None,
) -> Report:
    """Run every policy on the same `trials` seeded traces.

    A policy is named as on the command line, or is an object, which each trial copies. `profile`
    is what named policies expect; by default, the mean of random traffic. The results do not depend
    on `machines`. Without `detail`, there are no curves and no exact blocking probability.

    >>> report = simulate("ring:4", "cspf,wsp", Workload(count=20, sizes="1M"))
    >>> report["wsp"].mean("accepted")
    20
    """
    network = network if isinstance(network, Network) else load_network(network)
    if not network.capacities():
        raise InputError(f"{network.name or 'the network'} has no links")
    if not 1 <= trials <= MAX_TRIALS:
        raise InputError(f"--trials must be from 1 to {MAX_TRIALS:,}, not {trials}")
    if not 0 <= seed < 2**32:
        raise InputError(f"--seed must be from 0 to {2**32 - 1}, not {seed}")
    source = TraceSource(network, workload or Workload(), seed)
    expected = source.expected if profile is None else profile
    named = _by_label(policies, expected)
    job = _Job(source, named, expected, paths, bound, detail)
    machines, total = machines or Machines(), trials * len(named)
    tasks = _tasks(trials, list(named), bool(machines.scheduler))
    done: dict[str, list[Trial]] = {label: [] for label in named}
    bounds: list[int | None] = []
    machines.progress(0, total)
    small = source.length * total < _WORTH_PROCESSES
    for runs, found in machines.map(partial(_run, job), tasks, small):
        bounds += found
        for label, trial in runs:
            done[label].append(trial)
        machines.progress(sum(map(len, done.values())), total)
    results = tuple(
        Result(label, tuple(map(_with_bound, runs, bounds))) for label, runs in done.items()
    )
    requests = source.trace(0).requests[source.warmup :] if paths else ()
    return Report(network, seed, source.warmup, results, requests)


@dataclass(frozen=True)
class _Job:
    source: TraceSource
    policies: Mapping[str, str | Policy]
    expected: Sequence[Demand]
    paths: bool
    bound: bool
    detail: bool


def _by_label(
    policies: str | Sequence[str | Policy], expected: Sequence[Demand]
) -> dict[str, str | Policy]:
    named: dict[str, str | Policy] = {}
    for policy in split_specs(policies) if isinstance(policies, str) else policies:
        if isinstance(policy, str):
            make_policy(policy, allow_files=True, demands=expected)  # Fail before any trial.
            # Workers may run in another folder.
            is_file = os.path.isfile(policy.partition(".py")[0] + ".py") and ".py" in policy
            named[policy] = os.path.join(os.getcwd(), policy) if is_file else policy
        else:
            label = policy.name or type(policy).__name__
            named[f"{label}#{len(named) + 1}" if label in named else label] = policy
    if not named:
        raise InputError("name at least one policy")
    return named


def _tasks(trials: int, labels: list[str], on_cluster: bool) -> list[tuple[range, list[str]]]:
    """Split the work so that all workers have some, and few traces are drawn twice."""
    enough = _TASKS_PER_CORE * (64 if on_cluster else os.cpu_count() or 1)
    if trials < enough:
        return [(range(trial, trial + 1), [label]) for trial in range(trials) for label in labels]
    size = min(trials // enough, _MOST_TRIALS_PER_TASK)
    return [(range(trials)[first : first + size], labels) for first in range(0, trials, size)]


def _run(
    job: _Job, task: tuple[range, list[str]]
) -> tuple[list[tuple[str, Trial]], list[int | None]]:
    """Run some policies on some trials. Whoever has the first policy also finds the bounds."""
    trials, labels = task
    runs, bounds = [], []
    warm_up()
    for trial in trials:
        trace = job.source.trace(trial)
        for label in labels:
            given = job.policies[label]
            if isinstance(given, str):
                policy = make_policy(given, allow_files=True, demands=job.expected)
            else:
                policy = copy.deepcopy(given)
            # Seed 0's first trial breaks ties as the controller does.
            runner = Runner(job.source, trace, policy, job.source.seed << 20 | trial, job.detail)
            runs.append((label, runner.run(job.paths and not trial)))
        if next(iter(job.policies)) in labels:
            bounds.append(_bound(job.source, trace) if job.bound else None)
    return runs, bounds


def _bound(source: TraceSource, trace: Trace) -> int | None:
    """The most that could be carried at the end or, where LSPs leave, on average."""
    from te_apps.offline.bound import most_carried_bps
    from te_apps.offline.path_flows import commodities_of

    if source.workload.held or source.workload.stop_after_rejections:
        return None  # What is offered then depends on the policy.
    offered = commodities_of(source.network, trace.requests)
    if (times := trace.times) is None:
        return most_carried_bps(source.network, offered)
    first, last = times.arrivals[source.warmup], times.arrivals[-1]
    if first == last:
        present = (leaves == source.length for leaves in times.leaves)
        return most_carried_bps(source.network, compress(offered, present))
    stays = [
        math.ceil(_TICKS * max(min(end, last) - max(arrival, first), 0) / (last - first))
        for arrival, end in zip(times.arrivals, times.ends, strict=True)
    ]
    summed = (commodity.times(stay) for commodity, stay in zip(offered, stays, strict=True))
    return most_carried_bps(source.network, summed, _TICKS)


def _with_bound(trial: Trial, bound_bps: int | None) -> Trial:
    return replace(trial, metrics=replace(trial.metrics, bound_bps=bound_bps))
