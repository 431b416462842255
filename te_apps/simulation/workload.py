"""What to simulate: where requests come from, when they leave, and which links fail."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from te_apps.request import PRIORITIES, PROTECTIONS, UNCONSTRAINED, Constraints, Protection, Request
from te_apps.simulation.failures import KINDS, Kind
from topologies.errors import InputError
from topologies.model import Demand

MAX_REQUESTS = 5_000_000
MAX_SLOTS = 288


def check_priorities(request: Request) -> None:
    if request.hold_priority > request.setup_priority:
        raise InputError(
            f"the hold priority of {request.name} cannot be worse (higher) than its setup "
            "priority, or two LSPs could preempt each other forever"
        )


@dataclass(frozen=True, kw_only=True)
class Workload:
    """The recipe for a trace. Every field is optional; docs/simulator.md describes each.

    Requests are `requests` in order, or else drawn at random in proportion to `demands`. They stay
    for good unless one of `times`, `rate`, `hold_load` and `hold_lsps` says when they leave.
    """

    requests: Sequence[Request] | None = None
    times: Sequence[tuple[float, float]] | None = None
    """The arrival time and the holding time of each of `requests`."""

    demands: Sequence[Demand] = ()
    count: int | None = None
    sizes: str | None = None
    """A list to choose from, like `1M,2M,5M`, or a range, like `1M-5M`."""
    slots: int = 1
    priorities: Sequence[int] = (7,)
    constraints: Constraints = UNCONSTRAINED
    protection: Protection = "none"
    reserve_backup: bool = False

    rate: float | None = None
    holding: float | None = None
    hold_load: float | None = None
    hold_lsps: int | None = None
    warmup: int | None = None

    failures: int = 0
    failing: Kind = "cable"
    cuts: Sequence[tuple[int, int]] = ()
    """A link id, and the number of requests after which its cable fails."""
    repair_after: int | None = None

    peaks_only: bool = False
    stop_after_rejections: int | None = None

    def __post_init__(self) -> None:
        ways = (self.times, self.rate, self.hold_load, self.hold_lsps)
        if sum(way is not None for way in ways) > 1:
            raise InputError(
                "choose one way for LSPs to leave: times in the requests, --rate, --hold-load "
                "or --hold-lsps"
            )
        if (self.rate is None) != (self.holding is None):
            raise InputError("--rate and --holding go together")
        for name in ("rate", "holding"):
            if (value := getattr(self, name)) is not None and not 1e-9 <= value <= 1e9:
                raise InputError(f"--{name} must be from 1e-9 to 1e9, not {value}")
        if self.hold_load is not None and not 0 < self.hold_load <= 1:
            raise InputError(f"--hold-load is a share above 0, like 0.8, not {self.hold_load}")
        lowest = {"count": 1, "slots": 1, "hold_lsps": 1, "warmup": 0, "failures": 0}
        for name, low in (lowest | {"repair_after": 1, "stop_after_rejections": 1}).items():
            high = MAX_SLOTS if name == "slots" else MAX_REQUESTS
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                option = name.replace("_", "-")
                raise InputError(f"--{option} must be from {low} to {high:,}, not {value}")
        if not self.priorities or not set(self.priorities) <= set(PRIORITIES):
            raise InputError("priorities are whole numbers from 0 (best) to 7")
        if self.protection not in PROTECTIONS:
            raise InputError(f"--protection is one of {', '.join(PROTECTIONS)}")
        if self.reserve_backup and self.protection == "none":
            raise InputError("--reserve-backup needs --protection")
        if self.failing not in KINDS:
            raise InputError(f"--failing is one of {', '.join(KINDS)}")
        if self.failing != "cable" and not self.failures:
            raise InputError("--failing needs --failures")
        if self.repair_after and not (self.failures or self.cuts):
            raise InputError("--repair-after needs --failures or --fail")
        self._check_requests()

    def _check_requests(self) -> None:
        if self.requests is not None:
            if not self.requests:
                raise InputError("there are no requests")
            if self.demands or self.sizes or self.slots > 1 or self.count:
                raise InputError(
                    "--demands, --count, --sizes and --slots shape random requests; "
                    "leave them out with --requests"
                )
            if len({request.name for request in self.requests}) < len(self.requests):
                raise InputError("each request needs a name of its own")
            for request in self.requests:
                check_priorities(request)
            if (self.warmup or 0) >= len(self.requests):
                raise InputError(f"--warmup leaves none of the {len(self.requests):,} requests")
        if self.times is not None:
            if len(self.times) != len(self.requests or ()):
                raise InputError("there must be one pair of times for each request")
            before = -math.inf
            for arrival, holding in self.times:
                if not (before <= arrival < math.inf and holding >= 0):
                    raise InputError("arrival times cannot fall, nor holding times be negative")
                before = arrival

    def request(self, index: int, demand: Demand, priority: int) -> Request:
        """A demand as a request, with this workload's constraints and protection."""
        return Request(
            f"r{index + 1}",
            demand.src,
            demand.dst,
            demand.bandwidth_bps,
            demand.profile,
            priority,
            priority,
            self.constraints,
            protection=self.protection,
            reserve_backup=self.reserve_backup,
            service_class=demand.service_class,
        )

    @property
    def held(self) -> bool:
        return self.hold_load is not None or self.hold_lsps is not None

    @property
    def steady(self) -> bool:
        """Whether LSPs leave again, so that the figures are means over time."""
        return self.held or self.rate is not None or self.times is not None
