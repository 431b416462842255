"""Measures whether each link has queues, and room for labels on a full-size packet.

OpenFlow tells neither. So a check sends probes of each size, and canaries, which only a port with
our `tc` queues drops. A witness follows each canary, to show that the link was not losing packets.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import count

from controller.core.base.clock import Clock, Every
from controller.core.base.commands import Commands
from controller.core.base.events import EventLog
from controller.core.base.settings import Settings
from controller.core.base.transaction import Postponed, Report
from controller.core.service import Service
from controller.core.ted.quality import Quality, shortfalls
from controller.core.ted.topology import Topology
from controller.dataplane.messages import (
    Message,
    ProbeKind,
    ProbeSeen,
    QueuesRead,
    ReadQueues,
    SendProbe,
)
from controller.dataplane.pipeline import LABEL_BYTES, MAX_LABELS
from controller.dataplane.queues import LOW_DELAY, RESERVED

AGAIN_S = 30.0
AGAIN_IF_SHORT_S = 10.0
TIMEOUT_S = 1.0
"""Also the least time between two checks of a link, whose probes count against a limit."""
_WITNESSES = 5
# However lossy a link is, so many seldom arrive while no probe of another kind does.
_ENOUGH_WITNESSES = 20
_ETHERNET_BYTES = 14


@dataclass
class _Check:
    serial: bytes
    started: float
    heard: Counter[int] = field(default_factory=Counter)
    labels: int = 0
    earlier_witnesses: int = 0
    """Those heard by the checks before it, which were not sure and whose findings it keeps."""
    over: bool = False


class LinkChecks(Service):
    """Checks each link when it comes up and now and then, and keeps `Topology.quality`."""

    def __init__(
        self,
        topology: Topology,
        commands: Commands,
        settings: Settings,
        clock: Clock,
        log: EventLog,
        send: Callable[[Message], None],
    ) -> None:
        self._topology, self._switches, self._commands = topology, topology.switches, commands
        self._settings, self._clock, self._log = settings, clock, log
        self._send = send
        self._ready: set[int] = set()
        self._due: dict[int, float] = {}
        self._checks: dict[int, _Check] = {}
        """The last of each link."""
        self._serials, self._timer, self._hurry = count(), Every(clock, 0.25), False
        self._queues_read: dict[int, float] = {}
        self._unsure: set[int] = set()
        self._doubted: set[int] = set()
        """Links whose last check found less room than before, which may have been chance."""

    @property
    def busy(self) -> bool:
        first = (
            check for link, check in self._checks.items() if link not in self._topology.quality
        )
        return self._hurry or not all(check.over for check in first)

    def check_all(self) -> Report:
        """A command that changes nothing: it ends when every link that is up has been measured."""
        if LinkChecks not in self._commands.notes:
            asked = self._commands.notes[LinkChecks] = self._clock.now
            self._soon(self._due)
            raise Postponed(
                lambda: self._clock.now > asked + 8 * TIMEOUT_S or self._all_since(asked)
            )
        return lambda: None

    def switch_ready(self, dpid: int) -> None:
        self._ready.add(dpid)
        self._queues_read.pop(dpid, None)
        self._soon(
            link for cable in self._topology.cables_of(self._switches[dpid]) for link in cable.links
        )

    def switch_lost(self, dpid: int) -> None:
        self._ready.discard(dpid)

    def topology_changed(self) -> None:
        up = set(filter(self._topology.is_up, self._topology.ends))
        for link in self._due.keys() - up:
            del self._due[link]
            self._checks.pop(link, None), self._topology.quality.pop(link, None)
        self._soon(up - self._due.keys())

    def received(self, message: Message) -> None:
        if isinstance(message, QueuesRead):
            self._queues_seen(message)
        elif isinstance(message, ProbeSeen) and message.kind != ProbeKind.DISCOVERY:
            link = self._topology.link_from.get((message.from_dpid, message.from_port), -1)
            check = self._checks.get(link)
            if check and not check.over and message.proof == check.serial:
                check.heard[message.kind] += 1
                room = (message.size - self._settings.mtu - _ETHERNET_BYTES) // LABEL_BYTES
                check.labels = max(check.labels, room if message.kind == ProbeKind.LARGE else 0)
                if check.heard[ProbeKind.WITNESS] == _WITNESSES:
                    self._conclude(link, check)

    def tick(self) -> None:
        if not (self._timer.due() or self._hurry):
            return
        now, self._hurry = self._clock.now, False
        for link, due in list(self._due.items()):
            check, ends = self._checks.get(link), self._topology.ends.get(link)
            if check and now < check.started + TIMEOUT_S:
                continue
            if check and not check.over:
                self._conclude(link, check)
            elif now >= due and ends and self._ready.issuperset(dpid for dpid, _ in ends):
                self._start(link)

    def _all_since(self, asked: float) -> bool:
        checks = map(self._checks.get, self._due)
        done = all(check and check.over and check.started >= asked for check in checks)
        return done and (self._doubted | self._unsure).isdisjoint(self._due)

    def _soon(self, links: Iterable[int]) -> None:
        for link in filter(self._topology.is_up, list(links)):
            self._due[link], self._hurry = self._clock.now, True

    def _start(self, link: int) -> None:
        dpid, port = self._topology.ends[link][0]
        serial, now = bytes([next(self._serials) % 256]), self._clock.now
        check = _Check(serial, now)
        if (last := self._checks.get(link)) and link in self._unsure:
            check.earlier_witnesses = last.earlier_witnesses + last.heard[ProbeKind.WITNESS]
            check.labels, check.heard[ProbeKind.CANARY] = last.labels, last.heard[ProbeKind.CANARY]
        self._checks[link], self._due[link] = check, now + AGAIN_IF_SHORT_S
        if now >= self._queues_read.get(dpid, -TIMEOUT_S) + TIMEOUT_S:
            self._queues_read[dpid] = now
            self._send(ReadQueues(dpid))
        queue = LOW_DELAY if port in self._switches[dpid].queue_ports else None
        # Each size twice, so that a link which loses a packet now and then is not misjudged.
        for labels in [*range(1, MAX_LABELS + 1)] * 2:
            size = self._settings.mtu + _ETHERNET_BYTES + labels * LABEL_BYTES
            self._send(SendProbe(dpid, port, serial, ProbeKind.LARGE, size, queue))
        for kind in (ProbeKind.CANARY, ProbeKind.WITNESS) * _WITNESSES:
            self._send(SendProbe(dpid, port, serial, kind, 0, queue))

    def _conclude(self, link: int, check: _Check) -> None:
        """What has arrived proves something. What has not does so only if the witnesses have."""
        check.over = True
        topology, witnesses = self._topology, check.heard[ProbeKind.WITNESS]
        sure = witnesses == _WITNESSES or witnesses + check.earlier_witnesses >= _ENOUGH_WITNESSES
        self._unsure.discard(link)
        if (
            witnesses
            and not sure
            and not (check.heard[ProbeKind.CANARY] and check.labels == MAX_LABELS)
        ):
            self._unsure.add(link)
            self._due[link] = self._clock.now
        if link not in topology.ends:
            return
        (dpid, port), _ = topology.ends[link]
        old = topology.quality.get(link, Quality())
        queues = False if check.heard[ProbeKind.CANARY] else True if sure else old.queues
        labels = check.labels if sure or check.labels == MAX_LABELS else old.labels
        if old.labels and (labels or 0) < old.labels and link not in self._doubted:
            labels, self._due[link] = old.labels, self._clock.now
            self._doubted.add(link)
        else:
            self._doubted.discard(link)
        new = topology.quality[link] = Quality(
            port in self._switches[dpid].queue_ports or queues, labels
        )
        problems, name = shortfalls(new, self._settings.mtu), str(topology.network.links[link])
        if sure and not problems and self._due[link] > self._clock.now:
            self._due[link] = self._clock.now + AGAIN_S
        if problems != shortfalls(old, self._settings.mtu):
            if problems:
                self._log.add("link.short", name, "; it ".join(problems), "warning")
            else:
                self._log.add("link.ready", name, "has queues, and room for labels")

    def _queues_seen(self, read: QueuesRead) -> None:
        """A queue that the switch lists counts only once a packet has passed through it."""
        switch, ours = self._switches[read.dpid], (RESERVED, LOW_DELAY)
        listed = [
            port
            for port in switch.ports
            if switch.features.group_queues
            and self._topology.is_core((read.dpid, port))
            and all((port, queue) in read.packets for queue in ours)
        ]
        for port, queue in ((port, queue) for port in listed for queue in ours):
            if not read.packets[port, queue]:
                self._send(SendProbe(read.dpid, port, b"queue", ProbeKind.WITNESS, 0, queue))
        working = frozenset(p for p in listed if all(read.packets[p, queue] for queue in ours))
        if working != switch.queue_ports:
            self._switches.features_changed |= bool(working) != bool(switch.queue_ports)
            switch.queue_ports = working
            self._switches.save(switch)
