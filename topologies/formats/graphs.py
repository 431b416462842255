"""Graphs with attributes, as GML, GraphML, NetworkX and TopoHub give them."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from topologies.builder import NetworkBuilder, clean_name, counted
from topologies.errors import InputError, unknown
from topologies.formats.options import NO_OPTIONS, Options
from topologies.formats.text import at, datapath_id, integer, number
from topologies.units import parse_bandwidth, parse_delay

if TYPE_CHECKING:
    import networkx as nx

_SONET = re.compile(r"(OC|STM)-?(\d{1,3})c?(?: ?/ ?STM-?\d+)?", re.IGNORECASE)
_RATE = re.compile(r"\d{1,6}(\.\d{1,6})? ?[kKMGT](bps|bit/s|b/s)")
_OC1_BPS = 51_840_000


class GraphNode(NamedTuple):
    """A node as the file has it. `place` says where."""

    place: str
    id: str
    attributes: Mapping[str, Any]


class GraphEdge(NamedTuple):
    """An edge as the file has it. `place` says where."""

    place: str
    source: str
    target: str
    directed: bool
    attributes: Mapping[str, Any]


def read_graph(
    nodes: Sequence[GraphNode],
    edges: Sequence[GraphEdge],
    builder: NetworkBuilder,
    options: Options = NO_OPTIONS,
    weight: str = "weight",
) -> dict[str, str]:
    """A node is named by its label, with its id added where labels repeat, or by its id.

    The attribute `weight` stands in for `metric`. Returns each id's node name.
    """
    names = _add_nodes(_by_id(nodes), builder)
    attributes = [_folded(edge.attributes) for edge in edges]
    weights = [each[weight] for each in attributes if weight in each and "metric" not in each]
    weighted = all(re.fullmatch(r"[1-9]\d{0,8}(\.0*)?", str(value)) for value in weights)
    if weights:
        builder.notes.append(
            f"{weight!r} was read as the IGP metric"
            if weighted
            else f"{weight!r} was ignored, as IGP metrics are whole numbers from 1"
        )
    from_labels = 0
    notes: dict[str, None] = {}
    for edge, given in zip(edges, attributes, strict=True):
        with at(edge.place):
            for end in (edge.source, edge.target):
                if end not in names:
                    raise InputError(unknown("node id", end, names))
            fields = _link_fields(given, weight if weighted else "metric", options, notes)
            if "capacity_bps" not in fields and (speed := _labelled_speed(given)):
                fields["capacity_bps"] = speed
                from_labels += 1
            add = builder.add_direction if edge.directed else builder.add_link
            add(names[edge.source], names[edge.target], **fields)
    builder.notes += notes
    if from_labels:
        builder.notes.append(
            f"took the capacity of {counted(from_labels, 'edge')} from a label such as OC-192"
        )
    return names


def _by_id(nodes: Sequence[GraphNode]) -> Sequence[GraphNode]:
    """A matrix without names goes by the ids, which would be lost where labels name the nodes."""
    numbers = {str(number): number for number in range(len(nodes) + 1)}
    labelled = any(_label(node, _folded(node.attributes)) != node.id for node in nodes)
    if labelled and all(node.id in numbers for node in nodes):
        return sorted(nodes, key=lambda node: numbers[node.id])
    return nodes


def _label(node: GraphNode, given: Mapping[str, Any]) -> str:
    return str(given.get("label", given.get("name", node.id)))


def in_node_order(nodes: Sequence[GraphNode], edges: Sequence[GraphEdge]) -> list[GraphEdge]:
    """Tools write a graph's edges in any order, and link ids break ties between paths."""
    position = defaultdict(int, {node.id: n for n, node in enumerate(nodes)})
    forward = (
        edge
        if edge.directed or position[edge.source] <= position[edge.target]
        else edge._replace(source=edge.target, target=edge.source)
        for edge in edges
    )
    return sorted(forward, key=lambda edge: (position[edge.source], position[edge.target]))


