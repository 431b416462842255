"""Rates from the switches' counters, in the ledger's bit/s."""

from collections import deque
from collections.abc import Callable
from itertools import pairwise
from operator import le
from typing import NamedTuple

from controller.core.base.clock import Clock, Every
from controller.core.base.settings import Settings
from controller.core.service import Service
from controller.core.ted.topology import Topology
from controller.dataplane.fabric import entering_key
from controller.dataplane.messages import CountersRead, Message, ReadCounters
from controller.dataplane.pipeline import End, Table
from controller.dataplane.rules import Key
from controller.dataplane.steering import Fec

POLL_INTERVAL_S = 1.0
# Open vSwitch updates flow counters twice a second, so a rate needs a few seconds to be steady.
WINDOW_POLLS = 5
_COUNTERS_PER_SECOND = 2000
_MORE_THAN_PROBES = 500


class Sample(NamedTuple):
    """One switch's counters, and when they arrived."""

    time: float
    counters: CountersRead


class Traffic(Service):
    """Polls every switch, and keeps its last few answers."""

    def __init__(
        self,
        topology: Topology,
        settings: Settings,
        clock: Clock,
        send: Callable[[Message], None],
    ) -> None:
        self._topology = topology
        self._settings, self._clock, self._send = settings, clock, send
        self._timer = Every(clock, POLL_INTERVAL_S)
        self._samples: dict[int, deque[Sample]] = {}
        self._asked: set[int] = set()

    def put_off(self) -> None:
        """Reading every counter for the first time would hold up more urgent work."""
        self._timer.restart()

    def tick(self) -> None:
        if not self._timer.due():
            return
        counters = sum(len(samples[-1].counters.flow_bytes) for samples in self._samples.values())
        self._timer.interval_s = max(POLL_INTERVAL_S, counters / _COUNTERS_PER_SECOND)
        for dpid, switch in self._topology.switches.items():
            if switch.connected and dpid not in self._asked:
                self._asked.add(dpid)
                self._send(ReadCounters(dpid, Table.CLASSIFY))

    def received(self, message: Message) -> None:
        if isinstance(message, CountersRead):
            self._asked.discard(message.dpid)
            samples = self._samples.setdefault(message.dpid, deque(maxlen=WINDOW_POLLS + 1))
            samples.append(Sample(self._clock.now, message))

    def switch_lost(self, dpid: int) -> None:
        self._asked.discard(dpid)
        self._samples.pop(dpid, None)

    def latest(self, dpid: int) -> Sample | None:
        return self._samples[dpid][-1] if dpid in self._samples else None

    def link_bps(self, link: int) -> int | None:
        """None until the switch has been read twice."""
        if link not in self._topology.ends:
            return None
        dpid, port = self._topology.ends[link][0]
        return self._windowed(dpid, lambda counters: counters.port_bytes.get(port, 0))

    def crosses(self, src: End, dst: End) -> bool:
        """Whether traffic has lately been sent at one end of a cable, and come out at the other."""
        sent = self._lately(src[0], lambda counters: counters.port_bytes.get(src[1], 0))
        arrived = self._lately(dst[0], lambda counters: counters.received_bytes.get(dst[1], 0))
        return sent > _MORE_THAN_PROBES and arrived > sent / 2

    def flow_bps(self, dpid: int, key: Key) -> int | None:
        """The traffic that a flow of the classifying table matches, before its meter."""
        return self._windowed(dpid, lambda counters: counters.flow_bytes.get(key, 0))

    def matrix(self) -> dict[tuple[str, str], int]:
        """The traffic between edge switches that is in no user's LSP."""
        switches, rates = self._topology.switches, {}
        keys = {switch.name: _igp_and_steered(switch.number) for switch in switches.values()}
        egress_of = {key: name for name, both in keys.items() for key in both}
        for dpid, samples in self._samples.items():
            # Most counters stand still, and only those that have moved are worth a closer look.
            first, last = samples[0].counters.flow_bytes, samples[-1].counters.flow_bytes
            for egress in {egress_of.get(key) for key, _ in first.items() ^ last.items()}:
                if egress and (bps := self._joint_bps(dpid, *keys[egress])):
                    rates[switches[dpid].name, egress] = bps
        return dict(sorted(rates.items()))

    def between(self, first: Sample, last: Sample, count: Callable[[CountersRead], int]) -> int:
        before, after = count(first.counters), count(last.counters)
        # A counter that fell was started again.
        grown = after - before if after >= before else after
        return self._bps(grown, last.time - first.time)

    def _bps(self, grown_bytes: float, seconds: float) -> int:
        return round(8 * grown_bytes / seconds / self._settings.rate_scale)

    def _joint_bps(self, dpid: int, *keys: Key) -> int:
        """Polls across which a flow was deleted are left out: its last bytes went with it."""
        grown, seconds = 0, 0.0
        samples = self._samples.get(dpid, ())
        counts = [(s.time, [s.counters.flow_bytes.get(key, 0) for key in keys]) for s in samples]
        for (start, before), (end, after) in pairwise(counts):
            if all(map(le, before, after)):
                grown, seconds = grown + sum(after) - sum(before), seconds + end - start
        return self._bps(grown, seconds) if seconds else 0

    def _lately(self, dpid: int, count: Callable[[CountersRead], int]) -> float:
        """Bytes a second on the wire, between the last two polls."""
        samples = self._samples.get(dpid, deque())
        if len(samples) < 2 or self._clock.now > samples[-1].time + 2 * (
            self._timer.interval_s or 0
        ):
            return 0
        (start, before), (end, after) = samples[-2], samples[-1]
        return (count(after) - count(before)) / (end - start) if end > start else 0

    def _windowed(self, dpid: int, count: Callable[[CountersRead], int]) -> int | None:
        samples = self._samples.get(dpid)
        if not samples or samples[-1].time <= samples[0].time:
            return None
        return self.between(samples[0], samples[-1], count)


def _igp_and_steered(egress_number: int) -> tuple[Key, Key]:
    """The optimizer's flow has the IGP's match, so its key is known even once it is deleted."""
    key = entering_key(egress_number)
    return key, key._replace(priority=Fec(0, None, optimized=True).priority)
