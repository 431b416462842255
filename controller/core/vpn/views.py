"""VPNs as the JSON that the REST routes return."""

from ipaddress import IPv4Address
from typing import TYPE_CHECKING

from controller.core.errors import NotFound
from controller.core.views import View as View
from controller.core.views import lsp_state
from controller.core.vpn.hosts import Place
from controller.core.vpn.spec import ClassSpec, Trunk
from controller.core.vpn.vpn import Vpn
from controller.dataplane.vpn import Circuit
from topologies.errors import unknown

if TYPE_CHECKING:
    from controller.core.core import Core


def named(core: "Core", name: str) -> Vpn:
    if name not in core.vpns.by_name:
        raise NotFound(unknown("VPN", name, core.vpns.by_name))
    return core.vpns.by_name[name]


def vpns(core: "Core") -> list[View]:
    return [vpn(core, name) for name in sorted(core.vpns.by_name)]


def vpn(core: "Core", name: str, wanted: bool = False) -> View:
    """A demand whose LSP is moving is shown where it still runs, unless `wanted`."""
    record = named(core, name)
    demands = [_demand(core, record, trunk, wanted) for trunk in sorted(record.carriers)]
    reason = why_down(core, record)
    is_up = not wanted and all(demand["state"] == "up" for demand in demands)
    return {
        "name": name,
        "state": "down" if reason else "up" if is_up else "pending",
        "reason": reason,
        "bandwidth_bps": sum(record.spec.trunks.values()),
        "lsps": [demand["lsp"] for demand in demands],
        "sites": [_site(core, record, circuit) for circuit in record.sites],
        "classes": [_class(service) for service in record.spec.class_named.values()],
        "demands": demands,
        "request": record.spec.written(),
    }


def why_down(core: "Core", record: Vpn) -> str | None:
    """A VPN is down if any of its demands is. The others are still carried."""
    for trunk, name in sorted(record.carriers.items()):
        if (lsp := core.lsps.by_name[name]).placement is None:
            return f"from {trunk}: {lsp.reason}"
    for switch, dpid in record.dpids.items():
        if not core.switches[dpid].alive:
            return f"switch {switch} is down"
    return core.vpns.faults.get(record.name)


def _demand(core: "Core", record: Vpn, trunk: Trunk, wanted: bool) -> View:
    name = record.carriers[trunk]
    state, placement = lsp_state(core, name), core.lsps.by_name[name].placement
    if state == "up" and wanted:
        state = "pending"
    elif state == "up":
        placement = core.lsps.confirmed[name]
        held = core.sync.installed.get(record.dpids[trunk.src], {})
        if core.vpns.entrances[record.name].get(trunk) not in held:
            state = "pending"
    return {
        "from": trunk.src,
        "to": trunk.dst,
        "class": trunk.service_class,
        "bandwidth_bps": record.spec.trunks[trunk],
        "lsp": name,
        "state": state,
        "path": core.topology.network.path_nodes(placement.path) if placement else [],
    }


def _site(core: "Core", record: Vpn, circuit: Circuit) -> View:
    macs = core.vpns.hosts.at(Place(record.number, circuit))
    return record.sites[circuit].model_dump(mode="json") | {
        "up": core.switches.port_is_up((circuit.dpid, circuit.port)),
        "hosts": [
            {"ip": str(IPv4Address(ip)), "mac": mac.to_bytes(6).hex(":")}
            for ip, mac in sorted(macs.items())
        ],
    }


def _class(service: ClassSpec) -> View:
    return {
        "name": service.name,
        "dscp": list(service.dscp),
        "tc": service.bits,
        "max_hops": service.max_hops,
        "max_delay_s": service.max_delay,
        "max_share": service.max_share,
        "protection": service.protection,
    }
