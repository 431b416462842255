"""Ask a policy for a path, and trust nothing in the answer."""

import operator
import traceback
from collections.abc import Callable
from itertools import islice
from pathlib import PurePath
from typing import TypeVar

import numpy as np

from te_apps.online.policy import Policy
from te_apps.request import UNCONSTRAINED, Path, Refused
from te_apps.routing.constraints import broken_limit, path_fault
from te_apps.routing.graph import Floats, per_link
from te_apps.routing.shortest import shortest_path
from te_apps.view import View

Result = TypeVar("Result")


def propose(policy: Policy, view: View) -> Path | None:
    """The policy's path, over allowed links and within the limits. Its faults raise `Refused`."""
    graph, limits = view.graph, view.request.constraints
    if type(policy).route is Policy.route and limits is UNCONSTRAINED:
        return _guarded(policy, _cheapest, view)
    path = _ask(policy, view)
    if path is None or limits is UNCONSTRAINED or not broken_limit(graph, limits, path):
        return path
    # The policy's own search knows nothing of the limits: offer it a path that meets them.
    offer = view.shortest(link_costs(policy, view))
    return offer if offer and accepts(policy, view, offer) else None


def accepts(policy: Policy, view: View, path: Path) -> bool:
    """Whether the policy takes a path of allowed links when it is offered no other."""
    offer = view.allowing(path)
    offer.targets = (view.graph.heads[path[-1]],)
    try:
        return _ask(policy, offer) == path
    except PolicyFault:
        raise
    except Refused:
        return False


def link_costs(policy: Policy, view: View) -> Floats:
    """The policy's costs, checked, and infinite on links that are not allowed."""
    return _guarded(policy, lambda policy, view: checked_costs(policy.cost(view), view), view)


def checked_costs(costs: object, view: View) -> Floats:
    """Raise `ValueError` unless this is one cost per link, and zero or more on the allowed."""
    array = np.where(view.allowed, per_link(view.graph, costs), np.inf)
    if bad := np.flatnonzero(~(array >= 0)).tolist():
        link = view.network.links[bad[0]]
        raise ValueError(f"the cost of {link} is {array[link.id]:g}, but must be zero or more")
    return array


class PolicyFault(Refused):
    """A policy raised an exception, or returned what is no possible path."""


def describe(error: BaseException) -> str:
    """An exception in one line, with the deepest line of a user's own code that led to it."""
    ours = PurePath(__file__).parent
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not PurePath(frame.filename).is_relative_to(ours) and not frame.filename.startswith("<")
    ]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    place = f" ({PurePath(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}{place}"


def name_of(policy: Policy) -> str:
    return policy.name or type(policy).__name__


def _guarded(policy: Policy, call: Callable[[Policy, View], Result], view: View) -> Result:
    try:
        return call(policy, view)
    except (Refused, KeyboardInterrupt):
        raise
    except BaseException as error:
        raise PolicyFault(f"policy {name_of(policy)} failed: {describe(error)}") from error


def _ask(policy: Policy, view: View) -> Path | None:
    # Taken first, as a policy can rebind the view's attributes.
    graph, allowed, source, targets = view.graph, view.allowed, view.source, view.targets
    path = _guarded(policy, _routed, view)
    if path is None:
        return None
    fault = path_fault(graph, path, source, targets)
    if fault is None:
        for link in path:
            if not allowed[link]:
                fault = f"{graph.network.links[link]} is down, excluded or too full"
                break
        else:
            return path
    raise PolicyFault(f"policy {name_of(policy)} returned an impossible path: {fault}")


def _cheapest(policy: Policy, view: View) -> Path | None:
    """What `Policy.route` does. The search is ours, so its path needs no checking."""
    graph, allowed, source, targets = view.graph, view.allowed, view.source, view.targets
    return shortest_path(graph, per_link(graph, policy.cost(view)), allowed, source, targets)


def _routed(policy: Policy, view: View) -> Path | None:
    most, answer = view.graph.link_count, policy.route(view)
    if answer is None:
        return None
    try:
        return tuple(map(operator.index, islice(answer, most + 1)))
    except TypeError:
        raise TypeError(f"route() must return link ids or None, not {answer!r}") from None
