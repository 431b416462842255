"""Sees which controller writes to the switches, on a sandbox's loopback."""

import socket
import struct
import threading
from collections import defaultdict
from contextlib import suppress

from topologies.emulation.closing import Closing

_ETH_IP, _SO_RCVBUFFORCE = 0x0800, 33
_HEADER = struct.Struct("!BBH4x")
_WRITES = 14, 15, 29


class OpenFlowTap(Closing):
    """`writes` has the controller's port for each flow, group or meter that is sent, in order."""

    def __init__(self, sandbox, ports):
        self.writes = []
        self._ports, self._streams, self._stopping = ports, defaultdict(bytes), False
        self._socket = sandbox.socket(socket.AF_PACKET, socket.SOCK_DGRAM, socket.htons(_ETH_IP))
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 64 << 20)
        self._socket.bind(("lo", _ETH_IP))
        self._socket.settimeout(0.1)
        self._next = {}
        self._thread = threading.Thread(target=self._read, daemon=True)
        self._thread.start()

    def close(self):
        self._stopping = True
        self._thread.join(10)
        self._socket.close()

    def _read(self):
        while not self._stopping:
            with suppress(TimeoutError):
                packet = self._socket.recv(1 << 17)
                if packet[9] == socket.IPPROTO_TCP:
                    self._segment(packet[(packet[0] & 15) * 4 :])

    def _segment(self, segment):
        src, dst, number = struct.unpack_from("!HHI", segment)
        payload = segment[(segment[12] >> 4) * 4 :]
        if not payload or src not in self._ports:
            return
        # A segment may be sent twice.
        skip = (self._next.get((src, dst), number) - number) % 2**32
        if skip >= len(payload):
            return
        self._next[src, dst] = (number + len(payload)) % 2**32
        data = self._streams[src, dst] + payload[skip:]
        while len(data) >= _HEADER.size and len(data) >= (head := _HEADER.unpack_from(data))[2]:
            assert head[0] == 4, "the tap must start before the connections do"
            if head[1] in _WRITES:
                self.writes.append(src)
            data = data[head[2] :]
        self._streams[src, dst] = data
