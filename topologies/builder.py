"""Assemble a `Network`, with the checks that every source of one shares."""

import ipaddress
import math
import re
import unicodedata
from collections import defaultdict, deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from topologies.errors import InputError, unknown
from topologies.model import Demand, Host, Link, Network, Node, Route

MAX_NODES = 100_000
MAX_CABLES = 1_000_000
MAX_NAME = 200
MAX_METRIC = 2**32 - 1
MAX_DELAY_S = 3600
MAX_PORT = 0xFFFFFF00  # OFPP_MAX

_NUMBERED = re.compile(r"s([1-9][0-9]{0,17})")


def counted(number: int, noun: str) -> str:
    """
    >>> counted(1, "link"), counted(1200, "link")
    ('1 link', '1,200 links')
    """
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def clean_name(name: str) -> str:
    """One spelling for names that look the same: trimmed, and with accents composed."""
    name = unicodedata.normalize("NFC", " ".join(name.split()))
    if not name:
        raise InputError("a name is empty")
    if len(name) > MAX_NAME:
        raise InputError(f"the name {name[:30]!r}... is longer than {MAX_NAME} characters")
    if not name.isprintable() and any(unicodedata.category(c) in ("Cc", "Cs") for c in name):
        raise InputError(f"the name {name!r} holds a control character")
    return name


