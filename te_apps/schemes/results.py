"""What a replay has found, for each scheme and each matrix."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from te_apps.routing.graph import Floats
from te_apps.schemes.outages import Outage
from topologies.errors import unknown
from topologies.model import Network

MEASURES = (
    "max_utilization",
    "ratio",
    "overload_bps",
    "unrouted_bps",
    "stretch",
    "moved",
    "decision_s",
)
CSV_COLUMNS = ("scheme", "matrix", "time", "optimum", *MEASURES)


@dataclass(frozen=True, eq=False)
class ReplayResult:
    """One scheme. Each array has an entry for each judged matrix."""

    scheme: str
    max_utilization: Floats
    ratio: Floats
    """The peak over the optimum, or 1 where there is no traffic."""
    overload_bps: Floats
    """The load beyond capacity, added up over the links."""
    unrouted_bps: Floats
    """The traffic between nodes that no path joins."""
    stretch: Floats
    """The metric that all traffic travels, over that on the intact network's shortest paths."""
    moved: Floats
    """The part of the traffic that takes another path than it would have one decision earlier."""
    decision_s: Floats
    training_s: float
    link_utilization: Floats | None
    """As [matrix, link], if it was asked for."""

    def summary(self, measure: str) -> dict[str, float]:
        """The `mean`, `median`, `p99` and `worst` of a measure."""
        values = getattr(self, measure)
        figures = values.mean(), *np.percentile(values, [50, 99]), values.max()
        return dict(zip(("mean", "median", "p99", "worst"), map(float, figures), strict=True))

    @property
    def overloaded(self) -> float:
        """The share of the matrices that load some link beyond its capacity."""
        return float((self.max_utilization > 1 + 1e-6).mean())

    def listed(self, measure: str) -> list[float]:
        values = getattr(self, measure)
        whole = measure.endswith("_bps")
        return list((np.rint(values).astype(np.int64) if whole else values).tolist())


@dataclass(frozen=True, eq=False)
class ReplayReport:
    """The results in the order of the schemes. `report["last"]` picks one."""

    network: Network
    trained_on: int
    """How many matrices came before the judged ones."""
    times: tuple[datetime, ...]
    """Of the judged matrices, if the series has dates."""
    outages: tuple[Outage, ...]
    optimum: Floats
    """The lowest peak that any routing could give each matrix."""
    results: tuple[ReplayResult, ...]

    def __getitem__(self, scheme: str) -> ReplayResult:
        by_name = {result.scheme: result for result in self.results}
        if scheme not in by_name:
            raise KeyError(unknown("scheme", scheme, by_name))
        return by_name[scheme]

    def rows(self) -> Iterator[tuple[object, ...]]:
        """One for each scheme and matrix, under `CSV_COLUMNS`. Matrices count from 1."""
        times = [time.isoformat() for time in self.times] or [""] * len(self.optimum)
        for result in self.results:
            columns = times, self.optimum.tolist(), *map(result.listed, MEASURES)
            for number, row in enumerate(zip(*columns, strict=True), self.trained_on + 1):
                yield result.scheme, number, *row

    def to_json(self) -> dict[str, Any]:
        links = self.network.links
        document = {
            "network": self.network.name,
            "matrices": len(self.optimum),
            "trained_on": self.trained_on,
            "times": [time.isoformat() for time in self.times] or None,
            "failures": [
                {"links": list(each.links), "after": each.matrices.start, "for": len(each.matrices)}
                for each in self.outages
            ],
            "optimum": self.optimum.tolist(),
            "results": list(map(_as_json, self.results)),
        }
        if self.results[0].link_utilization is not None:
            document["links"] = [{"id": k.id, "from": k.src, "to": k.dst} for k in links]
        return document


def _as_json(result: ReplayResult) -> dict[str, Any]:
    summary = {
        measure: {k: round(v) if measure.endswith("_bps") else v for k, v in figures.items()}
        for measure in MEASURES
        if (figures := result.summary(measure))
    }
    document: dict[str, Any] = {"scheme": result.scheme, "summary": summary}
    document |= {"overloaded": result.overloaded, "training_s": result.training_s}
    document |= {measure: result.listed(measure) for measure in MEASURES}
    if result.link_utilization is not None:
        document["link_utilization"] = result.link_utilization.tolist()
    return document
