"""A VPN's sites, classes and demands as the options of `vpn add`."""

import re
from collections.abc import Mapping
from typing import Any

from topologies.errors import InputError, unknown

SITE = "SWITCH:PORT[.VLAN]:PREFIX,..."
DEMAND = "FROM:TO:BANDWIDTH[:CLASS]"
CLASS = "NAME:KEY=VALUE,..."

_SITE = re.compile(r"(?P<switch>.+):(?P<port>\d+)(?:\.(?P<vlan>\d+))?:(?P<rest>[^:]+)")
_SITE_KEYS = {"gateway": "gateway", "router": "router"}
# The limits have the names that `plan vpn` gives them.
_CLASS_KEYS = {
    "dscp": "dscp",
    "tc": "tc",
    "hops": "max_hops",
    "delay": "max_delay",
    "share": "max_share",
    "protection": "protection",
    "burst": "burst",
}


def site(text: str) -> dict[str, Any]:
    """
    >>> site("s1:5.100:10.1.0.0/24,gateway=10.1.0.254")  # doctest: +NORMALIZE_WHITESPACE
    {'switch': 's1', 'port': '5', 'vlan': '100', 'prefixes': ['10.1.0.0/24'],
     'gateway': '10.1.0.254'}
    """
    if not (found := _SITE.fullmatch(text.strip())):
        raise InputError(f"cannot read the site {text!r}; write {SITE}, like s1:5:10.1.0.0/24")
    items = _items(found["rest"])
    where = {key: found[key] for key in ("switch", "port", "vlan")}
    prefixes = [item for item in items if "=" not in item]
    return where | {"prefixes": prefixes} | _settings([i for i in items if "=" in i], _SITE_KEYS)


def demand(text: str) -> dict[str, str]:
    parts = [part.strip() for part in text.split(":")]
    if len(parts) not in (3, 4) or not all(parts):
        raise InputError(f"cannot read the demand {text!r}; write {DEMAND}, like s1:s3:10M")
    return dict(zip(("from", "to", "bandwidth", "class"), parts, strict=False))


def service_class(text: str) -> dict[str, str]:
    """
    >>> service_class("voice:dscp=ef+cs5,hops=4")
    {'name': 'voice', 'dscp': 'ef+cs5', 'max_hops': '4'}
    """
    name, _, rest = text.partition(":")
    items = _items(rest)
    if "=" in name or not all("=" in item for item in items):
        example = "voice:dscp=46+40,hops=4"
        raise InputError(f"cannot read the class {text!r}; write {CLASS}, like {example}")
    return {"name": name.strip()} | _settings(items, _CLASS_KEYS)


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _settings(items: list[str], fields: Mapping[str, str]) -> dict[str, str]:
    given: dict[str, str] = {}
    for item in items:
        key, _, value = map(str.strip, item.partition("="))
        if key not in fields:
            raise InputError(f"{unknown('key', key, fields)}; there are {', '.join(fields)}")
        if fields[key] in given:
            raise InputError(f"{key} is given twice")
        given[fields[key]] = value
    return given
