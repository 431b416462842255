"""LSPs as the REST routes show them. These types are the routes' schema."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, NotRequired

from pydantic import Field
from typing_extensions import TypedDict

from controller.core.base.clock import Clock
from controller.core.base.settings import Settings
from controller.core.lsp.head_ends import HeadEnds
from controller.core.lsp.policies import Policies
from controller.core.lsp.promises import caveats
from controller.core.lsp.record import Lsp
from controller.core.lsp.spec import Protection
from controller.core.lsp.table import Lsps
from controller.core.ted.topology import Topology
from controller.core.ted.traffic import Traffic
from controller.dataplane.sync import Sync
from te_apps.request import Placement

State = Literal["up", "down", "pending"]
Ends = TypedDict("Ends", {"from": str, "to": str})


class HopView(Ends):
    """One link of an LSP, with the label that its packets have there, and its bypass."""

    link: int
    label: int | None
    bypass: list[str] | None
    bypass_links: list[int] | None


class SlotView(TypedDict):
    """One part of the day in an LSP's profile."""

    start_minute: int
    bandwidth_bps: int


class LspView(Ends):
    """An LSP. The keys that are not required are left out of lists."""

    name: str
    state: State
    path: list[str]
    bandwidth_bps: int
    protected: Annotated[bool, Field(description="Every hop has a bypass in its switch.")]
    protection: Protection
    unprotected_hops: list[list[str]]
    policy: str
    setup_priority: int
    hold_priority: int
    owner: Annotated[str, Field(description="`user`, `vpn`, or the name of an optimizer.")]
    reason: Annotated[str | None, Field(description="Why it is down.")]
    links: list[int]
    current_bps: NotRequired[int]
    offered_bps: NotRequired[int | None]
    share: NotRequired[
        Annotated[float | None, Field(description="Of an optimizer's LSP; also in lists.")]
    ]
    shortcut: NotRequired[
        Annotated[bool, Field(description="Beside a share: it is of transit traffic too.")]
    ]
    match: NotRequired[dict[str, Any]]
    profile: NotRequired[list[SlotView] | None]
    hops: NotRequired[list[HopView]]
    backup: NotRequired[list[str] | None]
    request: NotRequired[dict[str, Any]]
    warnings: NotRequired[Annotated[list[str], Field(description="What cannot be promised.")]]
    preempts: NotRequired[Annotated[list[str], Field(description="In a preview.")]]


@dataclass
class LspViews:
    """Shows LSPs. One that is moving is shown where it still runs, unless `wanted`."""

    topology: Topology
    lsps: Lsps
    head_ends: HeadEnds
    policies: Policies
    traffic: Traffic
    sync: Sync
    settings: Settings
    clock: Clock

    def summary(self, name: str, wanted: bool = False) -> LspView:
        lsp = self.lsps.get(name)
        spec, state = lsp.spec, "pending" if wanted else self.state(name)
        placement = self._shown(lsp, state)
        path = self.topology.network.path_nodes(placement.path) if placement else []
        guarded = protected_hops(self.topology, placement) if placement else []
        view: LspView = {
            "name": name,
            "from": spec.src,
            "to": path[-1] if path else spec.dst,
            "state": state,
            "path": path,
            "bandwidth_bps": lsp.bandwidth_bps,
            "protected": bool(guarded) and all(guarded),
            "protection": spec.protection,
            "unprotected_hops": [path[i : i + 2] for i, safe in enumerate(guarded) if not safe],
            "policy": spec.policy or self.policies.default.name,
            "setup_priority": spec.setup_priority,
            "hold_priority": spec.holding_priority,
            "owner": lsp.owner,
            "reason": lsp.down and str(lsp.down),
            "links": list(placement.path) if placement else [],
        }
        if lsp.share is not None:
            view |= {"share": lsp.share, "shortcut": lsp.shortcut}
        return view

    def detail(self, name: str, wanted: bool = False) -> LspView:
        view, lsp = self.summary(name, wanted), self.lsps.by_name[name]
        placement, fec = self._shown(lsp, view["state"]), self.head_ends.fec_of.get(name)
        backup = placement and placement.backup
        view |= {
            "current_bps": lsp.rate_bps(self.clock.minute),
            "offered_bps": self.traffic.flow_bps(fec.ingress, self.head_ends.flow_keys[fec])
            if fec and not fec.transit
            else None,
            "share": lsp.share,
            "match": lsp.spec.match.written(),
            "profile": _slots(lsp),
            "hops": self._hops(lsp, placement) if placement else [],
            "backup": self.topology.network.path_nodes(backup) if backup else None,
            "request": lsp.spec.written(),
            "warnings": self._warnings(lsp),
        }
        return view

    def state(self, name: str) -> State:
        if name in self.lsps.down:
            return "down"
        running, topology = self.lsps.running.get(name), self.topology
        if running is None or not all(map(topology.is_up, running.path)):
            return "pending"
        dpids = {dpid for link in running.path for dpid, _ in topology.ends[link]}
        return "up" if all(map(self.sync.is_trusted, dpids)) else "pending"

    def _warnings(self, lsp: Lsp) -> list[str]:
        found, fec = (
            caveats([lsp], self.topology, self.settings.mtu),
            self.head_ends.fec_of.get(lsp.name),
        )
        sharing = self.head_ends.members[fec].values() if fec and lsp.bandwidth_bps else ()
        if unpoliced := next((each.name for each in sharing if not each.spec.police), None):
            found.append(f"it is best effort, as {unpoliced} is not policed")
        if len(sharing) > 1 and not self.topology.switches.by_name[lsp.spec.src].features.splits:
            found.append(
                f"{lsp.spec.src} cannot split a match among LSPs, so only the largest is used"
            )
        return found

    def _shown(self, lsp: Lsp, state: State) -> Placement | None:
        return self.lsps.running[lsp.name] if state == "up" else lsp.placement

    def _hops(self, lsp: Lsp, placement: Placement) -> list[HopView]:
        network, hops = self.topology.network, zip(placement.path, placement.bypasses, strict=True)
        # Labels are known for the wanted path alone.
        labels = self.head_ends.entries[lsp.name].labels if lsp.path == placement.path else None
        return [
            {
                "from": network.links[link].src,
                "to": network.links[link].dst,
                "link": link,
                "label": labels[position] if labels else None,
                "bypass": network.path_nodes(bypass.path) if bypass else None,
                "bypass_links": list(bypass.path) if bypass else None,
            }
            for position, (link, bypass) in enumerate(hops)
        ]


def protected_hops(topology: Topology, placement: Placement) -> list[bool]:
    """Whether each hop's switch would repair a failure by itself."""
    return [
        bypass is not None
        and all(map(topology.is_up, bypass.path))
        and topology.switches.by_name[topology.network.links[link].src].features.failover
        for link, bypass in zip(placement.path, placement.bypasses, strict=True)
    ]


def _slots(lsp: Lsp) -> list[SlotView] | None:
    if (profile := lsp.spec.profile) is None:
        return None
    slots = zip(profile.starts, profile.rates_bps, strict=True)
    return [{"start_minute": start, "bandwidth_bps": rate} for start, rate in slots]
