"""SNDlib's native text and its XML (Orlowski, Pióro, Tomaszewski and Wessäly, "SNDlib 1.0")."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from topologies.builder import NetworkBuilder, counted
from topologies.errors import InputError, unknown
from topologies.formats.edges import Edge, add_undirected
from topologies.formats.text import at, number
from topologies.formats.traffic import Traffic
from topologies.formats.xml_tree import Element
from topologies.units import parse_bandwidth

_UNITS: dict[str, int] = {
    f"{prefix}{word}{plural}PERSEC": bits * 1000**power
    for power, prefix in enumerate(("", "K", "M", "G", "T"))
    for word, bits in (("BIT", 1), ("BYTE", 8))
    for plural in ("", "S")
}
_SECTIONS = ("META", "NODES", "LINKS", "DEMANDS", "ADMISSIBLE_PATHS")
_NODE = re.compile(r"([^\s()]+)(?:\s*\(\s*(?:([^\s(),]+)[\s,]+([^\s()]+)\s*)?\))?")
_PAIR = r"[^\s()]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)\s*"
_ROWS = {
    "NODES": (_NODE, "ID ( LONGITUDE LATITUDE )"),
    "LINKS": (re.compile(_PAIR + r"([^\s()]+)(?:\s.*)?"), "ID ( SOURCE TARGET ) CAPACITY ..."),
    "DEMANDS": (re.compile(_PAIR + r"\S+\s+(\S+)(?:\s+\S+)?"), "ID ( SOURCE TARGET ) 1 VALUE ..."),
}

Row = tuple[int, str, str, str]


@dataclass
class Instance:
    """What both formats hold. A row is a line and (name, x, y) or (source, target, value)."""

    meta: dict[str, str] = field(default_factory=dict)
    nodes: list[Row] = field(default_factory=list)
    links: list[Row] = field(default_factory=list)
    demands: list[Row] = field(default_factory=list)


def parse_native(text: str) -> Instance:
    instance = Instance()
    rows = {"NODES": instance.nodes, "LINKS": instance.links, "DEMANDS": instance.demands}
    for section, line, content in _entries(text):
        if section == "META":
            key, _, value = content.partition("=")
            instance.meta[key.strip()] = value.strip()
        elif section in rows:
            pattern, shape = _ROWS[section]
            if not (found := pattern.fullmatch(content)):
                raise InputError(f"line {line}: an entry of {section} must look like {shape}")
            rows[section].append((line, found[1], found[2] or "", found[3] or ""))
    return instance


def _entries(text: str) -> Iterator[tuple[str, int, str]]:
    section, depth, opened = "", 0, 0
    for line, raw in enumerate(text.split("\n"), 1):
        content = raw.partition("#")[0].strip()
        if not content or content.startswith("?"):
            continue
        if not depth:
            section, opened = content.partition("(")[0].strip(), line
            if section not in _SECTIONS:
                raise InputError(f"line {line}: {unknown('section', section, _SECTIONS)}")
            if not re.fullmatch(r"\w+\s*\(\s*\)?", content):
                raise InputError(f"line {line}: write '{section} (' on a line of its own")
            depth = 0 if content.endswith(")") else 1
        elif content == ")":
            depth -= 1
        elif section == "ADMISSIBLE_PATHS":
            depth = max(0, depth + content.count("(") - content.count(")"))
        else:
            yield section, line, content
    if depth:
        raise InputError(f"line {opened}: {section} is never closed; is the file cut short?")


def parse_tree(root: Element) -> Instance:
    instance = Instance({entry.tag: entry.text for entry in root.all("meta/*")})
    for node in root.all("networkStructure/nodes/node"):
        with at(node.place):
            x, y = node.get("coordinates/x"), node.get("coordinates/y")
            instance.nodes.append((node.line, node.need("@id"), x or "", y or ""))
    for link in root.all("networkStructure/links/link"):
        with at(link.place):
            capacity = link.get("preInstalledModule/capacity") or "0"
            instance.links.append((link.line, link.need("source"), link.need("target"), capacity))
    for demand in root.all("demands/demand"):
        with at(demand.place):
            src, dst, value = map(demand.need, ("source", "target", "demandValue"))
            instance.demands.append((demand.line, src, dst, value))
    return instance


def read_network(instance: Instance, builder: NetworkBuilder) -> None:
    if instance.demands and not instance.links:
        raise InputError("the file has demands and no links; give it with --demands")
    unit = _unit(instance, builder.notes)
    for line, name, x, y in instance.nodes:
        with at(f"line {line}"):
            lat, lon = (number(y, "y"), number(x, "x")) if x and y else (None, None)
            builder.add_node(name, lat=lat, lon=lon)
    edges = []
    for line, a, b, capacity in instance.links:
        with at(place := f"line {line}"):
            fields = {"capacity_bps": parse_bandwidth(capacity, unit) or None}
            edges.append(Edge(place, builder.known(a), builder.known(b), fields))
    add_undirected(edges, builder)
    if bare := sum(edge.fields["capacity_bps"] is None for edge in edges):
        builder.notes.append(f"{counted(bare, 'listed link')} without pre-installed capacity")
    traffic = Traffic(builder.nodes, builder.notes)
    read_demands(instance, traffic)
    builder.demands = traffic.rows


def read_demands(instance: Instance, traffic: Traffic) -> None:
    unit = _unit(instance, traffic.notes)
    traffic.time = instance.meta.get("time", "")
    for line, src, dst, value in instance.demands:
        with at(f"line {line}"):
            traffic.add(src, dst, parse_bandwidth(value, unit))
    pairs = {(row.src, row.dst) for row in traffic.rows}
    if len(pairs) > 1 and not any((dst, src) in pairs for src, dst in pairs):
        traffic.notes.append("each pair has a demand one way only, and none was added back")


def _unit(instance: Instance, notes: list[str]) -> int:
    if not (unit := instance.meta.get("unit", "").upper()):
        notes.append("the file states no unit, so Mbit/s was assumed")
        return 10**6
    if unit not in _UNITS:
        raise InputError(unknown("unit", unit, _UNITS))
    return _UNITS[unit]
