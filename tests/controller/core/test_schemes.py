"""A scheme on the live network: what it is shown, what is installed, and what its faults cost."""

import json
from collections import Counter

import numpy as np
import pytest

from controller.cli.live_scheme import read_scheme
from controller.core.apps import scheme as scheme_app
from controller.dataplane.fabric import entering_key
from controller.dataplane.messages import Features
from te_apps import replay
from tests.controller.rig import Rig
from topologies import load_network
from topologies.errors import MplsteError

# It tells what it sees in one file, and answers for s1 to s2 and s3 to s4 as another file says.
PUPPET = """
import json, pathlib
here, calls = pathlib.Path(__file__).parent, []

def train(view):
    calls.append(f"train on {len(view.history)}")

def split(view):
    calls.append("split")
    one, other = view.pairs.index(("s1", "s2")), view.pairs.index(("s3", "s4"))
    seen = {"calls": calls, "history": view.history[:, one].tolist(), "shape": view.shape}
    seen |= {"reserved": view.reserved.max(), "down": int((~view.usable).sum())}
    (here / "seen").write_text(json.dumps(seen))
    weights = [[0, 0]] * len(view.pairs)
    weights[one], weights[other] = eval((here / "answer").read_text())
    return weights
"""
SHORTCUT = """
from te_apps import Shortcuts

def split(view):
    return Shortcuts({view.paths[view.pairs.index(("s2", "s3"))][1]: 0.25})
"""
DIRECT, AROUND = "s1 s2", "s1 s4 s3 s2"


class Puppet:
    def __init__(self, folder):
        self.folder, self.file = folder, folder / "puppet.py"
        self.file.write_text(PUPPET)
        self.answer("[3, 1], [0, 1]")

    def answer(self, text):
        (self.folder / "answer").write_text(text)

    @property
    def seen(self):
        return json.loads((self.folder / "seen").read_text())


@pytest.fixture
def puppet(tmp_path):
    return Puppet(tmp_path)


def start(spec, network="ring:4", interval=2, **more):
    network = load_network(network)
    return Rig(network, scheme=read_scheme(str(spec), interval, network), **more)


def play(rig, seconds, rates=None):
    """Let the counters of the flows that take each pair's traffic run."""
    core = rig.core
    for _ in range(4 * seconds):
        for (src, dst), bps in (rates or {}).items():
            ingress, egress = core.switches.by_name[src], core.switches.by_name[dst]
            keys = {f[:2]: key for f, key in core.head_ends.flow_keys.items() if not f.transit}
            key = keys.get((ingress.dpid, egress.dpid), entering_key(egress.number))
            rig.net.flow_bytes[ingress.dpid, key] += bps / 8 / 4
        rig.now += 0.25
        for _ in range(6):
            rig.step(), rig.run_jobs()


def test_splits_become_protected_lsps_and_only_what_differs_is_changed(puppet):
    rig = start(puppet.file)
    play(rig, 6)
    assert rig.ways("s1", "s2") == {DIRECT: 0.75, AROUND: 0.25}
    assert rig.ways("s3", "s4") == {"s3 s2 s1 s4": 1}
    assert [(x["owner"], x["protected"], x["bandwidth_bps"]) for x in rig.lsps()] == [
        ("scheme", True, 0)
    ] * 3
    rig.net.changes.clear()
    puppet.answer("[3.001, 1], [0, 7]")
    play(rig, 6)
    assert rig.net.changes == [] and len(rig.events("optimizer.applied")) == 1
    puppet.answer("[1, 1], [0, 1]")
    play(rig, 4)
    assert rig.ways("s1", "s2") == {DIRECT: 0.5, AROUND: 0.5} and len(rig.net.changes) == 1
    assert rig.verify()["ok"]


