"""Between the apps and the LSP table: takes snapshots, and installs plans make-before-break."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from controller.core.apps.app import AppLsp, Snapshot
from controller.core.base.spec import checked
from controller.core.lsp.head_ends import HeadEnds
from controller.core.lsp.record import Lsp, Owner, owner_named
from controller.core.lsp.spec import LspSpec
from controller.core.lsp.table import Lsps
from controller.core.ted.topology import Topology
from controller.core.ted.traffic import Traffic
from controller.core.vpn.carriers import Carriers, new_carrier, sized
from controller.core.vpn.spec import Trunk
from controller.core.vpn.table import Vpns
from controller.dataplane.steering import Fec
from te_apps.offline.vpn.model import ServiceClass
from te_apps.request import Refused


class Stale(Refused):
    """The network is no longer as the plan found it."""

    def __init__(self, what: str) -> None:
        super().__init__(f"{what} since the plan was begun; make a new one")


@dataclass
class Installer:
    """Every app has the same rights: to its own LSPs, and to no other."""

    topology: Topology
    traffic: Traffic
    lsps: Lsps
    head_ends: HeadEnds
    vpns: Vpns
    carriers: Carriers

    def snapshot(self, app: str) -> Snapshot:
        topology, engine, switches = self.topology, self.topology.engine, self.topology.switches
        features = {switch.name: switch.features for switch in switches.values() if switch.alive}
        return Snapshot(
            network=topology.network,
            down=frozenset(np.flatnonzero(~engine.usable).tolist()),
            reserved_bps=tuple(engine.ledger.peak.tolist()),
            ports={link: ends[0] for link, ends in topology.ends.items()},
            bypasses={
                link: bypass.path
                for link, ((dpid, _), _) in topology.ends.items()
                if engine.usable[link] and switches[dpid].features.failover
                if (bypass := engine.link_bypass(link))
            },
            features=features,
            traffic_bps=self.traffic.matrix(),
            steered=frozenset(
                (switches[fec.ingress].name, switches[fec.egress].name)
                for fec in self.head_ends.members
                if fec.egress is not None and fec == Fec(fec.ingress, fec.egress)
            ),
            lsps=self.owned_by(app),
            taken_names=frozenset(self.lsps.by_name),
            vpn_classes=self._classes(),
            vpn_revenues={name: vpn.spec.worth for name, vpn in self.vpns.by_name.items()},
        )

    def owned_by(self, app: str) -> dict[str, AppLsp]:
        return {
            name: self._shown(lsp) for name, lsp in self.lsps.by_name.items() if lsp.owner == app
        }

    def check_fresh(self, app: str, snapshot: Snapshot, version: int) -> None:
        if self.topology.version != version:
            raise Stale("the topology has changed")
        for_vpns = owner_named(app) is Owner.VPN
        if self.owned_by(app) != snapshot.lsps or (
            for_vpns and self._classes() != snapshot.vpn_classes
        ):
            raise Stale("the VPNs have changed" if for_vpns else "its LSPs have changed")
        if (self.topology.engine.ledger.peak > snapshot.reserved_bps).any():
            raise Stale("more has been reserved")

    def install(self, app: str, new: Mapping[str, AppLsp]) -> Iterator[None]:
        """In a command. All let go before any takes, so the books balance at each step."""
        lsps, old, why = self.lsps, self.owned_by(app), f"the {app} optimizer planned it"
        unneeded = f"the {app} optimizer no longer needs it"
        if _demands(new) != _demands(old):
            raise Refused(f"the {app} optimizer's plan does not carry each of its VPN demands once")
        if clash := (new.keys() - old.keys()) & lsps.by_name.keys():
            raise Stale(f"another LSP has taken the name {min(clash)}")
        lsps.claim((*old, *new))
        for name in {name for lsp in old.values() for name in lsp.vpns}:
            self.vpns.claim(self.vpns.by_name[name])
        for name, was in old.items():
            stays = name in new and new[name].path == was.path
            if name not in new and not was.vpns:
                lsps.delete(name, unneeded)
            elif (bps := new[name].bandwidth_bps if stays else 0) < was.bandwidth_bps:
                lsps.keep(sized(lsps.by_name[name], bps), why if stays else "")
            yield
        moves: defaultdict[str, dict[Trunk, str]] = defaultdict(dict)
        for name, planned in new.items():
            if planned != old.get(name):
                self._put(app, name, planned, why)
            for vpn in planned.vpns:
                moves[vpn][Trunk(planned.src, planned.dst, planned.service_class)] = name
            yield
        self.carriers.reassign(moves)
        for name in (old.keys() - new.keys()) & lsps.by_name.keys():
            lsps.delete(name, unneeded)
        yield from self.vpns.compile_in_steps()

    def _put(self, app: str, name: str, planned: AppLsp, why: str) -> None:
        lsps, path, present = self.lsps, planned.path, self.lsps.by_name.get(name)
        if not planned.vpns:
            nodes = self.topology.network.path_nodes(path)
            ports = [self.topology.ends[link][0][1] for link in path]
            fields = {"name": name, "from": planned.src, "to": planned.dst, "bandwidth": 0}
            spec = checked(LspSpec, fields | {"path": nodes, "ports": ports})
            share = planned.share or 0.0
            lsps.put(Lsp(spec, owner_named(app), share, shortcut=planned.shortcut), why)
        elif present and present.path == path:
            if present.bandwidth_bps != planned.bandwidth_bps:
                lsps.keep(sized(present, planned.bandwidth_bps), why)
        else:
            trunk = Trunk(planned.src, planned.dst, planned.service_class)
            service = self.vpns.by_name[min(planned.vpns)].spec.class_named[trunk.service_class]
            lsps.put(new_carrier(name, trunk, service, planned.bandwidth_bps), why, path)
        if lsps.by_name[name].path != path:
            raise Stale(f"{name} has lost its path")

    def _shown(self, lsp: Lsp) -> AppLsp:
        spec, vpns = lsp.spec, self.vpns.load_of(lsp.name)
        service = spec.service_class or ""
        return AppLsp(spec.src, spec.dst, lsp.path, lsp.share, service, vpns, lsp.shortcut)

    def _classes(self) -> tuple[ServiceClass, ...]:
        specs = (vpn.spec for vpn in self.vpns.by_name.values())
        named = {name: each for spec in specs for name, each in spec.class_named.items()}
        return tuple(
            ServiceClass(n, c.max_hops, c.max_delay, c.max_share) for n, c in sorted(named.items())
        )


def _demands(lsps: Mapping[str, AppLsp]) -> list[tuple[object, ...]]:
    return sorted(
        (x.src, x.dst, x.service_class, *each) for x in lsps.values() for each in x.vpns.items()
    )
