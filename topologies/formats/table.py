"""Tables as spreadsheets save them and as people type them."""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property

from topologies.errors import InputError, unknown
from topologies.formats.header import UNIT, Header, column_names, find_header
from topologies.formats.header import Columns as Columns
from topologies.formats.options import BARE_NUMBERS, Options
from topologies.formats.recognize import format_of
from topologies.formats.rows import Record, body, is_amount, is_total, openings
from topologies.formats.traffic import is_profile
from topologies.profiles import Profile, parse_profile
from topologies.units import parse_bandwidth

FROM = ("src", "source", "a", "u", "origin", "ingress", "node1", "nodea")
TO = ("dst", "dest", "destination", "target", "b", "v", "egress", "node2", "nodeb")
BANDWIDTH = ("bw", "demand", "rate", "traffic", "volume", "value")

_FIGURES = re.compile(r"\s*([+-]?[\d.,](?:[\d.,]|[ '’](?=\d{3}))*)(.*)", re.DOTALL)
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = re.compile(r"[0-9]+(?:\.[0-9]+)?")
_UNIT_CELL = re.compile(r"[(\[]?(?:([kmgt]?)(?:bps|bits?/s|b/s)|ms|[-–]?)[)\]]?", re.IGNORECASE)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


class Table:
    """`rows` holds each row's line and its cells by column name; a missing cell is ''."""

    def __init__(self, delimiter: str, options: Options | None = None) -> None:
        self.delimiter = delimiter
        self.options = options
        """None where the file's name takes no options, so that no message offers one."""
        self.rows: list[tuple[int, dict[str, str]]] = []
        self.columns: Sequence[str] = ()
        """The columns that the file has."""
        self.ignored: list[str] = []
        """The headings of the columns that were not asked for."""
        self.units: dict[str, str] = {}
        """The bandwidth unit in a column's heading, like `Gbps`."""
        self.numeric: list[str] = []
        """The cells that may show which mark is the decimal one."""
        self.notes: dict[str, None] = {}

    def take_unit(self, column: str, written: str, prefix: str, line: int) -> None:
        if re.search("B(ps|/s)", written):
            raise InputError(f"line {line}: {written!r} is in bytes; give bits")
        self.units[column] = f"{prefix}bps"

    def amount(self, cell: str, column: str) -> int | Profile:
        """Read a cell as a bandwidth or a day profile."""
        if is_profile(cell):
            return parse_profile(re.sub(r"(?<![:\d])(\d+),(?=\d)", r"\1.", cell))
        return self.bandwidth(cell, column)

    def bandwidth(self, cell: str, column: str) -> int:
        written = self.decimal(cell)
        if self.options and (self.options.unit or column not in self.units):
            return self.options.bandwidth(written, self.notes)
        if written[-1:].isdigit() or written.endswith("."):
            if column in self.units:
                written += self.units[column]
            elif written.strip("0."):
                self.notes[BARE_NUMBERS] = None
        return parse_bandwidth(written)

    def decimal(self, cell: str) -> str:
        """The cell with a decimal point and no digit grouping, or an error where it is unclear.

        >>> Table(";").decimal("1.234,5 M"), Table(",").decimal("1,234,567")
        ('1234.5 M', '1234567')
        """
        cell = cell if cell.isascii() else cell.translate(_FULL_WIDTH)
        if (self.delimiter == "," and _PLAIN.fullmatch(cell)) or cell.isdigit():
            return cell
        if not (found := _FIGURES.fullmatch(cell)):
            return cell
        figures = re.sub(r"[^\d.,+-]", "", found[1])
        mark = self._settle(figures) if _EITHER_WAY.fullmatch(figures) else _decimal_mark(figures)
        grouping = "." if mark == "," else ","
        whole, point, fraction = figures.partition(mark)
        if grouping in whole and not re.fullmatch(rf"[+-]?\d{{1,3}}(\{grouping}\d{{3}})+", whole):
            return cell
        return whole.replace(grouping, "") + (point and ".") + fraction + found[2]

    def _settle(self, figures: str) -> str:
        written = figures[-4]
        if written == "." and self.delimiter == ",":
            return "."
        if len(self._marks) == 1:
            return next(iter(self._marks))
        if not self._marks and written == ("," if self.delimiter == ";" else "."):
            if written == ",":
                self.notes["commas in numbers were read as decimal marks"] = None
            return written
        whole, fraction = figures.split(written)
        raise InputError(
            f"{figures!r} is ambiguous: {written!r} may mark decimals or thousands; "
            f"write {whole}{fraction} or {whole}{written}{fraction}0"
        )

    @cached_property
    def _marks(self) -> set[str]:
        figures = (found[1] for found in map(_FIGURES.fullmatch, self.numeric) if found)
        return {
            _decimal_mark(figure)
            for figure in figures
            if re.search("[.,]", figure) and not _EITHER_WAY.fullmatch(figure)
        }