def _folded(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {str(k).lower(): v for k, v in attributes.items() if v is not None and str(v).strip()}


def _first(attributes: Mapping[str, Any], *keys: str) -> Any:
    return next((attributes[key] for key in keys if key in attributes), None)


def _add_nodes(nodes: Sequence[GraphNode], builder: NetworkBuilder) -> dict[str, str]:
    attributes = [_folded(node.attributes) for node in nodes]
    labels = []
    for node, given in zip(nodes, attributes, strict=True):
        with at(node.place):
            labels.append(clean_name(_label(node, given)))
    uses = Counter(labels)
    names: dict[str, str] = {}
    for node, given, name in zip(nodes, attributes, labels, strict=True):
        with at(node.place):
            if node.id in names:
                raise InputError(f"node id {node.id!r} is listed twice")
            if uses[name] > 1:
                name = f"{name}_{node.id}"
                while name in uses:
                    name += "_"
            dpid = datapath_id(given["dpid"], builder.notes) if "dpid" in given else None
            names[node.id] = builder.add_node(name, dpid, *_coordinates(given))
    if repeated := sum(count for count in uses.values() if count > 1):
        builder.notes.append(f"{repeated} nodes share a label, so their ids were added to it")
    return names


def _coordinates(given: Mapping[str, Any]) -> tuple[float | None, float | None]:
    lat, lon = _first(given, "latitude", "lat", "y"), _first(given, "longitude", "lon", "lng", "x")
    position = given.get("pos", "")
    if not isinstance(position, str) and hasattr(position, "__len__") and len(position) == 2:
        lon, lat = position
    if lat is None or lon is None:
        return None, None
    return number(lat, "latitude"), number(lon, "longitude")


def _link_fields(
    given: Mapping[str, Any], weight: str, options: Options, notes: dict[str, None]
) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    if (bps := _first(given, "capacity_bps", "linkspeedraw")) is not None:
        fields["capacity_bps"] = parse_bandwidth(bps, 1)
    elif (capacity := _first(given, "capacity", "bandwidth", "bw")) is not None:
        fields["capacity_bps"] = options.bandwidth(str(capacity).strip(), notes)
    if (metric := _first(given, "metric", weight)) is not None:
        fields["metric"] = integer(metric, "metric")
    if (delay := _first(given, "delay", "latency")) is not None:
        fields["delay_s"] = parse_delay(delay)
    for key in {"srlgs", "colors"} & given.keys():
        listed = isinstance(given[key], list | tuple | set | frozenset)
        names = given[key] if listed else re.findall(r"[^\s,;]+", str(given[key]))
        fields[key] = frozenset(clean_name(str(name)) for name in names)
    return fields


def _labelled_speed(given: Mapping[str, Any]) -> int | None:
    """The rate that a Topology Zoo label states exactly. A range or a bound is no rate."""
    label = str(given.get("linklabel", "")).strip()
    if found := _SONET.fullmatch(label):
        return int(found[2]) * _OC1_BPS * (3 if found[1].upper() == "STM" else 1)
    return parse_bandwidth(label) if _RATE.fullmatch(label) else None


def read_networkx(graph: "nx.Graph", builder: NetworkBuilder) -> None:
    """Nodes keep their keys as names, which is how Python code refers to them."""
    if not hasattr(graph, "is_directed"):
        raise InputError(f"expected a name, a path or a NetworkX graph, not {type(graph).__name__}")
    builder.name = str(graph.name)
    nodes = [
        GraphNode(f"node {key!r}", str(key), {**_folded(data), "label": str(key)})
        for key, data in graph.nodes(data=True)
    ]
    edges = [
        GraphEdge(f"edge {a!r}-{b!r}", str(a), str(b), graph.is_directed(), data)
        for a, b, data in graph.edges(data=True)
    ]
    read_graph(nodes, edges, builder)


def is_node_link(document: Mapping[str, Any]) -> bool:
    """NetworkX always writes `multigraph`. D3 has only nodes, and links with a `source`."""
    links = document.get("links") if document.keys() == {"nodes", "links"} else None
    first = links[0] if isinstance(links, list) and links else None
    return "multigraph" in document or (isinstance(first, dict) and "source" in first)


def read_node_link(
    document: Mapping[str, Any], builder: NetworkBuilder, options: Options = NO_OPTIONS
) -> dict[str, str]:
    """Read NetworkX's node-link JSON, and return each id's node name."""
    directed = str(document.get("directed")).lower() == "true"
    nodes = [
        GraphNode(place, str(entry["id"]), entry)
        for place, entry in entries(document, "nodes", "id")
    ]
    section = "edges" if "edges" in document else "links"
    edges = [
        GraphEdge(place, str(entry["source"]), str(entry["target"]), directed, entry)
        for place, entry in entries(document, section, "source", "target")
    ]
    return read_graph(nodes, edges, builder, options)


def entries(document: Mapping[str, Any], section: str, *keys: str) -> list[tuple[str, Any]]:
    """The mappings in a list of a document, which must have `keys`, each after its place."""
    listed = document.get(section)
    if not isinstance(listed, list):
        raise InputError(f"{section!r} must be a list")
    placed = [
        (f"line {entry.line}" if hasattr(entry, "line") else f"entry {n} of {section!r}", entry)
        for n, entry in enumerate(listed, 1)
    ]
    for place, entry in placed:
        if not isinstance(entry, dict) or not all(key in entry for key in keys):
            raise InputError(f"{place} needs {' and '.join(map(repr, keys))}")
    return placed
