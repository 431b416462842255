"""The last quarter of an hour of the links' and the LSPs' traffic, for the dashboard's charts."""

from array import array
from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice
from math import isnan, nan
from typing import Annotated, NamedTuple

from pydantic import Field
from typing_extensions import TypedDict

from controller.core.base.clock import Clock, Every
from controller.core.base.errors import NotFound
from controller.core.base.events import Event, EventLog
from controller.core.lsp.head_ends import HeadEnds
from controller.core.service import Service
from controller.core.ted.topology import Topology
from controller.core.ted.traffic import POLL_INTERVAL_S, Traffic
from controller.dataplane.steering import Fec

KEPT_S = 900

_RATES_PER_SECOND = 1000
_RATES_PER_STEP = 200
_KEPT_MARKS = 1000
_FAILURES = ("link.down", "switch.down", "switch.set_aside")
_REPAIRS = ("link.up", "switch.connected", "switch.taken_back")


class HistoryView(TypedDict):
    """Utilization for a link or for the peak, and bit/s for an LSP. Null is unknown."""

    now: Annotated[float, Field(description="Unix time, as are `times`.")]
    times: list[float]
    measured: list[float | None]
    reserved: list[float | None]
    failures: list[Event]
    repairs: list[Event]
    plans: list[Event]


class _Sample(NamedTuple):
    time: float
    measured: "array[float]"
    """Each link's utilization, and last the highest. So too `reserved`."""
    reserved: "array[float]"
    lsps: dict[str, int]
    """Only those with traffic."""


class History(Service):
    """Samples each second, or less often where there is much to sample. It stores nothing."""

    def __init__(
        self, topology: Topology, traffic: Traffic, head_ends: HeadEnds, clock: Clock, log: EventLog
    ) -> None:
        self._topology, self._traffic, self._head_ends = topology, traffic, head_ends
        self._clock, self._log = clock, log
        self._timer = Every(clock, POLL_INTERVAL_S)
        self._samples: deque[_Sample] = deque(maxlen=round(KEPT_S / POLL_INTERVAL_S))
        self._sampling: Iterator[None] = iter(())
        self._marks: deque[Event] = deque(maxlen=_KEPT_MARKS)
        self._failed: set[str] = set()
        self._last_event = 0

    def tick(self) -> None:
        if self._log.last_id != self._last_event:
            self._marks += filter(self._is_mark, self._log.since(self._last_event))
            self._last_event = self._log.last_id
        if not list(islice(self._sampling, _RATES_PER_STEP)) and self._timer.due():
            self._sampling = self._sample()

    def of_peak(self) -> HistoryView:
        return self._view(lambda sample: (sample.measured[-1], sample.reserved[-1]))

    def of_link(self, link: int) -> HistoryView:
        if not 0 <= link < len(self._topology.network.links):
            raise NotFound(f"there is no link {link}")
        return self._view(
            lambda s: (s.measured[link], s.reserved[link]) if link + 1 < len(s.measured) else None
        )

    def of_lsp(self, name: str) -> HistoryView:
        """What is offered to it at its ingress, before its meter."""
        return self._view(lambda sample: (sample.lsps.get(name, 0), nan))

    def _view(self, values: Callable[[_Sample], tuple[float, float] | None]) -> HistoryView:
        found = [values(sample) or (nan, nan) for sample in self._samples]
        marks = [event for event in self._marks if event["time"] > self._clock.wall - KEPT_S]
        return {
            "now": self._clock.wall,
            "times": [round(sample.time, 2) for sample in self._samples],
            "measured": [_known(measured) for measured, _ in found],
            "reserved": [_known(reserved) for _, reserved in found],
            "failures": [event for event in marks if event["kind"] in _FAILURES],
            "repairs": [event for event in marks if event["kind"] in _REPAIRS],
            "plans": [event for event in marks if _is_plan(event)],
        }

    def _is_mark(self, event: Event) -> bool:
        """What comes up for the first time is no repair."""
        if event["kind"] in _FAILURES:
            self._failed.add(event["subject"])
        elif event["kind"] in _REPAIRS and event["subject"] in self._failed:
            self._failed.remove(event["subject"])
        else:
            return _is_plan(event)
        return True

    def _sample(self) -> Iterator[None]:
        """Gives way after each rate."""
        sample, topology = _Sample(self._clock.wall, array("f"), array("f"), {}), self._topology
        links, fecs = topology.network.links, list(self._head_ends.flow_keys)
        rates = len(links) + len(self._head_ends.fec_of)
        self._timer.interval_s = max(POLL_INTERVAL_S, rates / _RATES_PER_SECOND)
        for link in links:
            bps, capacity = self._traffic.link_bps(link.id), link.capacity_bps or nan
            sample.measured.append(nan if bps is None else bps / capacity)
            sample.reserved.append(topology.engine.ledger.reserved_bps(link.id) / capacity)
            yield
        for shares in (sample.measured, sample.reserved):
            shares.append(max((share for share in shares if not isnan(share)), default=nan))
        for fec in fecs:
            sample.lsps.update(self._offered(fec))
            yield
        self._samples.append(sample)
        while self._samples[0].time < sample.time - KEPT_S:
            self._samples.popleft()

    def _offered(self, fec: Fec) -> dict[str, int]:
        """LSPs with one FEC have one counter, which is divided as their flows are."""
        key, lsps = self._head_ends.flow_keys.get(fec), self._head_ends.members.get(fec, {})
        if key is None or not (bps := self._traffic.flow_bps(fec.ingress, key)):
            return {}
        if fec.optimized:
            return {name: round(bps * (lsp.share or 0)) for name, lsp in lsps.items()}
        minute = self._clock.minute
        rates = {name: lsp.rate_bps(minute) for name, lsp in lsps.items()}
        total = sum(rates.values())
        return {n: round(bps * (r / total if total else 1 / len(rates))) for n, r in rates.items()}


def _is_plan(event: Event) -> bool:
    return event["kind"].endswith(".applied")


def _known(value: float) -> float | None:
    return None if isnan(value) else round(value, 4)
