"""What a user asks of an LSP."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from controller.core.base.spec import (
    Bandwidth,
    Burst,
    DayProfile,
    Delay,
    Item,
    Many,
    Name,
    Prefix,
    Spec,
    checked,
)
from topologies.errors import InputError, unknown

MAX_LIST = 10_000
PROTOCOLS = {"icmp": 1, "tcp": 6, "udp": 17}

Priority = Annotated[int, Field(ge=0, le=7)]
TransportPort = Annotated[int, Field(ge=0, le=65535)]
Protection = Literal["link", "node", "path", "none"]
Some = Annotated[Many[Item], Field(max_length=MAX_LIST)]


def _protocol(value: object) -> object:
    if not isinstance(value, str) or value.isdigit():
        return value
    if value.lower() not in PROTOCOLS:
        raise InputError(f"{unknown('protocol', value, PROTOCOLS)}; give its number")
    return PROTOCOLS[value.lower()]


class Match(Spec):
    """Which packets from the ingress's hosts. Without `dst`, those to the egress's hosts."""

    src: Prefix | None = None
    dst: Prefix | None = None
    protocol: Annotated[int, Field(ge=0, le=255), BeforeValidator(_protocol)] | None = None
    src_port: TransportPort | None = None
    dst_port: TransportPort | None = None
    dscp: Annotated[int, Field(ge=0, le=63)] | None = None

    @model_validator(mode="after")
    def _ports_need_protocol(self) -> Self:
        has_port = self.src_port is not None or self.dst_port is not None
        if has_port and self.protocol not in (PROTOCOLS["tcp"], PROTOCOLS["udp"]):
            raise InputError("a port needs protocol tcp or udp")
        return self


class AutoBandwidth(Spec):
    """Each `interval` seconds, resize to the mean rate plus `headroom`, within the bounds."""

    min: Bandwidth
    max: Bandwidth
    interval: Annotated[float, Field(ge=1)] = 300
    threshold: Annotated[float, Field(ge=0, le=1)] = 0.1
    """A change by less than this fraction is not made."""
    headroom: Annotated[float, Field(ge=0, le=10)] = 0.1

    @model_validator(mode="after")
    def _bounds(self) -> Self:
        if not 0 < self.min <= self.max:
            raise InputError("min must be above 0 and at most max")
        return self


class LspSpec(Spec):
    """One LSP: its ends, its size, which packets it takes, and where it may go."""

    name: Name
    src: str = Field(alias="from")
    dst: str = Field(alias="to")
    bandwidth: Bandwidth | None = None
    profile: DayProfile | None = None
    protection: Protection = "link"
    reserve_backup: bool = False
    policy: Annotated[str, Field(max_length=500)] | None = None
    path: Some[str] | None = None
    ports: Some[int] | None = None
    """The port out of each switch of `path`, to tell parallel links apart."""
    match: Match = Match()
    setup_priority: Priority = 7
    hold_priority: Priority | None = None
    include_colors: Some[str] = ()
    exclude_colors: Some[str] = ()
    exclude_nodes: Some[str] = ()
    exclude_links: Some[tuple[str, str]] = ()
    via: Some[str] = ()
    max_hops: Annotated[int, Field(ge=1, le=254)] | None = None
    max_delay: Delay | None = None
    egresses: Some[str] = ()
    """Other nodes that may serve as the egress, for the policy to choose among."""
    service_class: str | None = Field(None, alias="class")
    police: bool = True
    burst: Burst | None = None
    show_hops: bool = False
    """Let traceroute see its switches and labels."""
    auto_bandwidth: AutoBandwidth | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.bandwidth is None) == (self.profile is None):
            raise InputError("give either a bandwidth or a profile")
        if self.src in (self.dst, *self.egresses):
            raise InputError(f"an LSP cannot end at {self.src}, where it starts")
        if self.hold_priority is not None and self.hold_priority > self.setup_priority:
            raise InputError(
                "hold_priority cannot be worse (higher) than setup_priority, "
                "or two LSPs could preempt each other forever"
            )
        if self.profile and self.auto_bandwidth:
            raise InputError("auto_bandwidth cannot be combined with a profile")
        if self.reserve_backup and self.protection == "none":
            raise InputError("reserve_backup needs a protection other than none")
        if self.ports is not None and len(self.ports) != len(self.path or ()) - 1:
            raise InputError("ports needs a path, and one port for each of its links")
        return self

    @property
    def holding_priority(self) -> int:
        return self.setup_priority if self.hold_priority is None else self.hold_priority

    def patched(self, changes: Mapping[str, Any]) -> "LspSpec":
        if changes.get("name", self.name) != self.name:
            raise InputError("an LSP cannot be renamed")
        fields = self.written()
        for new, replaced in (("bandwidth", "profile"), ("profile", "bandwidth")):
            if changes.get(new) is not None:
                fields.pop(replaced, None)
        if "path" in changes:
            fields.pop("ports", None)
        return checked(LspSpec, fields | dict(changes))
