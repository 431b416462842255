"""Plays a series of traffic matrices as real packets, and measures each interval."""

import itertools
import math
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import NamedTuple

from controller.cli.client import Client
from controller.lab.forecast import Forecast
from controller.lab.prediction import Outcome
from topologies.day_parts import day_parts
from topologies.emulation import shaping
from topologies.emulation.closing import Closing
from topologies.emulation.flows import Generator, link_shares
from topologies.emulation.network import Emulation
from topologies.emulation.tester import FRAME_BYTES, Sent
from topologies.emulation.waiting import wait_for
from topologies.errors import InputError, MplsteError
from topologies.model import Network
from topologies.series import Matrix

INTERVAL_S = 10.0
SHORTEST_INTERVAL_S, LONGEST_INTERVAL_S = 0.5, 86_400
PACKETS_PER_S = 5000
"""What one core sends and switches with time to spare, on the userspace datapath."""

_FRAME_BITS = 8 * FRAME_BYTES
_KEPT_INTERVALS = 1000
_FEWEST_PACKETS = 100
_STRAGGLER_S = 1.5
_TICK_S = 0.1

Pair = tuple[str, str]


class Delivery(NamedTuple):
    """The part of some traffic that is lost, and the mean one-way delay of the rest."""

    loss: float
    delay_s: float | None


@dataclass(frozen=True)
class Figures:
    """What traffic does, as predicted or as measured."""

    utilization: list[float]
    """By link id."""
    loss: float
    delay_s: float | None
    pairs: dict[Pair, Delivery]

    @property
    def max_utilization(self) -> float:
        return max(self.utilization, default=0.0)


@dataclass(frozen=True)
class Interval:
    """The time for which one matrix was played. Rates are in the network's units."""

    number: int
    """From 1."""
    matrix: str
    start: float
    """Unix time."""
    seconds: float
    offered_bps: int
    sent_bps: int
    sent: int
    lost: int
    """Packets, as is `sent`."""
    rerouted: bool
    """Paths or splits changed meanwhile. The prediction gives each its share of the time."""
    predicted: Figures | None
    measured: Figures
    warnings: list[str]


@dataclass
class _Played:
    """An interval whose last packets may still be on their way."""

    matrix: Matrix
    bps: list[int]
    sent: Sent
    end: float
    predicted: Outcome | None = None
    rerouted: bool = False
    deadline: float | None = None
    """For its packets. It is set with the prediction."""


