"""The routes of ordinary hosts: to each one's MAC and IP address, and to prefixes behind them."""

from ipaddress import IPv4Address, IPv4Interface, IPv4Network

from controller.core.base.events import EventLog
from controller.core.l3.neighbors import GLOBAL, Address, Neighbor, Neighbors
from controller.core.service import Service
from controller.core.ted.igp import Igp
from controller.core.ted.topology import Topology
from controller.dataplane.destinations import (
    TO_MANY,
    Delivery,
    Destination,
    Egress,
    Unresolved,
    to_ip,
    to_mac,
    to_prefix,
)
from controller.dataplane.program import Exhausted, Program
from controller.dataplane.steering import Prefix, as_prefix, prefix_mask

_GATEWAY_LENGTH = 24


class Routes(Service):
    """Compiles the global VRF from the neighbor table, and from the file's gateways and routes."""

    def __init__(
        self, topology: Topology, igp: Igp, neighbors: Neighbors, program: Program, log: EventLog
    ) -> None:
        network = topology.network
        own = [IPv4Interface(g if "/" in g else f"{g}/{_GATEWAY_LENGTH}") for g in network.gateways]
        self.gateways = frozenset(int(each.ip) for each in own)
        self.via: dict[Prefix, int | None] = {as_prefix(each.network): None for each in own}
        """The router for each prefix. The hosts on a gateway's subnet need none."""
        self.via |= {
            as_prefix(IPv4Network(r.prefix)): int(IPv4Address(r.via)) for r in network.routes
        }
        self._switches, self._igp, self._neighbors = topology.switches, igp, neighbors
        self._program, self._log = program, log
        self._lengths = sorted({length for _, length in self.via}, reverse=True)
        self._behind: dict[int | None, list[Prefix]] = {}
        for prefix, router in self.via.items():
            self._behind.setdefault(router, []).append(prefix)
        self._changed: set[int] = set()
        self._macs: dict[int, int] = {}
        """By IP address, as last compiled."""
        self._departed: dict[int, int] = {}
        self._everywhere: frozenset[int] = frozenset()
        neighbors.watchers.append(self._note)
        # The file may have made a gateway of an address that a host had.
        neighbors.forget(a for a in map(Address, self.gateways) if a in neighbors.known)

    def next_hop(self, ip: int) -> int:
        """The address itself, or that of the router which it lies behind."""
        covering = ((ip & prefix_mask((ip, length))[1], length) for length in self._lengths)
        router = next((self.via[prefix] for prefix in covering if prefix in self.via), None)
        return ip if router is None or Address(ip) in self._neighbors.known else router

    def addressee(self, mac: int) -> int | None:
        """An address of the host that has this MAC address, or that had it until it went."""
        owners = self._neighbors.addresses_of(GLOBAL, mac)
        return min(owners).ip if owners else self._departed.get(mac)

    def dead_end(self, dst: IPv4Network, head: int, tail: int) -> str:
        """Why no packet for a prefix would arrive by an LSP between these switches, if so."""
        routers = {ip for prefix, ip in self.via.items() if dst.overlaps(IPv4Network(prefix))}
        known = [
            (a.ip, host.circuit.dpid) for a, host in self._neighbors.known.items() if not a.vrf
        ]
        takers = {dpid for ip, dpid in known if ip in routers or IPv4Address(ip) in dst}
        name = self._switches[tail].name
        if not takers:
            lone = all(dpid != tail for _, dpid in known)
            return f"no host or route is known for {dst}, nor any router at {name}" * lone
        if takers == {head}:
            return f"{dst} is at its own head end, which delivers it without the LSP"
        reached = any(dpid == tail or (tail, dpid) in self._igp.routes for dpid in takers - {head})
        return "" if reached else f"no way leads on from {name} to {dst}"

    def topology_changed(self) -> None:
        if self._everywhere != self._switches.keys():
            self._everywhere = frozenset(self._switches)
            self.recompile()

    def recompile(self) -> None:
        self._changed.update(address.ip for address in self._neighbors.in_vrf.get(GLOBAL, ()))
        self._changed.update(filter(None, self._behind), (a.ip for a in self._neighbors.departed))
        if any(self._behind):
            self._put(TO_MANY, None, punt=True)
        for to in (*map(to_ip, self.gateways), *map(to_prefix, self._behind.get(None, ()))):
            self._put(to, None, punt=True)

    def compile(self) -> None:
        if not self._changed:
            return
        changed, self._changed, macs = self._changed, set(), set[int | None]()
        for ip in changed:
            host = self._neighbors.known.get(Address(ip))
            macs.add(self._macs.pop(ip, None))
            if was := host or self._neighbors.departed.get(Address(ip)):
                self._macs[ip] = was.mac
                macs.add(was.mac)
            self._put(to_ip(ip), host, punt=ip in self.gateways)
            for prefix in self._behind.get(ip, ()):
                self._put(to_prefix(prefix), host, punt=True)
        self._departed = {was.mac: each.ip for each, was in self._neighbors.departed.items()}
        for mac in filter(None, macs):
            places = {
                self._neighbors.known[each] for each in self._neighbors.addresses_of(GLOBAL, mac)
            }
            # One that is seen in two places says nothing, so its packets go by IP address.
            # Those of one that has gone must not, as it may be a firewall.
            is_gone = not places and mac in self._departed
            self._put(to_mac(mac), places.pop() if len(places) == 1 else None, punt=is_gone)

    def _note(self, address: Address) -> None:
        if address.vrf == GLOBAL:
            self._changed.add(address.ip)

    def _put(self, to: Destination, host: Neighbor | None, punt: bool) -> None:
        program = self._program
        # On a port that a VPN is taking, a host is cut off at once and forgotten later.
        if host and self._neighbors.vrf_at(host.circuit) == GLOBAL:
            program.put(Delivery(to, host.mac, host.circuit.end))
        else:
            program.drop(Delivery.name_for(to))
        try:
            if host:
                program.put(Egress(to, host.circuit.dpid, self._everywhere))
            elif punt:
                program.put(Unresolved(to, self._everywhere))
            else:
                program.drop(to.name)
        except Exhausted as error:
            program.drop(to.name)
            self._log.warn("switch.full", "routes", f"lack a flow: {error}")
