"""A host for each VPN site in the lab: red1 at the first site of VPN red, and so on."""

from collections.abc import Iterable
from ipaddress import IPv4Address, IPv4Interface
from itertools import islice

from controller.core.l3.neighbors import is_unicast
from controller.core.vpn.spec import SiteSpec, VpnSpec
from topologies.emulation.network import Emulation
from topologies.emulation.wiring import Guest
from topologies.errors import InputError

# For a site that holds the default route: an address kept for documentation (RFC 5737).
_FAR_AWAY = IPv4Address("198.51.100.1")
_TRIED_PER_PREFIX = 3


def site_hosts(vpns: Iterable[VpnSpec]) -> dict[Guest, SiteSpec]:
    hosts, owners = {}, dict[tuple[str, int], dict[int | None, str]]()
    for vpn in vpns:
        for number, site in enumerate(vpn.sites, 1):
            on_port = owners.setdefault((site.switch, site.port), {})
            for vlan, owner in on_port.items():
                if vlan == site.vlan or None in (vlan, site.vlan):
                    raise InputError(f"VPN {vpn.name}: {site} overlaps a site of VPN {owner}")
            on_port[site.vlan] = vpn.name
            name = f"{vpn.name}{'_' * vpn.name[-1].isdigit()}{number}"
            hosts[Guest(name, site.switch, str(_address(vpn, site)), site.vlan, site.port)] = site
    return hosts


def plug_in(net: Emulation, sites: dict[Guest, SiteSpec]) -> None:
    """A host reaches the other sites by its gateway, or else by asking for them directly."""
    for name, guest in net.wiring.guests.items():
        net.add_host(name, guest.node, guest.ip, vlan=guest.vlan, port=guest.port)
        site, device = sites[guest], f"{net.shell_name(name)}-eth0"
        if site.router:
            net.run(name, "ip", "address", "replace", f"{site.router}/32", "dev", device)
        via = ("via", site.gateway, "onlink") if site.gateway else ()
        source = ("src", net.wiring.host(name).ip)
        net.run(name, "ip", "route", "replace", "default", "dev", device, *via, *source)


def _address(vpn: VpnSpec, site: SiteSpec) -> IPv4Interface:
    """The first of the site's that is neither its gateway nor in a longer prefix elsewhere."""
    others = [prefix for other in vpn.sites if other is not site for prefix in other.prefixes]
    for prefix in site.prefixes:
        longer = [other for other in others if other.subnet_of(prefix)]
        after = (other[-1] + 2 for other in longer if other[-1] < prefix[-1] - 2)
        for ip in (*islice(prefix.hosts(), _TRIED_PER_PREFIX), _FAR_AWAY, *after):
            is_free = ip != site.gateway and not any(ip in other for other in longer)
            if ip in prefix and is_free and is_unicast(int(ip)):
                return IPv4Interface((ip, prefix.prefixlen or 32))
    raise InputError(f"VPN {vpn.name}: the lab finds no address for a host at {site}")
