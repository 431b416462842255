"""Which whole VPNs to carry when not all fit: those that earn the most together."""

import contextlib
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np
from scipy import sparse

from te_apps.offline.solver import DEFAULT_SOLVER, Model
from te_apps.offline.vpn.heuristic import Attempt, improve, lay_out
from te_apps.offline.vpn.layout import Layout
from te_apps.offline.vpn.problem import Aggregate, Problem
from te_apps.offline.vpn.relaxation import OutOfTime, Relaxation

_MOST_CUTS = 200
_MOST_CHOICES = 8
_FEW_VPNS = 25
_GAP = 0.005
_KNAPSACK_SECONDS = 2.0


def restrict(aggregates: Iterable[Aggregate], vpns: Collection[str]) -> list[Aggregate]:
    """The aggregates with these VPNs' demands alone."""
    return [part for aggregate in aggregates if (part := aggregate.only(vpns)).sizes]


def hopeless(problem: Problem, aggregates: Sequence[Aggregate]) -> dict[str, str]:
    """The VPNs with a demand that no path could take even if it were alone, and why."""
    routes = {aggregate: route for aggregate, _, route in problem.cheapest(aggregates)}
    reasons: dict[str, str] = {}
    for aggregate in aggregates:
        room, route = problem.class_room[aggregate.service], routes.get(aggregate)
        width = min(room[link] for link in route) if route else -1
        while route and width < max(aggregate.sizes.values()):
            finder = problem.finders[aggregate.service]
            route = finder.widest_shortest(aggregate.source, aggregate.target, room, width + 1)
            width = min(room[link] for link in route) if route else width
        if route:
            continue
        for vpn, size in aggregate.sizes.items():
            if size > width and vpn not in reasons:
                reasons[vpn] = problem.explain_no_path(aggregate, vpn, width)
    return reasons


def admit(
    problem: Problem, aggregates: Sequence[Aggregate], revenues: Mapping[str, float]
) -> Attempt:
    """A layout that fits, of all the VPNs if it can be found and else of the best-paying ones."""
    whole = lay_out(problem, aggregates)
    if whole and not whole.layout.overloaded():
        return whole
    order = _by_yield(problem, aggregates, revenues)
    layouts = []
    if not (whole and problem.timed_out):
        layouts.append(_filled(Layout(problem), aggregates, order))
    if whole:
        layouts.append(_filled(whole.layout, aggregates, order))
    # A bound is known only for the set of VPNs that its LP was given.
    solved = [(frozenset(revenues), whole)] if whole else []
    with contextlib.suppress(OutOfTime):
        for choice in _choices(problem, aggregates, revenues, all_tried=whole is not None):
            attempt = lay_out(problem, restrict(aggregates, choice))
            if attempt:
                fits = not attempt.layout.overloaded()
                solved.append((choice, attempt))
                layouts.append(_filled(attempt.layout, aggregates, order))
                if fits or len(revenues) > _FEW_VPNS:
                    break
    best = max(reversed(layouts), key=lambda each: math.fsum(revenues[v] for v in each.vpns()))
    admitted = best.vpns()
    for choice, attempt in solved:
        if choice == admitted and attempt.layout is best:
            return attempt
    return _polished(best, restrict(aggregates, admitted))


def _polished(layout: Layout, aggregates: Sequence[Aggregate]) -> Attempt:
    """The better of a layout that was filled greedily and a fresh one of the same demands."""
    problem = layout.problem
    fresh = None if problem.timed_out else lay_out(problem, aggregates)
    if fresh is None:
        return Attempt(layout, 0.0, {})
    again = Layout(problem)
    for aggregate in aggregates:
        for route, carried in layout.lsps_like(aggregate).items():
            again.add(aggregate, route, carried)
    if problem.options.improve:
        improve(again, fresh.pool, fresh.lower_bound)
    ceiling = problem.ceiling(fresh.lower_bound)
    best = min(fresh.layout, again, key=lambda each: each.rank(ceiling))
    return Attempt(best, fresh.lower_bound, fresh.pool)


def _choices(
    problem: Problem,
    aggregates: Sequence[Aggregate],
    revenues: Mapping[str, float],
    all_tried: bool,
) -> Iterator[frozenset[str]]:
    """Sets of VPNs that would fit if demands could be split, the best-paying first.

    Benders decomposition: a knapsack chooses VPNs, the path LP either routes the choice or
    returns a metric inequality that it breaks, and that becomes one more row of the knapsack.
    Rows are first gathered with fractions of VPNs, which is cheap.
    """
    names = list(revenues)
    column = {vpn: index for index, vpn in enumerate(names)}
    sizes = sparse.csr_array(
        (
            [size for each in aggregates for size in each.sizes.values()],
            [column[vpn] for each in aggregates for vpn in each.sizes],
            np.cumsum([0, *(len(each.sizes) for each in aggregates)]),
        ),
        shape=(len(aggregates), len(names)),
        dtype=float,
    )
    worth = np.array(list(revenues.values()), dtype=float)
    knapsack = Model(problem.options.solver or DEFAULT_SOLVER)
    taken = knapsack.add_columns(len(names), cost=-worth / (worth.mean() or 1), upper=1)
    if all_tried:
        knapsack.add_rows(np.ones((1, len(names))), upper=len(names) - 1)
    routing = Relaxation(problem, aggregates)
    gap = 0.0 if len(names) <= _FEW_VPNS else _GAP
    whole, offered = False, 0
    for cuts in range(_MOST_CUTS):
        values = knapsack.solve(min(_KNAPSACK_SECONDS, problem.seconds_left()), gap=gap).values
        if values is None:
            return
        values = values.round() if whole else values
        cut = routing.bottleneck(sizes @ values)
        if cut:
            usage = np.array([cut.distance[each] for each in aggregates]) @ sizes
            knapsack.add_rows([usage / cut.room * len(names)], upper=len(names))
        elif whole:
            yield frozenset(vpn for vpn, value in zip(names, values, strict=True) if value)
            offered += 1
            if offered == _MOST_CHOICES:
                return
            knapsack.add_rows([values], upper=values.sum() - 1)
        if not whole and (cut is None or cuts > _MOST_CUTS // 2):
            whole = True
            knapsack.set_integer(taken)


def _by_yield(
    problem: Problem, aggregates: Sequence[Aggregate], revenues: Mapping[str, float]
) -> list[str]:
    """The VPNs, from the most revenue for the capacity that they need to the least."""
    usage = dict.fromkeys(revenues, 1.0)
    for aggregate, _, route in problem.cheapest(aggregates):
        for vpn, size in aggregate.sizes.items():
            usage[vpn] += size * len(route)
    return sorted(revenues, key=lambda vpn: -revenues[vpn] / usage[vpn])


def _filled(layout: Layout, aggregates: Sequence[Aggregate], order: Sequence[str]) -> Layout:
    """Drop VPNs from the end of `order` until all fits, then add from its start what has room."""
    rank = {vpn: place for place, vpn in enumerate(order)}
    while overloads := layout.overloaded():
        culprits = {
            vpn
            for link, service in overloads
            for aggregate, route in layout.crossing[link]
            if aggregate.service == service
            for vpn in layout.lsps[aggregate][route]
        }
        layout.remove_vpn(max(culprits, key=rank.__getitem__))
    present = layout.vpns()
    for vpn in order:
        if vpn not in present:
            layout.add_vpn(vpn, aggregates)
    return layout
