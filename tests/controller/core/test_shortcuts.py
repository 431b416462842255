"""Shortcuts in the switches' rules, followed by the tracer."""

import random
from collections import Counter, deque
from itertools import permutations

import networkx as nx
import pytest

from controller.dataplane.messages import Features
from te_apps.request import Refused
from tests.controller.core.test_optimizers import TRAFFIC, cells, optimize
from tests.controller.core.test_random_operations import random_network
from tests.controller.core.test_vpns import with_hosts
from tests.controller.rig import Rig
from tests.controller.vpn_rig import VpnRig, pair
from topologies.errors import InputError

AROUND = ["s2", "s1", "s7", "s6", "s5", "s4"]


def traced_bps(rig, matrix, **more):
    loads = Counter()
    for (src, dst), bps in matrix.items():
        for walk in rig.net.walks(src, dst, **more):
            assert walk.outcome != "loop"
            assert walk.outcome == "delivered" or more
            for hop in walk.hops[:-1]:
                loads[rig.core.topology.link_from[hop.dpid, hop.out_port]] += walk.share * bps
    return loads


def give(rig, *lsps):
    given = [{"path": path, "share": share, "shortcut": True} for path, share in lsps]
    return optimize(rig, apply=True, demands=cells({("s1", "s4"): 40e6}), lsps=given)


@pytest.mark.parametrize("seed", range(8))
def test_the_planned_loads_are_the_tracers_also_in_the_worst_failure(seed):
    rng = random.Random(seed)
    rig = Rig(random_network(rng))
    links = rig.core.topology.network.links
    matrix = {ends: rng.randint(1, 20) * 1e6 for ends in permutations(rig.net.dpids, 2)}

    def utilization(**more):
        loads = traced_bps(rig, matrix, **more)
        return [loads[link.id] / link.capacity_bps for link in links]

    plan = optimize(rig, True, demands=cells(matrix), shortcuts=True, survivable=seed % 2 == 1)
    # An ECMP split of three, or of what a shortcut leaves, is also rounded to 64 slots.
    assert utilization() == pytest.approx([link["after"] for link in plan["links"]], abs=0.02)
    worst = max(max(utilization(also_down=[end])) for end in rig.net.cables)
    assert not seed % 2 or worst == pytest.approx(plan["max_utilization"], abs=0.03)
    assert rig.verify()["faults"] == []


def test_transit_traffic_joins_a_shortcut_even_back_through_its_own_port():
    rig = Rig("ring:7")
    plan = give(rig, (AROUND, 0.25))
    assert plan["lsps"][0]["bandwidth_bps"] == 10e6
    assert rig.ways("s2", "s4") == {"s2 s3 s4": 0.75, " ".join(AROUND): 0.25}
    assert rig.ways("s1", "s4") == {"s1 s2 s3 s4": 0.75, " ".join(["s1", *AROUND]): 0.25}
    assert rig.trace(plan["added"][0])["delivered"]
    give(rig, (AROUND, 1))
    assert rig.ways("s1", "s4") == {" ".join(["s1", *AROUND]): 1}


def test_verify_traces_each_shortcut_of_a_switch_without_weights():
    counts = []
    for can in (Features(), Features(select_weights=False)):
        rig = Rig("ring:7", features={2: can})
        give(rig, (AROUND, 0.25), (["s2", "s3", "s4"], 0.25))
        counts.append(rig.verify()["traces"])
    assert counts[0] == counts[1]


def test_shortcuts_that_cross_each_others_heads_do_not_loop():
    rig = Rig("ring:7")
    give(rig, (AROUND, 1), (["s1", "s2", "s3", "s4"], 1))
    assert rig.ways("s1", "s4") == {"s1 s2 s3 s4": 1}
    assert rig.ways("s2", "s4") == {" ".join(AROUND): 1}


@pytest.mark.parametrize("slow", ["s2", "s3", "s4"])
def test_no_packet_loops_while_a_slow_switch_holds_up_routes_and_shortcuts(slow):
    rig = Rig("ring:8")
    back = ["s3", "s2", "s1", "s8", "s7", "s6", "s5"]
    matrix, late = {(f"s{n}", "s5"): 1 for n in (1, 2, 3, 4)}, rig.net.dpids[slow]
    give(rig, (back, 0.25), (back[1:], 0.25))
    rig.net.after_barrier = lambda: traced_bps(rig, matrix)
    for drained in (True, False):
        rig.submit("maintenance.drain", None, ("s4", "s5"), drained)
        for _ in range(20):
            rig.think()
            sent, rig.outbox = rig.outbox, deque(m for m in rig.outbox if m.dpid == late)
            for message in (m for m in sent if m.dpid != late):
                rig.net.send(message)
        rig.settle()
        assert ("s3 s4 s5" in rig.ways("s3", "s5")) != drained


def test_a_plan_whose_shortcut_a_switch_rejects_changes_nothing():
    rig = Rig("ring:7")
    before = rig.net.tables()
    rig.net.reject = lambda _, change: "full" if change.rule.key[:3] == ("flow", 8, 2) else None
    with pytest.raises(Refused, match="rejected a rule"):
        give(rig, (AROUND, 0.5))
    rig.settle()
    assert rig.net.tables() == before and rig.core.apps.forecasts.current() == {}


