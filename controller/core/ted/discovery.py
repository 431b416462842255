"""Finds cables with LLDP probes that a host cannot forge, and notices when they go silent."""

import hashlib
import hmac
from collections.abc import Callable

from controller.core.base.clock import Clock, Every
from controller.core.base.events import EventLog
from controller.core.service import Service
from controller.core.ted.topology import Topology
from controller.dataplane.messages import Message, ProbeSeen, SendProbe
from controller.dataplane.pipeline import End

PROBE_INTERVAL_S = 1.0
# Silence is counted in rounds sent, so that a controller that was paused blames no link.
SILENT_ROUNDS = 5
ABANDONED_ROUNDS = 15
_ROUNDS_PER_PROOF = 10


class Discovery(Service):
    """`host_at` says whether a host has been seen on a port, and whether one is declared there."""

    def __init__(
        self,
        topology: Topology,
        clock: Clock,
        log: EventLog,
        send: Callable[[Message], None],
        secret: bytes,
        host_at: Callable[[End], tuple[bool, bool]],
    ) -> None:
        self._topology, self._switches = topology, topology.switches
        self._log, self._send, self._secret = log, send, secret
        self._host_at = host_at
        self._timer = Every(clock, PROBE_INTERVAL_S)
        self._round = 0
        self._heard: dict[End, tuple[End, int]] = {}
        """By sending port: where its last probe arrived, and in which round."""
        self._answered: set[End] = set()
        self._listening_since: dict[End, int] = {}

    def tick(self) -> None:
        if not self._timer.due():
            return
        self._round += 1
        self._answered.clear()
        for cable in self._topology.cables:
            ends = cable.ends
            listening = [end for end in ends if end in self._listening_since]
            if len(listening) == len(ends) and self._silence(*ends) > SILENT_ROUNDS:
                cable.heard = False
            waited = max((self._round - self._listening_since[e] for e in listening), default=0)
            quiet = min(waited, self._round - max(self._last_heard(*ends), 0))
            if not (cable.up or cable.heard or cable.abandoned) and quiet > ABANDONED_ROUNDS:
                cable.abandoned = True
                self._topology.save(cable)
        for end in self._listening_since:
            self._probe(end)

    def received(self, message: Message) -> None:
        if isinstance(message, ProbeSeen):
            self._probe_seen(message)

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
        self._send(SendProbe(*end, self._proof(end, self._round // _ROUNDS_PER_PROOF)))

    def _proof(self, end: End, epoch: int) -> bytes:
        return hmac.digest(self._secret, f"{end} {epoch}".encode(), hashlib.sha256)[:16]
