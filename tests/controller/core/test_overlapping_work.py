"""Requests, timers and jobs that overlap, and requests that are large."""

from contextlib import suppress

import pytest

from controller.core.base.spec import checked
from controller.core.lsp.policies import MAX_POLICIES
from controller.core.vpn.spec import VpnSpec
from te_apps.request import Refused
from tests.controller.rig import Rig, spec
from tests.controller.vpn_rig import VpnRig, pair

WITH_JOB = """
import functools, operator, sys
from te_apps import Policy

class Mine(Policy):
    table = None

    def background_job(self, engine):
        if self.table is None:
            {start}

    def adopt(self, engine, result):
        {adopt}
"""
SOUND = {"start": "return functools.partial(operator.add, 1, 1)", "adopt": "self.table = result"}


def many(count, src="s1", dst="s3", size="10k", stem="l"):
    ports = ({"protocol": "udp", "dst_port": n} for n in range(count))
    return [spec(f"{stem}{n}", src, dst, size, match=match) for n, match in enumerate(ports)]


def test_a_batch_that_arrives_while_pbr_is_learning_is_answered():
    rig = Rig("ring:4", policies=("pbr",))
    first = rig.submit("operations.apply", many(120, size="100k"))
    for _ in range(10):
        rig.step()
    assert first.done and rig.jobs
    second = rig.submit("operations.apply", [spec("b", "s2", "s4", "1M")], [], True)
    rig.step()
    assert not second.done
    rig.run_jobs()
    for _ in range(10):
        rig.step()
    assert second.get()["added"] == ["b"]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"start": "return functools.partial(operator.truediv, 1, 0)"}, "division by zero"),
        ({"start": "sys.exit('no data file')"}, "no data file"),
        ({"adopt": "sys.exit('no use')"}, "no use"),
    ],
)
def test_a_policy_whose_job_fails_refuses_requests_and_backs_off(tmp_path, fault, cause):
    (file := tmp_path / "mine.py").write_text(WITH_JOB.format(**SOUND | fault))
    rig, jobs = Rig("ring:4", policies=(str(file),)), 0
    with pytest.raises(Refused, match=cause):
        rig.add("a", "s1", "s2")
    for _ in range(300):
        rig.step()
        jobs, rig.now = jobs + len(rig.jobs), rig.now + 1
        rig.run_jobs()
    assert jobs <= 10 and rig.events("policy.failed")
    assert rig.add("a", "s1", "s2", policy="cspf")["state"] == "up"


def test_a_job_that_never_ends_holds_a_request_only_so_long(tmp_path):
    (file := tmp_path / "mine.py").write_text(WITH_JOB.format(**SOUND))
    rig = Rig("ring:4", policies=("cspf", str(file)))
    rig.restart(settle=False)
    rig.run_jobs = lambda: None
    waiting = rig.submit("operations.add", spec("a", "s1", "s2", policy=str(file)))
    assert rig.add("b", "s1", "s2")["state"] == "up" and not waiting.done
    with pytest.raises(Refused, match="still at its background work"):
        rig.answer(waiting)


def test_a_preview_is_true_and_uses_nothing_up():
    rig = Rig("grid:3x3")
    for _ in range(20):
        asked = spec("x", "s1", "s9", "1M", policy="risp:weight=C")
        shown = rig.do("operations.preview", asked, dry_run=True)["path"]
        assert rig.do("operations.add", asked)["path"] == shown
        rig.delete("x")
    for pairs in range(1, MAX_POLICIES + 2):
        rig.do(
            "operations.preview", spec("x", "s1", "s9", policy=f"mira:pairs={pairs}"), dry_run=True
        )
    assert rig.add("y", "s1", "s9", policy="wsp")["state"] == "up"


@pytest.mark.parametrize("tick", range(18, 28))
def test_auto_bandwidth_keeps_to_a_bound_that_is_lowered_as_its_interval_ends(tick):
    rig = Rig("ring:4")
    rig.add("a", "s1", "s3", "5M", auto_bandwidth={"min": "1M", "max": "90M", "interval": 5})
    (key,) = rig.core.head_ends.flow_keys.values()
    lower = {"auto_bandwidth": {"min": "1M", "max": "10M", "interval": 300}}
    for now in range(tick + 6):
        rig.net.flow_bytes[1, key] += 60_000_000 // 8 // 4
        if now == tick:
            patch = rig.submit("operations.change", "a", lower)
        rig.step(), rig.step()
        rig.now += 0.25
    rig.wait(10)
    assert patch.get() and rig.lsp("a")["bandwidth_bps"] <= 10_000_000


