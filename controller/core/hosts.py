"""Learns hosts from ARP and answers it, so that nothing is flooded through the core."""

from collections import Counter
from collections.abc import Callable, Collection
from ipaddress import IPv4Address, IPv4Interface
from typing import NamedTuple

from controller.core.events import EventLog
from controller.core.journal import Journal
from controller.core.settings import Clock, Every
from controller.core.topology import Topology
from controller.dataplane.fabric import HostRoute
from controller.dataplane.messages import (
    CONTROLLER_MAC,
    Arp,
    ArpSeen,
    IpSeen,
    Message,
    SendArp,
    SendFrame,
)
from controller.dataplane.pipeline import End
from controller.dataplane.program import Program

MAX_HOSTS_PER_PORT = 256
MAX_HOSTS = 10_000
MAX_WAITING_PER_PORT = 64
SEARCHES_PER_PORT_SECOND = 20
WAIT_S = 3.0
SEARCH_AGAIN_S = 0.5
ASKS_IN_DOUBT = 3
GROUP_BIT = 1 << 40


class Host(NamedTuple):
    mac: int
    end: End


class _Waiting(NamedTuple):
    asked: ArpSeen | IpSeen
    until: float


class Hosts:
    """Changes are noted at once, and reach the rules in `compile`, between other changes."""

    def __init__(
        self,
        topology: Topology,
        program: Program,
        clock: Clock,
        journal: Journal,
        log: EventLog,
        send: Callable[[Message], None],
    ) -> None:
        self.by_ip: dict[int, Host] = {}
        self.declared = {
            int(IPv4Interface(host.ip).ip): host for host in topology.network.hosts if host.ip
        }
        self.foreign_ports: set[End] = set()
        """Those that belong to a VPN, whose addresses are its own."""
        self._topology, self._switches, self._program = topology, topology.switches, program
        self._clock, self._journal, self._log, self._send = clock, journal, log, send
        self._at: dict[End, set[int]] = {}
        self._changed: set[int] = set()
        self._waiting: dict[End, dict[tuple[int, int], _Waiting]] = {}
        self._searched: dict[int, float] = {}
        self._searches: Counter[End] = Counter()
        self._doubted: dict[int, int] = {}
        """How many more times each is asked before it is forgotten."""
        self._second = Every(clock, 1.0)
        for ip, record in journal.recall("host").items():
            self._set(int(IPv4Address(ip)), Host(record["mac"], (record["dpid"], record["port"])))

    @property
    def has_changes(self) -> bool:
        return bool(self._changed)

    def host_at(self, end: End) -> tuple[bool, bool]:
        """Whether a host has been seen on the port, and whether it is one of the file's."""
        ips = self._at.get(end, ())
        return bool(ips), any(ip in self.declared for ip in ips)

    def arp_seen(self, seen: ArpSeen) -> None:
        arp, end = seen.arp, (seen.dpid, seen.port)
        if arp.vlan is not None or self._topology.is_core(end):
            return
        self._learn(arp.sender_ip, Host(arp.sender_mac, end))
        if self.by_ip.get(arp.sender_ip) == (arp.sender_mac, end):
            self._doubted.pop(arp.sender_ip, None)
        if not arp.is_reply and arp.target_ip != arp.sender_ip:
            self._wait(end, arp.sender_ip, arp.target_ip, seen)

    def ip_seen(self, seen: IpSeen) -> None:
        """The sender has a cached or static ARP entry for a host that we do not know."""
        self._wait((seen.dpid, seen.port), seen.src_ip, seen.dst_ip, seen)

    def forget_port(self, end: End) -> None:
        for ip in list(self._at.get(end, ())):
            self._set(ip, None)

    def doubt(self, dpid: int) -> None:
        """The switch has come back empty, so it may be a new one, with other hosts."""
        here = (ip for ip, host in self.by_ip.items() if host.end[0] == dpid)
        self._doubted.update(dict.fromkeys(here, ASKS_IN_DOUBT))

    def give_up_port(self, end: End) -> Callable[[], None]:
        """The port's hosts lose their routes at once. Returns how to give them back."""
        self.foreign_ports.add(end)
        self._waiting.pop(end, None)
        known = {ip: self.by_ip[ip] for ip in self._at.get(end, ())}

        def restore() -> None:
            for ip, host in known.items():
                self._set(ip, self.by_ip.get(ip, host))
            self._compile(known)

        self.forget_port(end)
        self._compile(known)
        return restore

    def tick(self) -> None:
        if not self._second.due():
            return
        now = self._clock.now
        self._searches.clear()
        self._searched = {ip: at for ip, at in self._searched.items() if now < at + WAIT_S}
        for ip in [ip for ip, asks in self._doubted.items() if not asks]:
            self._set(ip, None)
        self._doubted = {ip: asks - 1 for ip, asks in self._doubted.items()}
        for dpid in self._switches:
            self.seek(dpid)

    def seek(self, dpid: int) -> None:
        """Ask for the hosts that should be on a switch: those in doubt, and the file's."""
        for ip in self._doubted:
            if (end := self.by_ip[ip].end)[0] == dpid:
                self._send(SendArp(dpid, (end[1],), address_probe(ip)))
        name = self._switches[dpid].name
        for ip, host in self.declared.items():
            if host.node == name and ip not in self.by_ip:
                self._ask(dpid, ip)

    def recompile(self) -> None:
        """The switches or their core ports have changed."""
        for end in [end for end in self._at if self._topology.is_core(end)]:
            self.forget_port(end)
        self._changed.update(self.by_ip)
        self.compile()

    def compile(self) -> None:
        self._compile(self._changed)

    def _compile(self, ips: Collection[int]) -> None:
        everywhere = frozenset(self._switches)
        for ip in ips:
            if host := self.by_ip.get(ip):
                self._program.put(HostRoute(ip, host.mac, *host.end, everywhere))
            else:
                self._program.drop(HostRoute.name_for(ip))
        self._changed = self._changed.difference(ips)

    def answer(self) -> None:
        """Serve those who wait for a host whose rules the switches have now confirmed."""
        for end, waiting in list(self._waiting.items()):
            for (asker, target), (asked, until) in list(waiting.items()):
                ready = target in self.by_ip and not self._changed & {asker, target}
                if ready:
                    self._serve(asked, self.by_ip[target])
                if ready or self._clock.now > until:
                    del waiting[asker, target]
            if not waiting:
                del self._waiting[end]

    def _serve(self, asked: ArpSeen | IpSeen, host: Host) -> None:
        if isinstance(asked, IpSeen):
            self._send(SendFrame(*host.end, host.mac.to_bytes(6) + asked.frame[6:]))
        elif host.end != (asked.dpid, asked.port):
            arp = asked.arp
            reply = Arp(True, host.mac, arp.target_ip, arp.sender_mac, arp.sender_ip)
            self._send(SendArp(asked.dpid, (asked.port,), reply))

    def _wait(self, end: End, asker: int, target: int, asked: ArpSeen | IpSeen) -> None:
        if not is_unicast(target):
            return
        waiting = self._waiting.setdefault(end, {})
        if len(waiting) < MAX_WAITING_PER_PORT or target in self.by_ip:
            waiting[asker, target] = _Waiting(asked, self._clock.now + WAIT_S)
        self._search(target, end)

    def _search(self, ip: int, for_port: End) -> None:
        now = self._clock.now
        lately = ip in self._searched and now < self._searched[ip] + SEARCH_AGAIN_S
        spent = self._searches[for_port] >= SEARCHES_PER_PORT_SECOND
        if ip in self.by_ip or lately or spent or not is_unicast(ip):
            return
        self._searched[ip] = now
        self._searches[for_port] += 1
        for dpid in self._switches:
            self._ask(dpid, ip)

    def _ask(self, dpid: int, ip: int) -> None:
        switch = self._switches[dpid]
        ports = tuple(
            number
            for number, port in switch.ports.items()
            if port.up
            and not self._topology.is_core((dpid, number))
            and (dpid, number) not in self.foreign_ports
        )
        if switch.connected and ports:
            self._send(SendArp(dpid, ports, address_probe(ip)))

    def _learn(self, ip: int, host: Host) -> None:
        if self.by_ip.get(ip) == host or not is_unicast(ip) or host.mac & GROUP_BIT:
            return
        where = self._switches.describe(host.end)
        declared = self.declared.get(ip)
        full = len(self._at.get(host.end, ())) >= MAX_HOSTS_PER_PORT or len(self.by_ip) >= MAX_HOSTS
        if declared and declared.node != self._switches[host.end[0]].name:
            problem = f"claims {IPv4Address(ip)}, which the network file puts at {declared.node}"
            self._log.warn("host.refused", where, problem)
        elif full and ip not in self.by_ip:
            limits = f"{MAX_HOSTS_PER_PORT} on a port and {MAX_HOSTS} in all"
            self._log.warn("host.refused", where, f"has a host too many; the limits are {limits}")
        else:
            self._set(ip, host)
            self._log.add("host.found", str(IPv4Address(ip)), f"is at {where}")

    def _set(self, ip: int, host: Host | None) -> None:
        if old := self.by_ip.pop(ip, None):
            self._at[old.end].remove(ip)
        self._doubted.pop(ip, None)
        record = None
        if host:
            self.by_ip[ip] = host
            self._at.setdefault(host.end, set()).add(ip)
            record = {"mac": host.mac, "dpid": host.end[0], "port": host.end[1]}
        self._journal.put("host", IPv4Address(ip), record)
        self._changed.add(ip)


def address_probe(ip: int, vlan: int | None = None) -> Arp:
    """As in RFC 5227: it is answered, and leaves nothing in the host's cache."""
    return Arp(False, CONTROLLER_MAC, 0, 0, ip, vlan)


def is_unicast(ip: int) -> bool:
    return 0 < ip >> 24 < 224 and ip >> 24 != 127
