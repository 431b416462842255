"""An emulated network with its controller."""

import signal
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from controller.cli.client import named
from controller.cli.lsp_file import vpn_specs
from controller.lab.members import Members
from controller.lab.playback import INTERVAL_S, Interval, Playback
from controller.lab.process import ControllerProcess, listen
from controller.lab.sites import plug_in, site_hosts
from controller.lab.traffic_console import TrafficConsole
from topologies.emulation import control
from topologies.emulation.closing import Closing
from topologies.emulation.network import OPENFLOW_ADDRESS, Emulation
from topologies.emulation.sandbox import python_module
from topologies.emulation.waiting import wait_for
from topologies.errors import InputError, MplsteError
from topologies.formats.native import dump_yaml
from topologies.model import Network
from topologies.series import Matrix


class Lab(Closing):
    """Ready when made: every switch is connected, every link found and every rule confirmed.

    `arguments` go to `mplste run`, and `emulation` to `Emulation`. The API is on `port` of this
    machine's loopback; 0 is any free one. Each site of the network's `vpns` gets a host, and
    `apply(network_file)` sets the VPNs up. With `standby`, there are two controllers, and an etcd
    of so many members.
    """

    def __init__(
        self,
        network: Network,
        arguments: Sequence[object] = (),
        *,
        port: int | None = 0,
        python: str = sys.executable,
        standby: int = 0,
        **emulation: Any,
    ) -> None:
        sites = site_hosts(vpn_specs(network.services.get("vpns", [])))
        with ExitStack() as stack:
            listener = stack.enter_context(listen(port))
            net = Emulation(network, controller=None, build=False, guests=sites, **emulation)
            self.net = stack.enter_context(net)
            self.network_file = net.sandbox.folder / "network.yaml"
            self.network_file.write_text(dump_yaml(net.wiring.network), encoding="utf-8")
            own = ["--rate-scale", net.rate_scale, "--lab-socket", net.control_socket]
            words, target = [self.network_file, *own, *arguments], f"tcp:{OPENFLOW_ADDRESS}"
            self.controller: ControllerProcess | Members
            if standby:
                self.controller = Members(net.sandbox, listener, words, python, standby)
                target = self.controller.targets
            else:
                self.controller = ControllerProcess(net.sandbox, listener, words, python)
            self.api = self.controller.api
            self.url = f"http://{self.controller.address.partition(',')[0]}"
            self.env = {"MPLSTE_API": self.controller.address}
            for action in ("pause", "resume", "kill", "start"):
                net.controller_actions[action] = getattr(self.controller, action)
            self.controller.launch()
            net.build()
            plug_in(net, sites)
            self.controller.wait_listening()
            net.connect(target)
            self.settle(30 + len(network.nodes))
            self.traffic = TrafficConsole(net.wiring.network, self.play)
            address = net.sandbox.folder / control.TRAFFIC_SOCKET_NAME
            stack.callback(control.ControlServer(address, self.traffic.obey).close)
            self._stack = stack.pop_all()

    def close(self) -> None:
        self._stack.close()

    def settle(self, timeout: float = 30) -> None:
        """Wait until the controller sees the network as it is, and has nothing unconfirmed."""
        seen: dict[str, object] = {}
        wanted = {
            "switches": len(self.net.running_switches()),
            "links": sum(1 if cable.one_way else 2 for cable in self.net.live_cables()),
            "in_sync": True,
        }

        def settled() -> bool:
            self.controller.check()
            status = self.api.call("GET", "/v1/status")
            seen.update((key, status[key]) for key in wanted)
            return seen == wanted

        try:
            wait_for(settled, f"the controller to report {wanted}", timeout)
        except MplsteError as error:
            if not self.controller.running:
                raise
            raise MplsteError(f"{error}; it reports {seen}") from None

    def add_lsp(self, name: str, src: str, dst: str, bandwidth: str, **more: object) -> Any:
        body = {"name": name, "from": src, "to": dst, "bandwidth": bandwidth, **more}
        return self.api.call("POST", "/v1/lsps", body)

    def lsp(self, name: str, method: str = "GET", **body: object) -> Any:
        """Read an LSP, or PATCH or DELETE it."""
        return self.api.call(method, named("lsps", name), body or None)

    def apply(self, file: str | Path) -> str:
        """Set up the LSPs and VPNs of a file, and return what `mplste apply` said."""
        done = self.mplste("apply", file)
        if done.returncode:
            kind = InputError if done.returncode == 2 else MplsteError
            raise kind((done.stdout + done.stderr).strip().removeprefix("error: "))
        return done.stdout + done.stderr

    def play(
        self,
        series: Sequence[Matrix],
        interval_s: float = INTERVAL_S,
        *,
        repeat: bool = False,
        on_interval: Callable[[Interval], None] | None = None,
    ) -> Playback:
        """Start sending each matrix of `load_series` for `interval_s`, as many flows.

        It returns at once. `wait()` on the result gives what was predicted and measured in each
        interval, and `on_interval` is called with each as it ends, from another thread.
        """
        playback = Playback(self.net, self.api, series, interval_s, repeat, on_interval)
        return self._stack.enter_context(playback)

    def mplste(self, *arguments: object) -> "subprocess.CompletedProcess[str]":
        """Run a command against this lab's controller."""
        command = [*python_module("controller"), *map(str, arguments)]
        env = self.net.sandbox.env | self.env
        return subprocess.run(
            command, env=env, stdin=subprocess.DEVNULL, capture_output=True, text=True
        )

    def prompt(self) -> None:
        """On a terminal, Ctrl-C ends the running command and not the lab, as in Mininet."""
        sys.stdout.flush()
        with ExitStack() as stack:
            if sys.stdin.isatty():
                previous = signal.signal(signal.SIGINT, lambda *_: None)
                stack.callback(signal.signal, signal.SIGINT, previous)
            self.net.prompt(self.env)
