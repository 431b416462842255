"""Traffic between the hosts of an emulated network, and what became of it."""

import itertools
import socket
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Protocol

from topologies.emulation.capture import Capture, Packet, enlarge_buffer
from topologies.emulation.closing import Closing
from topologies.emulation.network import Emulation
from topologies.emulation.sandbox import Sandbox
from topologies.emulation.waiting import wait_for
from topologies.errors import MplsteError

FULL_SIZE = 1472
"""The payload of a ping or a datagram that fills a 1,500-byte packet."""

_HEADER_BYTES = 42
FRAME_BITS = (FULL_SIZE + _HEADER_BYTES) * 8
"""Of such a packet, as meters count it."""

_STRAGGLER_S = 1.0
_SO_TIMESTAMPNS = 35
_TIMESPEC = struct.Struct("@ll")


class Hosts(Protocol):
    """An emulated network, or any other whose hosts are in a sandbox."""

    sandbox: Sandbox
    rate_scale: float

    def shell_name(self, host: str) -> str: ...

    def ip(self, host: str) -> str: ...


def ping(net: Hosts, src: str, dst: str, *, size: int = 56, timeout: int = 3) -> bool:
    """Whether one ping, which may not be fragmented, is answered."""
    command = ["ping", "-c1", "-Mdo", f"-s{size}", f"-W{timeout}", net.ip(dst)]
    return not net.sandbox.run(command, net.shell_name(src), check=False).returncode


def ping_all(net: Emulation) -> list[tuple[str, str]]:
    """One ping between every two hosts. Returns the pairs that got no answer."""
    return [pair for pair in itertools.permutations(net.wiring.hosts, 2) if not ping(net, *pair)]


def host_socket(net: Hosts, host: str, kind: int = socket.SOCK_DGRAM) -> socket.socket:
    return net.sandbox.socket(socket.AF_INET, kind, host=net.shell_name(host))


def time_arrivals(receiver: socket.socket) -> None:
    """Have the kernel stamp each packet and keep it, so that a late reader measures the same."""
    receiver.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
    receiver.setblocking(False)
    enlarge_buffer(receiver)


def send_frame(net: Emulation, host: str, frame: bytes) -> None:
    """Put an Ethernet frame on a host's link, as it is."""
    name = net.shell_name(host)
    with net.sandbox.socket(socket.AF_PACKET, socket.SOCK_RAW, host=name) as raw:
        raw.sendto(frame, (f"{name}-eth0", 0))


def transfer(
    net: Hosts,
    src: str,
    dst: str,
    size: int,
    timeout: float = 30,
    *,
    lead: int = 0,
    congestion: str | None = None,
) -> float:
    """Send `size` bytes over TCP, and return the bit/s at which they arrived.

    `lead` bytes go first and are not timed. `congestion` names the algorithm, such as `cubic`.
    """
    with (
        ThreadPoolExecutor(1) as pool,
        host_socket(net, dst, socket.SOCK_STREAM) as listener,
        host_socket(net, src, socket.SOCK_STREAM) as sender,
    ):
        listener.listen()
        listener.settimeout(timeout)
        sender.settimeout(timeout)
        try:
            if congestion:
                sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, congestion.encode())
            sender.connect((net.ip(dst), listener.getsockname()[1]))
            with listener.accept()[0] as receiver:
                receiver.settimeout(timeout)
                pool.submit(sender.sendall, bytes(lead + size))
                for missing in (lead, size):
                    started = time.monotonic()
                    while missing:
                        if not (chunk := receiver.recv(min(missing, 1 << 20))):
                            raise ConnectionError("closed early")
                        missing -= len(chunk)
        except OSError as error:
            raise MplsteError(f"TCP from {src} to {dst} failed: {error}") from None
        return size * 8 / (time.monotonic() - started)


def follow(net: Emulation, src: str, dst: str, *, port: int = 0, size: int = 64) -> list[Packet]:
    """Send one datagram, and return it as seen on each link between switches that it crossed."""
    # On a busy machine, Open vSwitch's cache lags behind rules that it has confirmed.
    net.sandbox.run(["ovs-appctl", "revalidator/purge"])
    with Capture(net) as capture, _Pair(net, src, dst, port) as pair:
        pair.warm_up()
        mark = b"followed".ljust(size, b"!")
        pair.sender.sendto(mark, pair.address)
        wait_for(lambda: mark in dict(pair.receive()), f"a packet from {src} to reach {dst}", 5)
    seen = [p for p in capture.packets(dst_port=pair.address[1]) if p.frame.endswith(mark)]
    return [p for p in seen if net.wiring.hosts.keys().isdisjoint((p.sender, p.receiver))]


def route(net: Emulation, src: str, dst: str, *, port: int = 0) -> list[str]:
    """The switches that a real packet from one host to another passes."""
    hops = follow(net, src, dst, port=port)
    return [net.wiring.host(src).port.node, *(hop.receiver for hop in hops)]


