"""The textbook's calculations, which share no code with the product."""

from collections import Counter

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from topologies import NetworkBuilder


def random_network(seed, nodes=7, spread=1):
    """A ring with chords, parallel and one-way links. Capacities lie within 10**spread."""
    rng, builder = np.random.default_rng(seed), NetworkBuilder()
    ends = [(node, (node + 1) % nodes) for node in range(nodes)]
    ends += [rng.choice(nodes, 2, replace=False) for _ in range(nodes // 2 + 1)]
    for number, (a, b) in enumerate(ends):
        capacity, metric = round(1e7 * 10 ** rng.uniform(0, spread)), int(rng.integers(1, 3))
        builder.add_link(f"n{a}", f"n{b}", capacity, metric=metric, directed=number == nodes)
    return builder.build()


def graph_of(network, down=()):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(network.node_index)
    for link in network.links:
        if link.id not in down:
            graph.add_edge(link.src, link.dst, link.id, metric=link.metric)
    return graph


def ways(graph, src, dst, shares=None, shortcuts=False):
    """The part of a pair's traffic on each path. `shares` is by pair, then by path."""
    distance = nx.shortest_path_length(graph, target=dst, weight="metric")

    def walk(node, path, part):
        if node == dst:
            found[path] += part
            return
        own = (shares or {}).get((node, dst), {}) if shortcuts or not path else {}
        for lsp, share in own.items():
            found[path + lsp] += part * share
        onward = [
            (head, link)
            for _, head, link, metric in graph.out_edges(node, keys=True, data="metric")
            if distance.get(head, np.inf) + metric == distance[node]
        ]
        for head, link in onward:
            walk(head, (*path, link), part * (1 - sum(own.values())) / len(onward))

    found = Counter()
    if src in distance:
        walk(src, (), 1.0)
    return found


def utilization(network, rates, down=(), shares=None, shortcuts=False):
    graph, loads = graph_of(network, down), np.zeros(len(network.links))
    for pair, bps in rates.items():
        for path, part in ways(graph, *pair, shares, shortcuts).items():
            np.add.at(loads, list(path), part * bps)
    return loads / network.capacities()


def lowest_peak(network, rates, down=(), reserved=0):
    """The node-link LP, with one commodity for each source."""
    graph, index = graph_of(network, down), network.node_index
    links = [link for link in network.links if link.id not in down]
    capacity = np.array([link.capacity_bps for link in links], float)
    # The solver's tolerances are absolute, so count in a peak that is near the answer.
    scale = utilization(network, rates, down).max() / 100
    capacity *= scale
    unit, size = np.sqrt(capacity.min() * capacity.max()), len(index)
    leaving, supply = np.zeros((size, len(links))), np.zeros((size, size))
    for column, link in enumerate(links):
        leaving[index[link.src], column], leaving[index[link.dst], column] = 1, -1
    for (src, dst), bps in rates.items():
        if nx.has_path(graph, src, dst):
            supply[index[src], [index[src], index[dst]]] += bps / unit, -bps / unit
    held = np.broadcast_to(reserved, len(network.links))[[link.id for link in links]]
    loads = sparse.kron(np.ones((1, size)), sparse.diags_array(unit / capacity))
    lowest = linprog(
        [0] * (size * len(links)) + [1],
        sparse.hstack([loads, -np.ones((len(links), 1))]),
        -held / capacity,
        sparse.hstack([sparse.kron(sparse.eye_array(size), leaving), np.zeros((size**2, 1))]),
        supply.ravel(),
    )
    return lowest.fun * scale


def lowest_peak_on(network, rates, paths):
    """The path LP. `paths` is by pair."""
    columns = [(row, pair, path) for row, pair in enumerate(rates) for path in paths[pair]]
    loads = np.zeros((len(network.links), len(columns) + 1))
    whole = np.zeros((len(rates), len(columns) + 1))
    for column, (row, pair, path) in enumerate(columns):
        loads[list(path), column], whole[row, column] = rates[pair], 1
    loads /= np.array(network.capacities())[:, None]
    loads[:, -1] = -1
    cost = [0] * len(columns) + [1]
    return linprog(cost, loads, np.zeros(len(loads)), whole, np.ones(len(rates))).fun
