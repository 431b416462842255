from te_apps.reproduce import vpn as chou


def test_the_papers_claims_hold_on_a_real_network(mplste, tmp_path, monkeypatch):
    monkeypatch.setattr(chou, "GAMMAS", (1.0, 1.2))
    # One class shows the trade as well as three.
    whole_curve = chou.gamma_plans
    monkeypatch.setattr(
        chou,
        "gamma_plans",
        lambda network, demands, improve: whole_curve(
            network, [demand for demand in demands if demand.service_class == "1"], improve
        ),
    )
    outcome = mplste("reproduce", "vpn", "--trials", 3, "--out", tmp_path, "--json")
    results = outcome.json
    assert (results["network"], results["nodes"]) == ("topohub:sndlib/nobel-germany", 17)

    for row in results["table1"]:
        assert 0 < row["as_printed"] < (2e-2 if row["demands"] == 100 else 2e-3)
    for row in results["table2"]:
        assert 0 <= row["local_search"]["peak_gap"] <= row["heuristic"]["peak_gap"]
        assert row["vpns"] < 50 or row["heuristic"]["peak_gap"] < 1e-3

    least, minimax, listed, both = (row["ours"] for row in results["table3"])
    assert both["max_utilization"] < minimax["max_utilization"] * 1.001 < least["max_utilization"]
    usage = "resource_usage_bps"
    assert both[usage] < least[usage] * 1.01 < minimax[usage] < listed[usage]

    for balanced, relaxed in results["gamma"].values():
        assert balanced["lsp_count"] > relaxed["lsp_count"]
        assert balanced["max_utilization"] < relaxed["max_utilization"]
    assert {path.name for path in tmp_path.iterdir()} == {"vpn-gamma.png", "vpn-utilization.png"}
