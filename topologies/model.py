"""Nodes, directed links with ids, hosts and demands."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from topologies.errors import InputError, unknown
from topologies.profiles import Profile


@dataclass(frozen=True, slots=True)
class Node:
    """A switch or a router. Its datapath id and its place on a map may be unknown."""

    name: str
    dpid: int | None = None
    lat: float | None = None
    lon: float | None = None


@dataclass(frozen=True, slots=True)
class Link:
    """One direction of a cable. `id` is its position in `Network.links`."""

    id: int
    src: str
    dst: str
    capacity_bps: int | None
    metric: int = 1
    delay_s: float = 0.0
    srlgs: frozenset[str] = frozenset()
    colors: frozenset[str] = frozenset()
    src_port: int | None = None
    dst_port: int | None = None
    reverse: int | None = None
    """The id of the cable's other direction, which fails with this one. None if one-way."""

    def __str__(self) -> str:
        return f"{self.src}->{self.dst}"


@dataclass(frozen=True, slots=True)
class Host:
    """An end system that is attached to a node."""

    name: str
    node: str
    ip: str | None = None


@dataclass(frozen=True, slots=True)
class Route:
    """An IPv4 prefix that lies behind the host with the address `via`."""

    prefix: str
    via: str


@dataclass(frozen=True, slots=True)
class Demand:
    """Traffic from `src` to `dst`. With a profile, `bandwidth_bps` is the profile's peak."""

    src: str
    dst: str
    bandwidth_bps: int
    profile: Profile | None = None
    vpn: str | None = None
    service_class: str | None = None


@dataclass(frozen=True)
class Network:
    """An immutable directed multigraph, with the hosts and demands that its file gave."""

    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    hosts: tuple[Host, ...] = ()
    demands: tuple[Demand, ...] = ()
    name: str = field(default="", compare=False)
    services: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    """The file's `lsps` and `vpns`, unchecked. They are the controller's to read."""
    gateways: tuple[str, ...] = ()
    """Addresses for which the switches act as the router, each perhaps with its prefix length."""
    routes: tuple[Route, ...] = ()

    @cached_property
    def node_index(self) -> dict[str, int]:
        return {node.name: index for index, node in enumerate(self.nodes)}

    def index_of(self, name: str) -> int:
        """The position of a node in `nodes`, or an `InputError` that suggests the nearest name."""
        try:
            return self.node_index[name]
        except KeyError:
            raise InputError(unknown("node", name, self.node_index)) from None

    def cables(self) -> list[Link]:
        """One link of each full-duplex pair, and every one-way link."""
        return [link for link in self.links if link.reverse is None or link.id < link.reverse]

    def capacities(self) -> list[int]:
        """Every link's capacity in bit/s. Missing ones are an error, never a guess."""
        known = [link.capacity_bps for link in self.links if link.capacity_bps is not None]
        if len(known) < len(self.links):
            raise InputError(f"{self.name or 'the network'}: {self.missing_capacities()}")
        return known

    def missing_capacities(self) -> str:
        """Say how many links have no capacity and what to do, or nothing if all have one."""
        missing = [link for link in self.links if link.capacity_bps is None]
        if not missing:
            return ""
        cables = {frozenset((link.id, link.reverse)) for link in missing}
        return (
            f"{len(missing)} of {len(self.links)} links have no capacity ({len(cables)} of "
            f"{len(self.cables())} cables); give them one with --capacity, such as --capacity 1G"
        )

    def path_nodes(self, path: Sequence[int]) -> list[str]:
        """The node names along a path of link ids."""
        return [self.links[path[0]].src, *(self.links[i].dst for i in path)] if path else []
