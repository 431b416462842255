"""The simulator held to queueing theory, and its intervals to their promise."""

import numpy as np
import pytest
from scipy import stats

from te_apps import Request, Workload, simulate
from te_apps.simulation import estimates
from tests.te_apps.small_networks import network_of
from topologies.model import Demand

A_TO_B = [Demand("a", "b", 1)]


def erlang_b(circuits, erlangs):
    return stats.poisson.pmf(circuits, erlangs) / stats.poisson.cdf(circuits, erlangs)


def timed(*times, **more):
    requests = [Request(f"r{n}", "a", "b", 400) for n in range(len(times))]
    workload = Workload(requests=requests, times=times, **more)
    return simulate(network_of("a>b"), "cspf", workload)["cspf"].trials[0].metrics


@pytest.mark.parametrize(("circuits", "erlangs"), [(3, 2), (5, 4), (1, 0.25)])
def test_one_link_blocks_and_carries_as_erlang_says(circuits, erlangs):
    workload = Workload(demands=A_TO_B, sizes="1M", rate=2 * erlangs, holding=0.5, count=2000)
    result = simulate(network_of("a>b", circuits * 10**6), "cspf", workload, trials=6)["cspf"]
    lost = erlang_b(circuits, erlangs)
    carried = erlangs * (1 - lost)
    theory = {"blocking": lost, "exact_blocking": lost, "lsps": carried}
    theory |= {"mean_utilization": carried / circuits, "carried_bps": carried * 1e6}
    for metric, value in theory.items():
        # Twice a 95% interval of six trials is missed once in 300 times.
        assert abs(result.mean(metric) - value) < 2 * result.interval(metric) < 0.25 * value
    assert all(
        t.metrics.carried_bps <= t.metrics.bound_bps <= circuits * 1e6 for t in result.trials
    )


@pytest.mark.parametrize("policy", ["cspf", "delay"])
def test_a_network_keeps_littles_law(policy):
    workload = Workload(sizes="20M,50M", rate=6, holding=3, count=1500)
    result = simulate("ring:4", policy, workload, trials=6, bound=False)[policy]
    admitted = [6 * share * 3 for share in result.values("acceptance")]
    gap = estimates.difference(result.values("lsps"), admitted)
    assert result.mean("blocking") > 0.1
    assert abs(gap.value) < 2 * gap.margin < 0.1 * result.mean("lsps")


def test_each_state_counts_for_as_long_as_it_lasts():
    """Two fit. From 0 to 10 they are there for 9, 1 and 2, and the one at 2.5 is refused."""
    times = (0, 9), (2, 1), (2.5, 5), (8, 100), (10, 1)
    whole = timed(*times)
    assert (whole.lsps, whole.carried_bps, whole.mean_utilization) == pytest.approx(
        (1.2, 480, 0.48)
    )
    assert (whole.max_utilization, whole.bound_bps) == (0.8, pytest.approx(680, abs=1))
    assert timed(*times, warmup=3).lsps == pytest.approx(1.5)


def test_a_trace_that_takes_no_time_is_described_at_its_end():
    found = timed((5, 0), (5, 1), (5, 1))
    assert (found.lsps, found.carried_bps, found.bound_bps) == (2, 800, 800)


def test_paired_differences_are_those_of_a_paired_t_test_and_tighter_than_unpaired(mplste):
    report = simulate("ring:5", "cspf,swp,min-hop", Workload(count=200), trials=8, bound=False)
    ours, baseline = report["swp"], report["cspf"]
    found = ours.difference(baseline, "accepted_bps")
    test = stats.ttest_rel(ours.values("accepted_bps"), baseline.values("accepted_bps"))
    assert found.interval == pytest.approx(list(test.confidence_interval()))
    assert found.margin < np.hypot(*(x.interval("accepted_bps") for x in (ours, baseline)))
    assert ours.difference(baseline, "protected_share") is None

    arguments = "ring:5", "--policy", "cspf,swp", "--count", 200, "--no-bound"
    first, second = mplste("simulate", *arguments, "--trials", 8, "--json").json["results"]
    assert "difference" not in first and second["difference"]["baseline"] == "cspf"
    assert second["difference"]["accepted_bps"] == round(found.value)
    assert second["difference"]["ci95"]["accepted_bps"] == round(found.margin)
    assert "Difference" not in mplste("simulate", *arguments, "--trials", 1).out


def test_an_interval_of_a_ratio_holds_the_true_one_19_times_in_20():
    rng, covered = np.random.default_rng(1), 0
    for _ in range(1000):
        shared = rng.normal(10, 2, 6)
        found = estimates.ratio((0.4 * shared + rng.normal(0, 1, 6)).tolist(), shared.tolist())
        covered += found.low < 0.4 < found.high
    assert 930 <= covered <= 970


def test_too_few_or_too_scattered_samples_decide_nothing():
    for found in estimates.mean([0.1]), estimates.ratio([1], [9]), estimates.ratio([1, 1], [0, 9]):
        assert (found.between(high=1), found.interval) == ("undecided", None)
    assert estimates.ratio([1, 2], [0, 0]) is None
    assert estimates.mean([0, 0, 0]).between(low=0) == "does not hold"
