"""The one place where files become text, and where errors learn their place."""

import codecs
import gzip
import io
import math
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from topologies.errors import InputError

MAX_FILE_BYTES = 128 * 2**20
MAX_DEPTH = 50
MAX_VALUES = 5_000_000
MAX_LINES = 5_000_000
MAX_ROWS = 2_000_000

NPY = b"\x93NUMPY"
_GZIP = b"\x1f\x8b"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_PACKED = {
    b"PK\x03\x04": "a workbook, an .npz or a zip archive; save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    _GZIP: "compressed more than once; unpack it first",
    b"BZh91AY": "compressed with bzip2; unpack it first",
    b"\xfd7zXZ": "compressed with xz; unpack it first",
    NPY: "a NumPy array, which can only be given as demands",
    **dict.fromkeys(
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"),
        "a pickle, which is never loaded as it can run code; save it with numpy.save",
    ),
}
_WINDOWS = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]{0,100}encoding\s*=\s*["']([\w.-]+)""")


@contextmanager
def at(place: object) -> Iterator[None]:
    """Put `place`, such as a file or a line, before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def check_size(count: int, limit: int, what: str) -> None:
    """Readers call this with a count that is quick to take, before they build anything."""
    if count > limit:
        raise InputError(f"the file has more than the limit of {limit:,} {what}")


def read_text(path: Path, notes: list[str] | None = None) -> str:
    """Read and `decode` a file or a pipe. Errors leave the path to the caller's `at`."""
    return decode(read_bytes(path), notes)


def read_bytes(path: Path) -> bytes:
    """Read a file or a pipe, and unpack it if it is gzip."""
    try:
        with path.open("rb") as file:
            too_big = path.stat().st_size > MAX_FILE_BYTES
            data = b"" if too_big else file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the file: {str(error.strerror).lower()}") from None
    if too_big or len(data) > MAX_FILE_BYTES:
        raise InputError(f"the file is above the limit of {MAX_FILE_BYTES >> 20} MiB")
    if not data.startswith(_GZIP):
        return data
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError("the gzip file is damaged or cut short") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"unpacked, the file is above the limit of {MAX_FILE_BYTES >> 20} MiB")
    return data


def decode(data: bytes, notes: list[str] | None = None) -> str:
    r"""Decode UTF-8, UTF-16, UTF-32, a declared XML encoding or Latin-1. Lines end in \n.

    >>> decode("Zürich\r\n".encode("utf-16")), decode("Zürich".encode("latin-1"))
    ('Zürich\n', 'Zürich')
    """
    for magic, what in _PACKED.items():
        if data.startswith(magic):
            raise InputError(f"the file is {what}")
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    even, odd = data[:200:2].count(0), data[1:200:2].count(0)
    if not marked and abs(even - odd) > len(data[:200]) // 8:
        marked = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text = data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        if marked:
            raise InputError(f"byte {error.start}: the file is not valid {marked} text") from None
        text = _legacy(data, [] if notes is None else notes)
    # Marks also turn up inside files that were joined, and old editors end with Ctrl-Z.
    text = text.replace("\ufeff", "").removesuffix("\x1a")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"line {line}: the file holds a NUL byte, so it is damaged or not text")
    check_size(text.count("\n"), MAX_LINES, "lines")
    # Text pasted from a web page or a slide has spaces that do not break.
    return text.replace("\u00a0", " ").replace("\u202f", " ")


def _legacy(data: bytes, notes: list[str]) -> str:
    declared = _DECLARED.match(data)
    if declared and not declared[1].lower().startswith(b"utf"):
        try:
            return data.decode(declared[1].decode())
        except (LookupError, ValueError):
            raise InputError(f"the file is not {declared[1].decode()}, as it declares") from None
    notes.append("what is not UTF-8 in the file was read as Latin-1 (Windows-1252)")
    valid = data.decode("utf-8", "ignore")
    strays = len(data) - len(valid.encode())
    # A UTF-8 file with a few bytes from another editor keeps the rest of its accents.
    mostly_utf8 = len(valid) - len(valid.encode("ascii", "ignore")) >= strays
    return data.decode("utf-8" if mostly_utf8 else "ascii", "surrogateescape").translate(_WINDOWS)


def number(text: object, what: str) -> float:
    try:
        value = float(str(text))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{what} must be a number, not {str(text)[:50]!r}")
    return value


def integer(text: object, what: str) -> int:
    """A whole number, also as `0x1f` or as a spreadsheet's `3.0`."""
    written = str(text).strip().lower()
    if re.fullmatch(r"[+-]?[0-9]{1,30}(\.0*)?", written):
        return int(written.partition(".")[0])
    if re.fullmatch(r"0x[0-9a-f]{1,30}", written):
        return int(written, 16)
    raise InputError(f"{what} must be a whole number, not {str(text)[:50]!r}")


def datapath_id(text: object, notes: list[str]) -> int:
    """Open vSwitch prints one as 16 hexadecimal digits without `0x`, which may pass for decimal."""
    written = str(text).strip().lower()
    remedy = f"write 0x{written} if it is hexadecimal, as Open vSwitch prints it"
    if not re.fullmatch(r"[0-9a-f]{16}", written):
        return integer(text, "dpid")
    if not written.isdecimal():
        raise InputError(f"dpid {written} is not a decimal number; {remedy}")
    if written.startswith("0") and int(written) > 9:
        notes.append(f"dpid {written} was read as decimal; {remedy}")
    return int(written)


def boolean(text: object, what: str) -> bool:
    written = str(text).strip().lower()
    if written not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise InputError(f"{what} must be true or false, not {str(text)[:50]!r}")
    return written in ("true", "yes", "on", "1")


def write_file(path: Path, data: bytes) -> None:
    """Write all of `data` or nothing, so that a failure leaves an older file as it was."""
    try:
        if path.exists() and not path.is_file():
            path.write_bytes(data)  # A pipe or a device cannot be replaced.
            return
        target = Path(os.path.realpath(path))
        draft = target.with_name(f".{target.name[:100]}.{os.getpid()}")
        try:
            draft.write_bytes(data)
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot write the file: {str(error.strerror).lower()}") from None
