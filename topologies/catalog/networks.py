"""The built-in networks. Nodes are s1 to sN, and every link is 100 Mbit/s full duplex."""

import math
import re
from collections.abc import Callable, Iterable, Sequence

from topologies.builder import MAX_NODES, NetworkBuilder
from topologies.errors import InputError
from topologies.model import Network

CAPACITY_BPS = 100_000_000
NAMES = ("nsfnet", "abilene", "fish", "ring:N", "grid:RxC")


def nsfnet() -> Network:
    """The T1 backbone of NSFNET: 14 nodes and 21 links."""
    places = [
        (47.61, -122.33),  # Seattle
        (37.44, -122.14),  # Palo Alto
        (32.72, -117.16),  # San Diego
        (40.76, -111.89),  # Salt Lake City
        (40.01, -105.27),  # Boulder
        (29.76, -95.37),  # Houston
        (40.81, -96.70),  # Lincoln
        (40.11, -88.21),  # Urbana-Champaign
        (40.44, -80.00),  # Pittsburgh
        (33.75, -84.39),  # Atlanta
        (42.28, -83.74),  # Ann Arbor
        (42.44, -76.50),  # Ithaca
        (40.36, -74.67),  # Princeton
        (38.98, -76.94),  # College Park
    ]
    later = {1: [2, 3, 8], 2: [3, 4], 3: [6], 4: [5, 11], 5: [6, 7], 6: [10, 14], 7: [8], 8: [9]}
    later |= {9: [10, 12, 13], 11: [12, 13], 12: [14], 13: [14]}
    return _numbered("nsfnet", places, ((a, b) for a in later for b in later[a]))


def abilene() -> Network:
    """Internet2's Abilene backbone: 11 nodes and 14 links."""
    places = [
        (47.61, -122.33),  # Seattle
        (37.37, -122.04),  # Sunnyvale
        (34.05, -118.24),  # Los Angeles
        (39.74, -104.99),  # Denver
        (39.10, -94.58),  # Kansas City
        (29.76, -95.37),  # Houston
        (39.77, -86.16),  # Indianapolis
        (41.88, -87.63),  # Chicago
        (33.75, -84.39),  # Atlanta
        (38.91, -77.04),  # Washington
        (40.71, -74.01),  # New York
    ]
    later = {1: [2, 4], 2: [3, 4], 3: [6], 4: [5], 5: [6, 7], 6: [9], 7: [8, 9], 8: [11]}
    later |= {9: [10], 10: [11]}
    return _numbered("abilene", places, ((a, b) for a in later for b in later[a]))


def fish() -> Network:
    """Sources s1 and s2 meet at s3, where an IGP sends both by s4 and leaves s5-s6 idle."""
    places = [(1, 0), (-1, 0), (0, 1), (1, 2.5), (-1, 2), (-1, 3), (0, 4), (0, 5)]
    return _numbered(
        "fish", places, [(1, 3), (2, 3), (3, 4), (4, 7), (3, 5), (5, 6), (6, 7), (7, 8)]
    )


def ring(size: int) -> Network:
    if not 3 <= size <= MAX_NODES:
        raise InputError(f"a ring has 3 to {MAX_NODES:,} nodes, not {size}")
    angles = (math.tau * i / size for i in range(size))
    places = [(round(math.cos(angle), 6), round(math.sin(angle), 6)) for angle in angles]
    return _numbered(f"ring:{size}", places, ((i, i % size + 1) for i in range(1, size + 1)))


def grid(rows: int, columns: int) -> Network:
    """Nodes are numbered row by row."""
    size = rows * columns
    if not 2 <= size <= MAX_NODES:
        raise InputError(f"a grid has 2 to {MAX_NODES:,} nodes, not {size}")
    step = 1 / max(rows, columns)
    places = [
        (round(-r * step, 6), round(c * step, 6)) for r in range(rows) for c in range(columns)
    ]
    across = [(i, i + 1) for i in range(1, size) if i % columns]
    down = [(i, i + columns) for i in range(1, size - columns + 1)]
    return _numbered(f"grid:{rows}x{columns}", places, sorted(across + down))


def builtin(name: str) -> Network | None:
    """The network that `name` stands for, or None if it is no built-in name."""
    fixed: dict[str, Callable[[], Network]] = {"nsfnet": nsfnet, "abilene": abilene, "fish": fish}
    name = name.strip().lower()
    kind, _, size = name.partition(":")
    if name in fixed:
        return fixed[name]()
    if kind == "ring":
        if not re.fullmatch(r"[0-9]{1,9}", size):
            raise InputError("write a ring with its number of nodes, like ring:5")
        return ring(int(size))
    if kind == "grid":
        if not (found := re.fullmatch(r"([0-9]{1,9})[x×]([0-9]{1,9})", size)):
            raise InputError("write a grid with its rows and columns, like grid:3x4")
        return grid(int(found[1]), int(found[2]))
    return None


def _numbered(
    name: str, places: Sequence[tuple[float, float]], cables: Iterable[tuple[int, int]]
) -> Network:
    builder = NetworkBuilder(name)
    for number, (lat, lon) in enumerate(places, 1):
        builder.add_node(f"s{number}", lat=lat, lon=lon)
    for a, b in cables:
        builder.add_link(f"s{a}", f"s{b}", CAPACITY_BPS)
    return builder.build()
