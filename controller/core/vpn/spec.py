"""What a user asks of a VPN."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cached_property
from ipaddress import IPv4Address
from itertools import permutations
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from controller.core.base.spec import (
    Bandwidth,
    Burst,
    Delay,
    DemandSpec,
    Item,
    Many,
    Name,
    Prefix,
    Spec,
)
from controller.core.l3.neighbors import is_unicast
from controller.dataplane.queues import BURST_S, LOW_DELAY, LOW_DELAY_BURST_S, queue_of
from te_apps.offline.vpn.model import DEFAULT_CLASS
from topologies.errors import InputError, unknown
from topologies.formats.text import number

MAX_SITES = 1000
MAX_ROUTE_FLOWS = 50_000
DSCP_NAMES = {
    "be": 0,
    "ef": 46,
    **{f"cs{n}": 8 * n for n in range(8)},
    **{f"af{n}{drop}": 8 * n + 2 * drop for n in range(1, 5) for drop in range(1, 4)},
}
_MAX_PORT = 0xFFFFFF00

# Not "path", which may move an LSP off the path that the planner chose for it.
Protection = Literal["link", "node", "none"]


def _listed(value: object) -> object:
    if isinstance(value, str):
        return [item for item in re.split(r"[\s,;+]+", value) if item]
    return [value] if isinstance(value, int) else value


def _by_name(value: object) -> object:
    if not isinstance(value, Mapping):
        return value
    named = value.items()
    return [{"name": name, **each} if isinstance(each, Mapping) else each for name, each in named]


def _dscp(value: object) -> object:
    if not isinstance(value, str) or value.lstrip("-").isdigit():
        return value
    if value.lower() not in DSCP_NAMES:
        raise InputError(f"{unknown('DSCP', value, DSCP_NAMES)}; give 0 to 63, or a name like ef")
    return DSCP_NAMES[value.lower()]


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise InputError("should be a number")
    return value


def _address(value: object) -> IPv4Address:
    try:
        address = IPv4Address(str(value).strip())
    except ValueError:
        raise InputError(f"cannot read {value!r} as an IPv4 address, like 10.1.0.254") from None
    if not is_unicast(int(address)):
        raise InputError(f"{address} is not an address that a host can have")
    return address


def _fraction(value: object) -> object:
    is_percent = isinstance(value, str) and value.endswith("%")
    return number(str(value)[:-1].strip(), "the share") / 100 if is_percent else value


Several = Annotated[Many[Item], BeforeValidator(_listed)]
"""A list, or its items as one text."""
Integer = Annotated[int, BeforeValidator(_not_boolean)]
Address = Annotated[IPv4Address, BeforeValidator(_address)]


class SiteSpec(Spec):
    """Without a VLAN, a site has the whole port."""

    switch: str
    port: Annotated[Integer, Field(ge=1, le=_MAX_PORT)]
    vlan: Annotated[Integer, Field(ge=1, le=4094)] | None = None
    prefixes: Several[Prefix]
    gateway: Address | None = None
    """An address for the site's default route, which the controller answers ARP for."""
    router: Address | None = None
    """The customer's router, if the prefixes lie behind one."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.prefixes:
            raise InputError("a site needs at least one prefix")
        if self.gateway and self.gateway == self.router:
            raise InputError("gateway is the provider's address, so it cannot be the router's too")
        return self

    def __str__(self) -> str:
        return f"{self.switch} port {self.port}" + (f" VLAN {self.vlan}" if self.vlan else "")


class Terms(NamedTuple):
    """What a class promises. VPNs share LSPs by class, so they must agree on these."""

    max_hops: int | None
    max_delay: float | None
    max_share: float
    protection: Protection


class ClassSpec(Spec):
    """A class without `dscp` takes the packets that no other does."""

    name: Name
    dscp: Several[Annotated[Integer, Field(ge=0, le=63), BeforeValidator(_dscp)]] = ()
    tc: Annotated[Integer, Field(ge=0, le=7)] | None = None
    """The traffic-class bits of its labels. By default, the top three bits of its first DSCP."""
    max_hops: Annotated[Integer, Field(ge=1, le=254)] | None = None
    max_delay: Delay | None = None
    max_share: Annotated[float, Field(gt=0, le=1), BeforeValidator(_fraction)] = 1.0
    protection: Protection = "link"
    burst: Burst | None = None

    @property
    def burst_s(self) -> float:
        return self.burst or (LOW_DELAY_BURST_S if queue_of(self.bits) == LOW_DELAY else BURST_S)

    @property
    def bits(self) -> int:
        return next(iter(self.dscp), 0) >> 3 if self.tc is None else self.tc

    @property
    def terms(self) -> Terms:
        return Terms(self.max_hops, self.max_delay, self.max_share, self.protection)


class Trunk(NamedTuple):
    """A traffic trunk (RFC 2702): the ends and class of a demand, or of an LSP that carries it."""

    src: str
    dst: str
    service_class: str

    def __str__(self) -> str:
        return f"{self.src} to {self.dst} in class {self.service_class}"


class VpnSpec(Spec):
    """One VPN: its sites, its classes of service, and the bandwidth between its switches."""

    name: Name
    sites: Annotated[Many[SiteSpec], Field(max_length=MAX_SITES)]
    classes: Annotated[Many[ClassSpec], BeforeValidator(_by_name)] = ()
    demands: Many[DemandSpec] = ()
    bandwidth: Bandwidth = 0
    """Each way between every two of its switches, for what no class with a DSCP takes.

    A demand with the same ends and class takes its place.
    """
    police: bool = True
    revenue: Annotated[float, Field(ge=0, le=1e15)] | None = None
    """Decides who comes back first when not all fit. By default, 1 for each Mbit/s."""

    @cached_property
    def switches(self) -> list[str]:
        return list(dict.fromkeys(site.switch for site in self.sites))

    @cached_property
    def worth(self) -> float:
        return sum(self.trunks.values()) / 1e6 if self.revenue is None else self.revenue

    @cached_property
    def catch_all(self) -> ClassSpec:
        return next((c for c in self.classes if not c.dscp), ClassSpec(name=DEFAULT_CLASS))

    @cached_property
    def class_named(self) -> dict[str, ClassSpec]:
        return {service.name: service for service in (*self.classes, self.catch_all)}

    @cached_property
    def trunks(self) -> dict[Trunk, int]:
        """The bit/s to reserve. Every two switches have a trunk, be it for nothing."""
        rest = self.catch_all.name
        asked: Counter[Trunk] = Counter()
        for demand in self.demands:
            if demand.src != demand.dst:
                asked[Trunk(demand.src, demand.dst, demand.service_class or rest)] += (
                    demand.bandwidth
                )
        mesh = {Trunk(*ends, rest): self.bandwidth for ends in permutations(self.switches, 2)}
        return mesh | dict(asked)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.sites:
            raise InputError("a VPN needs at least one site")
        prefixes = [prefix for site in self.sites for prefix in site.prefixes]
        values = [dscp for service in self.classes for dscp in service.dscp]
        _once("site", map(str, self.sites))
        whole = {(site.switch, site.port) for site in self.sites if site.vlan is None}
        for site in self.sites:
            if site.vlan and (site.switch, site.port) in whole:
                raise InputError(f"site {site} is on a port that another site has whole")
        _once("prefix", prefixes)
        _once("class", (service.name for service in self.classes))
        _once("DSCP", values)
        if len(bare := [service.name for service in self.classes if not service.dscp]) > 1:
            raise InputError(
                f"classes {bare[0]} and {bare[1]} both lack a dscp, "
                "and only one can take the packets that are left"
            )
        if not bare and any(service.name == DEFAULT_CLASS for service in self.classes):
            raise InputError(
                f"class {DEFAULT_CLASS} takes the packets that are left, so it has no dscp, "
                "unless another class has none"
            )
        if (flows := len(prefixes) * (len(values) + 1) * len(self.switches)) > MAX_ROUTE_FLOWS:
            raise InputError(
                f"its prefixes, DSCPs and switches need {flows:,} flows; "
                f"the limit is {MAX_ROUTE_FLOWS:,}"
            )
        for position, demand in enumerate(self.demands):
            if problem := self._fault(demand):
                raise InputError(f"demands[{position}]: {problem}")
        return self

    def _fault(self, demand: DemandSpec) -> str:
        for end in (demand.src, demand.dst):
            if end not in self.switches:
                return f"the VPN has no site at {end}; it has sites at {', '.join(self.switches)}"
        if demand.service_class is not None and demand.service_class not in self.class_named:
            problem = unknown("class", demand.service_class, self.class_named)
            return f"{problem}; list each class with its dscp"
        return ""


def _once(kind: str, items: Iterable[object]) -> None:
    for item, times in Counter(items).items():
        if times > 1:
            raise InputError(f"{kind} {item} is given twice")
