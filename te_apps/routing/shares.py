"""Shares of traffic as a switch deals them: in whole slots of a select group."""

from collections import defaultdict
from collections.abc import Hashable, Iterable


def nearest_slots(shares: Iterable[tuple[Hashable, float]], slots: int) -> list[int]:
    """How many of its group's slots each share gets. Errors do not add up within a group.

    >>> nearest_slots([("a", 1 / 3), ("b", 0.005), ("a", 1 / 3), ("a", 1 / 3)], 64)
    [21, 0, 22, 21]
    """
    so_far: dict[Hashable, float] = defaultdict(float)
    counts = []
    for group, share in shares:
        counts.append(round(so_far[group] + share * slots) - round(so_far[group]))
        so_far[group] += share * slots
    return counts
