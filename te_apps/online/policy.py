"""What a routing policy is."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from te_apps.routing.graph import Floats
from te_apps.state import EngineState, Reservation
from te_apps.view import View
from topologies.model import Demand


class Policy:
    """Proposes paths, which admission then checks. Override `cost` or `route`.

    Keyword arguments of `__init__` are the policy's options, as in `name:option=value`.
    """

    name = ""

    def cost(self, view: View) -> Floats:
        """Each link's cost, zero or more. Infinity rules a link out.

        It also guides admission where `route` alone does not meet a limit or find a disjoint pair.
        """
        return view.metric

    def route(self, view: View) -> Sequence[int] | None:
        """The link ids of a path, or None. Raise `Refused` to give a reason. Change no state."""
        return view.shortest(self.cost(view))

    def attached(self, engine: EngineState) -> None:
        """The engine meets this policy for the first time, and may hold LSPs already."""

    def booked(self, engine: EngineState, lsp: Reservation) -> None:
        """An LSP was admitted or restored, by this policy or any other."""

    def released(self, engine: EngineState, lsp: Reservation) -> None:
        """An LSP was deleted or preempted, or is about to be replaced."""

    def links_changed(self, engine: EngineState) -> None:
        """A link went up or down, or the network grew."""

    def set_profile(self, demands: Iterable[Demand]) -> None:
        """The operator replaced the expected traffic."""

    def background_job(self, engine: EngineState) -> Callable[[], Any] | None:
        """Slow work that is due, as a function that another process can import. See `adopt`."""
        return None

    def adopt(self, engine: EngineState, result: Any) -> None:
        """Take the result of a background job. The engine may have changed since it began."""
