"""Whole demands on routes, and the loads that follow, in integers."""

from collections.abc import Collection, Iterable, Iterator, Mapping

from te_apps.offline.vpn.assignment import assign
from te_apps.offline.vpn.paths import Route
from te_apps.offline.vpn.problem import Aggregate, Problem


class Layout:
    """A plan in the making. Links may be overloaded until `reroute_overflow` has succeeded."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.lsps: dict[Aggregate, dict[Route, dict[str, int]]] = {}
        self._by_ends: dict[tuple[str, int, int], Aggregate] = {}
        self.load = [0] * len(problem.room)
        self.class_load = {name: [0] * len(problem.room) for name in problem.classes}
        # Dictionaries as ordered sets, so that every run gives the same plan.
        self.crossing: list[dict[tuple[Aggregate, Route], None]] = [{} for _ in problem.room]

    def add(self, aggregate: Aggregate, route: Route, vpns: Collection[str]) -> None:
        whole = vpns is aggregate.sizes
        sizes = aggregate.sizes if whole else {vpn: aggregate.sizes[vpn] for vpn in vpns}
        self._book(self._by_ends.setdefault(aggregate.key, aggregate), route, sizes)

    def _book(self, aggregate: Aggregate, route: Route, sizes: dict[str, int]) -> None:
        self.lsps.setdefault(aggregate, {}).setdefault(route, {}).update(sizes)
        self._charge(aggregate, route, sum(sizes.values()))
        for link in route:
            self.crossing[link][aggregate, route] = None

    def remove(self, aggregate: Aggregate, route: Route, vpn: str) -> None:
        carried = self.lsps[aggregate][route]
        self._charge(aggregate, route, -carried.pop(vpn))
        if not carried:
            del self.lsps[aggregate][route]
            for link in route:
                del self.crossing[link][aggregate, route]

    def move(self, aggregate: Aggregate, vpn: str, old: Route, new: Route) -> None:
        size = self.lsps[aggregate][old][vpn]
        self.remove(aggregate, old, vpn)
        self._book(aggregate, new, {vpn: size})

    def add_vpn(self, vpn: str, aggregates: Iterable[Aggregate]) -> Aggregate | None:
        """Add all of a VPN's demands, largest first, or none: then return the one without room."""
        own = [aggregate for aggregate in aggregates if vpn in aggregate.sizes]
        for aggregate in sorted(own, key=lambda each: -each.sizes[vpn]):
            route = self.find_room(aggregate, aggregate.sizes[vpn])
            if route is None:
                self.remove_vpn(vpn)
                return aggregate
            self.add(aggregate, route, (vpn,))
        return None

    def lsps_like(self, aggregate: Aggregate) -> dict[Route, dict[str, int]]:
        """The LSPs of this class and these ends, whichever VPNs the aggregate is limited to."""
        return self.lsps.get(self._by_ends.get(aggregate.key, aggregate), {})

    def vpns(self) -> set[str]:
        return set().union(*(carried for _, _, carried in self))

    def remove_vpn(self, vpn: str) -> None:
        for aggregate, route, carried in list(self):
            if vpn in carried:
                self.remove(aggregate, route, vpn)

    def _charge(self, aggregate: Aggregate, route: Route, size: int) -> None:
        class_load = self.class_load[aggregate.service]
        for link in route:
            self.load[link] += size
            class_load[link] += size

    def __iter__(self) -> Iterator[tuple[Aggregate, Route, dict[str, int]]]:
        for aggregate, routes in self.lsps.items():
            for route, carried in routes.items():
                yield aggregate, route, carried

    def distribute(self, aggregate: Aggregate, shares: Mapping[Route, float], skip: bool) -> None:
        """Put an aggregate's demands on the routes that the LP gave it."""
        routes = list(shares)
        if len(routes) == 1:
            self.add(aggregate, routes[0], aggregate.sizes)
            return
        costs = [self.problem.route_cost(route) for route in routes]
        sizes = list(aggregate.sizes.values())
        chosen = assign(sizes, list(shares.values()), costs, skip)
        for lsp in sorted(set(chosen)):
            vpns = [vpn for vpn, own in zip(aggregate.sizes, chosen, strict=True) if own == lsp]
            self.add(aggregate, routes[lsp], vpns)

    def free_on(self, link: int, service: str) -> int:
        """What a class may still put on a link. Negative if that is overloaded."""
        return min(
            self.problem.room[link] - self.load[link],
            self.problem.class_room[service][link] - self.class_load[service][link],
        )

    def overloaded(self) -> list[tuple[int, str]]:
        """Each link that carries too much, with each class whose leaving would relieve it."""
        return [
            (link, service)
            for service, loads in self.class_load.items()
            for link, load in enumerate(loads)
            if load and self.free_on(link, service) < 0
        ]

    def peak(self) -> float:
        """The highest utilization among the links that the plan may use."""
        problem = self.problem
        links = zip(self.load, problem.reserved, problem.usable_capacity, strict=True)
        return max(((load + reserved) / full for load, reserved, full in links), default=0.0)

    def cost(self) -> float:
        return sum(cost * load for cost, load in zip(self.problem.cost, self.load, strict=True))

    def rank(self, ceiling: float) -> tuple[bool, float, float]:
        """Lower is better: fitting comes first, then the peak down to `ceiling`, then the cost."""
        return bool(self.overloaded()), max(self.peak(), ceiling), self.cost()

    def find_room(self, aggregate: Aggregate, size: int) -> Route | None:
        """An LSP of the aggregate that has `size` free, or else the widest-shortest path."""
        for route in self.lsps_like(aggregate):
            if all(self.free_on(link, aggregate.service) >= size for link in route):
                return route
        free = [self.free_on(link, aggregate.service) for link in range(len(self.load))]
        finder = self.problem.finders[aggregate.service]
        return finder.widest_shortest(aggregate.source, aggregate.target, free, size)

    def reroute_overflow(self) -> bool:
        """Move demands off overloaded links (Chou's Remark 1), and say if all fits now.

        The smallest demand that would end the overload is tried first, so that few move.
        """
        for link, service in reversed(self.overloaded()):
            excess = -self.free_on(link, service)
            demands = [
                (aggregate, route, vpn, size)
                for aggregate, route in self.crossing[link]
                if aggregate.service == service
                for vpn, size in self.lsps[aggregate][route].items()
                if size
            ]
            demands.sort(key=lambda demand: (demand[3] < excess, abs(demand[3] - excess)))
            hopeless: dict[Aggregate, int] = {}
            for aggregate, route, vpn, size in demands:
                if self.free_on(link, service) >= 0:
                    break
                if size >= hopeless.get(aggregate, size + 1):
                    continue
                self.remove(aggregate, route, vpn)
                detour = self.find_room(aggregate, size)
                self.add(aggregate, detour or route, (vpn,))
                if detour is None:
                    hopeless[aggregate] = size
        return not self.overloaded()
