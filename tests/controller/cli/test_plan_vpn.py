import json
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[3] / "examples" / "vpn-demands.csv"
PLAN = ("plan", "vpn", "ring:4", "--demands", EXAMPLE)


def test_the_example_is_planned(mplste, tmp_path):
    voice = ("--class", "voice:hops=2,share=20%")
    plan = mplste(*PLAN, *voice, "--json", "--plot", tmp_path / "links.svg").json
    assert (plan["max_utilization"], plan["lower_bound"]) == pytest.approx((0.7, 0.7))
    assert sum(lsp["bandwidth_bps"] for lsp in plan["lsps"]) == 185_000_000
    calls = [lsp for lsp in plan["lsps"] if lsp["class"] == "voice"]
    assert sorted(lsp["vpns"] for lsp in calls) == [["bank"], ["clinic"]]
    assert {(lsp["from"], lsp["path"][1], lsp["to"]) for lsp in calls} == {
        ("s1", "s2", "s3"),
        ("s1", "s4", "s3"),
    }
    assert "LP bound" in (tmp_path / "links.svg").read_text()
    assert "peak utilization  0.7000" in mplste(*PLAN, *voice).out


def test_exact_with_the_fewest_lsps(mplste):
    plan = mplste(*PLAN, "--exact", "--max-lsps", 5, "--json").json
    assert (len(plan["lsps"]), plan["max_utilization"], plan["optimal"]) == (5, 0.95, True)


def test_a_range_of_gamma_is_plotted(mplste, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    curve = mplste(*PLAN, "--gamma", "1:1.5:0.25", "--json").json["curve"]
    assert [point["gamma"] for point in curve] == [1, 1.25, 1.5]
    assert curve[0]["lsp_count"] > curve[-1]["lsp_count"]
    assert curve[0]["max_utilization"] < curve[-1]["max_utilization"]
    assert (tmp_path / "vpn-gamma.png").read_bytes().startswith(b"\x89PNG")


def test_vpns_that_do_not_fit_are_named(mplste):
    crowded = (*PLAN, "--demand-scale", 2, "--revenues", EXAMPLE.with_name("vpn-revenues.csv"))
    plan = mplste(*crowded, "--json").json
    assert (plan["admitted"], plan["revenue"]) == (["bank", "clinic"], 1300)
    assert "left out          shops: no room for" in mplste(*crowded).out
    nothing = mplste(*PLAN, "--demand-scale", 100, "--json")
    assert nothing.status == 1 and len(json.loads(nothing.out)["left_out"]) == 3


def test_demands_in_a_format_without_vpns(mplste):
    outcome = mplste("plan", "vpn", "ring:3", "--demands", "uniform:total=60M", "--json")
    assert "each pair of nodes became one" in outcome.err
    assert [lsp["vpns"] for lsp in outcome.json["lsps"]][:2] == [["s1>s2"], ["s1>s3"]]
    assert sum(lsp["bandwidth_bps"] for lsp in outcome.json["lsps"]) == 60_000_000


def test_a_series_is_planned_at_each_demands_peak(mplste, tmp_path):
    for name, red, blue in ("08h00", 10, 2), ("20h00", 1, 20):
        rows = f"from,to,bandwidth,vpn\ns1,s2,{red},red\ns1,s2,{blue},blue"
        (tmp_path / name).write_text(rows)
    series = ("--demands", tmp_path / "08h00", "--demands", tmp_path / "20h00")
    lsps = mplste("plan", "vpn", "ring:4", *series, "--json").json["lsps"]
    assert [lsp["demands_bps"] for lsp in lsps if "red" in lsp["vpns"]] == [{"red": 10**7}]
    assert sum(lsp["bandwidth_bps"] for lsp in lsps) == 30_000_000


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,bandwidth\ns1,s2,1", "line 1: the header has no column 'vpn'"),
        ("from,to,bandwidth,vpm\ns1,s2,1,red", "'vpm' (did you mean 'vpn'?)"),
        ("from,to,bandwidth,vpn\ns1,s2,1,red\ns1,s3,1,", "line 3: the cell for 'vpn' is empty"),
        (
            "demands: [{from: s1, to: s2, bandwidth: 1, vpn: a}, {from: s1, to: s3, bandwidth: 1}]",
            "from s1 to s3 names no VPN",
        ),
    ],
)
def test_a_forgotten_vpn(mplste, tmp_path, text, message):
    (file := tmp_path / "demands").write_text(text)
    outcome = mplste("plan", "vpn", "ring:4", "--demands", file)
    assert (outcome.status, outcome.out) == (2, "")
    assert str(file) in outcome.err and message in outcome.err


def test_revenues_from_a_spreadsheet(mplste, tmp_path):
    file = tmp_path / "revenues.csv"
    file.write_text("VPN;Revenue\nbank;1.200,50 €\nclinic;1.000 €\nshops;0\n", encoding="utf-16")
    assert mplste(*PLAN, "--revenues", file, "--json").json["revenue"] == 2200.5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bank,1\nclinic,1\nshop,1", "no revenue for shops; unknown VPN 'shop' (did you mean"),
        ("bank,1\nbank,2", "line 3: bank has two revenues"),
        ("bank,-1", "line 2: the revenue of bank is negative"),
        ("bank,lots", "line 2: the revenue must be a number"),
    ],
)
def test_bad_revenues(mplste, tmp_path, text, message):
    file = tmp_path / "revenues.csv"
    file.write_text(f"vpn,revenue\n{text}\n")
    outcome = mplste(*PLAN, "--revenues", file)
    assert (outcome.status, outcome.out) == (2, "")
    assert str(file) in outcome.err and message in outcome.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--gamma 0.5", "1 or more"),
        ("--gamma 2:1", "rising"),
        ("--gamma 1:2:1e-300", "more than 200"),
        ("--gamma 1.2 --objective minimax", "no meaning"),
        ("--class voise:hops=2", "did you mean 'voice'"),
        ("--class voice:hop=2", "did you mean 'hops'"),
        ("--class voice:share=30", "such as 0.3 or 30%"),
        ("--class voice --class voice", "twice"),
        ("--max-lsps 5", "needs --exact"),
        ("--solver nothing", "not installed"),
        ("--time-limit 0", "above 0"),
        ("--plot plan.txt", "must end in"),
        ("--plot no/such/folder.png", "cannot write"),
    ],
)
def test_bad_options(mplste, options, message):
    outcome = mplste(*PLAN, *options.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
