"""An emulated network, and all that can be done to it."""

import threading
from collections.abc import Callable, Iterable
from contextlib import ExitStack

from topologies.emulation import buffers, control, delays, shaping
from topologies.emulation.closing import Closing
from topologies.emulation.sandbox import Sandbox
from topologies.emulation.vswitch import Change, VSwitch
from topologies.emulation.waiting import wait_for
from topologies.emulation.wiring import Cable, Guest, Port, Station, Wiring
from topologies.errors import InputError
from topologies.model import Network
from topologies.units import format_bandwidth, parse_bandwidth

OPENFLOW_ADDRESS = "127.0.0.1:6653"

_STATES = ("up", "down", "silent")


class Emulation(Closing):
    """Open vSwitch and Mininet in a sandbox. Any number can run at once.

    The switches call `controller` on the sandbox's own loopback; with None they have no controller.
    Without `build`, the sandbox stays empty until `build()`, so that other work can start first.
    """

    def __init__(
        self,
        network: Network,
        *,
        controller: str | None = f"tcp:{OPENFLOW_ADDRESS}",
        datapath: str = "auto",
        rate_scale: float | None = None,
        bfd_ms: int | None = None,
        build: bool = True,
        guests: Iterable[Guest] = (),
    ) -> None:
        if rate_scale is not None and not 0 < rate_scale <= 1000:
            raise InputError(f"the rate scale must be above 0 and at most 1000, not {rate_scale}")
        self.wiring = Wiring(network, guests)
        self.notes: list[str] = []
        """Where the emulation differs from the network, for the user to see."""
        self.controller_actions: dict[str, Callable[[], None]] = {}
        """What `controller WORD` does at the prompt."""
        self._controller = controller
        self._bfd_ms = bfd_ms
        self._netem = False
        self._states: dict[Cable, str] = {}
        self._stopped: set[str] = set()
        self._trunks: dict[Port, str] = {}
        self._lock = threading.RLock()
        with ExitStack() as stack:
            self.sandbox = stack.enter_context(Sandbox())
            self.vswitch = VSwitch(self.sandbox, datapath)
            self.rate_scale = self._choose_scale(rate_scale)
            self.notes += self.vswitch.notes
            if build:
                self.build()
            self.control_socket = self.sandbox.folder / control.SOCKET_NAME
            stack.callback(control.ControlServer(self.control_socket, self._obey).close)
            self._stack = stack.pop_all()

    def close(self) -> None:
        self._stack.close()

    def build(self) -> None:
        for node, dpid in self.wiring.dpids.items():
            self.sandbox.ask("add_switch", self.wiring.short[node], dpid)
        for host in self.wiring.hosts.values():
            self._plug(host)
        for cable in self.wiring.cables:
            self._lay(cable)
        self._arrange_delays()
        self.vswitch.vsctl(change for node in self.wiring.dpids for change in self._bridge(node))
        self._shape(self.wiring.cables)
        self._enlarge_buffers()
        self.wait_for_bfd()

    def connect(self, controller: str = f"tcp:{OPENFLOW_ADDRESS}") -> None:
        """Give the switches a controller. One that is not listening yet is retried only slowly."""
        with self._lock:
            self._controller = controller
            bridges = (self.wiring.short[node] for node in self.running_switches())
            self.vswitch.vsctl(c for b in bridges for c in self.vswitch.connect(b, controller))

    def cut(self, a: str, b: str) -> None:
        """Take down every cable between two switches."""
        self.set_cables(self.wiring.between(a, b), "down")

    def silence(self, a: str, b: str) -> None:
        """Drop all traffic but keep the carrier, which only BFD or missing probes reveal."""
        self.set_cables(self.wiring.between(a, b), "silent")

    def restore(self, a: str, b: str) -> None:
        self.set_cables(self.wiring.between(a, b), "up")

    def set_cables(self, cables: Iterable[Cable], state: str) -> None:
        """Put cables `up`, `down` or `silent`."""
        with self._lock:
            cables = list(cables)
            reshaped = [c for c in cables if (self._states[c] == "silent") != (state == "silent")]
            self._states |= dict.fromkeys(cables, state)
            self._shape(reshaped)
            self._set_carriers(cables)

    def live_cables(self) -> list[Cable]:
        """Those that carry traffic now."""
        return [c for c, state in self._states.items() if state == "up" and self._powered(c)]

    def running_switches(self) -> list[str]:
        return [node for node in self.wiring.dpids if node not in self._stopped]

    def stop_switch(self, node: str) -> None:
        """Power it off: its links go down, and it loses its rules and its controller."""
        with self._lock:
            if (node := self.wiring.switch(node)) not in self._stopped:
                self._stopped.add(node)
                self._set_carriers(self._cables_of(node))
                self.vswitch.vsctl([["del-br", self.wiring.short[node]]])

    def start_switch(self, node: str) -> None:
        with self._lock:
            if (node := self.wiring.switch(node)) in self._stopped:
                self._stopped.remove(node)
                self.vswitch.vsctl(self._bridge(node))
                self._shape(self._cables_of(node))
                self._set_carriers(self._cables_of(node))
                self._enlarge_buffers()

    def empty_switch(self, node: str) -> None:
        """Wipe its flows, groups and meters behind the controller's back."""
        for command in ("del-flows", "del-groups", "del-meters"):
            self.ofctl(command, node)

    def add_switch(self, name: str, dpid: int | None = None) -> None:
        with self._lock:
            self.wiring.add_switch(name, dpid)
            self.sandbox.ask("add_switch", self.wiring.short[name], self.wiring.dpids[name])
            self.vswitch.vsctl(self._bridge(name))

    def add_link(self, a: str, b: str, capacity: str | float = "100M") -> Cable:
        with self._lock:
            cable = self.wiring.add_cable(a, b, parse_bandwidth(capacity))
            self._lay(cable)
            # Before the controller can see the link, and find it without queues.
            self._shape([cable])
            self.vswitch.vsctl([*self._port(cable.a), *self._port(cable.b), *self._bfd([cable])])
            self._set_carriers([cable])
            self._enlarge_buffers()
            return cable

    def add_host(
        self,
        name: str,
        node: str,
        ip: str | None = None,
        *,
        vlan: int | None = None,
        port: int | None = None,
    ) -> Station:
        """Addresses may repeat, as in VPNs. Hosts with a VLAN may share a `port`."""
        with self._lock:
            host = self.wiring.add_host(name, node, ip, vlan, port)
            changes = [] if host.port in self._trunks else self._port(host.port)
            self.vswitch.vsctl([*changes, *self._plug(host)])
            self._enlarge_buffers()
            return host

    def set_bfd(self, interval_ms: int | None) -> None:
        """Run BFD on every cable, or with None on none."""
        with self._lock:
            self._bfd_ms = interval_ms
            self.vswitch.vsctl(self._bfd(self.wiring.cables))
        self.wait_for_bfd()

    def wait_for_bfd(self) -> None:
        if self._bfd_ms and (watched := self.live_cables()):
            names = [self.wiring.interface(end) for c in watched for end in (c.a, c.b)]
            wait_for(lambda: self.vswitch.bfd_is_up(names), "BFD to come up")

    def ofctl(self, command: str, node: str, *arguments: str, stdin: str = "") -> str:
        """Run `ovs-ofctl` on a switch. With the argument `-`, rules are read from `stdin`."""
        bridge = self.wiring.short[self.wiring.switch(node)]
        words = ["ovs-ofctl", "-O", "OpenFlow13", "--no-names", command, bridge, *arguments]
        return self.sandbox.run(words, stdin=stdin).stdout

    def tables(self, node: str) -> list[str]:
        """A switch's flows, groups and meters, one a line, sorted and without counters."""
        flows = self.ofctl("dump-flows", node, "--no-stats")
        groups = self.ofctl("dump-groups", node)
        meters = self.ofctl("dump-meters", node).replace("bands=\n", "bands=")
        lines = map(str.strip, "\n".join((flows, groups, meters)).splitlines())
        return sorted(line for line in lines if line and not line.startswith("OFPST_"))

    def run(self, host: str, *command: object, check: bool = True) -> str:
        """Run a program on a host, and return what it printed."""
        return self.sandbox.run(command, self.shell_name(host), check=check).stdout

    def ip(self, host: str) -> str:
        return self.wiring.host(host).ip

    def shell_name(self, host: str) -> str:
        """The name of a host in Mininet and in the sandbox."""
        return self.wiring.short[self.wiring.host(host).name]

    def prompt(self, env: dict[str, str] | None = None) -> None:
        """Mininet's prompt on this process's standard input, until `exit`."""
        self.sandbox.ask("prompt", self.wiring.short, env or {})

    def _obey(self, request: control.Request) -> None:
        actions = {"stop": self.stop_switch, "start": self.start_switch, "empty": self.empty_switch}
        match request:
            case {"do": state, "node": str(node), "port": int(port)} if state in _STATES:
                self.set_cables([self.wiring.cable_at(node, port)], state)
            case {"do": state, "a": str(a), "b": str(b)} if state in _STATES:
                self._set_link(a, b, state)
            case {"do": str(action), "node": str(node)} if action in actions:
                actions[action](node)
            case {"do": "controller", "action": str(action)}:
                if action not in self.controller_actions:
                    raise InputError(f"write: controller {'|'.join(self.controller_actions)}")
                self.controller_actions[action]()
            case _:
                raise InputError("the lab does not know this request")

    def _set_link(self, a: str, b: str, state: str) -> None:
        for host in self.wiring.hosts.values():
            for near, far in ((a, b), (b, a)):
                if near in (host.name, self.wiring.short[host.name]):
                    if self.wiring.switch(far) != host.port.node or state == "silent":
                        raise InputError(f"{near} has one link, to {host.port.node}: up or down")
                    self.sandbox.run(["ip", "link", "set", self.wiring.interface(host.port), state])
                    return
        self.set_cables(self.wiring.between(a, b), state)

    def _choose_scale(self, given: float | None) -> float:
        fastest = max(self.wiring.network.capacities(), default=0)
        scale = given or shaping.rate_scale(fastest, self.vswitch.datapath)
        if scale != 1:
            why = "" if given else f", as the {self.vswitch.datapath} datapath cannot carry more"
            self.notes.append(
                f"links and meters run at {scale:g} of their rates{why}: "
                f"{format_bandwidth(fastest)} carries {format_bandwidth(fastest * scale)}"
            )
        return scale

    def _arrange_delays(self) -> None:
        name = self.wiring.interface
        delayed = [
            (delays.End(name(c.a), c.forward_delay_s), delays.End(name(c.b), c.back_delay_s))
            for c in self.wiring.cables
            if c.forward_delay_s or c.back_delay_s
        ]
        self._netem = bool(delayed) and delays.has_netem(self.sandbox)
        if delayed and not self._netem:
            delays.insert_relay(self.sandbox, delayed)
            self.notes.append(
                "a process delays the links, as this kernel has no netem: "
                "expect jitter on a busy machine, and loss at high rates"
            )

    def _end(self, port: Port) -> tuple[str, int, str]:
        return self.wiring.short[port.node], port.number, self.wiring.interface(port)

    def _lay(self, cable: Cable) -> None:
        self.sandbox.ask("add_link", self._end(cable.a), self._end(cable.b))
        self._states[cable] = "up"

    def _plug(self, host: Station) -> list[Change]:
        """A bridge in between tags a host's frames, as not every kernel has VLAN interfaces."""
        name = self.wiring.short[host.name]
        self.sandbox.add_host(name)
        changes: list[Change] = []
        far = self._end(host.port)
        if host.vlan:
            if not (trunk := self._trunks.get(host.port)):
                trunk = self._trunks[host.port] = f"v-{len(self._trunks) + 1}"
                self.sandbox.ask("add_switch", trunk, 1)
                self.sandbox.ask("add_link", (trunk, 0, f"{trunk}-up"), far)
                changes += self.vswitch.add_plain_bridge(trunk)
                changes.append(["add-port", trunk, f"{trunk}-up"])
            number = len(self.wiring.hosts)
            far = trunk, number, f"{trunk}-eth{number}"
            changes.append(["add-port", trunk, far[2], f"tag={host.vlan}"])
        self.sandbox.ask("add_link", (name, 0, f"{name}-eth0"), far)
        self.sandbox.ask("address", name, str(host.address), host.mac)
        return changes

    def _bridge(self, node: str) -> list[Change]:
        name, dpid = self.wiring.short[node], self.wiring.dpids[node]
        changes = self.vswitch.add_bridge(name, dpid, self._controller)
        changes += (change for port in self.wiring.ports(node) for change in self._port(port))
        return changes + self._bfd(self._cables_of(node), node)

    def _port(self, port: Port) -> list[Change]:
        if port.node in self._stopped:
            return []
        bridge, number, interface = self._end(port)
        return self.vswitch.add_port(bridge, interface, number)

    def _bfd(self, cables: Iterable[Cable], only: str | None = None) -> list[Change]:
        return [
            self.vswitch.set_bfd(self.wiring.interface(end), self._bfd_ms)
            for cable in cables
            for end in (cable.a, cable.b)
            if end.node not in self._stopped and only in (None, end.node)
        ]

    def _cables_of(self, node: str) -> list[Cable]:
        return [cable for cable in self.wiring.cables if node in (cable.a.node, cable.b.node)]

    def _powered(self, cable: Cable) -> bool:
        return self._stopped.isdisjoint((cable.a.node, cable.b.node))

    def _shape(self, cables: Iterable[Cable]) -> None:
        lines = []
        for cable in cables:
            for end, bps, delay_s in (
                (cable.a, cable.forward_bps, cable.forward_delay_s),
                (cable.b, cable.back_bps, cable.back_delay_s),
            ):
                name = self.wiring.interface(end)
                if self._states[cable] == "silent":
                    lines += shaping.drop_all(name)
                else:
                    netem = f"delay {round(delay_s * 1e6)}us" if delay_s and self._netem else ""
                    lines += shaping.shape(name, bps * self.rate_scale, netem)
        self._batch("tc", lines)

    def _enlarge_buffers(self) -> None:
        if not (cables := self.live_cables()):
            return
        try:
            self.vswitch.enlarge_buffers(*self._end(cables[0].a)[:2])
        except OSError as error:
            note = f"full links can make others drop: {buffers.OUT_OF_REACH} ({error.strerror})"
            self.notes += [note] * (note not in self.notes)

    def _set_carriers(self, cables: Iterable[Cable]) -> None:
        lines = []
        for cable in cables:
            state = "up" if self._states[cable] != "down" and self._powered(cable) else "down"
            lines += [
                f"link set dev {self.wiring.interface(e)} {state}" for e in (cable.a, cable.b)
            ]
        self._batch("ip", lines)

    def _batch(self, program: str, lines: list[str]) -> None:
        if lines:
            self.sandbox.run([program, "-batch", "-"], stdin="\n".join(lines) + "\n")
