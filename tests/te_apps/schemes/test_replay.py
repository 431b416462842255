"""`mplste replay`, and the same from Python."""

import csv
import gc
import json
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pytest

from te_apps import Machines, replay
from te_apps.schemes import experiment
from te_apps.schemes.registry import BUILT_IN
from te_apps.schemes.results import MEASURES
from tests.te_apps.schemes import oracle
from topologies import InputError, load_network
from topologies.load import load_series

DAY = "daily:total=300M,count=8"
SECOND = "import numpy\ndef split(view):\n    return numpy.tile([0, 1], (len(view.pairs), 1))\n"


@pytest.fixture
def saved(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def save(name, text):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
        return name

    return save


def one_pair(*mbps, nodes=5):
    """A series in which only s1 sends, to s2."""
    series = np.zeros((len(mbps), nodes, nodes))
    series[:, 0, 1] = np.array(mbps) * 1e6
    return series


def every_row(*row):
    return lambda view: [row] * len(view.pairs)


@pytest.mark.parametrize(
    ("network", "matrices"),
    [
        ("totem/geant/topology-anonymised.greensdn-capacities.xml", "totem/geant/IntraTM*"),
        ("sndlib/abilene.xml", "sndlib/abilene-20040301/*"),
    ],
)
def test_igp_and_optimal_agree_with_an_independent_calculation(data, network, matrices):
    network, files = load_network(data / network), sorted(data.glob(matrices))
    report = replay(network, files[::-1], "igp,optimal")
    series = [
        {(each.src, each.dst): each.bandwidth_bps for each in matrix.demands}
        for matrix in load_series(files, network)
    ]
    igp = [oracle.utilization(network, rates).max() for rates in series]
    lowest = [oracle.lowest_peak(network, rates) for rates in series]
    assert len(series) == 24 and np.mean(igp) > 1.05 * np.mean(lowest)
    assert report["igp"].max_utilization == pytest.approx(igp, rel=1e-9)
    assert report["optimal"].max_utilization == pytest.approx(lowest, rel=1e-6)
    assert report.optimum == pytest.approx(lowest, rel=1e-6)


def test_each_measure_on_a_ring_that_can_be_worked_by_hand():
    report = replay("ring:5", one_pair(50, 120, 240, 0), ["igp", every_row(3, 1), "optimal"])
    igp, split, optimal = report.results
    assert report.optimum == pytest.approx([0.25, 0.6, 1.2, 0])
    assert igp.max_utilization == pytest.approx([0.5, 1.2, 2.4, 0])
    assert split.max_utilization == pytest.approx([0.5, 0.9, 1.8, 0])
    assert split.ratio == pytest.approx([2, 1.5, 1.5, 1])
    assert split.summary("ratio") == pytest.approx(
        {"mean": 1.5, "median": 1.5, "p99": 1.985, "worst": 2}
    )
    assert split.overload_bps == pytest.approx([0, 0, 80e6, 0])
    assert optimal.overload_bps == pytest.approx([0, 0, 5 * 20e6, 0])
    assert (igp.overloaded, split.overloaded) == (0.5, 0.25)
    assert split.stretch == pytest.approx([1, 1.75, 1.75, 1])
    assert split.moved == pytest.approx([0, 0.25, 0, 0])


def reachable_arrays(root):
    """Every array that attributes, containers and `base` lead to."""
    seen, waiting = {}, [root]
    while waiting:
        each = waiting.pop()
        if id(each) in seen or isinstance(each, type | types.ModuleType | types.FunctionType):
            continue
        seen[id(each)] = each
        waiting += [each.base] if isinstance(each, np.ndarray) else gc.get_referents(each)
    return [each for each in seen.values() if isinstance(each, np.ndarray)]


def test_nothing_that_a_scheme_is_given_leads_to_the_matrix_that_it_is_judged_on():
    marks, found = np.array([11.25, 12.25, 13.25, 14.25]), []

    class Spy:
        def train(self, view):
            self.split(view)

        def split(self, view):
            weights = view.minimize_peak(view.history[-1])
            values = np.concatenate([array.ravel() for array in reachable_arrays(view)])
            found.append(np.isin(marks * 1e6, values).tolist())
            return weights

    replay("ring:5", one_pair(*marks), ["optimal", Spy], train=2)
    assert found == [[True, True, False, False]] * 2 + [[True, True, True, False]]


@pytest.mark.parametrize("scheme", [*BUILT_IN, "hybrid:shortcuts"])
def test_only_optimal_decides_otherwise_when_the_judged_matrix_is_another(scheme):
    """Under splits that do not depend on it, the loads are linear in the judged matrix."""
    rng = np.random.default_rng(1)
    past, (one, other) = rng.random((2, 5, 5)) * 2e7, rng.random((2, 1, 5, 5)) ** 4 * 5e7
    loads = [
        replay("ring:5", np.vstack([past, last]), scheme, links=True)[scheme].link_utilization[-1]
        for last in (one, other, one + other)
    ]
    assert np.allclose(loads[0] + loads[1], loads[2]) == (scheme != "optimal")


def test_the_history_is_the_past_in_order_and_training_is_not_judged():
    calls = []

    class Learner:
        def train(self, view):
            calls.append(("train", view.history[:, view.pairs.index(("s1", "s2"))].tolist()))

        def split(self, view):
            calls.append(("split", len(view.history)))
            return {}

    report = replay("ring:5", one_pair(1, 2, 3, 4), [Learner()], train=2)
    assert calls == [("train", [1e6, 2e6]), ("split", 2), ("split", 3)]
    assert report["Learner"].max_utilization == pytest.approx([0.03, 0.04])


@pytest.mark.parametrize(
    ("mbps", "train", "told"),
    [
        ([50], 0, ["one matrix gives no history, so the IGP stood in for last"]),
        ([50, 60], 0, ["the worst ratio of last is the IGP's"]),
        ([50, 60], 1, []),
        ([0, 60], 0, []),
    ],
)
def test_it_is_told_when_the_igp_gave_a_schemes_worst_figure(mbps, train, told):
    notes = []
    replay("ring:5", one_pair(*mbps), "igp,optimal,last", train=train, notify=notes.append)
    assert [note[: len(start)] for note, start in zip(notes, told, strict=True)] == told


def test_train_may_have_further_parameters(saved):
    text = "row = [1]\ndef train(view, weight=1):\n row.append(weight)\n"
    saved("a.py", text + "def split(view):\n return [row] * len(view.pairs)\n")
    assert replay("ring:5", one_pair(80, 80), "a.py", train=1)["a.py"].max_utilization == [0.4]


def test_last_and_peak_solve_for_what_they_say():
    series = np.zeros((4, 5, 5))
    series[0, 0, 1] = series[1, 2, 3] = series[2, 2, 3] = series[3, 0, 1] = 80e6
    report = replay("ring:5", series, "last,peak:window=2,peak:window=3,hybrid")
    peaks = np.array([result.max_utilization[2:] for result in report.results])
    assert peaks[[0, 1, 3], 1] == pytest.approx(0.8) and peaks[[0, 3], 0] == pytest.approx(0.4)
    assert peaks[2, 1] == pytest.approx(0.8 * 2 / 3)


@pytest.mark.parametrize("scheme", ["hybrid", "hybrid:shortcuts"])
def test_the_hybrid_planner_reaches_the_optimum_when_the_traffic_stands_still(scheme):
    report = replay("grid:3x3", "daily:count=2,swing=0,noise=0,bursts=0", scheme)
    first, second = report[scheme].ratio
    assert first > 1.2 and second == pytest.approx(1, abs=1e-4)


def test_a_fault_beside_busy_workers_is_one_message(saved, recwarn):
    with pytest.raises(InputError, match="failed on matrix 2"):
        replay("ring:5", DAY, ["igp", "last", lambda view: 1 / 0], machines=Machines(2))
    gc.collect()
    assert [str(each.message) for each in recwarn] == []


def test_a_scheme_that_ends_its_worker_is_one_message(mplste, saved):
    saved("crash.py", "import os\ndef split(view):\n    os._exit(3)\n")
    schemes = f"crash.py,{saved('a.py', SECOND)}"
    outcome = mplste("replay", "ring:5", "--demands", DAY, "--scheme", schemes, "--workers", 2)
    assert outcome.status == 1 and outcome.err.startswith("error: a worker process has crashed")


def test_a_failure_is_seen_and_takes_the_weight_off_its_paths():
    seen = []

    def direct(view):
        seen.append(int((~view.usable).sum()))
        return every_row(1)(view)

    schemes = ["igp", direct, every_row(1, 1), "optimal"]
    report = replay("ring:5", one_pair(*[60] * 5), schemes, fail=["s1-s2@2"], repair_after=2)
    assert seen == [0, 2, 2, 0]
    assert report.optimum == pytest.approx([0.3, 0.3, 0.6, 0.6, 0.3])
    for result in report.results:
        assert result.stretch[2:4] == pytest.approx(4)
    assert report["igp"].moved == pytest.approx([0, 0, 1, 0, 1])
    assert report.results[2].moved == pytest.approx([0, 0.5, 0.5, 0, 0.5])


def test_traffic_that_is_cut_off_is_counted_and_loads_nothing(mplste):
    report = replay("ring:5", one_pair(60, 60), "igp,last,optimal,hybrid", fail=["s2@1"])
    for result in report.results:
        assert (result.unrouted_bps.tolist(), result.max_utilization[1]) == ([0, 60e6], 0)
    assert "had no path" in mplste("replay", "ring:5", "--demands", DAY, "--fail", "s2@1").err


def test_random_failures_follow_the_seed():
    def outages(seed):
        return replay("nsfnet", DAY, failures=3, repair_after=2, seed=seed).outages

    assert outages(1) == outages(1) != outages(2)
    assert [len(outage.links) for outage in outages(1)] == [2, 2, 2]


@pytest.mark.parametrize(
    ("names", "order"),
    [
        (["a-20240302-0800", "b-20240301-0900", "c-20240301-0800"], [3, 2, 1]),
        (["a-09h00", "b-08h00", "c-10h00"], [2, 1, 3]),
        (["day1-08h00", "day1-09h00", "day2-08h00"], [1, 2, 3]),
        (["m9", "m10", "m1"], [3, 1, 2]),
    ],
)
def test_matrices_come_in_the_order_of_time(saved, names, order):
    for mbps, name in enumerate(names, 1):
        saved(f"series/{name}.csv", f"from,to,bandwidth\ns1,s2,{mbps}\n")
    assert replay("ring:5", "series")["igp"].max_utilization * 100 == pytest.approx(order)
    played = load_series("series", load_network("ring:5"))
    assert [matrix.demands[0].bandwidth_bps / 1e6 for matrix in played] == order


def test_matrices_may_be_a_list_and_of_any_type_of_number():
    series = one_pair(1500, 1000)
    for given in (series.astype(np.int32), list(series), series.tolist()):
        assert replay("ring:5", given, demand_scale=3)["igp"].max_utilization.tolist() == [45, 30]


def test_day_profiles_are_a_series(saved):
    saved("day.csv", 'from,to,bandwidth\ns1,s2,"30M 08:00-18:00, 10M otherwise"\ns3,s4,20M\n')
    assert replay("ring:5", "day.csv")["igp"].max_utilization == pytest.approx([0.2, 0.3, 0.2])


def test_a_flag_may_follow_another_option_in_a_list_of_schemes():
    names = ["last:candidates=8,disjoint", "igp", "hybrid:max_lsps=1,shortcuts"]
    listed, apart = (replay("grid:2x3", DAY, each).results for each in (",".join(names), names))
    assert [result.scheme for result in listed] == names
    assert [list(x.ratio) for x in listed] == [list(x.ratio) for x in apart]


def test_a_file_keeps_its_state_and_takes_options(saved):
    text = "calls = 0\ndef split(view, every=2):\n    global calls\n    calls += 1\n"
    saved("turns.py", text + "    return [[1, calls % every == 0]] * len(view.pairs)\n")
    report = replay(
        "ring:5", one_pair(*[100] * 5), "turns.py,turns.py:every=3", machines=Machines(1)
    )
    assert report["turns.py"].max_utilization == pytest.approx([1, 1, 0.5, 1, 0.5])
    assert report["turns.py:every=3"].max_utilization == pytest.approx([1, 1, 1, 0.5, 1])


@pytest.mark.parametrize(
    ("row", "peak"),
    [((0, 0, 0, 0), 1), ((0, 0, 5, 5), 1), ((1, 3, 9, np.nan), 0.75), ((1e308, 1e308), 0.5)],
)
def test_rows_are_normalized_over_the_candidates_that_exist(row, peak):
    result = replay("ring:5", one_pair(100, 100), [every_row(*row)]).results[0]
    assert result.max_utilization == pytest.approx([1, peak])


def test_cutting_the_series_up_and_other_processes_change_nothing(saved, monkeypatch):
    schemes = f"igp,optimal,peak:window=3,{saved('a.py', SECOND)},{saved('b.py', SECOND)}"
    options, progress = {"train": 1, "fail": ["s1-s2@3"], "repair_after": 2}, []
    whole = replay("ring:5", DAY, schemes, **options)
    monkeypatch.setattr(experiment, "_MATRICES_PER_TASK", 3)
    machines = Machines(2, progress=lambda *done: progress.append(done))
    cut = replay("ring:5", DAY, schemes, machines=machines, **options)
    for one, other in zip(whole.results, cut.results, strict=True):
        for measure in set(MEASURES) - {"decision_s"}:
            assert getattr(one, measure) == pytest.approx(getattr(other, measure), abs=1e-6)
    assert progress == [(done, 6 * 7) for done in range(6 * 7 + 1)]


def test_a_dask_cluster_needs_no_copy_of_the_file(saved):
    distributed = pytest.importorskip("distributed")
    here = replay("ring:5", DAY, saved("a.py", SECOND))
    options = {"n_workers": 1, "processes": False, "protocol": "tcp", "dashboard_address": None}
    with distributed.LocalCluster(host="127.0.0.1", **options) as cluster:
        machines = Machines(None, cluster.scheduler_address, lambda *_: Path("a.py").unlink(True))
        there = replay("ring:5", DAY, "a.py", machines=machines)
    assert there["a.py"].ratio == pytest.approx(here["a.py"].ratio)


def test_the_table_the_json_the_csv_and_the_plot_agree(mplste, saved):
    words = "replay", "ring:5", "--demands", DAY, "--scheme", "last,igp", "--train", 3
    document = mplste(*words, "--json", "--links", "--csv", "a.csv", "--plot", "a.svg").json
    last, igp = document["results"]
    assert (last["scheme"], igp["scheme"], document["times"][0][11:16]) == ("last", "igp", "03:00")
    assert list(map(max, last["link_utilization"])) == last["max_utilization"]
    rows = list(csv.DictReader(Path("a.csv").read_text().splitlines()))
    assert [row["matrix"] for row in rows] == list("4567845678")
    assert [float(row["ratio"]) for row in rows] == last["ratio"] + igp["ratio"]
    assert "share of the matrices" in Path("a.svg").read_text()
    title, header, row, *_ = map(str.split, mplste(*words).out.splitlines())
    assert " ".join(title) == "ring:5: 5 matrices after 3 to train on"
    assert row[header.index("P99")] == f"{last['summary']['ratio']['p99']:.3f}"


def test_what_a_scheme_or_its_solver_prints_stays_out_of_the_json(saved):
    saved("loud.py", "import os\ndef split(view):\n print('a')\n os.write(1, b'b')\n return {}\n")
    words = "replay", "ring:4", "--demands", DAY, "--scheme", "loud.py", "--json"
    done = subprocess.run([sys.executable, "-m", "controller", *words], capture_output=True)
    assert json.loads(done.stdout)["matrices"] == 8 and b"a\nb" in done.stderr


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("1 / 0", "failed on matrix 2: ZeroDivisionError: division by zero (bad.py, line 3)"),
        ("exit(0)", "failed on matrix 2: SystemExit"),
        ("view.history[0, 0] = 1", "read-only (bad.py, line 3)"),
        ("view.minimize_peak(view.history)", "a matrix has the shape (20,), not (1, 20)"),
        ("pass", "wrong answer on matrix 2: expected weights as [pair, candidate]"),
        ("return 'left'", "of shape (20, 4), not 'left'"),
        ("return np.ones(20)", "not the shape (20,)"),
        ("return np.ones((4, 20))", "not the shape (4, 20)"),
        ("return np.ones((20, 5))", "not the shape (20, 5)"),
        ("return [['1']] * 20", "expected weights"),
        ("return -np.ones((20, 4))", "candidate 0 from s1 to s2 is -1, but must be"),
        ("return [[1, np.nan]] * 20", "candidate 1 from s1 to s2 is nan"),
        ("return [[np.inf]] * 20", "is inf"),
        ("return {view.pairs[0]: 1}", "must map tuples of link ids to shares, not ('s1', 's2'): 1"),
        ("return {(0, 0): 1}", "(0, 0) is no path"),
        ("return {(-1,): 1}", "there is no link -1"),
        ("return {(0,): -1}", "is -1, but must be from 0 to 1"),
        ("return dict.fromkeys(view.paths[0], 0.7)", "from s1 to s2 add up to 1.4"),
    ],
)
def test_a_scheme_that_raises_or_returns_nonsense_is_named(mplste, saved, body, message):
    saved("bad.py", f"import numpy as np\ndef split(view):\n    {body}\n")
    outcome = mplste("replay", "ring:5", "--demands", DAY, "--scheme", "igp,bad.py", "--json")
    assert (outcome.status, outcome.out) == (2, "")
    assert outcome.err.startswith("error: bad.py ") and message in outcome.err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "one function split(view), or one class with split(self, view); found none"),
        ("def split(:", "cannot load the scheme: SyntaxError"),
        ("def split(): pass", "write split(view)"),
        ("def split(view, coming): pass", "option coming is needed"),
        ("class A:\n def split(s, v): pass\nclass B:\n def split(s, v): pass", "found A and B"),
        ("class A:\n def __init__(s): 1 / 0\n def split(s, v): pass", "cannot load the scheme"),
        ("def train(view, epochs): pass\ndef split(view): pass", "failed in training: TypeError"),
        ("def train(view): 1 / 0\ndef split(view): pass", "failed in training: ZeroDivision"),
    ],
)
def test_a_file_that_is_no_scheme_is_refused(saved, text, message):
    with pytest.raises(InputError) as refusal:
        replay("ring:5", DAY, saved("bad.py", text))
    assert message in str(refusal.value)


