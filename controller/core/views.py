"""The state as the JSON that the REST routes return."""

from ipaddress import IPv4Address
from typing import TYPE_CHECKING, Any

from controller.core.lsp import Lsp
from controller.dataplane.messages import Features
from te_apps.online.registry import BUILT_IN
from te_apps.request import Placement

if TYPE_CHECKING:
    from controller.core.core import Core

View = dict[str, Any]


def status(core: "Core") -> View:
    return {
        "switches": sum(switch.connected for switch in core.switches.values()),
        "links": sum(len(cable.links) for cable in core.topology.cables if cable.up),
        "lsps": len(core.lsps.by_name),
        "in_sync": core.in_sync,
        "lsps_down": len(core.lsps.by_name) - len(core.engine.lsps),
        "vpns": len(core.vpns.by_name),
        "hosts": len(core.hosts.by_ip),
        "policy": core.policies.default.name,
        "policies": list(dict.fromkeys([*BUILT_IN, *(p.name for p in core.policies.loaded)])),
        "time_of_day": "{:02}:{:02}".format(*divmod(core.clock.minute, 60)),
        "rate_scale": core.settings.rate_scale,
        "rules_sent": core.sync.rules_sent,
    }


def links(core: "Core") -> list[View]:
    topology, ledger, found = core.topology, core.engine.ledger, []
    for link in core.engine.network.links:
        if not topology.is_listed(link.id):
            continue
        ends, cable = topology.ends.get(link.id), topology.cable_of.get(link.id)
        reserved = ledger.reserved_bps(link.id)
        found.append(
            {
                "id": link.id,
                "from": link.src,
                "to": link.dst,
                "up": topology.is_up(link.id),
                "capacity_bps": link.capacity_bps,
                "reserved_bps": reserved,
                "backup_bps": ledger.backup_bps(link.id),
                "measured_bps": core.traffic.link_bps(link.id),
                "utilization": reserved / link.capacity_bps if link.capacity_bps else 0.0,
                "lsps": len(core.engine.users(link.id)),
                "from_port": ends and ends[0][1],
                "to_port": ends and ends[1][1],
                "reverse": link.reverse,
                "metric": link.metric,
                "colors": sorted(link.colors),
                "srlgs": sorted(link.srlgs),
                "drained": topology.is_drained(link.id),
                "damped": cable is not None and cable.held_until > core.clock.now,
            }
        )
    return found


def switches(core: "Core") -> list[View]:
    found = []
    for node in core.topology.network.nodes:
        switch = core.switches.by_name.get(node.name)
        features = switch.features if switch else Features(False, False, False, 0, 0)
        found.append(
            {
                "name": node.name,
                "dpid": switch.dpid if switch else node.dpid,
                "connected": bool(switch and switch.connected),
                "drained": bool(switch and switch.drained),
                "fast_failover": features.failover,
                "meters": features.max_meters > 0,
                "rules": len(core.program.wanted[switch.dpid]) if switch else 0,
                "lat": node.lat,
                "lon": node.lon,
            }
        )
    return found


def hosts(core: "Core") -> list[View]:
    return [
        {
            "name": core.hosts.declared[ip].name if ip in core.hosts.declared else None,
            "ip": str(IPv4Address(ip)),
            "mac": host.mac.to_bytes(6).hex(":"),
            "node": core.switches[host.end[0]].name,
            "port": host.end[1],
        }
        for ip, host in sorted(core.hosts.by_ip.items())
    ]


def lsps(core: "Core") -> list[View]:
    return [lsp(core, name, detail=False) for name in core.lsps.by_name]


def lsp(core: "Core", name: str, detail: bool = True, wanted: bool = False) -> View:
    """While an LSP moves, it is shown where it still runs, unless `wanted`."""
    record = core.lsps.get(name)
    spec, state = record.spec, "pending" if wanted else lsp_state(core, name)
    placement = core.lsps.confirmed[name] if state == "up" else record.placement
    path = core.topology.network.path_nodes(placement.path) if placement else []
    guarded = protected_hops(core, placement) if placement else []
    traffic = core.forwarding.class_of.get(name)
    view = {
        "name": name,
        "from": spec.src,
        "to": path[-1] if path else spec.dst,
        "state": state,
        "path": path,
        "bandwidth_bps": record.bandwidth_bps,
        "protected": bool(guarded) and all(guarded),
        "protection": spec.protection,
        "unprotected_hops": [path[i : i + 2] for i, safe in enumerate(guarded) if not safe],
        "policy": spec.policy or core.policies.default.name,
        "setup_priority": spec.setup_priority,
        "hold_priority": spec.setup_priority if spec.hold_priority is None else spec.hold_priority,
        "owner": record.owner,
        "reason": record.reason or None,
        "links": list(placement.path) if placement else [],
    }
    if detail:
        backup = placement and placement.backup
        view |= {
            "current_bps": record.rate_bps(core.clock.minute),
            "offered_bps": None if traffic is None else core.traffic.class_bps(traffic),
            "share": record.share,
            "match": spec.match.written(),
            "profile": _slots(record),
            "hops": _hops(core, record, placement) if placement else [],
            "backup": core.topology.network.path_nodes(backup) if backup else None,
            "request": spec.written(),
        }
    return view


def lsp_state(core: "Core", name: str) -> str:
    if core.lsps.by_name[name].placement is None:
        return "down"
    confirmed = core.lsps.confirmed.get(name)
    return "up" if confirmed and _works(core, confirmed) else "pending"


def protected_hops(core: "Core", placement: Placement) -> list[bool]:
    """Whether each hop's switch would repair a failure by itself."""
    topology = core.topology
    return [
        bypass is not None
        and all(map(topology.is_up, bypass.path))
        and core.switches.by_name[topology.network.links[link].src].features.failover
        for link, bypass in zip(placement.path, placement.bypasses, strict=True)
    ]


def _works(core: "Core", placement: Placement) -> bool:
    topology = core.topology
    if not all(map(topology.is_up, placement.path)):
        return False
    dpids = {dpid for link in placement.path for dpid, _ in topology.ends[link]}
    return dpids <= core.sync.installed.keys() and dpids.isdisjoint(core.sync.unchecked)


def _hops(core: "Core", record: Lsp, placement: Placement) -> list[View]:
    network, entry = core.topology.network, core.forwarding.entries.get(record.name)
    # Labels are known for the wanted path alone.
    current = entry and record.placement and record.placement.path == placement.path
    return [
        {
            "from": network.links[link].src,
            "to": network.links[link].dst,
            "link": link,
            "label": entry.labels[position] if entry and current else None,
            "bypass": network.path_nodes(bypass.path) if bypass else None,
            "bypass_links": list(bypass.path) if bypass else None,
        }
        for position, (link, bypass) in enumerate(
            zip(placement.path, placement.bypasses, strict=True)
        )
    ]


def _slots(record: Lsp) -> list[View] | None:
    profile = record.spec.profile
    if profile is None:
        return None
    slots = zip(profile.starts, profile.rates_bps, strict=True)
    return [{"start_minute": start, "bandwidth_bps": rate} for start, rate in slots]
