"""VPNs as the REST routes show them. These types are the routes' schema."""

from dataclasses import dataclass
from ipaddress import IPv4Address
from typing import Annotated, Any

from pydantic import Field
from typing_extensions import TypedDict

from controller.core.l3.neighbors import Neighbors
from controller.core.lsp.promises import caveats
from controller.core.lsp.views import LspViews, State
from controller.core.vpn.carriers import sized
from controller.core.vpn.record import Vpn
from controller.core.vpn.spec import ClassSpec, Trunk
from controller.core.vpn.table import Vpns
from controller.dataplane.pipeline import Circuit

TrunkView = TypedDict("TrunkView", {"from": str, "to": str, "class": str})


class DemandView(TrunkView):
    """One demand of a VPN."""

    bandwidth_bps: int
    lsp: Annotated[str, Field(description="The LSP that carries it, with other VPNs' demands.")]
    state: State
    path: list[str]


class ClassView(TypedDict):
    """A class of service."""

    name: str
    dscp: list[int]
    tc: int
    max_hops: int | None
    max_delay_s: float | None
    max_share: float
    protection: str


class VpnView(TypedDict):
    """A VPN. It is down if any demand is."""

    name: str
    state: State
    reason: Annotated[str | None, Field(description="Why it is down.")]
    bandwidth_bps: int
    lsps: list[str]
    sites: Annotated[list[dict[str, Any]], Field(description="As given, with `up` and `hosts`.")]
    classes: list[ClassView]
    demands: list[DemandView]
    warnings: Annotated[list[str], Field(description="What cannot be promised.")]
    request: Annotated[dict[str, Any], Field(description="The body that would make it again.")]


@dataclass
class VpnViews:
    """Shows VPNs. A demand whose LSP is moving is shown where it still runs, unless `wanted`."""

    vpns: Vpns
    neighbors: Neighbors
    lsps: LspViews

    def detail(self, name: str, wanted: bool = False) -> VpnView:
        vpn = self.vpns.get(name)
        misplaced = set(self.vpns.misplaced(vpn))
        demands = [self._demand(vpn, trunk, wanted, misplaced) for trunk in sorted(vpn.carriers)]
        reason = self.vpns.why_down(vpn)
        is_up = len(demands) == len(vpn.spec.trunks) and all(d["state"] == "up" for d in demands)
        return {
            "name": name,
            "state": "down" if reason else "up" if is_up and not wanted else "pending",
            "reason": reason,
            "bandwidth_bps": sum(vpn.spec.trunks.values()),
            "lsps": [demand["lsp"] for demand in demands],
            "sites": [self._site(vpn, circuit) for circuit in vpn.sites],
            "classes": [_class(service) for service in vpn.spec.class_named.values()],
            "demands": demands,
            "warnings": self._warnings(vpn),
            "request": vpn.spec.written(),
        }

    def _warnings(self, vpn: Vpn) -> list[str]:
        views = self.lsps
        lsps = [
            sized(views.lsps.by_name[name], vpn.spec.trunks[t]) for t, name in vpn.carriers.items()
        ]
        found = caveats(lsps, views.topology, views.settings.mtu)
        if any(vpn.spec.trunks.values()) and not vpn.spec.police:
            found.append("it is best effort, as it is not policed")
        return found

    def _demand(self, vpn: Vpn, trunk: Trunk, wanted: bool, misplaced: set[str]) -> DemandView:
        name, lsps = vpn.carriers[trunk], self.lsps.lsps
        state, path = self.lsps.state(name), lsps.by_name[name].path
        if not misplaced.isdisjoint(trunk[:2]):
            state, path = "down", ()
        elif state == "up" and wanted:
            state = "pending"
        elif state == "up":
            path, mirror = lsps.running[name].path, self.lsps.sync.mirrors[vpn.dpids[trunk.src]]
            if self.vpns.entrances[vpn.name].get(trunk) not in mirror.rules:
                state = "pending"
        return {
            "from": trunk.src,
            "to": trunk.dst,
            "class": trunk.service_class,
            "bandwidth_bps": vpn.spec.trunks[trunk],
            "lsp": name,
            "state": state,
            "path": self.lsps.topology.network.path_nodes(path) if path else [],
        }

    def _site(self, vpn: Vpn, circuit: Circuit) -> dict[str, Any]:
        known = self.neighbors.known
        return vpn.sites[circuit].model_dump(mode="json") | {
            "up": self.lsps.topology.switches.port_is_up(circuit.end),
            "hosts": [
                {"ip": str(IPv4Address(each.ip)), "mac": known[each].mac.to_bytes(6).hex(":")}
                for each in self.neighbors.at(circuit, vpn.number)
            ],
        }


def _class(service: ClassSpec) -> ClassView:
    return {
        "name": service.name,
        "dscp": list(service.dscp),
        "tc": service.bits,
        "max_hops": service.max_hops,
        "max_delay_s": service.max_delay,
        "max_share": service.max_share,
        "protection": service.protection,
    }