def test_a_shortcut_leaves_users_lsps_and_vpns_alone():
    rig = VpnRig("ring:7")
    rig.add("through", "s1", "s4", match={"dscp": 5})
    rig.add("from the head", "s2", "s4", match={"dscp": 6})
    with_hosts(rig, pair("red", 11, ends=("s1", "s4")))
    carried = rig.walk(("s1", 11), "10.2.0.1")
    give(rig, (AROUND, 1))
    assert rig.ways("s1", "s4", dscp=5) == {"s1 s2 s3 s4": 1}
    assert rig.ways("s2", "s4", dscp=6) == {"s2 s3 s4": 1}
    assert rig.ways("s2", "s4") == {" ".join(AROUND): 1}
    assert rig.walk(("s1", 11), "10.2.0.1") == carried and len(carried.hops) == 4
    assert rig.verify()["faults"] == []


def test_shortcuts_outlast_a_restart_and_leave_nothing_behind():
    rig = Rig("ring:7")
    empty = rig.table_sizes()
    give(rig, (AROUND, 0.5)), rig.settle()
    rig.net.changes.clear(), rig.restart()
    assert rig.net.changes == [] and rig.lsps()[0]["shortcut"]
    rig.do("apps.clear", "hybrid"), rig.settle()
    assert rig.table_sizes() == empty


def test_the_forecast_follows_reservations_and_ends_with_a_failure():
    rig = Rig("ring:7")
    [name], link = give(rig, (AROUND, 0.25))["added"], rig.link("s2", "s3")["id"]
    rig.add("mine", "s2", "s3", "5M")
    forecast = rig.core.apps.forecasts.current()["hybrid"]
    assert (forecast["lsps"], forecast["links"][link]) == ({name: 10e6}, 35e6)
    rig.cut("s3", "s4")
    assert rig.core.apps.forecasts.current() == {}
    rig.restore("s3", "s4")
    assert rig.core.apps.forecasts.current() == {"hybrid": forecast}
    rig.do("apps.clear", "hybrid")
    assert rig.core.apps.forecasts.current() == {}


def test_no_packet_is_lost_while_shortcuts_replace_the_papers_lsps_and_back():
    rig = Rig("nsfnet")
    for shortcuts in (False, True, False):
        plan = optimize(rig, demands=cells(TRAFFIC), shortcuts=shortcuts)
        assert len(plan["added"]) == len(plan["lsps"]) > 0
        rig.net.after_barrier = lambda: traced_bps(rig, TRAFFIC)
        rig.do("apps.apply", "hybrid", plan["plan"]), rig.settle()
        assert {lsp["shortcut"] for lsp in rig.lsps()} == {shortcuts}


def test_a_trigger_keeps_its_shortcuts_and_limits():
    rig = Rig("nsfnet")
    options = {"demands": cells(TRAFFIC), "shortcuts": True, "max_hops": "+1"}
    rig.arm("hybrid", on_failure=True, options=options), rig.restart()
    rig.cut("s3", "s6"), rig.wait(2)
    graph = nx.DiGraph((x["from"], x["to"]) for x in rig.core.views.links() if x["up"])
    extra = [
        len(x["links"]) - nx.shortest_path_length(graph, x["from"], x["to"]) for x in rig.lsps()
    ]
    assert max(extra) == 1 and all(lsp["shortcut"] for lsp in rig.lsps())


def test_lsps_that_break_new_limits_are_not_kept_for_their_lower_peak():
    rig = Rig("nsfnet")
    free = optimize(rig, apply=True, demands=cells(TRAFFIC))
    plan = optimize(rig, demands=cells(TRAFFIC), max_stretch=1.4)
    assert plan["max_stretch"] <= 1.4 < free["max_stretch"]
    assert plan["max_utilization"] > free["max_utilization"]


def test_failures_first_plans_for_failures_and_replaces_lsps_that_make_them_worse():
    def rise(plan):
        return sum(x["max_utilization"] - x["igp_max_utilization"] for x in plan["risen_failures"])

    rng = random.Random(11)
    rig = Rig(random_network(rng))
    demands = cells({ends: rng.randint(1, 20) * 1e6 for ends in permutations(rig.net.dpids, 2)})
    usual = optimize(rig, apply=True, demands=demands, survivable=True)
    careful = optimize(rig, demands=demands, failures_first=True)
    assert careful["max_utilization"] == pytest.approx(usual["max_utilization"])
    assert careful["worst_failure"] and rise(careful) < 0.01 < 0.05 < rise(usual)


@pytest.mark.parametrize("target", [0.83, 0.9, 1.0, 1.2])
def test_a_target_is_met_after_rounding_to_the_switches_slots(target):
    rig = Rig("nsfnet")
    best = optimize(rig, apply=True, demands=cells(TRAFFIC), shortcuts=True)
    plan = optimize(rig, demands=cells(TRAFFIC), shortcuts=True, target=target)
    assert plan["meets_target"] and plan["max_utilization"] <= target
    assert len(plan["lsps"]) <= len(best["lsps"]) - (target > 0.9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_hops": "few"}, "like 6 or"),
        ({"max_stretch": 0.5}, "stretch"),
        ({"target": 80}, "target"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        optimize(Rig("ring:4"), demands=[], **options)
