"""The names, numbers and addresses that a network gets in the lab."""

import ipaddress
import itertools
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

from topologies.errors import InputError, unknown
from topologies.model import Host, Link, Network, Node

MAX_SWITCHES = 500
MAX_PORT = 0xFEFF  # Open vSwitch numbers its ports in 16 bits.

_SUBNET = ipaddress.IPv4Network("10.0.0.0/8")
_LONGEST_INTERFACE = 15
_USABLE_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,7}")
# The loopback, commands of the prompt, and words that `ip link` and `ifconfig` take as their own.
_RESERVED = {"lo", "EOF", "dpctl", "dump", "exit", "gterm", "help", "intfs", "iperf", "iperfudp"}
_RESERVED |= {"link", "links", "mplste", "net", "nodes", "noecho", "pingall", "pingpair", "ports"}
_RESERVED |= {"px", "py", "quit", "sh", "source", "switch", "time", "x", "xterm", "all", "default"}
_RESERVED |= {"traffic"}


class Port(NamedTuple):
    """A switch's port, by the switch's name."""

    node: str
    number: int


@dataclass(frozen=True)
class Cable:
    """Between two switches. A one-way link gets a whole cable too, as discovery needs both ways."""

    a: Port
    b: Port
    forward_bps: int
    back_bps: int
    forward_delay_s: float = 0
    back_delay_s: float = 0
    one_way: bool = False


@dataclass(frozen=True)
class Station:
    """A host, and where it is plugged in."""

    name: str
    port: Port
    address: ipaddress.IPv4Interface
    mac: str
    vlan: int | None = None

    @property
    def ip(self) -> str:
        return str(self.address.ip)


class Guest(NamedTuple):
    """A host that is added later, and whose port is kept free for it."""

    name: str
    node: str
    ip: str
    vlan: int | None
    port: int


