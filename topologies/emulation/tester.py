"""A traffic tester: sends many flows between hosts, and counts and times what arrives.

It is a process of its own, so that its pace owes nothing to its owner's threads. The packets are
TCP, whose ports switches hash, but belong to no connection: as from a hardware tester, the rate
stays the same when a link drops them. They go out as whole frames, since Linux keeps only 1,024
ARP entries for all hosts together.
"""

import heapq
import select
import socket
import struct
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NamedTuple

FLOWS_PER_PAIR = 1024
FRAME_BYTES = 1500
DST_PORT = 9

_FIRST_PORT = 20_480
# No host answers a reset.
_RESET_WITHOUT_OPTIONS = 0x5004
# Ethernet and IPv4, the TCP header, and then our own: tester, pair, round and the time it was sent.
_FRAME = struct.Struct("!34sHH8xH6xIIId")
_MARK = struct.Struct("!54xIIId")
_PADDING = bytes(FRAME_BYTES - _FRAME.size)
_TIMESPEC = struct.Struct("@ll")
_LISTEN_S = 0.02
# To make up for a longer stall would take a burst that overflows the queues.
_CATCH_UP_S = 0.03
# Of one host at a time, so that a flood from elsewhere cannot stop the sending.
_MOST_READ = 5000
_GOLDEN = 0.618_033_988_75


class Endpoint(NamedTuple):
    """A host: the descriptor of a packet socket on its interface, and its addresses."""

    fd: int
    mac: bytes
    ip: bytes


class Sent(NamedTuple):
    """One round, which lasts from one set of rates to the next."""

    round: int
    seconds: float
    packets: list[int]
    """By pair."""
    interface_bytes: dict[str, int]
    """What each interface beside the switches has sent in that time, by the kernel's counters."""


class Arrived(NamedTuple):
    """The packets of one round that have arrived so far, and the sum of their delays, by pair."""

    packets: list[int]
    delay_s: list[float]


