"""Candidates, loads, moved traffic and the LPs, against independent calculations."""

from collections import defaultdict
from itertools import combinations

import networkx as nx
import numpy as np
import pytest

from te_apps import SchemeView
from te_apps.schemes.builtin import oblivious
from te_apps.schemes.forwarding import Forwarding, moved_parts
from te_apps.schemes.optimum import Optima
from te_apps.schemes.paths import PathTable
from tests.te_apps.schemes import oracle
from topologies import load_network

SEEDS = range(8)


def view_of(network, down=(), reserved=None, **options):
    table = PathTable(network, **options)
    usable = ~np.isin(range(len(network.links)), down)
    return SchemeView(Optima(Forwarding(table, usable)), np.zeros((0, table.count)), reserved)


def length(network, path):
    return sum(network.links[link].metric for link in path)


def by_pair(splits):
    links, shares = splits.forwarding.table.network.links, defaultdict(dict)
    for path, share in splits.by_path().items():
        shares[links[path[0]].src, links[path[-1]].dst][path] = share
    return shares


def random_splits(forwarding, rng, shortcuts=False):
    shares = {
        path: rng.random() / len(paths)
        for paths in forwarding.table.all_candidates
        for path in paths
        if rng.random() < 0.5
    }
    return forwarding.by_shares(shares, shortcuts)


@pytest.mark.parametrize("seed", SEEDS)
def test_candidates_are_the_shortest_paths_without_loops(seed):
    network = oracle.random_network(seed)
    view, graph = view_of(network, candidates=5), oracle.graph_of(network)
    assert len(view.pairs) == 7 * 6
    for pair, paths in zip(view.pairs, view.paths, strict=True):
        every = {tuple(e[2] for e in path) for path in nx.all_simple_edge_paths(graph, *pair)}
        assert len(set(paths)) == len(paths) and set(paths) <= every
        lengths = sorted(length(network, path) for path in every)
        assert [length(network, path) for path in paths] == lengths[:5]


def test_disjoint_candidates_share_no_cable():
    network = load_network("nsfnet")
    view = view_of(network, disjoint=True)
    for paths in view.paths:
        cables = [{min(link, network.links[link].reverse) for link in path} for path in paths]
        assert len(paths) >= 2 and all(a.isdisjoint(b) for a, b in combinations(cables, 2))
        assert list(map(len, paths)) == sorted(map(len, paths))


@pytest.mark.parametrize("shortcuts", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_loads_are_those_of_walking_every_path(seed, shortcuts):
    network, rng = oracle.random_network(seed), np.random.default_rng(seed)
    down, table = rng.choice(len(network.links), seed % 4).tolist(), PathTable(network)
    forwarding = Forwarding(table, ~np.isin(range(len(network.links)), down))
    splits, matrix = random_splits(forwarding, rng, shortcuts), rng.random(table.count) * 1e6
    rates = dict(zip(table.pairs, matrix, strict=True))
    expected = oracle.utilization(network, rates, down, by_pair(splits), shortcuts)
    assert splits.utilization(matrix) == pytest.approx(expected)


@pytest.mark.parametrize("seed", SEEDS)
def test_moved_traffic_is_the_distance_between_the_two_spreads_over_paths(seed):
    network, rng = oracle.random_network(seed), np.random.default_rng(seed)
    forwarding, graph = Forwarding(PathTable(network)), oracle.graph_of(network)
    old, new = random_splits(forwarding, rng), random_splits(forwarding, rng)
    expected = [
        1 - (oracle.ways(graph, *p, by_pair(old)) & oracle.ways(graph, *p, by_pair(new))).total()
        for p in forwarding.table.pairs
    ]
    assert moved_parts(old, new) == pytest.approx(expected, abs=1e-9)


def test_a_shortcut_moves_its_share_of_the_traffic_in_transit():
    table = PathTable(load_network("ring:7"))
    forwarding, long_way = Forwarding(table), table.all_candidates[table.pairs.index(("s2", "s3"))]
    new = forwarding.by_shares({long_way[1]: 0.25}, shortcuts=True)
    moved = moved_parts(forwarding.by_shares({}), new)
    assert {pair: part for pair, part in zip(table.pairs, moved, strict=True) if part} == {
        (src, "s3"): 0.25 for src in ("s7", "s1", "s2")
    }
    assert not moved_parts(new, new).any()


@pytest.mark.parametrize("spread", [1, 5])
@pytest.mark.parametrize("seed", SEEDS)
def test_the_optimum_is_the_node_link_lp_for_one_matrix_after_another(seed, spread):
    network, rng = oracle.random_network(seed, 9, spread), np.random.default_rng(seed)
    down = rng.choice(len(network.links), seed % 3).tolist()
    reserved = rng.random(len(network.links)) * 1e6 * (seed % 2)
    view = view_of(network, down, reserved)
    for size in 1e6, 1e6, 1e9, 1e5:
        matrix = size * rng.random(len(view.pairs)) ** 4 * (rng.random(len(view.pairs)) < 0.7)
        rates = dict(zip(view.pairs, matrix, strict=True))
        expected = oracle.lowest_peak(network, rates, down, reserved)
        peak = view.utilization(view.optimum(matrix), matrix).max()
        assert peak == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_minimizing_the_peak_is_the_path_lp(seed):
    network, rng = oracle.random_network(seed, 9), np.random.default_rng(seed)
    view = view_of(network, down=[0][: seed % 2], candidates=3)
    up = {
        pair: [path for path, is_up in zip(paths, available, strict=False) if is_up]
        for pair, paths, available in zip(view.pairs, view.paths, view.available, strict=True)
    }
    for _ in range(3):
        matrix = 1e6 * rng.random(len(view.pairs)) ** 4 * view.available.any(axis=1)
        weights = view.minimize_peak(matrix)
        rates = {pair: bps for pair, bps in zip(view.pairs, matrix, strict=True) if bps}
        loads = (weights * matrix[:, None]).ravel() @ view.incidence
        assert view.utilization(weights, matrix) == pytest.approx(loads / view.capacity)
        assert max(loads / view.capacity) == pytest.approx(
            oracle.lowest_peak_on(network, rates, up)
        )


def test_traffic_that_does_not_bear_on_the_peak_keeps_its_shortest_path():
    view = view_of(load_network("ring:5"))
    big, small = view.pairs.index(("s1", "s2")), view.pairs.index(("s3", "s4"))
    matrix = np.zeros(len(view.pairs))
    matrix[[big, small]] = 80e6, 1e6
    weights = view.minimize_peak(matrix)
    assert weights[[big, small], :2] == pytest.approx(np.array([[0.5, 0.5], [1, 0]]))
    assert np.count_nonzero(weights) == 3


@pytest.mark.parametrize("nodes", [3, 4, 7])
def test_the_oblivious_ratio_of_a_ring_is_the_known_one_and_holds(nodes):
    """Applegate and Cohen prove 2 - 2/n for the cycle."""
    view, rng = view_of(load_network(f"ring:{nodes}")), np.random.default_rng(0)
    weights, ratio = oblivious.solve(view)
    assert ratio == pytest.approx(2 - 2 / nodes)
    seen = [
        view.utilization(weights, matrix).max()
        / view.utilization(view.optimum(matrix), matrix).max()
        for matrix in 1e6 * np.vstack([np.eye(len(weights)), rng.random((30, len(weights))) ** 9])
    ]
    assert max(seen) == pytest.approx(ratio, abs=1e-4)
