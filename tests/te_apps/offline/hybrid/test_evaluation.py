from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import pytest

from te_apps.offline.hybrid import Failure, Lsp, Problem, evaluate, link_failures, plan_hybrid
from te_apps.offline.hybrid.bypasses import link_bypasses
from te_apps.offline.hybrid.failures import choose_failures
from te_apps.offline.hybrid.plan_file import load_plan, save_plan
from topologies.builder import NetworkBuilder
from topologies.errors import InputError
from topologies.load import load_network
from topologies.model import Demand

M = 10**6
RING = load_network("ring:5")


def build(*cables):
    builder = NetworkBuilder()
    for a, b, *more in cables:
        builder.add_link(a, b, more[0] * M if more else 100 * M, srlgs=more[1:])
    return builder.build()


def path(network, *nodes):
    ids = {(link.src, link.dst): link.id for link in network.links}
    return tuple(ids[hop] for hop in pairwise(nodes))


def lsp(network, share, *nodes):
    return Lsp(nodes[0], nodes[-1], path(network, *nodes), 0, share)


def test_ecmp_splits_at_each_hop_and_not_by_path():
    network = build("sa", "sb", "ac", "ad", "be", "ct", "dt", "et")
    loads = evaluate(Problem(network, [Demand("s", "t", 60 * M)]))
    carried = [loads.link_bps[path(network, *hop)[0]] for hop in ("sa", "sb", "ac", "ad", "et")]
    assert carried == [30 * M, 30 * M, 15 * M, 15 * M, 30 * M]


def test_only_igp_traffic_in_the_papers_model_avoids_the_detour_back():
    # Without a-b the way round ends c-b, which traffic for c need not take.
    network = build("ab", ("b", "c", 50), "cd", "de", "ea")
    network = replace(network, links=tuple(thin(link, "cb") for link in network.links))
    problem = Problem(network, [Demand("a", "c", 10 * M)], choose_failures(network, ["a-b"]))
    assert evaluate(problem).worst.peak == pytest.approx(0.1)
    on_lsp = evaluate(problem, [lsp(network, 0.5, *"abc")]).worst
    assert (on_lsp.peak, str(network.links[on_lsp.link])) == (pytest.approx(0.5), "c->b")
    on_wire = evaluate(replace(problem, bypasses=link_bypasses(network))).worst
    assert (on_wire.peak, on_wire.lost_bps) == (pytest.approx(1.0), 0)


def thin(link, ends):
    return replace(link, capacity_bps=10 * M) if link.src + link.dst == ends else link


@pytest.mark.parametrize("bypasses", [None, {}])
def test_traffic_cut_off_at_a_bridge_is_lost_and_loads_nothing_beyond(bypasses):
    network = build("ab", "bc", ("c", "d", 10))
    demands = [Demand("a", "d", 8 * M), Demand("c", "d", M)]
    problem = Problem(network, demands, choose_failures(network, ["b-c"]), bypasses)
    loads = evaluate(problem, [lsp(network, 0.25, *"abcd")])
    assert (loads.working, loads.worst.peak) == pytest.approx((0.9, 0.1))
    assert loads.worst.lost_bps == 8 * M


def test_a_bypass_that_fails_with_its_link_saves_nothing():
    both = Failure("duct", frozenset(path(RING, "s1", "s2") + path(RING, "s4", "s3")))
    problem = Problem(RING, [Demand("s1", "s2", M)], [both], link_bypasses(RING))
    assert evaluate(problem).worst.lost_bps == M


def test_background_load_stays_put_and_is_repaired():
    (link,) = path(RING, "s1", "s2")
    problem = Problem(RING, [Demand("s1", "s2", 60 * M)], background_bps={link: 40 * M})
    plan = plan_hybrid(problem)
    assert (plan.before.peak, plan.after.peak) == pytest.approx((1, 0.5), rel=1e-5)
    assert plan.lsps[0].share == pytest.approx(5 / 6, rel=1e-5)
    cut = replace(problem, demands=[], failures=choose_failures(RING, ["s1-s2"]))
    assert plan_hybrid(cut).after.worst.peak == pytest.approx(0.4)


