"""Our own network file, as YAML or JSON."""

import json
import re
from collections.abc import Collection, Iterator
from decimal import Decimal
from functools import lru_cache
from typing import Any

from topologies.builder import NetworkBuilder, clean_name
from topologies.errors import InputError, unknown
from topologies.formats.documents import Mapping
from topologies.formats.text import at, boolean, datapath_id, integer, number
from topologies.formats.traffic import Traffic, parse_amount
from topologies.model import Demand, Link, Network
from topologies.units import exact_bandwidth, parse_bandwidth, parse_delay

VERSION = 1
SERVICES = ("lsps", "vpns")

_TOP_KEYS = (
    "version",
    "name",
    "nodes",
    "links",
    "hosts",
    "gateways",
    "routes",
    "demands",
    *SERVICES,
)
_WAY_KEYS = ("capacity", "metric", "delay", "srlgs", "colors")
_LINK_KEYS = ("a", "b", "directed", "a_port", "b_port", "back", *_WAY_KEYS)
_DEMAND_KEYS = ("from", "to", "bandwidth", "vpn", "class")
_PLAIN = re.compile(r"[^\W\d_][\w./-]*( [\w./-]+)*|[0-9.]+([kMGT]|bps|ms)|(\d+\.){3}[\d/]+")
_KEYWORDS = {"y", "n", "yes", "no", "on", "off", "true", "false", "null"}


def read_network(document: Mapping, builder: NetworkBuilder) -> None:
    _check_top(document)
    builder.name = _optional(document, "name") or builder.name
    for name, node in _named(document, "nodes", ("dpid", "lat", "lon")):
        with at(f"line {node.line}"):
            lat, lon = (None if node.get(k) is None else number(node[k], k) for k in ("lat", "lon"))
            given = _optional(node, "dpid")
            dpid = None if given is None else datapath_id(given, builder.notes)
            builder.add_node(name, dpid, lat, lon)
    listed = list(builder.nodes)
    for link in _listed(document, "links", _LINK_KEYS):
        with at(f"line {link.line}"):
            _read_link(link, builder)
    _note_misspelling(listed, builder)
    for name, host in _named(document, "hosts", ("node", "ip")):
        with at(f"line {host.line}"):
            builder.add_host(name, _required(host, "node"), _optional(host, "ip"))
    _read_routing(document, builder)
    traffic = Traffic(builder.nodes, builder.notes)
    read_demands(document, traffic)
    builder.demands = traffic.rows


def read_demands(document: Mapping, traffic: Traffic) -> None:
    _check_top(document)
    for row in _listed(document, "demands", _DEMAND_KEYS):
        with at(f"line {row.line}"):
            src, dst, amount = (_required(row, key) for key in _DEMAND_KEYS[:3])
            tags = _optional(row, "vpn"), _optional(row, "class")
            traffic.add(src, dst, parse_amount(amount), *tags)


def _read_routing(document: Mapping, builder: NetworkBuilder) -> None:
    gateways = document.get("gateways") or []
    with at(f"line {document.lines.get('gateways')}"):
        for gateway in gateways if isinstance(gateways, list) else [gateways]:
            if not isinstance(gateway, str):
                raise InputError("'gateways' must be a list of addresses, like [10.0.1.254]")
            builder.add_gateway(gateway)
    for route in _listed(document, "routes", ("prefix", "via")):
        with at(f"line {route.line}"):
            builder.add_route(_required(route, "prefix"), _required(route, "via"))


def _check_top(document: Mapping) -> None:
    with at(f"line {document.lines.get('version')}"):
        if (version := _whole(document, "version")) not in (None, VERSION):
            raise InputError(f"the file has version {version}; this mplste reads version {VERSION}")
    document.check_keys(_TOP_KEYS)


def _note_misspelling(listed: list[str], builder: NetworkBuilder) -> None:
    """Links imply nodes, so a typing error shows only as one node that the list lacks."""
    implied = list(builder.nodes)[len(listed) :]
    if implied and len(implied) < len(listed):
        more = f" and {len(implied) - 1} more" if len(implied) > 1 else ""
        builder.notes.append(f"links added the {unknown('node', implied[0], listed)}{more}")


def _read_link(link: Mapping, builder: NetworkBuilder) -> None:
    directed = boolean(_optional(link, "directed") or "false", "directed")
    back = link.get("back") or Mapping()
    if not isinstance(back, Mapping) or (back and directed):
        raise InputError("'back' belongs on a full-duplex link, like back: {capacity: 10M}")
    if stray := next((key for key in back if key not in _WAY_KEYS), None):
        raise InputError(f"{unknown('key', stray, _WAY_KEYS)} under 'back'")
    builder.add_link(
        _required(link, "a"),
        _required(link, "b"),
        directed=directed,
        a_port=_whole(link, "a_port"),
        b_port=_whole(link, "b_port"),
        back=_one_way(back),
        **_one_way(link),
    )


def _one_way(entry: Mapping) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    if "capacity" in entry:
        capacity = _optional(entry, "capacity")
        fields["capacity_bps"] = None if capacity is None else parse_bandwidth(capacity)
    if (metric := _whole(entry, "metric")) is not None:
        fields["metric"] = metric
    if (delay := _optional(entry, "delay")) is not None:
        fields["delay_s"] = parse_delay(delay)
    for key in {"srlgs", "colors"} & entry.keys():
        names = [entry[key]] if isinstance(entry[key], str) else entry[key] or []
        if not isinstance(names, list) or not all(isinstance(name, str) for name in names):
            raise InputError(f"{key!r} must be a list of names")
        fields[key] = frozenset(map(clean_name, names))
    return fields


