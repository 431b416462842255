"""Which line of a table is its header, and what each column holds.

A line that could be data is never skipped. Where it could be either, the file is refused.
"""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

from topologies.builder import counted
from topologies.errors import InputError, unknown
from topologies.formats.options import NO_OPTIONS, Options
from topologies.formats.rows import (
    DELIMITERS,
    Record,
    body,
    is_amount,
    is_comment,
    is_counting,
    openings,
)

Columns = Mapping[str, Collection[str]]
"""Each column's name, and the other names that it may go by."""

UNIT = re.compile(r"(.+?)[ _(\[/]*(?:in )?([kmgt]?)(bps|bits?(?:/s|_s)?|b/s)[)\]]?", re.I)

_ENDS = ("from", "to")
_USUAL_NODE = re.compile(r"[a-z]|node[ _-]?[12ab]", re.IGNORECASE)
# What stands in a column of numbers where one is missing or mistyped.
_BAD_NUMBER = re.compile(r"nan|-?inf(inity)?|n/?a|null|none|[-–?]+|#.*|(.* )?[\d.,]*\d.*", re.I)


class Header(NamedTuple):
    """How a table is laid out, and what to tell the user if that was a guess."""

    delimiter: str
    record: Record
    """The rows start below it. It is `(0, [])` in a file that has no header."""
    names: list[str]
    """What each column holds, or '' for one to skip."""
    note: str = ""


def find_header(
    text: str, columns: Columns, required: Sequence[str], options: Options | None
) -> Header | None:
    """The header that names the `required` columns, or the one that the options stand for."""
    given = options or NO_OPTIONS
    if given.columns:
        names = _given_names(given.columns, columns)
        return _given(text, names, given.header) if set(required) <= set(names) else None
    opened = openings(text)
    found = [
        Header(delimiter, (line, cells), names)
        for delimiter, (line, cells) in opened
        if given.header in (None, line)
        and set(required) <= set(names := column_names(cells, columns))
    ]
    data_lines = set()
    # A title such as "Links from A to B" yields to any other header.
    for header in sorted(found, key=lambda each: each.delimiter == " " and "" in each.names):
        rows = _rows(opened, header.delimiter)
        line, cells = header.record
        if line in data_lines:
            continue  # Another delimiter does not make a header of it.
        above, below = [r for r in rows if r[0] < line], [r[1] for r in rows if r[0] > line]
        if header.delimiter == " " and is_comment(cells):
            widths = set(map(len, below))
            if cells[0] == "#" and len(cells) - 1 in widths:
                header = Header(" ", (line, cells[1:]), header.names[1:])
            elif len(cells) not in widths:
                continue
        if given.header:
            return header
        first = below[0] if below else []
        stray = next((n for n, row in above if _could_be_data(row, header.names, below)), None)
        if not _is_header(text, header, first, bool(stray)):
            data_lines.add(line)
            continue
        if stray:
            raise InputError(
                f"line {stray}: this could be a row, but it stands above the header in line "
                f"{line}; move it down, or put # before it"
                + (f", or write FILE:header={line}" if options else "")
            )
        return header._replace(note=skipped_title(len(above)))
    return None


def guess_header(
    text: str, shapes: Sequence[Sequence[str]], options: Options, is_node: Callable[[str], bool]
) -> Header | None:
    """The columns of a list that names none: two nodes, and an amount if the shape has one."""
    top = options.header or 0
    opened = [(d, row) for d, row in openings(text) if row[0] > top]
    for names in shapes:
        for delimiter in DELIMITERS:
            rows = _rows(opened, delimiter)
            if not rows or not _fits(rows, names, is_node):
                continue
            line, cells = rows[0]
            if options.header is None:
                if len(names) == 2 and len(rows) < 2:
                    continue  # Any two words.
                _check_first_row(text, Header(delimiter, (line, cells), list(names)))
            note = (
                f"with no header, the columns were read as {','.join(names)} "
                "(FILE:columns=... names others)"
            )
            return Header(delimiter, (top, []), list(names), note)
    return None


def list_start(text: str) -> int | None:
    """The line from which the rows are two names and an amount, if others stand above it."""
    opened = openings(text)
    for delimiter in DELIMITERS:
        rows = _rows(opened, delimiter)
        odd = [n for n, (_, cells) in enumerate(rows) if len(cells) != 3 or not is_amount(cells[2])]
        if odd and odd[-1] + 2 < len(rows):
            return rows[odd[-1] + 1][0]
    return None


def skipped_title(lines: int) -> str:
    return f"skipped a title of {counted(lines, 'line')}" if lines else ""


def is_usual_node(heading: str) -> bool:
    """Whether a heading that we know is also a common name for a node."""
    return bool(_USUAL_NODE.fullmatch(heading.lstrip("# ")))


def either_way(line: int, cells: list[str]) -> InputError:
    return InputError(
        f"line {line}: {','.join(cells)[:50]!r} could be a header or a row; "
        f"write FILE:header={line} or FILE:header=none"
    )


def _rows(opened: list[tuple[str, Record]], delimiter: str) -> list[Record]:
    return [row for each, row in opened if each == delimiter and not is_comment(row[1])]


def _could_be_data(cells: list[str], names: list[str], rows: list[list[str]]) -> bool:
    """Whether a line has numbers where the rows do, and is as full or shares a node with them."""
    model = rows[0] if rows else []
    full = len(cells) >= min(len(names), len(model))
    shares = any(_nodes(cells, names) & _nodes(row, names) for row in rows)
    return (
        len(cells) > 1
        and (full or shares)
        and all(
            bool(cell) if name in _ENDS else is_amount(cell) or not is_amount(known)
            for cell, name, known in zip(cells, names, model, strict=False)
        )
    )


