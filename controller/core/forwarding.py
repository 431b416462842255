"""Turns the topology and the LSPs into the pieces that rules are compiled from."""

from collections.abc import Callable
from ipaddress import IPv4Network

from controller.core.events import EventLog
from controller.core.lsp import Lsp
from controller.core.settings import Clock, Settings
from controller.core.topology import Topology
from controller.dataplane.fabric import IgpRoute, Ports
from controller.dataplane.nexthops import Detour, NextHop
from controller.dataplane.numbers import Exhausted
from controller.dataplane.program import Piece, Program
from controller.dataplane.rules import Key
from controller.dataplane.steering import MAX_SHARES, Prefix, Share, Steering, TrafficClass
from controller.dataplane.tunnels import Entry, Tunnel
from te_apps.admission import Engine
from te_apps.request import Bypass, Refused
from te_apps.routing.igp import next_hops

# As with OSPF's max-metric, the IGP crosses a drained link only where nothing else leads.
DRAINED_METRIC = 2**32
_NEGLIGIBLE_SHARE = 1e-6


class Forwarding:
    def __init__(
        self,
        topology: Topology,
        engine: Engine,
        program: Program,
        settings: Settings,
        clock: Clock,
        log: EventLog,
    ) -> None:
        self.entries: dict[str, Entry] = {}
        self.class_of: dict[str, TrafficClass] = {}
        self.members: dict[TrafficClass, dict[str, Lsp]] = {}
        self.steering_keys: dict[TrafficClass, Key] = {}
        self.routes: dict[tuple[int, int], IgpRoute] = {}
        self.watchers: list[Callable[[str], None]] = []
        """Told the name of each LSP whose entry may have changed."""
        self._topology, self._engine, self._program = topology, engine, program
        self._settings, self._clock, self._log = settings, clock, log
        self._stale: set[TrafficClass] = set()
        self._timed: set[TrafficClass] = set()
        self._minute = clock.minute
        self._next_hops: dict[tuple[int, Bypass | None], NextHop] = {}

    def igp_metrics(self) -> list[int | None]:
        topology = self._topology
        return [
            (DRAINED_METRIC if topology.is_drained(link.id) else link.metric)
            if topology.is_up(link.id)
            else None
            for link in topology.network.links
        ]

    def put_fabric(self) -> None:
        self._next_hops.clear()
        switches = self._topology.switches
        for dpid in switches:
            self.put_ports(dpid)
        ways = {
            link: self.next_hop(link, self._engine.link_bypass(link))
            for link in self._topology.ends
            if self._topology.is_up(link)
        }
        old, self.routes = self.routes, {}
        for (node, egress), links in next_hops(self._topology.network, self.igp_metrics()).items():
            pair = switches.by_name[node].dpid, switches.by_name[egress].dpid
            hops = sorted((ways[link] for link in links), key=lambda hop: hop.port)
            route = self.routes[pair] = IgpRoute(*pair, tuple(hops))
            self._put_or_warn(route)
        for pair in old.keys() - self.routes.keys():
            self._program.drop(old[pair].name)
        self._stale.update(traffic for traffic in self.members if traffic.optimized)

    def put_ports(self, dpid: int) -> None:
        ports = frozenset(self._topology.switches[dpid].ports)
        core = frozenset(port for port in ports if self._topology.is_core((dpid, port)))
        self._put_or_warn(Ports(dpid, core, ports - core))

    def put_lsp(self, name: str, lsp: Lsp | None) -> None:
        """Its labels are compiled at once, and its ingress in `steer`, once for all in a class."""
        if (traffic := self.class_of.pop(name, None)) is not None:
            del self.members[traffic][name]
            self._stale.add(traffic)
        for watcher in self.watchers:
            watcher(name)
        if lsp is None or lsp.placement is None:
            self.entries.pop(name, None)
            self._program.drop(Tunnel.name_for(name))
            return
        hops = tuple(map(self.next_hop, lsp.placement.path, lsp.placement.bypasses))
        egress = self._topology.ends[lsp.placement.path[-1]][1][0]
        self.entries[name] = self._program.put(Tunnel(name, hops, egress, lsp.owner == "vpn"))
        if lsp.owner != "vpn":
            traffic = _traffic_class(lsp, hops[0].dpid, egress)
            members = self.members.setdefault(traffic, {})
            self._stale.add(traffic)
            if len(members) >= MAX_SHARES:
                raise Refused(f"at most {MAX_SHARES} LSPs can have the same ends and match")
            members[name], self.class_of[name] = lsp, traffic

    def follow_clock(self) -> None:
        if (minute := self._clock.minute) != self._minute:
            self._minute = minute
            self._stale |= self._timed

    def steer(self) -> list[tuple[list[str], Exhausted]]:
        """Compile the ingress of the classes that changed. Returns the LSPs that got none."""
        failures = []
        while self._stale:
            traffic = self._stale.pop()
            self._timed.discard(traffic)
            if not self.members.get(traffic):
                self.members.pop(traffic, None)
                self.steering_keys.pop(traffic, None)
                self._program.drop(traffic.name)
                continue
            try:
                self.steering_keys[traffic] = self._program.put(self._steering(traffic))
            except Exhausted as error:
                failures.append((list(self.members[traffic]), error))
        return failures

    def next_hop(self, link: int, bypass: Bypass | None) -> NextHop:
        if (known := self._next_hops.get((link, bypass))) is not None:
            return known
        ends = self._topology.ends
        (dpid, port), (neighbour, _) = ends[link]
        detour = None
        if bypass is not None:
            merge = ends[bypass.path[-1]][1][0]
            hops = tuple(ends[each][0] for each in bypass.path)
            detour = Detour(hops, merge, None if merge == neighbour else neighbour)
        hop = self._next_hops[link, bypass] = NextHop(dpid, port, detour)
        return hop

    def _steering(self, traffic: TrafficClass) -> Steering:
        lsps = [lsp for _, lsp in sorted(self.members[traffic].items())]
        rates = [lsp.rate_bps(self._minute) for lsp in lsps]
        if any(lsp.spec.profile for lsp in lsps):
            self._timed.add(traffic)
        if traffic.optimized:
            weights = [lsp.share or 0.0 for lsp in lsps]
        else:
            weights = [float(rate) for rate in rates] if any(rates) else [1.0] * len(rates)
        entries = [self.entries[lsp.name] for lsp in lsps]
        shares = [Share(e.labels[0], e.next_hop, w) for e, w in zip(entries, weights, strict=True)]
        if traffic.optimized:
            route, rest = self.routes.get((traffic.ingress, traffic.egress or 0)), 1 - sum(weights)
            if route and rest > _NEGLIGIBLE_SHARE:
                shares += [Share(None, h, rest / len(route.next_hops)) for h in route.next_hops]
        policed = all(lsp.spec.police for lsp in lsps) and any(lsp.bandwidth_bps for lsp in lsps)
        rate = round(sum(rates) * self._settings.rate_scale) if policed else None
        return Steering(traffic, tuple(shares), rate)

    def _put_or_warn(self, piece: Piece[None]) -> None:
        try:
            self._program.put(piece)
        except Exhausted as error:
            switch = self._topology.switches[error.dpid].name
            self._log.warn("switch.full", switch, f"has {error} for its IGP routes")


def _traffic_class(lsp: Lsp, ingress: int, egress: int) -> TrafficClass:
    match = lsp.spec.match
    return TrafficClass(
        ingress,
        egress if match.dst is None else None,
        _prefix(match.src),
        _prefix(match.dst),
        match.protocol,
        match.src_port,
        match.dst_port,
        match.dscp,
        lsp.owner == "hybrid",
    )


def _prefix(network: IPv4Network | None) -> Prefix | None:
    return None if network is None else (int(network.network_address), network.prefixlen)
