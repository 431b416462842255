"""Constrained shortest path first."""

from te_apps.online.policy import Policy
from te_apps.routing.graph import Floats
from te_apps.view import View


class Cspf(Policy):
    """The least total metric, over the links that have room (RFC 2702, section 7)."""

    name = "cspf"

    def cost(self, view: View) -> Floats:
        return view.metric
