"""The running counts of one trial."""

import statistics
from collections.abc import Mapping

import numpy as np

from te_apps.proposal import PolicyFault
from te_apps.request import Path, Placement, Refused, Request
from te_apps.routing.graph import Floats
from te_apps.simulation.results import Metrics, Point


class Tally:
    """What became of each request, and the network's state along the way."""

    def __init__(self) -> None:
        self.paths: list[Path | None] = []
        self.times: list[float] = []
        self.exact: list[float] = []
        self.duration = 0.0
        """Of all the states observed."""
        self.curve: list[Point] = []
        self.reason: str | None = None
        self._reason_rank = self.rejected = 0
        self._accepted_before: list[int] = []
        self._accepted_bps = self._rejected_bps = 0
        self._hops_to_protect = self._hops_protected = 0
        self._highest = self._used = self._lsps = self._carried_bps = 0.0

    def accept(self, request: Request, placement: Placement) -> None:
        self.paths.append(placement.path)
        self._accepted_bps += request.bandwidth_bps
        if request.protection != "none":
            self._hops_to_protect += len(placement.path)
            self._hops_protected += len(placement.path) - placement.bypasses.count(None)

    def reject(self, request: Request, refusal: Refused) -> None:
        self._accepted_before.append(len(self.paths) - self.rejected)
        self.paths.append(None)
        self.rejected += 1
        self._rejected_bps += request.bandwidth_bps
        # A policy's own fault is what its author most needs to hear of.
        rank = 2 if isinstance(refusal, PolicyFault) else int(not refusal.bottlenecks)
        if rank > self._reason_rank:
            self.reason, self._reason_rank = f"{request.name}: {refusal}", rank

    def reach(self, used: Floats) -> None:
        self._highest = max(self._highest, float(used.max()))

    def observe(self, used: Floats, lsps: int, carried_bps: int, duration: float) -> None:
        """A state counts in the means for as long as it has lasted."""
        self.duration += duration
        self._used += duration * float(used.sum()) / len(used)
        self._lsps += duration * lsps
        self._carried_bps += duration * carried_bps

    def mark(self, used: Floats) -> None:
        counts = len(self.paths), self._accepted_bps, self.rejected
        self.curve.append(Point(*counts, float(used.max()), float(used.mean())))

    def metrics(self, events: Mapping[str, int]) -> Metrics:
        total, before = len(self.paths), self._accepted_before
        accepted = total - self.rejected
        b1, b10, b100 = (before[n - 1] if len(before) >= n else None for n in (1, 10, 100))
        hops = sum(map(len, filter(None, self.paths)))
        return Metrics(
            accepted=accepted,
            rejected=self.rejected,
            accepted_bps=self._accepted_bps,
            rejected_bps=self._rejected_bps,
            acceptance=accepted / total,
            blocking=self.rejected / total,
            exact_blocking=statistics.fmean(self.exact) if self.exact else None,
            b1=b1,
            b10=b10,
            b100=b100,
            max_utilization=self._highest,
            mean_utilization=self._used / self.duration,
            mean_hops=_ratio(hops, accepted),
            lsps=self._lsps / self.duration,
            carried_bps=round(self._carried_bps / self.duration),
            protected_share=_ratio(self._hops_protected, self._hops_to_protect),
            preempted=events["preempted"],
            disrupted=events["disrupted"],
            bypassed=events["bypassed"],
            dropped=events["dropped"],
            time_per_request_s=float(np.median(self.times)),
        )


def _ratio(part: int, whole: int) -> float | None:
    return part / whole if whole else None