def test_no_packet_is_lost_at_any_step_of_a_change(puppet):
    rig = start(puppet.file)
    for answer, ways in ("[0, 1]", [AROUND]), ("[1, 0]", [DIRECT]), ("[1, 1]", [DIRECT, AROUND]):
        puppet.answer(f"{answer}, [0, 0]")
        for _ in range(40):
            rig.now += 0.125
            rig.think(), rig.run_jobs()
            while rig.outbox:
                rig.net.send(rig.outbox.popleft())
                assert sum(rig.ways("s1", "s2").values()) == 1
        assert sorted(rig.ways("s1", "s2")) == ways


def test_it_keeps_its_state_and_sees_the_mean_of_each_interval(puppet):
    puppet.answer("[0, 0], [0, 0]")
    rig = start(puppet.file, interval=20)
    play(rig, 42, {("s1", "s2"): 80e6})
    play(rig, 8, {("s1", "s2"): 80e6})
    play(rig, 32, {("s1", "s2"): 20e6})
    assert puppet.seen["calls"] == ["train on 1", *["split"] * 4]
    _, high, mixed, low = puppet.seen["history"]
    assert (high, low) == pytest.approx((80e6, 20e6), rel=0.02) and 40e6 < mixed < 65e6


def test_the_history_begins_with_a_given_series_and_is_bounded(puppet, tmp_path, monkeypatch):
    monkeypatch.setattr(scheme_app, "_MOST_MATRICES", 3)
    np.save(tmp_path / "past.npy", np.arange(1, 3)[:, None, None] * np.ones((4, 4)))
    rig = start(f"{puppet.file}:history={tmp_path}/past.npy,candidates=2")
    play(rig, 14)
    seen = puppet.seen
    assert (seen["calls"][0], seen["shape"]) == ("train on 3", [12, 2])
    assert seen["history"] == [1e6, 2e6, 0, 0, 0]


@pytest.mark.parametrize("spec", ["last", "peak", "oblivious", "hybrid", "hybrid:shortcuts"])
def test_a_built_in_scheme_loads_the_links_as_in_the_replay(spec):
    rates = {("s1", "s3"): 50e6, ("s2", "s3"): 70e6, ("s5", "s4"): 10e6}
    series = np.zeros((2, 5, 5))
    for (src, dst), bps in rates.items():
        series[:, int(src[1]) - 1, int(dst[1]) - 1] = bps
    first, second = replay("ring:5", series, spec, links=True)[spec].link_utilization
    rig, loads = start(spec, "ring:5", 6), Counter()
    play(rig, 21, rates)
    for pair, bps in rates.items():
        for walk in rig.net.walks(*pair):
            for hop in walk.hops[:-1]:
                loads[rig.core.topology.link_from[hop.dpid, hop.out_port]] += walk.share * bps / 1e8
    assert [loads[link] for link in range(10)] == pytest.approx(second, abs=0.03)
    assert second.max() < first.max() - 0.2


def test_a_shortcut_also_takes_the_traffic_in_transit(tmp_path):
    (file := tmp_path / "mine.py").write_text(SHORTCUT)
    rig = start(file, "ring:5")
    play(rig, 6)
    assert rig.ways("s1", "s3") == {"s1 s2 s3": 0.75, "s1 s2 s1 s5 s4 s3": 0.25}


def test_users_reservations_are_seen_and_left_alone(puppet):
    rig = start(puppet.file)
    rig.add("gold", "s1", "s2", "100M")
    play(rig, 6)
    assert puppet.seen["reserved"] == rig.link("s1", "s2")["reserved_bps"] == 100e6
    assert rig.ways("s1", "s2") == {DIRECT: 1} and len(rig.lsps()) == 4


@pytest.mark.parametrize(
    ("answer", "message"),
    [("1 / 0", "failed: ZeroDivisionError"), ("[-1], [0]", "gave a wrong answer: the weight")],
)
def test_a_fault_is_told_once_and_the_last_good_splits_stay(puppet, answer, message):
    rig = start(puppet.file)
    play(rig, 6)
    puppet.answer(answer)
    play(rig, 8)
    [warning] = rig.events("optimizer.failed")
    assert warning.startswith("scheme keeps its last splits") and message in warning
    assert rig.ways("s1", "s2") == {DIRECT: 0.75, AROUND: 0.25}
    puppet.answer("[0, 0], [0, 0]")
    play(rig, 4)
    assert rig.lsps() == [] and len(rig.events("optimizer.recovered")) == 1
    assert puppet.seen["calls"].count("split") == len(puppet.seen["history"])


