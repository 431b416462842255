"""Takes the needless detours out of a plan, and leaves the number of its LSPs as it is."""

import time
from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy import sparse

from te_apps.offline.hybrid.candidates import Candidates
from te_apps.offline.hybrid.master import Point

_MOST_TRIED = 200


def straightened(candidates: Candidates, point: Point, deadline: float) -> Point:
    """Move each LSP to the shortest path that has room for it, the greatest detours first."""
    states, paths, rates = candidates.states, list(point.rates), defaultdict(float, point.rates)
    sizes = np.array(list(point.rates.values()))
    now = states.utilization(states.pairs(paths), states.incidence(paths), sizes)
    # No state gets worse, unless it stays under both the plan's peak and its own under the IGP.
    ceiling = np.maximum(now.max(axis=1), states.igp_utilization.max(axis=1).clip(max=point.peak))
    ceiling[0] = point.working
    capacity = np.where(states.up, states.capacity, 0)
    room = ((ceiling[:, None] * (1 + 1e-9) - now) * capacity).ravel()
    repair, detours = sparse.csc_array(states.repair), candidates.detours(paths)
    for place in np.argsort(-detours)[: min(_MOST_TRIED, np.count_nonzero(detours > 1e-9))]:
        if time.monotonic() > deadline:
            break
        old, bps = paths[place], float(sizes[place])
        freed = room + bps * repair[:, old].sum(axis=1)
        full = np.zeros(states.links, dtype=bool)
        tight = np.flatnonzero(freed < bps)
        crowded = sparse.coo_array(states.repair[tight])
        full[crowded.col[crowded.data * bps > freed[tight][crowded.row]]] = True
        found = candidates.cheapest(np.where(full, np.inf, candidates.lengths))
        if found.found[pair := divmod(int(states.pairs([old])[0]), len(states.traffic))]:
            new = found.path(*pair)
            left = freed - bps * repair[:, new].sum(axis=1)
            if candidates.detours([new])[0] < detours[place] - 1e-9 and left.min() >= -1e-3:
                room, rates[old], rates[new] = left, rates[old] - bps, rates[new] + bps
    return replace(point, rates={path: bps for path, bps in rates.items() if bps > 1e-6})
