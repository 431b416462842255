"""The neighbor table: the MAC address and the place of each host, in each VRF."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Set
from ipaddress import IPv4Address
from typing import Any, NamedTuple

from controller.core.base.clock import Clock, Every
from controller.core.base.commands import Commands
from controller.core.base.journal import Journal
from controller.core.service import Service
from controller.core.ted.topology import Topology
from controller.dataplane.messages import CONTROLLER_MAC, Arp, Connected, Message, SendArp
from controller.dataplane.pipeline import Circuit, End

GLOBAL = 0
"""The VRF of ordinary hosts. Each VPN has its number as a VRF."""
MAX_PER_CIRCUIT = 256
MAX_NEIGHBORS = 10_000
"""For ordinary hosts, and again for all VPNs together."""
MAX_DEPARTED = 1000
MAX_WAITING_PER_CIRCUIT = 64
SEARCHES_PER_CIRCUIT_SECOND = 20
PROBES_PER_CIRCUIT_SECOND = 50
WAIT_S = 3.0
SEARCH_AGAIN_S = 0.5
FRESH_S = 1.0
STALE_AFTER_S = 60.0
UNANSWERED_PROBES = 3
_GROUP_BIT = 1 << 40


class Address(NamedTuple):
    """In a VPN an address belongs to a `site`, as the routers of two sites may have the same."""

    ip: int
    vrf: int = GLOBAL
    site: Circuit | None = None


class Neighbor(NamedTuple):
    """A host or a router that has answered or sent ARP."""

    mac: int
    circuit: Circuit


class _Waiting(NamedTuple):
    address: Address
    serve: Callable[[Neighbor], bool]
    until: float


class Neighbors(Service):
    """Learns neighbors, searches for them, holds packets for them, and forgets the silent ones.

    What an address means, and which rules it gets, is for the VRF's own service to say.
    """

    def __init__(
        self,
        topology: Topology,
        commands: Commands,
        clock: Clock,
        journal: Journal,
        send: Callable[[Message], None],
    ) -> None:
        self.known: dict[Address, Neighbor] = {}
        self.departed: dict[Address, Neighbor] = {}
        """Ordinary hosts that have gone, while no other has their address. The oldest is first."""
        self.in_vrf: dict[int, set[Address]] = {}
        self.attached: dict[End, dict[int | None, int]] = {}
        """For each port with sites: the VRF of each VLAN, where None is the whole port."""
        self.watchers: list[Callable[[Address], None]] = []
        """Told each address that is learned, changed or forgotten, or whose port changes VRF."""
        self._topology, self._switches = topology, topology.switches
        self._commands, self._clock, self._journal, self._send = commands, clock, journal, send
        self._at: dict[Circuit, set[Address]] = {}
        self._with_mac: dict[tuple[int, int], set[Address]] = {}
        self._heard_at: dict[Address, float] = {}
        self._unanswered: Counter[Address] = Counter()
        self._waiting: dict[Circuit, dict[Hashable, _Waiting]] = {}
        self._searched: dict[Address, float] = {}
        self._searches: Counter[Circuit] = Counter()
        self._second = Every(clock, 1.0)
        journal.recall("host", self._recall_host)
        journal.recall("vpn-host", self._recall_site_host)

    def at(self, circuit: Circuit, vrf: int) -> list[Address]:
        return sorted(address for address in self._at.get(circuit, ()) if address.vrf == vrf)

    def addresses_of(self, vrf: int, mac: int) -> Set[Address]:
        return self._with_mac.get((vrf, mac), frozenset())

    def is_fresh(self, address: Address) -> bool:
        """Whether its holder has spoken just now."""
        return self._clock.now < self._heard_at[address] + FRESH_S

    def is_silent(self, address: Address) -> bool:
        """Whether its holder has left a probe unanswered."""
        return self._unanswered[address] > 1

    def doubt(self, address: Address) -> None:
        """Make sure now that it is still there, unless it has just spoken."""
        if not self.is_fresh(address) and not self._unanswered[address]:
            self._heard_at[address], self._unanswered[address] = self._clock.now - STALE_AFTER_S, 1
            self.probe(address)

    def vrf_at(self, circuit: Circuit) -> int | None:
        """None for a VLAN that is no site."""
        return self.attached.get(circuit.end, {}).get(
            circuit.vlan, None if circuit.vlan else GLOBAL
        )

    def is_settled(self, circuit: Circuit) -> bool:
        """Not while a request changes whose it is: what is learned there could not be undone."""
        return not any(map(self._commands.is_claimed, (circuit, Circuit(*circuit.end))))

    def attach(self, circuit: Circuit, vrf: int) -> None:
        """Give a port or a VLAN to a VPN, or back to `GLOBAL`."""
        vlans = self.attached.setdefault(circuit.end, {})
        vlans[circuit.vlan] = vrf
        if vrf == GLOBAL:
            del vlans[circuit.vlan]
        if not vlans:
            del self.attached[circuit.end]
        self._waiting.pop(circuit, None)
        for address in self.at(circuit, GLOBAL):
            self._notify(address)

    def is_news(self, address: Address, neighbor: Neighbor) -> bool:
        """Note that a neighbor has spoken, and say whether there is something to learn."""
        if self.known.get(address) == neighbor:
            self._heard_at[address] = self._clock.now
            self._unanswered.pop(address, None)
            return False
        # Our own MAC address would take all the packets that are meant to be routed.
        is_possible = not neighbor.mac & _GROUP_BIT and neighbor.mac not in (0, CONTROLLER_MAC)
        return is_unicast(address.ip) and is_possible

    def learn(self, address: Address, neighbor: Neighbor) -> str:
        """Returns the limit that keeps it out, if one does."""
        ordinary = len(self.in_vrf.get(GLOBAL, ()))
        total = ordinary if address.vrf == GLOBAL else len(self.known) - ordinary
        full = len(self._at.get(neighbor.circuit, ())) >= MAX_PER_CIRCUIT or total >= MAX_NEIGHBORS
        if full and address not in self.known:
            where = "at a site" if address.site else "on a port"
            return f"the limits are {MAX_PER_CIRCUIT} {where} and {MAX_NEIGHBORS} in all"
        self._set(address, neighbor)
        return ""

    def forget(self, addresses: Iterable[Address]) -> None:
        for address in list(addresses):
            self._set(address, None)

    def may_search(self, address: Address, asker: Circuit) -> bool:
        """Whether to ask for an address now. A flood of questions is not passed on."""
        now = self._clock.now
        lately = address in self._searched and now < self._searched[address] + SEARCH_AGAIN_S
        spent = self._searches[asker] >= SEARCHES_PER_CIRCUIT_SECOND
        if lately or spent or not is_unicast(address.ip):
            return False
        self._searched[address] = now
        self._searches[asker] += 1
        return True

    def ask(self, ip: int, dpid: int, ports: tuple[int, ...], vlan: int | None = None) -> None:
        """As in RFC 5227: the probe is answered, and leaves nothing in the host's cache."""
        if ports and self._switches[dpid].connected:
            self._send(SendArp(dpid, ports, Arp(False, CONTROLLER_MAC, 0, 0, ip, vlan)))

    def wait_for(
        self, address: Address, asker: Circuit, key: Hashable, serve: Callable[[Neighbor], bool]
    ) -> None:
        """Once the address is known, call `serve` until it returns true, for a few seconds."""
        waiting = self._waiting.setdefault(asker, {})
        if len(waiting) < MAX_WAITING_PER_CIRCUIT or address in self.known:
            waiting[key] = _Waiting(address, serve, self._clock.now + WAIT_S)

    def received(self, message: Message) -> None:
        # A switch that comes back empty may be a new one, with other hosts.
        if isinstance(message, Connected) and message.rules == ():
            for address in self._where(lambda circuit: circuit.dpid == message.dpid):
                self._heard_at[address] = self._clock.now - STALE_AFTER_S

    def switch_ready(self, dpid: int) -> None:
        """Its hosts may have been replaced while it was out of touch."""
        for address in self._where(lambda circuit: circuit.dpid == dpid):
            self.probe(address)

    def port_changed(self, end: End) -> None:
        if not self._switches[end[0]].ports[end[1]].up:
            for address in self._where(lambda circuit: circuit.end == end):
                self._depart(address)

    def topology_changed(self) -> None:
        is_core, switches = self._topology.is_core, self._switches
        self.forget(self._where(lambda each: each.dpid not in switches or is_core(each.end)))
        self.forget(each for each, was in self.departed.items() if was.circuit.dpid not in switches)

    def tick(self) -> None:
        now = self._clock.now
        for asker, waiting in list(self._waiting.items()):
            for key, (address, serve, until) in list(waiting.items()):
                if (address in self.known and serve(self.known[address])) or now > until:
                    del waiting[key]
            if not waiting:
                del self._waiting[asker]
        if self._second.due():
            self._searches.clear()
            self._searched = {each: at for each, at in self._searched.items() if now < at + WAIT_S}
            self._age()

    def _age(self) -> None:
        # All of a port's hosts at once would overrun the meter that their answers pass.
        probes: Counter[Circuit] = Counter()
        stale = self._clock.now - STALE_AFTER_S
        for address in [each for each, at in self._heard_at.items() if at <= stale]:
            circuit = self.known[address].circuit
            if self._unanswered[address] >= UNANSWERED_PROBES:
                self._depart(address)
            elif probes[circuit] < PROBES_PER_CIRCUIT_SECOND:
                probes[circuit] += 1
                # The silence of a switch that is only out of touch says nothing of its hosts.
                self._unanswered[address] += self._switches[circuit.dpid].awaited_until is None
                self.probe(address)

    def probe(self, address: Address) -> None:
        dpid, port, vlan = circuit = self.known[address].circuit
        if self.vrf_at(circuit) == address.vrf:
            self.ask(address.ip, dpid, (port,), vlan)

    def _where(self, wanted: Callable[[Circuit], bool]) -> list[Address]:
        return [each for circuit, here in self._at.items() if wanted(circuit) for each in here]

    def _recall_host(self, ip: str, record: dict[str, Any]) -> None:
        circuit = Circuit(record["dpid"], record["port"])
        self._set(address := Address(int(IPv4Address(ip))), Neighbor(record["mac"], circuit))
        if record.get("departed"):
            self._depart(address)

    def _recall_site_host(self, _: str, record: dict[str, Any]) -> None:
        site, ip = Circuit(*record["circuit"]), int(IPv4Address(record["ip"]))
        self._set(Address(ip, record["vpn"], site), Neighbor(record["mac"], site))

    def _depart(self, address: Address) -> None:
        was = self.known[address]
        self._set(address, None)
        if address.vrf == GLOBAL:
            self.departed[address] = was
            self._save(address, was)
            if len(self.departed) > MAX_DEPARTED:
                self._set(next(iter(self.departed)), None)

    def _set(self, address: Address, neighbor: Neighbor | None) -> None:
        self.departed.pop(address, None)
        if old := self.known.pop(address, None):
            _remove(self._at, old.circuit, address)
            _remove(self._with_mac, (address.vrf, old.mac), address)
            _remove(self.in_vrf, address.vrf, address)
            del self._heard_at[address], self._unanswered[address]
        if neighbor:
            self.known[address], self._heard_at[address] = neighbor, self._clock.now
            self._at.setdefault(neighbor.circuit, set()).add(address)
            self._with_mac.setdefault((address.vrf, neighbor.mac), set()).add(address)
            self.in_vrf.setdefault(address.vrf, set()).add(address)
        self._save(address, neighbor)
        self._notify(address)

    def _save(self, address: Address, neighbor: Neighbor | None) -> None:
        ip, vrf, site = str(IPv4Address(address.ip)), address.vrf, address.site
        record: dict[str, object] | None = None
        if site is None:
            if neighbor:
                record = {
                    "mac": neighbor.mac,
                    "dpid": neighbor.circuit[0],
                    "port": neighbor.circuit[1],
                }
                record |= {"departed": True} if address in self.departed else {}
            self._journal.put("host", ip, record)
        else:
            if neighbor:
                record = {"vpn": vrf, "circuit": site, "ip": ip, "mac": neighbor.mac}
            self._journal.put("vpn-host", " ".join(map(str, (vrf, *site, ip))), record)

    def _notify(self, address: Address) -> None:
        for watcher in self.watchers:
            watcher(address)


def is_unicast(ip: int) -> bool:
    return 0 < ip >> 24 < 224 and ip >> 24 != 127


def _remove(sets: dict[Any, set[Address]], key: object, address: Address) -> None:
    sets[key].remove(address)
    if not sets[key]:
        del sets[key]
