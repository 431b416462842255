"""A user's own Mininet script and `mplste run`, in a sandbox.

with Stock(script(topo), "net.py:Net") as net:
    net.settle(switches=4, links=8)
    net.mplste("lsp", "add", "red", "s1", "s2", "2M")
    assert "0% dropped" in net.enter("pingall")
"""

import os
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from controller.lab.process import ControllerProcess, listen
from mininet_tests.helpers import DATAPATH
from topologies.emulation.closing import Closing
from topologies.emulation.sandbox import Sandbox, python_module
from topologies.emulation.vswitch import VSwitch
from topologies.emulation.waiting import wait_for
from topologies.errors import MplsteError

PROMPT = "mininet> "
# Keeps Mininet from raising limits of the whole machine.
_PYTHON = (
    "import runpy, sys, mininet.net; mininet.net.Mininet.inited = True;"
    "runpy.run_path(sys.argv[1], run_name='__main__')"
)
_SCRIPT = """
from functools import partial

from mininet.cli import CLI
from mininet.link import Link, TCLink
from mininet.net import Mininet
from mininet.node import Node, OVSSwitch, RemoteController
from mininet.topo import Topo

{topo}

if __name__ == "__main__":
    bridge = partial(OVSSwitch, protocols="OpenFlow13", datapath="{datapath}")
    controller = RemoteController("c0", ip="127.0.0.1", port=6653)
    net = Mininet(Net(), bridge, controller=controller, link={link})
    net.start()
    CLI(net)
    net.stop()
"""


def script(topo, link="Link"):
    """A stock script around source text that defines the Topo `Net`."""
    return _SCRIPT.format(topo=topo, link=link, datapath=DATAPATH)


class Stock(Closing):
    """The sandbox's Open vSwitch stands in for the system's. Made once Mininet prompts.

    `text` is saved as `name` in `folder`, where everything runs, beside `files` (name: text).
    It must call `CLI(net)` and use the controller at 127.0.0.1:6653. `arguments` go to
    `mplste run`, where a word that starts with a file's name gets the folder put before it.
    """

    rate_scale = 1.0

    def __init__(self, text, *arguments, name="net.py", files=None):
        files = {name: text, **(files or {})}
        with ExitStack() as stack:
            listener = stack.enter_context(listen(0))
            self.sandbox = stack.enter_context(Sandbox())
            self.folder = self.sandbox.folder
            self.vswitch = VSwitch(self.sandbox, DATAPATH)
            for file, content in files.items():
                (self.folder / file).write_text(content)
            words = [
                f"{self.folder}/{a}" if str(a).split(":")[0] in files else a for a in arguments
            ]
            self.controller = ControllerProcess(self.sandbox, listener, words)
            self.api, self.url = self.controller.api, f"http://{self.controller.address}"
            self.sandbox.env |= {
                "HOME": str(self.folder),
                "PATH": f"{Path(sys.executable).parent}{os.pathsep}{self.sandbox.env['PATH']}",
                "MPLSTE_API": self.controller.address,
                "MPLSTE_TOKEN": "",
                "PYTHONUNBUFFERED": "1",
            }
            self.controller.start()
            self.start_mininet(name)
            self._stack = stack.pop_all()

    def close(self):
        self._stack.close()

    def start_mininet(self, name="net.py"):
        """Run a script in the folder, such as another one after `stop_mininet`."""
        self._log, self._pids, self._ips = self.folder / "mininet.log", {}, {}
        with self._log.open("w") as log:
            pipes = {"stdin": subprocess.PIPE, "stdout": log, "stderr": log}
            command = [sys.executable, "-c", _PYTHON, name]
            self._mininet = self.sandbox.spawn(command, cwd=self.folder, **pipes)
        wait_for(lambda: len(self._answers()) > 1, "Mininet's prompt", 90)

    def stop_mininet(self):
        self._mininet.communicate("exit\n", 60)

    def enter(self, line, timeout=90):
        """Type a line at Mininet's prompt, and return what it printed."""
        count = len(self._answers())
        print(line, file=self._mininet.stdin, flush=True)
        wait_for(lambda: len(self._answers()) > count, line, timeout)
        return self._answers()[count - 1]

    def run(self, command, host=None, *, check=True, timeout=120):
        """Run shell text beside the switches, or on a host, and return its standard output."""
        words = ["sh", "-ec", f"cd {self.folder}; {command}"]
        if host := host and self.shell_name(host):
            # Open vSwitch's cache lags behind the rules that it has confirmed.
            self.sandbox.run(["ovs-appctl", "revalidator/purge"], check=False)
        return self.sandbox.run(words, host, check=check, timeout=timeout).stdout

    def mplste(self, *arguments):
        """Run a command beside the switches. Returns the finished process, failed or not."""
        return self.sandbox.run([*python_module("controller"), *arguments], check=False)

    def settle(self, switches, links, timeout=60):
        """Wait until all is confirmed. `links` counts each direction."""
        wanted, seen = {"switches": switches, "links": links, "in_sync": True}, {}

        def settled():
            self.controller.check()
            seen.update(self.api.call("GET", "/v1/status"))
            return seen.items() >= wanted.items()

        try:
            wait_for(settled, f"the controller to report {wanted}", timeout)
        except MplsteError as error:
            raise MplsteError(f"{error}; it reports {seen}") from None

    def shell_name(self, host):
        """Make a Mininet host known to the sandbox, for its `spawn`, `run` and `socket`."""
        if host not in self._pids:
            self._pids[host] = int(self.enter(f"py net[{host!r}].pid").split()[-1])
            self.sandbox.adopt_host(host, self._pids[host])
        return host

    def ip(self, host):
        if host not in self._ips:
            self._ips[host] = re.findall(r"[\d.]{7,}", self.enter(f"py net[{host!r}].IP()"))[-1]
        return self._ips[host]

    def _answers(self):
        text = self._log.read_text()
        if self._mininet.poll() is not None:
            raise MplsteError(f"Mininet has ended:\n{text[-3000:]}")
        return text.split(PROMPT)
