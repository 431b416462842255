"""The bodies of the routes, for the OpenAPI schema. A response may have more fields."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from controller.core.spec import LspSpec, Spec
from controller.core.vpn.spec import VpnSpec


class _Answer(BaseModel):
    model_config = ConfigDict(extra="allow")


class Problem(_Answer):
    detail: str


class Refusal(Problem):
    bottlenecks: list[dict[str, Any]] = Field(
        default=[], description="The links that are in the way."
    )
    max_bps: int | None = Field(default=None, description="The most that would fit.")


class Status(_Answer):
    switches: int = Field(description="Connected switches.")
    links: int = Field(description="Link directions that are up.")
    lsps: int
    vpns: int
    in_sync: bool = Field(description="Nothing is waiting for a switch to confirm it.")
    hosts: int


class Link(_Answer):
    id: int
    src: str = Field(alias="from")
    dst: str = Field(alias="to")
    up: bool
    capacity_bps: int
    reserved_bps: int
    backup_bps: int
    measured_bps: int | None
    drained: bool


class Lsp(_Answer):
    name: str
    src: str = Field(alias="from")
    dst: str = Field(alias="to")
    state: Literal["up", "down", "pending"]
    path: list[str]
    bandwidth_bps: int
    protected: bool = Field(description="Every hop has a bypass in its switch.")
    unprotected_hops: list[tuple[str, str]]
    reason: str | None = Field(description="Why it is down.")


class VpnDemand(_Answer):
    src: str = Field(alias="from")
    dst: str = Field(alias="to")
    service_class: str = Field(alias="class")
    bandwidth_bps: int
    lsp: str = Field(description="The LSP that carries it, with other VPNs' demands.")
    state: Literal["up", "down", "pending"]
    path: list[str]


class Vpn(_Answer):
    name: str
    state: Literal["up", "down", "pending"] = Field(description="Down if any demand is.")
    reason: str | None = Field(description="Why it is down.")
    bandwidth_bps: int
    lsps: list[str]
    sites: list[dict[str, Any]] = Field(description="As given, with `up` and the `hosts` seen.")
    classes: list[dict[str, Any]]
    demands: list[VpnDemand]
    request: dict[str, Any] = Field(description="The body that would make it again.")


class Batch(Spec):
    lsps: tuple[LspSpec, ...] | None = Field(
        default=None, description="LSPs to add, or to make so."
    )
    delete: tuple[str, ...] = Field(default=(), description="Names of LSPs to delete.")
    vpns: tuple[VpnSpec, ...] | None = Field(
        default=None, description="VPNs to add, or to make so."
    )
    delete_vpns: tuple[str, ...] = Field(default=(), description="Names of VPNs to delete.")
    prune: bool = Field(default=False, description="Also delete what the given lists leave out.")
    dry_run: bool = False


class Drain(Spec):
    node: str | None = None
    link: tuple[str, str] | None = None


class Reoptimize(Spec):
    lsps: tuple[str, ...] = Field(default=(), description="By default, all.")
    dry_run: bool = False
