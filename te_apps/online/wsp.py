"""Widest shortest path."""

from te_apps.online.policy import Policy
from te_apps.request import Path
from te_apps.routing.graph import Floats
from te_apps.view import View


class ByLength(Policy):
    """A path's length is its hops or, with `metric`, its total metric."""

    def __init__(self, *, metric: bool = False) -> None:
        self.metric = metric

    def cost(self, view: View) -> Floats:
        return view.metric if self.metric else view.hops


class Wsp(ByLength):
    """Of the shortest paths, the one whose fullest link has the most left.

    Each search asks for a wider path than the last, until that is a longer one.

    Guérin, Orda and Williams, "QoS routing mechanisms and OSPF extensions".
    """

    name = "wsp"

    def route(self, view: View) -> Path | None:
        left, length = view.capacity - view.load, self.cost(view)
        best = wider = view.shortest(length)
        least = length[list(best or ())].sum()
        while wider and length[list(wider)].sum() == least:
            best, wider = wider, view.shortest(length, left > left[list(wider)].min())
        return best
