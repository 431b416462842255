"""The network as the REST routes show it. These types are the routes' schema."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from ipaddress import IPv4Address
from typing import Annotated, Literal, NotRequired

from pydantic import Field
from typing_extensions import TypedDict

from controller.core.base.clock import Clock
from controller.core.base.settings import Settings
from controller.core.l3.neighbors import GLOBAL, Neighbors
from controller.core.lsp.policies import Policies
from controller.core.lsp.table import Lsps
from controller.core.lsp.views import Ends
from controller.core.ted.quality import Quality, shortfalls
from controller.core.ted.topology import Topology
from controller.core.ted.traffic import Traffic
from controller.core.vpn.table import Vpns
from controller.dataplane.capabilities import shortcomings
from controller.dataplane.messages import Features
from controller.dataplane.program import Program
from controller.dataplane.sync import Sync
from te_apps.online.registry import BUILT_IN
from topologies.model import Host


class ClusterView(TypedDict):
    """The controllers that share one state in etcd."""

    name: str
    active: Annotated[str | None, Field(description="The URL of the active member.")]
    members: list[str]
    problem: Annotated[str | None, Field(description="Why there is no active member.")]
    warnings: Annotated[list[str], Field(description="How other members' options differ.")]


class StatusView(TypedDict):
    """The controller as a whole."""

    switches: Annotated[int, Field(description="Connected switches.")]
    links: Annotated[int, Field(description="Link directions that are up.")]
    lsps: int
    in_sync: Annotated[bool, Field(description="Nothing is waiting for a switch to confirm it.")]
    unconfirmed: Annotated[
        int, Field(description="Rule changes that switches have yet to confirm.")
    ]
    lsps_down: int
    vpns: int
    hosts: int
    policy: str
    policies: list[str]
    time_of_day: str
    rate_scale: float
    rules_sent: int
    mtu: Annotated[int, Field(description="The hosts'.")]
    links_short: Annotated[int, Field(description="Link directions that lack queues or MTU.")]
    role: Literal["active", "standby"]
    cluster: NotRequired[ClusterView]


class LinkView(Ends):
    """One direction of a link."""

    id: int
    up: bool
    capacity_bps: int
    reserved_bps: int
    backup_bps: int
    measured_bps: int | None
    utilization: float
    lsps: int
    from_port: int | None
    to_port: int | None
    reverse: int | None
    metric: float
    colors: list[str]
    srlgs: list[str]
    drained: bool
    damped: bool
    queues: Annotated[bool | None, Field(description="Reservations are served first.")]
    max_labels: Annotated[int | None, Field(description="On a full-size packet; 3 is enough.")]
    warnings: Annotated[list[str], Field(description="What it lacks, with the remedy.")]


class SwitchView(TypedDict):
    """A switch that is in the network file, or has connected."""

    name: str
    dpid: int | None
    address: Annotated[str | None, Field(description="As traceroute shows it.")]
    connected: bool
    drained: bool
    set_aside: Annotated[bool, Field(description="It does not confirm its rules, and is not used.")]
    fast_failover: bool
    meters: bool
    rules: Annotated[int, Field(description="The flows, groups and meters that it should hold.")]
    lat: float | None
    lon: float | None
    warnings: Annotated[list[str], Field(description="What it lacks, and what is lost by that.")]


class HostView(TypedDict):
    """A host outside the VPNs."""

    name: Annotated[str | None, Field(description="From the network file.")]
    ip: str
    mac: str
    node: str
    port: int


@dataclass
class NetworkViews:
    """Shows the controller's status, and the links, switches and hosts."""

    topology: Topology
    traffic: Traffic
    neighbors: Neighbors
    declared: Mapping[int, Host]
    policies: Policies
    lsps: Lsps
    vpns: Vpns
    program: Program
    sync: Sync
    settings: Settings
    clock: Clock
    in_sync: Callable[[], bool]
    cluster: Callable[[], ClusterView] | None = None

    def status(self) -> StatusView:
        topology, policies, sync = self.topology, self.policies, self.sync
        status: StatusView = {
            "switches": sum(switch.connected for switch in topology.switches.values()),
            "links": sum(len(cable.links) for cable in topology.cables if cable.up),
            "lsps": len(self.lsps.by_name),
            "in_sync": self.in_sync(),
            "unconfirmed": sync.unconfirmed,
            "lsps_down": len(self.lsps.down),
            "vpns": len(self.vpns.by_name),
            "hosts": len(self.neighbors.in_vrf.get(GLOBAL, ())),
            "policy": policies.default.name,
            "policies": list(dict.fromkeys([*BUILT_IN, *(each.name for each in policies.loaded)])),
            "time_of_day": "{:02}:{:02}".format(*divmod(self.clock.minute, 60)),
            "rate_scale": self.settings.rate_scale,
            "rules_sent": sync.rules_sent,
            "mtu": (mtu := self.settings.mtu),
            "links_short": sum(bool(shortfalls(each, mtu)) for each in topology.quality.values()),
            "role": "active",
        }
        if self.cluster:
            status["cluster"] = self.cluster()
        return status

    def links(self) -> list[LinkView]:
        topology = self.topology
        return [self._link(i) for i in range(len(topology.network.links)) if topology.is_listed(i)]

    def switches(self) -> list[SwitchView]:
        found: list[SwitchView] = []
        unfit = dict(self.topology.switches.unfit.values())
        for node in self.topology.listed_nodes():
            switch = self.topology.switches.by_name.get(node.name)
            features = switch.features if switch else Features(False, False, False, 0, 0)
            lacks = list(shortcomings(features).values()) if switch else []
            found.append(
                {
                    "name": node.name,
                    "dpid": switch.dpid if switch else node.dpid,
                    "address": str(self.settings.address_of(switch.number)) if switch else None,
                    "connected": bool(switch and switch.connected),
                    "drained": bool(switch and switch.drained),
                    "set_aside": bool(switch and switch.set_aside),
                    "fast_failover": features.failover,
                    "meters": features.polices,
                    "rules": len(self.program.wanted[switch.dpid]) if switch else 0,
                    "lat": node.lat,
                    "lon": node.lon,
                    "warnings": [unfit[node.name]] if node.name in unfit else lacks,
                }
            )
        return found

    def hosts(self) -> list[HostView]:
        declared, switches = self.declared, self.topology.switches
        known = self.neighbors.known.items()
        return [
            {
                "name": declared[ip].name if ip in declared else None,
                "ip": str(IPv4Address(ip)),
                "mac": host.mac.to_bytes(6).hex(":"),
                "node": switches[host.circuit.dpid].name,
                "port": host.circuit.port,
            }
            for ip, host in sorted((each.ip, host) for each, host in known if each.vrf == GLOBAL)
        ]

    def _link(self, number: int) -> LinkView:
        topology, engine = self.topology, self.topology.engine
        link, reserved = topology.network.links[number], engine.ledger.reserved_bps(number)
        ends, cable = topology.ends.get(number), topology.cable_of.get(number)
        quality = topology.quality.get(number, Quality())
        return {
            "id": number,
            "from": link.src,
            "to": link.dst,
            "up": topology.is_up(number),
            "capacity_bps": link.capacity_bps or 0,
            "reserved_bps": reserved,
            "backup_bps": engine.ledger.backup_bps(number),
            "measured_bps": self.traffic.link_bps(number),
            "utilization": reserved / link.capacity_bps if link.capacity_bps else 0.0,
            "lsps": len(engine.users(number)),
            "from_port": ends and ends[0][1],
            "to_port": ends and ends[1][1],
            "reverse": link.reverse,
            "metric": link.metric,
            "colors": sorted(link.colors),
            "srlgs": sorted(link.srlgs),
            "drained": topology.is_drained(number),
            "damped": cable is not None and cable.held_until > self.clock.now,
            "queues": quality.queues,
            "max_labels": quality.labels,
            "warnings": shortfalls(quality, self.settings.mtu),
        }
