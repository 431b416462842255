"""A tabu search for IGP metrics, optionally aware of failures.

In the manner of Fortz and Thorup, "Internet traffic engineering by optimizing OSPF weights": a
move changes one metric, mostly at a link that is nearly the fullest. Moves are screened on the
few worst failures, and only the best of them are tried against all.
"""

import math
import random
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from te_apps.offline.hybrid import Failure, Loads, Problem, evaluate
from te_apps.offline.hybrid.planner import check_time_limit
from te_apps.offline.hybrid.states import States
from te_apps.routing.ecmp import Ecmp, Floats, Mask, warm_up
from topologies.builder import MAX_METRIC
from topologies.errors import InputError
from topologies.model import Demand, Network

_MOVES = 24
_FINALISTS = 3
_SCREENING_FAILURES = 3
_TENURE = 6
_PATIENCE = 60


@dataclass(frozen=True)
class Weights:
    """The network with its new metrics, and the IGP's loads with the old and the new ones."""

    network: Network
    before: Loads
    after: Loads
    iterations: int
    timed_out: bool


def plan_weights(
    network: Network,
    demands: Sequence[Demand],
    failures: Sequence[Failure] = (),
    *,
    max_metric: int = 20,
    symmetric: bool = False,
    iterations: int = 500,
    time_limit_s: float | None = None,
    seed: int = 0,
) -> Weights:
    """Search metrics from 1 to `max_metric` for the lowest peak, then the lowest working peak.

    The network keeps its own metrics unless better ones are found.

    >>> from topologies.load import load_network
    >>> found = plan_weights(load_network("ring:5"), [Demand("s1", "s2", 10**8)], iterations=50)
    >>> found.before.peak, found.after.peak
    (1.0, 0.5)
    """
    if not 2 <= max_metric <= MAX_METRIC:
        raise InputError(f"the largest metric must be from 2 to {MAX_METRIC}, not {max_metric}")
    if iterations < 1:
        raise InputError(f"the iterations must be 1 or more, not {iterations}")
    check_time_limit(time_limit_s)
    warm_up()
    deadline = time.monotonic() + (time_limit_s or math.inf)
    problem = Problem(network, demands, failures)
    before = evaluate(problem)
    search = _TabuSearch(States(problem), max_metric, symmetric, random.Random(seed))
    done = 0
    while before.peak and done < iterations and time.monotonic() < deadline:
        search.step(done := done + 1)
    timed_out = bool(before.peak) and done < iterations
    metrics = search.best.metrics.astype(np.int64).tolist()
    links = tuple(replace(link, metric=metrics[link.id]) for link in network.links)
    tuned = replace(network, links=links)
    after = evaluate(replace(problem, network=tuned))
    if _rank(after.peak, after.working) >= _rank(before.peak, before.working):
        tuned, after = network, before
    return Weights(tuned, before, after, done, timed_out)


def _rank(peak: float, working: float) -> tuple[float, float]:
    return round(peak, 9), round(working, 9)


@dataclass(frozen=True)
class _Trial:
    metrics: Floats
    utilization: Floats
    """By [state, link]."""

    @property
    def rank(self) -> tuple[float, float]:
        return _rank(self.utilization.max(), self.utilization[0].max())

    @property
    def score(self) -> float:
        """What the search descends. Unlike the peak, norms reward relieving the runners-up."""
        worst, working = self.utilization.max(axis=0), self.utilization[0]
        norms = np.linalg.norm(worst, 8) + np.linalg.norm(working, 8)
        return float(worst.max() + 0.2 * working.max() + 0.2 * norms)


class _TabuSearch:
    def __init__(self, states: States, top: int, symmetric: bool, rng: random.Random) -> None:
        self._states, self._top, self._rng = states, top, rng
        self._twin = [
            link.reverse if symmetric and link.reverse is not None else link.id
            for link in states.problem.network.links
        ]
        self._tabu_until = [0] * states.links
        self._improved_at = 0
        # Scale the present metrics so that there is room both below and above them.
        metrics = np.maximum(states.metrics, states.metrics[self._twin])
        factor = max(1, top // 3 // metrics.max()) if metrics.max() <= top else top / metrics.max()
        self.best = self._current = self._try((metrics * factor).round().clip(1, top))

    def step(self, iteration: int) -> None:
        if iteration - self._improved_at > _PATIENCE:
            self._shake(iteration)
        worst = np.argsort(-self._current.utilization[1:].max(axis=1))[:_SCREENING_FAILURES]
        screen = self._states.failed[1:][worst]
        screened = [
            (link, self._try(self._changed(self._current.metrics, link, metric), screen))
            for link, metric in dict.fromkeys(self._moves())
        ]
        # A move that changes no load would only stall the search.
        unchanged = self._current.utilization[[0, *(worst + 1)]]
        allowed = [
            (link, trial)
            for link, trial in screened
            if not np.allclose(trial.utilization, unchanged, rtol=1e-12, atol=1e-12)
            and (self._tabu_until[link] < iteration or trial.rank < self.best.rank)
        ]
        # Where no one move changes any load, several together may, so go on across the plain.
        finalists = sorted(allowed or screened, key=lambda move: move[1].score)[:_FINALISTS]
        if len(screen) < len(self._states.failed) - 1:
            finalists = [(link, self._try(trial.metrics)) for link, trial in finalists]
        for link, trial in sorted(finalists, key=lambda move: move[1].score, reverse=True):
            if trial.rank < self.best.rank:
                self.best, self._improved_at = trial, iteration
            self._current, moved = trial, link
        if finalists:
            self._tabu_until[moved] = self._tabu_until[self._twin[moved]] = iteration + _TENURE

    def _moves(self) -> Iterator[tuple[int, int]]:
        """Make a full link dearer, a way round it cheaper, or any link anything."""
        rng, arcs, utilization = self._rng, self._states.arcs, self._current.utilization
        heat = (utilization.max(axis=0) / utilization.max()) ** 8
        heat += (utilization[0] / max(utilization[0].max(), 1e-300)) ** 8 / 2
        for hot in rng.choices(range(len(heat)), heat.tolist(), k=_MOVES):
            kind, step = rng.random(), 1 + int(rng.expovariate(6 / self._top))
            if kind < 0.4:
                link, change = hot, step
            elif kind < 0.7:
                beside = (arcs.tail == arcs.tail[hot]) | (arcs.head == arcs.head[hot])
                link, change = rng.choice(np.flatnonzero(beside).tolist()), -step
            else:
                link, change = rng.randrange(len(heat)), rng.choice((-step, step))
            yield link, min(max(int(self._current.metrics[link]) + change, 1), self._top)

    def _shake(self, iteration: int) -> None:
        """Go on from the best metrics so far, with a tenth of them drawn anew."""
        metrics = self.best.metrics
        for link in self._rng.sample(range(len(metrics)), math.ceil(len(metrics) / 10)):
            metrics = self._changed(metrics, link, self._rng.randint(1, self._top))
        self._current, self._improved_at = self._try(metrics), iteration

    def _changed(self, metrics: Floats, link: int, metric: int) -> Floats:
        changed = metrics.copy()
        changed[[link, self._twin[link]]] = metric
        return changed

    def _try(self, metrics: Floats, failed: Mask | None = None) -> _Trial:
        states = self._states
        routes = Ecmp(states.arcs, metrics, states.failed[1:] if failed is None else failed)
        return _Trial(metrics, routes.loads(states.traffic) / states.capacity)
