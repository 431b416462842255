"""Requests from a file: any file of demands, or CSV with times, priorities and constraints."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from te_apps.request import Request
from te_apps.simulation.failures import links_between
from te_apps.simulation.workload import Workload, check_priorities
from topologies.builder import clean_name, counted
from topologies.catalog.demands import GENERATORS
from topologies.errors import InputError, unknown
from topologies.formats import detect
from topologies.formats.options import parse_options, split_options
from topologies.formats.table import BANDWIDTH, FROM, TO, Columns, Table, find_table
from topologies.formats.text import NPY, at, boolean, decode, integer, number, read_bytes
from topologies.formats.traffic import Traffic, scaled
from topologies.load import load_demands
from topologies.model import Network
from topologies.units import parse_delay

_OWN: Columns = {
    "arrival": ("arrival time", "arrival s"),
    "holding": ("holding time", "holding s", "duration"),
    "priority": (),
    "setup_priority": ("setup",),
    "hold_priority": (),
    "protection": (),
    "reserve_backup": (),
    "egresses": (),
    "include_colors": (),
    "exclude_colors": (),
    "exclude_nodes": (),
    "exclude_links": (),
    "via": (),
    "max_hops": (),
    "max_delay": ("max delay ms",),
}
_COLUMNS: Columns = {
    "from": FROM,
    "to": TO,
    "bandwidth": BANDWIDTH,
    "profile": (),
    "class": ("service class",),
    **_OWN,
}

Row = dict[str, str]


def load_requests(
    source: str | Path,
    network: Network,
    defaults: Workload | None = None,
    *,
    scale: float = 1,
    notify: Callable[[str], None] = lambda note: None,
) -> Workload:
    """`defaults` with the file's requests, which take from it what their rows leave open."""
    defaults = defaults or Workload()
    if len(defaults.priorities) > 1:
        raise InputError("with --requests, give one priority, or a column named priority")
    if not 0 < scale < math.inf:
        raise InputError(f"--demand-scale must be a number above zero, not {scale:g}")
    file, options = split_options(source)
    path, traffic = Path(file), Traffic(network.node_index, [])
    table = None
    if path.is_dir() or (not path.exists() and str(source).partition(":")[0] in GENERATORS):
        traffic.rows = load_demands(source, network, keep_rows=True, notify=notify)
    else:
        with at(source):
            traffic.options = parse_options(options)
            table = _read(read_bytes(path), traffic)
        traffic.rows, *later = traffic.matrices()
        if later:  # A series, like a folder, gives each pair a day profile.
            traffic.rows, traffic.notes = load_demands(source, network, notify=notify), []
    requests: list[Request] = []
    times: list[tuple[float, float]] = []
    with at(source):
        for position, demand in enumerate(traffic.rows):
            line, row = table.rows[position] if table else (0, {})
            if demand.src == demand.dst:
                continue
            with at(f"line {line}" if line else f"request {position + 1}"):
                demand = demand if scale == 1 else scaled(demand, scale)
                request = defaults.request(len(requests), demand, defaults.priorities[0])
                if table:
                    request = _amended(request, row, table, traffic, network)
                    check_priorities(request)
                    times.append(_times(row, table, times))
            requests.append(request)
        if not requests:
            raise InputError("there is no request between two different nodes")
    if dropped := len(traffic.rows) - len(requests):
        traffic.notes.append(f"dropped {counted(dropped, 'request')} from a node to itself")
    if notes := [*traffic.notes, *(table.notes if table else ())]:
        notify(f"{source}: {'; '.join(dict.fromkeys(notes))}")
    leave = any(holding < math.inf for _, holding in times)
    return replace(defaults, requests=requests, times=times if leave else None)


def _read(data: bytes, traffic: Traffic) -> Table | None:
    """Fill `traffic`, and return the table if it has more to say than the demands do."""
    options, table = traffic.options, None
    if not data.startswith(NPY) and not options.order:
        text = decode(data, traffic.notes)
        if options.columns or detect.format_of(text) == "csv":
            table = find_table(text, _COLUMNS, ("from", "to", "bandwidth"), options) or find_table(
                text, _COLUMNS, ("from", "to", "profile"), options
            )
    if table is None or not (
        options.columns or any(row[column] for _, row in table.rows for column in _OWN)
    ):
        detect.read_demands(data, traffic)
        return None
    for line, row in table.rows:
        with at(f"line {line}"):
            cells = {**row, "bandwidth": row["profile"] or row["bandwidth"]}
            for column in ("from", "to", "bandwidth"):
                if not cells[column]:
                    raise InputError(f"the cell for {column!r} is empty")
            amount = table.amount(cells["bandwidth"], "bandwidth")
            service_class = clean_name(row["class"]) if row["class"] else None
            traffic.add(row["from"], row["to"], amount, None, service_class)
    traffic.notes += [f"ignored the {unknown('column', n, _COLUMNS)}" for n in table.ignored[:5]]
    return table


def _amended(
    request: Request, row: Row, table: Table, traffic: Traffic, network: Network
) -> Request:
    def names(column: str) -> list[str]:
        if traffic.has(row[column]):
            return [row[column]]
        separator = "[,;|]" if re.search("[,;|]", row[column]) else r"\s"
        return [clean_name(name) for name in re.split(separator, row[column]) if name.strip()]

    fields: dict[str, Any] = {}
    for column in ("setup_priority", "hold_priority"):
        if cell := row[column] or row["priority"] or row["setup_priority"]:
            fields[column] = integer(table.decimal(cell), column.replace("_", " "))
    if row["protection"]:
        fields["protection"] = row["protection"].lower()
    if row["reserve_backup"]:
        fields["reserve_backup"] = boolean(row["reserve_backup"], "reserve_backup")
    limits: dict[str, Any] = {}
    for column in ("include_colors", "exclude_colors"):
        if row[column]:
            limits[column] = frozenset(names(column))
    for column, kind, into in (
        ("exclude_nodes", frozenset, limits),
        ("via", tuple, limits),
        ("egresses", tuple, fields),
    ):
        if row[column]:
            into[column] = kind(map(traffic.node, names(column)))
    if row["exclude_links"]:
        cables = (links_between(name, network) for name in names("exclude_links"))
        limits["exclude_links"] = frozenset().union(*cables)
    if row["max_hops"]:
        limits["max_hops"] = integer(table.decimal(row["max_hops"]), "max_hops")
    if row["max_delay"]:
        limits["max_delay_s"] = parse_delay(table.decimal(row["max_delay"]))
    return replace(request, constraints=replace(request.constraints, **limits), **fields)


def _times(row: Row, table: Table, earlier: list[tuple[float, float]]) -> tuple[float, float]:
    """A row without an arrival time comes one unit after the row before."""
    before = earlier[-1][0] if earlier else -math.inf
    arrival = before + 1 if earlier else 0
    if row["arrival"]:
        arrival = number(table.decimal(row["arrival"]), "arrival")
    holding = number(table.decimal(row["holding"]), "holding") if row["holding"] else math.inf
    if arrival < before:
        raise InputError(f"arrives at {arrival:g}, before the row above; sort the rows by arrival")
    if holding < 0:
        raise InputError(f"the holding time {holding:g} is negative")
    return arrival, holding
