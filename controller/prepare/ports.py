"""The ports of this machine's Open vSwitch, as its database and the kernel have them."""

import json
from dataclasses import dataclass
from typing import Any

from controller.prepare import peers, tools
from topologies.errors import MplsteError

RECORD_KEY = "mplste-prepare"
"""In an interface's `external_ids`: what it had before. That goes when the port does."""
NOOP = "linux-noop"

_COLUMNS = {
    "Bridge": "name,datapath_id,datapath_type,ports,controller",
    "Port": "_uuid,name,interfaces,qos",
    "Interface": "_uuid,name,type,ofport,mtu_request,bfd,bfd_status,external_ids",
    "QoS": "_uuid,type,external_ids",
}


@dataclass(frozen=True)
class Port:
    """One interface of a bridge."""

    name: str
    port_name: str
    """Differs from `name` in a bond."""
    dpid: int | None
    """None if the bridge has no controller."""
    number: int
    userspace: bool
    device: dict[str, Any] | None
    """From `ip link`. None for a patch port, a tunnel and the like."""
    far_end: peers.FarEnd | None
    mtu_request: int | None
    qos: str | None
    """`NOOP` for the record that we made, or else the id of the user's."""
    ovs_owns_queues: bool
    bfd: dict[str, str]
    bfd_is_up: bool
    record: dict[str, Any]


@dataclass(frozen=True)
class Database:
    """What Open vSwitch has now."""

    ports: list[Port]
    qos_ids: set[str]
    our_qos: str | None


def read() -> Database:
    asked = [w for t, names in _COLUMNS.items() for w in ("--", f"--columns={names}", "list", t)]
    try:
        text = vsctl("--format=json", *asked)
    except MplsteError as error:
        raise MplsteError(f"cannot read this machine's Open vSwitch: {error}") from None
    bridges, *others = (_rows(json.loads(line)) for line in text.splitlines())
    ports, interfaces, qos = ({row["_uuid"]: row for row in rows} for rows in others)
    ours = next((key for key, row in qos.items() if RECORD_KEY in row["external_ids"]), None)
    devices = {d["ifname"]: d for d in json.loads(tools.run("ip", "-json", "-details", "link"))}
    spaces = peers.namespaces()
    switched = {row["name"] for row in interfaces.values()}

    def far_end(device: dict[str, Any]) -> peers.FarEnd | None:
        if device.get("linkinfo", {}).get("info_kind") != "veth":
            return None
        if device.get("link_netnsid") in spaces:
            return peers.FarEnd(spaces[device["link_netnsid"]], device["link_index"])
        if device.get("link") in devices.keys() - switched:
            return peers.FarEnd(peers.HERE, devices[device["link"]]["ifindex"])
        return None

    found = []
    for bridge in bridges:
        dpid = bridge["controller"] and bridge["datapath_id"]
        for port in (ports[key] for key in _many(bridge["ports"])):
            for row in (interfaces[key] for key in _many(port["interfaces"])):
                device = devices.get(row["name"]) if row["type"] in ("", "system") else None
                qos_id = port["qos"] or None
                found.append(
                    Port(
                        name=row["name"],
                        port_name=port["name"],
                        dpid=int(dpid, 16) if dpid else None,
                        number=row["ofport"] or -1,
                        userspace=bridge["datapath_type"] == "netdev",
                        device=device,
                        far_end=far_end(device or {}),
                        mtu_request=row["mtu_request"] or None,
                        qos=NOOP if qos_id and qos_id == ours else qos_id,
                        ovs_owns_queues=bool(qos_id) and qos[qos_id]["type"] not in ("", NOOP),
                        bfd=row["bfd"],
                        bfd_is_up=row["bfd_status"].get("forwarding") == "true",
                        record=_record(row),
                    )
                )
    return Database(sorted(found, key=lambda port: port.name), set(qos), ours)


def vsctl(*words: str) -> str:
    return tools.run("ovs-vsctl", "--timeout=30", *words)


def _record(interface: dict[str, Any]) -> dict[str, Any]:
    try:
        return {**json.loads(interface["external_ids"].get(RECORD_KEY, "{}"))}
    except (ValueError, TypeError):
        name = interface["name"]
        raise MplsteError(
            f"the record of what {name} had before is damaged. "
            f"To give it up: ovs-vsctl remove Interface {name} external_ids {RECORD_KEY}"
        ) from None


def _rows(table: dict[str, Any]) -> list[dict[str, Any]]:
    return [dict(zip(table["headings"], map(_value, row), strict=True)) for row in table["data"]]


def _value(cell: Any) -> Any:
    """A set of one is written as its member (RFC 7047)."""
    match cell:
        case ["set", members]:
            return [_value(member) for member in members]
        case ["map", pairs]:
            return {key: _value(value) for key, value in pairs}
        case ["uuid", name]:
            return name
    return cell


def _many(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]
