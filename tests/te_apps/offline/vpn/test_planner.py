import math
import pickle
import random
from collections import Counter
from dataclasses import replace
from itertools import combinations, product

import networkx as nx
import pytest
from scipy.optimize import linprog

from te_apps.offline.vpn.assignment import assign
from te_apps.offline.vpn.model import LinkCost, Objective, ServiceClass, VpnOptions
from te_apps.offline.vpn.planner import plan_vpns
from te_apps.offline.vpn.workload import random_vpns
from topologies.errors import InputError, MplsteError
from topologies.load import load_network
from topologies.model import Demand, Link, Network, Node

M = 10**6
RING = load_network("ring:4")  # 100M links
CLASSES = (ServiceClass("1", max_hops=6), ServiceClass("2", max_hops=9), ServiceClass("3"))


def across(**megabits):
    return [Demand("s1", "s3", round(size * M), vpn=vpn) for vpn, size in megabits.items()]


def link_id(network, src, dst):
    return next(link.id for link in network.links if (link.src, link.dst) == (src, dst))


def germany(capacity):
    return load_network("topohub:sndlib/nobel-germany", capacity=capacity)


def check(network, demands, options, plan, reserved_bps=None, out_links=()):
    """No demand is split, lost or sent over a limit, judging by the LSPs alone."""
    reserved = reserved_bps or [0] * len(network.links)
    limits = {service.name: service for service in options.classes}
    refused = [out.vpn for out in plan.left_out]
    assert sorted([*plan.admitted, *refused]) == sorted({demand.vpn for demand in demands})
    wanted = Counter()
    for d in demands:
        if d.vpn not in refused:
            wanted[d.vpn, d.src, d.dst, d.service_class or "default"] += d.bandwidth_bps
    carried, loads, class_loads = [], Counter(), Counter()
    for lsp in plan.lsps:
        links = [network.links[i] for i in lsp.links]
        assert [k.src for k in links] + [lsp.dst] == [lsp.src] + [k.dst for k in links]
        assert len({lsp.src, *(k.dst for k in links)}) == len(links) + 1
        assert lsp.vpns and not set(lsp.links) & set(out_links)
        service = limits.get(lsp.service_class, ServiceClass(""))
        assert len(links) <= (service.max_hops or math.inf)
        assert sum(k.delay_s for k in links) <= (service.max_delay_s or math.inf) + 1e-9
        carried += [((v, lsp.src, lsp.dst, lsp.service_class), b) for v, b in lsp.vpns.items()]
        for k in links:
            loads[k.id] += lsp.bandwidth_bps
            class_loads[k.id, lsp.service_class] += lsp.bandwidth_bps
            assert loads[k.id] + reserved[k.id] <= k.capacity_bps
            assert class_loads[k.id, lsp.service_class] <= service.max_share * k.capacity_bps + 0.5
    assert sorted(carried) == sorted(wanted.items())
    up = [k for k in network.links if k.id not in out_links]
    peak = max((loads[k.id] + reserved[k.id]) / k.capacity_bps for k in up)
    assert plan.max_utilization == pytest.approx(peak)
    assert plan.lower_bound <= plan.max_utilization


