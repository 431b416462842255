import pytest

from te_apps.offline.hybrid import Problem, evaluate, link_failures, plan_hybrid
from te_apps.offline.weights import plan_weights
from topologies.load import load_demands, load_network
from topologies.model import Demand

NETWORK = load_network("nsfnet")
DEMANDS = load_demands("gravity:total=700M", NETWORK)


def test_metrics_come_near_the_best_routing_of_all():
    found = plan_weights(NETWORK, DEMANDS, iterations=200)
    optimum = plan_hybrid(Problem(NETWORK, DEMANDS)).after.peak
    assert optimum - 1e-6 <= found.after.peak < 1.15 * optimum < found.before.peak
    assert found.after == evaluate(Problem(found.network, DEMANDS))


def test_a_search_that_knows_the_failures_survives_them_better():
    failures = link_failures(NETWORK)
    blind = plan_weights(NETWORK, DEMANDS, iterations=100).network
    aware = plan_weights(NETWORK, DEMANDS, failures, iterations=100)
    assert aware.after.peak < evaluate(Problem(blind, DEMANDS, failures)).peak


def test_a_seed_repeats_its_search_within_the_limits():
    one, again, other = (
        plan_weights(NETWORK, DEMANDS, max_metric=5, symmetric=True, iterations=20, seed=seed)
        for seed in (1, 1, 2)
    )
    assert one == again != other
    links = one.network.links
    assert all(1 <= link.metric == links[link.reverse].metric <= 5 for link in links)


def test_metrics_that_cannot_be_bettered_are_kept():
    ring = load_network("ring:4")
    assert plan_weights(ring, [Demand("s1", "s3", 10**6)], iterations=20).network == ring
    assert plan_weights(ring, []).network == ring


def test_a_time_limit_stops_the_search():
    found = plan_weights(NETWORK, DEMANDS, iterations=10**9, time_limit_s=1e-9)
    assert found.timed_out
    assert found.after.peak <= found.before.peak


def test_atlanta_reaches_what_no_routing_can_beat(data):
    network = load_network(data / "sndlib/atlanta.txt", capacity=1000, capacity_scale=10)
    demands, failures = load_demands(None, network), link_failures(network)
    floor = max(plan_hybrid(Problem(network, demands, down=f.links)).lower_bound for f in failures)
    found = plan_weights(network, demands, failures, iterations=150)
    assert found.after.peak == pytest.approx(floor, rel=1e-4)
