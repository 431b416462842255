"""Bandwidth that varies with the time of day."""

import re
from bisect import bisect_right
from dataclasses import dataclass
from itertools import pairwise

from topologies.errors import InputError
from topologies.units import exact_bandwidth, parse_bandwidth

DAY_MINUTES = 24 * 60

_PART = re.compile(r"(.+?)\s+(?:(\d{1,2}:\d\d)\s*[-–]\s*(\d{1,2}:\d\d)|otherwise)", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Profile:
    """`rates_bps[i]` holds from minute `starts[i]` of the day until the next start or midnight."""

    starts: tuple[int, ...]
    rates_bps: tuple[int, ...]

    def __post_init__(self) -> None:
        rising = all(a < b for a, b in pairwise((*self.starts, DAY_MINUTES)))
        if self.starts[:1] != (0,) or not rising or len(self.starts) != len(self.rates_bps):
            raise InputError("a profile needs one rate per slot, and slots that rise from 00:00")
        if min(self.rates_bps) < 0:
            raise InputError("a profile cannot hold a negative bandwidth")

    @property
    def peak_bps(self) -> int:
        return max(self.rates_bps)

    def at(self, minute: float) -> int:
        return self.rates_bps[bisect_right(self.starts, minute % DAY_MINUTES) - 1]

    def __str__(self) -> str:
        spans = pairwise((*self.starts, DAY_MINUTES))
        return ", ".join(
            f"{exact_bandwidth(rate)} {_clock(start)}-{_clock(end)}"
            for rate, (start, end) in zip(self.rates_bps, spans, strict=True)
        )


def parse_profile(text: str) -> Profile:
    """Read a day profile. A span may cross midnight, and uncovered time has no bandwidth.

    >>> str(parse_profile("10M 22:00-06:00, 1M otherwise"))
    '10M 00:00-06:00, 1M 06:00-22:00, 10M 22:00-24:00'
    """
    spans: list[tuple[int, int, int]] = []
    otherwise: int | None = None
    for part in map(str.strip, re.split("[,;]", text)):
        found = _PART.fullmatch(part) if len(part) < 100 else None
        if not found:
            raise InputError(
                f"cannot read {part[:100]!r} in a profile; "
                "write it like '10M 08:00-18:00, 1M otherwise'"
            )
        rate = parse_bandwidth(found[1])
        if found[2] is None:
            if otherwise is not None:
                raise InputError("a profile can say 'otherwise' only once")
            otherwise = rate
            continue
        start, end = _minute(found[2]), _minute(found[3])
        if start == end:
            raise InputError(f"the span in {part!r} is empty; a whole day is 00:00-24:00")
        pieces = [(start, end)] if start < end else [(start, DAY_MINUTES), (0, end)]
        spans += [(begin, stop, rate) for begin, stop in pieces if begin < stop]
    rates = {0: otherwise or 0}
    covered = 0
    for start, end, rate in sorted(spans):
        if start < covered:
            raise InputError(f"the profile gives {_clock(start)} two rates")
        rates |= {start: rate, end: otherwise or 0}
        covered = end
    rates.pop(DAY_MINUTES, None)
    return Profile(tuple(rates), tuple(rates.values()))


def _minute(clock: str) -> int:
    hours, minutes = map(int, clock.split(":"))
    if minutes > 59 or hours * 60 + minutes > DAY_MINUTES:
        raise InputError(f"{clock!r} is not a time of day")
    return hours * 60 + minutes


def _clock(minute: int) -> str:
    return f"{minute // 60:02}:{minute % 60:02}"