def test_after_its_worker_is_lost_it_starts_again_with_the_whole_history(puppet):
    rig = start(puppet.file)
    play(rig, 9)
    while not rig.jobs:
        rig.now += 0.25
        rig.step()
    known = len(puppet.seen["history"])
    rig.jobs.popleft().done(None, MplsteError("the scheme crashed"))
    play(rig, 3)
    assert puppet.seen["calls"] == [f"train on {known + 2}", "split"]


def test_a_failure_asks_it_again_at_once_and_a_stale_answer_is_not_installed(puppet):
    rig = start(puppet.file, interval=60)
    play(rig, 64)
    rig.cut("s3", "s4")
    play(rig, 1)
    assert puppet.seen["down"] == 2 and rig.ways("s1", "s2") == {DIRECT: 1}
    rig.restore("s3", "s4", settle=False)
    while not rig.jobs:
        rig.now += 0.25
        rig.step()
    rig.cut("s2", "s3", settle=False)
    rig.step()
    play(rig, 2)
    assert len(rig.events("optimizer.applied")) == 3 and not rig.events("optimizer.failed")
    assert puppet.seen["down"] == 2 and rig.ways("s1", "s2") == {DIRECT: 1}


def test_a_restart_keeps_the_splits_and_one_without_the_scheme_deletes_them(puppet):
    rig = start(puppet.file)
    play(rig, 6)
    rig.net.changes.clear()
    rig.restart()
    play(rig, 6)
    assert rig.net.changes == [] and len(rig.lsps()) == 3
    rig.restart(scheme=None)
    assert rig.lsps() == [] and rig.ways("s1", "s2") == {DIRECT: 1}


def test_it_runs_on_a_network_that_is_only_discovered_and_grows(puppet):
    rig = start(puppet.file, with_file=False)
    play(rig, 6)
    rig.net.add_switch("s5", 5)
    rig.net.add_cable("s4", "s5")
    rig.net.connect(5)
    play(rig, 10)
    assert puppet.seen["shape"] == [20, 4] and len(puppet.seen["history"]) >= 7
    assert rig.ways("s1", "s2") == {DIRECT: 0.75, AROUND: 0.25}


def test_another_optimizer_that_steers_the_same_traffic_is_named(puppet):
    rig = start(puppet.file)
    play(rig, 6)
    assert not rig.events("optimizer.rival")
    demands = [{"from": "s2", "to": "s3", "bandwidth": "90M"}]
    rig.answer(rig.start_app("hybrid", apply=True, demands=demands))
    play(rig, 6)
    [warning] = rig.events("optimizer.rival")
    assert "the hybrid optimizer's LSPs" in warning


def test_a_switch_that_cannot_split_is_named(puppet):
    rig = start(puppet.file, features={2: Features(select=False)})
    play(rig, 6)
    assert "s2 cannot split flows" in rig.events("optimizer.failed")[0] and rig.lsps() == []


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("ring:4 --scheme optimal", "cannot run live"),
        ("ring:4 --scheme absent.py", "absent.py"),
        ("ring:4 --scheme-interval 5", "needs --scheme"),
        ("ring:4 --scheme last --scheme-interval 0", "must be from 1 to"),
        ("ring:4 --scheme last --scheme-interval nan", "must be from 1 to"),
        ("ring:4 --scheme last:time_limit=0", "time_limit must be above 0"),
        ("ring:4 --scheme last:history=absent.npy", "no such file"),
        ("--scheme last:history=daily", "needs a network file"),
    ],
)
def test_bad_options_stop_the_controller_from_starting(mplste, tmp_path, words, message):
    outcome = mplste("run", *words.split(), "--state", tmp_path / "state")
    assert outcome.status == 2 and message in outcome.err
    assert not (tmp_path / "state").exists()
