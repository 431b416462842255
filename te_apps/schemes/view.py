"""What a scheme sees when it decides, and what it may answer."""

import operator
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from te_apps.request import Path
from te_apps.routing.constraints import path_fault
from te_apps.routing.graph import Floats, Mask, frozen
from te_apps.schemes.forwarding import Forwarding, Splits
from te_apps.schemes.optimum import Optima
from te_apps.schemes.paths import NO_PATH

_ROUNDING = 1e-6


class Shortcuts(dict[Path, float]):
    """Paths whose shares also hold for the IGP's traffic that passes their head ends."""


class SchemeView:
    """The network and its past traffic. Arrays are read-only, and bandwidths are in bit/s."""

    def __init__(self, optima: Optima, history: Floats, reserved: Floats | None = None) -> None:
        self._optima, self._forwarding = optima, optima.forwarding
        self._table = self._forwarding.table
        self.history = frozen(history)
        """As [matrix, pair], oldest first. It never holds the matrix that is being judged."""
        self.network, graph = self._table.network, self._table.graph
        self.capacity, self.metric, self.delay = graph.capacity, graph.metric, graph.delay
        self.usable = self._forwarding.usable
        self.reserved = frozen(np.zeros(graph.link_count) if reserved is None else reserved)
        """What users' LSPs hold on each link. Their traffic is not in the history."""
        self.disjoint = self._table.disjoint
        self.shape = self._table.count, self._table.width
        """That of the weights: the number of pairs, and the most candidates that a pair has."""

    @property
    def pairs(self) -> tuple[tuple[str, str], ...]:
        """The names of every two nodes that a path joins, as (from, to)."""
        return self._table.pairs

    @property
    def paths(self) -> tuple[tuple[Path, ...], ...]:
        """Each pair's candidates as link ids, shortest by metric first, whether up or not."""
        return self._table.all_candidates

    @cached_property
    def available(self) -> Mask:
        """As [pair, candidate]: whether the candidate exists and is up."""
        return frozen(self._forwarding.available(np.ones(self._table.count, np.bool_)))

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """As [pair and candidate, link], in the order of `weights.ravel()`: 1 where it crosses."""
        numbers = self._table.candidates(np.ones(self._table.count, np.bool_)).ravel()
        empty = sparse.csr_array((1, len(self.capacity)))
        return sparse.vstack([self._table.incidence, empty], format="csr")[numbers]

    def utilization(self, answer: object, matrix: ArrayLike) -> Floats:
        """Of each link, if a matrix were split as a scheme's `answer` says."""
        loads = read_answer(answer, self._forwarding).loads(self._matrix(matrix))
        return (loads + self.reserved) / self._forwarding.capacity

    def minimize_peak(self, matrix: ArrayLike) -> Floats:
        """The weights that give a matrix the lowest peak, and then the shortest paths."""
        rates = self._matrix(matrix)
        shares = self._optima.over_candidates.splits(rates, self.reserved).shares
        return np.append(shares, 0)[self._table.candidates(rates > 0)]

    def optimum(self, matrix: ArrayLike) -> dict[Path, float]:
        """The same over all paths: the shares that leave the IGP."""
        return self._optima.over_all_paths.splits(self._matrix(matrix), self.reserved).by_path()

    def _matrix(self, matrix: ArrayLike) -> Floats:
        rates = np.asarray(matrix, dtype=float)
        if rates.shape != (self._table.count,):
            raise ValueError(f"a matrix has the shape ({self._table.count},), not {rates.shape}")
        if not ((rates >= 0) & (rates < np.inf)).all():
            raise ValueError("a matrix cannot hold a rate that is negative, infinite or NaN")
        return rates


def read_answer(answer: object, forwarding: Forwarding) -> Splits:
    """Trust nothing in what a scheme returns. A `ValueError` says what is wrong with it."""
    if isinstance(answer, Mapping):
        return _read_shares(answer, forwarding)
    table = forwarding.table
    weights = _as_weights(answer, table.count, table.width)
    if (bad := ~((weights >= 0) & (weights < np.inf))).any():
        for pair, column in np.argwhere(bad & (table.candidates(bad.sum(axis=1) > 0) != NO_PATH))[
            :1
        ]:
            raise ValueError(
                f"the weight of candidate {column} from {' to '.join(table.pairs[pair])} is "
                f"{weights[pair, column]:g}, but must be a finite number, zero or more"
            )
    return forwarding.by_weights(weights)


def _as_weights(answer: Any, count: int, width: int) -> Floats:
    """A row may be short, as a pair may have few candidates."""
    if isinstance(answer, list | tuple) and all(np.ndim(row) == 1 for row in answer):
        longest = max(map(len, answer), default=0)
        answer = [[*row, *[0] * (longest - len(row))] for row in answer]
    given = np.asarray(answer)
    numbers = given.dtype.kind in "biuf"
    if numbers and given.ndim == 2 and len(given) == count and given.shape[1] <= width:
        weights = np.zeros((count, width))
        weights[:, : given.shape[1]] = given
        return weights
    got = f"the shape {given.shape}" if numbers and given.ndim else f"{answer!r:.60}"
    raise ValueError(f"expected weights as [pair, candidate], of shape {count, width}, not {got}")


def _read_shares(answer: Mapping[Any, Any], forwarding: Forwarding) -> Splits:
    table, graph, shares = forwarding.table, forwarding.table.graph, {}
    for key, value in answer.items():
        try:
            path, share = tuple(map(operator.index, key)), float(value)
            ends = graph.tails[path[0]], (graph.heads[path[-1]],)
        except (TypeError, ValueError, IndexError):
            got = f"{key!r:.60}: {value!r:.60}"
            raise ValueError(f"a dict must map tuples of link ids to shares, not {got}") from None
        if fault := path_fault(graph, path, *ends):
            raise ValueError(f"{path} is no path: {fault}")
        if not 0 <= share <= 1 + _ROUNDING:
            raise ValueError(f"the share of path {path} is {share:g}, but must be from 0 to 1")
        shares[path] = share
    splits = forwarding.by_shares(shares, isinstance(answer, Shortcuts))
    for pair in np.flatnonzero(splits.taken > 1 + _ROUNDING)[:1]:
        ends_named, total = " to ".join(table.pairs[pair]), splits.taken[pair]
        raise ValueError(f"the shares from {ends_named} add up to {total:g}, which is more than 1")
    return splits
