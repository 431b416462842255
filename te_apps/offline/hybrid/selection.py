"""A few LSPs, chosen by local search. Choosing the best few is NP-hard.

The peak alone is a poor guide, as most good moves leave it where it is. So the search lowers the
sum of exp(heat) over the cells, where heat is how near a cell is to the peak, times a sharpness.
"""

import random
import time
from collections import Counter
from collections.abc import Container
from typing import NamedTuple

import numpy as np
from scipy import sparse

from te_apps.offline.hybrid.candidates import Candidates, largest
from te_apps.offline.hybrid.cells import Cells
from te_apps.offline.hybrid.master import OutOfTime, Point
from te_apps.offline.hybrid.shares import Chain, tune
from te_apps.request import Path
from te_apps.routing.ecmp import Floats

_OFFERS = 40
_SWEEPS = 3
# Lengthening all the traffic's paths by 1% is as bad as this many percent on the peak.
_DETOUR_WEIGHT = 0.02
# Beside failures, the working state has this much less heat.
_WORKING_DISCOUNT = 3.0
_MOST_CELLS_AT_ONCE = 100
_MOST_REMEMBERED = 5000


class _Choice(NamedTuple):
    shares: dict[Path, float]
    """Of what the LSPs before it in the `Chain` leave at its head."""
    rates: dict[Path, float]
    losses: dict[Path, float]
    """How the sum would grow without it."""
    heat: Floats

    @property
    def total(self) -> float:
        return float(np.exp(self.heat.clip(max=500)).sum())


