"""A traffic matrix offered as many flows, and the load that it puts on each link."""

import secrets
import socket
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from multiprocessing import Pipe
from typing import Any

from topologies.emulation.closing import Closing
from topologies.emulation.network import Emulation
from topologies.emulation.sandbox import favour, python_module
from topologies.emulation.tester import FLOWS_PER_PAIR as FLOWS_PER_PAIR
from topologies.emulation.tester import FRAME_BYTES, Arrived, Endpoint, Sent, sent_bytes
from topologies.emulation.traffic import Hosts, ping, time_arrivals
from topologies.emulation.wiring import Port
from topologies.errors import MplsteError

_ETH_IP = 0x0800


class Generator(Closing):
    """A `Tester` in the sandbox, for these pairs of hosts. It is silent until `offer`."""

    def __init__(self, net: Hosts, pairs: Sequence[tuple[str, str]]) -> None:
        self._packets_per_bit = net.rate_scale / (8 * FRAME_BYTES)
        names = dict.fromkeys(host for pair in pairs for host in pair)
        position = {host: number for number, host in enumerate(names)}
        with ExitStack() as handed_over, ExitStack() as stack:
            hosts = [_endpoint(net, host, handed_over) for host in names]
            self._tester, theirs = Pipe()
            stack.enter_context(self._tester)
            fds = [handed_over.enter_context(theirs).fileno(), *(host.fd for host in hosts)]
            command = [*python_module("topologies.emulation.tester"), fds[0]]
            process = net.sandbox.spawn(command, pass_fds=fds)
            stack.callback(process.wait)
            stack.callback(process.kill)
            handed_over.close()
            favour(process.pid)
            numbered = [(position[src], position[dst]) for src, dst in pairs]
            self._ask(hosts, numbered, secrets.randbits(32))
            self._stack = stack.pop_all()

    def close(self) -> None:
        self._stack.close()

    def offer(self, bps: Sequence[float], seconds: float) -> Sent:
        """Start a round at these rates, in the network's units. Returns the round that ends."""
        sent: Sent = self._ask("offer", ([each * self._packets_per_bit for each in bps], seconds))
        return sent

    def arrived(self, number: int, forget: bool = False) -> Arrived:
        arrived: Arrived = self._ask("arrived", (number, forget))
        return arrived

    def _ask(self, *message: object) -> Any:
        try:
            self._tester.send(message)
            return self._tester.recv()
        except (EOFError, OSError):
            raise MplsteError("the lab's traffic generator has ended") from None


class Flows(Generator):
    """Each pair of hosts sends its bit/s, in the network's units, until `close` or `seconds`."""

    def __init__(
        self, net: Hosts, matrix: Mapping[tuple[str, str], float], seconds: float = 300
    ) -> None:
        for src, dst in matrix:
            if not ping(net, src, dst, timeout=10):
                raise MplsteError(f"{src} cannot reach {dst}")
        super().__init__(net, list(matrix))
        self.offer(list(matrix.values()), seconds)


def utilization(net: Emulation, seconds: float) -> dict[int, float]:
    """The share of its capacity that each link sends in the next `seconds`, by link id.

    It comes from the kernel's counters of the interfaces, and owes nothing to the controller.
    """
    start, before = _sent_bytes(net)
    time.sleep(seconds)
    end, after = _sent_bytes(net)
    grown = {name: count - before.get(name, 0) for name, count in after.items()}
    return dict(enumerate(link_shares(net, grown, end - start)))


def link_shares(net: Emulation, interface_bytes: Mapping[str, int], seconds: float) -> list[float]:
    """Each link's utilization, from what the interfaces have sent in that time."""
    capacities = net.wiring.network.capacities()
    return [
        8 * interface_bytes[name] / seconds / (capacity * net.rate_scale)
        for name, capacity in zip(link_interfaces(net), capacities, strict=True)
    ]


def link_interfaces(net: Emulation) -> list[str]:
    """The interface on which each link sends."""
    links = net.wiring.network.links
    return [net.wiring.interface(Port(link.src, link.src_port or 0)) for link in links]


def _sent_bytes(net: Emulation) -> tuple[float, dict[str, int]]:
    # One process reads both, so the time is that of the counters even on a busy machine.
    text = net.sandbox.run(["cat", "/proc/uptime", "/proc/net/dev"]).stdout
    uptime, _, counters = text.partition("\n")
    return float(uptime.split()[0]), sent_bytes(counters)


def _endpoint(net: Hosts, host: str, stack: ExitStack) -> Endpoint:
    name = net.shell_name(host)
    raw = stack.enter_context(net.sandbox.socket(socket.AF_PACKET, socket.SOCK_RAW, host=name))
    time_arrivals(raw)
    raw.bind((f"{name}-eth0", _ETH_IP))
    return Endpoint(raw.fileno(), raw.getsockname()[4], socket.inet_aton(net.ip(host)))