class Tester:
    """`pairs` are positions in `hosts`. `mark` tells this tester's packets from another's."""

    def __init__(
        self, hosts: Sequence[Endpoint], pairs: Sequence[tuple[int, int]], mark: int
    ) -> None:
        self._sockets = [socket.socket(fileno=host.fd) for host in hosts]
        self._senders = [self._sockets[src] for src, _ in pairs]
        self._receivers = [self._sockets[dst] for _, dst in pairs]
        self._headers = [_headers(hosts[src], hosts[dst]) for src, dst in pairs]
        self._mark, self._round = mark, 0
        self._gaps = [0.0] * len(pairs)
        self._due: list[tuple[float, int]] = []
        # The part of a gap that each pair has yet to wait, so that all do not send at once.
        self._phases = [pair * _GOLDEN % 1 for pair in range(len(pairs))]
        self._total = [0] * len(pairs)
        self._arrived: dict[int, Arrived] = {}
        self._before = time.monotonic(), self._total.copy(), sent_bytes(_counters())
        self._until = self._skipped_s = 0.0

    def offer(self, packets_per_s: Sequence[float], seconds: float) -> Sent:
        """End the round, and start one at these rates, which sends for `seconds` at the most."""
        began, packets, before = self._before
        now, _, after = self._before = time.monotonic(), self._total.copy(), sent_bytes(_counters())
        sent = Sent(
            self._round,
            now - began,
            [total - earlier for total, earlier in zip(self._total, packets, strict=True)],
            {name: count - before.get(name, 0) for name, count in after.items()},
        )
        clock = now - self._skipped_s
        for at, pair in self._due:
            self._phases[pair] = max((at - clock) / self._gaps[pair], 0)
        self._gaps = [1 / rate if rate else 0.0 for rate in packets_per_s]
        self._due = sorted(
            (clock + self._phases[pair] * gap, pair) for pair, gap in enumerate(self._gaps) if gap
        )
        self._round, self._until = self._round + 1, now + seconds
        self._arrived[self._round] = Arrived([0] * len(self._gaps), [0.0] * len(self._gaps))
        return sent

    def arrived(self, number: int, forget: bool) -> Arrived:
        self._listen()
        return self._arrived.pop(number) if forget else self._arrived[number]

    def serve(self, owner: Connection) -> None:
        """Send, and answer the owner's calls, until the owner hangs up."""
        calls = select.poll()
        calls.register(owner, select.POLLIN)
        listened = 0.0
        while True:
            if calls.poll(1000 * min(self._send_due(), _LISTEN_S)):
                method, arguments = owner.recv()
                owner.send(getattr(self, method)(*arguments))
            if time.monotonic() > listened + _LISTEN_S:
                listened = time.monotonic()
                self._listen()

    def _send_due(self) -> float:
        """Returns the time until the next packet."""
        due, now = self._due, time.monotonic()
        if not due or now > self._until:
            return _LISTEN_S
        self._skipped_s = max(self._skipped_s, now - due[0][0] - _CATCH_UP_S)
        while due[0][0] <= now - self._skipped_s:
            at, pair = due[0]
            ports = _FIRST_PORT + self._total[pair] % FLOWS_PER_PAIR, DST_PORT
            mark = self._mark, pair, self._round, time.time()
            frame = _FRAME.pack(self._headers[pair], *ports, _RESET_WITHOUT_OPTIONS, *mark)
            # A packet that the host cannot send is lost like any other.
            with suppress(OSError):
                self._senders[pair].send(frame + _PADDING, socket.MSG_DONTWAIT)
            self._total[pair] += 1
            heapq.heapreplace(due, (at + self._gaps[pair], pair))
            if time.monotonic() > now + _LISTEN_S:
                break
        return max(due[0][0] + self._skipped_s - time.monotonic(), 0)

    def _listen(self) -> None:
        for receiver in self._sockets:
            # Either all is read, or the host's link is down.
            with suppress(OSError):
                for _ in range(_MOST_READ):
                    data, stamps, _, _ = receiver.recvmsg(_MARK.size, 64, socket.MSG_DONTWAIT)
                    if len(data) == _MARK.size and stamps:
                        self._count(receiver, data, stamps[0][2])

    def _count(self, receiver: socket.socket, frame: bytes, stamp: bytes) -> None:
        mark, pair, number, sent_at = _MARK.unpack(frame)
        if mark == self._mark and number in self._arrived and self._receivers[pair] is receiver:
            seconds, nanoseconds = _TIMESPEC.unpack(stamp)
            self._arrived[number].packets[pair] += 1
            self._arrived[number].delay_s[pair] += seconds + nanoseconds / 1e9 - sent_at


def sent_bytes(counters: str) -> dict[str, int]:
    """By interface, from the text of /proc/net/dev."""
    rows = (line.replace(":", " ").split() for line in counters.splitlines()[2:])
    return {fields[0]: int(fields[9]) for fields in rows}


def _counters() -> str:
    return Path("/proc/net/dev").read_text()


def _headers(src: Endpoint, dst: Endpoint) -> bytes:
    fields = 0x4500, FRAME_BYTES - 14, 0, 0x4000, 64 << 8 | socket.IPPROTO_TCP
    checksum = -sum((*fields, *struct.unpack("!4H", src.ip + dst.ip))) % 0xFFFF
    return dst.mac + src.mac + struct.pack("!7H", 0x0800, *fields, checksum) + src.ip + dst.ip


def main(fd: int) -> None:
    with suppress(EOFError, ConnectionError), Connection(fd) as owner:
        tester = Tester(*owner.recv())
        owner.send(None)
        tester.serve(owner)


if __name__ == "__main__":
    # Under its own name, so that the owner can unpickle what it is sent.
    from topologies.emulation import tester as module

    module.main(int(sys.argv[1]))
