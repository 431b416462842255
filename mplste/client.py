"""A running controller, for scripts, notebooks, other Ryu apps and the command line."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypedDict, Unpack, cast
from urllib.parse import urlencode

from mplste.connection import TIMEOUT_S, Connection, named

if TYPE_CHECKING:
    from controller.api.schemas import Applied, Reoptimized
    from controller.core.apps.runner import PlanView
    from controller.core.base.events import Event
    from controller.core.lsp.maintenance import Drained, Forgotten
    from controller.core.lsp.views import LspView
    from controller.core.report.verify import Trace, Verdict
    from controller.core.report.views import HostView, LinkView, StatusView, SwitchView
    from controller.core.vpn.views import VpnView

Bandwidth = str | float
"""Like "500k" or "1.5G". A bare number is Mbit/s."""
Body = Mapping[str, Any]

_LONGEST_PLAN_S = 86_400


class LspFields(TypedDict, total=False):
    """What an LSP may have beside its ends and its bandwidth. None is the default."""

    profile: Any
    protection: Literal["link", "node", "path", "none"] | None
    reserve_backup: bool | None
    policy: str | None
    path: Sequence[str] | None
    ports: Sequence[int] | None
    match: Body | None
    setup_priority: int | None
    hold_priority: int | None
    include_colors: Sequence[str] | None
    exclude_colors: Sequence[str] | None
    exclude_nodes: Sequence[str] | None
    exclude_links: Sequence[Sequence[str]] | None
    via: Sequence[str] | None
    max_hops: int | None
    max_delay: str | float | None
    egresses: Sequence[str] | None
    class_: str | None
    police: bool | None
    burst: str | int | None
    show_hops: bool | None
    auto_bandwidth: Body | None


class LspChanges(LspFields, total=False):
    """What can be changed in an LSP."""

    src: str
    dst: str
    bandwidth: Bandwidth | None


class Client(Connection):
    """Each method is one REST call, and returns the route's body as plain dicts and lists.

    A change returns once the switches have confirmed it. A refusal raises `ApiError`.
    """

    def status(self) -> StatusView:
        return cast("StatusView", self.call("GET", "/v1/status"))

    def switches(self) -> list[SwitchView]:
        return cast("list[SwitchView]", self.call("GET", "/v1/switches"))

    def links(self) -> list[LinkView]:
        """Each direction of each link."""
        return cast("list[LinkView]", self.call("GET", "/v1/links"))

    def hosts(self) -> list[HostView]:
        return cast("list[HostView]", self.call("GET", "/v1/hosts"))

    def events(
        self, subject: str | None = None, *, after: int = 0, limit: int = 1000
    ) -> list[Event]:
        """The newest `limit`, oldest first. `after` is the id of the last one seen."""
        query = {"after": after, "limit": limit} | ({"subject": subject} if subject else {})
        route = f"/v1/events?{urlencode(query, errors='replace')}"
        return cast("list[Event]", self.call("GET", route))

    def verify(self) -> Verdict:
        """Read the rules back, and trace every LSP, also under each link failure."""
        return cast("Verdict", self.call("GET", "/v1/verify"))

    def lsps(self) -> list[LspView]:
        return cast("list[LspView]", self.call("GET", "/v1/lsps"))

    def lsp(self, name: str) -> LspView:
        """With its labels, bypasses and warnings, which a list leaves out."""
        return cast("LspView", self.call("GET", named("lsps", name)))

    def trace(self, name: str) -> Trace:
        """An LSP's labels hop by hop, through the rules that the switches hold."""
        return cast("Trace", self.call("GET", named("lsps", name) + "/trace"))

    def add_lsp(
        self,
        name: str,
        src: str,
        dst: str,
        bandwidth: Bandwidth | None = None,
        *,
        dry_run: bool = False,
        **fields: Unpack[LspFields],
    ) -> LspView:
        """With `dry_run`, only say where it would go."""
        body = {"name": name, "from": src, "to": dst, "bandwidth": bandwidth, **_keys(fields)}
        return cast("LspView", self.call("POST", "/v1/preview" if dry_run else "/v1/lsps", body))

    def change_lsp(self, name: str, /, **changes: Unpack[LspChanges]) -> LspView:
        """Make-before-break. None resets a field."""
        return cast("LspView", self.call("PATCH", named("lsps", name), _keys(changes)))

    def delete_lsp(self, name: str) -> None:
        self.call("DELETE", named("lsps", name))

    def vpns(self) -> list[VpnView]:
        return cast("list[VpnView]", self.call("GET", "/v1/vpns"))

    def vpn(self, name: str) -> VpnView:
        return cast("VpnView", self.call("GET", named("vpns", name)))

    def add_vpn(
        self,
        name: str,
        sites: Iterable[Body],
        *,
        replace: bool = False,
        dry_run: bool = False,
        **fields: Any,
    ) -> VpnView:
        """With `replace`, make an existing VPN so."""
        method, route = ("PUT", named("vpns", name)) if replace else ("POST", "/v1/vpns")
        body = {"name": name, "sites": list(sites), **fields}
        return cast("VpnView", self.call(method, route + "?dry_run=true" * dry_run, body))

    def delete_vpn(self, name: str) -> None:
        self.call("DELETE", named("vpns", name))

    def apply(
        self,
        lsps: Sequence[Body] | None = None,
        vpns: Sequence[Body] | None = None,
        *,
        delete: Sequence[str] = (),
        delete_vpns: Sequence[str] = (),
        prune: bool = False,
        dry_run: bool = False,
    ) -> Applied:
        """Many changes: all of them, or none. `prune` deletes what a given list leaves out."""
        body = {"lsps": lsps, "vpns": vpns, "delete": delete, "delete_vpns": delete_vpns}
        flags = {"prune": prune, "dry_run": dry_run}
        return cast("Applied", self.call("POST", "/v1/batch", {**body, **flags}))

    def reoptimize(self, *names: str, dry_run: bool = False) -> Reoptimized:
        """Move LSPs, by default all, to the better paths that their policies now find."""
        body = {"lsps": names, "dry_run": dry_run}
        return cast("Reoptimized", self.call("POST", "/v1/reoptimize", body))

    def optimize(self, kind: str, *, apply: bool = False, **options: Any) -> PlanView:
        """Run the optimizer `hybrid` or `vpn`. Without `apply`, only show what would change."""
        limit = options.get("time_limit")
        solving = max(0, min(_LONGEST_PLAN_S, limit)) if isinstance(limit, int | float) else 0
        body = {**options, "apply": apply}
        plan = self.call("POST", named("optimize", kind), body, TIMEOUT_S + solving)
        return cast("PlanView", plan)

    def drain(self, node: str, neighbour: str | None = None) -> Drained:
        """Move traffic off a node, or off its link to a neighbour."""
        return cast("Drained", self.call("POST", "/v1/drain", _place(node, neighbour)))

    def undrain(self, node: str, neighbour: str | None = None) -> Drained:
        return cast("Drained", self.call("POST", "/v1/undrain", _place(node, neighbour)))

    def forget(self, node: str, neighbour: str | None = None) -> Forgotten:
        """Forget a switch or a link that is gone for good."""
        return cast("Forgotten", self.call("POST", "/v1/forget", _place(node, neighbour)))


def _keys(fields: Body) -> dict[str, Any]:
    """The route's keys, some of which Python does not allow as keywords."""
    keys = {"class_": "class", "src": "from", "dst": "to"}
    return {keys.get(name, name): value for name, value in fields.items()}


def _place(node: str, neighbour: str | None) -> Body:
    return {"link": [node, neighbour]} if neighbour else {"node": node}
