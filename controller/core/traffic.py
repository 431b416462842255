"""Rates from the switches' counters, in the ledger's bit/s."""

from collections import deque
from collections.abc import Callable
from itertools import pairwise
from operator import le
from typing import NamedTuple

from controller.core.forwarding import Forwarding
from controller.core.settings import Clock, Every, Settings
from controller.core.topology import Topology
from controller.dataplane.fabric import entering_key
from controller.dataplane.messages import CountersRead, Message, ReadCounters
from controller.dataplane.pipeline import Table
from controller.dataplane.rules import Key
from controller.dataplane.steering import TrafficClass

POLL_INTERVAL_S = 1.0
# Open vSwitch updates flow counters twice a second, so a rate needs a few seconds to be steady.
WINDOW_POLLS = 5
_COUNTERS_PER_SECOND = 2000


class Sample(NamedTuple):
    time: float
    counters: CountersRead


class Traffic:
    def __init__(
        self,
        topology: Topology,
        forwarding: Forwarding,
        settings: Settings,
        clock: Clock,
        send: Callable[[Message], None],
    ) -> None:
        self._topology, self._forwarding = topology, forwarding
        self._settings, self._clock, self._send = settings, clock, send
        self._timer = Every(clock, POLL_INTERVAL_S)
        self._samples: dict[int, deque[Sample]] = {}
        self._asked: set[int] = set()

    def tick(self) -> None:
        if not self._timer.due():
            return
        counters = len(self._forwarding.members) + len(self._forwarding.routes)
        self._timer.interval_s = max(POLL_INTERVAL_S, counters / _COUNTERS_PER_SECOND)
        for dpid, switch in self._topology.switches.items():
            if switch.connected and dpid not in self._asked:
                self._asked.add(dpid)
                self._send(ReadCounters(dpid, Table.CLASSIFY))

    def counters_read(self, counters: CountersRead) -> None:
        self._asked.discard(counters.dpid)
        samples = self._samples.setdefault(counters.dpid, deque(maxlen=WINDOW_POLLS + 1))
        samples.append(Sample(self._clock.now, counters))

    def forget(self, dpid: int) -> None:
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

    def class_bps(self, traffic: TrafficClass) -> int | None:
        """The traffic offered to a class, before its meter."""
        key = self._forwarding.steering_keys.get(traffic)
        if key is None:
            return None
        return self._windowed(traffic.ingress, lambda counters: counters.flow_bytes.get(key, 0))

    def matrix(self) -> dict[tuple[str, str], int]:
        """The traffic between edge switches that is in no user's LSP."""
        switches, rates = self._topology.switches, {}
        keys = {dpid: _igp_and_steered(switch.number) for dpid, switch in switches.items()}
        for ingress, egress in self._forwarding.routes:
            if bps := self._joint_bps(ingress, *keys[egress]):
                rates[switches[ingress].name, switches[egress].name] = bps
        return rates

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

    def _windowed(self, dpid: int, count: Callable[[CountersRead], int]) -> int | None:
        samples = self._samples.get(dpid)
        if not samples or samples[-1].time <= samples[0].time:
            return None
        return self.between(samples[0], samples[-1], count)


def _igp_and_steered(egress_number: int) -> tuple[Key, Key]:
    """The optimizer's flow has the IGP's match, so its key is known even once it is deleted."""
    key = entering_key(egress_number)
    return key, key._replace(priority=TrafficClass(0, None, optimized=True).priority)
