"""Mininet's prompt, with the `mplste` commands. Used inside the sandbox."""

import os
import shlex
import subprocess
import sys
import time
from typing import Any

from mininet.cli import CLI
from mininet.log import error

from topologies.emulation import control
from topologies.emulation.sandbox import python_module
from topologies.errors import InputError, MplsteError

# Reading a long series takes a while.
_TRAFFIC_TIMEOUT_S = 3600
_TRAFFIC_POLL_S = 0.1


class Prompt(CLI):  # type: ignore[misc]
    """Mininet's command line, extended."""

    def __init__(self, net: Any, aliases: dict[str, str]) -> None:
        self.aliases = aliases
        if not sys.stdin.isatty():
            self.prompt = ""
        super().__init__(net)

    def onecmd(self, line: str) -> Any:
        if not self.isatty() and line.strip() not in ("", "EOF"):
            print(f"mininet> {line.strip()}", flush=True)
        try:
            return super().onecmd(line)
        except (MplsteError, ValueError) as problem:
            error(f"error: {problem}\n")
            return None

    def parseline(self, line: str) -> Any:
        first, _, rest = line.strip().partition(" ")
        if not hasattr(self, f"do_{first}"):
            first = self.aliases.get(first, first)
        return super().parseline(f"{first} {rest}")

    def default(self, line: str) -> None:
        first, rest, _ = self.parseline(line)
        if first not in self.mn or not rest:
            super().default(line)
            return
        addresses = {host.name: host.defaultIntf() for host in self.mn.hosts}
        words = [
            addresses[name].updateIP() if (name := self.aliases.get(w, w)) in addresses else w
            for w in rest.split(" ")
        ]
        node = self.mn[first]
        node.sendCmd(" ".join(words))
        if self.isatty():
            self.waitForNode(node)
        else:
            # Mininet would feed the rest of a script to this command.
            print(node.waitOutput().replace("\r\n", "\n"), end="", flush=True)

    def do_mplste(self, line: str) -> None:
        """Run an mplste command against the lab's controller.
        Usage: mplste lsp list"""
        subprocess.run([*python_module("controller"), *shlex.split(line)], stdin=self._keyboard())

    def do_sh(self, line: str) -> None:
        """Run a shell command beside the switches.
        Usage: sh COMMAND"""
        path = os.pathsep.join((os.path.dirname(sys.executable), os.environ["PATH"]))
        subprocess.run(line, shell=True, stdin=self._keyboard(), env=os.environ | {"PATH": path})

    def do_link(self, line: str) -> None:
        """Cut or restore the links between two nodes. A silent link keeps its carrier.
        Usage: link NODE NODE up|down|silent"""
        match shlex.split(line):
            case [a, b, ("up" | "down" | "silent") as state]:
                self.mn.configLinkStatus(a, b, state)
            case _:
                raise InputError("write it like: link s1 s2 down (or up, or silent)")

    def do_switch(self, line: str) -> None:
        """Power a switch off or on, or wipe its tables.
        Usage: switch NODE stop|start|empty"""
        match shlex.split(line):
            case [node, ("stop" | "start" | "empty") as action]:
                control.send(self.mn.control_socket, {"do": action, "node": node})
            case _:
                raise InputError("write it like: switch s1 stop (or start, or empty)")

    def do_controller(self, line: str) -> None:
        """Freeze the controller's process or let it go on; or kill it, or start it again.
        Usage: controller pause|resume|kill|start"""
        control.send(self.mn.control_socket, {"do": "controller", "action": line.strip()})

    def do_traffic(self, line: str) -> None:
        """Play a matrix or a series as many flows, and compare what happens with the prediction.
        Usage: traffic SERIES [--interval SECONDS] [--scale F] [--repeat] [--log FILE]
               traffic            the intervals so far
               traffic wait [N]   wait for the end, or for N more intervals
               traffic show [N]   the links and pairs of the last interval, or of interval N
               traffic stop"""
        address = self.mn.control_socket.with_name(control.TRAFFIC_SOCKET_NAME)
        request: control.Request | None = {"line": line}
        while request:
            reply = control.send(address, request, _TRAFFIC_TIMEOUT_S)
            print(*(f"{each}\n" for each in reply["lines"]), sep="", end="", flush=True)
            if request := reply.get("again"):
                time.sleep(_TRAFFIC_POLL_S)

    def _keyboard(self) -> int | None:
        return None if self.isatty() else subprocess.DEVNULL
