"""What the dashboard's charts are drawn from."""

import pytest

from controller.core.base.errors import NotFound
from controller.core.report.history import KEPT_S
from tests.controller.rig import Rig, spec


def carry(rig, seconds, counters, key, bps):
    for _ in range(4 * seconds):
        counters[key] += bps // 8 // 4
        rig.wait(0.25)


def subjects(view):
    return [[event["subject"] for event in view[kind]] for kind in ("failures", "repairs", "plans")]


def test_the_peak_and_a_link_follow_the_counters_and_the_ledger():
    rig = Rig("ring:4")
    history, link = rig.core.history, rig.link("s1", "s2")
    carry(rig, 8, rig.net.port_bytes, (1, link["from_port"]), 80_000_000)
    rig.add("red", "s3", "s4", "30M")
    carry(rig, 8, rig.net.port_bytes, (1, link["from_port"]), 20_000_000)
    peak, own = history.of_peak(), history.of_link(link["id"])
    assert peak["measured"] == own["measured"] and len(peak["times"]) >= 15
    assert max(filter(None, own["measured"])) == pytest.approx(0.8, abs=0.05)
    assert own["measured"][-1] == pytest.approx(0.2, abs=0.02)
    assert (peak["reserved"][0], peak["reserved"][-1], own["reserved"][-1]) == (0, 0.3, 0)
    assert history.of_link(link["reverse"])["measured"][-1] == 0
    with pytest.raises(NotFound):
        history.of_link(8)


def test_lsps_with_one_match_divide_its_traffic():
    rig = Rig("ring:4")
    rig.add("big", "s1", "s3", "30M"), rig.add("small", "s1", "s3", "10M")
    key = rig.core.head_ends.flow_keys[rig.core.head_ends.fec_of["big"]]
    carry(rig, 8, rig.net.flow_bytes, (1, key), 20_000_000)
    last = [rig.core.history.of_lsp(name)["measured"][-1] for name in ("big", "small", "none")]
    assert last == pytest.approx([15e6, 5e6, 0], rel=0.06)


def test_failures_repairs_and_plans_are_marked_and_all_grows_old():
    rig = Rig("ring:3")
    history = rig.core.history
    assert subjects(history.of_peak()) == [[], [], []]
    demands = [{"from": "s1", "to": "s2", "bandwidth": "120M"}]
    rig.answer(rig.start_app("hybrid", apply=True, demands=demands))
    rig.cut("s2", "s3"), rig.restore("s2", "s3"), rig.wait(1)
    assert subjects(history.of_peak()) == [["s2-s3"], ["s2-s3"], ["hybrid"]]
    rig.now += KEPT_S
    rig.wait(2)
    later = history.of_peak()
    assert later["plans"] == [] and later["times"][0] > later["now"] - KEPT_S - 1


def test_many_lsps_are_sampled_less_often():
    rig = Rig("ring:3")
    many = [spec(f"n{i}", "s1", "s2", "1k", protection="none") for i in range(1000)]
    many += [spec(f"m{i}", "s2", "s1", "1k", protection="none") for i in range(1000)]
    rig.do("operations.apply", many, [], False)
    rig.wait(8)
    *_, before, last = rig.core.history.of_peak()["times"]
    assert 2 <= last - before < 3
