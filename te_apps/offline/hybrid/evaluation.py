"""The loads that a list of LSPs gives, computed without any solver."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import takewhile

import numpy as np

from te_apps.offline.hybrid.problem import Loads, Lsp, Outcome, Plan, Problem, check_path
from te_apps.offline.hybrid.states import States
from te_apps.routing.ecmp import Floats
from topologies.errors import InputError


def evaluate(problem: Problem, lsps: Iterable[Lsp] = ()) -> Loads:
    """Put each LSP's `share` of its demand on its path, and the rest on the IGP.

    An LSP over a link that is down carries nothing. In a failure, traffic that cannot be repaired
    loads the links up to the gap and none beyond.
    """
    return loads_of(States(problem), lsps)


def assess(
    problem: Problem, lsps: Iterable[Lsp], lower_bound: float = 0.0, timed_out: bool = False
) -> Plan:
    """Given LSPs as a plan, with the bandwidths that their shares take of the problem's demands."""
    states, lsps = States(problem), list(lsps)
    before, after = loads_of(states, ()), loads_of(states, lsps)
    index = problem.network.node_index
    sized = (
        replace(
            lsp, bandwidth_bps=round(lsp.share * states.traffic[index[lsp.dst], index[lsp.src]])
        )
        for lsp in lsps
    )
    return Plan(tuple(sized), before, after, min(lower_bound, after.peak), timed_out)


def loads_of(states: States, lsps: Iterable[Lsp]) -> Loads:
    traffic, paths, rates = _divide(states, lsps)
    loads = states.loads(traffic, states.incidence(paths).T @ rates)
    lost = np.zeros(len(loads))
    for state in np.flatnonzero(states.dropping.any(axis=1)).tolist():
        loads[state], lost[state] = _with_losses(states, state, loads[state], traffic, paths, rates)
    utilization = loads / states.capacity
    outcomes = (
        Outcome(failure, float(row.max()), int(row.argmax()), round(lost_bps))
        for failure, row, lost_bps in zip(
            states.problem.failures, utilization[1:], lost[1:].tolist(), strict=True
        )
    )
    working = tuple(map(round, loads[0].tolist())), tuple(utilization[0].tolist())
    return Loads(*working, tuple(outcomes), states.unrouted_bps)


def _divide(states: States, lsps: Iterable[Lsp]) -> tuple[Floats, list[tuple[int, ...]], Floats]:
    """The traffic left on the IGP, and the path and the rate of each LSP that is up."""
    network = states.problem.network
    left = np.ones_like(states.traffic)
    paths, rates = [], []
    for lsp in lsps:
        what = f"the LSP from {lsp.src} to {lsp.dst}"
        check_path(network, lsp.path, lsp.src, lsp.dst, what)
        pair = network.index_of(lsp.dst), network.index_of(lsp.src)
        if not 0 <= lsp.share <= left[pair] + 1e-6:
            raise InputError(f"{what}: the shares of a demand must add up to between 0 and 1")
        if states.problem.down.isdisjoint(lsp.path):
            left[pair] -= lsp.share
            paths.append(lsp.path)
            rates.append(lsp.share * states.traffic[pair])
    return states.traffic * left.clip(0), paths, np.array(rates, dtype=float)


def _with_losses(
    states: States,
    state: int,
    linear: Floats,
    traffic: Floats,
    paths: list[tuple[int, ...]],
    rates: Floats,
) -> tuple[Floats, float]:
    """One failure's loads without the traffic that never passes the gap, and how much that is."""
    dropping = states.dropping[state]
    gaps = set(np.flatnonzero(dropping).tolist())
    missing, lost = np.zeros(states.links), states.background[dropping].sum()
    for path, rate in zip(paths, rates, strict=True):
        if not gaps.isdisjoint(path):
            missing[list(takewhile(lambda link: link not in gaps, path))] -= rate
            missing[list(path)] += rate
            lost += rate
    if states.reconverges:
        lost += traffic[~states.igp.reachable(state)].sum()
    else:
        arriving = states.igp.carry(traffic, dropping=dropping)[0]
        missing += states.igp.loads(traffic)[0] - arriving
        lost += arriving[dropping].sum()
    repair = states.repair[state * states.links : (state + 1) * states.links]
    return (linear - repair @ missing).clip(0), float(lost)