class Wiring:
    """Gives every node a datapath id, every link its ports, and every host an address.

    `network` is the result, for the controller. Switches and hosts keep their own names here;
    `short` has the names for Mininet and Linux, which differ where a name will not do there.

    >>> from topologies import load_network
    >>> wiring = Wiring(load_network("ring:3"))
    >>> wiring.hosts["h2"].ip, wiring.interface(wiring.between("s1", "s2")[0].a)
    ('10.0.0.2', 's1-eth2')
    """

    def __init__(self, network: Network, guests: Iterable[Guest] = ()) -> None:
        if len(network.nodes) > MAX_SWITCHES:
            raise InputError(
                f"{network.name or 'the network'} has {len(network.nodes):,} nodes; "
                f"the lab emulates at most {MAX_SWITCHES}"
            )
        capacities = network.capacities()
        self.dpids: dict[str, int] = {}
        self.short: dict[str, str] = {}
        self.cables: list[Cable] = []
        self.hosts: dict[str, Station] = {}
        self._ports: dict[str, set[int]] = defaultdict(set)
        self._interfaces: dict[Port, str] = {}
        self._wanted = {*network.node_index, *(host.name for host in network.hosts)}

        for node in sorted(network.nodes, key=lambda node: node.dpid is None):
            self.add_switch(node.name, node.dpid)
        for link in network.cables():
            for name, number in ((link.src, link.src_port), (link.dst, link.dst_port)):
                if number is not None:
                    self._take(name, number)
        guests = list(guests)
        kept = [self._take(*port) for port in {(self.switch(g.node), g.port) for g in guests}]
        for host in sorted(network.hosts, key=lambda host: host.ip is None):
            self.add_host(host.name, host.node, host.ip)
        if not network.hosts:
            self._add_default_hosts(network.nodes)
        links = list(network.links)
        for link in network.cables():
            a = Port(link.src, link.src_port) if link.src_port else self._take(link.src)
            b = Port(link.dst, link.dst_port) if link.dst_port else self._take(link.dst)
            links[link.id] = _plugged(link, a, b)
            back = link
            if link.reverse is not None:
                back = links[link.reverse] = _plugged(links[link.reverse], b, a)
            rates, delays = (capacities[link.id], capacities[back.id]), (link.delay_s, back.delay_s)
            self.cables.append(Cable(a, b, *rates, *delays, one_way=link.reverse is None))
        nodes = tuple(replace(node, dpid=self.dpids[node.name]) for node in network.nodes)
        hosts = tuple(Host(h.name, h.port.node, h.ip) for h in self.hosts.values())
        self.network = replace(network, nodes=nodes, links=tuple(links), hosts=hosts)
        for port in kept:
            self._ports[port.node].remove(port.number)
        self.guests = self._name_guests(guests)
        """By a name that is free for each, which is longer than its own if that is taken."""

    def add_switch(self, name: str, dpid: int | None = None) -> None:
        taken = set(self.dpids.values())
        if dpid is None:
            numbered = re.fullmatch(r"s([1-9][0-9]{0,17})", name)
            dpid = int(numbered[1]) if numbered else _first_free(taken)
        if dpid in taken:
            raise InputError(f"datapath id {dpid} is in use")
        self._name(name, "s", dpid)
        self.dpids[name] = dpid

    def add_cable(self, a: str, b: str, capacity_bps: int) -> Cable:
        a, b = self.switch(a), self.switch(b)
        if a == b:
            raise InputError("a link joins two different switches")
        self.cables.append(Cable(self._take(a), self._take(b), capacity_bps, capacity_bps))
        return self.cables[-1]

    def add_host(
        self,
        name: str,
        node: str,
        ip: str | None = None,
        vlan: int | None = None,
        port: int | None = None,
    ) -> Station:
        """Hosts with a VLAN may share a port."""
        node = self.switch(node)
        if vlan is not None and not 1 <= vlan <= 4094:
            raise InputError(f"VLAN {vlan} is outside 1 to 4094")
        address = self._address(ip)
        tagged = {host.port for host in self.hosts.values() if host.vlan}
        shared = Port(node, port) if vlan and port and (node, port) in tagged else None
        if port is not None and not shared:
            self._check_free(node, port)
        number = len(self.hosts) + 1
        self._name(name, "h", number)
        mac = (0x0200_0000_0000 + number).to_bytes(6).hex(":")
        self.hosts[name] = Station(name, shared or self._take(node, port), address, mac, vlan)
        return self.hosts[name]

    def switch(self, name: str) -> str:
        """The own name of a switch that is given by either of its names."""
        return self._known("switch", name, self.dpids)

    def host(self, name: str) -> Station:
        return self.hosts[self._known("host", name, self.hosts)]

    def host_at(self, node: str) -> Station:
        node = self.switch(node)
        if host := next((h for h in self.hosts.values() if h.port.node == node), None):
            return host
        raise InputError(f"{node} has no host")

    def between(self, a: str, b: str) -> list[Cable]:
        ends = {self.switch(a), self.switch(b)}
        if cables := [cable for cable in self.cables if {cable.a.node, cable.b.node} == ends]:
            return cables
        raise InputError(f"there is no link between {a} and {b}")

    def cable_at(self, node: str, number: int) -> Cable:
        port = Port(self.switch(node), number)
        if cable := next((cable for cable in self.cables if port in (cable.a, cable.b)), None):
            return cable
        raise InputError(f"there is no link at port {number} of {node}")

    def port(self, node: str, toward: str) -> int:
        """The port of a switch that leads to a host, or over the first cable to a switch."""
        if toward in self.hosts and self.hosts[toward].port.node == self.switch(node):
            return self.hosts[toward].port.number
        cable = self.between(node, toward)[0]
        return (cable.a if cable.a.node == self.switch(node) else cable.b).number

    def ports(self, node: str) -> list[Port]:
        return [Port(node, number) for number in sorted(self._ports[node])]

    def interface(self, port: Port) -> str:
        return self._interfaces[port]

    def _name_guests(self, guests: Iterable[Guest]) -> dict[str, Guest]:
        named: dict[str, Guest] = {}
        for guest in guests:
            name = guest.name
            while name in self.short or name in self.short.values() or name in named:
                name += "_"
            named[name] = guest
        return named

    def _add_default_hosts(self, nodes: Iterable[Node]) -> None:
        """Switch N gets host hN, at 10.0.0.N."""
        small = max(self.dpids.values()) < 2**16
        for position, node in enumerate(nodes, 1):
            number = self.dpids[node.name] if small else position
            name = f"h{number}"
            while name in self.short:
                name = f"h{name}"
            self.add_host(name, node.name, str(_SUBNET[number]))

    def _address(self, ip: str | None) -> ipaddress.IPv4Interface:
        if ip is None:
            taken = {int(h.address.ip) - int(_SUBNET[0]) for h in self.hosts.values()}
            ip = str(_SUBNET[_first_free(taken)])
        try:
            usual = _SUBNET.prefixlen if ipaddress.IPv4Interface(ip).ip in _SUBNET else 24
            return ipaddress.IPv4Interface(ip if "/" in ip else f"{ip}/{usual}")
        except ValueError:
            raise InputError(f"cannot read {ip!r} as an IPv4 address") from None

    def _name(self, name: str, letter: str, number: int) -> None:
        taken = set(self.short.values())
        if name in self.short or name in taken:
            raise InputError(f"the name {name!r} is in use")
        self.short[name] = name
        if not _USABLE_NAME.fullmatch(name) or name in _RESERVED:
            spares = (f"{letter}{n}" for n in itertools.count(number if number < 10**6 else 1))
            self.short[name] = next(s for s in spares if s not in taken and s not in self._wanted)

    def _known(self, kind: str, name: str, names: Iterable[str]) -> str:
        if own := next((own for own in names if name in (own, self.short[own])), None):
            return own
        raise InputError(unknown(kind, name, names))

    def _check_free(self, node: str, number: int) -> None:
        if not 1 <= number <= MAX_PORT:
            raise InputError(f"port {number} of {node} is outside the lab's 1 to {MAX_PORT}")
        if number in self._ports[node]:
            raise InputError(f"port {number} of {node} is used twice; the lab has one cable a port")

    def _take(self, node: str, number: int | None = None) -> Port:
        port = Port(node, _first_free(self._ports[node]) if number is None else number)
        self._check_free(*port)
        self._ports[node].add(port.number)
        name = f"{self.short[node]}-eth{port.number}"
        fits = len(name) <= _LONGEST_INTERFACE
        self._interfaces[port] = name if fits else f"{self.short[node]}-{port.number}"
        return port


def _first_free(taken: set[int]) -> int:
    return next(number for number in itertools.count(1) if number not in taken)


def _plugged(link: Link, out: Port, into: Port) -> Link:
    return replace(link, src_port=out.number, dst_port=into.number)
