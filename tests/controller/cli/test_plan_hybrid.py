import json
from collections import Counter
from pathlib import Path

import pytest

NSFNET = "nsfnet", "--demands", "gravity:total=700M"
KITE = """
links:
  - {a: a, b: b, capacity: 100M, srlgs: [duct]}
  - {a: b, b: c, capacity: 100M, srlgs: [duct]}
  - {a: c, b: a, capacity: 100M}
  - {a: c, b: d, capacity: 100M}
demands:
  - {from: a, to: b, bandwidth: 80M}
  - {from: c, to: d, bandwidth: 10M}
"""


@pytest.fixture(autouse=True)
def kite(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("kite.yaml").write_text(KITE)


def test_the_report_follows_from_its_lsps(mplste):
    report = mplste("plan", "hybrid", "kite.yaml", "--json").json
    assert (report["igp_max_utilization"], report["optimal"]) == (0.8, True)
    (lsp,) = report["lsps"]
    assert (lsp["from"], lsp["to"], lsp["path"]) == ("a", "b", ["a", "c", "b"])
    moved = lsp["bandwidth_bps"]
    assert moved == 40_000_000
    loads = Counter({link["from"] + link["to"]: link["load_bps"] for link in report["links"]})
    assert +loads == {"ab": 80_000_000 - moved, "ac": moved, "cb": moved, "cd": 10_000_000}
    assert report["max_utilization"] == 0.4


def test_the_text_names_the_worst_failure_and_the_bridge(mplste):
    out = mplste("plan", "hybrid", "kite.yaml", "--survivable").out
    assert "80.0% without a - b" in out
    assert "1 bridge" in out
    assert any(line.startswith("c - d") and line.endswith("10M") for line in out.splitlines())


def test_failures_can_be_chosen(mplste):
    chosen = "--fail", "srlgs", "--fail", "links", "--never-fail", "c-d"
    report = mplste("plan", "hybrid", "kite.yaml", *chosen, "--json").json
    lost = {failure["name"]: failure["lost_bps"] for failure in report["failures"]}
    assert lost == {"srlg:duct": 80_000_000, "a - b": 0, "b - c": 0, "c - a": 0}


def test_bypasses_are_another_model(mplste):
    paper, wire = (
        mplste("plan", "hybrid", *NSFNET, "--restoration", way, "--json").json
        for way in ("igp", "bypass")
    )
    assert (paper["restoration"], wire["restoration"]) == ("igp", "bypass")
    assert wire["igp_working_utilization"] == paper["igp_working_utilization"]
    assert wire["max_utilization"] < wire["igp_max_utilization"] > paper["igp_max_utilization"]


def test_a_saved_plan_reads_back_and_meets_other_traffic(mplste):
    options = "--survivable", "--max-lsps", 1, "-o", "plan.json", "--plot", "plan.png", "--json"
    report = mplste("plan", "hybrid", *NSFNET, *options).json
    assert len(report["lsps"]) == 1
    assert Path("plan.png").read_bytes().startswith(b"\x89PNG")
    assert mplste("plan", "show", "plan.json", "--json").json == report
    doubled = mplste("plan", "show", "plan.json", "--demand-scale", 2, "--json").json
    assert doubled["max_utilization"] == pytest.approx(2 * report["max_utilization"])
    assert doubled["lsp_traffic_bps"] == pytest.approx(2 * report["lsp_traffic_bps"])
    assert not doubled["optimal"]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda plan: plan.update(version=3), "version 3"),
        (lambda plan: plan.pop("format"), "not a plan file"),
        (lambda plan: plan["lsps"][0].update(links=[0, 99]), "no link 99"),
        (lambda plan: plan["lsps"][0].update(share=1.5), "add up"),
        (lambda plan: plan["links"][1].update(metric="far"), "links.1.metric"),
        (lambda plan: plan["links"][0].update(reverse=3), "links.0: link 3 is not its reverse"),
        (lambda plan: plan["nodes"].remove("d"), "unknown node 'd'"),
    ],
)
def test_a_damaged_plan_is_refused(mplste, damage, message):
    mplste("plan", "hybrid", "kite.yaml", "-o", "plan.json")
    plan = json.loads(Path("plan.json").read_text())
    damage(plan)
    Path("plan.json").write_text(json.dumps(plan))
    outcome = mplste("plan", "show", "plan.json")
    assert (outcome.status, outcome.out) == (2, "")
    assert outcome.err.startswith("error: plan.json: ")
    assert message in outcome.err


def test_a_wrong_bound_is_shown_as_wrong_and_not_as_optimal(mplste):
    mplste("plan", "hybrid", "kite.yaml", "-o", "plan.json")
    plan = json.loads(Path("plan.json").read_text())
    Path("plan.json").write_text(json.dumps(plan | {"lower_bound": 0.5}))
    report = mplste("plan", "show", "plan.json", "--json").json
    assert (report["lower_bound"], report["optimal"]) == (0.5, False)
    assert "bound of 50.0% is wrong" in mplste("plan", "show", "plan.json").out


