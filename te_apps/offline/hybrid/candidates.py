"""What an LSP may be: which traffic it can take, and which paths it may follow."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from te_apps.offline.hybrid.states import States
from te_apps.offline.limits import Limits
from te_apps.request import Path
from te_apps.routing.all_pairs import AllPairs, Cheapest
from te_apps.routing.constraints import DELAY_SLACK_S
from te_apps.routing.ecmp import Floats


class Candidates:
    """Arrays of pairs are by [tail, head]. Flattened, they number the pairs.

    `available` is the most that a pair's LSPs can take. By `transit`, what one pair's LSPs take
    is missing at others: in the paper's model at no other, and with shortcuts at all downstream.
    """

    def __init__(self, states: States, shortcuts: bool, limits: Limits) -> None:
        self.states, self.shortcuts, traffic = states, shortcuts, states.traffic
        self.transit = (
            states.igp.transit() if shortcuts else sparse.eye_array(traffic.size, format="csr")
        )
        self._takes = sparse.csr_array(self.transit.T)
        self.available: Floats = (self.transit @ traffic.ravel()).reshape(traffic.shape)
        shortest = states.shortest
        # Metrics count in the mean length of the traffic's shortest paths.
        typical = float((shortest * traffic).sum() / traffic.sum())
        self.lengths = np.where(states.up, states.metrics, 0) / typical
        self.shortest: Floats = shortest / typical
        self._paths = AllPairs(states.arcs, *spending(states, limits))

    def cheapest(self, weights: Floats) -> Cheapest:
        return self._paths.cheapest(np.where(self.states.up, weights, np.inf))

    def detours(self, paths: Sequence[Path]) -> Floats:
        """How much longer each path is than a shortest one."""
        lengths: Floats = self.states.incidence(paths) @ self.lengths
        return (lengths - self.shortest.ravel()[self.states.pairs(paths)]).clip(0)

    def left(self, rates: Mapping[Path, float]) -> Floats:
        """What each pair's head still sends along the IGP, beside LSPs with these bit/s."""
        taken = (
            np.array(list(rates.values()), dtype=float)
            @ self._takes[self.states.pairs(list(rates))]
        )
        left: Floats = self.available - taken.reshape(self.available.shape)
        return left

    def most_saved(self, saving: Floats) -> float:
        """The most that any LSPs can save together, if each pair's save this per bit/s."""
        best = self.states.igp.best_exits(saving) if self.shortcuts else saving
        return float((best * self.states.traffic).sum())


def spending(states: States, limits: Limits) -> tuple[Floats, Floats]:
    """For each kind of limit that is set: what each link spends, and what each pair may."""
    links, shape = states.problem.network.links, states.traffic.shape
    kinds = []
    if limits.max_stretch is not None:
        kinds.append((states.metrics, states.shortest * limits.max_stretch * (1 + 1e-12)))
    delays = np.array([link.delay_s for link in links])
    for spend, most, extra, slack in (
        (np.ones(len(links)), limits.max_hops, limits.extra_hops, 0),
        (delays, limits.max_delay_s, limits.extra_delay_s, DELAY_SLACK_S),
    ):
        bounds = [] if most is None else [np.full(shape, float(most))]
        bounds += [] if extra is None else [states.igp.least(spend) + extra]
        if bounds:
            kinds.append((spend, np.min(bounds, axis=0) + slack))
    spends = np.array([spend for spend, _ in kinds]).reshape(len(kinds), len(links))
    return spends, np.array([most for _, most in kinds]).reshape(len(kinds), *shape)


def largest(values: Floats, count: int) -> list[tuple[int, int]]:
    """Where up to `count` of a matrix's values above zero are, the largest first."""
    flat = values.ravel()
    places = np.flatnonzero(flat > 0)
    if len(places) > count:
        places = places[flat[places] >= np.partition(flat[places], -count)[-count]]
    best = places[np.argsort(-flat[places], kind="stable")[:count]]
    return [divmod(place, values.shape[1]) for place in best.tolist()]
