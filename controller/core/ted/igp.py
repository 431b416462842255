"""Plain IP forwarding: each switch's shortest paths to every other, with a bypass for each link."""

from collections import defaultdict
from dataclasses import replace
from itertools import compress

import numpy as np

from controller.core.base.events import EventLog
from controller.core.service import Service
from controller.core.ted.topology import Topology
from controller.dataplane.fabric import IgpRoute
from controller.dataplane.nexthops import Detour, NextHop
from controller.dataplane.program import Exhausted, Program
from te_apps.request import Bypass
from te_apps.routing.igp import next_hops

# As with OSPF's max-metric, the IGP crosses a drained link only where nothing else leads.
DRAINED_METRIC = 2**32


class Igp(Service):
    """Keeps the routes, and compiles again only those that a change of the topology alters."""

    def __init__(self, topology: Topology, program: Program, log: EventLog) -> None:
        self.routes: dict[tuple[int, int], IgpRoute] = {}
        """By the datapath ids of the switch and of the egress."""
        self.changed: set[tuple[int, int]] = set()
        """The routes that the last change of the topology altered."""
        self._topology, self._program, self._log = topology, program, log
        self._table = np.zeros((0, 0), np.bool_)
        self._ways: dict[int, NextHop] = {}
        self._usable: object = None
        self._next_hops: dict[tuple[int, Bypass | None], NextHop] = {}

    def next_hop(self, link: int, bypass: Bypass | None, reserved: bool = False) -> NextHop:
        """The way out over a link, and into its bypass while the link is down."""
        if reserved and bypass:
            return replace(self.next_hop(link, bypass), reserved=True)
        if (known := self._next_hops.get((link, bypass))) is not None:
            return known
        ends = self._topology.ends
        (dpid, port), (neighbor, _) = ends[link]
        detour = None
        if bypass is not None:
            merge = ends[bypass.path[-1]][1][0]
            hops = tuple(ends[each][0] for each in bypass.path)
            detour = Detour(hops, merge, None if merge == neighbor else neighbor)
        hop = NextHop(dpid, port, detour)
        # The same object compares much faster than an equal one.
        hop = self._next_hops[link, bypass] = (
            way if (way := self._ways.get(link)) and way == hop else hop
        )
        return hop

    def hops(self, dpid: int, egress: int) -> float:
        """How many links a packet crosses, which is infinite if there is no route."""
        for count in range(len(self._topology.switches)):
            if dpid == egress:
                return count
            if (dpid, egress) not in self.routes:
                break
            dpid = self.routes[dpid, egress].neighbors[0]
        return np.inf

    def topology_changed(self) -> None:
        topology, engine, graph = self._topology, self._topology.engine, self._topology.engine.graph
        self._next_hops.clear()
        self.changed = set()
        up = list(filter(topology.is_up, topology.ends))
        if self._usable == (usable := (set(up), engine.usable.tobytes())):
            return
        cost = np.full(graph.link_count, np.inf)
        cost[up] = np.where(engine.usable[up], graph.metric[up], DRAINED_METRIC)
        table = next_hops(graph, cost)
        ways = {link: self.next_hop(link, engine.link_bypass(link)) for link in up}
        altered = table.copy()
        altered[: len(self._table), : self._table.shape[1]] ^= self._table
        rerouted = [link for link in up if ways[link] is not self._ways.get(link)]
        altered[:, rerouted] |= table[:, rerouted]
        self._table, self._ways, self._usable = table, ways, usable
        dpids = {
            i: switch.dpid
            for i, node in enumerate(topology.network.nodes)
            if (switch := topology.switches.by_name.get(node.name))
        }
        for node, dpid in dpids.items():
            out = graph.out_links[graph.out_start[node] : graph.out_start[node + 1]]
            egresses = np.flatnonzero(altered[:, out].any(axis=1))
            # A switch has few ways out, and most are shared by many routes.
            by_way = defaultdict(list)
            for egress, chosen in zip(
                egresses.tolist(), table[egresses][:, out].tolist(), strict=True
            ):
                by_way[tuple(chosen)].append(dpids[egress])
            for chosen, toward in by_way.items():
                self._set_routes(dpid, toward, list(compress(out.tolist(), chosen)))

    def recompile(self) -> None:
        for route in self.routes.values():
            self._put(route)

    def _set_routes(self, dpid: int, egresses: list[int], links: list[int]) -> None:
        hops = tuple(sorted((self._ways[link] for link in links), key=lambda hop: hop.port))
        neighbors = tuple(self._topology.ends[link][1][0] for link in links)
        for egress in egresses:
            self.changed.add(pair := (dpid, egress))
            if links:
                self.routes[pair] = IgpRoute(dpid, egress, hops, neighbors)
                self._put(self.routes[pair])
            else:
                self._program.drop(self.routes.pop(pair).name)

    def _put(self, route: IgpRoute) -> None:
        try:
            self._program.put(route)
        except Exhausted as error:
            # The route that it replaces might now lead round in a circle.
            self._program.drop(route.name)
            self._log.warn("switch.full", "IGP", f"lacks a route: {error}")
