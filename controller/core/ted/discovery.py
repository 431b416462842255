"""Finds cables with LLDP probes that a host cannot forge, and notices when they go silent."""

import hashlib
import hmac
from collections.abc import Callable

from controller.core.base.clock import Clock, Every
from controller.core.base.events import EventLog
from controller.core.service import Service
from controller.core.ted.topology import Cable, Topology
from controller.core.ted.traffic import Traffic
from controller.dataplane.messages import Connected, Message, ProbeKind, ProbeSeen, SendProbe
from controller.dataplane.pipeline import End
from controller.dataplane.queues import LOW_DELAY
from topologies.model import Link

PROBE_INTERVAL_S = 1.0
# Silence is counted in rounds sent, so that a controller that was paused blames no link.
SILENT_ROUNDS = 5
ABANDONED_ROUNDS = 15
DOUBTED_ROUNDS = 2
_ROUNDS_PER_PROOF = 10
_UNHEARD = (
    "is in the network file, but no probe has crossed it: it is unplugged, on other ports, "
    "or behind a bridge that drops LLDP"
)


class Discovery(Service):
    """`host_at` says whether a host has been seen on a port, and whether one is declared there."""

    def __init__(
        self,
        topology: Topology,
        traffic: Traffic,
        clock: Clock,
        log: EventLog,
        send: Callable[[Message], None],
        secret: bytes,
        host_at: Callable[[End], tuple[bool, bool]],
    ) -> None:
        self._topology, self._switches = topology, topology.switches
        self._log, self._send, self._secret = log, send, secret
        self._traffic, self._host_at = traffic, host_at
        self._timer = Every(clock, PROBE_INTERVAL_S)
        self._round = 0
        self._heard: dict[End, tuple[End, int]] = {}
        """By sending port: where its last probe arrived, and in which round."""
        self._answered: set[End] = set()
        self._doubted: set[End] = set()
        """Ports of a switch that came back empty. It may be another one, cabled otherwise."""
        self._missed: dict[Link, int] = {}
        self._listening_since: dict[End, int] = {}

    def tick(self) -> None:
        if not self._timer.due():
            return
        self._round += 1
        self._answered.clear()
        for cable in self._topology.cables:
            self._judge(cable)
        self._miss_cables()
        for end in self._listening_since:
            self._probe(end)

    def received(self, message: Message) -> None:
        if isinstance(message, ProbeSeen) and message.kind == ProbeKind.DISCOVERY:
            self._probe_seen(message)
        elif isinstance(message, Connected) and message.rules == ():
            self._doubted.update((message.dpid, port.number) for port in message.ports)

    def switch_ready(self, dpid: int) -> None:
        for port in self._switches[dpid].ports:
            self.port_changed((dpid, port))

    def switch_lost(self, dpid: int) -> None:
        for end in [end for end in self._listening_since if end[0] == dpid]:
            del self._listening_since[end]
            self._heard.pop(end, None)

    def port_changed(self, end: End) -> None:
        if self._switches.port_is_up(end):
            self._listening_since[end] = self._round
            self._probe(end)
            return
        self._listening_since.pop(end, None)
        self._heard.pop(end, None)
        if cable := self._topology.cable_at.get(end):
            cable.heard = False
            for side in cable.ends:
                self._heard.pop(side, None)
                self._answered.discard(side)

    def _judge(self, cable: Cable) -> None:
        ends = cable.ends
        for src, dst in (ends, ends[::-1]) if cable.up else ():
            # Probes are lost on a full link that has no queues, but its traffic shows it alive.
            missed = src not in self._heard or self._heard[src][1] < self._round - 1
            if missed and self._traffic.crosses(src, dst):
                self._heard[src] = dst, self._round - 1
        listening = [end for end in ends if end in self._listening_since]
        if len(listening) == len(ends) and self._silence(*ends) > SILENT_ROUNDS:
            cable.heard = False
        waited = max((self._round - self._listening_since[e] for e in listening), default=0)
        quiet = min(waited, self._round - max(self._last_heard(*ends), 0))
        gone = not (cable.up or cable.heard) and quiet > ABANDONED_ROUNDS
        doubted = (self._round - self._listening_since[e] for e in listening if e in self._doubted)
        if (gone or max(doubted, default=0) >= DOUBTED_ROUNDS) and not cable.abandoned:
            cable.heard, cable.abandoned = False, True
            self._topology.save(cable)

    def _miss_cables(self) -> None:
        """Warn of those in the file that have not been found, though their switches are here."""
        topology, here = (
            self._topology,
            {self._switches[dpid].name for dpid, _ in self._listening_since},
        )
        missing = [
            link for link in topology.unfound_cables() if here.issuperset((link.src, link.dst))
        ]
        self._missed = {link: self._missed.get(link, 0) + 1 for link in missing}
        topology.unheard = {
            link: _UNHEARD for link in missing if self._missed[link] > SILENT_ROUNDS
        }
        for link in topology.unheard:
            self._log.warn("link.unheard", f"{link.src}-{link.dst}", _UNHEARD)

    def _probe_seen(self, probe: ProbeSeen) -> None:
        here, there = (probe.dpid, probe.port), (probe.from_dpid, probe.from_port)
        epoch = self._round // _ROUNDS_PER_PROOF
        proofs = (self._proof(there, each) for each in (epoch, epoch - 1))
        if not any(hmac.compare_digest(probe.proof, proof) for proof in proofs):
            self._refuse(here, "a probe that this controller did not send")
            return
        if here[0] == there[0] or there[0] not in self._switches:
            return
        if not all(map(self._switches.port_is_up, (here, there))):
            return
        self._heard[there] = (here, self._round)
        self._doubted -= {here, there}
        cable = self._topology.cable_at.get(here)
        known = cable is not None and there in cable.ends
        if cable and known and cable.heard:
            return
        if self._round - self._last_heard(here, there) > 1:
            # Ask the other direction now, rather than in the next round.
            if here not in self._answered:
                self._answered.add(here)
                self._probe(here)
        elif cable and known and not cable.abandoned:
            cable.heard = True
        elif objection := self._objection(here, there):
            self._refuse(here, f"a probe from {self._switches.describe(there)}, but {objection}")
        elif cable and known:
            cable.heard = True
        else:
            self._topology.add_cable(*sorted((here, there)))

    def _objection(self, a: End, b: End) -> str:
        """Hosts can relay real probes to each other, which no proof can show."""
        for end in (a, b):
            cable = self._topology.cable_at.get(end)
            # One that is only remembered, from before its switch connected, may have been moved.
            if cable and cable.up and self._last_heard(*cable.ends) >= 0:
                return f"{self._switches.describe(end)} already has a link"
        (a_seen, a_declared), (b_seen, b_declared) = self._host_at(a), self._host_at(b)
        suspect = (a_seen and b_seen) or a_declared or b_declared
        return "a host is there" if suspect and not self._topology.file_has_cable(a, b) else ""

    def _last_heard(self, a: End, b: End) -> int:
        """The last round by which probes had crossed in both directions."""
        never = -ABANDONED_ROUNDS
        heard = [(self._heard.get(src), dst) for src, dst in ((a, b), (b, a))]
        return min(seen[1] if seen and seen[0] == dst else never for seen, dst in heard)

    def _silence(self, a: End, b: End) -> int:
        since = max(self._last_heard(a, b), self._listening_since[a], self._listening_since[b])
        return self._round - since

    def _refuse(self, end: End, what: str) -> None:
        self._log.warn("probe.refused", self._switches.describe(end), f"received {what}")

    def _probe(self, end: End) -> None:
        queue = LOW_DELAY if end[1] in self._switches[end[0]].queue_ports else None
        self._send(SendProbe(*end, self._proof(end, self._round // _ROUNDS_PER_PROOF), queue=queue))

    def _proof(self, end: End, epoch: int) -> bytes:
        return hmac.digest(self._secret, f"{end} {epoch}".encode(), hashlib.sha256)[:16]
