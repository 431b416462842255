"""Mininet's classes as the lab needs them. Used inside the sandbox."""

import re
import subprocess
from pathlib import Path
from typing import Any

from mininet.log import output
from mininet.net import Mininet
from mininet.node import Switch

from topologies.emulation import control
from topologies.errors import MplsteError

_RATE = re.compile(r"[\d.]+ \w+/sec")


class LabSwitch(Switch):  # type: ignore[misc]
    """A shell and a list of interfaces. The bridge itself is made by the lab's owner."""

    def dpctl(self, command: str, *arguments: str) -> str:
        return str(self.cmd("ovs-ofctl -O OpenFlow13", command, self, *arguments))


class LabNet(Mininet):  # type: ignore[misc]
    """A Mininet that leaves the machine's own settings alone."""

    def __init__(self, folder: Path) -> None:
        # Keeps Mininet from raising limits of the whole machine.
        Mininet.inited = True
        super().__init__(switch=LabSwitch, controller=None, build=False)
        self.control_socket = folder / control.SOCKET_NAME

    def configLinkStatus(self, src: str, dst: str, status: str) -> None:
        control.send(self.control_socket, {"do": status, "a": src, "b": dst})

    def iperf(
        self, hosts: Any = None, l4Type: str = "TCP", udpBw: str = "10M", seconds: float = 3
    ) -> str:
        """Mininet's own kills every iperf there is, and hangs on the output of iperf 2.1."""
        client, server = hosts or (self.hosts[0], self.hosts[-1])
        output(f"*** Iperf: testing {l4Type} bandwidth between {client} and {server}\n")
        if client.pexec(["ping", "-c1", "-w3", server.IP()])[2]:
            raise MplsteError(f"{client} cannot reach {server}")
        iperf = ["iperf", "-p", "5099", *(["-u"] if l4Type == "UDP" else [])]
        pace = ["-b", udpBw] if l4Type == "UDP" else []
        bounded = ["timeout", str(seconds + 10), *iperf]
        with server.popen([*bounded, "-s"], stderr=subprocess.STDOUT, text=True) as receiver:
            try:
                if not any("listening" in line for line in receiver.stdout):
                    raise MplsteError("iperf did not start; is it installed?")
                client.pexec([*bounded, "-c", server.IP(), "-t", str(seconds), *pace])
                rate = next(filter(None, map(_RATE.search, receiver.stdout)), None)
            finally:
                receiver.terminate()
        if rate is None:
            raise MplsteError(f"nothing from {client} reached {server}")
        output(f"*** Results: {rate[0]} received\n")
        return rate[0]
