from collections import Counter

import pytest

from controller.dataplane.fabric import entering_key
from te_apps.request import Refused
from tests.controller.rig import Rig
from topologies.errors import InputError, MplsteError

TRAFFIC = {("s1", "s14"): 120e6, ("s2", "s10"): 70e6, ("s3", "s6"): 50e6, ("s9", "s4"): 90e6}


def cells(matrix):
    return [{"from": a, "to": b, "bandwidth": bps / 1e6} for (a, b), bps in matrix.items()]


def start(rig, apply=False, **options):
    return rig.start_app("hybrid", apply, **options)


def optimize(rig, apply=False, **options):
    return rig.answer(start(rig, apply, **options))


def traced_loads(rig, matrix, **more):
    loads = Counter()
    for (src, dst), bps in matrix.items():
        for walk in rig.net.walks(src, dst, **more):
            assert walk.outcome == "delivered"
            for hop in walk.hops[:-1]:
                loads[rig.core.topology.link_from[hop.dpid, hop.out_port]] += walk.share * bps / 1e8
    return loads


def test_a_preview_changes_nothing_and_the_applied_plan_predicts_the_rules():
    rig = Rig("nsfnet")
    rig.net.changes.clear()
    plan = optimize(rig, demands=cells(TRAFFIC))
    assert rig.net.changes == []
    assert plan["max_utilization_before"] > 1.5
    assert plan["max_utilization"] == pytest.approx(0.8, abs=0.01)
    before = traced_loads(rig, TRAFFIC)
    assert rig.do(lambda core: core.apps.apply("hybrid", plan["plan"]))["applied"]
    after = traced_loads(rig, TRAFFIC)
    for link in plan["links"]:
        assert before[link["id"]] == pytest.approx(link["before"], abs=0.02)
        assert after[link["id"]] == pytest.approx(link["after"], abs=0.04)
    rig.restart()
    assert traced_loads(rig, TRAFFIC) == after and rig.verify()["ok"]
    rig.do("apps.clear", "hybrid")
    assert traced_loads(rig, TRAFFIC) == before


def test_a_survivable_plan_predicts_the_worst_failure_under_the_real_bypasses():
    rig = Rig("nsfnet")
    plan = optimize(rig, apply=True, demands=cells(TRAFFIC), survivable=True)
    peaks = [max(traced_loads(rig, TRAFFIC, also_down=[end]).values()) for end in rig.net.cables]
    assert max(peaks) == pytest.approx(plan["max_utilization"], abs=0.04)
    assert plan["max_utilization"] < plan["igp_max_utilization"] - 0.1


def test_users_reservations_are_planned_round_and_never_crowded_out():
    rig = Rig("ring:4")
    rig.add("mine", "s1", "s2", "60M", match={"dscp": 5})
    plan = optimize(rig, apply=True, demands=cells({("s1", "s2"): 80e6}))
    assert plan["max_utilization"] == pytest.approx(0.7, abs=0.001)
    assert rig.lsp("mine")["path"] == ["s1", "s2"]
    assert rig.add("more", "s4", "s3", "100M")["path"] == ["s4", "s3"]
    with pytest.raises(Refused, match="belongs to the hybrid optimizer"):
        rig.change(plan["added"][0], bandwidth="1M")


def test_the_matrix_is_measured_from_the_counters_and_a_busy_link_triggers_a_plan():
    rig = Rig("ring:4")
    with pytest.raises(Refused, match="counted no traffic"):
        optimize(rig)
    rig.arm("hybrid", above=0.8)
    for _ in range(8):
        rig.net.flow_bytes[1, entering_key(2)] += 90e6 / 8
        rig.net.port_bytes[rig.net.between("s1", "s2")[0]] += 90e6 / 8
        rig.now += 1
        for _ in range(6):
            rig.step(), rig.run_jobs()
    assert len(rig.events("optimizer.triggered")) == 1
    assert "link s1->s2 is at" in rig.events("optimizer.triggered")[0]
    assert rig.ways("s1", "s2") == {"s1 s2": 0.5, "s1 s4 s3 s2": 0.5}


def test_the_measured_matrix_outlives_the_flow_that_counted_it():
    rig = Rig("ring:4")
    optimize(rig, apply=True, demands=cells({("s1", "s2"): 90e6}))
    [key] = rig.core.head_ends.flow_keys.values()
    for second in range(7):
        if second == 5:
            rig.cut("s3", "s4")
            del rig.net.flow_bytes[1, key]
            key = entering_key(2)
        rig.net.flow_bytes[1, key] += 90e6 / 8
        rig.now += 1
        rig.step(), rig.step()
    assert not rig.core.head_ends.flow_keys
    assert rig.core.traffic.matrix() == {("s1", "s2"): pytest.approx(90e6, rel=0.01)}


def test_shares_are_those_that_a_select_group_can_deal():
    rig = Rig("ring:4")
    around = ["s1", "s4", "s3", "s2"]
    lsps = [{"path": around, "share": 0.3}, {"path": ["s1", "s2"], "share": 0.0001}]
    plan = optimize(rig, apply=True, demands=cells({("s1", "s2"): 64e6}), lsps=lsps)
    assert [lsp["bandwidth_bps"] for lsp in plan["lsps"]] == [19e6]
    assert rig.ways("s1", "s2") == {"s1 s2": 45 / 64, "s1 s4 s3 s2": 19 / 64}


