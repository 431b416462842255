"""Traffic matrices over time, and the day profiles that they make."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from topologies.errors import InputError
from topologies.model import Demand
from topologies.profiles import DAY_MINUTES, Profile

_STAMP = re.compile(r"(?<!\d)(\d{4})-?(\d\d)-?(\d\d)[-T_ ]?(\d\d)[-:_h]?(\d\d)")
_CLOCK = re.compile(r"(?<!\d)([01]\d|2[0-3])[-:_h]([0-5]\d)(?!\d)")


@dataclass(frozen=True)
class Matrix:
    """The demands of one file. `minute` is its time of day, and `time` its date, if it has one."""

    label: str
    demands: list[Demand]
    minute: int = 0
    time: datetime | None = None


def find_time(*texts: str) -> tuple[int | None, datetime | None]:
    """The minute of the day and the date, from the first text that gives them.

    >>> find_time("2004", "tm-20040301-0130.xml")[0], find_time("load-08h30.csv")[0]
    (90, 510)
    """
    for text in texts:
        if found := _STAMP.search(text):
            year, month, day, hour, minute = map(int, found.groups())
            try:
                return hour * 60 + minute, datetime(year, month, day, hour, minute)
            except ValueError:
                continue
    for text in texts:
        # Without its date, a day such as 03-01 would pass for a time.
        if found := _CLOCK.search(re.sub(r"\d{4}([-_])\d\d\1\d\d", "", text)):
            return int(found[1]) * 60 + int(found[2]), None
    return None, None


def lacks_time(label: str) -> InputError:
    return InputError(
        f"{label}: gives no time, though other files of the series do; "
        "put one in its name, like 20240301-0800 or 08h00"
    )


def time_order(minutes: Sequence[int], times: Sequence[datetime | None]) -> list[int] | None:
    """The matrices' positions, oldest first. None if they may be of several days, without dates."""
    if len(dated := [time for time in times if time]) == len(times):
        return sorted(range(len(dated)), key=dated.__getitem__)
    if not dated and len(set(minutes)) == len(minutes):
        return sorted(range(len(minutes)), key=minutes.__getitem__)
    return None


def spread_over_day(count: int) -> list[int]:
    return [position * DAY_MINUTES // count for position in range(count)]


def day_profiles(series: Sequence[Matrix]) -> list[Demand]:
    """One demand per pair, whose profile holds each matrix until the next, across midnight too.

    Matrices with the same time of day give their largest value, so the profile covers every day.
    """
    starts = sorted({matrix.minute for matrix in series})
    slots = {minute: slot for slot, minute in enumerate(starts)}
    rates: dict[tuple[str, str, str | None, str | None], list[int]] = {}
    for matrix in series:
        slot = slots[matrix.minute]
        for demand in matrix.demands:
            if demand.profile:
                raise InputError(f"{matrix.label}: a file in a time series cannot hold profiles")
            key = demand.src, demand.dst, demand.vpn, demand.service_class
            if key not in rates:
                rates[key] = [0] * len(starts)
            rates[key][slot] = max(rates[key][slot], demand.bandwidth_bps)
    wraps = starts[0] > 0
    day = (0, *starts) if wraps else tuple(starts)
    return [
        Demand(src, dst, max(row), Profile(day, (row[-1], *row) if wraps else tuple(row)), *tags)
        for (src, dst, *tags), row in rates.items()
    ]