def random_case(seed, nodes, vpns, rows, largest):
    """A ring with chords and parallel links, and VPNs in classes with every kind of limit."""
    draw = random.Random(seed)
    names = [f"n{i}" for i in range(nodes)]
    cables = [*nx.utils.pairwise(names, cyclic=True)]
    cables += [draw.sample(names, 2) for _ in range(nodes // 2)]
    links = []
    for a, b in cables:
        capacity, metric, delay = draw.choice([50, 100]) * M, draw.randint(1, 3), draw.randint(1, 5)
        for ends in (a, b), (b, a):
            links.append(Link(len(links), *ends, capacity, metric, delay / 1000))
    classes = (
        ServiceClass("voice", max_delay_s=draw.randint(7, 15) / 1000, max_share=0.6),
        ServiceClass("video", max_hops=draw.randint(2, 4)),
    )
    demands = [
        Demand(
            *draw.sample(names, 2),
            draw.randint(0, largest * 10) * M // 10,
            vpn=f"v{vpn}",
            service_class=draw.choice(["voice", "video", None]),
        )
        for vpn in range(vpns)
        for _ in range(rows)
    ]
    revenues = {f"v{vpn}": draw.randint(1, 20) for vpn in range(vpns)}
    return Network(tuple(map(Node, names)), tuple(links)), demands, VpnOptions(classes, revenues)


def allowed_paths(network, demand, options):
    graph = nx.MultiDiGraph((link.src, link.dst, link.id, {}) for link in network.links)
    service = {s.name: s for s in options.classes}.get(demand.service_class, ServiceClass(""))
    found = nx.all_simple_edge_paths(graph, demand.src, demand.dst, cutoff=service.max_hops)
    paths = [[key for *_, key in path] for path in found]
    limit = (service.max_delay_s or math.inf) + 1e-9
    return [path for path in paths if sum(network.links[i].delay_s for i in path) <= limit]


def brute_force(network, demands, options):
    """The most revenue, then the least peak and cost for each set of VPNs that earns it."""
    merged = Counter()
    for demand in demands:
        merged[replace(demand, bandwidth_bps=0)] += demand.bandwidth_bps
    capacity, results = network.capacities(), {frozenset(): (0, 0)}
    for count in range(1, len(options.revenues) + 1):
        for vpns in map(frozenset, combinations(options.revenues, count)):
            own = [demand for demand in merged if demand.vpn in vpns]
            for paths in product(*(allowed_paths(network, d, options) for d in own)):
                loads, voice = Counter(), Counter()
                for demand, path in zip(own, paths, strict=True):
                    for link in path:
                        loads[link] += merged[demand]
                        voice[link] += merged[demand] * (demand.service_class == "voice")
                peak = max(load / capacity[link] for link, load in loads.items())
                if peak <= 1 and all(v * 10 <= 6 * capacity[link] for link, v in voice.items()):
                    cost = sum(network.links[link].metric * load for link, load in loads.items())
                    results[vpns] = min(results.get(vpns, (2, 0)), (peak, cost))
    return max(sum(options.revenues[vpn] for vpn in vpns) for vpns in results), results


@pytest.mark.parametrize("seed", range(60))
def test_no_demand_is_split_lost_or_sent_over_a_limit(seed):
    draw = random.Random(seed)
    network, demands, options = random_case(
        seed, draw.randint(3, 8), draw.randint(1, 10), 4, draw.choice([5, 15, 40])
    )
    objective = draw.choice([*Objective, Objective.MULTIOBJECTIVE])
    options = replace(
        options,
        objective=objective,
        gamma=draw.choice([1, 1.3]) if objective == Objective.MULTIOBJECTIVE else 1,
        cost=draw.choice(list(LinkCost)),
        improve=draw.random() < 0.7,
    )
    state = {
        "reserved_bps": [draw.choice([0, 0, 0, 0, 10, 10, 50]) * M for _ in network.links],
        "out_links": draw.sample(range(len(network.links)), draw.randint(0, 2)),
    }
    check(network, demands, options, plan_vpns(network, demands, options, **state), **state)


def test_100_vpns_in_three_classes_are_within_a_thousandth_of_the_lp():
    network, options = germany("1G"), VpnOptions(CLASSES)
    demands = random_vpns(network, 100, "123", (50_000, 200_000))
    plan = plan_vpns(network, demands, options)
    check(network, demands, options, plan)
    assert len(network.nodes) == 17 and len(plan.admitted) == 100
    assert plan.max_utilization <= plan.lower_bound * 1.001
    assert len(plan.lsps) < 816 * 1.05


@pytest.mark.parametrize("seed", range(3))
def test_local_search_beats_the_papers_heuristic_on_two_vpns(seed):
    network, options = germany("1G"), VpnOptions(CLASSES)
    demands = random_vpns(network, 2, "123", (500_000, 6 * M), seed)
    plain = plan_vpns(network, demands, replace(options, improve=False))
    searched = plan_vpns(network, demands, options)
    check(network, demands, options, searched)
    assert len(plain.admitted) == len(searched.admitted) == 2
    assert searched.max_utilization < plain.max_utilization


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_is_that_of_the_lp_over_all_paths(seed):
    network, demands, options = random_case(seed, 6, 5, 4, 12)
    options = replace(
        options, classes=(replace(options.classes[0], max_share=1), options.classes[1])
    )
    plan = plan_vpns(network, demands, options)
    kept = [demand for demand in demands if demand.vpn in plan.admitted]
    columns = [(i, p) for i, d in enumerate(kept) for p in allowed_paths(network, d, options)]
    loads = [
        [-1, *(kept[i].bandwidth_bps / k.capacity_bps * (k.id in p) for i, p in columns)]
        for k in network.links
    ]
    whole = [[0, *(i == row for i, _ in columns)] for row in range(len(kept))]
    lp = linprog([1] + [0] * len(columns), loads, [0] * len(loads), whole, [1] * len(kept))
    assert plan.lower_bound == pytest.approx(lp.fun, rel=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_tiny_cases_against_exact_and_exact_against_brute_force(seed):
    network, demands, options = random_case(seed, 4, 3, 2, 60)
    revenue, results = brute_force(network, demands, options)
    exact = plan_vpns(network, demands, replace(options, exact=True))
    check(network, demands, options, exact)
    assert exact.optimal and exact.revenue == revenue
    assert (exact.max_utilization, exact.cost) == pytest.approx(results[frozenset(exact.admitted)])
    plan = plan_vpns(network, demands, options)
    assert plan.admitted == exact.admitted
    assert plan.max_utilization == pytest.approx(exact.max_utilization)


def test_exact_keeps_to_a_limit_on_lsps():
    demands = across(a=30, b=30, c=20)
    plans = [plan_vpns(RING, demands, VpnOptions(exact=True, max_lsps=n)) for n in (1, 2)]
    assert [(len(plan.lsps), plan.max_utilization) for plan in plans] == [(1, 0.8), (2, 0.5)]
    tight = plan_vpns(RING, across(a=70, b=60), VpnOptions(exact=True, max_lsps=1))
    assert [(out.vpn, out.reason) for out in tight.left_out] == [
        ("b", "it needs more LSPs than the limit of 1")
    ]
    assert tight.lower_bound == pytest.approx(0.35)
    with pytest.raises(MplsteError, match="the demands need 2"):
        back = Demand("s3", "s1", M, vpn="a")
        plan_vpns(RING, [*demands, back], VpnOptions(exact=True, max_lsps=1))


def test_exact_refuses_a_large_case():
    network = germany("1G")
    with pytest.raises(InputError, match="small cases"):
        plan_vpns(network, random_vpns(network, 10, "1", (1, 9)), VpnOptions(exact=True))


@pytest.mark.parametrize("exact", [False, True])
def test_a_link_is_filled_to_the_bit_and_no_further(exact):
    one_way = {"out_links": [link_id(RING, "s1", "s2")]}
    options = VpnOptions(exact=exact)
    assert plan_vpns(RING, across(a=60, b=40), options, **one_way).admitted == ("a", "b")
    assert plan_vpns(RING, across(a=60, b=40.000001), options, **one_way).admitted == ("a",)


def test_the_objectives_and_gamma_trade_the_peak_for_resources_and_lsps():
    demands = [Demand("s1", "s2", 10 * M, vpn=f"v{i}") for i in range(8)]

    def figures(**options):
        plan = plan_vpns(RING, demands, VpnOptions(**options))
        return plan.max_utilization, plan.resource_usage_bps // M, len(plan.lsps)

    assert figures() == figures(objective=Objective.MINIMAX) == (0.4, 160, 2)
    assert figures(gamma=1.5) == (0.6, 120, 2)
    assert figures(gamma=2) == figures(objective=Objective.LEAST_RESOURCE) == (0.8, 80, 1)


@pytest.mark.parametrize("gamma", [1.05, 2])
def test_each_lsp_beyond_a_full_mesh_is_owed_to_a_link_at_the_ceiling(gamma):
    """Chou's Theorem 2. Whole demands leave such a link a little off the ceiling."""
    network = germany("1G")
    demands = random_vpns(network, 50, "1", (100_000, 400_000))
    plan = plan_vpns(network, demands, VpnOptions(gamma=gamma, improve=False))
    at_ceiling = sum(used > 0.995 * gamma * plan.lower_bound for used in plan.utilizations)
    assert 0 <= len(plan.lsps) - 17 * 16 <= at_ceiling


def test_a_generous_gamma_is_not_spent_for_nothing():
    network = germany("1G")
    demands = random_vpns(network, 5, "1", (1 * M, 4 * M))
    plain, searched = (
        plan_vpns(network, demands, VpnOptions(gamma=3, improve=improve))
        for improve in (False, True)
    )
    assert searched.max_utilization < 0.95 * plain.max_utilization
    assert (len(searched.lsps), searched.cost) == (len(plain.lsps), plain.cost)


def test_admission_goes_by_total_revenue_and_not_by_the_best_payer():
    options = VpnOptions(revenues={"big": 10, "a": 7, "b": 7})
    out = [link_id(RING, "s1", "s2")]
    plan = plan_vpns(RING, across(big=60, a=50, b=50), options, out_links=out)
    assert (plan.admitted, plan.revenue) == (("a", "b"), 14)
    assert "no room for 60M from s1 to s3" in plan.left_out[0].reason


def test_an_overloaded_network_is_filled_with_whole_vpns():
    network, options = load_network("nsfnet", capacity_scale=0.1), VpnOptions(CLASSES[:1])
    demands = random_vpns(network, 40, "1", (10_000, 70_000))
    plan = plan_vpns(network, demands, options)
    check(network, demands, options, plan)
    # One more VPN, of the same size as the others, would not fit even split.
    assert plan.left_out and plan.lower_bound * (1 + 1.5 / len(plan.admitted)) > 1


def test_a_vpn_with_one_impossible_demand_is_left_out_whole_with_the_reason():
    demands = [*across(wide=150, fine=5), Demand("s1", "s2", M, vpn="wide")]
    demands.append(Demand("s1", "s3", M, vpn="far", service_class="voice"))
    plan = plan_vpns(RING, demands, VpnOptions((ServiceClass("voice", max_hops=1),)))
    assert [dict(lsp.vpns) for lsp in plan.lsps] == [{"fine": 5 * M}]
    assert [out.reason for out in plan.left_out] == [
        "no path for 150M from s1 to s3 in class default; the widest has 100M free",
        "no path for 1M from s1 to s3 in class voice (at most 1 hop)",
    ]


def test_a_class_planned_early_gives_way_to_one_with_no_choice():
    classes = (ServiceClass("first"), ServiceClass("near", max_hops=1))
    demands = [replace(d, service_class="first") for d in across(a=40, b=40)]
    demands.append(Demand("s1", "s2", 80 * M, vpn="c", service_class="near"))
    plan = plan_vpns(RING, demands, VpnOptions(classes))
    assert (len(plan.admitted), plan.max_utilization) == (3, 0.8)


def test_what_a_class_already_holds_counts_toward_its_share():
    options = VpnOptions((ServiceClass("default", max_share=0.3),))
    held = [25 * M] * len(RING.links)
    assert plan_vpns(RING, across(a=10), options, reserved_bps=held).admitted == ("a",)
    plan = plan_vpns(
        RING, across(a=10), options, reserved_bps=held, class_reserved_bps={"default": held}
    )
    assert "the widest has 5M free" in plan.left_out[0].reason


def test_with_no_time_the_plan_still_fits():
    network, demands, options = random_case(1, 8, 10, 4, 25)
    plan = plan_vpns(network, demands, options, time_limit_s=1e-9)
    check(network, demands, options, plan)
    assert plan.timed_out and plan.admitted


def test_nothing_to_plan():
    assert plan_vpns(RING, []).lsps == ()
    local = plan_vpns(RING, [Demand("s1", "s1", M, vpn="a")], VpnOptions(exact=True))
    assert (local.admitted, local.lsps) == (("a",), ())
    assert not plan_vpns(RING, across(a=1), out_links=range(len(RING.links))).admitted


def test_the_planner_crosses_a_process_boundary_and_repeats_itself():
    case = random_case(2, 6, 8, 4, 25)
    planner, copy = pickle.loads(pickle.dumps((plan_vpns, case)))
    assert pickle.loads(pickle.dumps(planner(*copy))) == plan_vpns(*case)


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ({"reserved_bps": [0]}, "one per link"),
        ({"out_links": [99]}, "no link 99"),
        ({"time_limit_s": math.nan}, "time limit"),
    ],
)
def test_bad_state_is_refused(state, message):
    with pytest.raises(InputError, match=message):
        plan_vpns(RING, across(a=1), **state)


def test_skipping_fills_a_share_where_the_printed_heuristic_stops():
    sizes, shares = [7, 4, 4, 3, 2], [0.3, 0.7]
    assert assign(sizes, shares, [1, 1], skip=True) == [1, 0, 1, 1, 0]
    assert assign(sizes, shares, [1, 1], skip=False) == [1, 1, 0, 1, 0]
