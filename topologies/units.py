"""Bandwidths and delays as people write them."""

import re
from decimal import Decimal

from topologies.errors import InputError

# Keeps sums of many reservations inside the ledger's 64-bit integers.
MAX_BPS = 10**15

_NUMBER = r"([+-]?(?:\d{1,30}\.?\d{0,30}|\.\d{1,30})(?:[eE][+-]?\d{1,2})?)"
_BANDWIDTH = re.compile(_NUMBER + r"\s*([kKmMgGtT]?)(bps|[bB]its?(?:/s)?|b/s|b)?", re.ASCII)
_DELAY = re.compile(_NUMBER + r"\s*(s|ms|us|µs)?", re.ASCII)
_PREFIXES = {"T": 10**12, "G": 10**9, "M": 10**6, "k": 10**3}
_SECONDS = {"s": "1", "ms": "1e-3", "us": "1e-6", "µs": "1e-6", None: "1e-3"}


def _shown(value: object) -> str:
    return repr(str(value)[:50])


def parse_bandwidth(value: str | float, bare_unit_bps: int | Decimal = 10**6) -> int:
    """Read a bandwidth as bit/s. A bare number is Mbit/s, as in Mininet.

    >>> parse_bandwidth("1.5G"), parse_bandwidth("10 Mbps"), parse_bandwidth(2)
    (1500000000, 10000000, 2000000)
    """
    found = _BANDWIDTH.fullmatch(str(value).strip())
    if not found:
        raise InputError(
            f"cannot read {_shown(value)} as a bandwidth; write it like 500k, 10M or 1.5G"
        )
    number, prefix, suffix = found.groups()
    unit: int | Decimal
    if prefix:
        unit = _PREFIXES["k" if prefix in "kK" else prefix.upper()]
    else:
        unit = 1 if suffix else bare_unit_bps
    bps = Decimal(number) * unit
    if bps < 0:
        raise InputError(f"bandwidth {_shown(value)} is negative")
    if bps > MAX_BPS:
        why = ", as a bare number is Mbit/s" if unit == 10**6 and not prefix else ""
        raise InputError(
            f"bandwidth {_shown(value)} is above the limit of {format_bandwidth(MAX_BPS)}{why}"
        )
    return round(bps)


def format_bandwidth(bps: float) -> str:
    """Write a bandwidth for people, to four digits.

    >>> format_bandwidth(1_500_000_000), format_bandwidth(0)
    ('1.5G', '0')
    """
    for prefix, unit in _PREFIXES.items():
        if abs(bps) >= unit:
            return f"{bps / unit:.4g}{prefix}"
    return f"{bps:.4g}bps" if bps else "0"


def exact_bandwidth(bps: int) -> str:
    """Write a bandwidth so that `parse_bandwidth` gives it back to the bit.

    >>> exact_bandwidth(1_500_000_001)
    '1.500000001G'
    """
    for prefix, unit in _PREFIXES.items():
        if bps >= unit:
            return f"{Decimal(bps) / unit:f}{prefix}"
    return f"{bps}bps" if bps else "0"


def parse_delay(value: str | float) -> float:
    """Read a delay as seconds. A bare number is milliseconds.

    >>> parse_delay("2ms"), parse_delay(500)
    (0.002, 0.5)
    """
    found = _DELAY.fullmatch(str(value).strip())
    if not found:
        raise InputError(
            f"cannot read {_shown(value)} as a delay; write it like 500us, 2ms or 0.1s"
        )
    seconds = Decimal(found[1]) * Decimal(_SECONDS[found[2]])
    if seconds < 0:
        raise InputError(f"delay {_shown(value)} is negative")
    return float(seconds)
