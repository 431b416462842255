"""The order in which displaced LSPs are admitted again, in the controller and the simulator."""

import heapq
from collections.abc import Callable, Iterable, Iterator

from te_apps.admission import Engine
from te_apps.online.policy import Policy
from te_apps.request import Path, Placement, Refused, Request


class RerouteQueue:
    """Yields the names of LSPs: the best setup priority first, and within it the largest.

    Victims of preemption may join while it is being emptied. They are ever weaker, so that ends.
    """

    def __init__(self) -> None:
        self._heap: list[tuple[int, int, str]] = []
        self._names: set[str] = set()

    def __bool__(self) -> bool:
        return bool(self._names)

    def __iter__(self) -> Iterator[str]:
        while self._heap:
            if (name := heapq.heappop(self._heap)[-1]) in self._names:
                self._names.remove(name)
                yield name

    def add(self, name: str, setup_priority: int, bandwidth_bps: int) -> None:
        if name not in self._names:
            self._names.add(name)
            heapq.heappush(self._heap, (setup_priority, -bandwidth_bps, name))

    def discard(self, name: str) -> None:
        self._names.discard(name)


def readmit(
    engine: Engine,
    policy: Policy,
    names: Iterable[str],
    former: Callable[[str], tuple[Request, Path]],
) -> Iterator[tuple[str, Placement | Refused]]:
    """Each released LSP's outcome. `former` gives its request, and the path to keep if it fits."""
    queue = RerouteQueue()

    def join(displaced: Iterable[str]) -> None:
        for name in displaced:
            request, _ = former(name)
            queue.add(name, request.setup_priority, request.bandwidth_bps)

    join(names)
    for name in queue:
        request, path = former(name)
        try:
            placement = engine.admit(request, policy, prefer=path)
        except Refused as refusal:
            yield name, refusal
            continue
        join(placement.preempted)
        yield name, placement
