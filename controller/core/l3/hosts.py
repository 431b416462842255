"""Ordinary hosts: learns them from ARP and answers it, so that nothing is flooded."""

from collections.abc import Callable
from functools import partial
from ipaddress import IPv4Address, IPv4Interface
from math import inf

from controller.core.base.clock import Clock, Every
from controller.core.base.events import EventLog
from controller.core.l3.neighbors import (
    GLOBAL,
    MAX_NEIGHBORS,
    Address,
    Neighbor,
    Neighbors,
    is_unicast,
)
from controller.core.l3.router import Router
from controller.core.l3.routes import Routes
from controller.core.service import Service
from controller.core.ted.igp import Igp
from controller.core.ted.topology import Topology
from controller.dataplane.destinations import to_ip, to_mac
from controller.dataplane.messages import (
    CONTROLLER_MAC,
    Arp,
    ArpSeen,
    IpSeen,
    Message,
    SendArp,
    SendFrame,
)
from controller.dataplane.pipeline import Circuit, End
from controller.dataplane.sync import Sync
from controller.dataplane.vpn import vpn_number

_ASKED_S = 5.0
_SEEK_AT_LEAST_S = 30.0


class Hosts(Service):
    """Decides who holds each address of the global VRF.

    Linux answers ARP for any of its addresses on any interface. So of two answers to one search,
    the one nearer to the host that asked is believed.
    """

    def __init__(
        self,
        topology: Topology,
        igp: Igp,
        neighbors: Neighbors,
        routes: Routes,
        router: Router,
        sync: Sync,
        clock: Clock,
        log: EventLog,
        send: Callable[[Message], None],
    ) -> None:
        self.declared = {
            int(IPv4Interface(host.ip).ip): host for host in topology.network.hosts if host.ip
        }
        self._topology, self._switches, self._igp = topology, topology.switches, igp
        self._neighbors, self._routes, self._router = neighbors, routes, router
        self._sync, self._clock, self._log, self._send = sync, clock, log, send
        self._askers: dict[int, tuple[Circuit, float]] = {}
        """Who last asked for each address, and when."""
        self._second, self._seeking = Every(clock, 1.0), Every(clock, 1.0)
        neighbors.forget(a for a, host in neighbors.known.items() if self._is_misplaced(a, host))

    def host_at(self, end: End) -> tuple[bool, bool]:
        """Whether a host has been seen on the port, and whether one is declared there."""
        # A VPN's site counts as declared, so that its port never comes to accept labels.
        if end in self._neighbors.attached:
            return True, True
        here = self._neighbors.at(Circuit(*end), GLOBAL)
        return bool(here), any(address.ip in self.declared for address in here)

    def received(self, message: Message) -> None:
        if not isinstance(message, ArpSeen | IpSeen):
            return
        circuit = Circuit(message.dpid, message.port)
        if self._neighbors.vrf_at(circuit) != GLOBAL or not self._neighbors.is_settled(circuit):
            return
        if isinstance(message, IpSeen):
            if vpn_number(message.metadata) == GLOBAL:
                self._ip_seen(circuit, message)
        elif (arp := message.arp).vlan is None and not self._topology.is_core(circuit.end):
            self._learn(arp, Neighbor(arp.sender_mac, circuit))
            if arp.is_reply or arp.target_ip == arp.sender_ip:
                return
            if arp.target_ip in self._routes.gateways:
                self._router.answer_arp(circuit, arp)
            else:
                self._wait(circuit, arp.sender_ip, arp.target_ip, message)

    def switch_ready(self, dpid: int) -> None:
        self._seek_named(dpid)
        self._seeking.interval_s = 1.0

    def tick(self) -> None:
        if self._seeking.due():
            self._seek_named()
            # One that is needed is searched for at once, so the others can wait ever longer.
            self._seeking.interval_s = min(1.5 * (self._seeking.interval_s or 1), _SEEK_AT_LEAST_S)
        if self._second.due():
            since = self._clock.now - _ASKED_S
            self._askers = {ip: asked for ip, asked in self._askers.items() if asked[1] > since}
            for ip, (asker, _) in self._askers.items():
                if self._neighbors.is_silent(Address(ip)):
                    self._search(ip, asker)

    def _ip_seen(self, circuit: Circuit, seen: IpSeen) -> None:
        """The switch has no flow for it yet, or it is for a gateway."""
        if seen.frame[0] & 1:
            return
        addressee = self._routes.addressee(int.from_bytes(seen.frame[:6]))
        if addressee is None and seen.dst_ip in self._routes.gateways:
            self._router.answer_ping(seen)
        else:
            self._wait(circuit, seen.src_ip, addressee or self._routes.next_hop(seen.dst_ip), seen)

    def _learn(self, arp: Arp, host: Neighbor) -> None:
        neighbors, address = self._neighbors, Address(arp.sender_ip)
        if not neighbors.is_news(address, host):
            return
        ip, where = IPv4Address(address.ip), self._switches.describe(host.circuit.end)
        declared, holder = self.declared.get(address.ip), neighbors.known.get(address)
        former = holder or neighbors.departed.get(address)
        if address.ip in self._routes.gateways:
            self._log.warn("host.refused", where, f"claims {ip}, which is a gateway")
        elif declared and self._is_misplaced(address, host):
            problem = f"claims {ip}, which the network file puts at {declared.node}"
            self._log.warn("host.refused", where, problem)
        elif holder and holder.mac != host.mac and not self._takes_over(arp, holder, host):
            neighbors.doubt(address)
        elif limit := neighbors.learn(address, host):
            self._log.warn("host.refused", where, f"has a host too many; {limit}")
        else:
            self._log.add("host.found", str(ip), f"is at {where}")
            if former and former.mac != host.mac:
                for dpid in self._switches:
                    announce = partial(self._announce, dpid, address.ip)
                    neighbors.wait_for(address, host.circuit, (dpid, address), announce)
            self._check_mac(host)

    def _is_misplaced(self, address: Address, host: Neighbor) -> bool:
        declared = self.declared.get(address.ip) if address.vrf == GLOBAL else None
        return declared is not None and declared.node != self._switches[host.circuit.dpid].name

    def _takes_over(self, arp: Arp, holder: Neighbor, host: Neighbor) -> bool:
        """Whether an address passes to another MAC address that claims it."""
        neighbors, address = self._neighbors, Address(arp.sender_ip)
        has_others = bool(neighbors.addresses_of(GLOBAL, host.mac))
        if not arp.is_reply:
            # If the holder answers this, both are alive, which is reported below.
            neighbors.probe(address)
            return arp.sender_ip == arp.target_ip or not has_others
        both_answer = neighbors.is_fresh(address)
        if both_answer and self._hops(holder.circuit, host.circuit) < inf:
            places = sorted(self._switches.describe(each.circuit.end) for each in (holder, host))
            problem = "is claimed at {} and at {}: by two hosts, or by one with two interfaces"
            self._log.warn("host.conflict", str(IPv4Address(address.ip)), problem.format(*places))
        if neighbors.is_silent(address) or (holder.circuit == host.circuit and not both_answer):
            return True
        asker = self._askers.get(address.ip, (holder.circuit,))[0]
        return self._hops(asker, host.circuit) < self._hops(asker, holder.circuit)

    def _announce(self, dpid: int, ip: int, host: Neighbor) -> bool:
        """The switches confirm whatever entry a host has, so it must be told of a change."""
        if dpid not in self._switches:
            return True
        # A host that is waiting for this address sends at once.
        if not self._is_routed(ip, host, dpid):
            return False
        ports = tuple(port for port in self._edge(dpid) if (dpid, port) != host.circuit.end)
        if ports and self._switches[dpid].connected:
            self._send(SendArp(dpid, ports, Arp(False, host.mac, ip, 0, ip)))
        return True

    def _is_routed(self, ip: int, host: Neighbor, dpid: int) -> bool:
        """Whether a switch, and the host's own, have the flows that lead to the host."""
        neighbors, keys = self._neighbors, [to_ip(ip).key]
        if len({neighbors.known[each] for each in neighbors.addresses_of(GLOBAL, host.mac)}) == 1:
            keys.append(to_mac(host.mac).key)
        return all(self._sync.holds(end, key) for end in (dpid, host.circuit.dpid) for key in keys)

    def _check_mac(self, host: Neighbor) -> None:
        for other in self._neighbors.addresses_of(GLOBAL, host.mac):
            if (end := self._neighbors.known[other].circuit.end) != host.circuit.end:
                self._neighbors.doubt(other)
                places = " and at ".join(
                    sorted(map(self._switches.describe, (end, host.circuit.end)))
                )
                problem = f"is at {places}; while it is, its packets go by their IP address"
                self._log.warn("host.conflict", host.mac.to_bytes(6).hex(":"), problem)

    def _wait(self, asker: Circuit, src_ip: int, ip: int, asked: ArpSeen | IpSeen) -> None:
        if not is_unicast(ip):
            return
        neighbors, address = self._neighbors, Address(ip)
        key = src_ip, ip, isinstance(asked, IpSeen) and asked.dst_ip
        neighbors.wait_for(address, asker, key, partial(self._serve, asked, src_ip, ip))
        if ip in self._askers or len(self._askers) < MAX_NEIGHBORS:
            self._askers[ip] = asker, self._clock.now
        if (holder := neighbors.known.get(address)) is None:
            self._search(ip, asker)
            return
        neighbors.doubt(address)
        hops, is_shared = (
            self._hops(asker, holder.circuit),
            len(neighbors.addresses_of(GLOBAL, holder.mac)) > 1,
        )
        # It may have been learned on the wrong interface of a router.
        if hops == inf or (hops and is_shared):
            self._search(ip, asker)

    def _serve(self, asked: ArpSeen | IpSeen, src_ip: int, ip: int, host: Neighbor) -> bool:
        """Once the two hosts' switches know both. A switch between them can still ask us."""
        sender = self._neighbors.known.get(Address(src_ip))
        if self._igp.hops(asked.dpid, host.circuit.dpid) == inf:
            return False
        if not self._is_routed(ip, host, asked.dpid):
            return False
        if sender and not self._is_routed(src_ip, sender, host.circuit.dpid):
            return False
        is_beside = host.circuit.end == (asked.dpid, asked.port)
        if isinstance(asked, IpSeen):
            if not is_beside or int.from_bytes(asked.frame[:6]) == CONTROLLER_MAC:
                self._send(SendFrame(*host.circuit.end, host.mac.to_bytes(6) + asked.frame[6:]))
        elif not is_beside:
            reply = Arp(True, host.mac, ip, asked.arp.sender_mac, src_ip)
            self._send(SendArp(asked.dpid, (asked.port,), reply))
        return True

    def _search(self, ip: int, asker: Circuit) -> None:
        if self._neighbors.may_search(Address(ip), asker):
            for dpid in self._switches:
                self._neighbors.ask(ip, dpid, self._edge(dpid))

    def _seek_named(self, only_at: int | None = None) -> None:
        """The hosts and routers that the network file names are found before they are needed."""
        known, by_name = self._neighbors.known, self._switches.by_name
        for ip in {*self.declared, *filter(None, self._routes.via.values())}:
            if Address(ip) not in known:
                node = self.declared[ip].node if ip in self.declared else None
                for switch in filter(None, [by_name.get(node)] if node else by_name.values()):
                    if only_at in (None, switch.dpid):
                        self._neighbors.ask(ip, switch.dpid, self._edge(switch.dpid))

    def _hops(self, a: Circuit, b: Circuit) -> float:
        return self._igp.hops(a.dpid, b.dpid)

    def _edge(self, dpid: int) -> tuple[int, ...]:
        return tuple(
            number
            for number, port in self._switches[dpid].ports.items()
            if port.up
            and not self._topology.is_core((dpid, number))
            and self._neighbors.vrf_at(Circuit(dpid, number)) == GLOBAL
        )
