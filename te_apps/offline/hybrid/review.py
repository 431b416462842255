"""What an operator asks of a plan's LSPs: their lengths, and whether shortcuts would help."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from te_apps.offline.hybrid.candidates import spending
from te_apps.offline.hybrid.problem import Lsp, Plan, Problem
from te_apps.offline.hybrid.states import States
from te_apps.offline.limits import Limits
from te_apps.routing.ecmp import Ints

_MANY_LSPS = 10
# With this many times the LSPs' own traffic for their tails, real networks needed a third fewer.
_AT_THE_HEADS, _ON_THE_WAY = 1.5, 10


class Review:
    """The LSPs of one problem against its working state."""

    def __init__(self, problem: Problem) -> None:
        self._states = States(replace(problem, failures=()))

    def stretches(self, lsps: Sequence[Lsp]) -> list[float]:
        """Each LSP's length by the metrics, over that of a shortest path."""
        states, links = self._states, self._states.problem.network.links
        lengths = states.incidence([lsp.path for lsp in lsps]) @ [link.metric for link in links]
        shortest = states.shortest.ravel()[self._pairs(lsps)]
        stretches: list[float] = (lengths / np.where(shortest, shortest, lengths)).tolist()
        return stretches

    def keeps(self, lsps: Sequence[Lsp], limits: Limits) -> bool:
        paths, pairs = self._states.incidence([lsp.path for lsp in lsps]), self._pairs(lsps)
        kinds = zip(*spending(self._states, limits), strict=True)
        return all((paths @ spend <= most.ravel()[pairs]).all() for spend, most in kinds)

    def suggests_shortcuts(self, plan: Plan) -> bool:
        """Whether the plan is short of LSPs or has many, though more traffic shares their way."""
        at_budget = bool(plan.lsps) and len(plan.lsps) == plan.max_lsps
        if plan.shortcuts or not (at_budget or len(plan.lsps) >= _MANY_LSPS):
            return False
        states, pairs = self._states, np.unique(self._pairs(plan.lsps))
        held = states.igp.carry(states.traffic)[1] * (states.shortest > 0)
        matrices = states.traffic, held, states.igp.best_exits(held)
        own, at_heads, on_the_way = (each.ravel()[pairs].sum() for each in matrices)
        return bool(at_heads >= _AT_THE_HEADS * own or on_the_way >= _ON_THE_WAY * own)

    def _pairs(self, lsps: Sequence[Lsp]) -> Ints:
        return self._states.pairs([lsp.path for lsp in lsps])
