"""The answers of the routes that report or change many things, for the OpenAPI schema."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from controller.core.events import Level


class _Report(BaseModel):
    model_config = ConfigDict(extra="allow")


class Switch(_Report):
    name: str
    dpid: int | None
    connected: bool
    drained: bool
    fast_failover: bool
    meters: bool
    rules: int = Field(description="The flows, groups and meters that it should hold.")


class Host(_Report):
    name: str | None = Field(description="From the network file.")
    ip: str
    mac: str
    node: str
    port: int


class Event(_Report):
    id: int
    time: float = Field(description="Unix time.")
    level: Level
    kind: str = Field(examples=["lsp.moved"])
    subject: str
    message: str


class Finding(_Report):
    kind: str
    subject: str
    message: str


class Verdict(_Report):
    ok: bool = Field(description="There is no fault.")
    switches: int
    rules: int
    lsps: int
    traces: int
    faults: list[Finding]
    warnings: list[Finding]


class TracedHop(_Report):
    node: str
    in_port: int | None
    in_labels: list[int]
    action: Literal["push", "swap", "pop", "drop", "other"]
    out_labels: list[int]
    out_port: int | None


class Trace(_Report):
    name: str
    delivered: bool
    fault: str | None
    hops: list[TracedHop]


class Drained(_Report):
    drained: bool
    moved: list[str]
    staying: list[str] = Field(description="LSPs on drained links, with nowhere else to go.")


class Changes(_Report):
    added: list[str]
    changed: list[str]
    deleted: list[str]
    unchanged: list[str]


class Applied(Changes):
    dry_run: bool
    vpns: Changes | None = Field(default=None, description="If the batch has any.")


class Move(_Report):
    name: str
    was: list[str]
    path: list[str]


class Reoptimized(_Report):
    moved: list[Move]
    dry_run: bool


class Plan(_Report):
    optimizer: str
    plan: int = Field(description="The id to apply it by.")
    applied: bool
    max_utilization_before: float
    max_utilization: float
    lsps: list[dict[str, Any]]
    added: list[str]
    changed: list[str]
    deleted: list[str]
    links: list[dict[str, Any]] = Field(description="With the utilization `before` and `after`.")


class Deleted(_Report):
    deleted: list[str]
