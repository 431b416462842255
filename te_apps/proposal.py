"""Ask a policy for a path, and trust nothing in the answer."""

import operator
import traceback
from collections.abc import Callable, Iterable
from itertools import islice
from pathlib import PurePath
from typing import TypeVar

import numpy as np

from te_apps.online.policy import Policy
from te_apps.request import UNCONSTRAINED, Path, Refused
from te_apps.routing.constraints import broken_limit, path_fault
from te_apps.routing.graph import Floats
from te_apps.view import View

Result = TypeVar("Result")


def propose(policy: Policy, view: View) -> Path | None:
    """The policy's path, over allowed links and within the limits. Its faults raise `Refused`."""
    graph, limits = view.graph, view.request.constraints
    path = _ask(policy, view)
    if path is None or limits is UNCONSTRAINED or not broken_limit(graph, limits, path):
        return path
    # The policy's own search knows nothing of the limits: offer it a path that meets them.
    offer = view.shortest(link_costs(policy, view))
    return offer if offer and accepts(policy, view, offer) else None


def accepts(policy: Policy, view: View, path: Path) -> bool:
    """Whether the policy takes a path of allowed links when it is offered no other."""
    try:
        return _ask(policy, view.allowing(path)) == path
    except PolicyFault:
        raise
    except Refused:
        return False


def link_costs(policy: Policy, view: View) -> Floats:
    """The policy's costs, checked, and infinite on links that are not allowed."""
    return _guarded(policy, lambda view: checked_costs(policy.cost(view), view), view)


def checked_costs(costs: object, view: View) -> Floats:
    """Raise `ValueError` unless this is one cost per link, and zero or more on the allowed."""
    array = np.asarray(costs, np.float64)
    if array.shape != view.allowed.shape:
        got = "None" if costs is None else f"an array of shape {array.shape}"
        raise ValueError(f"expected one cost for each of {len(view.allowed)} links, not {got}")
    array = np.where(view.allowed, array, np.inf)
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


def _guarded(policy: Policy, call: Callable[[View], Result], view: View) -> Result:
    try:
        return call(view)
    except (Refused, KeyboardInterrupt):
        raise
    except BaseException as error:
        raise PolicyFault(f"policy {name_of(policy)} failed: {describe(error)}") from error


def _ask(policy: Policy, view: View) -> Path | None:
    # Taken first, as a policy can rebind the view's attributes.
    graph, allowed, source, targets = view.graph, view.allowed, view.source, view.targets
    path = _guarded(policy, lambda view: _link_ids(policy.route(view), graph.link_count), view)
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


def _link_ids(answer: Iterable[int] | None, most: int) -> Path | None:
    if answer is None:
        return None
    try:
        return tuple(map(operator.index, islice(answer, most + 1)))
    except TypeError:
        raise TypeError(f"route() must return link ids or None, not {answer!r}") from None
