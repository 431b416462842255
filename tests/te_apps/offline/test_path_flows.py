"""The LPs that find their paths on demand, against the same LPs over a list of all paths."""

import itertools
import random

import numpy as np
import pytest
from scipy.optimize import linprog

from te_apps.offline.bound import most_carried_bps
from te_apps.offline.path_flows import commodities_of
from te_apps.offline.profile import preallocate
from te_apps.offline.profile_classes import Terms, TrafficClass, classes_of, parse_minimum
from te_apps.offline.slots import plan_slots
from tests.te_apps.small_networks import every_path, network_of, random_network
from topologies import load_network
from topologies.errors import MplsteError
from topologies.model import Demand
from topologies.profiles import Profile

UNIT = 10**6
STARTS = (0, 100, 1000)


def cases(count, demands, most, slots=3):
    chance = random.Random(5)
    for _ in range(count):
        network = load_network(random_network(chance, 5, 8), capacity_scale=UNIT)
        pairs = [p for p in itertools.permutations("abcde", 2) if every_path(network, *p)]
        days = (
            Profile(STARTS[:slots], tuple(chance.randint(1, most) * UNIT for _ in range(slots)))
            for _ in range(demands)
        )
        yield network, [Demand(*chance.choice(pairs), day.peak_bps, day) for day in days]


def all_columns(network, demands):
    """For each path of each demand: its owner, and its utilization by slot and link."""
    owners, uses = [], []
    for index, demand in enumerate(demands):
        for path in every_path(network, demand.src, demand.dst):
            on_path = np.isin(range(len(network.links)), path) / network.capacities()
            owners.append(np.arange(len(demands)) == index)
            uses.append(np.outer(demand.profile.rates_bps, on_path))
    return np.array(owners, float).T, np.array(uses)


@pytest.mark.parametrize("alpha", [0, 0.4, 1])
def test_the_relaxation_is_optimal(alpha):
    for network, demands in cases(8, 6, 3):
        owners, uses = all_columns(network, demands)
        paths, slots, links = uses.shape
        peaks = np.hstack([uses.reshape(paths, -1).T, -np.tile(np.eye(links), (slots, 1))])
        highest = np.hstack([np.zeros((links, paths)), np.eye(links), -np.ones((links, 1))])
        rows = np.vstack([np.pad(peaks, ((0, 0), (0, 1))), highest])
        cost = [0] * paths + [(1 - alpha) / links] * links + [alpha]
        whole = np.pad(owners, ((0, 0), (0, links + 1)))
        best = linprog(cost, rows, [0] * len(rows), whole, [1] * len(demands), (0, 1))
        plan = plan_slots(network, demands, alpha=alpha, relax=True)
        assert plan.optimal and plan.fits == best.success
        if plan.fits:
            assert (plan.objective, plan.lower_bound) == pytest.approx((best.fun,) * 2, abs=1e-5)
        assert all(sum(shares.values()) == pytest.approx(1) for shares in plan.routes)


@pytest.mark.parametrize("alpha", [0, 0.5, 1])
def test_the_integer_plan_is_the_best_of_all(alpha):
    fitting = 0
    for network, demands in cases(8, 4, 12):
        owners, uses = all_columns(network, demands)
        peaks = [sum(c).max(axis=0) for c in itertools.product(*(uses[o > 0] for o in owners))]
        values = [alpha * p.max() + (1 - alpha) * p.mean() for p in peaks if p.max() <= 1 + 1e-12]
        plan = plan_slots(network, demands, alpha=alpha)
        assert plan.optimal and plan.fits == bool(values)
        assert all(list(shares.values()) == [1] for shares in plan.routes)
        if values:
            fitting += 1
            assert plan.objective == pytest.approx(min(values), rel=2e-4)
            assert plan.lower_bound <= min(values) + 1e-9
    assert fitting >= 4


def test_a_demand_without_a_path_is_named():
    with pytest.raises(MplsteError, match="from b to a"):
        plan_slots(network_of("a>b"), [Demand("a", "b", 1), Demand("b", "a", 1)])


def most_carried(network, demands):
    owners, uses = all_columns(network, demands)
    rows = np.vstack([owners, uses.reshape(len(uses), -1).T])
    peaks = np.array([demand.bandwidth_bps for demand in demands]) @ owners
    return -linprog(-peaks, rows, np.ones(len(rows))).fun


def test_the_bound_is_the_maximum_flow():
    for network, demands in cases(10, 8, 40):
        bound = most_carried_bps(network, commodities_of(network, demands))
        assert bound == pytest.approx(most_carried(network, demands), rel=1e-6)


def test_the_allocation_carries_the_most_on_the_fewest_links():
    for network, demands in cases(10, 8, 40, slots=1):
        paths = preallocate(network, classes_of(demands)).paths
        parts = [part for rates in paths.values() for part in rates.items()]
        most = most_carried(network, demands)
        assert sum(bps for _, bps in parts) == pytest.approx(most, rel=1e-6)
        loads = [sum(bps for path, bps in parts if k.id in path) for k in network.links]
        assert all(np.less_equal(loads, network.capacities()))
        owners, uses = all_columns(network, demands)
        peaks = np.array([demand.bandwidth_bps / most for demand in demands]) @ owners
        rows = np.vstack([owners, uses[:, 0].T])
        least = linprog(uses[:, 0] @ network.capacities(), rows, np.ones(len(rows)), [peaks], [1])
        assert sum(loads) == pytest.approx(least.fun, rel=1e-6)


@pytest.mark.parametrize(
    ("terms", "long", "short"),
    [
        (Terms(), 0, 1000),
        (Terms(residue=0.1), 0, 900),
        (Terms(minimum=parse_minimum("0.2")), 200, 800),
        (Terms(minimum=parse_minimum("0.2+far@0.7")), 700, 300),
        # The long class's loss costs twice the short ones' where 1000^(1 - 2x) = 2, at x = 0.45.
        (Terms(fairness=1000), 450, 550),
    ],
)
def test_the_terms_decide_between_a_long_class_and_two_short_ones(terms, long, short):
    classes = TrafficClass("a", "c", "far"), TrafficClass("a", "b"), TrafficClass("b", "c")
    paths = preallocate(network_of("a-b b-c"), dict.fromkeys(classes, 1000), terms).paths
    assert [sum(paths[key].values()) for key in classes] == [long, short, short]
