"""The packets that `verify` sends through the rules of a VPN."""

from collections.abc import Iterator, Mapping
from ipaddress import IPv4Address

from controller.core.vpn.record import Vpn
from controller.core.vpn.spec import Trunk
from controller.dataplane.pipeline import LABELS
from controller.dataplane.tracer import Label, Packet
from controller.dataplane.verify import Border, Probe


def of_demand(vpn: Vpn, trunk: Trunk) -> Probe | None:
    """A packet that should take the demand's LSP, if there can be one."""
    taken = {dscp for service in vpn.spec.classes for dscp in service.dscp}
    dscps = vpn.spec.class_named[trunk.service_class].dscp or set(range(64)) - taken
    if (address := vpn.address_at(trunk.dst)) is None or not dscps:
        return None
    site = next(circuit for circuit in vpn.sites if circuit.dpid == vpn.dpids[trunk.src])
    exits = frozenset(filter(None, [vpn.circuit_for(address)]))
    return Probe(vpn.number, site, Packet(ipv4_dst=address, dscp=min(dscps)), exits)


def borders(vpn: Vpn, outside_ip: int, known_labels: Mapping[int, int]) -> Iterator[Border]:
    """From each site: a packet to an ordinary host, and one with a label that its switch knows."""
    subject, own = f"VPN {vpn.name}", frozenset(vpn.sites)
    for circuit, site in vpn.sites.items():
        plain = Probe(vpn.number, circuit, Packet(ipv4_dst=outside_ip), own)
        yield Border(subject, f"a packet from {site} to {IPv4Address(outside_ip)}", plain)
        label = Label(known_labels.get(circuit.dpid, LABELS[0]))
        labelled = Probe(-1, circuit, Packet(labels=(label,)), frozenset())
        yield Border(subject, f"a packet with a label from {site}", labelled)
