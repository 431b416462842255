"""ARP in each VPN: the controller stands in for the other sites, and learns a site's own hosts."""

from collections import Counter, deque
from collections.abc import Mapping
from ipaddress import IPv4Address
from typing import TYPE_CHECKING, NamedTuple

from controller.core.hosts import (
    GROUP_BIT,
    MAX_HOSTS,
    MAX_HOSTS_PER_PORT,
    MAX_WAITING_PER_PORT,
    SEARCH_AGAIN_S,
    SEARCHES_PER_PORT_SECOND,
    WAIT_S,
    address_probe,
    is_unicast,
)
from controller.core.settings import Every
from controller.core.vpn.vpn import Vpn, as_prefixes
from controller.dataplane.messages import CONTROLLER_MAC, Arp, IpSeen, SendArp, SendFrame
from controller.dataplane.pipeline import End
from controller.dataplane.rules import ETH_VLAN
from controller.dataplane.vpn import Circuit, Neighbour

if TYPE_CHECKING:
    from controller.core.core import Core


class Place(NamedTuple):
    """A site of the VPN with this number."""

    vpn: int
    circuit: Circuit


class _Held(NamedTuple):
    next_hop: int
    frame: bytes
    until: float


class SiteHosts:
    """Changes are noted at once, and reach the rules in `compile`, between other changes."""

    def __init__(self, core: "Core", vpns: Mapping[int, Vpn]) -> None:
        self._core, self._vpns = core, vpns
        self._macs: dict[int, dict[Circuit, dict[int, int]]] = {}
        self._count = 0
        self._pieces: dict[int, dict[tuple[Circuit, int], str]] = {}
        self._changed: set[tuple[Place, int]] = set()
        self._doubted: set[int] = set()
        self._held: dict[Place, deque[_Held]] = {}
        self._searched: dict[tuple[Place, int], float] = {}
        self._searches: Counter[Place] = Counter()
        self._second = Every(core.clock, 1.0)
        for record in core.journal.recall("vpn-host").values():
            place = Place(record["vpn"], Circuit(*record["circuit"]))
            self._set(place, int(IPv4Address(record["ip"])), record["mac"])
            self._doubted.add(place.vpn)

    @property
    def has_changes(self) -> bool:
        return bool(self._changed)

    def at(self, place: Place) -> Mapping[int, int]:
        """The MAC address of each known host, by IP address."""
        return self._macs.get(place.vpn, {}).get(place.circuit, {})

    def arp_seen(self, vpn: Vpn, circuit: Circuit, arp: Arp) -> None:
        self._learn(Place(vpn.number, circuit), arp.sender_ip, arp.sender_mac)
        target, site = arp.target_ip, vpn.sites[circuit]
        # An announcement, or a probe for a duplicate address, asks the site alone.
        if arp.is_reply or arp.sender_ip in (0, target) or IPv4Address(target) == site.router:
            return
        if IPv4Address(target) != site.gateway:
            home = vpn.circuit_for(target)
            if home is None or home == circuit or not is_unicast(target):
                return
            self._search(Place(vpn.number, home), _next_hop(vpn, home, target))
        reply = Arp(True, CONTROLLER_MAC, target, arp.sender_mac, arp.sender_ip, circuit.vlan)
        self._core.send(SendArp(circuit.dpid, (circuit.port,), reply))

    def ip_seen(self, vpn: Vpn, seen: IpSeen) -> None:
        """A packet has reached its last switch, which does not know the host yet."""
        home = vpn.circuit_for(seen.dst_ip)
        if home is None or home.dpid != seen.dpid or not is_unicast(seen.dst_ip):
            return
        place, next_hop = Place(vpn.number, home), _next_hop(vpn, home, seen.dst_ip)
        held = self._held.setdefault(place, deque(maxlen=MAX_WAITING_PER_PORT))
        held.append(_Held(next_hop, seen.frame, self._core.clock.now + WAIT_S))
        self._search(place, next_hop)

    def forget_port(self, end: End) -> None:
        for number in self._macs:
            for place, ip in self._hosts_of(number):
                if place.circuit[:2] == end:
                    self._set(place, ip, None)

    def ask_again(self, dpid: int) -> None:
        """Its hosts may have been replaced while a switch was out of touch."""
        for number in self._macs:
            for (_, (at, port, vlan)), ip in self._hosts_of(number):
                if at == dpid:
                    self._core.send(SendArp(dpid, (port,), address_probe(ip, vlan)))

    def follow(self, number: int) -> None:
        """A VPN has changed. Hosts that no longer belong lose their rules, but may yet return."""
        for piece in self._pieces.pop(number, {}).values():
            self._core.program.drop(piece)
        for place, ip in self._hosts_of(number):
            self._compile(place, ip)
        self._doubted.add(number)

    def compile(self) -> None:
        for place, ip in self._changed:
            self._compile(place, ip)
        self._changed.clear()

    def confirm(self) -> None:
        """Nothing can be rolled back now, and the switches know every host that was compiled."""
        while self._doubted:
            for place, ip in self._hosts_of(self._doubted.pop()):
                if not self._belongs(place, ip):
                    self._set(place, ip, None)
        now = self._core.clock.now
        for place, held in list(self._held.items()):
            for _ in range(len(held)):
                packet = held.popleft()
                mac = self.at(place).get(packet.next_hop)
                if mac is not None and (place, packet.next_hop) not in self._changed:
                    self._deliver(place.circuit, mac, packet.frame)
                elif now <= packet.until:
                    held.append(packet)
            if not held:
                del self._held[place]

    def _hosts_of(self, number: int) -> list[tuple[Place, int]]:
        sites = self._macs.get(number, {})
        return [(Place(number, circuit), ip) for circuit, macs in sites.items() for ip in macs]

    def _belongs(self, place: Place, ip: int) -> bool:
        """A site speaks only for its own prefixes, or through its router."""
        vpn = self._vpns.get(place.vpn)
        site = vpn and vpn.sites.get(place.circuit)
        if not vpn or not site or IPv4Address(ip) == site.gateway:
            return False
        return ip == int(site.router) if site.router else vpn.circuit_for(ip) == place.circuit

    def _compile(self, place: Place, ip: int) -> None:
        program, mac = self._core.program, self.at(place).get(ip)
        if name := self._pieces.get(place.vpn, {}).pop((place.circuit, ip), None):
            program.drop(name)
        if mac is not None and self._belongs(place, ip):
            site = self._vpns[place.vpn].sites[place.circuit]
            prefixes = as_prefixes(site.prefixes) if site.router else ((ip, 32),)
            program.put(piece := Neighbour(*place, mac, prefixes))
            self._pieces.setdefault(place.vpn, {})[place.circuit, ip] = piece.name

    def _deliver(self, circuit: Circuit, mac: int, frame: bytes) -> None:
        tag = b"" if circuit.vlan is None else ETH_VLAN.to_bytes(2) + circuit.vlan.to_bytes(2)
        header = mac.to_bytes(6) + CONTROLLER_MAC.to_bytes(6) + tag
        self._core.send(SendFrame(circuit.dpid, circuit.port, header + frame[12:]))

    def _search(self, place: Place, ip: int) -> None:
        now, (dpid, port, vlan) = self._core.clock.now, place.circuit
        if self._second.due():
            self._searches.clear()
            self._searched = {k: at for k, at in self._searched.items() if now < at + WAIT_S}
        lately = (place, ip) in self._searched and now < self._searched[place, ip] + SEARCH_AGAIN_S
        spent = self._searches[place] >= SEARCHES_PER_PORT_SECOND
        if ip in self.at(place) or lately or spent or not self._core.switches[dpid].connected:
            return
        self._searched[place, ip] = now
        self._searches[place] += 1
        self._core.send(SendArp(dpid, (port,), address_probe(ip, vlan)))

    def _learn(self, place: Place, ip: int, mac: int) -> None:
        known = self.at(place)
        if known.get(ip) == mac or mac & GROUP_BIT or not is_unicast(ip):
            return
        if not self._belongs(place, ip):
            return
        vpn, log = self._vpns[place.vpn], self._core.log
        site = vpn.sites[place.circuit]
        if ip not in known and (len(known) >= MAX_HOSTS_PER_PORT or self._count >= MAX_HOSTS):
            limits = f"{MAX_HOSTS_PER_PORT} at a site and {MAX_HOSTS} in all"
            problem = f"has a host too many at {site}; the limits are {limits}"
            log.warn("vpn.host_refused", vpn.name, problem)
            return
        self._set(place, ip, mac)
        log.add("vpn.host", vpn.name, f"has {IPv4Address(ip)} at {site}")

    def _set(self, place: Place, ip: int, mac: int | None) -> None:
        macs = self._macs.setdefault(place.vpn, {}).setdefault(place.circuit, {})
        self._count += (mac is not None) - (macs.pop(ip, None) is not None)
        record = None
        if mac is not None:
            macs[ip] = mac
            record = {**place._asdict(), "ip": str(IPv4Address(ip)), "mac": mac}
        key = " ".join(map(str, (place.vpn, *place.circuit, IPv4Address(ip))))
        self._core.journal.put("vpn-host", key, record)
        self._changed.add((place, ip))


def _next_hop(vpn: Vpn, circuit: Circuit, ip: int) -> int:
    return int(vpn.sites[circuit].router or ip)
