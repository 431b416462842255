"""Hosts in files that list them as nodes, with links to their switches."""

from collections.abc import Iterable, Mapping

from topologies.builder import NetworkBuilder, counted
from topologies.errors import InputError


def check_switches(switches: int, hosts: int) -> None:
    if hosts and not switches:
        raise InputError(
            f"the network has {counted(hosts, 'host')} and no switches; "
            "only switches can carry LSPs, so make each router a switch"
        )


def add_hosts(
    addresses: Mapping[str, str | None], links: Iterable[tuple[str, str]], builder: NetworkBuilder
) -> None:
    """Put each host on the first switch that it has a link to. `links` are those of hosts."""
    attached: dict[str, str] = {}
    left_out = 0
    for a, b in links:
        host, switch = (a, b) if a in addresses else (b, a)
        if switch in addresses or host in attached:
            left_out += 1
        else:
            attached[host] = switch
    for host, ip in addresses.items():
        if host in attached:
            builder.add_host(host, attached[host], ip)
    if left_out:
        builder.notes.append(f"dropped {counted(left_out, 'link')} of hosts: each has one switch")
    if alone := len(addresses) - len(attached):
        builder.notes.append(f"dropped {counted(alone, 'host')} with no link to a switch")
