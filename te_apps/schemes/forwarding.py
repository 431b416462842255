"""Where traffic goes under given splits, and how much of it a change of splits moves."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from te_apps.request import Path
from te_apps.routing.ecmp import Ecmp
from te_apps.routing.graph import Floats, Mask, frozen
from te_apps.routing.igp import next_hops
from te_apps.schemes.paths import NO_PATH, PathTable


class Forwarding:
    """The IGP and the paths, while only the `usable` links are up."""

    def __init__(self, table: PathTable, usable: Mask | None = None) -> None:
        self.table, graph = table, table.graph
        self.usable = frozen((graph.capacity > 0) & (True if usable is None else usable))
        self.capacity: Floats = np.where(self.usable, graph.capacity, np.inf)
        """Infinite for a link that is down, so that its utilization is 0."""
        self._metric = np.where(self.usable, graph.metric, np.inf)
        self.igp = Ecmp(table.arcs, self._metric)
        self.connected: Mask = self.igp.reachable(0)[table.targets, table.sources]
        self._igp_shares = np.zeros(0)

    @cached_property
    def hops(self) -> Floats:
        """As [destination, link]: its part of the IGP's traffic at the link's tail."""
        graph = self.table.graph
        chosen = next_hops(graph, self._metric).astype(float)
        ways = chosen @ self.leaving
        hops: Floats = chosen / np.maximum(ways[:, graph.tail], 1)
        return hops

    @cached_property
    def leaving(self) -> sparse.csr_array:
        """As [link, node]: 1 at the link's tail."""
        return sparse.eye_array(self.table.graph.node_count, format="csr")[self.table.graph.tail]

    def igp_shares(self) -> Floats:
        """For each path, the part of its pair's IGP traffic that takes just that path."""
        table = self.table
        if len(self._igp_shares) < len(table.paths):
            links, starts = table.incidence.indices, table.incidence.indptr
            targets = np.repeat(table.targets[table.owners], np.diff(starts))
            self._igp_shares = np.multiply.reduceat(self.hops[targets, links], starts[:-1])
        return self._igp_shares

    def available(self, wanted: Mask) -> Mask:
        """As [pair, candidate], for the `wanted` pairs: whether it exists and is up."""
        numbers = self.table.candidates(wanted)
        available: Mask = (numbers != NO_PATH) & wanted[:, None]
        if not self.usable.all():
            available[available] = (self.table.incidence @ ~self.usable == 0)[numbers[available]]
        return available

    def by_weights(self, weights: Floats) -> "Splits":
        """Divide each pair's traffic among those of its candidates that are up."""
        wanted = np.count_nonzero(weights, axis=1) > 0
        kept = np.where(self.available(wanted), weights, 0)
        pairs, columns = np.nonzero(kept)
        # Divided by the largest first, huge weights cannot add up to infinity.
        parts = kept[pairs, columns] / kept.max(axis=1)[pairs]
        shares, numbers = np.zeros(len(self.table.paths)), self.table.candidates(wanted)
        shares[numbers[pairs, columns]] = parts / np.bincount(pairs, parts)[pairs]
        return Splits(self, shares)

    def by_shares(self, given: Mapping[Path, float], shortcuts: bool = False) -> "Splits":
        """The share of a path that is down goes to the IGP, as that of an LSP does."""
        numbers = list(map(self.table.number, given))
        shares = np.zeros(len(self.table.paths))
        shares[numbers] = list(given.values())
        return Splits(self, shares * (self.table.incidence @ ~self.usable == 0), shortcuts)


@dataclass(frozen=True)
class Splits:
    """The part of its pair's traffic that each numbered path takes. The IGP has the rest."""

    forwarding: Forwarding
    _shares: Floats
    shortcuts: bool = False
    """A path also takes its share of the IGP's traffic in transit at its head end."""

    @property
    def shares(self) -> Floats:
        missing = len(self.forwarding.table.paths) - len(self._shares)
        return np.append(self._shares, np.zeros(missing)) if missing else self._shares

    @cached_property
    def taken(self) -> Floats:
        """The sum of each pair's shares."""
        table = self.forwarding.table
        return np.bincount(table.owners, self.shares, table.count).astype(float)

    @cached_property
    def rest(self) -> Floats:
        return np.maximum(1 - self.taken, 0)

    def by_path(self) -> dict[Path, float]:
        paths, used = self.forwarding.table.paths, np.flatnonzero(self._shares).tolist()
        return {paths[number]: float(self._shares[number]) for number in used}

    def loads(self, matrix: Floats) -> Floats:
        """The bit/s on each link. Traffic without a route puts none."""
        table, igp = self.forwarding.table, self.forwarding.igp
        if self.shortcuts:
            loads, held = igp.carry(table.square(matrix), table.square(1 - self.rest))
            matrix = held[table.targets, table.sources]
        else:
            loads = igp.carry(table.square(matrix * self.rest))[0]
        total: Floats = loads + (self.shares * matrix[table.owners]) @ table.incidence
        return total

    def utilization(self, matrix: Floats) -> Floats:
        return self.loads(matrix) / self.forwarding.capacity


def moved_parts(old: Splits, new: Splits) -> Floats:
    """The part of each pair's traffic that takes another path under `new` than under `old`.

    Traffic that passes between the IGP and an LSP along the IGP's own path has not moved.
    """
    kept, on_igp = _overlap(old, new)
    if old.forwarding is not new.forwarding or old.shortcuts or new.shortcuts:
        on_igp = on_igp * _kept_downstream(old, new)
    moved: Floats = (1 - kept - on_igp).clip(0, 1) * new.forwarding.connected
    return moved


def _overlap(old: Splits, new: Splits) -> tuple[Floats, Floats]:
    """Of each pair: the part that keeps a numbered path, and the part that the IGP keeps."""
    table = new.forwarding.table
    kept = np.minimum(old.shares, new.shares)
    for one, other in (old, new), (new, old):
        to_igp = np.maximum(other.rest - one.rest, 0)[table.owners] * other.forwarding.igp_shares()
        kept += np.minimum(np.maximum(one.shares - other.shares, 0), to_igp)
    by_pair = np.bincount(table.owners, kept, table.count).astype(float)
    return by_pair, np.minimum(old.rest, new.rest)


def _kept_downstream(old: Splits, new: Splits) -> Floats:
    """Of what leaves each pair's source by the IGP, the part that every hop treats as before."""
    forwarding, table = new.forwarding, new.forwarding.table
    in_transit = (each if each.shortcuts else each.forwarding.by_shares({}) for each in (old, new))
    kept, on_igp = map(table.square, _overlap(*in_transit))
    kept += np.eye(len(kept))
    common, onward = np.minimum(old.forwarding.hops, forwarding.hops), np.zeros_like(kept)
    for _ in range(table.graph.node_count):
        before, stays = onward, (kept + on_igp * onward)[:, table.graph.head]
        if np.array_equal(before, onward := (common * stays) @ forwarding.leaving):
            break
    return onward[table.targets, table.sources]
