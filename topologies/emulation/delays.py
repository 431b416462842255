"""Link delays for a kernel without netem: a process in the middle of each cable holds its frames.

switch, queues ── veth ── relay ── veth ── queues, switch
"""

import heapq
import itertools
import json
import resource
import select
import socket
import struct
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from topologies.emulation import buffers
from topologies.emulation.sandbox import Sandbox, favour, python_module
from topologies.emulation.vswitch import CORE_MTU
from topologies.errors import MplsteError

_READY = "ready\n"
_EVERY_PROTOCOL, _SO_TIMESTAMPNS, _SOL_PACKET, _PACKET_AUXDATA = 3, 35, 263, 8
_TIMESPEC = struct.Struct("@ll")
_AUXDATA, _VLAN_VALID = struct.Struct("@I12xHH"), 0x10
# Read from one cable before the others, and the frames that are due, get their turn.
_BATCH = 32


class End(NamedTuple):
    """A switch's interface, and the delay of what it sends."""

    interface: str
    delay_s: float


def has_netem(sandbox: Sandbox) -> bool:
    probe = "qdisc add dev lo root netem\nqdisc del dev lo root\n"
    return not sandbox.run(["tc", "-batch", "-"], stdin=probe, check=False).returncode


def insert_relay(sandbox: Sandbox, cables: Sequence[tuple[End, End]]) -> None:
    """Each is a veth pair that no switch has yet. The relay ends with the sandbox."""
    lines, ways = [], []
    for number, (a, b) in enumerate(cables, 1):
        at_a, at_b = f"d-{number}a", f"d-{number}b"
        lines += [
            f"link set dev {b.interface} down",
            f"link set dev {b.interface} name {at_a}",
            f"link add name {b.interface} type veth peer name {at_b}",
            *(f"link set dev {name} mtu {CORE_MTU} up" for name in (at_a, at_b, b.interface)),
        ]
        ways += [(at_a, at_b, a.delay_s), (at_b, at_a, b.delay_s)]
    sandbox.run(["ip", "-batch", "-"], stdin="\n".join(lines) + "\n")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    relay = sandbox.spawn(python_module(__name__), None, **pipes)
    favour(relay.pid)
    assert relay.stdin and relay.stdout
    with relay.stdin, relay.stdout:
        print(json.dumps(ways), file=relay.stdin, flush=True)
        if relay.stdout.readline() != _READY:
            raise MplsteError("the process that delays the links did not start")


def _open(interface: str) -> socket.socket:
    tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    buffers.force(tap, socket.SO_RCVBUF, buffers.RECEIVE_BYTES)
    tap.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
    tap.setsockopt(_SOL_PACKET, _PACKET_AUXDATA, 1)
    tap.setblocking(False)
    tap.bind((interface, _EVERY_PROTOCOL))
    return tap


def _receive(tap: socket.socket) -> tuple[bytes, float]:
    """A frame as it was sent, and for how long it has waited for us."""
    frame, [(_, _, stamp), (_, _, more)], _, _ = tap.recvmsg(2048, 128)
    status, vlan, vlan_type = _AUXDATA.unpack(more)
    if status & _VLAN_VALID:
        frame = frame[:12] + struct.pack("!HH", vlan_type, vlan) + frame[12:]
    seconds, nanoseconds = _TIMESPEC.unpack(stamp)
    return frame, max(time.time() - seconds - nanoseconds / 1e9, 0)


def _relay(ways: list[Any]) -> None:
    taps = {source: _open(source) for source, _, _ in ways}
    by_fd = {taps[source].fileno(): (taps[source], taps[sink], s) for source, sink, s in ways}
    poller = select.epoll()
    for fd in by_fd:
        poller.register(fd, select.EPOLLIN)
    print(_READY, end="", flush=True)
    held: list[tuple[float, int, socket.socket, bytes]] = []
    last_due, serials = dict.fromkeys(by_fd, 0.0), itertools.count()
    while True:
        wait_s = max(held[0][0] - time.monotonic(), 0) if held else None
        for fd, _ in _ready(poller, wait_s):
            source, sink, delay_s = by_fd[fd]
            with suppress(OSError):
                for _ in range(_BATCH):
                    frame, waited_s = _receive(source)
                    # A cable never reorders.
                    last_due[fd] = max(time.monotonic() - waited_s + delay_s, last_due[fd])
                    heapq.heappush(held, (last_due[fd], next(serials), sink, frame))
        now = time.monotonic()
        while held and held[0][0] <= now:
            _, _, sink, frame = heapq.heappop(held)
            # It is lost if the cable has been cut meanwhile.
            with suppress(OSError):
                sink.send(frame)


def _ready(poller: "select.epoll", wait_s: float | None) -> list[tuple[int, int]]:
    """epoll alone would round the wait up to a millisecond."""
    return poller.poll(0) if select.select([poller], [], [], wait_s)[0] else []


if __name__ == "__main__":
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    _relay(json.loads(sys.stdin.readline()))