def test_a_solver_that_runs_out_of_time_leaves_a_better_plan_in_place():
    rig = Rig("nsfnet")
    good = optimize(rig, apply=True, demands=cells(TRAFFIC))
    rig.wait(5), rig.net.changes.clear()
    late = optimize(rig, apply=True, demands=cells(TRAFFIC), time_limit=1e-9)
    assert late["timed_out"] and late["max_utilization"] == good["max_utilization"]
    assert rig.net.changes == []
    assert optimize(rig, demands=cells(TRAFFIC), max_lsps=0)["deleted"] == good["added"]


def test_no_packet_is_lost_while_one_plan_replaces_another():
    rig = Rig("nsfnet")
    optimize(rig, apply=True, demands=cells(TRAFFIC))
    other = TRAFFIC | {("s1", "s14"): 30e6, ("s2", "s10"): 130e6}
    plan = optimize(rig, demands=cells(other))
    assert plan["added"] and plan["deleted"]
    outcome = rig.submit(lambda core: core.apps.apply("hybrid", plan["plan"]))
    rig.settle(lambda: traced_loads(rig, other) and outcome.done and rig.core.in_sync)
    assert outcome.get()["applied"]


def test_a_linger_sends_the_flows_of_an_lsp_back_to_the_igp():
    rig = Rig("ring:4")
    optimize(rig, apply=True, demands=cells({("s1", "s2"): 90e6}))
    assert rig.do("maintenance.drain", None, ("s3", "s4"), True)["staying"] == []
    assert rig.ways("s1", "s2") == {"s1 s2": 1}
    rig.do("maintenance.drain", None, ("s3", "s4"), False), rig.settle()
    assert rig.ways("s1", "s2") == {"s1 s2": 0.5, "s1 s4 s3 s2": 0.5}


def test_a_failure_triggers_a_new_plan_after_the_hold_down_and_triggers_are_stored():
    rig = Rig("nsfnet")
    rig.arm("hybrid", on_failure=True, hold_down=20, options={"demands": cells(TRAFFIC)})
    rig.restart()
    rig.cut("s3", "s6"), rig.wait(2)
    assert rig.events("optimizer.triggered") == ["hybrid was triggered: a link failed"]
    assert len(rig.events("optimizer.applied")) == 1
    rig.restore("s3", "s6"), rig.wait(10)
    assert len(rig.events("optimizer.triggered")) == 1
    rig.wait(12)
    assert len(rig.events("optimizer.applied")) == 2
    assert {lsp["state"] for lsp in rig.lsps()} == {"up"}


def test_a_timer_applies_only_a_gain_that_is_worth_it():
    rig = Rig("ring:4")
    rig.arm(
        "hybrid",
        every=5,
        hold_down=0,
        min_gain=0.1,
        options={"demands": cells({("s1", "s2"): 10e6})},
    )
    rig.wait(13)
    assert len(rig.events("optimizer.skipped")) == 2 and not rig.stored["lsp"]


def test_a_better_working_state_is_a_gain_where_a_failure_fixes_the_peak():
    rig = Rig("ring:4")
    rig.arm("hybrid", every=1, options={"demands": cells({("s1", "s2"): 90e6}), "survivable": True})
    rig.wait(3)
    assert rig.ways("s1", "s2") == {"s1 s2": 0.5, "s1 s4 s3 s2": 0.5}


def test_a_trigger_that_could_never_run_is_refused():
    rig = Rig("ring:4")
    with pytest.raises(InputError, match="unknown node 's9'"):
        rig.arm("hybrid", every=5, options={"demands": cells({("s1", "s9"): 1e6})})
    assert rig.core.apps.triggers()["hybrid"] is None


def test_a_plan_is_not_applied_over_a_newer_reservation():
    rig = Rig("ring:4")
    plan = optimize(rig, demands=cells({("s1", "s2"): 90e6}))
    rig.add("mine", "s4", "s3", "80M")
    with pytest.raises(Refused, match="more has been reserved"):
        rig.do(lambda core: core.apps.apply("hybrid", plan["plan"]))
    assert list(rig.stored["lsp"]) == ["mine"]


@pytest.mark.parametrize("when", ["solving", "shown"])
def test_a_plan_made_stale_by_a_topology_change_is_not_applied(when):
    rig = Rig("nsfnet")
    outcome = start(rig, apply=when == "solving", demands=cells(TRAFFIC))
    rig.step()
    if when == "shown":
        rig.run_jobs()
    rig.cut("s11", "s13", settle=False), rig.step(), rig.settle()
    with pytest.raises(Refused, match="topology has changed"):
        rig.do(lambda core, plan: core.apps.apply("hybrid", plan["plan"]), outcome.get())
    assert not rig.stored["lsp"]


def test_a_crashed_solver_leaves_the_network_as_it_was_and_can_run_again():
    rig = Rig("ring:4")
    outcome = start(rig, apply=True, demands=cells({("s1", "s2"): 90e6}))
    rig.step()
    with pytest.raises(Refused, match="already running"):
        start(rig, demands=[])
    rig.jobs.pop().done(None, MplsteError("the solver crashed"))
    rig.settle()
    assert "crashed" in str(outcome.error) and not rig.stored["lsp"]
    assert optimize(rig, demands=cells({("s1", "s2"): 90e6}))["added"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"demands": cells({("s1", "s9"): 1e6})}, "unknown node 's9'"),
        ({"survivabel": True}, "did you mean 'survivable'"),
        ({"time_limit": 0}, "time_limit"),
        ({"demands": [], "lsps": [{"path": ["s1", "s3"], "share": 1}]}, "no link joins"),
        (
            {"demands": [], "lsps": [{"path": ["s1", "s2"], "share": 0.7}] * 2},
            "share",
        ),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        optimize(Rig("ring:4"), **options)
