import csv
import random
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace

import pytest

import te_apps
from te_apps import (
    Constraints,
    Machines,
    Policy,
    Refused,
    Request,
    Workload,
    load_requests,
    simulate,
)
from te_apps.online.registry import BUILT_IN
from te_apps.simulation.export import write_csv
from te_apps.simulation.failures import parse_cut
from tests.controller.rig import Rig
from tests.te_apps.small_networks import network_of, nodes_of, random_network
from topologies.errors import InputError, MplsteError
from topologies.load import load_network
from topologies.model import Demand
from topologies.profiles import Profile

ONE_LINK = network_of("a>b", 5 * 10**6)
A_TO_B = [Demand("a", "b", 1)]


def metrics(network, workload, policy="cspf", **options):
    return simulate(network, [policy], workload, **options).results[0].trials[0].metrics


def asking(*sizes, ends="ab", **more):
    return [Request(f"r{n}", *ends, bps, **more) for n, bps in enumerate(sizes)]


def test_a_small_trace_by_hand():
    requests = asking(600, 600, 600, 400, *[500] * 9)
    report = simulate(network_of("a>b a>c c>b"), "cspf", Workload(requests=requests), paths=True)
    (result,) = report.to_json()["results"]
    assert result["paths"][:4] == [["a", "b"], ["a", "c", "b"], None, ["a", "b"]]
    expected = {"accepted": 3, "rejected": 10, "accepted_bps": 1600, "rejected_bps": 5100}
    expected |= {"b1": 2, "b10": 3, "b100": None, "max_utilization": 1, "bound_bps": 2000}
    expected |= {"mean_utilization": 2.2 / 3, "mean_hops": 4 / 3, "blocking": 10 / 13}
    assert {key: result[key] for key in expected} == pytest.approx(expected)
    assert report["cspf"].trials[0].curve[-1][:3] == (13, 1600, 10)


@pytest.mark.parametrize("policy", ["min-hop", "risp", "pbr"])
@pytest.mark.parametrize("sizes", ["10M,20M,50M", "10M-50M"])
def test_exact_blocking_agrees_with_the_count(policy, sizes):
    found = metrics("ring:4", Workload(sizes=sizes, hold_lsps=14, count=2000), policy)
    assert 0.1 < found.blocking == pytest.approx(found.exact_blocking, abs=0.03)


def test_exact_blocking_is_left_out_where_it_would_mislead():
    class Picky(Policy):
        def route(self, view):
            raise Refused("not today")

    result = simulate("ring:4", [Picky()], Workload(count=20))["Picky"]
    assert (result.mean("exact_blocking"), result.reason) == (None, "r1: not today")
    assert metrics("ring:4", Workload(count=20, slots=2)).exact_blocking is None


def test_a_load_or_a_number_of_lsps_is_held():
    assert metrics("ring:5", Workload(hold_lsps=40, count=300)).lsps == 40
    held = metrics("ring:5", Workload(hold_load=0.6, count=300))
    assert held.mean_utilization == pytest.approx(0.6, abs=0.01)
    assert held.accepted + held.rejected == 300


def test_traces_depend_on_the_seed_and_on_nothing_else():
    def requests(policies, seed, **more):
        workload = Workload(count=30, **more)
        return simulate("ring:5", policies, workload, seed=seed, paths=True).requests

    assert requests("cspf", 1) == requests("wsp,risp", 1, failures=2) != requests("cspf", 2)


def test_random_requests_follow_the_demands_and_their_days():
    day = Profile((0, 600), (10, 30))
    demands = [Demand("a", "b", 30, day), Demand("b", "a", 10, service_class="gold")]
    workload = Workload(demands=demands, count=800, sizes="3bps")
    drawn = simulate(network_of("a-b"), "cspf", workload, paths=True).requests
    assert sum(request.src == "a" for request in drawn) == pytest.approx(600, abs=40)
    kinds = {(request.profile, request.service_class) for request in drawn}
    assert kinds == {(Profile((0, 600), (1, 3)), None), (None, "gold")}


def test_a_failure_moves_the_best_lsps_and_a_repair_makes_room():
    weak, strong = asking(700, 300, protection="link")
    strong = replace(strong, setup_priority=0, hold_priority=0)
    later = [Request(name, "a", "b", 900) for name in ("while down", "after repair")]
    workload = Workload(requests=[weak, strong, *later], cuts=[(0, 2)], repair_after=1)
    network = network_of("a-b a-c c-b", ac={"capacity_bps": 800})
    trial = simulate(network, "cspf", workload, paths=True)["cspf"].trials[0]
    assert [path and nodes_of(network, path) for path in trial.paths] == ["ab", "ab", None, "ab"]
    found = trial.metrics
    assert (found.disrupted, found.bypassed, found.dropped, found.carried_bps) == (2, 2, 1, 1200)
    assert (found.protected_share, found.max_utilization) == (1, 1)


