"""The rows and cells of a table, before anything is known of its columns."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice, product

from topologies.errors import InputError
from topologies.formats.text import MAX_ROWS, check_size

MAX_TITLE_LINES = 50
DELIMITERS = ",;\t| "

Record = tuple[int, list[str]]

# A spreadsheet's #N/A or #REF!, or a node called #1, is no comment.
_NO_COMMENT = re.compile(r"#(N/A|[A-Z/0]+[!?]|\d+)")
_TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)
_EMPTY = re.compile(r"[-–]?|0[0.,]*(e[+-]0+)?", re.IGNORECASE)
_AMOUNT = re.compile(
    r"[+-]?\.?\d([\d.,'’]| (?=\d{3}))*(e[+-]?\d+)? ?[kmgt]?(bps|bit/s|b/s)?", re.IGNORECASE
)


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
    """A `#` comment, Excel's `sep=`, or the fence around a table copied from Markdown."""
    return cells[0].startswith(("#", "```", "sep=")) and not _NO_COMMENT.fullmatch(cells[0])


def is_total(cell: str) -> bool:
    return bool(_TOTAL.fullmatch(cell))


def is_amount(cell: str) -> bool:
    return bool(_AMOUNT.fullmatch(cell))


def is_square(opened: list[tuple[str, Record]]) -> bool:
    """Whether `openings` start like a matrix of three nodes or more, with an empty diagonal."""
    for delimiter, top, left in product(DELIMITERS, (0, 1), (0, 1)):
        found = [cells for each, (_, cells) in opened if each == delimiter]
        rows = [cells[left:] for cells in found if not is_comment(cells)][top:]
        size = max(map(len, rows), default=0)
        fits = len(rows) == size or (len(found) == MAX_TITLE_LINES and len(rows) < size)
        empty = all(_EMPTY.fullmatch(cell) for n, row in enumerate(rows) for cell in row[n : n + 1])
        numbers = (is_amount(cell) or _EMPTY.fullmatch(cell) for row in rows for cell in row)
        if size > 2 and fits and empty and all(numbers):
            return True
    return False


def is_counting(cells: list[str], least: int = 3) -> bool:
    """Whether the cells are 0, 1, 2 and so on, as pandas heads columns that have no names."""
    return len(cells) >= least and all(cell == str(number) for number, cell in enumerate(cells))