def test_shortcuts_survive_on_bypasses_and_keep_their_limits(mplste):
    options = "--shortcuts", "--survivable", "--max-stretch", 2, "--max-hops", "+2", "--json"
    report = mplste("plan", "hybrid", *NSFNET, *options, "-o", "plan.json").json
    assert (report["restoration"], report["shortcuts"]) == ("bypass", True)
    assert report["max_stretch"] == max(lsp["stretch"] for lsp in report["lsps"]) == 2
    assert max(len(x["links"]) * (1 - 1 / x["stretch"]) for x in report["lsps"]) == pytest.approx(2)
    assert mplste("plan", "show", "plan.json", "--json").json == report


@pytest.mark.parametrize("command", ["hybrid", "curve", "weights"])
def test_traffic_without_a_path_is_not_left_out_in_silence(mplste, command):
    island = "  - {a: x, b: y, capacity: 1M}\ndemands:\n  - {from: a, to: x, bandwidth: 7M}"
    Path("apart.yaml").write_text(KITE.replace("demands:", island))
    assert "7M of demands has no path" in mplste("plan", command, "apart.yaml").err


def test_the_curve_has_both_models_and_is_plotted(mplste):
    report = mplste("plan", "curve", "kite.yaml", "--plot", "curve.svg", "--json").json
    assert [curve["shortcuts"] for curve in report["curves"]] == [True, False]
    for curve in report["curves"]:
        assert [(step["max_lsps"], step["peak"]) for step in curve["steps"]] == [(0, 0.8), (1, 0.4)]
    assert "shortcuts" in Path("curve.svg").read_text()


@pytest.mark.parametrize("name", ["tuned.yaml", "tuned.json"])
def test_new_metrics_feed_the_planner(mplste, name):
    search = "--survivable", "--iterations", 15, "-o", name, "--json"
    weights = mplste("plan", "weights", *NSFNET, *search).json
    plan = mplste("plan", "hybrid", name, "--survivable", "--json").json
    assert plan["igp_max_utilization"] == pytest.approx(weights["max_utilization"])
    assert plan["max_utilization"] < weights["max_utilization"] < weights["old_max_utilization"]


def test_new_metrics_are_listed(mplste):
    out = mplste("plan", "weights", "kite.yaml", "--iterations", 30).out
    assert "80.0% on a->b  40.0% on" in out
    assert "changed" in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("hybrid kite.yaml --max-lsps -1", "budget"),
        ("hybrid kite.yaml --shortcuts --restoration igp", "needs --restoration bypass"),
        ("hybrid kite.yaml --max-hops two", "like 6 or +2"),
        ("hybrid kite.yaml --max-delay +5ms", "has a delay"),
        ("curve kite.yaml --time-limit -1", "time limit"),
        ("hybrid kite.yaml --time-limit 0", "time limit"),
        ("hybrid kite.yaml --time-limit nan", "time limit"),
        ("hybrid kite.yaml --solver simplx", "installed: highs"),
        ("hybrid kite.yaml --fail a-d", "unknown failure 'a-d'"),
        ("hybrid kite.yaml --plot loads.txt", ".png"),
        ("hybrid kite.yaml -o kite.yaml", "already uses"),
        ("hybrid kite.yaml -o nowhere/plan.json", "folder"),
        ("hybrid nsfnet", "--demands"),
        ("hybrid nsfnet --demands gravity --fail srlgs", "no link of the network has"),
        ("weights kite.yaml --max-metric 1", "largest metric"),
        ("weights kite.yaml --iterations 0", "iterations"),
        ("show kite.yaml", "not a plan file"),
    ],
)
def test_bad_usage_is_one_message(mplste, arguments, message):
    outcome = mplste("plan", *arguments.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
    assert Path("kite.yaml").read_text() == KITE


def test_reproduce_runs_on_a_built_in_network(mplste):
    outcome = mplste("reproduce", "hybrid", "--iterations", 10)
    rows = [line.split() for line in outcome.out.splitlines() if line.startswith("nsfnet")]
    assert [row[1] for row in rows] == ["default", "TS"]
    assert all(float(row[5]) < float(row[3]) for row in rows)
    assert Path("hybrid-nsfnet.png").exists()
    assert "found neither" in mplste("reproduce", "hybrid", ".").err


def test_reproduce_sets_the_paper_beside_ours(mplste, data):
    tables = mplste("reproduce", "hybrid", data, "--iterations", 3, "--json").json
    atlanta, _, geant, geant_tuned = tables["table3"]
    for column in ("igp_working", "igp_failure", "combined_nominal", "combined_survivable"):
        assert atlanta["ours"][column] == pytest.approx(atlanta["paper"][column], abs=0.005)
    assert geant["ours"]["combined_survivable"] == pytest.approx(0.9817, abs=1e-4)
    day = {row["time"]: row["ours"] for row in tables["table4"]}
    assert len(day) == 24
    assert day["22:00"]["igp_failure"] == geant_tuned["ours"]["igp_failure"]
