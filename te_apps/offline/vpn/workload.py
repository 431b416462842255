"""Random VPNs, drawn as in Chou's experiments."""

import random
from collections.abc import Sequence
from itertools import permutations

from topologies.model import Demand, Network


def random_vpns(
    network: Network,
    count: int,
    classes: Sequence[str],
    range_bps: tuple[int, int],
    seed: int = 0,
) -> list[Demand]:
    """`count` VPNs, each with a demand from the range between all nodes in every class."""
    draw = random.Random(seed).random
    low, high = range_bps
    pairs = list(permutations((node.name for node in network.nodes), 2))
    return [
        Demand(src, dst, low + int(draw() * (high - low + 1)), None, vpn, service)
        for vpn in (f"vpn{number}" for number in range(1, count + 1))
        for service in classes
        for src, dst in pairs
    ]
