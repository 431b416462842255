"""CSV that is safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from topologies.formats.text import write_file

# A spreadsheet set to another delimiter starts a new cell at each semicolon, tab or line break.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")


def safe_cell(value: object) -> object:
    """Put an apostrophe before text that a spreadsheet would evaluate. Numbers stay numbers.

    >>> safe_cell("=1+1"), safe_cell("a;@b"), safe_cell(-1)
    ("'=1+1", "a;'@b", -1)
    """
    if value is None or isinstance(value, int | float):
        return value
    return _FORMULA.sub(r"\1'", str(value))


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows(map(safe_cell, row) for row in (columns, *rows))
    write_file(path, text.getvalue().encode())
