"""Networks small enough to check by hand or by listing every path."""

from contextlib import suppress

import networkx as nx

from te_apps.admission import Engine
from te_apps.online.registry import make_policy
from te_apps.request import Constraints, Refused, Request
from topologies.builder import NetworkBuilder

CSPF = make_policy("cspf")


def network_of(text, capacity=1000, **special):
    """`a-b` is a cable and `a>b` a one-way link. `ab={...}` gives that one other fields."""
    builder = NetworkBuilder()
    for a, kind, b in text.split():
        fields = {"capacity_bps": capacity, **special.get(a + b, {})}
        builder.add_link(a, b, directed=kind == ">", **fields)
    return builder.build()


def links_of(network, nodes):
    ids = {link.src + link.dst: link.id for link in reversed(network.links)}
    return tuple(ids[nodes[hop : hop + 2]] for hop in range(len(nodes) - 1))


def nodes_of(network, path):
    return "".join(network.path_nodes(path))


def random_network(chance, nodes=6, cables=11):
    """Parallel and one-way links, with colors, delays and shared risks."""
    builder = NetworkBuilder()
    names = [builder.add_node(name) for name in "abcdefghij"[:nodes]]
    for _ in range(cables):
        builder.add_link(
            *chance.sample(names, 2),
            chance.choice([10, 20, 30, 50]),
            directed=chance.random() < 0.2,
            metric=chance.randint(1, 5),
            delay_s=chance.randint(0, 4) / 1000,
            colors=chance.sample(["red", "blue"], chance.randint(0, 2)),
            srlgs=[chance.choice("xyz")] if chance.random() < 0.3 else [],
        )
    return builder.build()


def loaded_engine(chance):
    """A random network with some LSPs in place and one link down."""
    engine = Engine(random_network(chance))
    for number in range(8):
        with suppress(Refused):
            ends = chance.sample("abcdef", 2)
            engine.admit(Request(f"old{number}", *ends, chance.randint(1, 12)), CSPF)
    engine.set_usable(chance.randrange(len(engine.usable)), False)
    return engine


def every_path(network, src, dst, keep=lambda link: True):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(network.node_index)
    graph.add_edges_from((link.src, link.dst, link.id) for link in network.links if keep(link))
    return [tuple(key for *_, key in path) for path in nx.all_simple_edge_paths(graph, src, dst)]


def obeys(network, path, constraints):
    links, nodes = [network.links[i] for i in path], network.path_nodes(path)
    include = constraints.include_colors
    return (
        all(link.colors & include or not include for link in links)
        and not any(link.colors & constraints.exclude_colors for link in links)
        and not constraints.exclude_nodes & set(nodes)
        and not constraints.exclude_links & set(path)
        and tuple(node for node in nodes if node in constraints.via) == constraints.via
        and len(path) <= (constraints.max_hops or len(path))
        and (
            constraints.max_delay_s is None
            or round(sum(link.delay_s for link in links), 9) <= constraints.max_delay_s
        )
    )


def random_constraints(chance, network):
    names = chance.sample(list(network.node_index), 3)
    options = {
        "include_colors": frozenset({"red", "blue"}),
        "exclude_colors": frozenset({"red"}),
        "exclude_nodes": frozenset(names[:1]),
        "exclude_links": frozenset({chance.randrange(len(network.links))}),
        "via": tuple(names[1 : chance.randint(2, 3)]),
        "max_hops": chance.randint(1, 4),
        "max_delay_s": chance.randint(1, 8) / 1000,
    }
    return Constraints(**dict(chance.sample(list(options.items()), chance.randint(1, 2))))
