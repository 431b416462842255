"""Service classes, revenues and ranges of γ, as people write them."""

import re
from pathlib import Path

from te_apps.offline.vpn.model import ServiceClass
from topologies.builder import clean_name
from topologies.errors import InputError, unknown
from topologies.formats.table import read_table
from topologies.formats.text import at, integer, number, read_text
from topologies.units import parse_delay

_LIMITS = ("hops", "delay", "share")
_REVENUE_COLUMNS = {"vpn": ("name", "customer"), "revenue": ("price", "income")}
_CURRENCY = "$€£¥ \u00a0"
_STEPS = 10
_MOST_GAMMAS = 200


def parse_class(text: str) -> ServiceClass:
    """Read `NAME[:hops=N,delay=T,share=F]`.

    >>> parse_class("voice:hops=4,delay=20ms,share=30%")
    ServiceClass(name='voice', max_hops=4, max_delay_s=0.02, max_share=0.3)
    """
    name, _, rest = text.partition(":")
    if not name.strip() or "=" in name:
        raise InputError("start with the class's name, like voice:hops=4,delay=20ms,share=30%")
    limits: dict[str, str] = {}
    for item in filter(str.strip, rest.split(",")):
        key, _, value = map(str.strip, item.partition("="))
        if key not in _LIMITS:
            raise InputError(f"{unknown('limit', key, _LIMITS)}; there are {', '.join(_LIMITS)}")
        if key in limits:
            raise InputError(f"{key} is given twice")
        limits[key] = value
    share = limits.get("share", "1")
    fraction = number(share.removesuffix("%"), "share") / (100 if share.endswith("%") else 1)
    return ServiceClass(
        clean_name(name),
        integer(limits["hops"], "hops") if "hops" in limits else None,
        parse_delay(limits["delay"]) if "delay" in limits else None,
        round(fraction, 12),
    )


def parse_gammas(text: str) -> list[float]:
    """Read a number, a list, or a range `FIRST:LAST[:STEP]`, which has ten steps by default.

    >>> parse_gammas("1.1"), parse_gammas("1,1.5"), parse_gammas("1:1.3:0.1")
    ([1.1], [1.0, 1.5], [1.0, 1.1, 1.2, 1.3])
    """
    parts = re.split(r":|\.\.", text)
    if len(parts) == 1:
        gammas = sorted({number(part, "gamma") for part in text.split(",")})
    else:
        first, last, *more = (number(part, "gamma") for part in parts)
        step = more[0] if more else (last - first) / _STEPS
        if len(more) > 1 or last <= first or step <= 0:
            raise InputError("write a range as FIRST:LAST or FIRST:LAST:STEP, rising, like 1:1.5")
        steps = int(min((last - first) / step + 1e-9, _MOST_GAMMAS))
        gammas = [round(first + index * step, 10) for index in range(steps + 1)]
    if len(gammas) > _MOST_GAMMAS:
        raise InputError(f"that is more than {_MOST_GAMMAS} values")
    return gammas


def read_revenues(path: Path, notes: list[str]) -> dict[str, float]:
    """Read a CSV file with the columns `vpn,revenue`. Rows may repeat a figure or have none."""
    revenues: dict[str, float] = {}
    with at(path):
        table = read_table(read_text(path, notes), _REVENUE_COLUMNS, list(_REVENUE_COLUMNS))
        table.numeric = [cell.strip(_CURRENCY) for cell in table.numeric]
        for line, row in table.rows:
            if not row["revenue"]:
                continue
            with at(f"line {line}"):
                if not row["vpn"]:
                    raise InputError("the cell for 'vpn' is empty")
                vpn = clean_name(row["vpn"])
                revenue = number(table.decimal(row["revenue"].strip(_CURRENCY)), "the revenue")
                if revenue < 0:
                    raise InputError(f"the revenue of {vpn} is negative")
                if revenues.setdefault(vpn, revenue) != revenue:
                    raise InputError(f"{vpn} has two revenues, {revenues[vpn]:g} and {revenue:g}")
    notes += table.notes
    return revenues
