"""What the switches answer as a router: ARP and ping for a gateway, and ICMP for an expired TTL."""

from collections import Counter
from collections.abc import Callable

from controller.core.base.clock import Clock, Every
from controller.core.base.settings import Settings
from controller.core.l3.neighbors import Neighbors, is_unicast
from controller.core.service import Service
from controller.core.ted.topology import Topology
from controller.dataplane import icmp
from controller.dataplane.messages import (
    CONTROLLER_MAC,
    Arp,
    IpSeen,
    Message,
    SendArp,
    SendFrame,
    TtlExpired,
)
from controller.dataplane.pipeline import Circuit
from controller.dataplane.rules import ETH_IP, ETH_VLAN
from controller.dataplane.vpn import vpn_number

ICMP_PER_CIRCUIT_SECOND = 100


class Router(Service):
    """It serves every VRF. Which addresses are gateways is for the VRF's own service to say."""

    def __init__(
        self,
        topology: Topology,
        neighbors: Neighbors,
        settings: Settings,
        clock: Clock,
        send: Callable[[Message], None],
    ) -> None:
        self._topology, self._neighbors, self._settings = topology, neighbors, settings
        self._send, self._second = send, Every(clock, 1.0)
        self._sent: Counter[Circuit] = Counter()

    def answer_arp(self, circuit: Circuit, request: Arp) -> None:
        """Packets to the MAC address in this answer are routed by their IP address."""
        asker = request.sender_mac, request.sender_ip
        reply = Arp(True, CONTROLLER_MAC, request.target_ip, *asker, circuit.vlan)
        self._send(SendArp(circuit.dpid, (circuit.port,), reply))

    def answer_ping(self, seen: IpSeen) -> None:
        self._answer(seen, icmp.echo_reply(seen.packet))

    def forward(self, circuit: Circuit, mac: int, packet: bytes) -> None:
        tag = b"" if circuit.vlan is None else ETH_VLAN.to_bytes(2) + circuit.vlan.to_bytes(2)
        header = mac.to_bytes(6) + CONTROLLER_MAC.to_bytes(6) + tag + ETH_IP.to_bytes(2)
        self._send(SendFrame(*circuit.end, header + packet))

    def received(self, message: Message) -> None:
        if isinstance(message, TtlExpired) and is_unicast(message.seen.dst_ip):
            source = self._settings.address_of(self._topology.switches[message.dpid].number)
            answer = icmp.time_exceeded(int(source), message.seen.packet, message.labels)
            self._answer(message.seen, answer)

    def tick(self) -> None:
        if self._second.due():
            self._sent.clear()

    def _answer(self, seen: IpSeen, packet: bytes | None) -> None:
        circuit = self._origin(seen)
        if packet and circuit and is_unicast(seen.src_ip) and self._neighbors.is_settled(circuit):
            self._sent[circuit] += 1
            if self._sent[circuit] <= ICMP_PER_CIRCUIT_SECOND:
                self.forward(circuit, seen.src_mac, packet)

    def _origin(self, seen: IpSeen) -> Circuit | None:
        """A packet keeps its source MAC address across the network, be that a router's."""
        neighbors, vrf, end = self._neighbors, vpn_number(seen.metadata), (seen.dpid, seen.port)
        owners = sorted(
            neighbors.addresses_of(vrf, seen.src_mac), key=lambda a: a.ip != seen.src_ip
        )
        places = [neighbors.known[address].circuit for address in owners]
        if not self._topology.is_core(end):
            vlans = neighbors.attached.get(end) or {}
            here = (Circuit(*end, vlan) for vlan in (None, *vlans))
            places = [*(place for place in places if place.end == end), *here]
        return next((place for place in places if neighbors.vrf_at(place) == vrf), None)