def _amounts(cells: list[str], names: list[str]) -> int:
    """How many cells hold a number that is not a node's name."""
    pairs = zip(cells, names, strict=False)
    return sum(is_amount(cell) for cell, name in pairs if name not in _ENDS)


def _is_number(cell: str) -> bool:
    return is_amount(cell) or bool(_BAD_NUMBER.fullmatch(cell[:100]))


def _has_heading(header: Header, first: list[str]) -> bool:
    """Whether a column of numbers has a word at its top."""
    return any(
        name not in _ENDS and cell and not _is_number(cell) and is_amount(below)
        for cell, name, below in zip(header.record[1], header.names, first, strict=False)
    )


def _is_header(text: str, header: Header, first: list[str], under_data: bool) -> bool:
    """`A,B` and `src,dst` name two columns, but could as well name two nodes."""
    if set(header.names) - {"", *_ENDS}:
        return True
    line, cells = header.record
    usual = any(map(is_usual_node, _ends(header)))
    if _has_heading(header, first):
        if usual and _ends_recur(text, header):
            raise either_way(line, cells)
        return True
    like_data = any(map(_is_number, cells)) or _ends_recur(text, header)
    if usual and (like_data or under_data or is_comment(cells)):
        return False
    if usual or like_data:
        raise either_way(line, cells)
    return True


def _ends(header: Header) -> set[str]:
    return _nodes(header.record[1], header.names)


def _nodes(cells: list[str], names: list[str]) -> set[str]:
    return {cell for cell, name in zip(cells, names, strict=False) if name in _ENDS}


def _ends_recur(text: str, header: Header) -> bool:
    ends = _ends(header)
    return any(not ends.isdisjoint(row) for _, row in body(text, header.delimiter, header.record))


def _fits(rows: list[Record], names: Sequence[str], is_node: Callable[[str], bool]) -> bool:
    cells = rows[0][1]
    # Under the wrong delimiter, the right one turns up inside the names.
    whole = not re.search(r"[,;\t|]", "".join(cells[:2]))
    if len(cells) != len(names) or not whole or not any(map(is_node, cells[:2])):
        return False
    return _is_number(cells[2]) if len(names) > 2 else all(len(row) == 2 for _, row in rows)


def _check_first_row(text: str, first: Header) -> None:
    """Refuse a first row that could be a header in words that we do not know."""
    line, cells = first.record
    if is_counting(cells) and (first.delimiter == "," or not _ends_recur(text, first)):
        raise either_way(line, cells)
    if _amounts(cells, first.names):
        return
    named = {_key(cell) for cell in _ends(first)} & set(_ENDS)
    if named or not _ends_recur(text, first) or _counts_the_rest(text, first):
        raise either_way(line, cells)


def _counts_the_rest(text: str, first: Header) -> bool:
    """Many lists of links start with the numbers of their nodes and links."""
    if len(cells := first.record[1]) != 2 or not "".join(cells).isdigit():
        return False
    rows = [row for _, row in body(text, first.delimiter, first.record)]
    return cells == [str(len({node for row in rows for node in row[:2]})), str(len(rows))]


def _given_names(given: Sequence[str], columns: Columns) -> list[str]:
    names = column_names(given, columns)
    for position, (written, name) in enumerate(zip(given, names, strict=True)):
        if not name and written not in ("", "-"):
            raise InputError(f"columns= has the {unknown('column', written, columns)}")
        if UNIT.fullmatch(written):
            raise InputError(f"columns= has {written!r}; give its unit with unit=")
        if name and name in names[:position]:
            raise InputError(f"columns= gives {name!r} twice")
    return names


def _given(text: str, names: list[str], line: int | None) -> Header:
    """The user's columns, under the delimiter that fits them best."""
    opened = openings(text)
    below = [(d, row) for d, row in opened if row[0] > (line or 0)]

    def fit(delimiter: str) -> int:
        rows = (cells for _, cells in _rows(below, delimiter))
        return sum(
            min(len(cells), len(names)) + (len(cells) == len(names)) + _amounts(cells, names)
            for cells in rows
        )

    delimiter = max(DELIMITERS, key=fit)
    if line is not None:
        cells = next((row[1] for d, row in opened if d == delimiter and row[0] == line), [])
        return Header(delimiter, (line, cells), names)
    rows = _rows(opened, delimiter)
    if len(rows) > 1:
        first = Header(delimiter, rows[0], names)
        if _has_heading(first, rows[1][1]):
            return first._replace(note=f"line {rows[0][0]} was taken for the header")
        _check_first_row(text, first)
    return Header(delimiter, (0, []), names)


def column_names(headings: Sequence[str], columns: Columns) -> list[str]:
    own = {_key(name): name for name in columns}
    others = {_key(alias): name for name, aliases in columns.items() for alias in aliases}
    keys = [_heading_key(heading) for heading in headings]
    taken = {own[key] for key in keys if key in own}
    # Beside `src`, a column `u` is something else, such as a utilization.
    worded = {others[key] for key in keys if len(key) > 1 and key in others}
    by_key = own | {
        key: name
        for key, name in others.items()
        if key not in own and name not in taken and (len(key) > 1 or name not in worded)
    }
    return [by_key.get(key) or by_key.get(key.removesuffix("node"), "") for key in keys]


def _heading_key(heading: str) -> str:
    if len(heading) > 100:
        return ""
    return _key(found[1] if (found := UNIT.fullmatch(heading)) else heading)


def _key(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.casefold())
