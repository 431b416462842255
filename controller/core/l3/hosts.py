"""Ordinary hosts: learns them from ARP and answers it, so that nothing is flooded."""

from collections.abc import Callable
from functools import partial
from ipaddress import IPv4Address, IPv4Interface

from controller.core.base.clock import Clock, Every
from controller.core.base.events import EventLog
from controller.core.l3.neighbors import GLOBAL, Address, Neighbor, Neighbors, is_unicast
from controller.core.service import Service
from controller.core.ted.topology import Topology
from controller.dataplane.fabric import HostDelivery, HostRoute, host_key
from controller.dataplane.messages import Arp, ArpSeen, IpSeen, Message, SendArp, SendFrame
from controller.dataplane.pipeline import Circuit, End
from controller.dataplane.program import Program
from controller.dataplane.sync import Sync
from controller.dataplane.vpn import vpn_number


class Hosts(Service):
    """The global VRF: every switch gets a route to each host in the neighbor table."""

    def __init__(
        self,
        topology: Topology,
        neighbors: Neighbors,
        program: Program,
        sync: Sync,
        clock: Clock,
        log: EventLog,
        send: Callable[[Message], None],
    ) -> None:
        self.declared = {
            int(IPv4Interface(host.ip).ip): host for host in topology.network.hosts if host.ip
        }
        self._topology, self._switches, self._neighbors = topology, topology.switches, neighbors
        self._program, self._sync, self._log, self._send = program, sync, log, send
        self._changed: set[Address] = set()
        self._everywhere: frozenset[int] = frozenset()
        self._second = Every(clock, 1.0)
        neighbors.watchers.append(self._note)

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
            # The sender has a cached or static ARP entry for a host that we do not know.
            if vpn_number(message.metadata) == GLOBAL:
                self._wait(circuit, message.src_ip, message.dst_ip, message)
        elif (arp := message.arp).vlan is None and not self._topology.is_core(circuit.end):
            self._learn(Address(arp.sender_ip), Neighbor(arp.sender_mac, circuit))
            if not arp.is_reply and arp.target_ip != arp.sender_ip:
                self._wait(circuit, arp.sender_ip, arp.target_ip, message)

    def switch_ready(self, dpid: int) -> None:
        self._seek_declared(self._switches[dpid].name)

    def topology_changed(self) -> None:
        if self._everywhere != self._switches.keys():
            self._everywhere = frozenset(self._switches)
            self.recompile()

    def recompile(self) -> None:
        self._changed.update(self._neighbors.in_vrf.get(GLOBAL, ()))

    def tick(self) -> None:
        if self._second.due():
            self._seek_declared()

    def compile(self) -> None:
        while self._changed:
            address = self._changed.pop()
            ip, host = address.ip, self._neighbors.known.get(address)
            # On a port that a VPN is taking, a host is cut off at once and forgotten later.
            if host and self._neighbors.vrf_at(host.circuit) == GLOBAL:
                self._program.put(HostDelivery(ip, host.mac, *host.circuit.end))
            else:
                self._program.drop(HostDelivery.name_for(ip))
            if host:
                self._program.put(HostRoute(ip, host.circuit.dpid, self._everywhere))
            else:
                self._program.drop(HostRoute.name_for(ip))

    def _note(self, address: Address) -> None:
        if address.vrf == GLOBAL:
            self._changed.add(address)

    def _learn(self, address: Address, host: Neighbor) -> None:
        if not self._neighbors.is_news(address, host):
            return
        ip, where = IPv4Address(address.ip), self._switches.describe(host.circuit.end)
        declared = self.declared.get(address.ip)
        if declared and declared.node != self._switches[host.circuit.dpid].name:
            problem = f"claims {ip}, which the network file puts at {declared.node}"
            self._log.warn("host.refused", where, problem)
        elif limit := self._neighbors.learn(address, host):
            self._log.warn("host.refused", where, f"has a host too many; {limit}")
        else:
            self._log.add("host.found", str(ip), f"is at {where}")

    def _wait(self, asker: Circuit, src_ip: int, ip: int, asked: ArpSeen | IpSeen) -> None:
        if not is_unicast(ip):
            return
        serve = partial(self._serve, asked, src_ip, ip)
        self._neighbors.wait_for(Address(ip), asker, (src_ip, ip), serve)
        if self._neighbors.may_search(Address(ip), asker):
            for dpid in self._switches:
                self._ask(dpid, ip)

    def _serve(self, asked: ArpSeen | IpSeen, src_ip: int, ip: int, host: Neighbor) -> bool:
        """Once the two hosts' switches know both. A switch between them can still ask us."""
        both = [each for each in (src_ip, ip) if Address(each) in self._neighbors.known]
        ends = asked.dpid, host.circuit.dpid
        if not all(self._sync.holds(dpid, host_key(each)) for dpid in ends for each in both):
            return False
        if isinstance(asked, IpSeen):
            self._send(SendFrame(*host.circuit.end, host.mac.to_bytes(6) + asked.frame[6:]))
        elif host.circuit.end != (asked.dpid, asked.port):
            reply = Arp(True, host.mac, ip, asked.arp.sender_mac, src_ip)
            self._send(SendArp(asked.dpid, (asked.port,), reply))
        return True

    def _seek_declared(self, only_at: str | None = None) -> None:
        for ip, host in self.declared.items():
            switch = self._switches.by_name.get(host.node)
            if switch and only_at in (None, host.node) and Address(ip) not in self._neighbors.known:
                self._ask(switch.dpid, ip)

    def _ask(self, dpid: int, ip: int) -> None:
        edge = tuple(
            number
            for number, port in self._switches[dpid].ports.items()
            if port.up
            and not self._topology.is_core((dpid, number))
            and self._neighbors.vrf_at(Circuit(dpid, number)) == GLOBAL
        )
        self._neighbors.ask(ip, dpid, edge)
