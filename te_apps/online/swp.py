"""Shortest widest path."""

from te_apps.online.min_hop import MinHop
from te_apps.request import Path
from te_apps.view import View


class Swp(MinHop):
    """Of the paths whose fullest link has the most left, the one with the fewest hops.

    Wang and Crowcroft, "Quality-of-service routing for supporting multimedia applications".
    """

    name = "swp"

    def route(self, view: View) -> Path | None:
        left = view.capacity - view.load
        return view.shortest(view.hops, left >= view.widest(left))
