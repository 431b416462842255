"""A standby follows the active core, and takes over at any moment, on simulated switches."""

from functools import partial

import pytest

from controller.core.base import receipts
from controller.dataplane.messages import Audit, ReadCounters
from controller.dataplane.switch_model import SwitchModel
from te_apps.request import Refused
from tests.controller.core import test_random_operations as random_operations
from tests.controller.rig import spec
from tests.controller.standby_rig import StandbyRig


@pytest.fixture
def rig():
    rig = StandbyRig("ring:4")
    rig.add("old", "s1", "s3")
    rig.wait(2)
    return rig


def states(rig):
    return {lsp["name"]: lsp["state"] for lsp in rig.lsps()}


def keyed(key, operation, *arguments, show=None):
    def run(core):
        method = partial(getattr(core.operations, operation), *arguments)
        return core.receipts.once(key, method, show and partial(core.lsp_views.detail, show))

    return run


def test_lsps_are_followed_without_a_new_core_and_no_rule_is_read_or_rewritten(rig):
    core = rig.shadow.core
    rig.add("a", "s1", "s2"), rig.add("b", "s1", "s2"), rig.change("a", via=["s3"])
    rig.delete("old")
    rig.wait(2)
    before, last_event = rig.lsps(), rig.core.log.last_id
    rig.net.changes.clear()
    rig.restart()
    assert rig.core is core and rig.seen["without reading"] == 1
    assert (rig.lsps(), rig.net.changes) == (before, [])
    assert rig.core.log.since(0)[0]["id"] > last_event
    assert rig.verify()["faults"] == []


def test_in_the_middle_of_a_change_only_the_switches_that_it_touches_are_read(rig):
    rig.submit(lambda core: core.operations.add(spec("a", "s1", "s2", protection="none")))
    rig.think()
    rig.restart(settle=False)
    rig.think()
    assert [dpid for dpid in (1, 2, 3, 4) if not rig.core.sync.is_trusted(dpid)] == [1, 2]
    rig.settle()
    assert states(rig)["a"] == "up"
    assert rig.verify()["faults"] == [] and not rig.events("rule.drift")


def test_a_switch_that_is_slow_to_be_read_is_not_set_aside_and_holds_up_no_other(rig):
    rig.submit(lambda core: core.operations.add(spec("a", "s1", "s2", protection="none")))
    rig.think()
    rig.restart(settle=False)
    late = rig.inbox.pop(1)
    rig.wait(8)
    assert late.dpid == 2 and not rig.events("switch.set_aside")
    rig.submit(lambda core: core.operations.add(spec("b", "s3", "s4", protection="none")))
    rig.wait(1)
    assert (states(rig)["a"], states(rig)["b"]) == ("pending", "up")
    rig.inbox.append(late)
    rig.settle()
    assert states(rig)["a"] == "up" and rig.verify()["faults"] == []


def test_a_request_that_waited_for_the_takeover_goes_before_audits_and_counters(rig):
    rig.wait(60)
    rig.restart(settle=False)
    rig.think()
    assert not [each for each in rig.outbox if isinstance(each, Audit | ReadCounters)]
    assert not rig.core.in_sync


def test_a_day_profile_that_has_moved_on_is_not_written_again(rig):
    rig.add("day", "s1", "s2", None, profile="10M 00:00-12:00, 1M otherwise")
    rig.now += 12 * 3600
    rig.wait(1)
    rig.net.changes.clear()
    rig.restart()
    assert rig.net.changes == [] and rig.seen["without reading"]


def test_a_standby_does_not_grow_with_lsps_that_come_and_go(rig):
    held = len(rig.shadow.core.program.numbers.held)
    for number in range(20):
        rig.add(f"l{number}", "s1", "s3", match={"dscp": number}), rig.delete(f"l{number}")
    rig.wait(2)
    assert len(rig.shadow.core.program.numbers.held) == held


