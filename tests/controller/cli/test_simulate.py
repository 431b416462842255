import csv

import pytest


@pytest.fixture
def requests(tmp_path):
    file = tmp_path / "requests.csv"
    file.write_text("from,to,bandwidth\ns1,s2,60M\ns1,s2,60M\ns1,s2,60M\n")
    return file


def test_a_file_of_requests_gives_paths_and_totals(mplste, requests):
    arguments = "simulate", "ring:3", "--requests", requests, "--paths"
    results = mplste(*arguments, "--policy", "cspf,risp:weight=B,fill=true", "--json").json
    assert [r["policy"] for r in results["results"]] == ["cspf", "risp:weight=B,fill=true"]
    for result in results["results"]:
        assert result["paths"] == [["s1", "s2"], ["s1", "s3", "s2"], None]
        assert (result["accepted"], result["rejected"], result["max_utilization"]) == (2, 1, 0.6)
        assert repr(result["accepted_bps"]) == "120000000"
    table = mplste(*arguments).out
    assert "s1 > s3 > s2" in table and "refused" in table and "more than 180M" in table


def test_the_profile_reaches_pbr(mplste, requests, tmp_path):
    profile = tmp_path / "profile.csv"
    profile.write_text("from,to,bandwidth\ns1,s2,60M\ns3,s2,100M\n")
    arguments = "simulate", "ring:3", "--requests", requests, "--policy", "pbr", "--json"
    assert mplste(*arguments, "--profile", profile).json["results"][0]["accepted"] == 1
    without = mplste(*arguments)
    assert without.json["results"][0]["accepted"] == 2 and "no --profile" in without.err


def test_a_named_failure_and_constraints_apply(mplste, requests):
    def paths(*more):
        outcome = mplste("simulate", "ring:3", "--requests", requests, "--paths", "--json", *more)
        return [path and len(path) for path in outcome.json["results"][0]["paths"]]

    assert paths("--fail", "s2-s1@0") == paths("--exclude-link", "s1-s2") == [3, None, None]
    assert paths("--via", "s3") == [3, None, None]
    assert paths("--max-hops", 1) == [2, None, None]
    assert paths("--exclude-node", "s3") == paths("--fail", "s3@0") == [2, None, None]


def test_trials_go_to_csv_and_a_plot(mplste, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "=$x^$.py").write_text("def cost(view):\n    print('hi')\n    return view.hops\n")
    arguments = "--count", 50, "--sizes", "20M", "--trials", 3, "--csv", "out.csv", "--json"
    found = mplste("simulate", "ring:4", "--policy", "=$x^$.py,wsp", *arguments, "--plot", "p.svg")
    with (tmp_path / "out.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["policy"] for row in rows] == ["'=$x^$.py"] * 3 + ["wsp"] * 3
    wsp = found.json["results"][1]
    assert wsp["accepted"] == pytest.approx(sum(int(row["accepted"]) for row in rows[3:]) / 3)
    assert wsp["ci95"]["accepted"] > 0
    assert "blocking probability" in (tmp_path / "p.svg").read_text()


def test_a_policy_that_raises_refuses_and_says_where(mplste, requests, tmp_path):
    (tmp_path / "bad.py").write_text("def cost(view):\n    return 1 / 0\n")
    found = mplste("simulate", "ring:3", "--requests", requests, "--policy", tmp_path / "bad.py")
    assert found.status == 0 and "ZeroDivisionError" in found.err and "line 2" in found.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--policy rsip", "did you mean 'risp'"),
        ("--rate 5", "go together"),
        ("--rate nan --holding 1", "--rate"),
        ("--hold-load 80", "like 0.8"),
        ("--hold-load 0.5 --hold-lsps 5", "one way"),
        ("--count 0", "--count"),
        ("--sizes 5M-1M", "backwards"),
        ("--sizes 0", "above zero"),
        ("--trials 0", "--trials"),
        ("--workers 0", "--workers"),
        ("--failures 4", "3 cables"),
        ("--fail s1-s9@1", "unknown node"),
        ("--fail duct-7@1", "unknown node or shared-risk group"),
        ("--failures 1 --failing srlg", "0 srlgs"),
        ("--failures 1 --failing link", "one of cable"),
        ("--via s9", "unknown node"),
        ("--fail s1-s2", "like s1-s2@100"),
        ("--fail s1-s2@11 --count 10", "the trace has 10"),
        ("--priorities 9", "0 (best) to 7"),
        ("--protection all", "one of"),
        ("--include-color red", "unknown link color"),
        ("--requests nowhere.csv", "nowhere.csv"),
        ("--plot out.gif", ".png"),
        ("--csv no/where.csv", "folder does not exist"),
    ],
)
def test_bad_input_gets_one_message(mplste, arguments, cause):
    outcome = mplste("simulate", "ring:3", *arguments.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err and outcome.err.count("\n") == 1


@pytest.mark.parametrize("solver", ["highs", "cbc"])
def test_plan_slots_pairs_day_with_night(mplste, tmp_path, solver):
    days = tmp_path / "days.csv"
    days.write_text("from,to,bandwidth\ns1,s2,80M 08:00-18:00\ns1,s2,80M 18:00-08:00\n")
    arguments = "plan", "slots", "ring:3", "--demands", days, "--solver", solver
    plan = mplste(*arguments, "--json").json
    assert [lsp["path"] for lsp in plan["lsps"]] == [["s1", "s2"]] * 2
    assert (plan["max_utilization"], plan["slots"]) == (0.8, ["00:00", "08:00", "18:00"])
    split = mplste(*arguments, "--relax", "--alpha", 1, "--json").json
    assert split["max_utilization"] == pytest.approx(0.4)
    overloaded = mplste(*arguments, "--demand-scale", 2)
    assert overloaded.status == 1 and "do not fit" in overloaded.err
    assert mplste(*arguments, "--alpha", 2).status == 2


def test_plan_profile_shows_the_excess(mplste, requests):
    arguments = "plan", "profile", "ring:3", "--demands", requests, "--residue", 0.2
    plan = mplste(*arguments, "--json").json
    assert (plan["allocated_bps"], plan["excess_bps"]) == (160 * 10**6, 20 * 10**6)
    outcome = mplste(*arguments, "--minimum", 1)
    assert "s1 > s3 > s2 (80M)" in outcome.out and "less than their minimum" in outcome.err
