"""A rig whose switches have spare ports for VPN sites, and the packets of those sites."""

from ipaddress import IPv4Address

from controller.core.base.spec import checked
from controller.core.vpn.spec import VpnSpec
from controller.dataplane import messages as wire
from controller.dataplane.tracer import Packet, trace
from tests.controller.rig import Rig

SITE_PORTS = range(11, 15)


def ip(text):
    return int(IPv4Address(text))


def site(switch, port, prefixes, **more):
    return {"switch": switch, "port": port, "prefixes": prefixes, **more}


def demand(src, dst, bandwidth, service_class=None):
    return {"from": src, "to": dst, "bandwidth": bandwidth, "class": service_class}


def pair(name, port, bandwidth="10M", ends=("s1", "s3"), vlan=None, **more):
    """Two sites, with the addresses that every such VPN has."""
    sites = [site(end, port, f"10.{n}.0.0/24", vlan=vlan) for n, end in enumerate(ends, 1)]
    return {"name": name, "sites": sites, "bandwidth": bandwidth, **more}


def add_site_ports(net):
    for dpid, ports in net.ports.items():
        ports.extend(SITE_PORTS)
        if dpid in net.connected:
            for port in SITE_PORTS:
                net.deliver(wire.PortChanged(dpid, wire.Port(port, True, 10**9)))


class VpnRig(Rig):
    """A place is a switch's name, a port and optionally a VLAN."""

    def __init__(self, network="ring:4", **options):
        super().__init__(network, **options)
        add_site_ports(self.net)
        self.settle()

    def add_vpn(self, fields):
        return self.do("vpn_operations.add", checked(VpnSpec, fields))

    def apply_vpns(self, *vpns, delete=(), prune=False, dry_run=False):
        specs = [checked(VpnSpec, fields) for fields in vpns]
        return self.do("vpn_operations.apply", specs, delete, prune, dry_run=dry_run)["vpns"]

    def vpn(self, name):
        return self.core.vpn_views.detail(name)

    def vpns(self):
        return [self.vpn(name) for name in sorted(self.core.vpns.by_name)]

    def paths(self, name):
        demands = self.vpn(name)["demands"]
        return {(d["from"], d["to"], d["class"]): " ".join(d["path"]) for d in demands}

    def ask(self, place, sender, target, mac=0x02AA00000001):
        """An ARP request. Returns what the controller then sends, each with its place."""
        self.net.arps.clear()
        switch, port, vlan = (*place, None)[:3]
        request = wire.Arp(False, mac, ip(sender), 0, ip(target), vlan)
        self.inbox.append(wire.ArpSeen(self.net.dpids[switch], port, request))
        self.settle()
        return [(self.place(m.dpid, p, m.arp.vlan), m.arp) for m in self.net.arps for p in m.ports]

    def announce(self, place, address, mac=0x02AA00000001):
        """A host speaks up, and from then on answers for its address."""
        switch, port, vlan = (*place, None)[:3]
        self.net.site_hosts[self.net.dpids[switch], port, vlan, ip(address)] = mac
        self.ask(place, address, address, mac)

    def place(self, dpid, port, vlan):
        switch = self.core.switches[dpid].name
        return (switch, port) if vlan is None else (switch, port, vlan)

    def walk(self, place, to, also_down=(), **fields):
        switch, port, vlan = (*place, None)[:3]
        packet, net = Packet(ipv4_dst=ip(to), vlan=vlan, **fields), self.net
        down = net.down | {side for end in also_down for side in (end, net.cables[end])}
        (walk,) = trace(net.models, net.cables, down, net.dpids[switch], port, packet)
        return walk

    def reaches(self, place, to, **fields):
        """Where the packet comes out, or None."""
        walk = self.walk(place, to, **fields)
        return walk.end and self.place(*walk.end, walk.packet.vlan)

    def snapshot(self):
        """All that a refused request must leave as it was."""
        self.settle()
        stored = {kind: dict(records) for kind, records in self.stored.items() if records}
        ledger = [(x["from"], x["to"], x["reserved_bps"]) for x in self.core.views.links()]
        return self.vpns(), ledger, stored, self.net.tables(), len(self.net.changes)
