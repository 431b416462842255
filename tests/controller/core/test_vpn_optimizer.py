"""Regrouping the VPNs of a running network."""

import pytest

from te_apps.request import Refused
from tests.controller.vpn_rig import VpnRig, demand, pair
from topologies.builder import NetworkBuilder


def optimize(rig, apply=True, **options):
    return rig.answer(rig.start_app("vpn", apply, **options))


def apply_plan(rig, plan):
    return rig.do(lambda core: core.apps.apply("vpn", plan["plan"]))


def one_way(name, port, bandwidth, **more):
    return pair(name, port, 0, demands=[demand("s1", "s3", bandwidth)], **more)


@pytest.fixture
def rig():
    """Two VPNs on one LSP, and the other half of the ring empty."""
    rig = VpnRig()
    rig.apply_vpns(pair("red", 11, "40M"), pair("blue", 12, "40M"))
    for port in (11, 12):
        rig.announce(("s3", port), "10.2.0.1")
    return rig


def test_a_preview_changes_nothing_and_can_be_applied_later(rig):
    before = rig.snapshot()
    plan = optimize(rig, apply=False)
    assert (plan["max_utilization_before"], plan["max_utilization"]) == (0.8, 0.4)
    assert rig.snapshot() == before
    apply_plan(rig, plan)
    for lsp in plan["lsps"]:
        assert rig.lsp(lsp["name"])["path"] == lsp["path"]
        assert list(rig.core.vpns.load_of(lsp["name"])) == lsp["vpns"]
    assert rig.paths("red")["s1", "s3", "default"] != rig.paths("blue")["s1", "s3", "default"]
    assert rig.verify()["faults"] == []


def test_packets_arrive_between_any_two_steps_of_a_regrouping(rig):
    seen = []
    rig.net.after_barrier = lambda: seen.append(
        [rig.reaches(("s1", port), "10.2.0.1") for port in (11, 12)]
    )
    assert optimize(rig)["added"]
    rig.settle()
    assert seen
    assert all(each == [("s3", 11), ("s3", 12)] for each in seen)


def test_a_second_run_changes_nothing(rig):
    optimize(rig)
    before = rig.snapshot()
    again = optimize(rig)
    assert again["added"] == again["changed"] == again["deleted"] == []
    assert rig.snapshot() == before


def test_the_lsps_of_users_are_planned_round(rig):
    _, via, _ = rig.paths("red")["s1", "s3", "default"].split()
    other = {"s2": "s4", "s4": "s2"}[via]
    rig.add("user", "s1", other, "70M", path=["s1", other])
    assert optimize(rig)["max_utilization"] == 0.8
    assert rig.paths("red")["s1", "s3", "default"] == rig.paths("blue")["s1", "s3", "default"]


def test_gamma_trades_the_peak_for_shorter_paths():
    rig = VpnRig()
    rig.apply_vpns(*(pair(f"v{port}", port, "20M", ("s1", "s2")) for port in (11, 12)))
    assert optimize(rig)["max_utilization"] == 0.2
    plan = optimize(rig, gamma=2)
    assert (plan["max_utilization"], len(plan["lsps"])) == (0.4, 2)
    assert len(rig.core.lsps.by_name) == 2


@pytest.mark.parametrize(
    ("meanwhile", "reason"),
    [
        (lambda rig: rig.apply_vpns(delete=["red"]), "the VPNs have changed"),
        (lambda rig: rig.add("late", "s2", "s1"), "more has been reserved"),
        (lambda rig: rig.cut("s1", "s2"), "the topology has changed"),
    ],
)
def test_a_stale_plan_is_refused(rig, meanwhile, reason):
    plan = optimize(rig, apply=False)
    meanwhile(rig)
    before = rig.snapshot()
    with pytest.raises(Refused, match=reason):
        apply_plan(rig, plan)
    assert rig.snapshot() == before


def test_a_plan_that_a_switch_rejects_is_rolled_back(rig):
    before = rig.snapshot()[:-1]
    rig.net.reject = lambda _, change: (
        "full" if (change.operation, change.rule.key[:2]) == ("add", ("flow", 2)) else None
    )
    with pytest.raises(Refused, match="rejected a rule"):
        optimize(rig)
    assert rig.snapshot()[:-1] == before


def test_a_share_that_a_repair_broke_is_put_right():
    rig = VpnRig()
    few = [{"name": "few", "max_share": 0.15}]
    rig.apply_vpns(*(pair(f"v{port}", port, classes=few) for port in (11, 12)))
    rig.cut("s1", "s2")
    rig.restore("s1", "s2")
    rig.add("user", "s1", "s2", "50M", path=["s1", "s2"])
    assert rig.paths("v11")["s1", "s3", "few"] == rig.paths("v12")["s1", "s3", "few"]
    assert optimize(rig)["max_utilization"] == 0.6
    assert rig.paths("v11")["s1", "s3", "few"] != rig.paths("v12")["s1", "s3", "few"]


def test_without_demands_there_is_nothing_to_do():
    with pytest.raises(Refused, match="nothing to regroup"):
        optimize(VpnRig())


def crowded():
    """Of three ways, one fails. The VPN on it fits only if the other two share one."""
    builder = NetworkBuilder()
    for via in ("s2", "s4", "s5"):
        builder.add_link("s1", via, 100_000_000)
        builder.add_link(via, "s3", 100_000_000)
    rig = VpnRig(builder.build())
    rig.apply_vpns(one_way("big", 11, "60M"), one_way("a", 12, "45M"), one_way("b", 13, "45M"))
    optimize(rig)
    return rig, rig.paths("big")["s1", "s3", "default"].split()[1]


def test_the_failure_trigger_makes_room_for_a_vpn_that_is_down():
    rig, via = crowded()
    rig.arm("vpn", on_failure=True, hold_down=0)
    rig.cut("s1", via)
    rig.wait(3)
    assert rig.events("optimizer.applied")[-1].endswith("from 45.0% to 90.0%")
    assert [rig.vpn(name)["state"] for name in ("big", "a", "b")] == ["up"] * 3
    assert rig.verify()["faults"] == []


def test_no_vpn_that_is_up_makes_way_for_a_dearer_one():
    rig, via = crowded()
    rig.apply_vpns(one_way("a", 12, "60M", revenue=1), one_way("b", 13, "60M", revenue=1))
    rig.cut("s1", via)
    plan = optimize(rig)
    assert "big" in [each["vpn"] for each in plan["left_out"]]
    assert [rig.vpn(name)["state"] for name in ("big", "a", "b")] == ["down", "up", "up"]
