"""Tables that list links or demands."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

from topologies.builder import NetworkBuilder, clean_name
from topologies.errors import InputError, unknown
from topologies.formats import table as tables
from topologies.formats.edges import Edge, add_undirected
from topologies.formats.header import column_names, guess_header, list_start
from topologies.formats.matrix import read_matrix
from topologies.formats.options import Options
from topologies.formats.rows import is_square, openings
from topologies.formats.table import BANDWIDTH, FROM, TO, Columns, Table
from topologies.formats.text import at, boolean, integer
from topologies.formats.traffic import Traffic
from topologies.units import parse_delay

_IGPS = ("igp", "ospf", "isis")
_METRIC_WORDS = ("", "metric", "weight", "cost")
_LINK_COLUMNS: Columns = {
    "from": FROM,
    "to": TO,
    "capacity": ("bandwidth", "bw", "speed", "cap"),
    "metric": ("weight", "cost", *(f"{igp} {word}" for igp in _IGPS for word in _METRIC_WORDS)),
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


def read_network(text: str, builder: NetworkBuilder, options: Options) -> None:
    ends = ("from", "to")
    if not options.columns and _is_matrix(text):
        raise InputError(
            "the table looks like a matrix, but a network needs one link a row; "
            "if it has that, write FILE:columns=from,to,capacity"
        )
    table = tables.find_table(text, _LINK_COLUMNS, ends, options) or _headless(
        text, _LINK_COLUMNS, [(*ends, "capacity"), ends], options, lambda name: True
    )
    if table is None:
        raise _no_columns(
            text,
            _LINK_COLUMNS,
            ends,
            options,
            "not a network in a known format: YAML or JSON with 'links', SNDlib, GML, GraphML, "
            "Graphviz, REPETITA, TOTEM, Rocketfuel, pyNTM, MiniEdit, or a table with the columns "
            "from,to,capacity",
        )
    edges = []
    for line, row in table.rows:
        with at(f"line {line}"):
            a, b = (clean_name(_filled(row, end)) for end in ("from", "to"))
            edges.append(Edge(f"line {line}", a, b, _link_fields(row, table)))
    _take_notes(table, _LINK_COLUMNS, builder.notes)
    add_undirected(edges, builder)


def _is_matrix(text: str) -> bool:
    """Read as links, a matrix would give nodes that are named after its numbers."""
    opened = openings(text)
    return is_square(opened) and all(
        set(column_names(cells, _LINK_COLUMNS)) <= {"", "from", "to"} for _, (_, cells) in opened
    )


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
    options = traffic.options
    table = None
    if options.columns or not options.order:
        options.allow("columns", "header", "unit")
        table = tables.find_table(text, _DEMAND_COLUMNS, required, options) or tables.find_table(
            text, _DEMAND_COLUMNS, ("from", "to", "profile"), options
        )
    needs_vpn = traffic.needs_vpns and table is not None and not options.columns
    if table and needs_vpn and "vpn" not in table.columns:
        raise tables.no_header(text, _DEMAND_COLUMNS, ("from", "to", "vpn"))
    if table is None and not options.columns and read_matrix(text, traffic):
        return
    if options.order:
        raise InputError("order= applies only to a matrix without names")
    table = table or _headless(text, _DEMAND_COLUMNS, [required], options, traffic.has)
    if table is None:
        raise _no_columns(
            text,
            _DEMAND_COLUMNS,
            required,
            options,
            "not demands in a known format: SNDlib, REPETITA, TOTEM, pyNTM, a matrix, or a table "
            "with the columns from,to,bandwidth",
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


def _headless(
    text: str,
    columns: Columns,
    shapes: Sequence[Sequence[str]],
    options: Options,
    is_node: Callable[[str], bool],
) -> Table | None:
    header = None if options.columns else guess_header(text, shapes, options, is_node)
    return header and tables.table_under(header, text, columns, options)


def _no_columns(
    text: str, columns: Columns, required: Sequence[str], options: Options, otherwise: str
) -> InputError:
    example = f"FILE:columns={','.join(list(columns)[:3])}"
    if options.columns:
        return InputError(f"columns= lacks a column that is needed; write it like {example}")
    error = str(tables.no_header(text, columns, required))
    cause = otherwise
    if error.startswith("line"):
        cause = error
    elif line := list_start(text):
        cause = (
            f"line {line}: a list seems to start here, under lines that are no known header; "
            f"FILE:header={line - 1} skips them"
        )
    return InputError(f"{cause}; to say what the columns hold, write it like {example}")