class NetworkBuilder:
    """Links imply their nodes, and a node called sN has datapath id N.

    >>> builder = NetworkBuilder()
    >>> builder.add_link("s1", "s2", 10**8)
    >>> builder.add_link("s2", "s3", 10**8, directed=True, metric=5)
    >>> [str(link) for link in builder.build().links]
    ['s1->s2', 's2->s1', 's2->s3']
    """

    def __init__(self, name: str = "") -> None:
        self.name = name
        self.nodes: dict[str, Node] = {}
        self.demands: list[Demand] = []
        self.services: dict[str, Any] = {}
        self.notes: list[str] = []
        """What was assumed, dropped or merged, for the user to see."""
        self._cables: list[list[Link]] = []
        self._unpaired: dict[tuple[str, str], deque[list[Link]]] = defaultdict(deque)
        self._hosts: dict[str, Host] = {}
        self._gateways: list[str] = []
        self._routes: dict[str, Route] = {}
        self._owners: dict[str, str] = {}
        self._self_loops = 0

    def add_node(
        self, name: str, dpid: int | None = None, lat: float | None = None, lon: float | None = None
    ) -> str:
        """Add a node before any of its links, and return its name as stored."""
        name = clean_name(name)
        if name in self.nodes:
            raise InputError(f"node {name!r} is listed twice")
        if len(self.nodes) >= MAX_NODES:
            raise InputError(f"the network has more than the limit of {MAX_NODES:,} nodes")
        if not all(value is None or math.isfinite(value) for value in (lat, lon)):
            raise InputError(f"the coordinates of {name!r} are not finite")
        if dpid is not None:
            _check_range("dpid", dpid, 1, 2**64 - 1)
            self._claim(f"datapath id {dpid}", name)
        self.nodes[name] = Node(name, dpid, lat, lon)
        return name

    def known(self, name: str) -> str:
        """The stored name of a node that must exist already."""
        if name not in self.nodes and (name := clean_name(name)) not in self.nodes:
            raise InputError(unknown("node", name, self.nodes))
        return name

    def add_link(
        self,
        a: str,
        b: str,
        capacity_bps: int | None = None,
        *,
        directed: bool = False,
        metric: int = 1,
        delay_s: float = 0.0,
        srlgs: Iterable[str] = (),
        colors: Iterable[str] = (),
        a_port: int | None = None,
        b_port: int | None = None,
        back: dict[str, Any] | None = None,
    ) -> None:
        """Add a cable, or a one-way link. `back` has the `Link` fields that differ from b to a."""
        a, b = self._implied(a), self._implied(b)
        way = capacity_bps, metric, delay_s, frozenset(srlgs), frozenset(colors)
        cable = [Link(0, a, b, *way, a_port, b_port)]
        if not directed:
            turned = Link(0, b, a, *way, b_port, a_port)
            cable.append(replace(turned, **back) if back else turned)
        self._add_cable(cable)

    def add_direction(self, a: str, b: str, capacity_bps: int | None = None, **more: Any) -> None:
        """Add one direction, which forms a cable with the earliest unpaired one from b to a."""
        a, b = self._implied(a), self._implied(b)
        link = Link(0, a, b, capacity_bps, **more)
        if waiting := self._unpaired.get((b, a)):
            self._check(link)
            waiting.popleft().append(link)
        else:
            self._add_cable(cable := [link])
            if a != b:
                self._unpaired[a, b].append(cable)

    def add_host(self, name: str, node: str, ip: str | None = None) -> None:
        name = clean_name(name)
        if name in self._hosts or name in self.nodes:
            raise InputError(f"the name {name!r} is used twice")
        if ip is not None:
            self._claim(f"address {_interface(ip).ip}", name)
        self._hosts[name] = Host(name, self.known(node), ip)

    def add_gateway(self, ip: str) -> None:
        """Add gateways before routes."""
        self._claim(f"address {_unicast(ip)}", f"gateway {len(self._gateways) + 1}")
        self._gateways.append(ip)

    def add_route(self, prefix: str, via: str) -> None:
        given, router = _interface(prefix, "prefix"), _unicast(via)
        if given.ip != given.network.network_address:
            raise InputError(f"the prefix {prefix} has host bits set; is {given.network} meant?")
        if router in map(_unicast, self._gateways):
            raise InputError(f"{router} is one of the gateways; a route leads to a host")
        route = Route(str(given.network), str(router))
        if self._routes.setdefault(route.prefix, route) is not route:
            raise InputError(f"the prefix {route.prefix} has two routes")

    def build(self) -> Network:
        if not self.nodes:
            raise InputError("the network has no nodes")
        if self._self_loops:
            self.notes.append(f"dropped {counted(self._self_loops, 'self-loop')}")
            self._self_loops = 0
        links: list[Link] = []
        for cable in self._cables:
            first = len(links)
            for side, link in enumerate(cable):
                reverse = first + 1 - side if len(cable) == 2 else None
                links.append(_numbered_link(link, first + side, reverse))
        nodes = tuple(map(self._numbered, self.nodes.values()))
        hosts = tuple(self._hosts.values())
        return Network(
            nodes,
            tuple(links),
            hosts,
            tuple(self.demands),
            self.name,
            self.services,
            tuple(self._gateways),
            tuple(self._routes.values()),
        )

    def _numbered(self, node: Node) -> Node:
        if node.dpid is not None or not (found := _NUMBERED.fullmatch(node.name)):
            return node
        if owner := self._owners.get(f"datapath id {found[1]}"):
            raise InputError(
                f"{owner!r} has datapath id {found[1]}, which {node.name!r} has by its name; "
                f"give {node.name!r} a dpid"
            )
        return replace(node, dpid=int(found[1]))

    def _implied(self, name: str) -> str:
        if name in self.nodes or (name := clean_name(name)) in self.nodes:
            return name
        return self.add_node(name)

    def _add_cable(self, cable: list[Link]) -> None:
        if cable[0].src == cable[0].dst:
            self._self_loops += 1
            return
        if len(self._cables) >= MAX_CABLES:
            raise InputError(f"the network has more than the limit of {MAX_CABLES:,} links")
        for link in cable:
            self._check(link)
        self._cables.append(cable)

    def _check(self, link: Link) -> None:
        _check_range("metric", link.metric, 1, MAX_METRIC)
        if link.capacity_bps is not None and link.capacity_bps < 0:
            raise InputError(f"the capacity of {link} is negative")
        if not 0 <= link.delay_s <= MAX_DELAY_S:
            raise InputError(f"the delay of {link} must be 0 to {MAX_DELAY_S} s")
        ends = (link.src, link.src_port, "out of"), (link.dst, link.dst_port, "into")
        for node, port, way in ends:
            if port is not None:
                _check_range("port", port, 1, MAX_PORT)
                self._claim(f"the way {way} port {port} of {node!r}", str(link))

    def _claim(self, what: str, owner: str) -> None:
        if what in self._owners:
            raise InputError(f"{self._owners[what]!r} and {owner!r} both use {what}")
        self._owners[what] = owner


def _numbered_link(link: Link, number: int, reverse: int | None) -> Link:
    """Spelled out, as `replace` is slow."""
    delay_s = round(link.delay_s, 15)  # As many digits as a file can give back.
    way = link.capacity_bps, link.metric, delay_s, link.srlgs, link.colors
    return Link(number, link.src, link.dst, *way, link.src_port, link.dst_port, reverse)


def _check_range(what: str, value: int, least: int, most: int) -> None:
    if not least <= value <= most:
        raise InputError(f"{what} {value} is outside {least} to {most}")


def _interface(text: str, kind: str = "address") -> ipaddress.IPv4Interface:
    try:
        return ipaddress.IPv4Interface(text)
    except ValueError:
        raise InputError(f"cannot read {text[:50]!r} as an IPv4 {kind}") from None


def _unicast(text: str) -> ipaddress.IPv4Address:
    ip = _interface(text).ip
    if not 0 < ip.packed[0] < 224 or ip.is_loopback:
        raise InputError(f"{ip} is not an address that a host can have")
    return ip
