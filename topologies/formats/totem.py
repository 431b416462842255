"""The XML domains and traffic matrices of the TOTEM toolbox."""

from typing import Any

from topologies.builder import NetworkBuilder
from topologies.errors import InputError, unknown
from topologies.formats.text import at, integer, number
from topologies.formats.traffic import Traffic
from topologies.formats.xml_tree import Element
from topologies.units import parse_bandwidth, parse_delay

_BANDWIDTH_UNITS = {"bps": 1, "kbps": 10**3, "mbps": 10**6, "gbps": 10**9}
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "µs": 10**6, "ns": 10**9}


def read_network(root: Element, builder: NetworkBuilder) -> None:
    unit = _bandwidth_unit(root, builder.notes)
    per_second = _unit(root, "delay", _PER_SECOND) or 10**3
    for node in root.all("topology/nodes/node"):
        with at(node.place):
            lat, lon = (node.get(f"location@{axis}") for axis in ("latitude", "longitude"))
            place = (number(lat, "latitude"), number(lon, "longitude")) if lat and lon else ()
            builder.add_node(node.need("@id"), None, *place)
    igp = {link.get("@id"): link for link in root.all("igp/links/link")}
    for link in root.all("topology/links/link"):
        fields: dict[str, Any] = {}
        capacity = link.get("bw") or link.get("capacity@value")
        if routing := igp.get(link.get("@id")):
            capacity = capacity or routing.get("static/mbw") or routing.get("static/mrbw")
            if metric := routing.get("static/metric"):
                with at(routing.place):
                    fields["metric"] = integer(metric, "metric")
        with at(link.place):
            if capacity:
                fields["capacity_bps"] = parse_bandwidth(capacity, unit)
            if delay := link.get("delay"):
                fields["delay_s"] = parse_delay(f"{delay}s") / per_second
            fields["srlgs"] = frozenset(
                group.text for group in link.all("srlgs/srlg") if group.text
            )
            a, b = (builder.known(link.need(end)) for end in ("from@node", "to@node"))
            builder.add_direction(a, b, **fields)


def read_demands(root: Element, traffic: Traffic) -> None:
    if root.first("IntraTM") is None:
        raise InputError("the file has no <IntraTM>; only intra-domain matrices can be read")
    unit = _bandwidth_unit(root, traffic.notes)
    traffic.time = root.get("info/date") or ""
    for source in root.all("IntraTM/src"):
        with at(source.place):
            src = traffic.node(source.need("@id"))
        for target in source.all("dst"):
            with at(target.place):
                traffic.add(src, target.need("@id"), parse_bandwidth(target.text, unit))


def _bandwidth_unit(root: Element, notes: list[str]) -> int:
    if unit := _unit(root, "bandwidth", _BANDWIDTH_UNITS):
        return unit
    notes.append("the file states no unit, so kbit/s was assumed")
    return 10**3


def _unit(root: Element, kind: str, units: dict[str, int]) -> int | None:
    for unit in root.all("info/units/unit"):
        if unit.get("@type") == kind:
            if (name := (unit.get("@value") or "").lower()) not in units:
                raise InputError(f"{unit.place}: {unknown('unit', name, units)}")
            return units[name]
    return None
