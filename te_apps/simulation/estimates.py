"""Means, paired differences and ratios with 95% confidence intervals, and what they support."""

import math
import statistics
from collections.abc import Sequence
from typing import Literal, NamedTuple

Verdict = Literal["holds", "does not hold", "undecided"]


class Estimate(NamedTuple):
    """A figure, and its 95% confidence interval. That is infinite if the samples set no bound."""

    value: float
    low: float = -math.inf
    high: float = math.inf

    @property
    def margin(self) -> float | None:
        """Half the interval's width."""
        return (self.high - self.low) / 2 if math.isfinite(self.high - self.low) else None

    @property
    def interval(self) -> list[float] | None:
        return None if self.margin is None else [self.low, self.high]

    def between(self, low: float = -math.inf, high: float = math.inf) -> Verdict:
        """The claim holds if the whole interval bears it out, and does not if none of it does.

        >>> [Estimate(0.5, 0.3, 0.7).between(high=limit) for limit in (1, 0.6, 0.2)]
        ['holds', 'undecided', 'does not hold']
        """
        if low < self.low and self.high < high:
            return "holds"
        return "does not hold" if self.high <= low or self.low >= high else "undecided"


def mean(values: Sequence[float]) -> Estimate:
    """By Student's t, for independent samples."""
    middle, count = statistics.mean(values), len(values)
    if count < 2:
        return Estimate(middle)
    margin = _student(count) * statistics.stdev(values) / math.sqrt(count)
    return Estimate(middle, middle - margin, middle + margin)


def difference(values: Sequence[float], baseline: Sequence[float]) -> Estimate:
    """Of samples taken in pairs. What the two of a pair share does not widen the interval."""
    return mean([value - other for value, other in zip(values, baseline, strict=True)])


def ratio(values: Sequence[float], baseline: Sequence[float]) -> Estimate | None:
    """Of the means of samples taken in pairs, or None if the baseline's is zero.

    The interval is Fieller's: every r for which the mean of value - r x baseline may be zero.
    """
    top, bottom, count = statistics.fmean(values), statistics.fmean(baseline), len(values)
    if not bottom:
        return None
    if count < 2:
        return Estimate(top / bottom)
    weight = _student(count) ** 2 / count
    a = bottom**2 - weight * statistics.variance(baseline)
    b = top * bottom - weight * statistics.covariance(values, baseline)
    c = top**2 - weight * statistics.variance(values)
    if a <= 0:
        return Estimate(top / bottom)
    root = math.sqrt(max(b * b - a * c, 0))
    return Estimate(top / bottom, (b - root) / a, (b + root) / a)


def _student(count: int) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, 0.975))
