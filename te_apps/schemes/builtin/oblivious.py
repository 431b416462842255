"""The fixed weights whose worst ratio to the optimum, over all possible matrices, is lowest.

Applegate and Cohen, "Making intra-domain routing robust to changing and uncertain traffic demands".
This is their LP, with the routing kept to the candidates.
"""

import numpy as np
from scipy import sparse

from te_apps import SchemeView
from te_apps.offline.solver import Floats, Model
from topologies import InputError

MAX_ROWS = 300_000


class Oblivious:
    """Solves once, and never looks at the traffic."""

    def train(self, view: SchemeView) -> None:
        self.weights, self.ratio = solve(view)

    def split(self, view: SchemeView) -> object:
        return self.weights


def solve(view: SchemeView) -> tuple[Floats, float]:
    """For each link, the LP finds lengths for all links that prove the ratio by duality."""
    (pairs, width), links, nodes = view.shape, len(view.capacity), len(view.network.nodes)
    if (rows := links**2 * nodes) > MAX_ROWS:
        raise InputError(f"its LP would have {rows:,} rows, and the limit is {MAX_ROWS:,}")
    index, eye, kron = view.network.node_index, sparse.eye_array, sparse.kron
    source, target = np.array([(index[a], index[b]) for a, b in view.pairs]).T
    tail, head = np.array([(index[k.src], index[k.dst]) for k in view.network.links]).T
    capacity = view.capacity / view.capacity.mean()

    model = Model()
    weights = model.add_columns(pairs * width, upper=view.incidence.sum(axis=1) > 0)
    lengths = model.add_columns(links * links)  # [link, link]
    between_two = np.tile(np.where(np.eye(nodes), 0, np.inf).ravel(), links)
    distances = model.add_columns(links * nodes**2, upper=between_two)  # [link, from, to]
    ratio = model.add_columns(1, cost=1)
    pick = eye(model.column_count, format="csr")

    model.add_rows(kron(eye(pairs), np.ones((1, width))) @ pick[weights], lower=1, upper=1)
    # The lengths of each link, weighed by capacity, add up to no more than the ratio allows.
    allowed = sparse.csr_array(capacity[:, None]) @ pick[ratio]
    model.add_rows(kron(eye(links), capacity[None]) @ pick[lengths] - allowed, upper=0)
    # A pair puts no more of its traffic on a link than its distance under that link's lengths.
    crossing = view.incidence.tocoo()
    used, row = np.unique(crossing.col * pairs + crossing.row // width, return_inverse=True)
    link, pair = np.divmod(used, pairs)
    parts = sparse.csr_array((crossing.data, (row, crossing.row)), (len(used), pairs * width))
    distance = distances.reshape(links, nodes, nodes)
    far = pick[distance[link, source[pair], target[pair]]]
    model.add_rows(parts @ pick[weights] - far, upper=0)
    # Distances are no longer than the shortest paths.
    link, origin = np.unique([link, source[pair]], axis=1)[:, :, None]
    near, far = (pick[distance[link, origin, end].ravel()] for end in (tail, head))
    length = pick[lengths.reshape(links, links)[link.ravel()].ravel()]
    model.add_rows(near + length - far, lower=0)

    model.tune(solver="ipm", run_crossover="off")
    solution = model.solve()
    return solution.require_values()[weights].reshape(view.shape).round(6).clip(
        0
    ), solution.objective
