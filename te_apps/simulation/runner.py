"""One policy on one trace, through the admission that the controller uses."""

import random
from collections import Counter, defaultdict
from collections.abc import Iterable
from time import perf_counter

import numpy as np

from te_apps.admission import Engine
from te_apps.online.policy import Policy
from te_apps.request import Path, Placement, Refused, Request
from te_apps.rerouting import readmit
from te_apps.routing.graph import Floats
from te_apps.simulation.blocking import ExactBlocking
from te_apps.simulation.results import Trial
from te_apps.simulation.tally import Tally
from te_apps.simulation.trace import Trace, TraceSource

_CURVE_POINTS = 100


def settle(engine: Engine, policy: Policy) -> None:
    """Do at once the work that a controller would do in the background."""
    if job := policy.background_job(engine):
        policy.adopt(engine, job())


class Runner:
    """Without `detail`, it leaves out the curve and the exact blocking probability."""

    def __init__(
        self, source: TraceSource, trace: Trace, policy: Policy, seed: int, detail: bool
    ) -> None:
        self._source, self._workload, self._trace = source, source.workload, trace
        self._engine, self._policy = Engine(source.network, seed=seed), policy
        self._engine.attach(policy)
        self._capacity = np.maximum(source.network.capacities(), 1)
        self._removals = random.Random(trace.removal_seed)
        self._removable: list[str] = []
        self._leaving: dict[int, list[tuple[float, str]]] = defaultdict(list)
        self._now = trace.times.arrivals[source.warmup] if trace.times else 0.0
        """Time counts from the first measured arrival."""
        self._cuts: Counter[int] = Counter()
        self._events: Counter[str] = Counter()
        self._carried_bps = 0
        self._live: dict[str, Request] = {}
        self._paths: dict[str, Path] = {}
        self._measured = source.length - source.warmup
        self._curve_step = -(-self._measured // _CURVE_POINTS) if detail else 0
        self._exact = None
        if detail and source.model:
            self._exact = ExactBlocking.of(source.model, policy)
        self._tally = Tally()

    def run(self, keep_paths: bool) -> Trial:
        trace, workload, warmup = self._trace, self._workload, self._source.warmup
        steady, tally = workload.steady, self._tally
        # Where reservations only grow, the last state is also the busiest.
        levels = {(request.setup_priority, request.hold_priority) for request in trace.requests}
        watch = steady or bool(trace.links) or len(set().union(*levels)) > 1
        exact_step = self._exact.step(self._measured) if self._exact else 0
        for index, request in enumerate(trace.requests):
            number = index - warmup
            if steady:
                self._depart(index)
            if number == 0:
                tally = self._tally = Tally()
                self._events.clear()
            if index in trace.links:
                self._change_links(trace.links[index])
            if self._exact and number >= 0 and number % exact_step == exact_step // 2:
                tally.exact.append(self._exact.now(self._engine))
            self._arrive(index, request)
            if watch and number >= 0:
                tally.reach(self._utilization())
                if workload.held:
                    self._observe(1)
            if self._curve_step and number >= 0 and (number + 1) % self._curve_step == 0:
                tally.mark(self._utilization())
            if number >= 0 and tally.rejected == workload.stop_after_rejections:
                break
        else:
            self._change_links(trace.links.get(len(trace.requests), ()))
        if not tally.duration:
            tally.reach(self._utilization())
            self._observe(1)
        if self._curve_step and len(tally.paths) % self._curve_step:
            tally.mark(self._utilization())
        if tally.reason and self._exact and not self._exact.knows_refusals:
            tally.exact.clear()
        paths = tuple(tally.paths) if keep_paths else None
        return Trial(tally.metrics(self._events), tuple(tally.curve), paths, tally.reason)

    def _arrive(self, index: int, request: Request) -> None:
        engine, policy = self._engine, self._policy
        settle(engine, policy)
        began = perf_counter()
        try:
            placement = engine.admit(request, policy)
        except Refused as refusal:
            self._tally.times.append(perf_counter() - began)
            self._tally.reject(request, refusal)
            return
        self._tally.times.append(perf_counter() - began)
        self._tally.accept(request, placement)
        self._live[request.name], self._paths[request.name] = request, placement.path
        self._carried_bps += request.bandwidth_bps
        if times := self._trace.times:
            self._leaving[times.leaves[index]].append((times.ends[index], request.name))
        elif self._workload.held:
            self._removable.append(request.name)
        if placement.preempted:
            self._events["preempted"] += len(placement.preempted)
            self._reroute(placement.preempted)

    def _depart(self, index: int) -> None:
        if times := self._trace.times:
            for end, name in sorted(self._leaving.pop(index, ())):
                self._wait_until(end)
                self._remove(name)
            self._wait_until(times.arrivals[index])
        names = self._removable
        while names and self._is_full():
            pick = int(self._removals.random() * len(names))
            names[pick], names[-1] = names[-1], names[pick]
            self._remove(names.pop())

    def _wait_until(self, time: float) -> None:
        if time > self._now:
            self._observe(time - self._now)
            self._now = time

    def _observe(self, duration: float) -> None:
        self._tally.observe(self._utilization(), len(self._live), self._carried_bps, duration)

    def _is_full(self) -> bool:
        if self._workload.hold_load:
            return bool(self._utilization().mean() >= self._workload.hold_load)
        return len(self._live) >= (self._workload.hold_lsps or 0)

    def _remove(self, name: str) -> None:
        if request := self._live.pop(name, None):
            del self._paths[name]
            self._carried_bps -= request.bandwidth_bps
            if name in self._engine.lsps:
                self._engine.release(name)

    def _change_links(self, changes: Iterable[tuple[int, bool]]) -> None:
        engine, links = self._engine, self._source.network.links
        down = set()
        for link, up in changes:
            for direction in {link, links[link].reverse} - {None}:
                assert direction is not None
                self._cuts[direction] += -1 if up else 1
                engine.set_usable(direction, not self._cuts[direction])
                if not up:
                    down.add(direction)
        crossing = set().union(*map(engine.users, down))
        hit = [name for name in self._live if name in crossing]
        for name in hit:
            self._events["disrupted"] += 1
            self._events["bypassed"] += self._survives(engine.lsps[name].placement)
            engine.release(name)
        settle(engine, self._policy)
        self._reroute(hit)
        for name, request in self._live.items():
            if request.protection != "none":
                engine.reprotect(name)

    def _survives(self, placement: Placement) -> bool:
        """Whether packets still arrive before any rerouting, by the bypasses of failed hops."""
        heads, path = self._engine.graph.heads, placement.path
        hop_from = {heads[link]: hop + 1 for hop, link in enumerate(path)}
        hop = 0
        while hop < len(path):
            bypass = placement.bypasses[hop]
            way = bypass.path if bypass and self._cuts[path[hop]] else path[hop : hop + 1]
            if any(self._cuts[link] for link in way):
                return False
            hop = hop_from[heads[way[-1]]]
        return True

    def _reroute(self, names: Iterable[str]) -> None:
        def former(name: str) -> tuple[Request, Path]:
            return self._live[name], self._paths[name]

        for name, outcome in readmit(self._engine, self._policy, names, former):
            if isinstance(outcome, Refused):
                self._events["dropped"] += 1
                self._remove(name)
            else:
                self._paths[name] = outcome.path
                self._events["preempted"] += len(outcome.preempted)

    def _utilization(self) -> Floats:
        used: Floats = self._engine.ledger.peak / self._capacity
        return used
