"""What a user says about a file after its name, as in `links.txt:columns=from,to,metric`."""

import os
import re
from dataclasses import dataclass, fields
from decimal import Decimal
from typing import Any

from topologies.errors import InputError, unknown
from topologies.formats.text import at
from topologies.units import parse_bandwidth

BARE_NUMBERS = "numbers without a unit were read as Mbit/s"
OTHER_UNIT = "for another unit, write FILE:unit=bps or the like"

_OPTIONS = re.compile(r"(?::\w+=[^:]*)+\Z")
_UNLIKELY_BPS = 10**12


@dataclass(frozen=True)
class Options:
    """What the user has said about how to read one file."""

    columns: tuple[str, ...] = ()
    """What each column of a table holds. `-` is one to skip."""
    header: int | None = None
    """The line of a table's header, or 0 if it has none."""
    unit: int | Decimal | None = None
    """How many bit/s a bare 1 stands for."""
    order: tuple[str, ...] = ()
    """The nodes of a matrix without names, or only `file` or `number`."""

    def allow(self, *keys: str) -> None:
        """Refuse the options that a format has no use for."""
        for field in fields(self):
            if field.name not in keys and getattr(self, field.name) != field.default:
                raise InputError(f"{field.name}= does not apply to this kind of file")

    def bandwidth(self, written: str, notes: dict[str, None]) -> int:
        """Read a bandwidth, and note the unit where it was assumed."""
        if self.unit or not (written[-1:].isdigit() or written.endswith(".")):
            return parse_bandwidth(written, self.unit or 10**6)
        try:
            bps = parse_bandwidth(written)
        except InputError as error:
            if written.replace(".", "", 1).isdigit():
                raise InputError(f"{error}; {OTHER_UNIT}") from None
            raise
        if bps:
            notes[BARE_NUMBERS] = None
        if bps >= _UNLIKELY_BPS:
            notes[OTHER_UNIT] = None
        return bps


NO_OPTIONS = Options()


def split_options(source: str | os.PathLike[str]) -> tuple[str, str]:
    """A file's path and its options as written. Any other name is left whole."""
    name = os.path.expanduser(source)
    found = None if os.path.exists(name) else _OPTIONS.search(name)
    if found and os.path.exists(name[: found.start()]):
        return name[: found.start()], found[0]
    return name, ""


def parse_options(written: str) -> Options:
    """
    >>> parse_options(":columns=from,to,-:unit=kbps:header=none")
    Options(columns=('from', 'to', '-'), header=0, unit=1000, order=())
    """
    given: dict[str, Any] = {}
    for key, _, value in (option.partition("=") for option in written.split(":")[1:]):
        if key not in (keys := [field.name for field in fields(Options)]):
            raise InputError(unknown("option", key, keys))
        if key in given:
            raise InputError(f"{key}= is given twice")
        with at(f"{key}={value[:50]}"):
            given[key] = _value(key, value.strip())
    return Options(**given)


def _value(key: str, value: str) -> object:
    if "=" in value:
        raise InputError("put a colon before each option")
    if key == "header":
        if not re.fullmatch(r"none|[1-9][0-9]{0,8}", value):
            raise InputError("give the header's line, counting from 1, or none")
        return 0 if value == "none" else int(value)
    if key == "unit":
        if not re.fullmatch(r"[kKmMgGtT]|[kKmMgGtT]?(bps|bit/s)", value):
            raise InputError("the unit must be bps, kbps, Mbps, Gbps or Tbps")
        return parse_bandwidth(f"1{value}")
    return tuple(name.strip() for name in value.split(","))
