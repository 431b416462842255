"""Widest shortest path."""

from te_apps.online.min_hop import MinHop
from te_apps.request import Path
from te_apps.view import View


class Wsp(MinHop):
    """Of the paths with the fewest hops, the one whose fullest link has the most left.

    Each search asks for a wider path than the last, until that takes more hops.

    Guérin, Orda and Williams, "QoS routing mechanisms and OSPF extensions".
    """

    name = "wsp"

    def route(self, view: View) -> Path | None:
        left = view.capacity - view.load
        best = wider = view.shortest(view.hops)
        while best and wider and len(wider) == len(best):
            best, wider = wider, view.shortest(view.hops, left > left[list(wider)].min())
        return best
