"""What a matrix should do to the lab's links: a fluid model of meters and priority queues."""

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from controller.core.report.forwarding import PathView

_ROUNDS = 200
_SETTLED = 1e-5

Routing = Sequence[Sequence[PathView]]
"""The paths of each pair."""


class Line(NamedTuple):
    """A link as it is emulated. Its queues hold so many seconds at its capacity."""

    capacity_bps: float
    delay_s: float = 0
    best_effort_s: float = 0
    reserved_s: float = 0

    def wait_s(self, reserved: bool, arriving_bps: float) -> float:
        """In a full queue. Best effort drops at its head, so it moves as fast as packets come."""
        if reserved or not arriving_bps:
            return self.reserved_s * reserved
        return self.best_effort_s * self.capacity_bps / arriving_bps


@dataclass
class Outcome:
    """Amounts of traffic, which can be added up over time."""

    carried: list[float]
    """By link."""
    offered: list[float]
    """By pair, as are the others."""
    delivered: list[float]
    delay: list[float]
    """Each delivered amount times its delay in seconds."""


class _Queue(NamedTuple):
    link: int
    reserved: bool


class _Flow(NamedTuple):
    pair: int
    bps: float
    gates: list[Hashable]
    """The name of its meter, and its queues, in order."""
    delivered: bool


def predict(
    lines: Sequence[Line], bps: Sequence[float], routings: Sequence[tuple[float, Routing]]
) -> Outcome:
    """The steady state of each routing, weighted by the part of the time for which it held.

    A meter or a queue drops the same part of every flow, and what it drops loads no later link.

    >>> path = PathView(share=1, links=[0, 1], delivered=True, reserved=False, meter=None)
    >>> predict([Line(8, best_effort_s=0.5), Line(9)], [16], [(1, [[path]])])
    Outcome(carried=[8.0, 8.0], offered=[16], delivered=[8.0], delay=[2.0])
    """
    outcome = Outcome([0.0] * len(lines), list(bps), [0.0] * len(bps), [0.0] * len(bps))
    for weight, routing in routings:
        flows, meters = _flows(bps, routing)
        passing, arriving = _settle(flows, meters, lines)
        for flow in flows:
            left, delay_s = weight * flow.bps, 0.0
            for gate in flow.gates:
                left *= passing[gate]
                if isinstance(gate, _Queue):
                    line = lines[gate.link]
                    outcome.carried[gate.link] += left
                    delay_s += line.delay_s
                    if passing[gate] < 1 - 100 * _SETTLED:
                        delay_s += line.wait_s(gate.reserved, arriving[gate])
            if flow.delivered:
                outcome.delivered[flow.pair] += left
                outcome.delay[flow.pair] += left * delay_s
    return outcome


def _flows(bps: Sequence[float], routing: Routing) -> tuple[list[_Flow], dict[Hashable, float]]:
    flows, meters = [], dict[Hashable, float]()
    for pair, (rate, paths) in enumerate(zip(bps, routing, strict=True)):
        for path in paths if rate else ():
            gates: list[Hashable] = [_Queue(link, path["reserved"]) for link in path["links"]]
            if meter := path["meter"]:
                meters[meter["name"]] = meter["rate_bps"]
                gates.insert(0, meter["name"])
            flows.append(_Flow(pair, rate * path["share"], gates, path["delivered"]))
    return flows, meters


def _settle(
    flows: Sequence[_Flow], meters: Mapping[Hashable, float], lines: Sequence[Line]
) -> tuple[dict[Hashable, float], dict[Hashable, float]]:
    """The part of its traffic that each gate lets through, and that traffic."""
    passing: dict[Hashable, float] = {}
    for _ in range(_ROUNDS):
        arriving: dict[Hashable, float] = defaultdict(float)
        for flow in flows:
            left = flow.bps
            for gate in flow.gates:
                arriving[gate] += left
                left *= passing.get(gate, 1)
        wanted = {}
        for gate, bps in arriving.items():
            if isinstance(gate, _Queue):
                first = 0 if gate.reserved else arriving.get(_Queue(gate.link, True), 0)
                room = max(lines[gate.link].capacity_bps - first, 0)
            else:
                room = meters[gate]
            wanted[gate] = room / bps if bps > room else 1
        if all(abs(part - passing.get(gate, 1)) < _SETTLED for gate, part in wanted.items()):
            return wanted, arriving
        # Half steps, or links that feed each other in a ring would swing.
        passing = {gate: (part + passing.get(gate, 1)) / 2 for gate, part in wanted.items()}
    return passing, arriving