def test_a_victim_is_routed_again_or_dropped():
    urgent = [Request(name, "a", "b", 1000, None, 0, 0) for name in "xy"]
    network = network_of("a-b a-c c-b", ac={"capacity_bps": 500})
    found = metrics(network, Workload(requests=[*asking(400, 400), *urgent]))
    assert (found.accepted, found.preempted, found.dropped, found.lsps) == (3, 2, 1, 2)


@pytest.mark.parametrize("policy", BUILT_IN)
def test_the_controllers_default_policy_routes_and_preempts_as_the_simulator_does(policy):
    network, preempted = load_network("grid:2x3"), 0
    profile = Demand("s1", "s6", 10**8), Demand("s2", "s5", 10**8)
    for seed in range(4):
        chance, rig = random.Random(seed), Rig(network, policies=(policy,), profile=profile)
        requests, paths = [], []
        # Until an LSP is down: the controller would try it again, and the simulator drops it.
        while len(requests) < 30 and len(rig.core.topology.engine.lsps) == len(
            rig.core.lsps.by_name
        ):
            name, ends = f"r{len(requests)}", chance.choice([("s1", "s6"), ("s2", "s5")])
            bps, level = chance.choice([20, 30, 45]) * 10**6, chance.choice([0, 3, 7, 7])
            requests.append(Request(name, *ends, bps, None, level, level))
            paths.append(None)
            with suppress(Refused):
                lsp = rig.add(name, *ends, f"{bps}bps", setup_priority=level, protection="none")
                paths[-1] = tuple(lsp["links"])
        workload = Workload(requests=requests)
        report = simulate(network, policy, workload, profile=profile, paths=True, bound=False)
        (trial,), ledger = report[policy].trials, rig.core.topology.engine.ledger
        assert trial.paths == tuple(paths)
        assert trial.metrics.mean_utilization == pytest.approx(ledger.peak.mean() / 10**8)
        preempted += trial.metrics.preempted
    assert preempted >= 3


def test_a_victim_preempts_a_weaker_one():
    requests = [Request(str(level), "a", "b", 1000, None, level, level) for level in (4, 7, 0)]
    requests[-1] = replace(requests[-1], constraints=Constraints(max_hops=1))
    found = metrics(network_of("a-b a-c c-b"), Workload(requests=requests))
    assert (found.preempted, found.dropped) == (2, 1)
    with pytest.raises(InputError, match="preempt each other forever"):
        Workload(requests=[Request("a", "a", "b", 1, setup_priority=0)])


@pytest.mark.parametrize(
    ("protection", "part", "bypassed"),
    [("none", "a-b", 0), ("link", "a-b", 1), ("link", "b", 0), ("node", "b", 1), ("path", "b", 1)],
)
def test_only_the_right_kind_of_protection_bridges_a_failure(protection, part, bypassed):
    network = network_of("a-b b-c a-d d-e e-c d-b")
    requests = asking(1, ends="ac", protection=protection)
    found = metrics(network, Workload(requests=requests, cuts=parse_cut(f"{part}@1", network)))
    assert (found.disrupted, found.bypassed, found.dropped) == (1, bypassed, 0)


def test_a_risk_group_fails_as_one_and_bypasses_have_avoided_it():
    duct = {"srlgs": ["duct-7"]}
    network = network_of("a-b a-c c-b a-d d-e e-b", ab=duct, cb=duct)
    requests = asking(1, protection="link")
    for failure in {"cuts": parse_cut("duct-7@1", network)}, {"failures": 1, "failing": "srlg"}:
        found = metrics(network, Workload(requests=requests, **failure))
        assert (found.disrupted, found.bypassed) == (1, 1)
        assert found.mean_utilization == pytest.approx(3 / 1000 / len(network.links))


@pytest.mark.parametrize("policy", BUILT_IN)
def test_no_policy_beats_the_bound_or_loses_count_when_everything_happens(policy):
    chance = random.Random(policy)
    for more in {}, {"rate": 20, "holding": 1, "warmup": 0}, {"slots": 2}:
        workload = Workload(
            count=80,
            sizes="1bps-9bps",
            priorities=[0, 3, 7],
            protection=chance.choice(["link", "node", "path"]),
            reserve_backup=chance.random() < 0.5,
            failures=3,
            failing=chance.choice(["cable", "node"]),
            repair_after=10,
            **more,
        )
        result = simulate(random_network(chance), policy, workload)[policy]
        found = result.trials[0].metrics
        assert "failed" not in (result.reason or "") and "impossible" not in (result.reason or "")
        assert 0 < found.carried_bps <= found.bound_bps and found.max_utilization <= 1
        assert workload.steady or found.lsps == found.accepted - found.dropped


