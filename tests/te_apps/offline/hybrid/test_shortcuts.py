"""Shortcuts, limits on paths, budgets and targets, held to an LP over a list of all paths."""

import random
from dataclasses import replace

import networkx as nx
import pytest

from benchmarks.hybrid_oracle import path_optimum
from te_apps.offline.hybrid import (
    Failure,
    Limits,
    Problem,
    evaluate,
    link_bypasses,
    link_failures,
    plan_hybrid,
)
from te_apps.offline.hybrid.curve import plan_curve
from te_apps.offline.hybrid.failures import choose_failures
from te_apps.offline.hybrid.plan_file import load_plan, save_plan
from te_apps.offline.hybrid.report import plan_report
from te_apps.routing import all_pairs
from tests.te_apps.offline.hybrid.test_evaluation import M, build, lsp, path
from tests.te_apps.offline.hybrid.test_optimum import ORACLE, nsfnet, random_problem, real_problem
from topologies.errors import InputError
from topologies.model import Demand

# Three ingresses reach t through h, and there is one other way from h.
FUNNEL = build("ah", "bh", "ch", "ht", "hx", "xt")
FUNNELLED = Problem(FUNNEL, [Demand(src, "t", 40 * M) for src in "abc"])


def shortcut(*arguments):
    return replace(lsp(*arguments), shortcut=True)


def on_the_wire(seed):
    """Every other one has failures, background load, or a link that is down."""
    problem, rng = random_problem(seed), random.Random(seed)
    links = tuple(replace(x, delay_s=rng.randint(1, 9) / 1000) for x in problem.network.links)
    network = replace(problem.network, links=links)
    return Problem(
        network,
        problem.demands,
        problem.failures if seed % 2 else (),
        link_bypasses(network),
        {link.id: rng.randint(0, 5 * M) for link in rng.sample(links, seed % 3)},
        rng.choice(problem.failures).links if seed % 4 == 3 else frozenset(),
    )


def keeps(problem, limits):
    """Whether a list of links is within the limits, by NetworkX."""
    graph = nx.MultiDiGraph()
    for x in problem.network.links:
        if x.id not in problem.down:
            graph.add_edge(
                x.src, x.dst, metric=x.metric, hops=x.metric + 1e-3, delay=x.metric + x.delay_s
            )
    least = {w: dict(nx.shortest_path_length(graph, weight=w)) for w in ("metric", "hops", "delay")}

    def allowed(links):
        metric, hops, delay = (each[links[0].src][links[-1].dst] for each in least.values())
        seconds = sum(link.delay_s for link in links)
        measures = (
            (sum(link.metric for link in links) / metric, limits.max_stretch),
            (len(links), limits.max_hops),
            (seconds, limits.max_delay_s),
            (len(links) - round((hops - metric) * 1000), limits.extra_hops),
            (seconds - (delay - metric), limits.extra_delay_s),
        )
        return all(most is None or value <= most + 1e-9 for value, most in measures)

    return allowed


def test_one_shortcut_does_the_work_of_an_lsp_for_each_ingress():
    paper, plan = (plan_hybrid(FUNNELLED, shortcuts=each) for each in (False, True))
    assert (paper.after.peak, plan.after.peak) == pytest.approx((0.6, 0.6))
    assert len(paper.lsps) == 2
    assert plan.lsps == (replace(shortcut(FUNNEL, 0.5, *"hxt"), bandwidth_bps=60 * M),)


def test_a_budget_of_one_takes_a_long_way_where_that_gains_much():
    demands = [Demand(src, "s6", 30 * M) for src in ("s1", "s2", "s3")]
    plan = plan_hybrid(Problem(nsfnet().network, demands), shortcuts=True, max_lsps=1)
    assert (plan.lsps[0].src, plan.after.peak) == ("s3", pytest.approx(0.45))


def test_a_shortcut_takes_its_share_of_what_those_upstream_leave():
    lsps = [shortcut(FUNNEL, 0.5, *"hxt"), shortcut(FUNNEL, 1, *"aht"), lsp(FUNNEL, 0.5, *"bht")]
    loads = evaluate(FUNNELLED, lsps).link_bps
    assert [loads[path(FUNNEL, *hop)[0]] for hop in ("hx", "ht")] == [30 * M, 90 * M]