class Selection:
    """Call `focus` before the moves, and again after a few. It sets `point`."""

    def __init__(self, candidates: Candidates, deadline: float) -> None:
        self._candidates, self._states, self._deadline = candidates, candidates.states, deadline
        self.cells, self._random = Cells(candidates), random.Random(0)
        self.tried: Counter[Path] = Counter()
        """How often each path has been taken up."""
        self._effects: dict[Path, Floats] = {}
        self._now = _Choice({}, {}, {}, np.zeros(0))
        igp = self._states.igp_utilization
        self.point = Point({}, float(igp.max()), float(igp[0].max()))

    @property
    def rates(self) -> dict[Path, float]:
        return self._now.rates

    def adopt(self, point: Point) -> None:
        """Go on from these paths, after a `focus`."""
        paths, chain = self._chain(list(point.rates))
        rates = np.array([point.rates[path] for path in paths])
        passing = sparse.csr_array((chain.passing, chain.upstream, chain.starts), (len(paths),) * 2)
        shares = rates / np.maximum(chain.available - passing @ rates, rates)
        self._now = self._now._replace(
            shares=dict(zip(paths, shares, strict=True)), rates=point.rates
        )

    def focus(self, sharpness: float) -> None:
        """Count heat from the present peaks, and watch the failures that are now the worst."""
        states, paths = self._states, list(self.rates)
        rates = np.array(list(self.rates.values()))
        now = states.utilization(self._states.pairs(paths), states.incidence(paths), rates)
        self.point = Point(self.rates, float(now.max()), float(now[0].max()))
        self._watch(now)
        working, discount = self.cells.ids < states.links, _WORKING_DISCOUNT * (len(now) > 1)
        self._per_unit = sharpness / np.where(working, self.point.working, self.point.peak)
        self._base = states.igp_utilization.flat[self.cells.ids] * self._per_unit - sharpness
        self._base -= discount * working
        self._sharpness = sharpness
        self._per_detour = _DETOUR_WEIGHT * np.exp(-discount) * sharpness / states.traffic.sum()
        self._settle(self._now.shares)

    def grow(self, count: int, barred: Container[Path] = ()) -> bool:
        """Add up to `count` of the LSPs that the gradient suggests. Says whether any helps."""
        offers = [path for path in self.offers(_OFFERS + 2 * count) if path not in barred]
        paths, chain = self._chain(list(dict.fromkeys([*self._now.shares, *offers])))
        shares = np.array([self._now.shares.get(path, 0.0) for path in paths])
        grown = False
        for _ in range(count):
            gains = tune(chain, shares, self._base, 0, shares == 0)[1]
            if gains.max(initial=0) <= 1e-9 * self._now.total:
                break
            tune(chain, shares, self._base, 1, np.arange(len(paths)) == gains.argmax())
            self.tried[paths[gains.argmax()]] += 1
            grown = True
        self._settle({path: share for path, share in zip(paths, shares, strict=True) if share})
        return grown

    def shrink_to(self, budget: int, noise: float = 0.0, at_once: bool = False) -> None:
        """Drop the LSPs that are missed least, or with `noise` some that are missed little."""
        while (over := len(self.rates) - budget) > 0:
            losses = self._now.losses.items()
            missed = {path: loss * self._random.lognormvariate(0, noise) for path, loss in losses}
            kept = sorted(missed, key=missed.__getitem__)[over if at_once else (over + 1) // 2 :]
            self._settle({path: self._now.shares[path] for path in kept})

    def swap(self, budget: int) -> None:
        """Exchange a few LSPs, and keep the change if it helps."""
        before, count = self._now, self._random.randint(1, 2 + budget // 25)
        if self._random.random() < 0.5:
            self.shrink_to(max(len(self.rates) - count, 0), noise=2, at_once=True)
            self.grow(budget - len(self.rates), barred=before.rates)
        else:
            self.grow(budget + count - len(self.rates))
            self.shrink_to(budget, noise=0.5)
        if self._score(self._now) > self._score(before):
            self._now = before

    def offers(self, count: int, nearby: bool = False) -> list[Path]:
        """Paths that the gradient suggests: the best, and some others at random.

        Those `nearby` lead from the present heads to tails that have been tried, under a gradient
        that is shaken, so that they differ from call to call.
        """
        candidates, heat = self._candidates, self._now.heat
        # A blunter gradient keeps a large LSP off links that are not hot yet.
        blunt = max(self._random.uniform(0.2, 1) ** 2, 5 / self._sharpness)
        weights = np.exp((heat - heat.max()) * blunt)
        if nearby:
            weights *= [self._random.lognormvariate(0, 1.5) for _ in weights]
        per_link, by_igp = self.cells.prices(weights * self._per_unit)
        per_length = self._per_detour * np.exp(heat - heat.max()).sum()
        found = candidates.cheapest(per_link + per_length * candidates.lengths)
        saving = np.where(found.found, by_igp + per_length * candidates.shortest - found.cost, 0)
        gain = saving.clip(0) * candidates.left(self.rates)
        if nearby:
            nodes, ends = np.arange(len(gain)), self._states.pairs
            heads, tails = ends(list(self.rates)) % len(gain), ends(list(self.tried)) // len(gain)
            wanted = np.outer(np.isin(nodes, tails), np.isin(nodes, heads))
            pairs = largest(saving * candidates.available * wanted, count)
        else:
            pairs = largest(gain, 4 * count)
            pairs = pairs[: count // 2] + self._random.sample(pairs, min(len(pairs), count // 2))
        return [found.path(*pair) for pair in pairs]

    def _score(self, choice: _Choice) -> float:
        detours = np.dot(list(choice.rates.values()), self._candidates.detours(list(choice.rates)))
        return float(np.log(choice.total + 1e-300) + self._per_detour * detours)

    def _watch(self, utilization: Floats) -> None:
        """Every link in the working state, and the hottest ones in their worst failure."""
        states, watched = self._states, self.cells.ids
        worst = utilization.argmax(axis=0) * states.links + np.arange(states.links)
        worst = np.setdiff1d(worst[utilization.flat[worst] > 0.7 * utilization.max()], watched)
        worst = worst[np.argsort(-utilization.flat[worst])[:_MOST_CELLS_AT_ONCE]]
        if len(new := np.setdiff1d(np.union1d(worst, np.flatnonzero(states.up)), watched)):
            self.cells.add(new)
        if len(new) or len(self._effects) > _MOST_REMEMBERED + len(self.rates):
            self._effects.clear()

    def _settle(self, wanted: dict[Path, float]) -> None:
        if time.monotonic() > self._deadline:
            raise OutOfTime
        paths, chain = self._chain(list(wanted))
        shares = np.array([wanted[path] for path in paths])
        rates, _, losses = tune(chain, shares, self._base, _SWEEPS, np.ones(len(paths), dtype=bool))
        used = np.flatnonzero(rates > 0.5).tolist()
        by_path = ({paths[i]: float(each[i]) for i in used} for each in (shares, rates, losses))
        heat = self._base + np.einsum("i,ij", rates, chain.heating)
        self._now = _Choice(next(by_path), next(by_path), next(by_path), heat)

    def _chain(self, paths: list[Path]) -> tuple[list[Path], Chain]:
        """By tail, and the farthest head first."""
        candidates, pairs = self._candidates, self._states.pairs(paths)
        tails = pairs // len(candidates.available)
        order = np.lexsort((pairs, -candidates.shortest.flat[pairs], tails))
        paths, pairs, tails = [paths[i] for i in order], pairs[order], tails[order]
        passing = sparse.tril(candidates.transit[pairs][:, pairs], -1, format="csr")
        if new := [path for path in paths if path not in self._effects]:
            effects = self.cells.effect(self._states.pairs(new), self._states.incidence(new))
            self._effects.update(zip(new, effects.T.toarray(), strict=True))
        heating = np.array([self._effects[path] for path in paths]).reshape(-1, len(self._base))
        return paths, Chain(
            candidates.available.flat[pairs],
            passing.indptr.astype(np.int64),
            passing.indices.astype(np.int64),
            passing.data,
            np.searchsorted(tails, tails, side="right"),
            heating * self._per_unit,
        )
