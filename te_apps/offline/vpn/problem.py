"""The planner's working form of its input: room on links, and demands grouped by class and ends."""

import math
import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

from te_apps.offline.vpn.model import DEFAULT_CLASS, LinkCost, Objective, ServiceClass, VpnOptions
from te_apps.offline.vpn.paths import PathFinder, Route
from topologies.errors import InputError
from topologies.model import Demand, Network
from topologies.units import format_bandwidth

_MOST_LISTED = 500_000


@dataclass(frozen=True, eq=False, slots=True)
class Aggregate:
    """The demands of one class between two nodes, by VPN: the paper's T(i, j, s)."""

    service: str
    source: int
    target: int
    sizes: dict[str, int]
    total: int

    @property
    def key(self) -> tuple[str, int, int]:
        return self.service, self.source, self.target

    def only(self, vpns: Collection[str]) -> "Aggregate":
        sizes = {vpn: size for vpn, size in self.sizes.items() if vpn in vpns}
        return Aggregate(self.service, self.source, self.target, sizes, sum(sizes.values()))


class Problem:
    """Everything but the demands, which change as VPNs are admitted."""

    def __init__(
        self,
        network: Network,
        class_names: Iterable[str],
        options: VpnOptions,
        reserved_bps: Sequence[int] | None = None,
        class_reserved_bps: Mapping[str, Sequence[int]] | None = None,
        out_links: Collection[int] = (),
        time_limit_s: float = math.inf,
    ) -> None:
        if not time_limit_s > 0:
            raise InputError("the time limit must be a number of seconds above 0")
        self._deadline = time.monotonic() + time_limit_s
        self.timed_out = False
        self.network = network
        self.options = options
        self.capacity = network.capacities()
        count = len(self.capacity)
        self.reserved = _per_link(reserved_bps, count)
        for link in out_links:
            if not 0 <= link < count:
                raise InputError(f"there is no link {link}")
            self.capacity[link] = self.reserved[link] = 0
        self.room = [max(0, c - r) for c, r in zip(self.capacity, self.reserved, strict=True)]
        # Infinite where a link has no room, so that it never counts as the fullest.
        self.usable_capacity = [
            float(capacity) if room else math.inf
            for capacity, room in zip(self.capacity, self.room, strict=True)
        ]
        self.cost = _link_costs(network, options.cost)
        self.classes = {service.name: service for service in options.classes}
        for name in class_names:
            self.classes.setdefault(name, ServiceClass(name))
        self.class_room = {
            name: self._room_for(service, _per_link((class_reserved_bps or {}).get(name), count))
            for name, service in self.classes.items()
        }
        self.finders = {
            name: PathFinder(network, service, self.class_room[name])
            for name, service in self.classes.items()
        }

    def _room_for(self, service: ServiceClass, taken: list[int]) -> list[int]:
        share = Fraction(str(service.max_share))
        if share == 1:
            return self.room
        links = zip(self.room, self.capacity, taken, strict=True)
        return [max(0, min(room, int(share * capacity) - own)) for room, capacity, own in links]

    def seconds_left(self) -> float:
        left = self._deadline - time.monotonic()
        self.timed_out |= left <= 0
        return left

    def ceiling(self, least_peak: float) -> float:
        """The utilization up to which cost may be saved."""
        if self.options.objective == Objective.LEAST_RESOURCE:
            return 1.0
        return min(1.0, self.options.gamma * least_peak)

    def route_cost(self, route: Route) -> float:
        return sum(self.cost[link] for link in route)

    def by_class(self, aggregates: Sequence[Aggregate]) -> list[list[Aggregate]]:
        """The aggregates of each class that has any, in the order of planning."""
        groups: dict[str, list[Aggregate]] = {service.name: [] for service in self.options.classes}
        for aggregate in aggregates:
            groups.setdefault(aggregate.service, []).append(aggregate)
        return [group for group in groups.values() if group]

    def cheapest(
        self, aggregates: Iterable[Aggregate], weights: Mapping[str, Sequence[float]] | None = None
    ) -> Iterator[tuple[Aggregate, float, Route]]:
        """The best route of each aggregate that has one, by link cost or by its class's weights."""
        trees: dict[tuple[str, int], dict[int, Aggregate]] = {}
        for aggregate in aggregates:
            tree = trees.setdefault((aggregate.service, aggregate.source), {})
            tree[aggregate.target] = aggregate
        for (service, source), targets in trees.items():
            lengths = self.cost if weights is None else weights[service]
            found = self.finders[service].cheapest(source, targets, lengths)
            for target, (weight, route) in found.items():
                yield targets[target], weight, route

    def every_route(self, aggregates: Iterable[Aggregate]) -> Iterator[tuple[Aggregate, Route]]:
        """All the routes that each aggregate may take, for small cases only."""
        seen = 0
        wanted = {each.key: each for each in aggregates}
        for service, source in dict.fromkeys(key[:2] for key in wanted):
            for target, route in self.finders[service].every_path(source):
                seen += 1
                if seen > _MOST_LISTED:
                    raise InputError(
                        f"there are over {_MOST_LISTED:,} paths, too many to list; "
                        "leave out --exact, or give each class a hop limit"
                    )
                if aggregate := wanted.get((service, source, target)):
                    yield aggregate, route

    def describe(self, aggregate: Aggregate, vpn: str) -> str:
        """One demand and the limits of its class, in words."""
        service = self.classes[aggregate.service]
        limits = []
        if service.max_hops is not None:
            limits.append(f"{service.max_hops} hop{'s' * (service.max_hops > 1)}")
        if service.max_delay_s is not None:
            limits.append(f"{service.max_delay_s * 1e3:g} ms")
        if service.max_share < 1:
            limits.append(f"{service.max_share * 100:g}% of a link")
        nodes = self.network.nodes
        return (
            f"{format_bandwidth(aggregate.sizes[vpn])} from {nodes[aggregate.source].name} to "
            f"{nodes[aggregate.target].name} in class {service.name}"
            + (f" (at most {', '.join(limits)})" if limits else "")
        )

    def explain_no_path(self, aggregate: Aggregate, vpn: str, widest_bps: int) -> str:
        """`widest_bps` is the most that any allowed path has free, or negative if there is none."""
        widest = f"; the widest has {format_bandwidth(widest_bps)} free" if widest_bps >= 0 else ""
        return f"no path for {self.describe(aggregate, vpn)}{widest}"


