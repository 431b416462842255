"""What a simulation measured."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from te_apps.request import Path, Request
from te_apps.simulation import estimates
from te_apps.simulation.estimates import Estimate
from topologies.model import Network

FORMAT_VERSION = 1


@dataclass(frozen=True, kw_only=True)
class Metrics:
    """One policy's figures on one trace; docs/simulator.md defines each. None: does not apply."""

    accepted: int
    rejected: int
    accepted_bps: int
    rejected_bps: int
    acceptance: float
    blocking: float
    exact_blocking: float | None
    b1: int | None
    b10: int | None
    b100: int | None
    max_utilization: float
    mean_utilization: float
    mean_hops: float | None
    lsps: float
    carried_bps: int
    bound_bps: int | None = None
    protected_share: float | None
    preempted: int
    disrupted: int
    bypassed: int
    dropped: int
    time_per_request_s: float = field(compare=False)


METRICS = tuple(metric.name for metric in fields(Metrics))


class Point(NamedTuple):
    """The state after so many requests."""

    requests: int
    accepted_bps: int
    rejected: int
    max_utilization: float
    mean_utilization: float


@dataclass(frozen=True)
class Trial:
    """`paths` has each request's first path, or None where it was refused."""

    metrics: Metrics
    curve: tuple[Point, ...] = ()
    paths: tuple[Path | None, ...] | None = None
    reason: str | None = None
    """The first fault of the policy, or else the first refusal that was not for lack of room."""


@dataclass(frozen=True)
class Result:
    """One policy's trials."""

    policy: str
    trials: tuple[Trial, ...]

    @property
    def reason(self) -> str | None:
        return next((trial.reason for trial in self.trials if trial.reason), None)

    def values(self, metric: str) -> list[float]:
        """The metric in each trial; empty unless all trials have it, as a part would be biased."""
        values = [getattr(trial.metrics, metric) for trial in self.trials]
        return [] if None in values else values

    def mean(self, metric: str) -> float | None:
        values = self.values(metric)
        return _rounded(metric, statistics.mean(values)) if values else None

    def interval(self, metric: str) -> float | None:
        """Half the width of the mean's 95% confidence interval, by Student's t."""
        values = self.values(metric)
        return _margin(metric, estimates.mean(values) if values else None)

    def difference(self, baseline: "Result", metric: str) -> Estimate | None:
        """This policy's figure less the baseline's, trace by trace. None if either lacks it."""
        ours, theirs = self.values(metric), baseline.values(metric)
        return estimates.difference(ours, theirs) if ours and theirs else None


@dataclass(frozen=True)
class Report:
    """The results, in the order of the policies. `requests` are the first trial's, with paths."""

    network: Network = field(repr=False)
    seed: int
    warmup: int
    results: tuple[Result, ...] = field(repr=False)
    requests: Sequence[Request] = field(default=(), repr=False)

    def __getitem__(self, policy: str) -> Result:
        return {result.policy: result for result in self.results}[policy]

    def rows(self) -> list[dict[str, Any]]:
        """One record for each policy and trial, as for `pandas.DataFrame`."""
        return [
            {"policy": result.policy, "trial": number, **vars(trial.metrics)}
            for result in self.results
            for number, trial in enumerate(result.trials, 1)
        ]

    def to_json(self) -> dict[str, Any]:
        return {
            "version": FORMAT_VERSION,
            "network": self.network.name,
            "seed": self.seed,
            "trials": len(self.results[0].trials),
            "warmup": self.warmup,
            "results": [self._summary(result) for result in self.results],
        }

    def _summary(self, result: Result) -> dict[str, Any]:
        summary: dict[str, Any] = {"policy": result.policy}
        summary |= {metric: result.mean(metric) for metric in METRICS}
        summary["reason"] = result.reason
        if len(result.trials) > 1:
            summary["ci95"] = {metric: result.interval(metric) for metric in METRICS}
        if result is not (baseline := self.results[0]):
            found = {metric: result.difference(baseline, metric) for metric in METRICS}
            summary["difference"] = {
                "baseline": baseline.policy,
                **{m: each and _rounded(m, each.value) for m, each in found.items()},
                "ci95": {m: _margin(m, each) for m, each in found.items()},
            }
        if (paths := result.trials[0].paths) is not None:
            summary["paths"] = [path and self.network.path_nodes(path) for path in paths]
        return summary


def _margin(metric: str, estimate: Estimate | None) -> float | None:
    return None if not estimate or estimate.margin is None else _rounded(metric, estimate.margin)


def _rounded(metric: str, value: float) -> float:
    return round(value) if metric.endswith("_bps") else value
