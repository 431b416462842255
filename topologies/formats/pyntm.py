"""The model files of pyNTM, the Network Traffic Modeler."""

import re
from collections import defaultdict

from topologies.builder import NetworkBuilder, counted
from topologies.errors import InputError, unknown
from topologies.formats.options import Options
from topologies.formats.rows import Record, is_comment, records
from topologies.formats.table import Table
from topologies.formats.text import MAX_ROWS, at, check_size, integer, number
from topologies.formats.traffic import Traffic

# The columns that every row has. pyNTM goes by their position.
_COLUMNS = {
    "INTERFACES_TABLE": ["node_object_name", "remote_node_object_name", "name", "cost", "capacity"],
    "NODES_TABLE": ["name"],
    "DEMANDS_TABLE": ["source", "dest", "traffic"],
    "RSVP_LSP_TABLE": ["source", "dest"],
}


def read_network(text: str, builder: NetworkBuilder, options: Options) -> None:
    table, sections = _sections(text, options)
    if not (interfaces := sections["INTERFACES_TABLE"]):
        raise InputError("the file has no rows under INTERFACES_TABLE")
    for line, (name, *place) in sections["NODES_TABLE"]:
        with at(f"line {line}"):
            lon, lat = (
                number(table.decimal(cell), "a coordinate") if cell else None
                for cell in (*place, "", "")[:2]
            )
            builder.add_node(name, lat=lat, lon=lon)
    # The sixth cell may be a circuit id, which tells which of parallel interfaces face each other.
    circuits: dict[tuple[object, ...], list[Record]] = defaultdict(list)
    for line, cells in interfaces:
        circuits[frozenset(cells[:2]), *cells[5:6]].append((line, cells))
    for circuit in circuits.values():
        for line, (a, b, _, cost, capacity, *_) in circuit:
            with at(f"line {line}"):
                metric = integer(table.decimal(cost), "cost")
                builder.add_direction(a, b, table.bandwidth(capacity, ""), metric=metric)
    traffic = Traffic(builder.nodes, builder.notes)
    _add_demands(sections["DEMANDS_TABLE"], table, traffic)
    builder.demands = traffic.rows
    if "rsvp_enabled" in text or "percent_reservable" in text:
        builder.notes.append("the interfaces' RSVP settings were ignored")
    if lsps := sections["RSVP_LSP_TABLE"]:
        builder.notes.append(f"left out {counted(len(lsps), 'RSVP LSP')}")


def read_demands(text: str, traffic: Traffic) -> None:
    table, sections = _sections(text, traffic.options)
    _add_demands(sections["DEMANDS_TABLE"], table, traffic)


def _add_demands(rows: list[Record], table: Table, traffic: Traffic) -> None:
    for line, (src, dst, amount, *_) in rows:
        with at(f"line {line}"):
            traffic.add(src, dst, table.bandwidth(amount, ""))
    traffic.notes += table.notes


def _sections(text: str, options: Options) -> tuple[Table, dict[str, list[Record]]]:
    check_size(text.count("\n"), MAX_ROWS, "rows")
    found = re.search(r"(?:node_object_name|source)\"? *([,;|])", text, re.IGNORECASE)
    table = Table(found[1] if found else " ", options)
    sections: dict[str, list[Record]] = {name: [] for name in _COLUMNS}
    section, header = "", list[str]()
    for line, cells in records(text, table.delimiter):
        if is_comment(cells) or cells == header:
            continue
        with at(f"line {line}"):
            if not section or (len(cells) == 1 and cells[0].endswith("_TABLE")):
                section, header = cells[0], []
                if section not in sections:
                    raise InputError(unknown("table", section, sections))
                continue
            columns = _COLUMNS[section]
            if not header:
                header = cells
                if [cell.lower() for cell in cells[: len(columns)]] != columns:
                    raise InputError(f"the header of {section} must start with {' '.join(columns)}")
            elif len(cells) < len(columns):
                raise InputError(f"a row of {section} needs {' '.join(columns)}")
            elif section == "INTERFACES_TABLE" and len(cells) > len(header):
                raise InputError(
                    f"{len(cells)} cells under {len(header)} columns; "
                    "put quotes around a name with a space"
                )
            else:
                sections[section].append((line, cells))
    table.numeric = [cells[4] for _, cells in sections["INTERFACES_TABLE"]]
    table.numeric += [cells[2] for _, cells in sections["DEMANDS_TABLE"]]
    return table, sections
