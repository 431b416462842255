import pickle
import random
import time
from dataclasses import replace
from itertools import combinations, count

import numpy as np
import pytest

from benchmarks.hybrid_oracle import ecmp_shares, literal_optimum
from te_apps.offline.hybrid import Failure, Problem, evaluate, link_failures, plan_hybrid
from te_apps.offline.hybrid.bypasses import link_bypasses
from te_apps.offline.solver import check_solver
from te_apps.routing.ecmp import Ecmp, arcs_of
from topologies.builder import NetworkBuilder
from topologies.errors import InputError
from topologies.load import load_demands, load_network
from topologies.model import Demand

M = 10**6


def has_cbc():
    try:
        check_solver("cbc")
    except InputError:
        return False
    return True


ORACLE = "cbc" if has_cbc() else "HiGHS"


def random_problem(seed):
    """A tree with chords: bridges, parallel cables, one-way links and unequal directions."""
    rng, builder = random.Random(seed), NetworkBuilder()
    names = [f"n{i}" for i in range(rng.randint(4, 8))]
    tree = [(name, rng.choice(names[:i])) for i, name in enumerate(names) if i]
    chords = [rng.sample(names, 2) for _ in range(rng.randint(2, 8))]
    for ends in tree + chords:
        builder.add_link(
            *ends,
            rng.choice([10, 40, 100]) * M,
            metric=rng.choice([1, 1, 2]),
            directed=ends in chords and rng.random() < 0.1,
            back={"metric": rng.choice([1, 1, 2])},
        )
    network = builder.build()
    demands = [Demand(*rng.sample(names, 2), rng.randint(1, 20 * M)) for _ in range(15)]
    return Problem(network, demands, link_failures(network))


def nsfnet():
    network = load_network("nsfnet")
    return Problem(network, load_demands("gravity:total=700M", network), link_failures(network))


def figures(loads):
    return loads.peak, loads.working


def weighted_traffic(problem, plan):
    links, shares = problem.network.links, ecmp_shares(problem.network, problem.down)
    shortest = {f: sum(links[i].metric * x for i, x in on.items()) for f, on in shares.items()}
    routed = [d for d in problem.demands if (d.src, d.dst) in shortest]
    typical = np.average(
        [shortest[d.src, d.dst] for d in routed], weights=[d.bandwidth_bps for d in routed]
    )
    detours = [sum(links[i].metric for i in x.path) - shortest[x.src, x.dst] for x in plan.lsps]
    return np.dot([lsp.bandwidth_bps for lsp in plan.lsps], 1 + np.array(detours) / typical)


@pytest.mark.parametrize("seed", range(10))
def test_ecmp_shares_are_those_of_a_plain_recursion(seed):
    network = random_problem(seed).network
    outs = [frozenset(), *(failure.links for failure in link_failures(network))]
    failed = np.array([[link.id in out for link in network.links] for out in outs[1:]])
    routes = Ecmp(arcs_of(network), [link.metric for link in network.links], failed)
    rng, size = np.random.default_rng(seed), len(network.nodes)
    traffic, prices = rng.random((size, size)), rng.random(len(network.links))
    targets, sources = np.divmod(np.arange(size * size), size)
    for state, out in enumerate(outs):
        expected = np.zeros((size, size, len(network.links)))
        for (src, dst), shares in ecmp_shares(network, out).items():
            row = expected[network.index_of(dst), network.index_of(src)]
            row[list(shares)] = list(shares.values())
        assert np.allclose(routes.shares(state, sources, targets), expected[targets, sources])
        assert np.allclose(routes.loads(traffic)[state], np.tensordot(traffic, expected))
        assert np.allclose(routes.costs(state, prices), expected @ prices)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("model", ["nominal", "survivable", "groups", "wire"])
def test_every_stage_equals_the_literal_lp(model, seed):
    problem, rng = random_problem(seed), random.Random(seed)
    network, cables = problem.network, problem.failures
    if model == "nominal":
        problem = replace(problem, failures=())
    elif model == "groups":
        pairs = (one.links | other.links for one, other in combinations(cables, 2))
        whole = [p for p in pairs if len(ecmp_shares(network, p)) == len(network.nodes) ** 2]
        problem = replace(problem, failures=[Failure("duct", links) for links in whole[:4]])
    elif model == "wire":
        background = {link.id: rng.randint(0, 5 * M) for link in rng.sample(network.links, 4)}
        down = rng.choice(cables).links if seed % 2 else frozenset()
        bypasses = link_bypasses(network)
        problem = replace(problem, bypasses=bypasses, background_bps=background, down=down)
    plan = plan_hybrid(problem)
    peak, working, risen, moved = literal_optimum(problem, solver=ORACLE, stages=4)
    assert figures(plan.after) == pytest.approx((peak, working), rel=1e-4)
    # Where a failure cuts traffic off, the LPs count more load than there is.
    whole = [(old, new) for old, new in plan.risen if not old.lost_bps]
    assert sum(new.peak - old.peak for old, new in whole) <= risen + 1e-3
    assert moved * 0.999 - 1000 <= weighted_traffic(problem, plan) <= moved * 1.101 + 1000
    assert plan.lower_bound == pytest.approx(peak, rel=1e-4)
    assert plan.optimal
    assert evaluate(problem, plan.lsps) == plan.after


