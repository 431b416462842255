"""What each traffic class was allotted on each link, and how much of that it uses."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from te_apps.offline.profile_classes import TrafficClass
from te_apps.routing.graph import Floats


class Quotas:
    """A class uses its quota first and the classless residue after, and gives back in reverse.

    On each link, `unused` is the quota that all classes have left, and `borrowed` is what they have
    taken from the residue. Each change costs O(hops).
    """

    def __init__(self, link_count: int, allotted: Mapping[TrafficClass, Mapping[int, int]]) -> None:
        self.unused, self.borrowed = np.zeros(link_count), np.zeros(link_count)
        # Quota minus use: negative where the class has borrowed.
        self._balance: dict[TrafficClass, Counter[int]] = defaultdict(Counter)
        for traffic_class, links in allotted.items():
            for link, bps in links.items():
                self.take(traffic_class, (link,), -bps)

    def take(self, traffic_class: TrafficClass, path: Iterable[int], bps: int) -> None:
        """Use bandwidth along a path. A negative amount gives it back."""
        balance = self._balance[traffic_class]
        for link in path:
            before = balance[link]
            balance[link] = after = before - bps
            self.unused[link] += max(after, 0) - max(before, 0)
            self.borrowed[link] += min(before, 0) - min(after, 0)

    def left(self, traffic_class: TrafficClass) -> Floats:
        """The quota that a class has left on each link."""
        left = np.zeros(len(self.unused))
        if balance := self._balance.get(traffic_class):
            left[list(balance)] = list(balance.values())
        return np.maximum(left, 0)

    def grow(self, link_count: int) -> None:
        more = (0, link_count - len(self.unused))
        self.unused, self.borrowed = np.pad(self.unused, more), np.pad(self.borrowed, more)