def test_links_that_are_down_carry_nothing():
    down = frozenset(path(RING, "s1", "s2", "s1"))
    problem = Problem(RING, [Demand("s1", "s2", 60 * M)], down=down)
    loads = evaluate(problem, [lsp(RING, 1, "s1", "s2")])
    assert {i for i, bps in enumerate(loads.link_bps) if bps} == set(
        path(RING, "s1", "s5", "s4", "s3", "s2")
    )
    assert plan_hybrid(problem).lsps == ()
    apart = plan_hybrid(replace(problem, down=frozenset(range(10))))
    assert (apart.after.unrouted_bps, apart.after.peak) == (60 * M, 0)


@pytest.mark.parametrize(
    ("change", "lsps", "message"),
    [
        ({"down": frozenset([10])}, [], "no link 10"),
        ({"background_bps": {-1: 5}}, [], "no link -1"),
        ({"background_bps": {1: -5}}, [], "negative"),
        ({"bypasses": {0: (2,)}}, [], "bypass of s1->s2.*no path"),
        ({"demands": [Demand("s1", "s9", 1)]}, [], "unknown node 's9'"),
        ({"network": build(("s1", "s2", 0))}, [], "s1->s2 has capacity 0"),
        ({}, [Lsp("s1", "s3", (0,), 1, 0.5)], "no path from s1 to s3"),
        ({}, [lsp(RING, 0.6, "s1", "s2")] * 2, "add up"),
    ],
)
def test_bad_input_is_named(change, lsps, message):
    with pytest.raises(InputError, match=message):
        evaluate(replace(Problem(RING, [Demand("s1", "s2", M)]), **change), lsps)


def test_failures_are_chosen_by_name():
    network = build(("a-1", "b", 1, "duct"), ("b", "c", 1, "duct"), "bc", ("c", "a-1"))

    def names(*wanted, spared=()):
        return [failure.name for failure in choose_failures(network, wanted, spared)]

    assert names("links") == ["a-1 - b", "b - c", "b - c #2", "c - a-1"]
    assert names("links", "srlgs", spared=["c-b", "b-a-1"]) == ["c - a-1", "srlg:duct"]
    assert names("b - c #2", "b - c #2") == ["b - c #2"]
    assert choose_failures(network, ["srlg:duct"])[0].links == {0, 1, 2, 3}
    with pytest.raises(InputError, match="did you mean 'srlg:duct'"):
        names("srlg:dcut")


def test_a_plan_file_keeps_the_whole_problem(tmp_path):
    network = load_network("nsfnet")
    demands = [Demand("s1", "s9", 90 * M), Demand("s2", "s14", 70 * M)]
    bypasses = link_bypasses(network)
    problem = Problem(network, demands, link_failures(network), bypasses, {3: M}, frozenset([40]))
    plan = plan_hybrid(problem)
    save_plan(tmp_path / "plan.json", problem, plan)
    read, again = load_plan(tmp_path / "plan.json")
    assert plan.lsps
    assert (replace(read, network=network), again) == (problem, plan)


def test_a_stored_file_of_version_1_still_opens():
    problem, plan = load_plan(Path(__file__).parent / "samples" / "plan-v1.json")
    assert plan.lsps == (Lsp("a", "b", path(problem.network, *"acb"), 40 * M, 0.5),)
    assert (plan.before.working, plan.after.working, plan.after.peak) == (0.8, 0.4, 0.8)
    assert [outcome.lost_bps for outcome in plan.after.failures] == [0, 0, 0, 10 * M]
    assert plan.optimal and problem.bypasses[0] == plan.lsps[0].path


def test_a_stored_file_of_version_2_still_opens():
    _, plan = load_plan(Path(__file__).parent / "samples" / "plan-v2.json")
    (lsp,) = plan.lsps
    assert (lsp.src, lsp.dst, lsp.path, lsp.shortcut) == ("s1", "s3", (7, 5), True)
    assert (plan.after.working, plan.after.peak) == pytest.approx((1.569, 3.139), abs=1e-3)


def test_an_lsp_makes_no_needless_detour():
    network = load_network("nsfnet")
    sizes = ("s2", "s10", 70), ("s3", "s14", 60), ("s8", "s11", 30)
    problem = Problem(network, [Demand(a, b, size * M) for a, b, size in sizes])
    routes = [network.path_nodes(lsp.path) for lsp in plan_hybrid(problem).lsps]
    assert routes and not any(list(route[:3]) == ["s2", "s3", "s1"] for route in routes)
