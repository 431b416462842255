"""ARP in each VPN: the controller stands in for the other sites, and learns a site's own hosts."""

from functools import partial
from ipaddress import IPv4Address

from controller.core.base.commands import Commands
from controller.core.base.events import EventLog
from controller.core.l3.neighbors import GLOBAL, Address, Neighbor, Neighbors, is_unicast
from controller.core.l3.router import Router
from controller.core.service import Service
from controller.core.vpn.record import Vpn
from controller.core.vpn.table import Vpns
from controller.dataplane.messages import (
    Arp,
    ArpSeen,
    IpSeen,
    Message,
)
from controller.dataplane.pipeline import Circuit
from controller.dataplane.program import Program
from controller.dataplane.rules import Key
from controller.dataplane.steering import as_prefix
from controller.dataplane.sync import Sync
from controller.dataplane.vpn import SiteNeighbor, vpn_number


class SiteHosts(Service):
    """The VPNs' VRFs: only the switch of a site gets rules for the neighbors there."""

    def __init__(
        self,
        vpns: Vpns,
        neighbors: Neighbors,
        router: Router,
        commands: Commands,
        program: Program,
        sync: Sync,
        log: EventLog,
    ) -> None:
        self._vpns, self._neighbors, self._commands = vpns.by_number, neighbors, commands
        self._program, self._sync, self._log, self._router = program, sync, log, router
        self._pieces: dict[Address, tuple[str, Key]] = {}
        self._changed: set[Address] = set()
        neighbors.watchers.append(self._note)
        vpns.watchers.append(self._follow)
        for vrf in neighbors.in_vrf.keys() - {GLOBAL}:
            self._changed.update(neighbors.in_vrf[vrf])
            self._prune(vrf)

    def received(self, message: Message) -> None:
        if isinstance(message, ArpSeen):
            circuit = Circuit(message.dpid, message.port, message.arp.vlan)
            vpn = self._vpns.get(self._neighbors.vrf_at(circuit) or GLOBAL)
            if vpn and self._neighbors.is_settled(circuit):
                self._arp_seen(vpn, circuit, message.arp)
        elif isinstance(message, IpSeen) and (vpn := self._vpns.get(vpn_number(message.metadata))):
            # It has reached its last switch, which does not know the host yet.
            home = vpn.circuit_for(message.dst_ip)
            gateways = (site.gateway for at, site in vpn.sites.items() if at.dpid == message.dpid)
            if IPv4Address(message.dst_ip) in gateways:
                self._router.answer_ping(message)
            elif home and home.dpid == message.dpid and is_unicast(message.dst_ip):
                address = self._seek(vpn, home, message.dst_ip)
                deliver = partial(self._deliver, address, message.packet)
                self._neighbors.wait_for(address, home, message.frame, deliver)

    def compile(self) -> None:
        # All go first, since a prefix may have passed from one site to another.
        for address in self._changed & self._pieces.keys():
            self._program.drop(self._pieces.pop(address)[0])
        for address in self._changed:
            if (host := self._neighbors.known.get(address)) and self._belongs(address):
                site = self._vpns[address.vrf].sites[host.circuit]
                prefixes = (
                    tuple(map(as_prefix, site.prefixes)) if site.router else ((address.ip, 32),)
                )
                piece = SiteNeighbor(address.vrf, host.circuit, host.mac, prefixes)
                self._pieces[address] = piece.name, self._program.put(piece)
        self._changed.clear()

    def _note(self, address: Address) -> None:
        if address.vrf != GLOBAL:
            self._changed.add(address)

    def _follow(self, vpn: Vpn) -> None:
        """Hosts that no longer belong lose their rules at once, and are kept for an undo."""
        self._changed.update(self._neighbors.in_vrf.get(vpn.number, ()))
        if self._commands.running:
            self._commands.on_confirm(partial(self._prune, vpn.number))

    def _prune(self, vrf: int) -> None:
        neighbors = self._neighbors
        neighbors.forget(each for each in neighbors.in_vrf.get(vrf, ()) if not self._belongs(each))
        for circuit in self._vpns[vrf].sites if vrf in self._vpns else ():
            neighbors.forget(neighbors.at(circuit, GLOBAL))

    def _belongs(self, address: Address) -> bool:
        """A site speaks only for its own prefixes, or through its router."""
        vpn = self._vpns.get(address.vrf)
        site = vpn and address.site and vpn.sites.get(address.site)
        if not vpn or not site or IPv4Address(address.ip) == site.gateway:
            return False
        if site.router:
            return address.ip == int(site.router)
        return vpn.circuit_for(address.ip) == address.site

    def _arp_seen(self, vpn: Vpn, circuit: Circuit, arp: Arp) -> None:
        sender, host = (
            Address(arp.sender_ip, vpn.number, circuit),
            Neighbor(arp.sender_mac, circuit),
        )
        target, site = arp.target_ip, vpn.sites[circuit]
        if self._neighbors.is_news(sender, host) and self._belongs(sender):
            if limit := self._neighbors.learn(sender, host):
                self._log.warn(
                    "vpn.host_refused", vpn.name, f"has a host too many at {site}; {limit}"
                )
            else:
                self._log.add("vpn.host", vpn.name, f"has {IPv4Address(sender.ip)} at {site}")
        # An announcement, or a probe for a duplicate address, asks the site alone.
        if arp.is_reply or arp.sender_ip in (0, target) or IPv4Address(target) == site.router:
            return
        if IPv4Address(target) != site.gateway:
            home = vpn.circuit_for(target)
            if home is None or home == circuit or not is_unicast(target):
                return
            self._seek(vpn, home, target)
        self._router.answer_arp(circuit, arp)

    def _seek(self, vpn: Vpn, home: Circuit, ip: int) -> Address:
        """The next hop for an address: its site's router, or else the host itself."""
        address = Address(int(vpn.sites[home].router or ip), vpn.number, home)
        if address in self._neighbors.known:
            self._neighbors.doubt(address)
        elif self._neighbors.may_search(address, home):
            self._neighbors.ask(address.ip, home.dpid, (home.port,), home.vlan)
        return address

    def _deliver(self, address: Address, packet: bytes, host: Neighbor) -> bool:
        piece = self._pieces.get(address)
        if ready := piece is not None and self._sync.holds(host.circuit.dpid, piece[1]):
            self._router.forward(host.circuit, host.mac, packet)
        return ready
