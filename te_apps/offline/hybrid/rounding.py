"""Shares that a switch can deal: whole slots of a select group."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from te_apps.offline.hybrid.evaluation import Routing
from te_apps.offline.hybrid.problem import Lsp, Problem
from te_apps.offline.hybrid.states import States
from te_apps.routing.shares import nearest_slots

_MOST_TRIED = 100


def in_slots(problem: Problem, lsps: Sequence[Lsp], slots: int, seconds: float) -> list[Lsp]:
    """Round each share to the nearest slot, and then the other way where that lowers the peak.

    With no `seconds` for the second part, this is as a switch would round them.
    """
    deadline = time.monotonic() + seconds
    groups = [(lsp.src, lsp.dst, lsp.shortcut) for lsp in lsps]
    counts = nearest_slots(zip(groups, (lsp.share for lsp in lsps), strict=True), slots)

    def rounded(counts: list[int]) -> list[Lsp]:
        return [replace(x, share=n / slots) for x, n in zip(lsps, counts, strict=True) if n]

    def rank(counts: list[int]) -> tuple[float, float, float]:
        """Several links are at the peak, so the last figure rewards relieving one of them."""
        loads = Routing(states, rounded(counts)).loads()
        peaks = [*loads.utilization, *(outcome.peak for outcome in loads.failures)]
        near = np.array(peaks) / (loads.peak or 1)
        return round(loads.peak, 9), round(loads.working, 9), float(np.sum(near**64))

    errors = [lsp.share * slots - count for lsp, count in zip(lsps, counts, strict=True)]
    places = [place for place, error in enumerate(errors) if abs(error) > 1e-3]
    places.sort(key=lambda i: -abs(errors[i]) * lsps[i].bandwidth_bps / lsps[i].share)
    if places and seconds:
        states = States(problem)
        best = rank(counts)
        for place in (places * 2)[:_MOST_TRIED]:
            trial = counts.copy()
            trial[place] += 1 if trial[place] < lsps[place].share * slots else -1
            taken = sum(n for n, group in zip(trial, groups, strict=True) if group == groups[place])
            if taken <= slots and time.monotonic() < deadline and (found := rank(trial)) < best:
                best, counts = found, trial
    return rounded(counts)
