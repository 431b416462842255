"""The best few of a pool of paths, by branch and bound."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from te_apps.offline.hybrid.candidates import Candidates
from te_apps.offline.hybrid.cells import Cells
from te_apps.offline.hybrid.master import Point
from te_apps.offline.solver import Model
from te_apps.request import Path

# A limit on nodes, unlike one on time, gives the same plan on every machine.
_NODES = 100


def best_subset(
    candidates: Candidates,
    cells: Cells,
    pool: Sequence[Path],
    start: Point,
    budget: int,
    seconds: float,
) -> list[Path]:
    """At most `budget` paths that lower the peak over the `cells` further than `start`, or none."""
    states, count = candidates.states, len(pool)
    pairs, each = states.pairs(pool), sparse.eye_array(count)
    whole = sparse.diags_array(candidates.available.flat[pairs])
    # The peak, then each path's part of all the traffic at its head, then whether it is used.
    model = Model()
    model.add_columns(1, cost=1, upper=1 - 1e-4)
    model.add_columns(count, upper=1)
    used = model.add_columns(count, upper=1, integer=True)
    effect = cells.effect(pairs, states.incidence(pool)) @ whole / start.peak
    igp = states.igp_utilization.flat[cells.ids] / start.peak
    model.add_rows(sparse.hstack([-np.ones((len(igp), 1)), effect]), upper=-igp)
    taken = sparse.diags_array(1 / whole.diagonal()) @ candidates.transit[pairs][:, pairs] @ whole
    none = sparse.csr_array((count, 1))
    model.add_rows(sparse.hstack([none, taken]), upper=1)
    model.add_rows(sparse.hstack([none, each, -each]), upper=0)
    model.add_rows([np.isin(range(model.column_count), used)], upper=budget)
    model.tune(mip_max_nodes=_NODES)
    values = model.solve(seconds, gap=1e-4).values
    return [] if values is None else [pool[i] for i in np.flatnonzero(values[used] > 0.5).tolist()]
