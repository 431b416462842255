"""Searches for a way round a link, a node or a whole path, in one state of the network."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from te_apps.ledger import Risk
from te_apps.request import UNCONSTRAINED, Bypass, Constraints, Path
from te_apps.routing.constraints import permitted_links
from te_apps.routing.graph import Floats, Graph, Mask
from te_apps.routing.limited import Searches
from te_apps.routing.shortest import shortest_path

# Backups are remembered, so each has its own allowance, whatever the request has spent.
_BACKUP_STEPS = 6000


class Detours:
    """Each search follows the metric, and shares a risk group only where there is no other way."""

    def __init__(self, graph: Graph, usable: Mask) -> None:
        self.graph, self.usable, self.links = graph, usable, graph.network.links
        self._members: dict[str, list[int]] = defaultdict(list)
        for link in self.links:
            for group in link.srlgs:
                self._members[group].append(link.id)
        # One undesirable link outweighs any path, and one shared risk any number of those.
        self._undesirable = float(graph.metric.sum()) + 1
        self._risky = self._undesirable * graph.node_count
        self._permits = lru_cache(partial(permitted_links, graph))
        self.gave_up = False
        """Whether the last search for a backup ran out of steps."""

    def bypass(
        self, link: int, merge: int, constraints: Constraints, room: Mask | None = None
    ) -> Bypass | None:
        """Round a link to the node `merge`, and round the next hop too if that is another node.

        It keeps to the colors and exclusions where it can.
        """
        graph = self.graph
        allowed = self._without([link], room)
        if merge != graph.heads[link]:
            allowed &= ~graph.touching(graph.heads[link])
        cost = self._costs([link])
        if constraints is not UNCONSTRAINED:
            cost += self._undesirable * ~self._permits(constraints)
        path = shortest_path(graph, cost, allowed, graph.tails[link], [merge])
        return Bypass(link, path) if path else None

    def backup(self, path: Path, constraints: Constraints, room: Mask | None = None) -> Path | None:
        """A second path with no cable of the first and, where it can, none of its nodes.

        It keeps to every constraint but the loose hops.
        """
        graph = self.graph
        allowed, cost = self._without(path, room), self._costs(path)
        transit = np.zeros(graph.node_count, np.bool_)
        transit[[graph.heads[link] for link in path[:-1]]] = True
        cost += self._undesirable * transit[graph.head]
        if constraints is not UNCONSTRAINED:
            allowed &= self._permits(constraints)
            constraints = replace(constraints, via=())
        ends = graph.tails[path[0]], [graph.heads[path[-1]]]
        searches = Searches(graph, _BACKUP_STEPS)
        backup = searches.cheapest(cost, allowed, *ends, constraints)
        self.gave_up = searches.gave_up and not backup
        return backup

    def groups(self, links: Iterable[int]) -> frozenset[str]:
        """The shared-risk groups of some links."""
        if not self._members:
            return frozenset()
        return frozenset().union(*(self.links[link].srlgs for link in links))

    def members(self, group: str) -> list[int]:
        return self._members[group]

    def shares_risk(self, bypass: Bypass) -> bool:
        groups = self.links[bypass.link].srlgs
        return bool(groups) and not groups.isdisjoint(self.groups(bypass.path))

    def risks(self, link_id: int, with_node: bool) -> list[Risk]:
        """The failures that take a link down: of its cable, its groups and perhaps its far end."""
        link = self.links[link_id]
        cable = link.id if link.reverse is None else min(link.id, link.reverse)
        risks: list[Risk] = [("cable", cable), *(("srlg", name) for name in sorted(link.srlgs))]
        return [*risks, ("node", link.dst)] if with_node else risks

    def _without(self, links: Iterable[int], room: Mask | None) -> Mask:
        allowed = self.usable.copy() if room is None else self.usable & room
        for link in links:
            allowed[link] = False
            if (reverse := self.links[link].reverse) is not None:
                allowed[reverse] = False
        return allowed

    def _costs(self, links: Iterable[int]) -> Floats:
        cost = self.graph.metric.copy()
        for group in sorted(self.groups(links)):
            cost[self._members[group]] += self._risky
        return cost
