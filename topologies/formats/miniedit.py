"""The JSON that MiniEdit, Mininet's graphical editor, saves as `.mn`."""

import ipaddress
from collections.abc import Iterator

from topologies.builder import NetworkBuilder, counted
from topologies.errors import InputError, unknown
from topologies.formats.documents import Mapping
from topologies.formats.graphs import entries
from topologies.formats.mininet_topo import add_mininet
from topologies.formats.text import at, integer


def read_network(document: Mapping, builder: NetworkBuilder) -> None:
    switches = {name: options for _, name, options in _nodes(document, "switches", "s")}
    hosts = {}
    for entry, name, options in _nodes(document, "hosts", "h"):
        with at(f"line {entry.line}"):
            if name in switches:
                raise InputError(f"the name {name!r} is used twice")
            hosts[name] = str(options.get("ip") or "") or _default_address(document, entry)
    links = []
    for place, link in entries(document, "links", "src", "dest"):
        ends = str(link["src"]), str(link["dest"])
        for end in ends:
            if end not in switches and end not in hosts:
                raise InputError(f"{place}: {unknown('node', end, [*switches, *hosts])}")
        links.append((*ends, _options(link)))
    add_mininet(switches, hosts, links, builder)
    if legacy := sum(
        str(each.get("switchType")).startswith("legacy") for each in switches.values()
    ):
        builder.notes.append(f"{counted(legacy, 'legacy node')} became OpenFlow switches")


def _nodes(document: Mapping, section: str, prefix: str) -> Iterator[tuple[Mapping, str, Mapping]]:
    seen = set()
    for place, entry in entries(document, section, "number") if section in document else ():
        options = _options(entry)
        name = str(options.get("hostname") or f"{prefix}{entry['number']}")
        if name in seen:
            raise InputError(f"{place}: the name {name[:50]!r} is used twice")
        seen.add(name)
        yield entry, name, options


def _options(entry: Mapping) -> Mapping:
    options = entry.get("opts") or Mapping()
    if not isinstance(options, Mapping):
        raise InputError(f"line {entry.line}: 'opts' must look like {{\"bw\": 10}}")
    return options


def _default_address(document: Mapping, host: Mapping) -> str:
    """As in MiniEdit, host N has the Nth address of `ipBase`."""
    settings = document.get("application")
    base = str((isinstance(settings, Mapping) and settings.get("ipBase")) or "10.0.0.0/8")
    number = integer(host["number"], "the host's number")
    try:
        subnet = ipaddress.IPv4Network(base, strict=False)
        return f"{subnet[number]}/{subnet.prefixlen}"
    except (ValueError, IndexError):
        raise InputError(f"ipBase {base[:50]!r} has no address number {number}") from None
