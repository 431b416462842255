"""The fewest hops."""

from te_apps.online.policy import Policy
from te_apps.routing.graph import Floats
from te_apps.view import View


class MinHop(Policy):
    """The fewest links, over those that have room."""

    name = "min-hop"

    def cost(self, view: View) -> Floats:
        return view.hops
