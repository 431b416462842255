import re

import pytest

from te_apps import Machines
from te_apps.offline.bound import most_carried_bps
from te_apps.offline.path_flows import commodities_of
from te_apps.reproduce import load_balancing, profile_based, time_varying, worst_cases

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
    arguments = "-n", 3, "--trials", 1, "--workers", 1, "--out", tmp_path
    printed = mplste("reproduce", "profile-based", *arguments).out
    assert re.search(r"concentrator +(4 \(3\) +){4}6 \(6\) +3\n", printed)
    shares = [float(share) for share in re.findall(r"([\d.]+)%", printed)]
    assert len(shares) == 5 and all(70 < share <= 100 for share in shares)
    assert (tmp_path / "profile-based.png").stat().st_size > 10_000


def test_the_generated_network_can_be_filled_to_the_brim():
    network, demands = load_balancing.engineered_network(1)
    assert (len(network.nodes), len({demand.src for demand in demands})) == (20, 10)
    assert sum(network.capacities()) / len(network.links) == pytest.approx(50 * 2e6)
    offered = sum(demand.bandwidth_bps for demand in demands)
    carried = most_carried_bps(network, commodities_of(network, demands))
    doubled = most_carried_bps(network, [c.times(2) for c in commodities_of(network, demands)])
    assert carried == pytest.approx(offered, rel=1e-5) and doubled < 1.9 * offered


def test_the_load_balancing_curve_is_drawn_and_judged(mplste, tmp_path, monkeypatch):
    # The claims are about these two values alone.
    monkeypatch.setattr(load_balancing, "ALPHAS", (0, 0.25))
    policies = ("balance:alpha=0", "balance:alpha=0.25", "delay", "min-hop")
    monkeypatch.setattr(load_balancing, "POLICIES", policies)
    arguments = "--trials", 1, "--count", 1000, "--workers", 1, "--out", tmp_path
    outcome = mplste("reproduce", "load-balancing", *arguments)
    (verdict,) = [line for line in outcome.out.splitlines() if "α = 0 carries fewer" in line]
    assert verdict.endswith("holds")
    assert (tmp_path / "load-balancing.png").stat().st_size > 10_000


@pytest.mark.parametrize(("blocking", "holds"), [(0.01, True), (0.02, False)])
def test_the_verdict_follows_the_figures(blocking, holds):
    rows = [
        {"policy": policy, "exact_blocking": 0.03 if policy == "min-hop" else blocking, "lsps": 1}
        for policy in load_balancing.POLICIES
    ]
    even = [row | {"exact_blocking": 0.03} for row in rows]
    claims = load_balancing.judge({"fixed_load": rows, "fixed_lsps": even})
    assert [claim["holds"] for claim in claims] == [holds, True, False, True, False, False]
