import random
from contextlib import suppress

import numpy as np
import pytest

from te_apps import Constraints, Engine, Refused, Request, View, make_policy
from te_apps.routing.bellman_kalaba import IncrementalScore, search_by_score, search_incremental
from te_apps.routing.graph import Graph
from tests.te_apps.small_networks import every_path, loaded_engine, network_of, nodes_of
from topologies.errors import InputError


def cases(count):
    """An engine, a request, and every path that has room for it."""
    chance = random.Random(1)
    for _ in range(count):
        engine = loaded_engine(chance)
        request = Request("new", *chance.sample("abcdef", 2), chance.randint(1, 12))
        room = engine.usable & (
            engine.ledger.capacity - engine.ledger.peak >= request.bandwidth_bps
        )
        paths = every_path(engine.network, request.src, request.dst)
        yield engine, request, [path for path in paths if room[list(path)].all()]


def loads_with(engine, request, path):
    loads = engine.ledger.peak.astype(float)
    loads[list(path)] += request.bandwidth_bps
    return loads[engine.usable], engine.ledger.capacity[engine.usable]


def balance_objective(engine, request, path, alpha):
    used = np.divide(*loads_with(engine, request, path))
    return ((used - used.mean()) ** 2).sum() + alpha * (used**2).sum()


def routed(engine, request, spec):
    with suppress(Refused):
        return engine.preview(request, make_policy(spec)).path


@pytest.mark.parametrize("alpha", [0, 0.25, 2])
def test_the_incremental_score_equals_the_objective_recomputed(alpha):
    best = found = 0
    for engine, request, paths in cases(150):
        view = View(engine, request)
        score = make_policy(f"balance:alpha={alpha}").change(view)
        result = search_incremental(view.graph, view.allowed, view.source, view.targets, score)
        assert bool(result) == bool(paths)
        if not result:
            continue
        path, change = result
        assert path == routed(engine, request, f"balance:alpha={alpha}")
        values = {p: balance_objective(engine, request, p, alpha) for p in [(), *paths]}
        before = values.pop(())
        assert change == pytest.approx(values[path] - before, abs=1e-12)
        for other in paths:
            assert score(other) == pytest.approx(values[other] - before, abs=1e-12)
        found += 1
        best += values[path] <= min(values.values()) + 1e-12
    # The search is approximate, but seldom misses the best path.
    assert found > 100 and best >= 0.9 * found


def test_delay_finds_the_path_with_the_least_mean_delay():
    checked = 0
    for engine, request, paths in cases(150):
        path = routed(engine, request, "delay")
        assert bool(path) == bool(paths)

        def added(path, engine=engine, request=request):
            room = (engine.ledger.capacity - engine.ledger.peak)[list(path)]
            with np.errstate(divide="ignore"):
                return (1 / (room - request.bandwidth_bps) - 1 / room).sum()

        if paths:
            checked += 1
            assert added(path) == pytest.approx(min(map(added, paths)), rel=1e-6)
    assert checked > 100


def test_the_compiled_search_is_the_plain_one_with_negative_costs_too():
    rng = np.random.default_rng(1)
    for engine, request, paths in cases(100):
        view, links = View(engine, request), len(engine.usable)
        score = IncrementalScore(rng.normal(size=links), rng.random(links), -0.3)
        ends = view.graph, view.allowed, view.source, view.targets
        plain, compiled = search_by_score(*ends, score), search_incremental(*ends, score)
        assert plain == (compiled and compiled[0])
        assert plain in paths if paths else plain is None


def test_a_negative_cycle_ends_in_a_path_without_a_loop():
    network = network_of("a-b b-c c-d d-b d-e")
    graph, every = Graph(network), np.ones(len(network.links), bool)
    path = search_by_score(graph, every, 0, [4], lambda path: -len(path))
    assert nodes_of(network, path) == "abcde"


@pytest.mark.parametrize(("alpha", "nodes"), [(0, "acdb"), (2, "ab")])
def test_alpha_trades_balance_for_short_paths(alpha, nodes):
    engine = Engine(network_of("a>b a>c c>d d>b"))
    engine.admit(Request("old", "a", "b", 5), make_policy("min-hop"))
    path = routed(engine, Request("new", "a", "b", 10), f"balance:alpha={alpha}")
    assert nodes_of(engine.network, path) == nodes


@pytest.mark.parametrize("spec", ["balance:alpha=0", "delay"])
def test_a_hop_limit_holds(spec):
    engine = Engine(network_of("a>b a>c c>d d>b"))
    engine.admit(Request("old", "a", "b", 900), make_policy("min-hop"))
    assert len(routed(engine, Request("free", "a", "b", 10), spec)) == 3
    assert routed(
        engine, Request("near", "a", "b", 10, constraints=Constraints(max_hops=2)), spec
    ) == (0,)


@pytest.mark.parametrize("alpha", ["-1", "inf"])
def test_alpha_is_checked(alpha):
    with pytest.raises(InputError, match="alpha"):
        make_policy(f"balance:alpha={alpha}")