def test_processes_and_a_cluster_give_the_same_results(tmp_path):
    distributed = pytest.importorskip("distributed")
    mine = tmp_path / "mine.py"
    mine.write_text("def cost(view):\n    return 1 + view.noise\n")
    workload = Workload(count=60, sizes="5M-30M", rate=10, holding=2, warmup=20, failures=1)
    calls = []

    def results(machines):
        policies = f"risp:weight=C,pbr,{mine}"
        return simulate("ring:5", policies, workload, trials=3, seed=7, machines=machines).results

    here = results(Machines(1, progress=lambda *counts: calls.append(counts)))
    assert (calls[0], calls[-1]) == ((0, 9), (9, 9))
    assert here[0].trials[0] != here[0].trials[1]
    assert results(Machines(2)) == here
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address="127.0.0.1:0",
        local_directory=str(tmp_path),
    ) as cluster:
        assert results(Machines(scheduler=cluster.scheduler_address)) == here


def test_a_scheduler_address_that_is_none_is_bad_input():
    pytest.importorskip("distributed")
    with pytest.raises(MplsteError, match="--scheduler"):
        simulate("ring:3", machines=Machines(scheduler="nonsense://127.0.0.1"))


def test_batches_of_trials_equal_single_ones(monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 1)
    workload, here = Workload(count=8, sizes="60M"), Machines(1)
    many = simulate(
        "ring:3", "cspf,wsp", workload, trials=40, bound=False, detail=False, machines=here
    )
    few = simulate("ring:3", "cspf,wsp", workload, trials=3, bound=False, detail=False)
    assert [r.trials[:3] for r in many.results] == [r.trials for r in few.results]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_request_file_may_give_times_priorities_and_constraints(tmp_path, encoding):
    file = tmp_path / "requests.csv"
    file.write_text(
        "Requests\nFrom;To;Bandwidth;Arrival;Holding;Priority;Via;Max hops;Egresses;Protection\n"
        "a;b;0,6k;0,1;0,2\na;b;600bps;0,3\na;b;100bps;1;;2;c;2;;Link\na;b;900bps;2;;;;;c\n",
        encoding,
    )
    network = network_of("a-b a-c c-b")
    workload = load_requests(file, network)
    third = workload.requests[2]
    assert (third.hold_priority, third.protection, third.constraints.max_hops) == (2, "link", 2)
    paths = simulate(network, "cspf", workload, paths=True)["cspf"].trials[0].paths
    assert [nodes_of(network, path) for path in paths] == ["ab", "ab", "acb", "ac"]


def test_a_row_holds_at_its_setup_priority_and_may_exclude_links(tmp_path):
    file = tmp_path / "requests.csv"
    file.write_text("from,to,bandwidth,setup_priority,exclude_links\na,b,1bps,2,b-a c:a\n")
    (request,) = load_requests(file, network_of("a-b a-c c-b")).requests
    assert (request.hold_priority, request.constraints.exclude_links) == (2, {0, 1, 2, 3})


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        ("priority", "8", "0 .best. to 7"),
        ("via", "z", "unknown node"),
        ("exclude_links", "a-z", "unknown node"),
        ("holding", "-1", "negative"),
        ("holding", "soon", "must be a number"),
        ("arrival", "-5", "sort the rows"),
        ("protection", "all", "one of"),
        ("max_hops", "0", "hop limit"),
    ],
)
def test_a_bad_cell_is_named_with_its_line(tmp_path, column, cell, cause):
    file = tmp_path / "requests.csv"
    file.write_text(f"from,to,bandwidth,{column}\na,b,1M,\na,b,1M,{cell}\n")
    with pytest.raises(InputError, match=f"requests.csv: line 3: .*{cause}"):
        load_requests(file, ONE_LINK)


def test_no_exported_cell_can_become_a_formula(tmp_path):
    texts = ["=1+1", "+1", "-1", "@a", " =1", "\t=1", "\r=1", "a;=1", "a\n=1", '"=1', "＝1"]
    write_csv(tmp_path / "out.csv", ["=head", "number"], ([text, -1.5] for text in texts))
    for delimiter in ",;\t":
        with (tmp_path / "out.csv").open(newline="", encoding="utf-8") as file:
            rows = list(csv.reader(file, delimiter=delimiter))
        cells = [cell.strip() for row in rows for cell in row if cell != "-1.5"]
        assert not [cell for cell in cells if cell.startswith(tuple("=+-@＝"))]
        assert delimiter != "," or [row[1] for row in rows[1:]] == ["-1.5"] * len(texts)


def test_the_public_names_exist_and_load_lazily():
    assert all(getattr(te_apps, name).__name__ == name for name in te_apps.__all__)
    code = "import sys, te_apps; te_apps.Request; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
