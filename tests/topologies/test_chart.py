"""Nodes and names on a map never cover each other."""

from itertools import combinations

import networkx as nx
import pytest
from matplotlib.textpath import TextPath

from topologies import Network, load_network
from topologies.chart import FONT_SIZE, RADIUS, chart


def assert_clear(network):
    placed = chart(network)
    assert list(placed.spots) == list(network.node_index)
    boxes = []
    for name, spot in placed.spots.items():
        outline = TextPath((0, 0), name, size=FONT_SIZE).vertices
        boxes.append((spot.x, spot.y, RADIUS, RADIUS))
        boxes.append((spot.x, spot.label_y, outline[:, 0].max() / 2, FONT_SIZE / 2))
    for x, y, wide, tall in boxes:
        assert wide <= x <= placed.width - wide and tall <= y <= placed.height - tall
    for a, b in combinations(boxes, 2):
        assert abs(a[0] - b[0]) >= a[2] + b[2] or abs(a[1] - b[1]) >= a[3] + b[3]
    return placed


@pytest.mark.parametrize("name", ["nsfnet", "fish", "ring:60", "grid:1x2"])
def test_built_in_networks(name):
    assert_clear(load_network(name))


@pytest.mark.parametrize("name", ["zoo/Geant2012.gml", "repetita/Geant2012.graph", "zoo/Ntt.gml"])
def test_real_networks_fit_a_screen(data, name):
    placed = assert_clear(load_network(data / name))
    assert placed.width < 1300 and placed.height < 750


@pytest.mark.parametrize("graph", [nx.star_graph(40), nx.empty_graph(9), nx.empty_graph(1)])
def test_networks_without_coordinates(graph):
    assert_clear(load_network(graph))


def test_long_names_on_one_spot():
    graph = nx.relabel_nodes(nx.path_graph(20), lambda n: f"WWW Amsterdam {n}")
    nx.set_node_attributes(graph, (4.9, 52.4), "pos")
    graph.add_node("Rome", pos=(12.5, 41.9))
    assert_clear(load_network(graph))


def test_a_map_keeps_its_geography_and_never_changes():
    network = load_network("nsfnet")
    seattle, houston = (chart(network).spots[name] for name in ("s1", "s6"))
    assert seattle.x < houston.x and seattle.y < houston.y
    assert chart(network) == chart(network)
    assert chart(Network((), ())).spots == {}
