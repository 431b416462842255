"""One VPN: what was asked and which LSPs carry it, as pieces to compile and as a stored record."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from controller.core.base.spec import checked
from controller.core.vpn.spec import SiteSpec, Trunk, VpnSpec
from controller.dataplane.pipeline import Circuit
from controller.dataplane.steering import Prefix, Rate, as_prefix, prefix_mask
from controller.dataplane.tunnels import Entry
from controller.dataplane.vpn import ClassRoute, Routes, Sites


@dataclass(frozen=True)
class Vpn:
    """A VPN in the controller's table."""

    spec: VpnSpec
    number: int
    """Names it in a packet's metadata."""
    dpids: Mapping[str, int]
    """Of its switches, so that its ports stay its own if a network file renames them."""
    carriers: Mapping[Trunk, str]
    """The LSP of each demand."""

    @property
    def name(self) -> str:
        return self.spec.name

    @cached_property
    def sites(self) -> dict[Circuit, SiteSpec]:
        return {Circuit(self.dpids[s.switch], s.port, s.vlan): s for s in self.spec.sites}

    def circuit_for(self, ip: int) -> Circuit | None:
        """Of the site with the longest prefix that holds the address."""
        for length, circuits in self._by_length:
            if circuit := circuits.get(ip & prefix_mask((ip, length))[1]):
                return circuit
        return None

    def address_at(self, switch: str) -> int | None:
        """One that is routed to this switch. There is none if longer prefixes cover all of its."""
        return next((ip for ip, dpid in self._samples if dpid == self.dpids[switch]), None)

    def sites_at(self, switch: str) -> Sites:
        dpid = self.dpids[switch]
        circuits = tuple(circuit for circuit in self.sites if circuit.dpid == dpid)
        gateways = frozenset(int(ip) for each in circuits if (ip := self.sites[each].gateway))
        return Sites(self.number, dpid, circuits, self._prefixes[switch], gateways)

    def routes(self, src: str, dst: str, entries: Mapping[str, Entry], rate_scale: float) -> Routes:
        """A class with no demand between the two keeps its bits, and goes with the rest."""
        spec = self.spec
        marks: dict[Trunk, list[tuple[int | None, int]]] = {}
        for name, service in spec.class_named.items():
            if (trunk := Trunk(src, dst, name)) not in spec.trunks:
                trunk = Trunk(src, dst, spec.catch_all.name)
            marks.setdefault(trunk, []).extend((d, service.bits) for d in service.dscp or [None])
        classes = []
        for trunk, marked in marks.items():
            entry, bps = entries.get(self.carriers.get(trunk, "")), spec.trunks[trunk]
            own = spec.class_named[trunk.service_class]
            rate = Rate(round(bps * rate_scale), own.burst_s) if bps and spec.police else None
            classes.append(ClassRoute(own.name, tuple(marked), entry, rate, own.bits))
        ends = self.dpids[src], self.dpids[dst]
        return Routes(self.number, *ends, self._prefixes[dst], tuple(classes))

    @cached_property
    def _prefixes(self) -> dict[str, tuple[Prefix, ...]]:
        found = dict.fromkeys(self.spec.switches, tuple[Prefix, ...]())
        for site in self.spec.sites:
            found[site.switch] += tuple(map(as_prefix, site.prefixes))
        return found

    @cached_property
    def _samples(self) -> list[tuple[int, int]]:
        """Routing changes only where a prefix starts or ends, so those addresses show it all."""
        networks = [prefix for site in self.spec.sites for prefix in site.prefixes]
        edges = (ip for each in networks for ip in (int(each[0]), (int(each[-1]) + 1) % 2**32))
        return [(ip, circuit.dpid) for ip in edges if (circuit := self.circuit_for(ip))]

    @cached_property
    def _by_length(self) -> list[tuple[int, dict[int, Circuit]]]:
        tables: dict[int, dict[int, Circuit]] = {}
        for circuit, site in self.sites.items():
            for address, length in map(as_prefix, site.prefixes):
                tables.setdefault(length, {})[address] = circuit
        return sorted(tables.items(), reverse=True)


def to_record(vpn: Vpn) -> dict[str, Any]:
    return {
        "spec": vpn.spec.written(),
        "number": vpn.number,
        "dpids": dict(vpn.dpids),
        "carriers": [[*trunk, lsp] for trunk, lsp in vpn.carriers.items()],
    }


def from_record(record: dict[str, Any]) -> Vpn:
    carriers = {Trunk(*trunk): lsp for *trunk, lsp in record["carriers"]}
    return Vpn(checked(VpnSpec, record["spec"]), record["number"], record["dpids"], carriers)