class Playback(Closing):
    """Plays from when it is made until the series ends, or until `close`."""

    def __init__(
        self,
        net: Emulation,
        api: Client,
        series: Sequence[Matrix],
        interval_s: float = INTERVAL_S,
        repeat: bool = False,
        on_interval: Callable[[Interval], None] | None = None,
    ) -> None:
        check_interval(interval_s)
        series = list(day_parts(series))
        hosts = sending_hosts(net.wiring.network, series)
        self.current = 1
        """The number of the interval that is being sent."""
        self.ended = 0
        """How many intervals have been reported, which waits for their last packets."""
        self.failure = ""
        """Why the traffic has stopped before its time."""
        self._net, self._interval_s, self._on_interval = net, interval_s, on_interval
        self._pairs = list(hosts)
        self._intervals: deque[Interval] = deque(maxlen=max(len(series), _KEPT_INTERVALS))
        self._changed, self._stopping = threading.Condition(), threading.Event()
        self._playing = True
        _wait_until_known(api, {net.ip(host) for pair in hosts.values() for host in pair})
        with ExitStack() as stack:
            self._generator = stack.enter_context(Generator(net, list(hosts.values())))
            self._forecast = stack.enter_context(Forecast(net, api, list(hosts.values())))
            matrices = itertools.cycle(series) if repeat else series
            self._thread = threading.Thread(
                target=self._run, args=(matrices, stack.pop_all()), daemon=True
            )
        self._thread.start()

    @property
    def playing(self) -> bool:
        return self._playing

    @property
    def intervals(self) -> list[Interval]:
        """Those that have ended. Of a series that repeats, the older ones are dropped."""
        with self._changed:
            return list(self._intervals)

    def wait(self, count: int | None = None, timeout: float | None = None) -> list[Interval]:
        """Wait for the end, for `count` intervals in all, or for `timeout`. Returns `intervals`."""
        with self._changed:
            wanted = math.inf if count is None else count
            self._changed.wait_for(lambda: not self._playing or self.ended >= wanted, timeout)
        if self.failure:
            raise MplsteError(self.failure)
        return self.intervals

    def close(self) -> None:
        """Stop sending. An interval that this cuts short is reported, unless it has just begun."""
        self._stopping.set()
        self._thread.join()

    def _run(self, matrices: Iterable[Matrix], stack: ExitStack) -> None:
        try:
            with stack:
                self._play(matrices)
        except Exception as error:
            self.failure = f"the traffic has stopped: {str(error) or repr(error)}"
        with self._changed:
            self._playing = False
            self._changed.notify_all()

    def _play(self, matrices: Iterable[Matrix]) -> None:
        pending: deque[_Played] = deque()
        current: tuple[Matrix, list[int]] | None = None
        due = time.monotonic()
        for matrix in itertools.chain(matrices, [None]):
            bps = self._rates(matrix)
            while not self._stopping.wait(min(max(due - time.monotonic(), 0), _TICK_S)):
                if time.monotonic() >= due:
                    break
                self._report(pending)
            if self._stopping.is_set():
                matrix, bps = None, self._rates(None)
            sent, now = self._generator.offer(bps, 2 * self._interval_s + 60), time.monotonic()
            self.current = sent.round + 1
            if current and (matrix or sent.seconds > SHORTEST_INTERVAL_S / 2):
                pending.append(_Played(*current, sent, now))
            self._report(pending)
            if matrix is None:
                break
            # The series keeps to the clock, unless this machine has stood still.
            current, due = (matrix, bps), max(due + self._interval_s, now + self._interval_s / 2)
        while pending:
            time.sleep(_TICK_S)
            self._report(pending)

    def _rates(self, matrix: Matrix | None) -> list[int]:
        rates: Counter[Pair] = Counter()
        for demand in matrix.demands if matrix else ():
            rates[demand.src, demand.dst] += demand.bandwidth_bps
        return [rates[pair] for pair in self._pairs]

    def _report(self, pending: deque[_Played]) -> None:
        """An interval ends once all its packets are in, or have had the time to come."""
        while pending:
            played, now, forecast = pending[0], time.monotonic(), self._forecast
            if played.deadline is None:
                if forecast.known_until < played.end + _TICK_S and now < played.end + _STRAGGLER_S:
                    return
                span = played.end - played.sent.seconds, played.end
                played.predicted, played.rerouted = forecast.between(*span, played.bps)
                played.deadline = played.end + _STRAGGLER_S + _longest_delay(played.predicted)
            missing = self._generator.arrived(played.sent.round).packets != played.sent.packets
            if missing and now < played.deadline:
                return
            interval = self._interval(pending.popleft())
            if self._on_interval:
                self._on_interval(interval)
            with self._changed:
                self._intervals.append(interval)
                self.ended += 1
                self._changed.notify_all()

    def _interval(self, played: _Played) -> Interval:
        sent, net = played.sent, self._net
        arrived = self._generator.arrived(sent.round, forget=True)
        capacities, predicted = net.wiring.network.capacities(), None
        if outcome := played.predicted:
            shares = [bps / most for bps, most in zip(outcome.carried, capacities, strict=True)]
            predicted = self._figures(shares, outcome.offered, outcome.delivered, outcome.delay)
        shares = link_shares(net, sent.interface_bytes, sent.seconds)
        return Interval(
            number=sent.round,
            matrix=played.matrix.label,
            start=time.time() - (time.monotonic() - played.end) - sent.seconds,
            seconds=sent.seconds,
            offered_bps=sum(played.bps),
            sent_bps=round(sum(sent.packets) * _FRAME_BITS / sent.seconds / net.rate_scale),
            sent=sum(sent.packets),
            lost=sum(sent.packets) - sum(arrived.packets),
            rerouted=played.rerouted,
            predicted=predicted,
            measured=self._figures(shares, sent.packets, arrived.packets, arrived.delay_s),
            warnings=self._warnings(played),
        )

    def _figures(
        self,
        utilization: list[float],
        offered: Sequence[float],
        delivered: Sequence[float],
        delay: Sequence[float],
    ) -> Figures:
        each = zip(self._pairs, offered, delivered, delay, strict=True)
        pairs = {pair: _delivery(*amounts) for pair, *amounts in each if amounts[0]}
        return Figures(utilization, *_delivery(sum(offered), sum(delivered), sum(delay)), pairs)

    def _warnings(self, played: _Played) -> list[str]:
        found, net = [], self._net
        packets_per_bit = net.rate_scale / _FRAME_BITS
        due = sum(played.bps) * packets_per_bit * played.sent.seconds
        # Each pair may be one packet short by rounding.
        if sum(played.sent.packets) < 0.97 * due - sum(map(bool, played.bps)) ** 0.5 - 1:
            found.append("this machine could not send the whole matrix; lower --rate-scale")
        elif due > 3 * PACKETS_PER_S * played.sent.seconds and net.vswitch.datapath == "user":
            found.append("Open vSwitch may lose packets by itself at this rate; lower --rate-scale")
        if (seconds := played.sent.seconds) < self._interval_s / 2:
            found.append(f"interval {played.sent.round} lasted only {seconds:.1f} s")
        if not played.predicted:
            found.append(f"there is no prediction, as {self._forecast.refusal}")
            return found
        loads = zip(net.wiring.network.capacities(), played.predicted.carried, strict=True)
        slowest = min((capacity for capacity, bps in loads if bps), default=math.inf)
        if (most := slowest * packets_per_bit * self._interval_s) < _FEWEST_PACKETS:
            found.append(
                f"the slowest link in use carries at most {most:.0f} packets an interval, so its "
                "figures are coarse; lengthen the interval"
            )
        return found