def _listed(document: Mapping, section: str, keys: Collection[str]) -> Iterator[Mapping]:
    entries = document.get(section) or []
    if not isinstance(entries, list):
        line = document.lines.get(section, document.line)
        raise InputError(f"line {line}: {section!r} must be a list; start each entry with '- '")
    for position, entry in enumerate(entries, 1):
        if not isinstance(entry, Mapping):
            example = ", ".join(f"{key}: ..." for key in list(keys)[:2])
            raise InputError(f"entry {position} of {section!r} must look like {{{example}}}")
        entry.check_keys(keys)
        yield entry


def _named(document: Mapping, section: str, keys: Collection[str]) -> Iterator[tuple[str, Mapping]]:
    entries = document.get(section) or Mapping()
    line = document.lines.get(section, document.line)
    if isinstance(entries, list) and all(isinstance(name, str) for name in entries):
        yield from ((name, Mapping(line)) for name in entries)
        return
    shape = f"{section!r} must look like NAME: {{{next(iter(keys))}: ...}}"
    if not isinstance(entries, Mapping):
        raise InputError(f"line {line}: {shape}")
    for name, entry in entries.items():
        line = entries.lines.get(name, line)
        if entry is not None and not isinstance(entry, Mapping):
            raise InputError(f"line {line}: {shape}")
        entry = entry or Mapping(line)
        entry.check_keys(keys)
        yield name, entry


def _optional(entry: Mapping, key: str) -> str | None:
    value = entry.get(key)
    if value is not None and not isinstance(value, str):
        raise InputError(f"{key!r} takes one value, not a list or a mapping")
    return value


def _required(entry: Mapping, key: str) -> str:
    if (value := _optional(entry, key)) is None:
        raise InputError(f"{key!r} is missing")
    return value


def _whole(entry: Mapping, key: str) -> int | None:
    value = _optional(entry, key)
    return None if value is None else integer(value, key)


def to_document(network: Network) -> dict[str, Any]:
    """The network file as plain values."""
    document = {
        "version": VERSION,
        "name": network.name,
        "nodes": {n.name: _given(dpid=n.dpid, lat=n.lat, lon=n.lon) for n in network.nodes},
        "links": [_link_entry(link, network) for link in network.cables()],
        "hosts": {host.name: _given(node=host.node, ip=host.ip) for host in network.hosts},
        "gateways": list(network.gateways),
        "routes": [{"prefix": route.prefix, "via": route.via} for route in network.routes],
        "demands": [_demand_entry(demand) for demand in network.demands],
        **network.services,
    }
    return {key: value for key, value in document.items() if value}


def dump_yaml(network: Network) -> str:
    """The network file, one entry a line. Reading it gives an equal network."""
    lines = []
    for key, value in to_document(network).items():
        if isinstance(value, dict):
            lines += [f"{key}:", *(f"  {_flow(name)}: {_flow(v)}" for name, v in value.items())]
        elif isinstance(value, list):
            lines += [f"{key}:", *(f"  - {_flow(entry)}" for entry in value)]
        else:
            lines.append(f"{key}: {_flow(value)}")
    return "\n".join(lines) + "\n"


def dump_json(network: Network) -> str:
    """The network file as JSON. Reading it gives an equal network."""
    text = json.dumps(to_document(network), indent=2, ensure_ascii=False)
    return re.sub(r"[^\w\n -~]", lambda odd: json.dumps(odd[0])[1:-1], text) + "\n"


def _given(**fields: Any) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None}


def _way(link: Link) -> dict[str, Any]:
    milliseconds = Decimal(repr(link.delay_s)).scaleb(3).normalize()
    return {
        "capacity": None if link.capacity_bps is None else exact_bandwidth(link.capacity_bps),
        "metric": link.metric,
        "delay": f"{milliseconds:f}ms",
        "srlgs": sorted(link.srlgs),
        "colors": sorted(link.colors),
    }


def _link_entry(link: Link, network: Network) -> dict[str, Any]:
    way, default = _way(link), _way(Link(0, "", "", None))
    entry = {"a": link.src, "b": link.dst, **{k: v for k, v in way.items() if v != default[k]}}
    entry |= _given(a_port=link.src_port, b_port=link.dst_port)
    if link.reverse is None:
        entry["directed"] = True
    elif back := {k: v for k, v in _way(network.links[link.reverse]).items() if v != way[k]}:
        entry["back"] = back
    return entry


def _demand_entry(demand: Demand) -> dict[str, Any]:
    amount = str(demand.profile or exact_bandwidth(demand.bandwidth_bps))
    values = demand.src, demand.dst, amount, demand.vpn, demand.service_class
    return _given(**dict(zip(_DEMAND_KEYS, values, strict=True)))


@lru_cache(maxsize=4096)
def _scalar(text: str) -> str:
    if _PLAIN.fullmatch(text) and text.lower() not in _KEYWORDS:
        return text
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in quoted)


def _flow(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(k)}: {_flow(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_flow, value)) + "]"
    return _scalar(value) if isinstance(value, str) else json.dumps(value)
