"""Shortest paths weighted by each link's busiest time slot."""

from collections.abc import Callable

import numpy as np

from te_apps.online.policy import Policy
from te_apps.request import Refused
from te_apps.routing.graph import Floats
from te_apps.view import View
from topologies.errors import InputError

# The paper's links hold this many units. Weight E counts in them, whatever the real capacity.
_UNITS = 125
# Above this exponent, weight B grows as a power: the order is kept and sums stay finite.
_KNEE = 600.0


def _inverse_room(view: View) -> Floats:
    # Half a bit per second stands for no room, so that a full link is dearest but finite.
    return view.capacity / np.maximum(view.capacity - view.load, 0.5)


def _exponential_room(view: View) -> Floats:
    exponent = _inverse_room(view)
    cost: Floats = np.exp(np.minimum(exponent, _KNEE)) * np.maximum(exponent / _KNEE, 1.0) ** 2
    return cost


def _exponential_load(view: View) -> Floats:
    unit = max(float(view.capacity.max(where=view.usable, initial=0)), 1.0) / _UNITS
    return np.exp(np.minimum(view.load / unit, _UNITS))


WEIGHTS: dict[str, Callable[[View], Floats]] = {
    "A": _inverse_room,
    "B": _exponential_room,
    "C": lambda view: 1 + 1e-6 * view.noise,
    "D": lambda view: view.load + 1,
    "E": _exponential_load,
}


class Risp(Policy):
    """One shortest-path search, on a weight of x: the link's peak over the day with the request.

    A is C / (C - x), B is e to that power, C is 1 with random ties, D is x, and E is e to the x.
    The paper leaves out a link that would be exactly full; `fill` allows it.

    Ricciato and Monaco, "On-line Routing of MPLS Tunnels with Time-Varying Bandwidth Profiles",
    section III.
    """

    name = "risp"

    def __init__(self, *, weight: str = "A", fill: bool = False) -> None:
        if weight.upper() not in WEIGHTS:
            raise InputError(f"risp: weight must be one of {', '.join(WEIGHTS)}, not {weight!r}")
        self.weight, self.fill = weight.upper(), fill

    def cost(self, view: View) -> Floats:
        cost = WEIGHTS[self.weight](view)
        return cost if self.fill else np.where(view.load < view.capacity, cost, np.inf)

    def route(self, view: View) -> tuple[int, ...] | None:
        cost = WEIGHTS[self.weight](view)
        if self.fill:
            return view.shortest(cost)
        path = view.shortest(cost, view.load < view.capacity)
        if path is None and view.shortest(cost) is not None:
            raise Refused("every path would fill a link exactly; risp:fill=true allows that")
        return path