def test_a_shortcut_behind_a_gap_gets_only_what_still_reaches_it():
    problem = replace(FUNNELLED, failures=choose_failures(FUNNEL, ["a-h"]), bypasses={})
    (outcome,) = evaluate(problem, [shortcut(FUNNEL, 0.75, *"hxt")]).failures
    assert (outcome.peak, outcome.lost_bps) == (pytest.approx(0.6), 40 * M)


@pytest.mark.parametrize("seed", range(16))
def test_the_shortcut_optimum_equals_an_independent_lp(seed):
    problem = on_the_wire(seed)
    plan, optimum = plan_hybrid(problem, shortcuts=True), path_optimum(problem, True, solver=ORACLE)
    assert (plan.after.peak, plan.lower_bound) == pytest.approx((optimum, optimum), rel=1e-4)
    assert evaluate(problem, plan.lsps) == plan.after


LIMITS = [
    Limits(max_stretch=1.5),
    Limits(max_hops=2),
    Limits(max_delay_s=0.011),
    Limits(extra_hops=0, extra_delay_s=0.004),
    Limits(max_stretch=2, max_hops=3, max_delay_s=0.015),
]


@pytest.mark.parametrize("limits", LIMITS)
def test_under_limits_every_lsp_keeps_them_and_the_plan_is_still_optimal(limits):
    costly = differing = 0
    for seed in range(8):
        problem, peaks = on_the_wire(seed), []
        allowed, links = keeps(problem, limits), problem.network.links
        for shortcuts in (False, True):
            plan = plan_hybrid(problem, shortcuts=shortcuts, limits=limits)
            assert all(allowed([links[i] for i in each.path]) for each in plan.lsps)
            peaks.append(path_optimum(problem, shortcuts, allowed, solver=ORACLE))
            assert (plan.after.peak, plan.lower_bound) == pytest.approx([peaks[-1]] * 2, rel=1e-4)
        costly += peaks[0] > plan_hybrid(problem).after.peak * 1.001
        differing += peaks[1] < peaks[0] * 0.999
    assert costly
    assert differing or limits.max_hops != 2


def test_a_search_for_limited_paths_that_gives_up_leaves_a_true_bound(monkeypatch):
    problem, limits = replace(nsfnet(), failures=()), Limits(max_stretch=2)
    optimum = plan_hybrid(problem, limits=limits).after.peak
    monkeypatch.setattr(all_pairs, "_LABELS_PER_NODE", 0.5)
    plan = plan_hybrid(problem, limits=limits)
    assert plan.lower_bound <= optimum * (1 + 1e-6) and optimum < plan.after.peak * 0.999
    assert not plan.optimal


@pytest.mark.parametrize("shortcuts", [False, True])
@pytest.mark.parametrize("seed", [0, 1, 2, 4, 5, 6])
def test_under_a_budget_the_best_plan_lies_between_the_bound_and_ours(seed, shortcuts):
    problem, limits = on_the_wire(seed), Limits(max_hops=3)
    plan = plan_hybrid(problem, max_lsps=2, shortcuts=shortcuts, limits=limits)
    best = path_optimum(problem, shortcuts, keeps(problem, limits), 2, ORACLE)
    assert len(plan.lsps) <= 2
    assert plan.lower_bound * (1 - 1e-4) <= best <= plan.after.peak * (1 + 1e-4) <= best * 1.05


def test_the_bound_is_true_where_a_failure_both_cuts_traffic_off_and_reroutes_it():
    network = build("ab", "bc", "cd", "bd", ("e", "b"))
    duct = Failure("duct", frozenset(path(network, *"aba") + path(network, *"bdb")))
    demands = [Demand("a", "d", 60 * M), Demand("e", "d", 20 * M)]
    plan = plan_hybrid(Problem(network, demands, [duct], link_bypasses(network)))
    assert plan.lower_bound <= plan.after.peak == pytest.approx(0.6)


