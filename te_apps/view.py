"""What a policy sees of the network while it routes one request."""

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from te_apps.ledger import WORST
from te_apps.request import UNCONSTRAINED, Path, Request
from te_apps.routing.constraints import has_limits
from te_apps.routing.graph import Floats, Mask, frozen, per_link
from te_apps.routing.jit import kernel
from te_apps.routing.limited import Searches
from te_apps.routing.shortest import shortest_path, widths_from
from te_apps.state import EngineState, Reservation


class View:
    """One request, and read-only arrays with one entry per link id. Bandwidths are in bit/s.

    A view is valid only during the call that it is passed to.
    """

    def __init__(
        self,
        engine: EngineState,
        request: Request,
        priority: int = WORST,
        searches: Searches | None = None,
    ) -> None:
        self._engine, self._priority = engine, priority
        self.request = request
        self.graph = graph = engine.graph
        if searches:
            self.searches = searches
        self.network = network = graph.network
        self.source = network.index_of(request.src)
        self.targets: tuple[int, ...] = (network.index_of(request.dst),)
        if request.egresses:
            others = map(network.index_of, request.egresses)
            self.targets = tuple(dict.fromkeys((*self.targets, *others)))
        self.usable = engine.usable
        self.permitted = engine.permitted(request.constraints)
        """The links that are up, and that the request's colors and exclusions leave."""
        self._peak, self._more = engine.ledger.peak_with(request, priority)
        self._load: Floats | None = None
        self.allowed = engine.ledger.fitting(self._peak, self._more, self.permitted)
        """The permitted links that have room for the request."""

    @cached_property
    def searches(self) -> Searches:
        """The request's allowance of work. It is made on demand, as most requests need none."""
        return Searches(self.graph)

    @property
    def bandwidth(self) -> int:
        return self.request.bandwidth_bps

    @property
    def capacity(self) -> Floats:
        return self.graph.capacity

    @property
    def metric(self) -> Floats:
        return self.graph.metric

    @property
    def delay(self) -> Floats:
        return self.graph.delay

    @property
    def hops(self) -> Floats:
        return self.graph.hops

    @property
    def replaces(self) -> Reservation | None:
        """The LSP that is being resized or moved. The arrays leave it out."""
        return self._engine.lsps.get(self.request.name)

    @property
    def preempting(self) -> bool:
        """Whether the arrays leave out LSPs that the request may preempt."""
        return self._priority != WORST

    @property
    def load(self) -> Floats:
        """What each link would hold in its busiest time slot, with the request."""
        if self._load is None:
            self._load = frozen((self._peak + self._more).astype(np.float64))
        return self._load

    @property
    def reserved(self) -> Floats:
        """What each link holds in its busiest time slot, without the request."""
        ledger = self._engine.ledger
        peak = ledger.used(self._priority).max(axis=0) if self.preempting else ledger.peak
        return frozen(peak.astype(np.float64))

    @property
    def free(self) -> Floats:
        """What each link has left all day, without the request."""
        return frozen(self.capacity - self.reserved)

    @property
    def noise(self) -> Floats:
        """Numbers from 0 up to 1 to break ties, fixed by the seed and the admissions so far."""
        seed, admitted = self._engine.seed % 2**63, self._engine.admitted
        return frozen(_noise(seed, admitted, self.graph.link_count))

    def shortest(self, cost: ArrayLike, among: Mask | None = None) -> Path | None:
        """The cheapest path that meets the request's limits, over links allowed and `among`."""
        graph, limits = self.graph, self.request.constraints
        costs = per_link(graph, cost)
        allowed = self.allowed if among is None else frozen(np.logical_and(self.allowed, among))
        if limits is UNCONSTRAINED:
            return shortest_path(graph, costs, allowed, self.source, self.targets)
        return self.searches.cheapest(costs, allowed, self.source, self.targets, limits)

    def widest(self, width: Floats) -> float:
        """The greatest w for which a path has `width` >= w on every link, or minus infinity."""
        width = per_link(self.graph, width)
        widths = widths_from(self.graph, width, self.allowed, self.source)
        best = float(max(widths[target] for target in self.targets))
        if not has_limits(self.request.constraints):
            return best
        choices, best, middle = np.unique(width[(width <= best) & self.allowed]), -np.inf, 0
        # The first search asks only for any path: if there is none, it is the only search.
        while len(choices):
            if path := self.shortest(self.hops, width >= choices[middle]):
                best = float(width[list(path)].min())
                choices = choices[choices > best]
            else:
                choices = choices[:middle]
            middle = len(choices) // 2
        return best

    def allowing(self, links: Sequence[int] | Mask) -> "View":
        """The same view with other allowed links, given as ids or as a mask."""
        view = copy.copy(self)
        view.searches = self.searches
        view.allowed = np.zeros(self.graph.link_count, np.bool_)
        view.allowed[np.asarray(links)] = True
        frozen(view.allowed)
        return view


@kernel
def _noise(seed: int, draw: int, count: int) -> Floats:
    noise = np.empty(count)
    state = _mixed(_mixed(np.uint64(seed)) + np.uint64(draw))
    for link in range(count):
        noise[link] = (_mixed(state + np.uint64(link)) >> np.uint64(11)) / 2.0**53
    return noise


@kernel
def _mixed(state: np.uint64) -> np.uint64:
    """Vigna's SplitMix64. Unlike a generator, it gives the same numbers when asked again."""
    state += np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))
