"""The packets on every link of an emulated network, with their label stacks."""

import socket
import struct
from dataclasses import dataclass

from topologies.emulation import buffers
from topologies.emulation.closing import Closing
from topologies.emulation.network import Emulation

_EVERY_PROTOCOL = socket.htons(3)
_ETH_IP, _ETH_MPLS = 0x0800, 0x8847
_SOL_PACKET, _PACKET_STATISTICS = 263, 6
_STATISTICS = struct.Struct("@II")
_BUFFER_BYTES = 128 << 20
_BFD_PORT = 3784


@dataclass(frozen=True)
class Packet:
    """An IPv4 packet on its way from `sender` to `receiver`, each a switch or a host."""

    sender: str
    receiver: str
    port: int
    """The receiver's port, or the sender's if the receiver is a host."""
    labels: tuple[int, ...]
    """Outermost first."""
    label_ttls: tuple[int, ...]
    src: str
    dst: str
    ttl: int
    protocol: int
    src_port: int | None
    dst_port: int | None
    frame: bytes


class Capture(Closing):
    """Records from when it is made. The kernel holds some 50,000 packets between two readings."""

    def __init__(self, net: Emulation) -> None:
        self._wiring = net.wiring
        self._seen: list[Packet] = []
        self._socket = net.sandbox.socket(socket.AF_PACKET, socket.SOCK_RAW, _EVERY_PROTOCOL)
        self._socket.setblocking(False)
        enlarge_buffer(self._socket)

    def close(self) -> None:
        self._read()
        self._socket.close()

    def packets(self, **fields: object) -> list[Packet]:
        """All so far, in order, whose fields have these values: `packets(receiver="s2")`."""
        self._read()
        return [p for p in self._seen if all(getattr(p, k) == v for k, v in fields.items())]

    def _read(self) -> None:
        """Only what has come by now, as packets may come faster than they are read."""
        if self._socket.fileno() < 0:
            return
        ways = self._ways()
        # The kernel counts anew after each asking.
        counts = self._socket.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, _STATISTICS.size)
        offered, dropped = _STATISTICS.unpack(counts)
        for _ in range(offered - dropped):
            frame, (interface, _, kind, *_) = self._socket.recvfrom(2048)
            way = ways.get((interface, kind == socket.PACKET_OUTGOING))
            if way and (packet := parse(*way, frame)) and packet.dst_port != _BFD_PORT:
                self._seen.append(packet)

    def _ways(self) -> dict[tuple[str, bool], tuple[str, str, int]]:
        """By interface and whether it is sending: the sender, the receiver and the port."""
        name = self._wiring.interface
        ways = {}
        for cable in self._wiring.cables:
            for near, far in ((cable.a, cable.b), (cable.b, cable.a)):
                ways[name(near), False] = far.node, near.node, near.number
        for host in self._wiring.hosts.values():
            ways[name(host.port), False] = host.name, host.port.node, host.port.number
            ways[name(host.port), True] = host.port.node, host.name, host.port.number
        return ways


def enlarge_buffer(receiver: socket.socket) -> None:
    buffers.force(receiver, socket.SO_RCVBUF, _BUFFER_BYTES)


def parse(sender: str, receiver: str, port: int, frame: bytes) -> Packet | None:
    """None for what is not IPv4, bare or under labels."""
    kind, at = int.from_bytes(frame[12:14]), 14
    entries = []
    while kind == _ETH_MPLS and at + 4 <= len(frame):
        entries.append(int.from_bytes(frame[at : at + 4]))
        at += 4
        if entries[-1] & 0x100:
            kind = _ETH_IP
    if kind != _ETH_IP or len(frame) < at + 20 or frame[at] >> 4 != 4:
        return None
    ttl, protocol, src, dst = struct.unpack_from("!8xBB2x4s4s", frame, at)
    at += (frame[at] & 0xF) * 4
    has_ports = protocol in (socket.IPPROTO_TCP, socket.IPPROTO_UDP) and len(frame) >= at + 4
    src_port, dst_port = struct.unpack_from("!HH", frame, at) if has_ports else (None, None)
    stack = tuple(entry >> 12 for entry in entries), tuple(entry & 0xFF for entry in entries)
    ends = socket.inet_ntoa(src), socket.inet_ntoa(dst)
    return Packet(sender, receiver, port, *stack, *ends, ttl, protocol, src_port, dst_port, frame)
