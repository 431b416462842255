"""The bodies that belong to no one part of the core: errors, and requests for several things."""

from typing import Annotated, Any, NotRequired

from pydantic import Field
from typing_extensions import TypedDict

from controller.core.base.spec import Many, Spec
from controller.core.lsp.maintenance import Move
from controller.core.lsp.operations import Changes
from controller.core.lsp.spec import LspSpec
from controller.core.vpn.spec import VpnSpec


class Problem(TypedDict):
    """Why a request has failed."""

    detail: str


class Refusal(Problem):
    """Why a request does not fit."""

    bottlenecks: NotRequired[
        Annotated[list[dict[str, Any]], Field(description="The links that are in the way.")]
    ]
    max_bps: NotRequired[Annotated[int | None, Field(description="The most that would fit.")]]


class Batch(Spec):
    """Changes to make together."""

    lsps: Many[LspSpec] | None = Field(default=None, description="LSPs to add, or to make so.")
    delete: Many[str] = Field(default=(), description="Names of LSPs to delete.")
    vpns: Many[VpnSpec] | None = Field(default=None, description="VPNs to add, or to make so.")
    delete_vpns: Many[str] = Field(default=(), description="Names of VPNs to delete.")
    prune: bool = Field(default=False, description="Also delete what the given lists leave out.")
    dry_run: bool = False


class Applied(Changes):
    """What a batch has done to LSPs, and to VPNs if it has any."""

    dry_run: bool
    vpns: NotRequired[Changes]


class NodeOrLink(Spec):
    """A switch, or the cables between two."""

    node: str | None = None
    link: tuple[str, str] | None = None


class Reoptimize(Spec):
    """Which LSPs to move if there is a better path."""

    lsps: Many[str] = Field(default=(), description="By default, all.")
    dry_run: bool = False


class Reoptimized(TypedDict):
    """The LSPs that have found a better path."""

    moved: list[Move]
    dry_run: bool
