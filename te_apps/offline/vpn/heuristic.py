"""Chou's heuristic for a given set of VPNs, and our improvements on its result."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

from te_apps.offline.vpn.balancing import Pool, level, lower_peak, squeeze_in, trim
from te_apps.offline.vpn.layout import Layout
from te_apps.offline.vpn.model import Objective
from te_apps.offline.vpn.problem import Aggregate, Problem
from te_apps.offline.vpn.relaxation import OutOfTime, Relaxation

_CLOSE_ENOUGH = 1 + 2e-4


@dataclass(frozen=True)
class Attempt:
    """One run of the heuristic: the demands' paths, and the LP's bound on the peak."""

    layout: Layout
    """It may be overloaded, though split demands would fit."""
    lower_bound: float
    pool: Pool


def lay_out(problem: Problem, aggregates: Sequence[Aggregate]) -> Attempt | None:
    """Put every demand on an LSP. None if they would not fit even split.

    Class by class on what the earlier ones left: OPT2a, OPT2b′, OPT3, then widest-shortest paths
    for any overflow. Local search follows. An early class may take a link that a later one needs;
    so if the result misses the bound of the LP over all classes, that LP is rounded and searched
    too, and the better plan wins.
    """
    layout = Layout(problem)
    if not aggregates:
        return Attempt(layout, layout.peak(), {})
    joint = Relaxation(problem, aggregates)
    bound = 0.0
    with contextlib.suppress(OutOfTime):
        if not joint.fits():
            return None
        bound = joint.least_peak()
    pool: Pool = {aggregate: dict.fromkeys(joint.routes[aggregate]) for aggregate in aggregates}
    classes = problem.by_class(aggregates)
    for members in classes:
        if not problem.timed_out:
            relaxation = joint if len(classes) == 1 else Relaxation(problem, members, layout.load)
            _round(layout, relaxation, pool, skip=False)
    if problem.timed_out:
        layout = Layout(problem)
        _round(layout, joint, pool, skip=True)
        return Attempt(layout, bound, pool)
    if problem.options.improve and not improve(layout, pool, bound) and not problem.timed_out:
        other = Layout(problem)
        _round(other, joint, pool, skip=True)
        improve(other, pool, bound)
        layout = min(layout, other, key=lambda each: each.rank(problem.ceiling(bound)))
    return Attempt(layout, bound, pool)


def improve(layout: Layout, pool: Pool, bound: float) -> bool:
    """Search locally, and say whether the layout now fits and has reached its goal."""
    if layout.overloaded() and not squeeze_in(layout, pool):
        return False
    ceiling = layout.problem.ceiling(bound)
    lower_peak(layout, pool, ceiling * _CLOSE_ENOUGH)
    if layout.problem.options.objective != Objective.MINIMAX:
        trim(layout, pool, max(ceiling, layout.peak()))
    if layout.problem.options.gamma > 1:
        level(layout, bound * _CLOSE_ENOUGH)
        trim(layout, pool, max(ceiling, layout.peak()))
    return layout.peak() <= ceiling * _CLOSE_ENOUGH


def _round(layout: Layout, relaxation: Relaxation, pool: Pool, skip: bool) -> None:
    for aggregate, routes in relaxation.shares().items():
        pool[aggregate].update(dict.fromkeys(relaxation.routes[aggregate]))
        layout.distribute(aggregate, routes, skip)
    layout.reroute_overflow()