def check_interval(seconds: float) -> None:
    if not SHORTEST_INTERVAL_S <= seconds <= LONGEST_INTERVAL_S:
        limits = f"{SHORTEST_INTERVAL_S} to {LONGEST_INTERVAL_S:,} seconds"
        raise InputError(f"the traffic's interval must be {limits}, not {seconds:g}")


def sending_hosts(network: Network, series: Sequence[Matrix]) -> dict[Pair, Pair]:
    """For each pair of nodes that has traffic, the first host at each."""
    first = {host.node: host.name for host in reversed(network.hosts)}
    pairs = dict.fromkeys((d.src, d.dst) for m in series for d in m.demands if d.bandwidth_bps)
    if not pairs:
        raise InputError("there is no demand above zero between two different nodes to play")
    for node in (node for pair in pairs for node in pair if node not in first):
        network.index_of(node)
        raise InputError(f"{node} has traffic but no host; give it one in the network file")
    return {(src, dst): (first[src], first[dst]) for src, dst in pairs}


def fitting_scale(network: Network, series: Sequence[Matrix]) -> float | None:
    """The rate scale at which a machine can play every matrix, if the usual one may be too fast.

    >>> from topologies.load import load_network, load_series
    >>> ring = load_network("ring:3")
    >>> [fitting_scale(ring, load_series(f"uniform:total={x}", ring)) for x in ("50M", "250M")]
    [None, 0.2]
    """
    most = max(sum(each.bandwidth_bps for each in matrix.demands) for matrix in day_parts(series))
    fastest, fits = max(network.capacities(), default=0), PACKETS_PER_S * _FRAME_BITS / max(most, 1)
    if fits >= shaping.rate_scale(fastest, "kernel"):
        return None
    decade = math.floor(math.log10(fits))
    steps = (float(f"{step}e{decade}") for step in (5, 2, 1))
    return min(next(s for s in steps if s <= fits * 1.001), shaping.rate_scale(fastest, "user"))


def _wait_until_known(api: Client, addresses: set[str]) -> None:
    """The controller looks for the hosts by itself. Those that are cut off lose their traffic."""

    def known() -> bool:
        hosts = {host["ip"] for host in api.call("GET", "/v1/hosts", timeout_s=10)}
        return addresses <= hosts and api.call("GET", "/v1/status", timeout_s=10)["in_sync"]

    api.call("GET", "/v1/status", timeout_s=10)
    with suppress(MplsteError):
        wait_for(known, "the hosts", 10)


def _delivery(offered: float, delivered: float, delay: float) -> Delivery:
    loss = round(1 - delivered / offered, 9) + 0.0 if offered else 0.0
    return Delivery(loss, delay / delivered if delivered else None)


def _longest_delay(predicted: Outcome | None) -> float:
    each = zip(predicted.delay, predicted.delivered, strict=True) if predicted else ()
    return max((delay / delivered for delay, delivered in each if delivered), default=0)