@dataclass(frozen=True)
class Report:
    """What became of the packets of one stream."""

    sent: int
    received: int
    duplicates: int
    outage_s: float
    """The longest run of lost packets, as the time in which they were sent."""
    received_bps: float
    """In whole frames, as meters count."""
    delays_s: tuple[float, ...] = field(default=(), repr=False)
    """One way, of each packet that arrived, from the shortest to the longest."""

    def delay_s(self, quantile: float = 0.5) -> float:
        return self.delays_s[round(quantile * (len(self.delays_s) - 1))]

    @property
    def lost(self) -> int:
        return self.sent - self.received


class Stream(Closing):
    """Numbered datagrams at a steady rate, from when the first gets through until `stop`."""

    def __init__(
        self,
        net: Hosts,
        src: str,
        dst: str,
        *,
        rate: float = 1000,
        size: int = 64,
        port: int = 0,
        seconds: float = 120,
        dscp: int = 0,
        ttl: int = 64,
    ) -> None:
        """`rate` is in packets a second. It stops sending by itself after `seconds`."""
        self.rate, self.size, self.sent = rate, max(size, 8), 0
        self._numbers: list[int] = []
        self._sent_at: list[float] = []
        self._delays: list[float] = []
        self._stopping = threading.Event()
        self._pair = _Pair(net, src, dst, port)
        self.port = self._pair.address[1]
        try:
            self._pair.sender.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, dscp << 2)
            self._pair.sender.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, ttl)
            self._pair.warm_up()
        except BaseException:
            self._pair.close()
            raise
        self._thread = threading.Thread(target=self._send, args=(seconds,), daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._halt()
        self._pair.close()

    @property
    def received(self) -> int:
        return len(self._numbers)

    def wait_flowing(self, packets: int = 50, timeout: float = 10) -> None:
        """Wait until so many packets sent from now on have arrived."""
        mark, known = self.sent, len(self._numbers)
        wait_for(
            lambda: sum(number >= mark for number in self._numbers[known:]) >= packets,
            "the stream to arrive",
            timeout,
        )

    def stop(self) -> Report:
        self._halt()

        def last_is_in() -> bool:
            self._collect()
            return not self.sent or self.sent - 1 in self._numbers[-1000:]

        with suppress(MplsteError):
            wait_for(last_is_in, "the last packet", _STRAGGLER_S)
        report = summarize(self._numbers, self.sent, self.rate, self.size)
        return replace(report, delays_s=tuple(sorted(self._delays)))

    def _halt(self) -> None:
        self._stopping.set()
        self._thread.join()

    def _collect(self) -> None:
        for data, arrived_at in self._pair.receive():
            # An earlier stream to the same port may still have packets on their way.
            if data and (number := int.from_bytes(data[:8])) < len(self._sent_at):
                self._numbers.append(number)
                self._delays.append(arrived_at - self._sent_at[number])

    def _send(self, seconds: float) -> None:
        padding, started = bytes(self.size - 8), time.monotonic()
        while self.sent < self.rate * seconds:
            if self._stopping.wait(max(started + self.sent / self.rate - time.monotonic(), 0)):
                return
            self._sent_at.append(time.time())
            # A packet that the host cannot send is lost like any other.
            with suppress(OSError):
                self._pair.sender.sendto(self.sent.to_bytes(8) + padding, self._pair.address)
            self.sent += 1
            self._collect()


def summarize(numbers: list[int], sent: int, rate: float, size: int) -> Report:
    """
    >>> report = summarize([0, 4, 4, 6], sent=7, rate=1000, size=64)
    >>> report.lost, report.duplicates, report.outage_s
    (4, 1, 0.003)
    """
    arrived = sorted(set(numbers))
    longest = max(after - before - 1 for before, after in itertools.pairwise([-1, *arrived, sent]))
    bps = len(arrived) * (size + _HEADER_BYTES) * 8 * rate / max(sent, 1)
    return Report(sent, len(arrived), len(numbers) - len(arrived), longest / rate, bps)


class _Pair(Closing):
    """A UDP socket on each of two hosts."""

    def __init__(self, net: Hosts, src: str, dst: str, port: int) -> None:
        self._what = f"a packet from {src} to reach {dst}"
        self.sender, self._receiver = host_socket(net, src), host_socket(net, dst)
        self._receiver.bind((net.ip(dst), port))
        time_arrivals(self._receiver)
        self.address: tuple[str, int] = self._receiver.getsockname()

    def close(self) -> None:
        self.sender.close()
        self._receiver.close()

    def warm_up(self) -> None:
        """Send empty datagrams until one arrives, so that ARP is no part of a measurement."""

        def arrived() -> bool:
            self.sender.sendto(b"", self.address)
            return bool(self.receive())

        wait_for(arrived, self._what, 10)

    def receive(self) -> list[tuple[bytes, float]]:
        """Each datagram with the time at which the kernel got it."""
        waiting = []
        with suppress(BlockingIOError):
            while True:
                data, [(_, _, stamp)], _, _ = self._receiver.recvmsg(2048, 64)
                seconds, nanoseconds = _TIMESPEC.unpack(stamp)
                waiting.append((data, seconds + nanoseconds / 1e9))
        return waiting
