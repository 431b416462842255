"""A traffic profile: the bandwidth to expect of each class, and what each is owed."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from topologies.errors import InputError, unknown
from topologies.model import Demand


class TrafficClass(NamedTuple):
    """The traffic between two nodes, or a named part of it."""

    src: str
    dst: str
    name: str | None = None

    def __str__(self) -> str:
        return f"{self.src} to {self.dst}" + (f" ({self.name})" if self.name else "")


def classes_of(demands: Iterable[Demand]) -> dict[TrafficClass, int]:
    """Add up the demands of each class. A class that expects nothing is left out."""
    profile: Counter[TrafficClass] = Counter()
    for demand in demands:
        profile[TrafficClass(demand.src, demand.dst, demand.service_class)] += demand.bandwidth_bps
    return dict(+profile)


@dataclass(frozen=True)
class Terms:
    """How capacity is shared out.

    `residue` is the share of each link kept out of the allocation. `minimum` is the share of its
    profile that a class gets before any gets more, by class name, with None for all others.
    `fairness` is how many times dearer a class's last lost bit is than its first.
    """

    residue: float = 0.0
    minimum: Mapping[str | None, float] = field(default_factory=dict)
    fairness: float = 1.0

    def __post_init__(self) -> None:
        if not 0 <= self.residue <= 1:
            raise InputError(f"residue must be a share from 0 to 1, not {self.residue}")
        if not 1 <= self.fairness <= 1000:
            raise InputError(f"fairness must be from 1 (none) to 1000, not {self.fairness}")

    def check_names(self, profile: Iterable[TrafficClass]) -> None:
        """Refuse a minimum for a class that the profile does not have."""
        names = {traffic_class.name for traffic_class in profile if traffic_class.name}
        for name in self.minimum:
            if name and name not in names:
                raise InputError(f"minimum: {unknown('class', name, names)}")

    def minimum_share(self, traffic_class: TrafficClass) -> float:
        return self.minimum.get(traffic_class.name, self.minimum.get(None, 0.0))


def parse_minimum(text: str) -> dict[str | None, float]:
    """Read minimum service levels: a share for every class, and shares for named ones.

    >>> parse_minimum("0.2+gold@0.8")
    {None: 0.2, 'gold': 0.8}
    """
    shares: dict[str | None, float] = {}
    for part in filter(None, text.split("+")):
        name, _, number = part.rpartition("@")
        try:
            share = float(number)
        except ValueError:
            share = math.nan
        if not 0 <= share <= 1:
            raise InputError(
                f"cannot read the minimum {part!r}; give shares from 0 to 1, like 0.2+gold@0.8"
            )
        shares[name.strip() or None] = share
    return shares
