"""Where to draw each node."""

import math
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from topologies.model import Network

Points = NDArray[np.float64]

_PIVOTS = 50
_MOST_FOR_STRESS = 500
_NEAR = 0.02


def layout(network: Network) -> dict[str, tuple[float, float]]:
    """Each node's (x, y) in the unit square, y upward, centered and not stretched.

    Coordinates are used where at least half of the nodes have distinct ones, and the other nodes
    go among their neighbors. Otherwise the links decide. No two nodes share a spot, and the same
    network always gives the same picture.

    >>> from topologies import load_network
    >>> layout(load_network("grid:1x3"))
    {'s1': (0.0, 0.5), 's2': (0.5, 0.5), 's3': (1.0, 0.5)}
    """
    if len(network.nodes) < 2:
        return {node.name: (0.5, 0.5) for node in network.nodes}
    graph = _connected_graph(network)
    points = _coordinates(network)
    known = ~np.isnan(points[:, 0])
    if known.sum() * 2 < len(points) or len(np.unique(points[known], axis=0)) < 2:
        points = _from_links(graph)
    else:
        points = _filled_in(points, known, graph)
    points = _fitted(_fanned_out(_fitted(points))).round(5)
    return {node.name: (x, y) for node, (x, y) in zip(network.nodes, points.tolist(), strict=True)}


def _connected_graph(network: Network) -> sparse.csr_matrix:
    """The undirected adjacency matrix, with each separate part tied to the largest one."""
    index, size = network.node_index, len(network.nodes)
    ends = [(index[link.src], index[link.dst]) for link in network.links]

    def matrix() -> sparse.csr_matrix:
        rows, columns = np.array(ends, dtype=np.int32).reshape(-1, 2).T
        one_way = sparse.csr_matrix((np.ones(len(ends)), (rows, columns)), shape=(size, size))
        return (one_way + one_way.T).sign()

    _, parts = csgraph.connected_components(matrix(), directed=False)
    main = np.flatnonzero(parts == np.bincount(parts).argmax())
    firsts = np.setdiff1d(np.unique(parts, return_index=True)[1], main)
    ends += [(first, main[n % len(main)]) for n, first in enumerate(firsts)]
    return matrix()


def _coordinates(network: Network) -> Points:
    points = np.array([(node.lon, node.lat) for node in network.nodes], dtype=float)
    points[np.isnan(points).any(axis=1)] = np.nan
    at_zero = (points == 0).all(axis=1)
    if at_zero.sum() > 1:  # Files write 0, 0 for "unknown".
        points[at_zero] = np.nan
    given = points[~np.isnan(points[:, 0])]
    if len(given) and (np.abs(given) <= (180, 90)).all():
        points[:, 0] *= max(math.cos(math.radians(given[:, 1].mean())), 0.3)
    points /= max(np.abs(given).max(initial=0), 1)
    return points


def _filled_in(points: Points, known: NDArray[np.bool_], graph: sparse.csr_matrix) -> Points:
    """Move each node without coordinates to the mean of its neighbors, again and again."""
    points[~known] = points[known].mean(axis=0)
    rows = graph[np.flatnonzero(~known)]
    degrees = np.asarray(rows.sum(axis=1))
    for _ in range(100):
        points[~known] = rows @ points / degrees
    return points


def _from_links(graph: sparse.csr_matrix) -> Points:
    """Pivot MDS (Brandes and Pich), linear in the links, then stress majorization if small."""
    size = graph.shape[0]
    rows = [csgraph.dijkstra(graph, indices=0)]
    nearest = rows[0]
    for _ in range(min(_PIVOTS, size) - 1):
        rows.append(csgraph.dijkstra(graph, indices=int(nearest.argmax())))
        nearest = np.minimum(nearest, rows[-1])
    squares = np.array(rows).T ** 2
    centered = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    points: Points = centered @ np.linalg.eigh(centered.T @ centered)[1][:, :-3:-1]
    if size > _MOST_FOR_STRESS:
        return points
    hops = csgraph.dijkstra(graph)
    # The noise parts nodes that the pivots cannot tell apart.
    points = _fitted(points) * hops.max() + np.random.default_rng(0).normal(0, 0.05, points.shape)
    np.fill_diagonal(hops, np.inf)
    weights = hops**-2
    for _ in range(150):
        apart = np.hypot(*(axis[:, None] - axis for axis in points.T))
        push = 1 / (hops * np.maximum(apart, 1e-9))
        target = (weights - push) @ points + push.sum(axis=1)[:, None] * points
        points = (points + target / weights.sum(axis=1)[:, None]) / 2
    return points


def _fitted(points: Points) -> Points:
    low, high = points.min(axis=0), points.max(axis=0)
    fitted: Points = (points - (low + high) / 2) / ((high - low).max() or 1) + 0.5
    return fitted.clip(0, 1)


def _fanned_out(points: Points) -> Points:
    """Put nodes that share a spot on a small spiral around it."""
    spots = defaultdict(list)
    for position, spot in enumerate(points.round(3).tolist()):
        spots[tuple(spot)].append(position)
    step = min(_NEAR, 0.2 / math.sqrt(len(points)))
    for crowd in spots.values():
        for rank, position in enumerate(crowd[1:], 1):
            angle = rank * math.pi * (3 - math.sqrt(5))
            points[position] += (
                step * math.sqrt(rank) * np.array([math.cos(angle), math.sin(angle)])
            )
    return points
