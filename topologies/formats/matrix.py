"""Traffic matrices as text. Rows send and columns receive."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import groupby, islice
from typing import NamedTuple

from topologies.builder import counted
from topologies.errors import InputError
from topologies.formats.header import either_way, skipped_title
from topologies.formats.node_order import by_number, node_order
from topologies.formats.options import BARE_NUMBERS, OTHER_UNIT
from topologies.formats.rows import (
    Record,
    body,
    is_amount,
    is_comment,
    is_counting,
    is_total,
    openings,
)
from topologies.formats.table import Table
from topologies.formats.text import MAX_ROWS, at, check_size
from topologies.formats.traffic import Traffic

_NOTHING = frozenset(("", "-", "–", "0"))
_NO_NUMBER = re.compile(r"[-–x]?|nan|-?inf", re.IGNORECASE)
_ZERO = re.compile(r"[0.,]+(e[+-]0+)?", re.IGNORECASE)
# Zhang's Abilene files follow each measured value with four estimates of it.
_ABILENE_NODES, _ABILENE_STEP = 12, 5
_ABILENE_BPS = Decimal(100 * 8) / (5 * 60)

Row = tuple[int, str, list[str]]
"""A line, the node that sends, and what it sends to each of the targets."""


class _Reading(NamedTuple):
    targets: list[str]
    matrices: list[list[Row]]
    note: str = ""
    unit: Decimal | None = None


def read_matrix(text: str, traffic: Traffic) -> bool:
    """Read one matrix, or a series of them. False if the text is neither."""
    options = traffic.options
    if not (start := _start(text, traffic)):
        return False
    delimiter, (line, first), title = start
    records = body(text, delimiter, (line - 1, []))
    # Three cells that start with two nodes may begin a list, which may go on for long.
    may_be_list = _is_demand(first, traffic) and not options.order and options.header != line
    rows = list(islice(records, 5)) if may_be_list else _all(records)
    second = rows[1][1] if len(rows) > 1 else []
    if _is_pair(first, traffic) and _is_demand(second, traffic) and not _is_value(second[1]):
        return False  # A list, though its first row may have a slip.
    reading = (options.header != line and _unnamed(rows, traffic)) or _named(rows, traffic)
    if may_be_list and (reading is None or len(rows) > 4):
        return False
    if may_be_list and all(_is_demand(cells, traffic) for _, cells in rows):
        raise _list_or_matrix(rows, traffic)
    heading = title[-1] if title and len(title[-1][1]) == len(first) else None
    if heading and len(first) < 3:
        return False  # A list that lacks a column.
    if reading is None:
        ends = first[:2]
        if len(first) == 3 and any(map(traffic.has, ends)) and not all(map(is_amount, ends)):
            return False  # A list with a misspelt node.
        raise _misshapen(rows, len(node_order(traffic)[0]))
    if heading and reading.note and not options.order:
        raise InputError(
            f"line {heading[0]}: {','.join(heading[1])[:50]!r} could name the columns, but these "
            f"are not the network's nodes; write FILE:order=NODE,NODE,... to name them, "
            f"or FILE:header={heading[0]} to skip the line"
        )
    table = Table(delimiter, replace(options, unit=options.unit or reading.unit))
    table.numeric = [cell for each in reading.matrices for *_, cells in each for cell in cells]
    for each in reading.matrices:
        _add(each, reading.targets, table, traffic)
        traffic.end_matrix()
    if reading.note and BARE_NUMBERS in table.notes:
        table.notes[OTHER_UNIT] = None
    traffic.notes += filter(None, (skipped_title(len(title)), reading.note, *table.notes))
    return True


def _start(text: str, traffic: Traffic) -> tuple[str, Record, list[Record]] | None:
    """The delimiter, the first line that is mostly nodes or numbers, and the lines above it."""

    def is_known(cell: str) -> bool:
        return _is_value(cell) or traffic.has(cell)

    def share(opening: tuple[str, Record]) -> float:
        cells = opening[1][1]
        return known / len(cells) if (known := sum(map(is_known, cells))) > 1 else 0

    header, opened, title = traffic.options.header, openings(text), set[int]()
    for line, group in groupby(opened, key=lambda opening: opening[1][0]):
        delimiter, (_, cells) = best = max(group, key=share)
        if is_comment(cells) or line < (header or 0):
            continue
        if line == header and (traffic.options.order or not _targets(cells, traffic)):
            continue
        # "Week 12 2024" is a title.
        worded = len(cells) < 4 and not any(map(traffic.has, cells[:2])) and not is_known(cells[0])
        if _targets(cells, traffic) or (share(best) > 0.5 and not worded):
            above = [row for each, row in opened if each == delimiter and row[0] in title]
            return delimiter, (line, cells), above
        title.add(line)
    return None


def _is_value(cell: str) -> bool:
    return is_amount(cell) or bool(_NO_NUMBER.fullmatch(cell))


def _is_pair(cells: list[str], traffic: Traffic) -> bool:
    return len(cells) > 1 and all(map(traffic.has, cells[:2]))


def _is_demand(cells: list[str], traffic: Traffic) -> bool:
    return len(cells) == 3 and _is_pair(cells, traffic) and is_amount(cells[2])


def _is_total(cell: str, traffic: Traffic) -> bool:
    return is_total(cell) and not traffic.has(cell)


def _all(records: Iterator[Record]) -> list[Record]:
    rows, cells = [], 0
    for record in records:
        check_size(cells := cells + len(record[1]), MAX_ROWS, "cells")
        rows.append(record)
    return rows


def _targets(cells: list[str], traffic: Traffic) -> list[str]:
    """The names in a header of nodes, without its corner and its total."""
    cells = cells[:-1] if _is_total(cells[-1], traffic) else cells
    names = cells if cells and traffic.has(cells[0]) and cells[0] not in cells[1:] else cells[1:]
    names = names[next((i for i, name in enumerate(names) if name), 0) :]
    known = sum(map(traffic.has, names))
    return names if known >= 2 and known * 2 > len(names) == len(set(names)) else []


def _named(rows: list[Record], traffic: Traffic) -> _Reading | None:
    line, first = rows[0]
    if traffic.options.order:
        return None
    headed = traffic.options.header == line
    sources = [cells[0] for _, cells in rows]
    full = all(len(cells) == len(rows) + 1 for _, cells in rows)
    if not headed and full and sorted(sources) == sorted(traffic.nodes):
        note = "with no header, the columns were taken in the order of the rows"
        return _Reading(sources, [[(n, cells[0], cells[1:]) for n, cells in rows]], note)
    if traffic.options.header == 0 or not (names := _targets(first, traffic)):
        return None
    labelled = _labelled(rows, names, traffic)
    # A header that could be a row is believed only above a whole matrix of its nodes.
    if not headed and (all(map(is_amount, first)) or _is_demand(first, traffic)):
        whole = all(traffic.has(node) and len(cells) == len(names) for _, node, cells in labelled)
        if not whole or sorted(source for _, source, _ in labelled) != sorted(names):
            return None
    with at(f"line {line}"):
        return _Reading([traffic.node(name) for name in names], [labelled])


def _labelled(rows: list[Record], names: list[str], traffic: Traffic) -> list[Row]:
    (_, header), *rows = rows
    if not all(map(is_amount, header)):
        rows = [(line, cells) for line, cells in rows if cells != header]
    if _is_total(header[-1], traffic):
        rows = [(line, cells[:-1] if len(cells) == len(header) else cells) for line, cells in rows]
        header = header[:-1]
    margin = len(header) - len(names)
    if not margin and len(rows) == len(names) and all(len(c) <= len(names) for _, c in rows):
        return [(line, name, cells) for name, (line, cells) in zip(names, rows, strict=True)]
    # The last cell of the margin names the row.
    split = ((line, cells[max(margin - 1, 0) :] or [""]) for line, cells in rows)
    return [(line, cells[0], cells[1:]) for line, cells in split]


def _unnamed(rows: list[Record], traffic: Traffic) -> _Reading | None:
    nodes, note = node_order(traffic)
    size = len(nodes)
    line, first = rows[0]
    sources = [cells[0] for _, cells in rows[1:]]
    if not first[0] and is_counting(first[1:]) and is_counting(sources, 1):
        if all(map(traffic.has, first[1:])):
            return None
        rows = [(n, cells[1:]) for n, cells in rows[1:]]  # pandas numbers rows and columns.
    elif not first[0] and first[1:] == sources:
        return None  # A matrix with names, of all nodes but one.
    elif traffic.options.header is None and len(first) == size**2 and is_counting(first):
        raise either_way(line, first)
    if not all(map(_is_value, rows[0][1][:2])):
        return None
    widths = [len(cells) for _, cells in rows]
    if squares := _squares(rows, nodes):
        return _Reading(nodes, squares, note)
    unit = None
    if size == _ABILENE_NODES and set(widths) == {size**2 * _ABILENE_STEP}:
        rows, unit = [(n, cells[::_ABILENE_STEP]) for n, cells in rows], _ABILENE_BPS
        note = "; ".join(filter(None, (note, "took the measured values of Zhang's Abilene format")))
    elif set(widths) != {size**2}:
        return None
    series = [
        [(n, node, cells[i * size : (i + 1) * size]) for i, node in enumerate(nodes)]
        for n, cells in rows
    ]
    return _Reading(nodes, series, note, unit)


def _squares(rows: list[Record], nodes: list[str]) -> list[list[Row]]:
    """One matrix, or several with an empty line or a comment between them."""
    size = len(nodes)
    squares = []
    for start in range(0, len(rows), size):
        block = rows[start : start + size]
        *widths, last = (len(cells) for _, cells in block)
        apart = not start or block[0][0] > rows[start - 1][0] + 1
        # The last cell is on the diagonal, where it may be empty.
        if not apart or widths != [size] * (size - 1) or last not in (size - 1, size):
            return []
        squares.append([(n, node, cells) for node, (n, cells) in zip(nodes, block, strict=True)])
    return squares


def _list_or_matrix(rows: list[Record], traffic: Traffic) -> InputError:
    line, first = rows[0]
    if len(rows) == len(first):
        remedy = f"FILE:order={'number' if by_number(traffic.nodes) else 'file'}"
    else:
        remedy = f"FILE:header={line}" if len(rows) > len(first) else "give the matrix a header"
    return InputError(
        f"line {line}: the rows could be a list of demands or a matrix; "
        f"write FILE:columns=from,to,bandwidth, or {remedy}"
    )


def _misshapen(rows: list[Record], size: int) -> InputError:
    top, first = rows[0]
    if len(first) in (size, size**2):
        for line, cells in rows:
            if len(cells) != len(first):
                return InputError(
                    f"line {line}: {counted(len(cells), 'value')}, but line {top} has {len(first)}"
                )
        if strays := [cell for cell in first if not _is_value(cell)]:
            return InputError(
                f"line {top}: {strays[0][:50]!r} is no number; "
                f"if the line is a header, write FILE:header={top}"
            )
    return InputError(
        f"line {top}: found {counted(len(rows), 'row')} of {len(first):,} values, but {size:,} "
        f"nodes need {size:,} rows of {size:,}, or {size**2:,} values a line; for a list write "
        "FILE:columns=from,to,bandwidth, and for a header FILE:header=LINE"
    )


def _add(rows: Sequence[Row], targets: Sequence[str], table: Table, traffic: Traffic) -> None:
    for line, source, amounts in rows:
        if _is_total(source, traffic):
            table.notes["skipped the totals"] = None
            continue
        with at(f"line {line}"):
            if len(amounts) > len(targets):
                raise InputError(f"{len(amounts)} values under {len(targets)} nodes")
            if not source:
                raise InputError("the row has no node's name before its values")
            source = traffic.node(source)
            for target, cell in zip(targets, amounts, strict=False):
                if cell in _NOTHING:
                    continue
                if target == source and _is_value(cell):
                    if is_amount(cell) and not _ZERO.fullmatch(cell):
                        traffic.add(source, source, 0)  # To be counted as it is dropped.
                elif amount := table.amount(cell, "bandwidth"):
                    traffic.add(source, target, amount)
