"""Each baseline against a list of all paths, on small random multigraphs."""

import random
from collections import Counter

import networkx as nx
import pytest

from te_apps.admission import Engine
from te_apps.online.registry import BUILT_IN, make_policy
from te_apps.request import UNCONSTRAINED, Refused, Request
from tests.te_apps.small_networks import (
    every_path,
    loaded_engine,
    network_of,
    nodes_of,
    obeys,
    random_constraints,
)
from topologies.model import Demand

PAIRS = [("a", "b"), ("c", "f"), ("e", "d"), ("b", "e")]


def critical_counts(engine, free, pairs):
    """By the definition: a link is critical if one bit less on it lowers the maximum flow."""

    def flow(pair, lowered=None):
        between = Counter()
        for link in engine.network.links:
            between[link.src, link.dst] += free[link.id] - (link.id == lowered)
        graph = nx.DiGraph((*ends, {"capacity": bps}) for ends, bps in between.items())
        graph.add_nodes_from(pair)
        return nx.maximum_flow_value(graph, *pair, flow_func=nx.flow.edmonds_karp)

    whole = {pair: flow(pair) for pair in pairs}
    return [
        sum(flow(pair, link) < whole[pair] for pair in pairs) if bps else 0
        for link, bps in enumerate(free)
    ]


def situation(seed):
    chance = random.Random(seed)
    engine = loaded_engine(chance)
    src, dst, other = chance.sample("abcdef", 3)
    limits = random_constraints(chance, engine.network) if seed % 2 else UNCONSTRAINED
    egresses = (other,) if seed % 5 == 0 else ()
    request = Request("new", src, dst, chance.randint(1, 25), constraints=limits, egresses=egresses)
    free = ((engine.ledger.capacity - engine.ledger.peak) * engine.usable).tolist()
    paths = [
        path
        for end in (dst, *egresses)
        for path in every_path(engine.network, src, end, lambda link: engine.usable[link.id])
        if obeys(engine.network, path, limits)
    ]
    return engine, request, free, paths


def rank(name, engine, request, free):
    def width(path):
        return min(free[link] for link in path)

    def metric(path):
        return sum(engine.network.links[link].metric for link in path)

    if name == "mira":
        own = {(request.src, end) for end in (request.dst, *request.egresses)}
        counts = critical_counts(engine, free, set(PAIRS) - own)
        return lambda path: (sum(counts[link] for link in path), len(path))
    return {
        "cspf": metric,
        "min-hop": len,
        "wsp": lambda path: (len(path), -width(path)),
        "swp": lambda path: (-width(path), len(path)),
        "wsp:metric": lambda path: (metric(path), -width(path)),
        "swp:metric": lambda path: (-width(path), metric(path)),
    }[name]


@pytest.mark.parametrize(
    "name", ["cspf", "min-hop", "wsp", "swp", "wsp:metric", "swp:metric", "mira"]
)
def test_the_path_is_the_best_of_all(name):
    admitted = 0
    for seed in range(60 if name == "mira" else 150):
        engine, request, free, paths = situation(seed)
        policy = make_policy(name, demands=[Demand(*pair, 1) for pair in PAIRS])
        fitting = [p for p in paths if min(free[link] for link in p) >= request.bandwidth_bps]
        if not fitting:
            with pytest.raises(Refused):
                engine.admit(request, policy)
            continue
        key = rank(name, engine, request, free)
        path = engine.admit(request, policy).path
        assert path in fitting, seed
        assert key(path) == min(map(key, fitting)), seed
        admitted += 1
    assert admitted > 20


def test_a_refusal_names_the_most_that_fits_and_links_that_are_too_full():
    checked = 0
    for seed in range(400):
        engine, request, free, paths = situation(seed)
        most = max((min(free[link] for link in path) for path in paths), default=None)
        if most is not None and most >= request.bandwidth_bps:
            continue
        with pytest.raises(Refused) as refusal:
            engine.admit(request, make_policy("cspf"))
        named = refusal.value.bottlenecks
        assert refusal.value.max_bps == most, seed
        assert all(free[link] < request.bandwidth_bps for link in named)
        if paths:
            assert free[named[0]] == most, seed
            checked += 1
        if request.constraints is UNCONSTRAINED:
            assert all(set(named) & set(path) for path in paths), seed
    assert checked > 40


@pytest.mark.parametrize("name", BUILT_IN)
def test_constraints_hold_under_every_policy_and_cost_no_admission(name):
    for seed in range(1, 240, 2):
        engine, request, free, paths = situation(seed)
        policy = make_policy("risp:fill" if name == "risp" else name)
        fitting = [p for p in paths if min(free[link] for link in p) >= request.bandwidth_bps]
        try:
            assert engine.admit(request, policy).path in fitting, seed
        except Refused as refusal:
            assert not fitting, (seed, refusal)


def test_mira_without_demands_spares_the_pairs_it_has_seen():
    network = network_of("s>x x>y y>t s>p p>q q>r r>t a>x y>b", ax={"capacity_bps": 5000})
    engine, mira = Engine(network), make_policy("mira")
    request = Request("new", "s", "t", 10)
    assert nodes_of(network, engine.preview(request, mira).path) == "sxyt"
    engine.admit(Request("other", "a", "b", 10), mira)
    assert nodes_of(network, engine.preview(request, mira).path) == "spqrt"
    engine.release("other")
    assert nodes_of(network, engine.preview(request, mira).path) == "sxyt"
