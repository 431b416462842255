"""Minimum-interference routing."""

from collections import Counter
from collections.abc import Iterable

from te_apps.online.policy import Policy
from te_apps.routing.graph import Floats
from te_apps.routing.max_flow import count_critical
from te_apps.state import EngineState, Reservation
from te_apps.view import View
from topologies.errors import InputError
from topologies.model import Demand


class Mira(Policy):
    """A link costs the number of other ingress-egress pairs that have it in some minimum cut.

    The pairs are those of the demands or, without demands, of the LSPs in place. Each takes one
    maximum flow per request, so only the `pairs` with the most bandwidth count. Ties go to the
    path with fewer hops.

    Kodialam and Lakshman, "Minimum interference routing with applications to MPLS traffic
    engineering".
    """

    name = "mira"

    def __init__(self, *, pairs: int = 256, demands: Iterable[Demand] = ()) -> None:
        if pairs < 1:
            raise InputError(f"mira: pairs must be 1 or more, not {pairs}")
        self.pairs = pairs
        self._present: Counter[tuple[str, str]] = Counter()
        self._question: object = None
        self.set_profile(demands)

    def set_profile(self, demands: Iterable[Demand]) -> None:
        self._expected: Counter[tuple[str, str]] = Counter()
        for demand in demands:
            self._expected[demand.src, demand.dst] += demand.bandwidth_bps

    def cost(self, view: View) -> Floats:
        index = view.network.node_index
        weights = self._expected or self._present
        if weights is self._present and len(weights) > self.pairs:
            # Ties go by name: undoing a request changes the order of booking.
            weights = Counter(dict(sorted(weights.items())))
        others = [
            (index[src], index[dst])
            for (src, dst), _ in weights.most_common(self.pairs)
            if src != dst and src in index and dst in index
            if index[src] != view.source or index[dst] not in view.targets
        ]
        room = view.free * view.usable
        # One request may ask many times: for its limits, its protection and its victims.
        if (question := (view.graph, room.tobytes(), others)) != self._question:
            self._critical, self._question = count_critical(view.graph, room, others), question
        return self._critical + 1 / view.graph.node_count

    def attached(self, engine: EngineState) -> None:
        self._present.clear()
        for lsp in engine.lsps.values():
            self.booked(engine, lsp)

    def booked(self, engine: EngineState, lsp: Reservation) -> None:
        # One more, so that an LSP without bandwidth keeps its pair too.
        self._present[lsp.request.src, lsp.request.dst] += lsp.request.bandwidth_bps + 1

    def released(self, engine: EngineState, lsp: Reservation) -> None:
        pair = lsp.request.src, lsp.request.dst
        self._present[pair] -= lsp.request.bandwidth_bps + 1
        if self._present[pair] <= 0:
            del self._present[pair]