def test_a_drain_keeps_and_lists_an_lsp_for_which_labels_run_out():
    rig = Rig("ring:4", labels=range(16, 40))
    rig.add("a", "s1", "s2", "1M", protection="none")
    with pytest.raises(Refused, match="no free label"):
        for number in range(99):
            rig.add(f"fill{number}", "s4", "s3", "1M", protection="none")
    assert rig.do("maintenance.drain", None, ("s1", "s2"), True)["staying"] == ["a"]
    rig.wait(1)
    assert rig.lsp("a")["state"] == "up" and rig.ways("s1", "s2") == {"s1 s2": 1}


def test_lsps_that_lack_a_path_are_not_tried_again_for_each_request():
    rig, tried = Rig("ring:6"), set()
    rig.do("operations.apply", many(30, dst="s4"))
    rig.cut("s3", "s4"), rig.cut("s4", "s5")
    rig.core.lsps.watchers.append(tried.add)
    rig.do("operations.preview", spec("p", "s1", "s2"), dry_run=True)
    rig.add("q", "s1", "s2"), rig.delete("q"), rig.wait(10)
    assert tried == {"p", "q"}
    rig.restore("s3", "s4")
    assert {lsp["state"] for lsp in rig.lsps()} == {"up"}


def test_a_long_batch_gives_way_to_repairs_and_other_requests():
    rig = Rig("grid:2x4", slices=5)
    rig.add("far", "s1", "s2", protection="none")
    batch = rig.submit("operations.apply", many(200, "s4", "s8"))
    rig.step()
    rig.cut("s1", "s2", settle=False)
    assert rig.add("other", "s5", "s6")["state"] == "up"
    assert rig.ways("s1", "s2") == {"s1 s5 s6 s2": 1}
    assert not batch.done and list(rig.stored["lsp"]) == ["far", "other"]
    assert len(rig.answer(batch)["added"]) == 200 and rig.verify()["ok"]


def test_a_long_batch_that_fails_at_its_end_sends_and_stores_nothing():
    rig = Rig("ring:4", slices=5)
    rig.net.changes.clear()
    with pytest.raises(Refused, match="LSP big"):
        rig.do("operations.apply", [*many(50), spec("big", "s1", "s3", "1G")])
    rig.settle()
    assert not rig.net.changes and not rig.stored["lsp"] and not rig.events("lsp.up")


def test_a_crash_in_the_middle_of_a_long_batch_leaves_none_of_it():
    rig = Rig("ring:4", slices=5)
    rig.submit("operations.apply", many(50))
    for _ in range(4):
        rig.step()
    assert rig.lsps()
    rig.restart()
    assert not rig.lsps() and rig.verify()["ok"]


def test_confirming_one_plan_keeps_a_newer_one():
    rig = Rig("ring:4")
    rig.net.sick[1] = "slow"
    older = rig.start_app("hybrid", True, demands=[{"from": "s1", "to": "s2", "bandwidth": 90}])
    rig.settle(lambda: rig.lsps())
    newer = rig.answer(
        rig.start_app("hybrid", demands=[{"from": "s3", "to": "s4", "bandwidth": 90}])
    )
    assert not older.done and rig.answer(older)["applied"]
    assert rig.do("apps.apply", "hybrid", newer["plan"])["applied"]
    assert [lsp["from"] for lsp in rig.lsps()] == ["s3"]


@pytest.mark.parametrize("steps", range(3))
def test_a_vpn_that_is_replaced_while_it_is_deleted_gets_a_view_or_a_refusal(steps):
    rig = VpnRig()
    rig.add_vpn(pair("red", 11))
    put = rig.submit("vpn_operations.replace", "red", checked(VpnSpec, pair("red", 12, "20M")))
    for _ in range(steps):
        rig.step()
    rig.do("vpn_operations.delete", "red")
    with suppress(Refused):
        assert rig.answer(put)["name"] == "red"
    assert put.result or "deleted by another request" in str(put.error)
