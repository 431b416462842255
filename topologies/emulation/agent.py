"""What runs inside a sandbox: its process 1, and the process that holds Mininet."""

import os
import resource
import shutil
import signal
import subprocess
import sys
import threading
import warnings
from contextlib import suppress
from functools import cached_property
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NoReturn

_SYSTEM_SOCKETS = Path("/var/run/openvswitch")


class Agent:
    """Carries out, inside the sandbox, what the lab asks from outside."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def isolate(self) -> None:
        commands = [
            ["mount", "--make-rprivate", "/"],
            ["mount", "-t", "proc", "proc", "/proc"],
            ["mount", "-t", "sysfs", "sysfs", "/sys"],
            ["ip", "link", "set", "lo", "up"],
        ]
        if _SYSTEM_SOCKETS.is_dir():
            # Even a command that has lost our environment must not reach the system's switch.
            commands.append(["mount", "--bind", str(self.folder), str(_SYSTEM_SOCKETS)])
        for command in commands:
            if (done := subprocess.run(command, capture_output=True, text=True)).returncode:
                raise OSError(done.stderr.strip())
        with suppress(FileNotFoundError):
            Path("/proc/sys/net/ipv6/conf/default/disable_ipv6").write_text("1")

    @cached_property
    def net(self) -> Any:
        with warnings.catch_warnings(action="ignore"):
            from topologies.emulation.mininet_parts import LabNet

        return LabNet(self.folder)

    def add_host(self, name: str) -> int:
        host = self.net.addHost(name)
        host.cmd("ip link set lo up; echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6")
        return int(host.pid)

    def add_switch(self, name: str, dpid: int) -> None:
        self.net.addSwitch(name, dpid=f"{dpid:x}")

    def add_link(self, *ends: tuple[str, int, str]) -> None:
        """Each end is a node, a port and the name of its interface."""
        (a, a_port, a_name), (b, b_port, b_name) = ends
        self.net.addLink(a, b, a_port, b_port, intfName1=a_name, intfName2=b_name)

    def address(self, name: str, ip: str, mac: str) -> None:
        host = self.net[name]
        interface = host.defaultIntf()
        interface.mac = mac
        interface.ip, interface.prefixLen = ip.split("/")
        # Checksums left to the hardware are never filled in, and TCP could not connect. The
        # controller answers ARP for every address, so all are on the link.
        if complaint := host.cmd(
            f"ip link set {interface} address {mac}; ip address add {ip} dev {interface};",
            f"ip route add default dev {interface}; ethtool -K {interface} tx off >/dev/null",
        ):
            raise OSError(complaint.strip())

    def prompt(self, aliases: dict[str, str], env: dict[str, str]) -> None:
        from topologies.emulation.prompt import Prompt

        os.environ.update(env)
        previous = signal.signal(signal.SIGINT, signal.default_int_handler)
        try:
            Prompt(self.net, aliases)
        finally:
            signal.signal(signal.SIGINT, previous)
            sys.stdout.flush()


def _serve(agent: Agent, owner: Connection) -> None:
    with suppress(EOFError, ConnectionError):
        while True:
            request, arguments = owner.recv()
            try:
                result = getattr(agent, request)(*arguments)
            except Exception as error:  # Mininet raises plain exceptions.
                owner.send((str(error) or repr(error), None))
            else:
                owner.send((None, result))


def _be_init(folder: Path, lifeline: int, agent: int) -> NoReturn:
    """Collect orphans until the owner or the agent is gone. The rest ends with this process."""

    def leave() -> NoReturn:
        # Processes that are still running may add a file while the folder is being emptied.
        for _ in range(3):
            shutil.rmtree(folder, ignore_errors=True)
        os._exit(0)

    def watch() -> None:
        os.read(lifeline, 1)
        leave()

    os.setsid()
    threading.Thread(target=watch).start()
    while os.wait()[0] != agent:
        pass
    leave()


def main(folder: Path, lifeline: int, requests: int) -> None:
    if os.getpid() != 1:
        sys.exit("the agent runs only as process 1 of a sandbox")
    # Ctrl-C is the owner's to handle. Unlike SIG_IGN, a handler is not passed on to the hosts.
    signal.signal(signal.SIGINT, lambda *_: None)
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 65536), most))
    if agent := os.fork():
        os.close(requests)
        _be_init(folder, lifeline, agent)
    os.close(lifeline)
    os.set_inheritable(requests, False)
    _serve(Agent(folder), Connection(requests))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
