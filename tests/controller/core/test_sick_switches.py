"""Only what needs a switch waits for it, and never for long."""

import pytest

from controller.dataplane.pipeline import Table
from controller.dataplane.switch_model import SwitchModel
from te_apps.request import Refused
from tests.controller.rig import Rig, spec
from tests.controller.vpn_rig import VpnRig, pair

sickness = pytest.mark.parametrize("sickness", ["hangs up", "mute"])


def with_sick_corner(sickness):
    """s1 to s4 are one row of the grid and s5 to s8 the other. s8 has a rule to be sent."""
    rig = Rig("grid:2x4")
    rig.add("far", "s1", "s2", protection="none")
    rig.net.sick[8] = sickness
    stuck = rig.submit("operations.add", spec("stuck", "s7", "s8"))
    rig.step(), rig.step()
    return rig, stuck


def set_aside(rig):
    return [switch["name"] for switch in rig.core.views.switches() if switch["set_aside"]]


@sickness
def test_requests_and_repairs_elsewhere_do_not_wait(sickness):
    rig, stuck = with_sick_corner(sickness)
    start = rig.now
    assert rig.add("other", "s5", "s6")["state"] == "up"
    rig.cut("s1", "s2", settle=False)
    rig.settle(lambda: rig.ways("s1", "s2") == {"s1 s5 s6 s2": 1})
    assert rig.now < start + 0.1 and not stuck.done


@sickness
def test_a_switch_that_keeps_failing_is_set_aside_and_taken_back_when_well(sickness):
    rig, stuck = with_sick_corner(sickness)
    with pytest.raises(Refused, match="switch s8 is set aside"):
        rig.answer(stuck)
    assert stuck.took_s < 6 and set_aside(rig) == ["s8"]
    rig.wait(120)
    assert len(rig.events("switch.set_aside")) == 1 and not rig.events("switch.taken_back")
    assert rig.add("round", "s4", "s7")["path"] == ["s4", "s3", "s7"]
    assert [fault["subject"] for fault in rig.verify()["faults"]] == ["s8"]
    rig.net.sick.clear()
    rig.settle(lambda: rig.events("switch.taken_back")), rig.wait(2)
    assert not set_aside(rig) and rig.add("stuck", "s7", "s8")["path"] == ["s7", "s8"]
    rig.net.arp((8, 1), rig.net.hosts[8, 1]), rig.settle()
    assert rig.verify()["ok"] and rig.ways("s1", "s8")


@sickness
def test_a_request_that_only_crosses_a_sick_switch_goes_round_it(sickness):
    rig = Rig("ring:5")
    rig.net.sick[2] = sickness
    assert rig.add("a", "s1", "s3")["path"] == ["s1", "s5", "s4", "s3"]


def test_a_switch_that_is_well_again_at_once_keeps_old_labels_for_packets_on_their_way():
    rig = Rig("ring:5")
    rig.add("a", "s1", "s3", protection="none")
    labels = {key for key in rig.net.models[2].rules if key[:2] == ("flow", Table.LABEL)}
    rig.net.sick[2] = "mute"
    rig.submit("operations.add", spec("stuck", "s2", "s3"))
    rig.settle(lambda: set_aside(rig))
    rig.net.sick.clear()
    moved_at = rig.now
    rig.settle(lambda: labels.isdisjoint(rig.net.models[2].rules))
    assert labels and rig.now >= moved_at + rig.settings.linger_s


def test_a_slow_switch_is_waited_for_and_not_set_aside():
    rig = Rig("ring:4")
    rig.net.sick[2] = "slow"
    for number in range(12):
        assert rig.add(f"l{number}", "s1", "s2", "1M")["state"] == "up"
    assert rig.now > 10 and not rig.events("switch.set_aside")


def test_a_pause_of_the_controller_is_blamed_on_no_switch():
    rig = Rig("ring:4")
    added = rig.submit("operations.add", spec("a", "s1", "s2"))
    rig.think(), rig.think()
    rig.now += 60
    rig.think()
    assert rig.answer(added)["state"] == "up" and not rig.events("switch.set_aside")


def test_a_switch_that_is_away_after_a_restart_holds_up_only_its_own():
    rig = Rig("grid:2x4")
    rig.restart(settle=False, connect=range(1, 8))
    added = rig.submit("operations.add", spec("a", "s1", "s2"))
    assert rig.answer(added)["state"] == "up" and added.took_s < 0.1


def test_verify_is_answered_when_a_switch_answers_no_read():
    rig = Rig("ring:4")
    rig.net.sick[2], start = "mute", rig.now
    assert ("unreachable", "s2") in {(x["kind"], x["subject"]) for x in rig.verify()["faults"]}
    assert rig.now < start + 7


def test_a_rejected_deletion_is_tried_again_and_until_then_is_not_in_sync():
    rig = Rig("ring:4")
    rig.add("a", "s1", "s3", police=False)
    rig.net.reject = lambda _, change: "no" if change.operation == "delete" else None
    rig.delete("a"), rig.wait(20)
    assert not rig.core.in_sync and rig.events("rule.rejected")
    assert sum(why == "no" for *_, why in rig.net.changes) < 100
    rig.net.reject = lambda *_: None
    rig.settle()
    assert rig.verify()["ok"] and rig.ways("s1", "s3") == {"s1 s2 s3": 0.5, "s1 s4 s3": 0.5}


def test_the_same_outage_a_day_later_is_logged_and_counted_again():
    rig = VpnRig()
    rig.add_vpn(pair("red", 11))
    for day in (1, 2):
        rig.net.reject = lambda _, change: "full" if change.rule.key[:2] == ("flow", 4) else None
        rig.net.disconnect(1)
        rig.net.models[1] = SwitchModel()
        rig.net.connect(1), rig.wait(2)
        assert rig.vpn("red")["state"] == "down"
        rig.net.reject = lambda *_: None
        rig.wait(20)
        assert rig.vpn("red")["state"] == "up"
        counts = rig.core.log.counts
        assert (counts["rule.rejected"], counts["vpn.down"], counts["vpn.up"]) == (day,) * 3
        rig.now += 86_400
