import re
from collections import defaultdict
from types import SimpleNamespace

import pytest

from te_apps import Machines
from te_apps.offline.bound import most_carried_bps
from te_apps.offline.path_flows import commodities_of
from te_apps.reproduce import load_balancing, profile_based, time_varying, worst_cases
from te_apps.simulation.results import Result, Trial

HERE = Machines(1)


def test_table_one_in_small():
    """The means of 16 trials lie within three standard errors. The benchmark runs all 500."""
    found = time_varying.table(16, machines=HERE)
    ours = {row["weight"]: row for row in found["weights"]}
    expected = {weight: time_varying.PAPER[weight] for weight in "ACD"} | {"B": (634, 662, 723)}
    for weight, figures in expected.items():
        assert tuple(ours[weight]["ours"].values()) == pytest.approx(figures, abs=3 * 30 / 4)
    assert ours["A"]["ours"]["b1"] > ours["C"]["ours"]["b1"] > ours["E"]["ours"]["b1"]
    assert all(0.45 < gain < 0.55 for gain in found["gain"].values())


def test_time_varying_draws_the_online_routes_above_the_optimum(mplste, tmp_path):
    found = mplste("reproduce", "time-varying", "--trials", 1, "--out", tmp_path, "--json").json
    online = {point["requests"]: point for point in found["figure2"]["online"]["A"]}
    for best in found["figure2"]["optimum"]:
        ours = online[best["requests"]]
        assert best["max_utilization"] <= ours["max_utilization"]
        assert best["mean_utilization"] <= ours["mean_utilization"] < 1.2 * best["mean_utilization"]
    assert (tmp_path / "time-varying.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("n", [2, 3, 5, 12, 40])
def test_the_worst_cases(n):
    # min-hop, wsp, swp, mira, pbr, and pbr with no residue
    assert {row["network"]: [*row["ours"].values()] for row in worst_cases.table(n)} == {
        "parking lot": [1, 1, 1, 1, n, n],
        "concentrator": [n + 1, n + 1, n + 1, n + 1, 2 * n, n],
        "distributor": [n, n, 2 * n - 1, n, 2 * n, 2 * n - 1],
    }


def test_with_large_requests_no_policy_passes_the_maximum_flow(mplste, tmp_path, monkeypatch):
    monkeypatch.setattr(profile_based, "EXPERIMENTS", profile_based.EXPERIMENTS[-1:])
    monkeypatch.setattr(profile_based, "_MORE_TRIALS", 3)
    arguments = "-n", 3, "--trials", 1, "--sets", 2, "--workers", 1, "--out", tmp_path
    printed, _, claims = mplste("reproduce", "profile-based", *arguments).out.partition(
        "random sets"
    )
    assert len(re.findall(r"pbr routes more than .*% to .*(hold|undecided)", claims)) == 4
    assert re.search(r"concentrator +(4 \(3\) +){4}6 \(6\) +3\n", printed)
    shares = [float(share) for share in re.findall(r"([\d.]+)%", printed)]
    assert len(shares) == 5 and all(70 < share <= 100 for share in shares)
    assert (tmp_path / "profile-based.png").stat().st_size > 10_000


def test_the_lead_of_pbr_is_judged_over_sets_of_pairs(monkeypatch):
    monkeypatch.setattr(profile_based, "_MORE_TRIALS", 3)
    found = profile_based.other_pairs(3, 1, machines=HERE)
    assert len({tuple(each["pairs"]) for each in found["sets"]}) == 3
    for claim in found["claims"]:
        shares = [{row["policy"]: row["share"] for row in x["results"]} for x in found["sets"]]
        leads = [share["pbr"] - share[claim["policy"]] for share in shares]
        spread = claim["least"], claim["lead"], claim["most"]
        assert spread == pytest.approx((min(leads), sum(leads) / 3, max(leads)))
        assert claim["holds"] == (claim["interval"][0] > 0)


@pytest.mark.parametrize("routings", load_balancing.SIZINGS.values())
def test_the_generated_network_can_be_filled_to_the_brim(routings):
    network, demands = load_balancing.engineered_network(1, routings)
    assert (len(network.nodes), len({demand.src for demand in demands})) == (20, 10)
    assert sum(network.capacities()) / len(network.links) == pytest.approx(50 * 2e6)
    offered = sum(demand.bandwidth_bps for demand in demands)
    carried = most_carried_bps(network, commodities_of(network, demands))
    doubled = most_carried_bps(network, [c.times(2) for c in commodities_of(network, demands)])
    assert carried == pytest.approx(offered, rel=1e-5) and doubled < 1.9 * offered


def test_the_load_balancing_curves_are_drawn_and_one_network_decides_nothing(
    mplste, tmp_path, monkeypatch
):
    # The claims are about these two values alone.
    monkeypatch.setattr(load_balancing, "ALPHAS", (0, 0.25))
    policies = ("balance:alpha=0", "balance:alpha=0.25", "delay", "min-hop")
    monkeypatch.setattr(load_balancing, "POLICIES", policies)
    monkeypatch.setattr(load_balancing, "SIZINGS", {"shortest paths": 0, "one routing": 1})
    arguments = "--trials", 1, "--count", 1000, "--workers", 1, "--out", tmp_path
    printed = mplste("reproduce", "load-balancing", *arguments).out
    found = re.findall(r"α = 0 carries fewer LSPs +(\w+ \w+) +([\d.]+) +- +undecided", printed)
    assert [sizing for sizing, _ in found] == ["shortest paths", "one routing"]
    assert float(found[0][1]) < 0.95 and found[0][1] != found[1][1]
    assert (tmp_path / "load-balancing.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("ratios", "verdict"),
    [
        ((0.32, 0.33, 0.34), "holds"),
        ((0.2, 0.33, 0.46), "undecided"),
        ((0.64, 0.65, 0.66), "does not hold"),
    ],
)
def test_the_verdict_follows_the_interval_and_not_the_mean(ratios, verdict):
    def result(factors):
        blocking = (
            factor * each for factor, each in zip(factors, (0.03, 0.031, 0.032), strict=True)
        )
        return Result("", tuple(Trial(SimpleNamespace(exact_blocking=x, lsps=1)) for x in blocking))

    results = dict.fromkeys(load_balancing.POLICIES, result(ratios)) | {"min-hop": result([1] * 3)}
    first, *_ = load_balancing.judge(defaultdict(lambda: results))
    assert (first["verdict"], first["holds"]) == (verdict, verdict == "holds")
