"""What is asked of admission, and what it answers. Links are named by id."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, get_args

from topologies.errors import InputError, MplsteError
from topologies.profiles import Profile
from topologies.units import MAX_BPS

Path = tuple[int, ...]
Protection = Literal["none", "link", "node", "path"]
PROTECTIONS: tuple[Protection, ...] = get_args(Protection)
PRIORITIES = range(8)
"""0 is the best, 7 the worst."""


@dataclass(frozen=True, slots=True)
class Constraints:
    """Where a path may go. Each link needs one of `include_colors`; `via` is visited in order."""

    include_colors: frozenset[str] = frozenset()
    exclude_colors: frozenset[str] = frozenset()
    exclude_nodes: frozenset[str] = frozenset()
    exclude_links: frozenset[int] = frozenset()
    via: tuple[str, ...] = ()
    max_hops: int | None = None
    max_delay_s: float | None = None

    def __post_init__(self) -> None:
        if self.max_hops is not None and self.max_hops < 1:
            raise InputError(f"the hop limit must be 1 or more, not {self.max_hops}")
        if self.max_delay_s is not None and not self.max_delay_s >= 0:
            raise InputError(f"the delay limit must be zero or more, not {self.max_delay_s}")
        if len(set(self.via)) < len(self.via):
            raise InputError("a path cannot go via the same node twice")
        if both := self.exclude_nodes.intersection(self.via):
            raise InputError(f"node {min(both)!r} is both a loose hop and excluded")


UNCONSTRAINED = Constraints()


@dataclass(frozen=True, slots=True)
class Request:
    """An LSP from `src` to `dst`, or to whichever of `dst` and `egresses` the policy prefers.

    With a profile, `bandwidth_bps` is set to the profile's peak.
    """

    name: str
    src: str
    dst: str
    bandwidth_bps: int
    profile: Profile | None = None
    setup_priority: int = 7
    hold_priority: int = 7
    constraints: Constraints = UNCONSTRAINED
    path: Path | None = None
    protection: Protection = "none"
    reserve_backup: bool = False
    egresses: tuple[str, ...] = ()
    service_class: str | None = None

    def __post_init__(self) -> None:
        if self.profile is not None:
            object.__setattr__(self, "bandwidth_bps", self.profile.peak_bps)
        if not 0 <= self.bandwidth_bps <= MAX_BPS or self.bandwidth_bps % 1:
            raise InputError(
                f"a bandwidth is a whole number of bit/s from 0 to {MAX_BPS:.0e}, "
                f"not {self.bandwidth_bps}"
            )
        if type(self.bandwidth_bps) is not int:
            object.__setattr__(self, "bandwidth_bps", int(self.bandwidth_bps))
        if self.setup_priority not in PRIORITIES or self.hold_priority not in PRIORITIES:
            raise InputError("a priority is a whole number from 0 (best) to 7")
        if self.protection not in PROTECTIONS:
            raise InputError(
                f"protection is one of {', '.join(PROTECTIONS)}, not {self.protection!r}"
            )
        if self.src == self.dst or self.src in self.egresses:
            raise InputError(f"an LSP cannot start and end at {self.src!r}")


@dataclass(frozen=True, slots=True)
class Bypass:
    """A way round `link`, from its source to the next hop, the hop after, or the egress.

    It visits no node twice. LSPs with equal bypasses can share one tunnel.
    """

    link: int
    path: Path


@dataclass(frozen=True, slots=True)
class Placement:
    """Where an LSP runs. `bypasses` has one entry per hop, None where the hop is unprotected."""

    path: Path
    bypasses: tuple[Bypass | None, ...]
    backup: Path | None = None
    preempted: tuple[str, ...] = ()


class Refused(MplsteError):
    """A request was not admitted, and nothing changed.

    Where bandwidth is the cause, `bottlenecks` are the links in the way and `max_bps` would fit.
    """

    def __init__(
        self, reason: str, bottlenecks: Iterable[int] = (), max_bps: int | None = None
    ) -> None:
        super().__init__(reason)
        self.bottlenecks = tuple(bottlenecks)
        self.max_bps = max_bps
