"""A traffic matrix offered as many flows, and the load that it puts on each link."""

import heapq
import socket
import struct
import threading
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress

from topologies.emulation.closing import Closing
from topologies.emulation.network import Emulation
from topologies.emulation.traffic import Hosts, ping
from topologies.emulation.wiring import Port
from topologies.errors import MplsteError

FLOWS_PER_PAIR = 1024

_FRAME_BYTES = 1500
_SEGMENT_BYTES = _FRAME_BYTES - 14 - 20
_FIRST_PORT = 20_480
_DISCARD_PORT = 9
_RESET_WITHOUT_OPTIONS = 0x5004


class Flows(Closing):
    """Each pair of hosts sends its bit/s, in the network's units, until `close` or for `seconds`.

    The packets are TCP, whose ports switches hash, but belong to no connection: as from a hardware
    tester, the rate stays the same when a link drops them.
    """

    def __init__(
        self, net: Hosts, matrix: Mapping[tuple[str, str], float], seconds: float = 300
    ) -> None:
        self._senders: list[tuple[socket.socket, float]] = []
        self._stopping = threading.Event()
        with ExitStack() as stack:
            for (src, dst), bps in matrix.items():
                if not ping(net, src, dst, timeout=10):
                    raise MplsteError(f"{src} cannot reach {dst}")
                kind = socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_TCP
                sender = stack.enter_context(net.sandbox.socket(*kind, net.shell_name(src)))
                sender.connect((net.ip(dst), 0))
                self._senders.append((sender, 8 * _FRAME_BYTES / (bps * net.rate_scale)))
            thread = threading.Thread(target=self._send, args=(seconds,), daemon=True)
            thread.start()
            stack.callback(thread.join)
            stack.callback(self._stopping.set)
            self._stack = stack.pop_all()

    def close(self) -> None:
        self._stack.close()

    def _send(self, seconds: float) -> None:
        started = time.monotonic()
        due = [(0.0, pair, 0) for pair in range(len(self._senders))]
        while due and due[0][0] < seconds:
            at, pair, sent = due[0]
            if self._stopping.wait(max(started + at - time.monotonic(), 0)):
                return
            sender, gap_s = self._senders[pair]
            # Resets, since no host answers one.
            port = _FIRST_PORT + sent % FLOWS_PER_PAIR
            header = struct.pack("!HH8xH", port, _DISCARD_PORT, _RESET_WITHOUT_OPTIONS)
            with suppress(OSError):
                sender.send(header.ljust(_SEGMENT_BYTES, b"\0"))
            heapq.heapreplace(due, (at + gap_s, pair, sent + 1))


def utilization(net: Emulation, seconds: float) -> dict[int, float]:
    """The share of its capacity that each link sends in the next `seconds`, by link id.

    It comes from the kernel's counters of the interfaces, and owes nothing to the controller.
    """
    start, before = _sent_bytes(net)
    time.sleep(seconds)
    end, after = _sent_bytes(net)
    shares = {}
    for link, capacity in enumerate(net.wiring.network.capacities()):
        bps = 8 * (after[link] - before[link]) / (end - start)
        shares[link] = bps / (capacity * net.rate_scale)
    return shares


def _sent_bytes(net: Emulation) -> tuple[float, list[int]]:
    # One process reads both, so the time is that of the counters even on a busy machine.
    text = net.sandbox.run(["cat", "/proc/uptime", "/proc/net/dev"]).stdout
    uptime, _, _, *interfaces = (line.replace(":", " ").split() for line in text.splitlines())
    sent = {fields[0]: int(fields[9]) for fields in interfaces}
    ports = (Port(link.src, link.src_port or 0) for link in net.wiring.network.links)
    return float(uptime[0]), [sent[net.wiring.interface(port)] for port in ports]
