"""What users ask of VPNs. Each method is a command: it makes a change, and returns its report."""

from collections.abc import Generator, Sequence
from dataclasses import replace
from functools import partial

from controller.core.base.clock import Clock, Every
from controller.core.base.commands import Commands
from controller.core.base.errors import about
from controller.core.base.events import EventLog
from controller.core.base.spec import by_name
from controller.core.base.transaction import Report, Steps
from controller.core.l3.neighbors import Neighbors
from controller.core.lsp.table import RETRY_REJECTED_S
from controller.core.service import Service
from controller.core.ted.topology import Topology
from controller.core.vpn.carriers import Carriers
from controller.core.vpn.record import Vpn
from controller.core.vpn.spec import SiteSpec, Terms, Trunk, VpnSpec
from controller.core.vpn.views import VpnView, VpnViews
from te_apps.request import Refused
from topologies.errors import InputError
from topologies.units import format_bandwidth


class VpnOperations(Service):
    """Adds, changes and deletes VPNs, and moves their sites to a switch that replaces theirs."""

    def __init__(
        self,
        topology: Topology,
        neighbors: Neighbors,
        carriers: Carriers,
        views: VpnViews,
        commands: Commands,
        clock: Clock,
        log: EventLog,
    ) -> None:
        self._topology, self._neighbors, self._carriers = topology, neighbors, carriers
        self._vpns, self._lsps, self._views = views.vpns, views.lsps.lsps, views
        self._commands, self._log = commands, log
        self._retry = Every(clock, RETRY_REJECTED_S)

    def add(self, spec: VpnSpec, preview: bool = False) -> Steps:
        if spec.name in self._vpns.by_name:
            raise Refused(f"a VPN named {spec.name} already exists")
        return self._put(spec, preview)

    def replace(self, name: str, spec: VpnSpec, preview: bool = False) -> Steps:
        self._vpns.get(name)
        if spec.name != name:
            raise InputError("a VPN cannot be renamed")
        return self._put(spec, preview)

    def delete(self, name: str) -> Steps:
        return self.apply((), [name])

    def apply(
        self,
        specs: Sequence[VpnSpec],
        delete: Sequence[str] = (),
        prune: bool = False,
        meanwhile: Steps | None = None,
    ) -> Steps:
        """Make the named VPNs so, all or none. `prune` deletes every other.

        `meanwhile` changes LSPs after the VPNs have given up room and before they take any, so
        that one batch can pass bandwidth either way. Its report gains the key `vpns`.
        """
        self._commands.exclude("vpn")
        vpns, wanted, old = self._vpns, by_name("VPN", specs, delete), dict(self._vpns.by_name)
        deleted = [n for n in dict.fromkeys((*delete, *(old if prune else ()))) if n not in wanted]
        added = [name for name in wanted if name not in old]
        kept = [name for name in wanted if name in old]
        changed = [
            n
            for n in kept
            if vpns.misplaced(old[n]) or old[n].spec.written() != wanted[n].written()
        ]
        leaving = [vpns.get(name) for name in (*deleted, *changed)]
        for name in (*deleted, *kept):
            vpns.claim(old[name])
        # All let go first, as a port may pass from one VPN to another.
        for vpn in leaving:
            vpns.set(vpn.name, None)
        for name in (*changed, *added):
            with about(f"VPN {name}"):
                self._attach(wanted[name], old.get(name))
            yield
        if changed or added:
            self._check_classes()
        for vpn in leaving:
            carriers = [lsp for lsp in vpn.carriers.values() if lsp in self._lsps.by_name]
            yield from self._carriers.shrink(carriers, f"VPN {vpn.name} needs less")
        lsps_report: Report = (yield from meanwhile) if meanwhile else dict
        placed = yield from self._carry_all((*changed, *added))
        yield from vpns.compile_in_steps()
        outcome = {"added": added, "changed": changed, "deleted": deleted}
        for what, names in outcome.items():
            for name in names:
                self._log.add(f"vpn.{what}", name, f"was {what}")

        def report() -> dict[str, object]:
            for name, carrier in placed:
                if down := self._lsps.down.get(carrier):
                    raise Refused(f"VPN {name} could not be completed: {down}")
            unchanged = [name for name in kept if name not in changed]
            return {**lsps_report(), "vpns": outcome | {"unchanged": unchanged}}

        return report

    def switch_ready(self, dpid: int) -> None:
        self._seek_successors()

    def tick(self) -> None:
        if self._retry.due():
            self._seek_successors()

    def _seek_successors(self) -> None:
        for name, vpn in self._vpns.by_name.items():
            for switch in self._vpns.misplaced(vpn):
                new = self._topology.switches.successor(switch, vpn.dpids[switch])
                if new and new.connected and new.alive:
                    move = partial(self._move_sites, name, switch)
                    self._commands.submit_own(f"moving VPN {name} to the new {switch}", move)

    def _move_sites(self, name: str, switch: str) -> Report:
        vpn = self._vpns.get(name)
        self._vpns.set(name, None)
        sites = (site for site in vpn.spec.sites if site.switch == switch)
        dpids = {site.switch: self._check_site(site, is_new=True) for site in sites}
        self._vpns.set(name, replace(vpn, dpids={**vpn.dpids, **dpids}))
        self._log.add(
            "vpn.changed", name, f"has moved its sites to the switch that is now {switch}"
        )
        return lambda: None

    def _put(self, spec: VpnSpec, preview: bool) -> Steps:
        check = yield from self.apply([spec])

        def report() -> VpnView:
            if spec.name not in self._vpns.by_name:
                raise Refused(
                    f"VPN {spec.name} was deleted by another request before it was confirmed"
                )
            check()
            return self._views.detail(spec.name, preview)

        return report

    def _attach(self, spec: VpnSpec, old: Vpn | None) -> None:
        """Take the ports. Demands that have not changed keep their LSPs; the others have none."""
        known = set(old.spec.sites if old else ())
        dpids = {site.switch: self._check_site(site, site not in known) for site in spec.sites}
        if old is None:
            self._vpns.set(spec.name, Vpn(spec, self._vpns.new_number(), dpids, {}))
            return
        kept = {t: lsp for t, lsp in old.carriers.items() if _asked(old.spec, t) == _asked(spec, t)}
        self._vpns.set(spec.name, Vpn(spec, old.number, dpids, kept))

    def _check_site(self, site: SiteSpec, is_new: bool) -> int:
        topology = self._topology
        switch = topology.switch_named(site.switch)

        def is_edge(port: int) -> bool:
            return (switch.name, port) not in topology.planned_ports and not topology.is_core(
                (switch.dpid, port)
            )

        if site.port not in switch.ports or not is_edge(site.port):
            problem = "leads to another switch" if site.port in switch.ports else "does not exist"
            choice = ", ".join(map(str, sorted(filter(is_edge, switch.ports)))) or "none"
            raise InputError(f"{switch.name} port {site.port} {problem}; ports for sites: {choice}")
        for vlan, number in self._neighbors.attached.get((switch.dpid, site.port), {}).items():
            owner = self._vpns.by_number[number].name
            if vlan == site.vlan:
                raise Refused(f"{site} belongs to VPN {owner}")
            if vlan is None or site.vlan is None:
                part = "all of" if vlan is None else f"VLAN {vlan} on"
                raise Refused(f"{site} is not free: VPN {owner} has {part} that port")
        if is_new and (switch.set_aside or not switch.connected):
            raise Refused(f"switch {switch.name} {switch.fault}")
        return switch.dpid

    def _check_classes(self) -> None:
        first: dict[str, tuple[str, Terms]] = {}
        for vpn in self._vpns.by_name.values():
            for name, service in vpn.spec.class_named.items():
                other, terms = first.setdefault(name, (vpn.name, service.terms))
                for field, theirs, ours in zip(Terms._fields, terms, service.terms, strict=True):
                    if theirs != ours:
                        raise Refused(
                            f"VPN {vpn.name}: class {name} has another {field} in VPN {other}; "
                            "a class shares its LSPs, so give it the same limits or another name"
                        )

    def _carry_all(self, names: Sequence[str]) -> Generator[None, None, list[tuple[str, str]]]:
        """Give every demand without an LSP one. Returns each such VPN and LSP."""
        vpns = [self._vpns.by_name[name] for name in names]
        waiting = [(v, trunk) for v in vpns for trunk in v.spec.trunks if trunk not in v.carriers]
        if not waiting:
            return []

        def difficulty(demand: tuple[Vpn, Trunk]) -> tuple[bool, int]:
            spec, trunk = demand[0].spec, demand[1]
            service = spec.class_named[trunk.service_class]
            return (service.max_hops, service.max_delay) != (None, None), spec.trunks[trunk]

        packer, carriers = self._carriers.packer(), {vpn.name: dict(vpn.carriers) for vpn in vpns}
        for vpn, trunk in sorted(waiting, key=difficulty, reverse=True):
            bps, service = vpn.spec.trunks[trunk], vpn.spec.class_named[trunk.service_class]
            demand = f"{format_bandwidth(bps)} from {trunk}" if bps else f"from {trunk}"
            with about(f"VPN {vpn.name} does not fit: {demand}"):
                lsp = packer.carry(trunk, service, bps, f"VPN {vpn.name} needs it")
            carriers[vpn.name][trunk] = lsp
            yield
        self._carriers.reassign(carriers)
        return [(vpn.name, carriers[vpn.name][trunk]) for vpn, trunk in waiting]


def _asked(spec: VpnSpec, trunk: Trunk) -> tuple[int, Terms] | None:
    if trunk not in spec.trunks:
        return None
    return spec.trunks[trunk], spec.class_named[trunk.service_class].terms
