"""The packets that `verify` sends through the rules of the VPNs."""

from collections.abc import Iterator
from ipaddress import IPv4Address
from typing import TYPE_CHECKING

from controller.core.vpn.spec import Trunk
from controller.core.vpn.vpn import Vpn
from controller.dataplane.tracer import Label, Packet
from controller.dataplane.verify import Border, Probe

if TYPE_CHECKING:
    from controller.core.core import Core


def through(core: "Core", lsp: str) -> Iterator[tuple[str, Probe]]:
    """For each demand on an LSP: its name, and a packet that should take it."""
    for name, trunk in sorted(core.vpns.riders[lsp].items()):
        vpn = core.vpns.by_name[name]
        address, dscp = vpn.address_at(trunk.dst), _dscp(vpn, trunk)
        if address is None or dscp is None or name in core.vpns.faults:
            continue
        site = next(circuit for circuit in vpn.sites if circuit.dpid == vpn.dpids[trunk.src])
        packet = Packet(ipv4_dst=address, dscp=dscp)
        exits = frozenset(filter(None, [vpn.circuit_for(address)]))
        yield f"VPN {name} from {trunk}", Probe(vpn.number, site, packet, exits)


def borders(core: "Core") -> list[Border]:
    """From each site: a packet to an ordinary host, and one with a label that its switch knows."""
    if not core.vpns.by_name:
        return []
    outside = min(core.hosts.by_ip, default=0)
    known_labels = {
        core.topology.ends[link][1][0]: label
        for name, entry in core.forwarding.entries.items()
        if (placement := core.lsps.by_name[name].placement)
        for link, label in zip(placement.path, entry.labels, strict=True)
    }
    found = []
    for vpn in core.vpns.by_name.values():
        subject, own = f"VPN {vpn.name}", frozenset(vpn.sites)
        for circuit, site in vpn.sites.items():
            plain = Probe(vpn.number, circuit, Packet(ipv4_dst=outside), own)
            found.append(Border(subject, f"a packet from {site} to {IPv4Address(outside)}", plain))
            label = Label(known_labels.get(circuit.dpid, core.settings.labels[0]))
            labelled = Probe(-1, circuit, Packet(labels=(label,)), frozenset())
            found.append(Border(subject, f"a packet with a label from {site}", labelled))
    return found


def _dscp(vpn: Vpn, trunk: Trunk) -> int | None:
    taken = {dscp for service in vpn.spec.classes for dscp in service.dscp}
    values = vpn.spec.class_named[trunk.service_class].dscp or set(range(64)) - taken
    return min(values, default=None)
