"""The `.graph` and `.demands` files of Gay, Schaus and Vissicchio, "REPETITA"."""

from collections.abc import Sequence

from topologies.builder import NetworkBuilder
from topologies.errors import InputError
from topologies.formats.node_order import by_number, node_order
from topologies.formats.text import MAX_ROWS, at, check_size, integer, number
from topologies.formats.traffic import Traffic
from topologies.model import Demand
from topologies.units import parse_bandwidth, parse_delay

_COLUMNS = {
    "NODES": "label x y",
    "EDGES": "label src dest weight bw delay",
    "DEMANDS": "label src dest bw",
}
_KBPS = 1000
_UNIT_NOTE = "bandwidths were read as kbit/s, as is REPETITA's convention"

Rows = list[tuple[int, list[str]]]


def read_network(text: str, builder: NetworkBuilder) -> None:
    sections = _sections(text)
    if "NODES" not in sections:
        raise InputError("the file has demands and no links; give it with --demands")
    if "EDGES" not in sections:
        raise InputError("the file has no EDGES; is it cut short?")
    builder.notes.append(_UNIT_NOTE)
    for index, (line, (label, x, y)) in enumerate(sections["NODES"]):
        with at(f"line {line}"):
            name = f"{label}_{index}" if label in builder.nodes else label
            builder.add_node(name, lat=number(y, "y"), lon=number(x, "x"))
    names = list(builder.nodes)
    for line, (_, src, dst, weight, capacity, delay) in sections["EDGES"]:
        with at(f"line {line}"):
            builder.add_direction(
                _node(src, names),
                _node(dst, names),
                parse_bandwidth(capacity, _KBPS),
                metric=integer(weight, "weight"),
                delay_s=parse_delay(f"{delay}us"),
            )
    builder.demands = _demands(sections.get("DEMANDS", []), names)


def read_demands(text: str, traffic: Traffic) -> None:
    traffic.notes.append(_UNIT_NOTE)
    nodes, note = node_order(traffic, default="file")
    if note and by_number(traffic.nodes) not in (None, nodes):
        traffic.notes.append(note)
    traffic.rows = _demands(_sections(text).get("DEMANDS", []), nodes)


def _demands(rows: Rows, names: Sequence[str]) -> list[Demand]:
    by_index = {str(index): name for index, name in enumerate(names)}
    demands = []
    for line, (_, src, dst, value) in rows:
        # Nearly every row is three small whole numbers, and there may be a million.
        if src in by_index and dst in by_index and value.isdecimal() and len(value) < 13:
            demands.append(Demand(by_index[src], by_index[dst], int(value) * _KBPS))
            continue
        with at(f"line {line}"):
            ends = _node(src, names), _node(dst, names)
            demands.append(Demand(*ends, parse_bandwidth(value, _KBPS)))
    return demands


def _node(text: str, names: Sequence[str]) -> str:
    index = integer(text, "a node's index")
    if not 0 <= index < len(names):
        raise InputError(f"there is no node {index}: the network has nodes 0 to {len(names) - 1}")
    return names[index]


def _sections(text: str) -> dict[str, Rows]:
    check_size(text.count("\n"), MAX_ROWS, "rows")
    sections: dict[str, Rows] = {}
    promised: dict[str, tuple[int, int]] = {}
    rows: Rows = []
    columns: list[str] = []
    for line, content in enumerate(text.split("\n"), 1):
        words = content.split()
        if not words or words[0][0] == "#" or (not rows and content.lower().split() == columns):
            continue
        if len(words) == 2 and (name := words[0]) in _COLUMNS and name not in sections:
            with at(f"line {line}"):
                promised[name] = line, integer(words[1], f"the number of {name}")
            rows = sections[name] = []
            columns = _COLUMNS[name].split()
        elif len(words) == len(columns):
            rows.append((line, words))
        else:
            wanted = (
                f"{len(columns)} values ({' '.join(columns)})" if columns else "NODES or DEMANDS"
            )
            raise InputError(f"line {line}: expected {wanted}, not {content.strip()[:80]!r}")
    for name, (line, count) in promised.items():
        if count != len(sections[name]):
            raise InputError(f"line {line}: {name} says {count}, but {len(sections[name])} follow")
    return sections
