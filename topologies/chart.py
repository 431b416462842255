"""A map of a network in pixels, on which no node or name covers another."""

import unicodedata
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from topologies.layout import Points, layout
from topologies.model import Network

RADIUS = 8
FONT_SIZE = 12
MOST_NAMED = 1000

_LINE = 15
_GAP = 8
_MOST_TIDIED = 120
_CLEARANCE = 2.2 * RADIUS
_MOST_COVERED = 0.3
_CROWDED = 0.25
_SHORT = 0.35


@dataclass(frozen=True, slots=True)
class Spot:
    """A node's center, and the center of its name, which stands above or below it."""

    x: float
    y: float
    label_y: float


@dataclass(frozen=True, slots=True)
class Chart:
    """The origin is at the top left, as in SVG. Only a chart that is `named` has room for names."""

    width: float
    height: float
    spots: dict[str, Spot]
    named: bool = True


def label_width(name: str) -> float:
    """Room enough for `name` in a common sans-serif or monospace font of `FONT_SIZE`."""
    wide = (c in "MWmw@%" or unicodedata.east_asian_width(c) in "WF" for c in name)
    ems = (1.05 if w else 0.8 if c.isupper() else 0.65 for c, w in zip(name, wide, strict=True))
    return FONT_SIZE * sum(ems)


def chart(network: Network, width: float = 1000, height: float = 640) -> Chart:
    """Fit `layout` into about `width` by `height`, and move crowded nodes apart.

    Nodes are circles of `RADIUS`. The chart grows where they and their names need more room.

    >>> from topologies import load_network
    >>> [spot.x for spot in chart(load_network("grid:1x3"), 400, 300).spots.values()]
    [12.0, 200.0, 388.0]
    """
    if not network.nodes:
        return Chart(width, height, {})
    named = len(network.nodes) <= MOST_NAMED
    widths = np.array([label_width(name) * named for name in network.node_index])
    reach = np.stack([np.maximum(widths / 2, RADIUS), np.full_like(widths, RADIUS + _LINE)], 1)
    reach += _GAP / 2
    points = np.array(list(layout(network).values())) * (1, -1)
    room = np.maximum((width, height) - 2 * reach.max(axis=0), 100)
    points *= (room / np.maximum(np.ptp(points, axis=0), 1e-3)).min()
    index = network.node_index
    pairs = {tuple(sorted((index[link.src], index[link.dst]))) for link in network.links}
    ends = np.array(sorted(pairs), dtype=np.intp).reshape(-1, 2)
    if named:
        if _is_crowded(points, reach, ends):
            # Halfway to even spacing on each axis enlarges the busy parts and keeps the order.
            ranks = [np.searchsorted(np.sort(axis), axis) / len(axis) for axis in points.T]
            points = (points + np.stack(ranks, axis=1) * room) / 2
        points = _spread(points, reach, ends)
    points -= (points - reach).min(axis=0)
    width, height = (points + reach).max(axis=0).round(1).tolist()
    labels = points[:, 1] + _label_sides(points, ends) * (RADIUS + _LINE / 2)
    rows = np.column_stack([points, labels]).round(1).tolist()
    spots = {name: Spot(*row) for name, row in zip(index, rows, strict=True)}
    return Chart(width, height, spots, named)


def _is_crowded(points: Points, reach: Points, ends: NDArray[np.intp]) -> bool:
    """Many nodes touch, or some links are far shorter than most."""
    if _apart(points, reach).any(axis=1).mean() > _CROWDED:
        return True
    lengths = np.hypot(*(points[ends[:, 0]] - points[ends[:, 1]]).T)
    return len(lengths) > 0 and bool(lengths.min() < _SHORT * np.median(lengths))


def _spread(points: Points, reach: Points, ends: NDArray[np.intp]) -> Points:
    """Push overlapping boxes apart, and widen the whole map a little while that is not enough."""
    area = np.prod(np.ptp(points, axis=0) + 2 * reach.max(axis=0))
    points = points * max(1, np.sqrt(4 * reach.prod(axis=1).sum() / (_MOST_COVERED * area)))
    points += np.random.default_rng(0).uniform(-0.01, 0.01, points.shape)
    if len(points) <= _MOST_TIDIED:
        for _ in range(60):
            points += _off_links(points, ends) + _apart(points, reach)
    for step in count(1):
        if not (moves := _apart(points, reach)).any():
            break
        points = (points + moves) * (1.04 if step % 40 == 0 else 1)
    return points


def _apart(points: Points, reach: Points) -> Points:
    tree = KDTree(points / (2 * reach.max(axis=0)))
    a, b = tree.query_pairs(1, p=np.inf, output_type="ndarray").T
    offset = points[a] - points[b]
    filled = (np.abs(offset) / (reach[a] + reach[b])).max(axis=1, keepdims=True)
    push = np.where(filled < 1, offset / np.maximum(filled, 1e-9) * (1.05 - filled) * 0.4, 0)
    moves = np.zeros_like(points)
    np.add.at(moves, a, push)
    np.add.at(moves, b, -push)
    return moves.clip(-_LINE, _LINE)


def _off_links(points: Points, ends: NDArray[np.intp]) -> Points:
    """A link that passes through a node would seem to end there."""
    start, way = points[ends[:, 0]], points[ends[:, 1]] - points[ends[:, 0]]
    offset = points[:, None] - start
    along = (offset * way).sum(axis=2) / np.maximum((way**2).sum(axis=1), 1e-9)
    offset -= along[..., None] * way
    distance = np.maximum(np.hypot(offset[..., 0], offset[..., 1]), 1e-9)
    near = (along > 0.02) & (along < 0.98) & (distance < _CLEARANCE)
    push = offset * (near * (_CLEARANCE - distance) / distance * 0.3)[..., None]
    moves: Points = push.sum(axis=1)
    for side, share in enumerate((1 - along, along)):
        np.add.at(moves, ends[:, side], -(push * share[..., None]).sum(axis=0))
    return moves.clip(-3, 3)


def _label_sides(points: Points, ends: NDArray[np.intp]) -> Points:
    """-1 for above and 1 for below: the side where the node's own links are less in the way."""
    way = points[ends[:, 1]] - points[ends[:, 0]]
    downward = (way[:, 1] / np.maximum(np.hypot(*way.T), 1e-9)) ** 3
    below = np.zeros(len(points))
    np.add.at(below, ends[:, 0], downward)
    np.add.at(below, ends[:, 1], -downward)
    return np.where(below < -0.01, 1.0, -1.0)
