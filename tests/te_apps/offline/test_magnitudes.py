"""The planners on links from 1k to 400G in one network, where a solver's tolerances bite."""

import json
import random

import numpy as np
import pytest
from scipy.optimize import linprog

from te_apps.offline.hybrid import Problem, plan_hybrid
from te_apps.offline.slots import plan_slots
from te_apps.offline.vpn.planner import plan_vpns
from tests.te_apps.small_networks import every_path
from topologies.builder import NetworkBuilder
from topologies.model import Demand

SIZES = (1000, 400 * 10**9)


def cases(count=40):
    """A network, its demands, and their least peak utilization by an LP over all paths."""
    for seed in range(count):
        chance, builder = random.Random(seed), NetworkBuilder()
        for ends in ["ab", "bc", "cd", "de", *(chance.sample("abcde", 2) for _ in range(6))]:
            builder.add_link(*ends, chance.choice(SIZES), metric=chance.choice([1, 1, 2, 5]))
        network = builder.build()
        demands = [
            Demand(*chance.sample("abcde", 2), chance.choice(SIZES) // 10 * size, vpn=str(size))
            for size in (1, 2, 3, 5)
        ]
        yield network, demands, least_peak(network, demands)


def least_peak(network, demands):
    capacity, owners, uses, needed = np.array(network.capacities()), [], [], 0
    for index, demand in enumerate(demands):
        paths = every_path(network, demand.src, demand.dst)
        shares = [np.isin(range(len(capacity)), p) * demand.bandwidth_bps / capacity for p in paths]
        owners += [np.arange(len(demands)) == index] * len(paths)
        uses += shares
        needed = max(needed, min(share.max() for share in shares))
    rows = np.column_stack([-np.ones(len(capacity)), np.array(uses).T / needed])
    whole = np.pad(np.array(owners, float).T, ((0, 0), (1, 0)))
    best = linprog([1] + [0] * len(uses), rows, [0] * len(rows), whole, [1] * len(demands))
    return best.fun * needed


@pytest.fixture(scope="module")
def solved():
    return list(cases())


def test_the_hybrid_plan_is_optimal_though_the_igp_is_millions_of_times_worse(solved):
    gains = []
    for network, demands, least in solved:
        plan = plan_hybrid(Problem(network, demands))
        # Rounding to whole bit/s moves a 1k link by 0.001 for each LSP.
        assert plan.after.peak == pytest.approx(least, rel=1e-3, abs=0.003)
        gains.append(plan.before.peak / least)
    assert max(gains) > 1e6


def test_the_search_within_a_budget_ends_though_a_dropped_path_is_too_small_to_see():
    builder, (thin, fat) = NetworkBuilder(), SIZES
    for ends, bps in {"ab": thin, "cd": fat, "ea": fat, "ed": fat, "be": fat, "ec": 10**6}.items():
        builder.add_link(*ends, bps, metric=2 if ends == "be" else 1)
    demands = [Demand("e", "b", 1500), Demand("e", "c", 250 * 10**6), Demand("e", "a", 80 * 10**9)]
    plan = plan_hybrid(Problem(builder.build(), demands), max_lsps=1, time_limit_s=20)
    assert not plan.timed_out
    # The one LSP relieves e-c, which leaves half of 1,500 bit/s on a-b.
    assert [(lsp.src, lsp.dst) for lsp in plan.lsps] == [("e", "c")]
    assert (plan.before.peak, plan.after.peak) == pytest.approx((250, 0.75), rel=1e-3)


def test_the_slot_plan_reaches_the_optimum_and_is_plain_data(solved):
    for network, demands, least in solved:
        split = plan_slots(network, demands, alpha=1, relax=True)
        assert split.max_utilization == pytest.approx(least, rel=1e-3, abs=0.003)
        whole = plan_slots(network, demands)
        assert whole.max_utilization >= least * (1 - 1e-3)
        assert json.dumps([whole.optimal, whole.lower_bound]).startswith("[true")


def test_the_vpn_bound_is_the_optimum_and_never_above_the_plan(solved):
    complete = 0
    for network, demands, least in solved:
        plan = plan_vpns(network, demands)
        assert plan.lower_bound <= plan.max_utilization <= 1
        if not plan.left_out:
            complete += 1
            assert plan.lower_bound == pytest.approx(least, rel=1e-3, abs=1e-6)
    assert complete >= 10


def test_the_solver_is_not_believed_when_it_calls_a_peak_unbounded():
    builder, (thin, fat) = NetworkBuilder(), SIZES
    for ends, bps in {"cb": fat, "ac": thin, "ad": fat, "db": fat}.items():
        builder.add_link(*ends, bps, metric=5 if ends == "db" else 1)
    demands = [Demand("a", "d", 100, vpn="small"), Demand("d", "b", fat, vpn="large")]
    plan = plan_vpns(builder.build(), demands)
    assert (plan.left_out, plan.max_utilization) == ((), 1)
