"""What the hybrid planner takes and gives. All of it can be pickled."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from te_apps.offline.limits import UNLIMITED, Limits
from topologies.errors import InputError
from topologies.model import Demand, Network


@dataclass(frozen=True)
class Failure:
    """Links that go down together."""

    name: str
    links: frozenset[int]


@dataclass(frozen=True)
class Problem:
    """A network, its traffic, and the failures to survive. Links go by id.

    With no `bypasses`, a failure is repaired as in the paper: IGP traffic takes the new shortest
    paths, and LSP traffic crosses the gap along them. With `bypasses`, all traffic of a failed link
    takes that link's bypass to its far end, or is lost. `background_bps` is load that no plan may
    move; it is repaired like LSP traffic. Links in `down` are out from the start.
    """

    network: Network
    demands: Sequence[Demand]
    failures: Sequence[Failure] = ()
    bypasses: Mapping[int, Sequence[int]] | None = None
    background_bps: Mapping[int, int] = field(default_factory=dict)
    down: frozenset[int] = frozenset()

    def check(self) -> None:
        network = self.network
        if not network.links:
            raise InputError(f"{network.name or 'the network'} has no links")
        for link, capacity in zip(network.links, network.capacities(), strict=True):
            if capacity <= 0 and link.id not in self.down:
                raise InputError(f"link {link} has capacity 0, so its utilization is undefined")
        _check_ids(network, self.down, "the links that are down")
        _check_ids(network, self.background_bps, "the background load")
        _check_ids(network, self.bypasses or (), "the bypasses")
        for failure in self.failures:
            _check_ids(network, failure.links, f"failure {failure.name}")
        for protected, path in (self.bypasses or {}).items():
            link = network.links[protected]
            check_path(network, path, link.src, link.dst, f"the bypass of {link}")
        rates = (*self.background_bps.values(), *(d.bandwidth_bps for d in self.demands))
        if not all(rate >= 0 for rate in rates):
            raise InputError("a demand or a background load is negative")


@dataclass(frozen=True)
class Lsp:
    """An explicit path for a `share` of the demand from `src` to `dst`.

    A `shortcut` takes its share of all that the IGP brings to `src` for `dst`, transit included.
    """

    src: str
    dst: str
    path: tuple[int, ...]
    bandwidth_bps: int
    share: float
    shortcut: bool = False


@dataclass(frozen=True)
class Outcome:
    """The highest utilization in one failure, the link that has it, and the traffic cut off."""

    failure: Failure
    peak: float
    link: int
    lost_bps: int


@dataclass(frozen=True)
class Loads:
    """Each link in the working state, and each failure. Demands with no path are `unrouted_bps`."""

    link_bps: tuple[int, ...]
    utilization: tuple[float, ...]
    failures: tuple[Outcome, ...]
    unrouted_bps: int

    @property
    def working(self) -> float:
        return max(self.utilization)

    @property
    def worst(self) -> Outcome | None:
        return max(self.failures, key=lambda outcome: outcome.peak, default=None)

    @property
    def peak(self) -> float:
        """The highest utilization, working or in any failure."""
        return max([self.working, *(outcome.peak for outcome in self.failures)])


@dataclass(frozen=True)
class Plan:
    """LSPs, with the loads of the IGP alone (`before`) and of the combination (`after`).

    No plan of its kind has a peak under `lower_bound`: none within the same `limits`, and with at
    most `max_lsps` LSPs, which are `shortcuts` or are not.
    """

    lsps: tuple[Lsp, ...]
    before: Loads
    after: Loads
    lower_bound: float
    timed_out: bool = False
    shortcuts: bool = False
    limits: Limits = UNLIMITED
    max_lsps: int | None = None
    target: float | None = None

    @property
    def optimal(self) -> bool:
        return math.isclose(self.after.peak, self.lower_bound, rel_tol=1e-4)

    @property
    def meets_target(self) -> bool | None:
        return None if self.target is None else self.after.peak <= self.target * (1 + 1e-6)

    @property
    def risen(self) -> list[tuple[Outcome, Outcome]]:
        """Each failure whose peak is higher than under the IGP alone, before and after."""
        pairs = zip(self.before.failures, self.after.failures, strict=True)
        risen = [(old, new) for old, new in pairs if new.peak > old.peak * (1 + 1e-4) + 1e-9]
        return sorted(risen, key=lambda two: two[0].peak - two[1].peak)


def check_path(network: Network, path: Sequence[int], src: str, dst: str, what: str) -> None:
    _check_ids(network, path, what)
    links = [network.links[link] for link in path]
    joined = all(one.dst == other.src for one, other in pairwise(links))
    if not (links and joined and links[0].src == src and links[-1].dst == dst):
        raise InputError(f"{what}: links {list(path)} are no path from {src} to {dst}")


def _check_ids(network: Network, links: Iterable[int], what: str) -> None:
    for link in links:
        if not 0 <= link < len(network.links):
            raise InputError(f"{what}: there is no link {link}")
