"""What the VPN planner is told, and what it answers. All of it can be pickled."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum

from topologies.errors import InputError

DEFAULT_CLASS = "default"
"""The class of a demand that names none."""


class Objective(StrEnum):
    """What a plan minimizes: the peak and then the cost, the cost alone, or the peak alone."""

    MULTIOBJECTIVE = "multiobjective"
    LEAST_RESOURCE = "least-resource"
    MINIMAX = "minimax"


class LinkCost(StrEnum):
    """What one bit/s costs on a link."""

    METRIC = "metric"
    HOPS = "hops"
    DELAY = "delay"


@dataclass(frozen=True)
class ServiceClass:
    """The limits on a class's paths, and the fraction of any link that it may take."""

    name: str
    max_hops: int | None = None
    max_delay_s: float | None = None
    max_share: float = 1.0

    def __post_init__(self) -> None:
        if self.max_hops is not None and self.max_hops < 1:
            raise InputError(f"class {self.name}: the hop limit must be 1 or more")
        if self.max_delay_s is not None and not 0 <= self.max_delay_s < math.inf:
            raise InputError(f"class {self.name}: the delay limit must be 0 or more")
        if not 0 < self.max_share <= 1:
            raise InputError(
                f"class {self.name}: the share must be above 0 and at most 1, such as 0.3 or 30%"
            )


@dataclass(frozen=True)
class VpnOptions:
    """The classes, what each VPN is worth, and what to minimize."""

    classes: tuple[ServiceClass, ...] = ()
    """Planned in this order. Others follow, without limits, as the demands first name them."""
    revenues: Mapping[str, float] = field(default_factory=dict)
    """By VPN. One that is not named earns 1 for each Mbit/s that it asks for."""
    objective: Objective = Objective.MULTIOBJECTIVE
    gamma: float = 1.0
    cost: LinkCost = LinkCost.METRIC
    improve: bool = True
    """False gives the paper's heuristic alone."""
    exact: bool = False
    max_lsps: int | None = None
    solver: str | None = None
    """By default HiGHS solves the linear programs, and PuLP's CBC the exact ones."""

    def __post_init__(self) -> None:
        if not 1 <= self.gamma < math.inf:
            raise InputError(f"gamma must be a number of 1 or more, not {self.gamma:g}")
        if self.gamma != 1 and self.objective != Objective.MULTIOBJECTIVE:
            raise InputError(f"gamma has no meaning for the objective {self.objective}")
        if self.max_lsps is not None and not self.exact:
            raise InputError("--max-lsps needs --exact; without it, raise --gamma for fewer LSPs")
        if self.max_lsps is not None and self.max_lsps < 1:
            raise InputError("--max-lsps must be 1 or more")
        if len({service.name for service in self.classes}) < len(self.classes):
            raise InputError("a class is listed twice")
        for vpn, revenue in self.revenues.items():
            if not 0 <= revenue < math.inf:
                raise InputError(f"VPN {vpn}: the revenue must be a number of 0 or more")


@dataclass(frozen=True)
class VpnLsp:
    """One LSP of a plan, and the bit/s of each VPN on it."""

    src: str
    dst: str
    service_class: str
    links: tuple[int, ...]
    vpns: Mapping[str, int]
    """The VPNs that it carries, each with its whole demand for these ends and class, in bit/s."""

    @property
    def bandwidth_bps(self) -> int:
        return sum(self.vpns.values())


@dataclass(frozen=True)
class LeftOut:
    """A VPN that the plan does not carry, and why."""

    vpn: str
    reason: str
    revenue: float


@dataclass(frozen=True)
class VpnPlan:
    """The LSPs, the VPNs that they carry, and the load on each link."""

    lsps: tuple[VpnLsp, ...]
    admitted: tuple[str, ...]
    left_out: tuple[LeftOut, ...]
    revenue: float
    loads_bps: tuple[int, ...]
    """By link id: what this plan's LSPs take, without what was reserved before."""
    utilizations: tuple[float, ...]
    """By link id, with what was reserved before. 0 for a link that is out."""
    lower_bound: float
    """No plan for the admitted VPNs has a lower peak, even if it could split their demands."""
    cost: float
    """The sum over links of cost times load in bit/s."""
    optimal: bool | None = None
    """For an exact plan, whether the solver proved it best in its time."""
    timed_out: bool = False
    """The plan fits and keeps every limit all the same, but more time may give a better one."""

    @property
    def max_utilization(self) -> float:
        return max(self.utilizations, default=0.0)

    @property
    def resource_usage_bps(self) -> int:
        return sum(self.loads_bps)