@pytest.mark.parametrize(
    "text",
    [
        "from numpy import split\nclass A:\n def split(self, view): return {}",
        "class A:\n def split(self, rows): 1 / 0\ndef split(view): return {}",
        "class A:\n def train(self, mode=True): 1 / 0\n def split(self, view): return {}",
    ],
)
def test_other_things_named_split_or_train_are_left_alone(saved, text):
    report = replay("ring:5", DAY, ["igp", saved("mine.py", text)])
    assert (report["mine.py"].ratio == report["igp"].ratio).all()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--scheme lats", "did you mean 'last'"),
        ("--scheme peak:window=2,lats", "did you mean 'last'"),
        ("--scheme ,", "no scheme is named"),
        ("--scheme gone.py", "gone.py: "),
        ("--scheme peak:widow=2", "did you mean 'window'"),
        ("--scheme peak:window=0", "window must be 1 or more"),
        ("--candidates 0", "from 1 to 64 candidates"),
        ("--scheme last:candidates=65", "from 1 to 64 candidates"),
        ("--train 8", "--train must be from 0 to 7"),
        ("--fail s1-s2", "after how many matrices"),
        ("--fail s1-s3@1", "names no link"),
        ("--fail s1-s2@8", "only 8 matrices are judged"),
        ("--failures 6", "the network has 5 cables"),
        ("--failing duct", "--failing: "),
        ("--repair-after 0", "must be 1 or more"),
        ("--seed -1", "--seed must be"),
        ("--plot a.txt", "must end in"),
        ("--scheme mine.py --csv mine.py", "already uses the file"),
    ],
)
def test_bad_options_are_named(mplste, saved, words, message):
    saved("mine.py", SECOND)
    outcome = mplste("replay", "ring:5", "--demands", DAY, *words.split())
    assert outcome.status == 2 and message in outcome.err


@pytest.mark.parametrize(
    ("network", "demands", "message"),
    [
        ("ring:5", None, "there is no demand above zero"),
        ("ring:5", np.ones((3, 4, 4)), r"need \(T, 5, 5\) or \(T, 20\)"),
        ("ring:5", [np.ones((5, 5)), np.ones((4, 4))], "in matrices of one shape"),
        ("ring:5", np.full((2, 5, 5), "a"), "must be numbers"),
        ("ring:5", one_pair(np.nan), "every demand must be from 0"),
        ("grid:8x8", "daily:count=2", "oblivious failed in training: its LP would have"),
    ],
)
def test_what_cannot_be_replayed_is_refused(network, demands, message):
    with pytest.raises(InputError, match=message):
        replay(network, demands, "oblivious", machines=Machines(1))