def _decimal_mark(figures: str) -> str:
    last = "," if figures.rfind(",") > figures.rfind(".") else "."
    return last if figures.count(last) < 2 else {",": ".", ".": ","}[last]


def read_table(text: str, columns: Columns, required: Sequence[str]) -> Table:
    """Find the header and the delimiter, and read the rows. Errors give the line.

    >>> read_table("Title\\nSrc; To\\nx; y", {"from": FROM, "to": TO}, ["from", "to"]).rows
    [(3, {'from': 'x', 'to': 'y'})]
    """
    table = find_table(text, columns, required)
    if table is None:
        raise no_header(text, columns, required)
    return table


def find_table(
    text: str, columns: Columns, required: Sequence[str], options: Options | None = None
) -> Table | None:
    try:
        header = find_header(text, columns, required, options)
        return header and table_under(header, text, columns, options)
    except InputError:
        # A line of another format, like YAML's `from: a, to: b`, can pass for a header.
        if not (options and options.columns) and format_of(text) != "csv":
            return None
        raise


def table_under(header: Header, text: str, columns: Columns, options: Options | None) -> Table:
    table = Table(header.delimiter, options)
    line, headings = header.record
    if header.note:
        table.notes[header.note] = None
    for position, name in enumerate(header.names):
        if name and name in header.names[:position]:
            remedy = ", or name them with FILE:columns=..." if options else ""
            raise InputError(f"line {line}: two columns give {name!r}; keep one{remedy}")
    for name, heading in zip(header.names, headings, strict=False):
        if name and (unit := UNIT.fullmatch(heading)):
            table.take_unit(name, heading, unit[2], line)
        elif heading and not name and not (options and options.columns):
            table.ignored.append(heading)
    _fill(table, body(text, header.delimiter, header.record), header.names, columns)
    return table


def _fill(table: Table, rows: Iterator[Record], names: Sequence[str], columns: Columns) -> None:
    """Add rows whose cells stand in the order of `names`, where '' is a column to skip."""
    blank = dict.fromkeys(columns, "")
    table.columns, width = names, len(names)
    for line, cells in rows:
        if len(cells) > width:
            if not all(map(is_profile, cells[width - 1 :])):
                raise InputError(
                    f"line {line}: {len(cells)} cells under {width} columns; "
                    f"put quotes around a cell that holds {table.delimiter!r}"
                )
            cells[width - 1 :] = [", ".join(cells[width - 1 :])]
        if any(cell.count("\n") and table.delimiter in cell for cell in cells[-1:]) and (
            names[len(cells) - 1] or cells[-1].count(table.delimiter) >= width - 1
        ):
            raise InputError(f"line {line}: a quote is left open")
        row = blank | dict(zip(names, cells, strict=False))
        row.pop("", None)
        if not table.rows and _take_units(table, line, row):
            continue
        # A node may be called Total, but then its row names a second node too.
        if "to" in row and not (row["from"] and row["to"]) and any(map(is_total, cells[:2])):
            table.notes["skipped the totals"] = None
        else:
            table.rows.append((line, row))
    values = [name for name in names if name not in ("", "from", "to", "vpn", "class", "name")]
    table.numeric = [row[name] for _, row in table.rows for name in values]


def _take_units(table: Table, line: int, row: dict[str, str]) -> bool:
    """Whether this is a row of units below the header, which then count as the headings' own."""
    units = [_UNIT_CELL.fullmatch(cell) for cell in row.values()]
    if not all(units) or not any(row.values()):
        return False
    for column, unit in zip(row, units, strict=True):
        if unit and unit[1] is not None:
            table.take_unit(column, unit[0], unit[1], line)
    return True


def no_header(text: str, columns: Columns, required: Sequence[str]) -> InputError:
    """Say what the likeliest header lacks."""
    wanted = ",".join(required)
    candidates = [
        (column_names(cells, columns), line, cells)
        for _, (line, cells) in openings(text)
        if not any(map(is_amount, cells))
    ]
    names, line, cells = max(
        candidates, key=lambda row: len(set(row[0]) & set(required)), default=([], 0, [])
    )
    missing = [name for name in required if name not in names]
    if len(missing) in (0, len(required)):
        return InputError(f"found no header with the columns {wanted}")
    strays = [unknown("column", c, missing) for c, n in zip(cells, names, strict=True) if not n]
    hint = next((f"; {stray}" for stray in strays if "did you mean" in stray), "")
    return InputError(f"line {line}: the header has no column {missing[0]!r}{hint}")
