"""The controller without its I/O: messages and the time go in, and effects come out."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

from controller.core import expected, operations
from controller.core.auto_bandwidth import AutoBandwidth
from controller.core.commands import Command, Commands, Report
from controller.core.discovery import Discovery
from controller.core.events import EventLog
from controller.core.forwarding import Forwarding
from controller.core.hosts import Hosts
from controller.core.hybrid import Hybrid
from controller.core.journal import Changes, Journal, Records
from controller.core.lsps import Lsps
from controller.core.optimizers import Optimizers
from controller.core.policies import Job, Policies
from controller.core.settings import Clock, Every, Settings
from controller.core.switches import Switch, Switches
from controller.core.topology import Topology
from controller.core.traffic import Traffic
from controller.core.vpn.optimizer import Regrouping
from controller.core.vpn.vpns import Vpns
from controller.dataplane import messages as wire
from controller.dataplane.numbers import Numbers, Slot
from controller.dataplane.pipeline import End
from controller.dataplane.program import Program
from controller.dataplane.steering import Steering
from controller.dataplane.sync import Installed, Rejection, Sync, holds_number
from controller.dataplane.tunnels import Tunnel
from te_apps.admission import Engine
from te_apps.request import Refused

_ROUNDS_PER_STEP = 3


class Effects(NamedTuple):
    """To be carried out in this order: nothing is sent or answered before it is stored."""

    changes: Changes
    messages: list[wire.Message]
    jobs: list[Job]
    replies: list[Callable[[], None]]


class Core:
    def __init__(
        self, settings: Settings, stored: Records, secret: bytes, now: float, wall: float
    ) -> None:
        self.settings = settings
        self._jobs: list[Job] = []
        self._outbox: list[wire.Message] = []
        send = self.send
        clock = self.clock = Clock(settings, now, wall)
        journal = self.journal = Journal(stored)
        log = self.log = EventLog(clock)
        self.switches = Switches(settings, clock, journal, log)
        topology = self.topology = Topology(self.switches, settings, clock, journal, log)
        engine = self.engine = Engine(topology.network)
        installed: Installed = {}
        held = {owner: _slots(record) for owner, record in journal.recall("numbers").items()}
        numbers = Numbers(held, partial(holds_number, installed), self._save_numbers)
        program = self.program = Program(self.switches, numbers, settings.labels)
        self.sync = Sync(program, installed, send, settings.drain_s, topology.is_cut_off)
        self.commands = Commands(program, log, self._compile_rest)
        self.hosts = Hosts(topology, program, clock, journal, log, send)
        self.discovery = Discovery(topology, clock, log, send, secret, self._host_at)
        forwarding = self.forwarding = Forwarding(topology, engine, program, settings, clock, log)
        self.traffic = Traffic(topology, forwarding, settings, clock, send)
        self._followed = topology.version
        self._follow_links()
        self.policies = Policies(settings, engine, log, self.start_job, self._policy_adopted)
        self.lsps = Lsps(
            topology, engine, self.policies, forwarding, self.commands.on_undo, clock, journal, log
        )
        self._auto_bandwidth = AutoBandwidth(self.lsps, forwarding, self.traffic)
        self._rejections: list[Rejection] = []
        self._joining: set[int] = set()
        self._features_changed = False
        self._each_second = Every(clock, 1.0)
        self._audit_timer = Every(clock, settings.audit_interval_s)
        self._audits = 0
        self._reoptimize_timer = Every(clock, settings.reoptimize_interval_s)
        self.optimizers = Optimizers(self, {"hybrid": Hybrid(), "vpn": Regrouping()})
        expected.recall(self)
        self.lsps.recall()
        self.vpns = Vpns(self)
        self._compile_rest(False)

    @property
    def holding(self) -> bool:
        """A switch is out of touch but probably forwarding, so nothing may be moved yet."""
        return any(switch.awaited_until is not None for switch in self.switches.values())

    @property
    def in_sync(self) -> bool:
        busy = self.holding or self.hosts.has_changes or self.policies.busy or self.vpns.busy
        return not busy and self.commands.idle and self.sync.in_sync and not self.lsps.retry_due

    def send(self, message: wire.Message) -> None:
        self._outbox.append(message)

    def start_job(self, job: Job) -> None:
        self._jobs.append(job)

    def step(self, now: float, wall: float, messages: Iterable[wire.Message] = ()) -> Effects:
        self.clock.now, self.clock.wall = now, wall
        for message in messages:
            self._receive(message)
        self.discovery.tick()
        self.topology.refresh()
        self.hosts.tick()
        self.traffic.tick()
        if not self.holding:
            self._blame_rejections()
            self.follow_topology()
            self._compile_rest(False)
            self._converge()
            self._audit()
        self.program.numbers.save()
        effects = Effects(self.journal.take(), self._outbox, self._jobs, self.commands.replies)
        self._outbox, self._jobs, self.commands.replies = [], [], []
        return effects

    def submit_own(self, what: str, run: Callable[[], Report]) -> None:
        """Queue a command that no user waits for."""

        def reply(_: object, error: Exception | None) -> None:
            if error:
                self.log.warn("request.refused", what, f"was refused: {error}")

        self.commands.submit(Command(run, reply))

    def follow_topology(self) -> None:
        topology = self.topology
        rebuild = topology.recabled or self._features_changed
        if topology.version == self._followed and not rebuild:
            return
        self._followed = topology.version
        topology.recabled = self._features_changed = False
        if rebuild:
            self.program.clear()
        self._follow_links()
        self.lsps.follow_topology(
            link.id for link in topology.network.links if not topology.is_up(link.id)
        )
        if rebuild:
            self.lsps.recompile()
            self.vpns.recompile()

    def _follow_links(self) -> None:
        self._update_engine()
        self.forwarding.put_fabric()
        self.hosts.recompile()

    def _update_engine(self) -> None:
        topology, engine = self.topology, self.engine
        if engine.network is not topology.network:
            engine.extend(topology.network)
        for link in topology.network.links:
            usable = topology.is_up(link.id) and not topology.is_drained(link.id)
            if usable != engine.usable[link.id]:
                engine.set_usable(link.id, usable)

    def _converge(self) -> None:
        """New work starts only when the switches have confirmed the last, and then as one batch."""
        self.sync.advance(self.clock.now)
        for _ in range(_ROUNDS_PER_STEP):
            if not self.sync.settled:
                return
            self._confirm()
            self.hosts.compile()
            self._run_timers()
            self.lsps.retry()
            self.vpns.tend()
            self._compile_rest(False)
            self.policies.start_jobs()
            self.commands.run_queued()
            self.follow_topology()
            self._compile_rest(False)
            if self.sync.settled and self.commands.idle:
                return
            self.sync.advance(self.clock.now)

    def _confirm(self) -> None:
        self.lsps.confirm()
        self.commands.confirm()
        if self.sync.settled:
            self.program.numbers.sweep()
            self.hosts.answer()
            self.vpns.hosts.confirm()
        for dpid in self._joining:
            self.discovery.switch_ready(dpid)
            self.hosts.seek(dpid)
            self.vpns.hosts.ask_again(dpid)
        self._joining.clear()

    def _run_timers(self) -> None:
        self.forwarding.follow_clock()
        if self._each_second.due():
            self.optimizers.tick()
            for lsp, rate, size in self._auto_bandwidth.due():
                resize = partial(operations.resize_automatically, self, lsp.name, rate, size)
                self.submit_own(f"auto-bandwidth of {lsp.name}", resize)
        if self._reoptimize_timer.due():
            self.submit_own("re-optimization", partial(operations.reoptimize, self))

    def _compile_rest(self, in_command: bool) -> None:
        """Compile what waited for the end of a change."""
        while failures := self.forwarding.steer():
            for names, error in failures:
                if in_command:
                    raise Refused(self.lsps.explain(error))
                for name in names:
                    self.lsps.fail(name, self.lsps.explain(error))
        self.vpns.compile(in_command)

    def _host_at(self, end: End) -> tuple[bool, bool]:
        """A VPN's site counts as a declared host, so that its port never comes to accept labels."""
        return (True, True) if end in self.vpns.on_port else self.hosts.host_at(end)

    def _policy_adopted(self) -> None:
        self.lsps.retry_due = True
        self.commands.resume()

    def _audit(self) -> None:
        """The switches take turns, so that no two are read at once."""
        connected = list(self.sync.installed)
        if connected and self._audit_timer.due():
            self._audit_timer.interval_s = self.settings.audit_interval_s / len(connected)
            self._audits += 1
            self.sync.audit(connected[self._audits % len(connected)])

    def _blame_rejections(self) -> None:
        rejections, self._rejections = self._rejections, []
        owners: dict[tuple[int, str], set[str]] = {}
        for dpid, owner, reason in rejections:
            owners.setdefault((dpid, reason), set()).add(owner)
        for (dpid, reason), names in owners.items():
            # A rollback books and protects LSPs, and the links may have changed in this step.
            self._update_engine()
            switch = self.switches[dpid].name
            self.log.warn("rule.rejected", switch, f"rejected a rule: {reason}")
            error = Refused(f"switch {switch} rejected a rule: {reason}")
            pieces = self.program.dependents(names)
            # What is still wrong after a rollback will be rejected again, and blamed then.
            if self.commands.blame({piece.name for piece in pieces}, error):
                return
            blamed = {piece.lsp for piece in pieces if isinstance(piece, Tunnel)}
            for piece in pieces:
                if isinstance(piece, Steering):
                    blamed.update(self.forwarding.members.get(piece.traffic, ()))
            for name in sorted(blamed):
                self.lsps.fail(name, str(error))
            self.vpns.blame({piece.name for piece in pieces}, str(error))

    def _receive(self, message: wire.Message) -> None:
        if isinstance(message, wire.Connected):
            self._connect(message)
            return
        switch = self.switches.get(message.dpid)
        if switch is None or not switch.connected:
            return
        match message:
            case wire.Written():
                self._rejections += self.sync.written(message)
            case wire.ProbeSeen():
                self.discovery.probe_seen(message)
            case wire.ArpSeen() | wire.IpSeen() if self.vpns.takes(message):
                pass
            case wire.ArpSeen():
                self.hosts.arp_seen(message)
            case wire.IpSeen():
                self.hosts.ip_seen(message)
            case wire.PortChanged(port=port):
                self._port_changed(switch, port)
            case wire.PortRemoved(port=number):
                self._remove_ports(switch, {number})
            case wire.CountersRead():
                self.traffic.counters_read(message)
            case wire.RulesRead():
                self.sync.rules_read(message)
            case wire.Audited():
                if drifted := self.sync.audited(message):
                    problem = f"had {drifted} rules changed or removed; they are being mended"
                    self.log.add("rule.drift", switch.name, problem, "warning")
            case wire.Disconnected():
                self.switches.disconnect(switch)
                self.sync.disconnect(switch.dpid)
                self.discovery.switch_lost(switch.dpid)
                self.traffic.forget(switch.dpid)
                self._joining.discard(switch.dpid)

    def _connect(self, hello: wire.Connected) -> None:
        known = self.switches.get(hello.dpid)
        changed = known is not None and known.features != hello.features
        if (switch := self.switches.connect(hello)) is None:
            return
        self._features_changed |= changed
        if known is None:
            self.topology.add_node(switch)
            self.topology.version += 1
        for port in switch.ports.values():
            if not port.up:
                self._forget_hosts((switch.dpid, port.number))
        if not hello.rules:
            self.hosts.doubt(switch.dpid)
        self._remove_ports(switch, switch.ports.keys() - {port.number for port in hello.ports})
        self.sync.connect(switch.dpid, hello.rules)
        self._joining.add(switch.dpid)

    def _port_changed(self, switch: Switch, port: wire.Port) -> None:
        end, is_new = (switch.dpid, port.number), port.number not in switch.ports
        switch.ports[port.number] = port
        self.switches.save(switch)
        if is_new:
            self.forwarding.put_ports(switch.dpid)
            self._joining.add(switch.dpid)
        if not port.up:
            self._forget_hosts(end)
        self.discovery.port_changed(end)

    def _remove_ports(self, switch: Switch, numbers: set[int]) -> None:
        """One with a cable is kept, as down, since the cable is likely to return."""
        for number in numbers:
            if (switch.dpid, number) not in self.topology.cable_at:
                switch.ports.pop(number, None)
        self.switches.save(switch)
        self.forwarding.put_ports(switch.dpid)

    def _forget_hosts(self, end: End) -> None:
        self.hosts.forget_port(end)
        self.vpns.hosts.forget_port(end)

    def _save_numbers(self, owner: str, slots: dict[Slot, int]) -> None:
        record = [[*slot, number] for slot, number in slots.items()]
        self.journal.put("numbers", owner, record or None)


def _slots(record: list[list[object]]) -> dict[Slot, int]:
    return {(kind, dpid, tag): number for kind, dpid, tag, number in record}  # type: ignore[misc]
