"""Shortest widest path."""

from te_apps.online.wsp import ByLength
from te_apps.request import Path
from te_apps.view import View


class Swp(ByLength):
    """Of the paths whose fullest link has the most left, the shortest.

    Wang and Crowcroft, "Quality-of-service routing for supporting multimedia applications".
    """

    name = "swp"

    def route(self, view: View) -> Path | None:
        left = view.capacity - view.load
        return view.shortest(self.cost(view), left >= view.widest(left))
