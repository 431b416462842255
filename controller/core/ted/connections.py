"""Each switch's connection: its coming and going, its ports, its answers and its health."""

from collections import Counter, defaultdict
from collections.abc import Callable, Set

from controller.core.base.clock import Backoff, Clock, Every
from controller.core.base.events import EventLog
from controller.core.base.settings import Settings
from controller.core.service import Service, Tell
from controller.core.ted.switches import Switch
from controller.core.ted.topology import Topology
from controller.dataplane import messages as wire
from controller.dataplane.fabric import Ports, core_port_key
from controller.dataplane.program import Exhausted, Program
from controller.dataplane.sync import Sync

MAX_LOST_CONNECTIONS = 3
# Open vSwitch waits up to 8 s between attempts to connect.
RIVAL_GONE_S = 20.0
FIRST_AUDIT_S = 0.5
"""After a takeover, the requests that have waited for it go before any audit."""
_NEXT_AUDIT_S = 0.1


class Connections(Service):
    """Sets aside a switch that does not confirm its rules, and takes it back when it does.

    While it is set aside it counts as down, so that nothing waits for it. Each time it connects it
    is sent its rules as a trial. The more often it fails, the longer it stays out.
    """

    def __init__(
        self,
        topology: Topology,
        program: Program,
        sync: Sync,
        settings: Settings,
        clock: Clock,
        log: EventLog,
        send: Callable[[wire.Message], None],
        tell: Tell,
    ) -> None:
        self._topology, self._switches = topology, topology.switches
        self._program, self._sync, self._settings = program, sync, settings
        self._clock, self._log, self._send, self._tell = clock, log, send, tell
        self._rivals: dict[int, float] = {}
        self._with_ports: set[int] = set()
        self._joining: set[int] = set()
        self._lost: Counter[int] = Counter()
        """Connections in a row that ended with rules unconfirmed."""
        self._hold_down = defaultdict[int, Backoff](lambda: Backoff(clock, 1.0, 60.0))
        self._retry = Backoff(clock, 0.25, 8.0)
        self._audit_timer, self._audits = Every(clock, settings.audit_interval_s), 0
        self._unread: dict[int, float] = {}
        """The switches that were taken over without being read, and when each is audited."""
        self._health_timer, self._seen = Every(clock, 0.1), -1
        for switch in self._switches.values():
            if switch.alive:
                sync.expect(switch.dpid)

    @property
    def busy(self) -> bool:
        return bool(self._topology.rising or self._unread) or any(
            switch.awaited_until is not None or (switch.set_aside and switch.connected)
            for switch in self._switches.values()
        )

    def hears(self, message: wire.Message) -> bool:
        """Whether a message is to be heeded. One from a connection that we have closed is not."""
        if message.dpid in self._switches.unfit:
            return isinstance(message, wire.Connected | wire.Disconnected)
        switch = self._switches.get(message.dpid)
        return isinstance(message, wire.Connected) or (switch is not None and switch.connected)

    def received(self, message: wire.Message) -> None:
        match message:
            case wire.Written():
                self._sync.written(message)
            case wire.Connected(dpid=dpid, rules=None) if dpid not in self._sync.mirrors:
                self._send(wire.HangUp(dpid, "it was taken to be down, so its rules must be read"))
            case wire.Connected():
                self._connect(message)
            case wire.Disconnected(dpid=dpid) if dpid in self._switches.unfit:
                del self._switches.unfit[dpid]
            case wire.Disconnected(dpid=dpid):
                self._disconnect(self._switches[dpid])
            case wire.PortChanged(dpid=dpid, port=port):
                self._change_port(self._switches[dpid], port)
            case wire.PortRemoved(dpid=dpid, port=number):
                self._remove_ports(self._switches[dpid], {number})
            case wire.RivalSeen(dpid=dpid, host=host):
                switch, self._rivals[dpid] = self._switches[dpid], self._clock.now
                switch.rival = (
                    f"shares datapath id {dpid} with a switch at {host}, which is not used"
                )
                self._log.warn("switch.duplicate", switch.name, switch.rival)
            case wire.RulesRead(dpid=dpid):
                self._sync.mirrors[dpid].rules_read(message)
            case wire.Audited(dpid=dpid) if drifted := self._sync.audited(message):
                problem = f"had {drifted} rules changed or removed; they are being mended"
                self._log.add("rule.drift", self._switches[dpid].name, problem, "warning")

    def review(self) -> None:
        """Decide which switches and cables are up, once the step's messages have been heard."""
        changed, self._seen = self._seen != self._switches.version, self._switches.version
        if self._health_timer.due() or changed:
            self._check_health()
        self._topology.refresh(lambda end: self._sync.holds(end[0], core_port_key(end[1])))
        for dpid in (
            list(self._sync.mirrors) if changed or self._seen != self._switches.version else ()
        ):
            if not (self._switches[dpid].alive or self._switches[dpid].connected):
                self._sync.give_up(dpid)

    def _check_health(self) -> None:
        timeout_s = self._settings.confirm_timeout_s
        for dpid, mirror in self._sync.mirrors.items():
            switch = self._switches[dpid]
            overdue = mirror.is_overdue(self._clock.awake, timeout_s)
            if overdue and mirror.sampling:
                self._send(wire.HangUp(dpid, "it has left samples of rules unconfirmed"))
                self._disconnect(switch)
            elif overdue:
                self._set_aside(switch, f"has confirmed nothing for {timeout_s:g} s")
            elif mirror.connected and not mirror.owes and not mirror.unchecked:
                self._lost.pop(dpid, None)
                if switch.set_aside and self._hold_down[dpid].over:
                    self._take_back(switch)

    def topology_changed(self) -> None:
        for dpid in self._with_ports - self._switches.keys():
            self._program.drop(Ports.name_for(dpid))
        self._with_ports = set(self._switches)
        self.recompile()

    def recompile(self) -> None:
        for switch in self._switches.values():
            self._put_ports(switch)

    def tick(self) -> None:
        if self._switches.features_changed:
            self._switches.features_changed = False
            self._program.clear()
            self._tell(Service.recompile)
        for dpid, seen in list(self._rivals.items()):
            if self._clock.now > seen + RIVAL_GONE_S:
                del self._rivals[dpid]
                if switch := self._switches.get(dpid):
                    switch.rival = ""
        if self._sync.rejected and self._retry.over:
            self._retry.fail()
            self._sync.retry()
        for dpid in [dpid for dpid, due in self._unread.items() if due <= self._clock.now]:
            del self._unread[dpid]
            if mirror := self._sync.mirrors.get(dpid):
                mirror.audit()
        # The switches take turns, so that no two are read at once.
        if self._audit_timer.due() and (mirrors := list(self._sync.mirrors.values())):
            self._audit_timer.interval_s = self._settings.audit_interval_s / len(mirrors)
            self._audits += 1
            mirrors[self._audits % len(mirrors)].audit()

    def confirmed(self, pieces: Set[str]) -> None:
        for dpid in [dpid for dpid in self._joining if Ports.name_for(dpid) in pieces]:
            self._joining.remove(dpid)
            self._tell(Service.switch_ready, dpid)

    def _connect(self, hello: wire.Connected) -> None:
        known = self._switches.get(hello.dpid)
        if (switch := self._switches.connect(hello)) is None:
            return
        if known is None:
            self._topology.add_node(switch)
        for port in switch.ports.values():
            if not port.up:
                self._port_changed(switch, port.number)
        self._remove_ports(switch, switch.ports.keys() - {port.number for port in hello.ports})
        self._sync.connect(hello, on_trial=switch.set_aside)
        if hello.rules is None:
            wait_s = FIRST_AUDIT_S + _NEXT_AUDIT_S * len(self._unread)
            self._unread[hello.dpid] = self._clock.now + wait_s
            self._audit_timer.restart()
        self._join(switch)

    def _disconnect(self, switch: Switch) -> None:
        mirror = self._sync.mirrors[switch.dpid]
        # Failing at a sample says nothing of how it takes the rules that it needs.
        self._lost[switch.dpid] += mirror.owes and not mirror.sampling
        self._switches.disconnect(switch)
        mirror.disconnect()
        self._joining.discard(switch.dpid)
        self._tell(Service.switch_lost, switch.dpid)
        if self._lost[switch.dpid] >= MAX_LOST_CONNECTIONS or switch.set_aside:
            self._set_aside(switch, "keeps hanging up before it has confirmed its rules")

    def _set_aside(self, switch: Switch, why: str) -> None:
        if not switch.set_aside:
            switch.set_aside, switch.awaited_until = True, None
            self._switches.save(switch)
            self._log.add("switch.set_aside", switch.name, f"is set aside: it {why}", "warning")
        if switch.connected:
            self._send(wire.HangUp(switch.dpid, f"it {why}"))
            self._disconnect(switch)
        else:
            self._hold_down[switch.dpid].fail()

    def _take_back(self, switch: Switch) -> None:
        switch.set_aside = self._sync.mirrors[switch.dpid].on_trial = False
        self._switches.save(switch)
        self._log.add("switch.taken_back", switch.name, "confirms its rules again, and is back")
        self._join(switch)

    def _join(self, switch: Switch) -> None:
        if switch.alive:
            self._joining.add(switch.dpid)
            self._sync.follow(Ports.name_for(switch.dpid))

    def _change_port(self, switch: Switch, port: wire.Port) -> None:
        is_new = port.number not in switch.ports
        switch.ports[port.number] = port
        self._switches.save(switch)
        if is_new:
            self._put_ports(switch)
            self._join(switch)
        self._port_changed(switch, port.number)

    def _port_changed(self, switch: Switch, number: int) -> None:
        self._tell(Service.port_changed, (switch.dpid, number))

    def _remove_ports(self, switch: Switch, numbers: set[int]) -> None:
        """One with a cable is kept, as down, since the cable is likely to return."""
        for number in numbers:
            if (switch.dpid, number) not in self._topology.cable_at:
                switch.ports.pop(number, None)
        self._switches.save(switch)
        self._put_ports(switch)

    def _put_ports(self, switch: Switch) -> None:
        ports = frozenset(switch.ports)
        core = frozenset(port for port in ports if self._topology.is_core((switch.dpid, port)))
        try:
            self._program.put(Ports(switch.dpid, core, ports - core))
        except Exhausted as error:
            self._log.warn("switch.full", switch.name, f"lacks rules for its ports: {error}")