def _per_link(bandwidths: Sequence[int] | None, count: int) -> list[int]:
    values = [0] * count if bandwidths is None else [int(bps) for bps in bandwidths]
    if len(values) != count or min(values, default=0) < 0:
        raise InputError(f"reservations must be {count} bandwidths of 0 or more, one per link")
    return values


def _link_costs(network: Network, cost: LinkCost) -> list[float]:
    if cost == LinkCost.DELAY:
        return [link.delay_s * 1e3 for link in network.links]
    return [float(link.metric if cost == LinkCost.METRIC else 1) for link in network.links]


def aggregate_demands(
    network: Network, demands: Iterable[Demand]
) -> tuple[dict[str, int], list[Aggregate]]:
    """Each VPN's total in bit/s, and the demands grouped by class and ends.

    A VPN's repeated rows add up to one demand, since an ingress could not tell them apart. A
    demand from a node to itself needs no LSP.
    """
    asked: defaultdict[str, int] = defaultdict(int)
    groups: defaultdict[tuple[str, str, str], dict[str, int]] = defaultdict(dict)
    for demand in demands:
        vpn, size = demand.vpn, demand.bandwidth_bps
        if not vpn:
            raise InputError(f"the demand from {demand.src} to {demand.dst} names no VPN")
        if size < 0:
            raise InputError(f"the demand from {demand.src} to {demand.dst} is negative")
        asked[vpn] += size
        sizes = groups[demand.service_class or DEFAULT_CLASS, demand.src, demand.dst]
        sizes[vpn] = sizes[vpn] + size if vpn in sizes else size
    aggregates = [
        Aggregate(service, network.index_of(src), network.index_of(dst), sizes, sum(sizes.values()))
        for (service, src, dst), sizes in groups.items()
    ]
    return dict(asked), [each for each in aggregates if each.source != each.target]