@pytest.mark.parametrize("shortcuts", [False, True])
def test_a_target_is_met_with_no_more_lsps_than_a_budget_needs(shortcuts):
    problem = replace(nsfnet(), failures=())
    best = plan_hybrid(problem, shortcuts=shortcuts)
    target = (best.before.peak + 3 * best.after.peak) / 4
    plan = plan_hybrid(problem, shortcuts=shortcuts, target=target)
    assert plan.meets_target and plan.after.peak <= target * (1 + 1e-6)
    assert 0 < len(plan.lsps) < len(best.lsps)
    fewer = plan_hybrid(problem, shortcuts=shortcuts, target=target, max_lsps=len(plan.lsps) - 1)
    assert not fewer.meets_target and len(fewer.lsps) < len(plan.lsps)
    assert plan_hybrid(problem, shortcuts=shortcuts, target=best.before.peak * 1.01).lsps == ()
    beyond = plan_hybrid(problem, shortcuts=shortcuts, target=best.after.peak * 0.9)
    assert (beyond.meets_target, beyond.lsps) == (False, best.lsps)


def test_a_much_longer_path_is_not_taken_to_move_a_little_less_traffic():
    # a-b and b-c must each lose 10M. One LSP could do that the long way, and two do it nearby.
    cables = ["ab", "bc", "ax", "xb", "by", "yc", "ad", "de", "ef", "fg", "gh", "hi", "ic"]
    network = build(*((*ends, 100 if ends in ("ab", "bc") else 1000) for ends in cables), "pq")
    sizes = {"ac": 10, "ab": 80, "bc": 80, "pq": 80}
    plan = plan_hybrid(Problem(network, [Demand(*f, size * M) for f, size in sizes.items()]))
    assert plan.after.peak == pytest.approx(0.8)
    assert max(len(each.path) for each in plan.lsps) <= 4


def test_no_failure_rises_without_need_and_those_that_must_are_reported(data):
    problem = real_problem(data, "rf1755_real_hard")
    plan, careful = (plan_hybrid(problem, failures_first=each) for each in (False, True))
    assert plan.after.peak == pytest.approx(careful.after.peak)
    assert (plan.after.working, careful.after.working) == pytest.approx((0.9, 1.0576), abs=1e-3)
    assert careful.risen == []
    risen = plan_report(problem, plan)["risen_failures"]
    assert [round(each["max_utilization"], 2) for each in risen] == [3.05, 2.78, 1.79]


def test_few_shortcuts_do_on_a_real_network_what_the_papers_lsps_cannot(data):
    problem = replace(real_problem(data, "rf1755_real_hard"), failures=())
    paper, plan = (plan_hybrid(problem, max_lsps=10, shortcuts=each) for each in (False, True))
    assert plan.lower_bound <= plan.after.peak <= 1.39 < 1.72 < paper.lower_bound
    assert [plan_report(problem, each)["try_shortcuts"] for each in (paper, plan)] == [True, False]


def test_the_curve_falls_from_the_igp_to_the_optimum_above_its_bound():
    problem = replace(nsfnet(), failures=())
    best = plan_hybrid(problem, shortcuts=True)
    steps = plan_curve(problem, shortcuts=True).steps
    assert [step.max_lsps for step in steps[:4]] == [0, 1, 2, 5]
    peaks = [step.peak for step in steps]
    assert peaks == pytest.approx(sorted(peaks, reverse=True))
    assert (peaks[0], peaks[-1]) == (best.before.peak, best.after.peak)
    assert all(best.lower_bound * 0.9999 <= step.lower_bound <= step.peak for step in steps)
    assert [step.max_lsps for step in plan_curve(problem, max_lsps=3).steps] == [0, 1, 2, 3]


def test_a_plan_file_keeps_shortcuts_and_what_was_asked(tmp_path):
    problem = on_the_wire(1)
    asked = {"limits": Limits(3, extra_delay_s=0.02), "max_lsps": 3, "target": 0.1}
    plan = plan_hybrid(problem, shortcuts=True, **asked)
    save_plan(tmp_path / "plan.json", problem, plan)
    assert plan.lsps and load_plan(tmp_path / "plan.json")[1] == plan


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shortcuts": True}, "only under bypass restoration"),
        ({"limits": Limits(max_stretch=0.9)}, "limit on stretch"),
        ({"limits": Limits(max_stretch=float("nan"))}, "limit on stretch"),
        ({"limits": Limits(max_hops=0)}, "limit on hops"),
        ({"limits": Limits(max_delay_s=1)}, "no link of the network has a delay"),
        ({"target": 80}, "such as 0.8"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        plan_hybrid(replace(FUNNELLED, failures=link_failures(FUNNEL)), **options)
