"""CSV: a list of links, a list of demands, or a matrix of demands."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from typing import Any

from topologies.builder import NetworkBuilder, clean_name
from topologies.errors import InputError, unknown
from topologies.formats import table as tables
from topologies.formats.edges import Edge, add_undirected
from topologies.formats.table import BANDWIDTH, FROM, TO, Columns, Record, Table
from topologies.formats.text import MAX_ROWS, at, boolean, check_size, integer
from topologies.formats.traffic import Traffic
from topologies.units import parse_delay

_LINK_COLUMNS: Columns = {
    "from": FROM,
    "to": TO,
    "capacity": ("bandwidth", "bw", "speed", "cap"),
    "metric": ("weight", "cost", "igp metric"),
    "delay": ("latency", "delay ms", "latency ms"),
    "srlgs": ("srlg",),
    "colors": ("color",),
    "directed": (),
    "a_port": ("src port", "from port", "source port"),
    "b_port": ("dst port", "to port", "target port"),
}
_DEMAND_COLUMNS: Columns = {
    "from": FROM,
    "to": TO,
    "bandwidth": BANDWIDTH,
    "profile": (),
    "vpn": (),
    "class": ("service class",),
}
_AMOUNT = re.compile(r"[\d.][\d.,]*(e[+-]?\d+)? ?[kmgt]?(bps|bit/s)?", re.IGNORECASE)


def read_network(text: str, builder: NetworkBuilder) -> None:
    table = tables.find_table(text, _LINK_COLUMNS, ("from", "to")) or _headless(
        text, _LINK_COLUMNS, lambda name: True
    )
    if table is None:
        error = tables.no_header(text, _LINK_COLUMNS, ("from", "to", "capacity"))
        if str(error).startswith("line"):
            raise error
        raise InputError(
            "not a network in a known format: YAML or JSON with 'links', SNDlib, GML, GraphML, "
            "REPETITA, TOTEM, or CSV with the columns from,to,capacity"
        )
    edges = []
    for line, row in table.rows:
        with at(f"line {line}"):
            a, b = (clean_name(_filled(row, end)) for end in ("from", "to"))
            edges.append(Edge(f"line {line}", a, b, _link_fields(row, table)))
    _take_notes(table, _LINK_COLUMNS, builder.notes)
    add_undirected(edges, builder)


def _link_fields(row: dict[str, str], table: Table) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    if row["capacity"]:
        fields["capacity_bps"] = table.bandwidth(row["capacity"], "capacity")
    if row["delay"]:
        fields["delay_s"] = parse_delay(table.decimal(row["delay"]))
    if row["directed"]:
        fields["directed"] = boolean(row["directed"], "directed")
    for key in ("metric", "a_port", "b_port"):
        if row[key]:
            fields[key] = integer(table.decimal(row[key]), key)
    for key in ("srlgs", "colors"):
        fields[key] = frozenset(map(clean_name, re.findall(r"[^\s,;|]+", row[key])))
    return fields


def read_demands(text: str, traffic: Traffic) -> None:
    required = ("from", "to", "bandwidth")
    table = tables.find_table(text, _DEMAND_COLUMNS, required) or tables.find_table(
        text, _DEMAND_COLUMNS, ("from", "to", "profile")
    )
    needs_vpn = traffic.needs_vpns and table is not None
    if table and needs_vpn and "vpn" not in table.columns:
        raise tables.no_header(text, _DEMAND_COLUMNS, ("from", "to", "vpn"))
    table = table or _matrix(text, traffic) or _headless(text, _DEMAND_COLUMNS, traffic.has)
    if table is None:
        error = tables.no_header(text, _DEMAND_COLUMNS, required)
        if str(error).startswith("line"):
            raise error
        raise InputError(
            "not demands in a known format: SNDlib, REPETITA, TOTEM, CSV with the columns "
            "from,to,bandwidth, or a matrix headed by the network's node names"
        )
    vpns, classes = _Labels("VPN"), _Labels("class")
    line = 0
    try:
        for line, row in table.rows:  # noqa: B007
            amount = table.amount(row["profile"] or _filled(row, "bandwidth"), "bandwidth")
            vpn = vpns[_filled(row, "vpn") if needs_vpn else row["vpn"]]
            ends = _filled(row, "from"), _filled(row, "to")
            traffic.add(*ends, amount, vpn, classes[row["class"]])
    except InputError as error:
        raise InputError(f"line {line}: {error}") from None
    _take_notes(table, _DEMAND_COLUMNS, traffic.notes)


class _Labels(dict[str, str | None]):
    """A column's names by cell. `Voice` beside `voice` would escape that class's limits unseen."""

    def __init__(self, kind: str) -> None:
        self[""] = None
        self._kind = kind
        self._spellings: dict[str, str] = {}

    def __missing__(self, cell: str) -> str:
        name = self[cell] = clean_name(cell)
        plain = unicodedata.normalize("NFKC", name).casefold().rstrip(".")
        if (first := self._spellings.setdefault(plain, name)) != name:
            raise InputError(
                f"the {self._kind} {name!r} is nearly the {first!r} above; "
                "spell them alike, or rename one"
            )
        return name


def _filled(row: dict[str, str], column: str) -> str:
    if not row[column]:
        raise InputError(f"the cell for {column!r} is empty")
    return row[column]


def _take_notes(table: Table, columns: Columns, notes: list[str]) -> None:
    notes += table.notes
    notes += [f"ignored the {unknown('column', name, columns)}" for name in table.ignored[:5]]


def _headless(text: str, columns: Columns, is_node: Callable[[str], bool]) -> Table | None:
    """A list that starts at once, with two nodes and an amount."""
    rows = [(d, row) for d, row in tables.openings(text) if not tables.is_comment(row[1])]
    for delimiter, (line, cells) in rows:
        fits = len(cells) == 3 and _AMOUNT.fullmatch(cells[2]) and any(map(is_node, cells[:2]))
        if line == rows[0][1][0] and fits:
            table, names = Table(delimiter), list(columns)[:3]
            table.notes[f"with no header, the columns were read as {','.join(names)}"] = None
            tables.fill(table, tables.body(text, delimiter, (0, [])), names, columns)
            return table
    return None


def _matrix(text: str, traffic: Traffic) -> Table | None:
    """A matrix whose rows are sources and whose columns are targets, as a list of demands."""
    tried = set()
    for delimiter, header in tables.openings(text):
        cells = header[1]
        if delimiter in tried or len(cells) < 2 or tables.is_comment(cells):
            continue
        rows = tables.body(text, delimiter, header)
        if _is_total(cells[-1], traffic):
            rows = _without_last_column(rows, len(cells))
            cells = cells[:-1]
        names = cells if traffic.has(cells[0]) else cells[1:]
        names = names[next((i for i, name in enumerate(names) if name), 0) :]
        known = sum(map(traffic.has, names))
        distinct = len(set(names)) == len(names)
        if len(cells) == len(traffic.nodes) and cells[0] and not cells[0].strip("0.,"):
            below = tables.body(text, delimiter, (header[0], []))
            if table := _bare_matrix(delimiter, [header, *below], traffic):
                return table
        if known >= 2 and known * 2 > len(names) and distinct:
            # Three cells that start with two nodes are more likely the first row of a list.
            if names is not cells and len(names) == len(cells) == 3 and _AMOUNT.fullmatch(cells[2]):
                tried.add(delimiter)
                continue
            with at(f"line {header[0]}"):
                targets = [traffic.node(name) for name in names]
            return _labelled_matrix(
                delimiter, list(rows), targets, len(cells) - len(names), traffic
            )
    return None


def _is_total(cell: str, traffic: Traffic) -> bool:
    return tables.is_total(cell) and not traffic.has(cell)


def _without_last_column(rows: Iterator[Record], width: int) -> Iterator[Record]:
    return ((line, cells[:-1] if len(cells) == width else cells) for line, cells in rows)


def _bare_matrix(delimiter: str, rows: list[Record], traffic: Traffic) -> Table | None:
    size = len(traffic.nodes)
    if len(rows) != size or any(len(cells) != size for _, cells in rows):
        return None
    labelled = [(line, [n, *cells]) for n, (line, cells) in zip(traffic.nodes, rows, strict=True)]
    table = _labelled_matrix(delimiter, labelled, traffic.nodes, 1, traffic)
    table.notes["the matrix has no names, so it was read in the network's order of nodes"] = None
    return table


def _labelled_matrix(
    delimiter: str, rows: list[Record], targets: list[str], margin: int, traffic: Traffic
) -> Table:
    """`margin` counts the header's cells before the first target; the last holds the source."""
    size = len(targets)
    check_size(sum(len(cells) for _, cells in rows), MAX_ROWS, "cells")
    if not margin and len(rows) == size and all(len(cells) <= size for _, cells in rows):
        rows = [(line, [name, *cells]) for name, (line, cells) in zip(targets, rows, strict=True)]
    table = Table(delimiter)
    blank = dict.fromkeys(_DEMAND_COLUMNS, "")
    for line, cells in rows:
        source, *amounts = cells[max(margin - 1, 0) :] or [""]
        if _is_total(source, traffic):
            table.notes["skipped the totals"] = None
            continue
        with at(f"line {line}"):
            if len(amounts) > size:
                raise InputError(f"{len(amounts)} values under {size} nodes")
            if not source:
                raise InputError("the row has no node's name before its values")
            source = traffic.node(source)
        for target, amount in zip(targets, amounts, strict=False):
            if amount not in ("", "-", "–", "0"):
                row = blank | {"from": source, "to": target, "bandwidth": amount}
                table.rows.append((line, row))
                table.numeric.append(amount)
    return table
