"""Admit displaced LSPs again, in the order in which the controller does."""

import heapq
from collections.abc import Callable, Iterable, Iterator

from te_apps.admission import Engine
from te_apps.online.policy import Policy
from te_apps.request import Path, Placement, Refused, Request


def readmit(
    engine: Engine,
    policy: Policy,
    names: Iterable[str],
    former: Callable[[str], tuple[Request, Path]],
) -> Iterator[tuple[str, Placement | Refused]]:
    """Each released LSP's outcome, the best priority and the largest first.

    `former` gives an LSP's request and the path to keep if it fits. Victims join the queue; they
    are ever weaker, so this ends.
    """

    def rank(name: str) -> tuple[int, int, str]:
        request, _ = former(name)
        return request.setup_priority, -request.bandwidth_bps, name

    waiting = sorted(map(rank, names))
    while waiting:
        name = heapq.heappop(waiting)[-1]
        request, path = former(name)
        try:
            placement = engine.admit(request, policy, prefer=path)
        except Refused as refusal:
            yield name, refusal
            continue
        for victim in placement.preempted:
            heapq.heappush(waiting, rank(victim))
        yield name, placement