def test_a_switch_that_has_restarted_unseen_is_read(rig):
    rig.net.models[2] = SwitchModel()
    rig.net.connect(2)
    rig.restart(settle=False)
    rig.think()
    assert not rig.core.sync.is_trusted(2) and rig.core.sync.is_trusted(1)
    rig.settle()
    assert rig.verify()["faults"] == [] and not rig.events("rule.drift")


def test_a_switch_that_is_given_up_just_before_it_is_heard_from_is_read(rig):
    rig.cut("s2", "s1"), rig.cut("s2", "s3")
    rig.wait(1)
    rig.restart(settle=False)
    late = rig.inbox.pop(1)
    rig.think()
    assert (late.dpid, late.rules) == (2, None) and 2 not in rig.core.sync.mirrors
    rig.inbox.append(late)
    rig.wait(2)
    rig.restore("s2", "s1")
    assert rig.add("a", "s1", "s2")["state"] == "up" and rig.verify()["faults"] == []


def test_a_rule_that_was_removed_behind_both_backs_is_mended_soon(rig):
    rig.net.models[1].rules.pop(rig.core.head_ends.flow_keys[rig.core.head_ends.fec_of["old"]])
    started = rig.now
    rig.restart()
    assert rig.events("rule.drift") and rig.verify()["faults"] == [] and rig.now < started + 2


@pytest.mark.parametrize("steps", range(1, 5))
def test_a_request_that_is_sent_again_is_answered_once_confirmed_and_not_repeated(rig, steps):
    add = keyed("k", "add", spec("a", "s1", "s2"), show="a")
    batch = keyed("l", "apply", [spec("b", "s2", "s4")], ["old"])
    rig.submit(add), rig.submit(batch)
    for _ in range(steps - 1):
        rig.step()
    rig.think()
    rig.restart(settle=False)
    outcomes = rig.submit(add), rig.submit(batch)
    assert rig.answer(outcomes[0])["state"] == "up" and rig.ways("s1", "s2") == {"s1 s2": 1}
    assert all(walk.hops[0].labels for walk in rig.net.walks("s1", "s2"))
    changes = rig.answer(outcomes[1])
    assert (changes["added"], changes["deleted"]) == (["b"], ["old"])
    with pytest.raises(Refused, match="already exists"):
        rig.do(keyed("other", "add", spec("a", "s1", "s2"), show="a"))


def test_a_request_that_was_rolled_back_leaves_no_receipt(rig):
    add = keyed("k", "add", spec("a", "s1", "s2"), show="a")
    rig.net.reject = lambda _, change: "full" if change.rule.key[:2] == ("flow", 2) else None
    with pytest.raises(Refused, match="full"):
        rig.do(add)
    rig.net.reject = lambda *_: None
    assert not rig.stored[receipts.KIND] and rig.do(add)["state"] == "up"


def test_receipts_expire(rig):
    rig.do(keyed("k", "delete", "old"))
    rig.now += receipts.KEPT_S
    rig.do(keyed("l", "apply", []))
    assert list(rig.stored[receipts.KIND]) == ["l"]


@pytest.mark.parametrize("seed", range(6))
def test_the_core_keeps_its_promises_through_takeovers(seed):
    seen = random_takeovers(seed, 25)
    assert seen["takeovers"] and seen["followed"] and seen["compared"]


class Run(random_operations.Run):
    """The core's own property test, in which a restart is a takeover."""

    def fault(self):
        self.rig.seen["faults"] += 1
        if self.rng.random() < 0.2:
            self.outcomes.clear()
            self.rig.restart(settle=False)
        else:
            super().fault()


def random_takeovers(seed, rounds):
    run = Run(seed, StandbyRig)
    for _ in range(rounds):
        run.play()
        run.check_settled()
        if run.rng.random() < 0.3:
            run.rig.wait(1)
            run.rig.restart()
            run.check_settled()
    run.check_nothing_leaks()
    return run.rig.seen
