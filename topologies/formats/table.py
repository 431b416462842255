"""Tables as spreadsheets save them and as people type them."""

import csv
import io
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import islice

from topologies.errors import InputError, unknown
from topologies.formats.text import MAX_ROWS, check_size
from topologies.formats.traffic import is_profile
from topologies.profiles import Profile, parse_profile
from topologies.units import parse_bandwidth

FROM = ("src", "source", "a", "origin", "ingress", "node1", "nodea")
TO = ("dst", "dest", "destination", "target", "b", "egress", "node2", "nodeb")
BANDWIDTH = ("bw", "demand", "rate", "traffic", "volume", "value")

MAX_TITLE_LINES = 50
DELIMITERS = ",;\t| "

Columns = Mapping[str, Collection[str]]
"""Each column's name, and the other names that it may go by."""
Record = tuple[int, list[str]]

_UNIT = re.compile(r"(.+?)[ _(\[/]*(?:in )?([kmgt]?)(bps|bits?(?:/s|_s)?|b/s)[)\]]?", re.I)
_FIGURES = re.compile(r"\s*([+-]?[\d.,](?:[\d.,]|[ '’](?=\d{3}))*)(.*)", re.DOTALL)
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
# A spreadsheet's #N/A or #REF!, or a node called #1, is no comment.
_NO_COMMENT = re.compile(r"#(N/A|[A-Z/0]+[!?]|\d+)")
_PLAIN = re.compile(r"[0-9]+(?:\.[0-9]+)?")
_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)
_UNIT_CELL = re.compile(r"[(\[]?(?:([kmgt]?)(?:bps|bits?/s|b/s)|ms|[-–]?)[)\]]?", re.IGNORECASE)
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}


class Table:
    """`rows` holds each row's line and its cells by column name; a missing cell is ''."""

    def __init__(self, delimiter: str) -> None:
        self.delimiter = delimiter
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
        if written[-1:].isdigit() or written.endswith("."):
            if column in self.units:
                written += self.units[column]
            elif written.strip("0."):
                self.notes["numbers without a unit were read as Mbit/s"] = None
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


def records(text: str, delimiter: str) -> Iterator[Record]:
    """Each row's line and trimmed cells, without empty rows or empty cells at a row's end."""
    text = text.replace("\t", " ") if delimiter == " " else text
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"line {line}: a cell is too long; is a quote left open?") from None


def openings(text: str) -> list[tuple[str, Record]]:
    """The first rows under each delimiter, from the top. One of them is the header."""
    check_size(text.count("\n"), MAX_ROWS, "rows")
    found: list[tuple[str, Record]] = []
    for delimiter in DELIMITERS:
        try:
            for record in islice(records(text, delimiter), MAX_TITLE_LINES):
                found.append((delimiter, record))
        except InputError:
            continue  # A wide row is one overlong cell under the wrong delimiter.
    return sorted(found, key=lambda opening: opening[1][0])


def body(text: str, delimiter: str, header: Record) -> Iterator[Record]:
    """The rows below the header, without comments or repeats of the header."""
    for line, cells in records(text, delimiter):
        if line > header[0] and cells != header[1] and not is_comment(cells):
            yield line, cells


def is_comment(cells: list[str]) -> bool:
    """A `#` comment, or the fence around a table that was copied from Markdown."""
    return cells[0].startswith(("#", "```")) and not _NO_COMMENT.fullmatch(cells[0])


def is_total(cell: str) -> bool:
    return bool(_TOTAL.fullmatch(cell))


def read_table(text: str, columns: Columns, required: Sequence[str]) -> Table:
    """Find the header and the delimiter, and read the rows. Errors give the line.

    >>> read_table("Title\\nSrc; To\\nx; y", {"from": FROM, "to": TO}, ["from", "to"]).rows
    [(3, {'from': 'x', 'to': 'y'})]
    """
    table = find_table(text, columns, required)
    if table is None:
        raise no_header(text, columns, required)
    return table


def find_table(text: str, columns: Columns, required: Sequence[str]) -> Table | None:
    for delimiter, header in openings(text):
        names = _column_names(header[1], columns)
        if not set(required) <= set(names):
            continue
        table = Table(delimiter)
        for position, (name, heading) in enumerate(zip(names, header[1], strict=True)):
            if name and name in names[:position]:
                raise InputError(f"line {header[0]}: two columns give {name!r}; keep one")
            if name and (unit := _UNIT.fullmatch(heading)):
                table.take_unit(name, heading, unit[2], header[0])
            elif heading and not name:
                table.ignored.append(heading)
        fill(table, body(text, delimiter, header), names, columns)
        return table
    return None


def fill(table: Table, rows: Iterator[Record], names: Sequence[str], columns: Columns) -> None:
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
        (_column_names(cells, columns), line, cells) for _, (line, cells) in openings(text)
    ]
    names, line, cells = max(
        candidates, key=lambda row: len(set(row[0]) & set(required)), default=([], 0, [])
    )
    missing = [name for name in required if name not in names]
    if len(missing) == len(required):
        return InputError(f"found no header with the columns {wanted}")
    strays = [unknown("column", c, missing) for c, n in zip(cells, names, strict=True) if not n]
    hint = next((f"; {stray}" for stray in strays if "did you mean" in stray), "")
    return InputError(f"line {line}: the header has no column {missing[0]!r}{hint}")


def _column_names(headings: Sequence[str], columns: Columns) -> list[str]:
    own = {_key(name): name for name in columns}
    others = {_key(alias): name for name, aliases in columns.items() for alias in aliases}
    keys = [_heading_key(heading) for heading in headings]
    taken = {own[key] for key in keys if key in own}
    by_key = {key: name for key, name in others.items() if name not in taken} | own
    return [by_key.get(key) or by_key.get(key.removesuffix("node"), "") for key in keys]


def _heading_key(heading: str) -> str:
    if len(heading) > 100:
        return ""
    return _key(found[1] if (found := _UNIT.fullmatch(heading)) else heading)


def _key(heading: str) -> str:
    return re.sub(r"[\W_]", "", heading.casefold())