CHECKED = {
    "atlanta": (0.32612, 1.42165, 0.21780, 1.09940),
    "geant": (1.04041, 2.60844, 0.49085, 0.98170),
    "cost266": (1.06875, 1.53113, 0.63564, 1.14984),
    "AttMpls": (1.81435, 2.10912, 0.89999, 1.34600),
    "Geant2012": (2.10166, 2.60333, 0.89999, 1.66518),
    "rf1755_real_hard": (1.76797, 3.60956, 0.89998, 3.60956),
    "Cogentco": (1.6349, None, 0.89849, None),
}


def real_problem(data, name):
    demands = None
    if name == "atlanta":
        network = load_network(data / "sndlib/atlanta.txt", capacity=1000, capacity_scale=10)
    elif name == "cost266":
        network = load_network(data / "sndlib/cost266.txt", capacity=60000)
    elif name == "geant":
        network = load_network(data / "totem/geant/topology-anonymised.greensdn-capacities.xml")
        demands = data / "totem/geant/IntraTM-2005-04-23-22-00.xml"
    else:
        network = load_network(data / f"repetita/{name}.graph")
        demands = data / f"repetita/{name}.0000.demands"
    return Problem(network, load_demands(demands, network), link_failures(network))


@pytest.mark.parametrize("name", CHECKED)
def test_real_networks_give_the_checked_figures(data, name):
    problem = real_problem(data, name)
    igp, igp_failure, nominal, survivable = CHECKED[name]
    plan = plan_hybrid(replace(problem, failures=()))
    assert (plan.before.peak, plan.after.peak) == pytest.approx((igp, nominal), abs=1e-4)
    if survivable:
        plan = plan_hybrid(problem)
        expected = igp_failure, survivable
        assert (plan.before.peak, plan.after.peak) == pytest.approx(expected, abs=1e-4)
    if name == "atlanta":
        # A dozen of them keep five more failures from rising.
        assert len(plan.lsps) <= 50 and len(plan.risen) <= 5
    if name == "rf1755_real_hard":
        assert plan.after.working == pytest.approx(nominal, abs=1e-4)


@pytest.mark.parametrize("factor", [1e-3, 1e4])
def test_the_unit_of_bandwidth_does_not_matter(factor):
    problem = nsfnet()
    demands = [replace(d, bandwidth_bps=round(d.bandwidth_bps * factor)) for d in problem.demands]
    peak = plan_hybrid(replace(problem, demands=demands)).after.peak
    assert peak == pytest.approx(plan_hybrid(problem).after.peak * factor, rel=1e-3)


@pytest.mark.skipif(not has_cbc(), reason="CBC is not installed")
def test_another_solver_reaches_the_same_optimum():
    problem = random_problem(3)
    ours, theirs = plan_hybrid(problem), plan_hybrid(problem, solver="cbc")
    assert theirs.lsps
    assert figures(theirs.after) == pytest.approx(figures(ours.after), rel=1e-4)


def test_a_larger_budget_buys_a_lower_peak():
    problem = nsfnet()
    best = plan_hybrid(problem)
    budgets = 0, 1, 4, len(best.lsps)
    plans = [plan_hybrid(problem, max_lsps=budget) for budget in budgets]
    assert all(len(plan.lsps) <= budget for plan, budget in zip(plans, budgets, strict=True))
    peaks = [plan.after.peak for plan in plans]
    assert best.before.peak == peaks[0] > peaks[1] > peaks[2] > peaks[3]
    assert plans[-1].lsps == best.lsps
    assert plans[0].optimal and plans[-1].optimal
    assert peaks[1] >= plans[1].lower_bound > best.lower_bound * 1.01


def test_a_budget_of_one_moves_the_demand_that_helps_most():
    demands = [Demand("s1", "s2", 10 * M), Demand("s1", "s3", 80 * M), Demand("s7", "s2", 10 * M)]
    plan = plan_hybrid(Problem(load_network("ring:7"), demands), max_lsps=1)
    assert [(lsp.dst, lsp.bandwidth_bps) for lsp in plan.lsps] == [
        ("s3", pytest.approx(50 * M, rel=1e-5))
    ]


@pytest.mark.parametrize("budget", [None, 5])
def test_whenever_time_runs_out_the_plan_and_its_bound_hold(monkeypatch, budget):
    problem = nsfnet()
    optimum = plan_hybrid(problem).after.peak
    reached = plan_hybrid(problem, max_lsps=budget).after.peak
    monkeypatch.setattr(time, "monotonic", count(step=100).__next__)
    limits = (50, 400, 800, 1200, 2000, 3000)
    plans = [plan_hybrid(problem, max_lsps=budget, time_limit_s=limit) for limit in limits]
    for plan in plans:
        assert plan.timed_out
        assert plan.lower_bound - 1e-5 <= reached and optimum <= plan.after.peak + 1e-5
        assert plan.after.peak <= plan.before.peak
        assert budget is None or len(plan.lsps) <= budget
    assert not plans[0].lsps
    assert plans[-1].after.peak < plans[-1].before.peak
    assert plans[-1].lower_bound > 0


def test_a_worker_process_can_be_sent_the_planner_and_send_back_its_plan():
    planner, problem = pickle.loads(pickle.dumps((plan_hybrid, random_problem(1))))
    plan = planner(problem)
    assert pickle.loads(pickle.dumps(plan)) == plan == plan_hybrid(random_problem(1))
