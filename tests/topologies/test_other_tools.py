"""The files of Graphviz, Rocketfuel, pyNTM and MiniEdit."""

import networkx as nx
import pytest

from te_apps.simulation.request_file import load_requests
from topologies import Host, InputError, load_network


def links(network, field="capacity_bps"):
    return [(link.src, link.dst, getattr(link, field)) for link in network.links]


def test_graphviz_as_yates_writes_it(network_of, notes):
    network = network_of(
        """digraph net {
        s7 [type=switch]; s9 [type=switch]; pc [type=host, ip="10.0.0.5"];
        s7 -> s9 [src_port=2, dst_port=4, cost=0, capacity="40Gbps"];
        s9 -> s7 [src_port=4, dst_port=2, cost=0, capacity=10Gbps];
        pc -> s9 [capacity="1Gbps"]; s9 -> pc [capacity="1Gbps"];
        }"""
    )
    assert links(network) == [("s7", "s9", 4e10), ("s9", "s7", 1e10)]
    assert (len(network.cables()), network.hosts) == (1, (Host("pc", "s9", "10.0.0.5"),))
    assert notes[0].endswith(": 'cost' was ignored, as IGP metrics are whole numbers from 1")


@pytest.mark.parametrize(
    ("text", "cables"),
    [
        ("graph { a -- b -- c [bw=2] }", "ab2 bc2"),
        ("graph { edge [bw=1] a -- b; { edge [bw=2] b -- c } c -- d }", "ab1 bc2 cd1"),
        ('graph { a -- b [label="->"; bw=2;]; b -- c [bw=3] }', "ab2 bc3"),
        ("graph { a -- { b c } [bw=3] }", "ab3 ac3"),
        ('graph { a:p1:n -- "b":p2 [bw=1] b [label="x", name=y] }', "ab1"),
        ("graph { a -- b [bw=1] b -- a [bw=2] }", "ab1 ba2"),
        ("strict graph { a -- b [bw=1] b -- a [bw=2] }", "ab2"),
        ('/* { */ digraph { a -> b [dir=back, label="5 Mbps"] }', "ba5"),
        ("graph { a -- b [label=<<b>&#35;1</b>>, bw=4e+0] }", "ab4"),
    ],
)
def test_the_dot_language(network_of, text, cables):
    found = [f"{k.src}{k.dst}{k.capacity_bps // 10**6}" for k in network_of(text).cables()]
    assert found == cables.split()


def test_a_graphviz_arrow_is_one_way_unless_it_has_two_heads(network_of):
    network = network_of("digraph { a -> b; b -> c [dir=both] }")
    assert [str(link) for link in network.links] == ["a->b", "b->c", "c->b"]


def test_graphviz_as_networkx_writes_it(tmp_path):
    graph = nx.MultiGraph([("New York", 2, {"capacity": 5, "weight": 3}), ("New York", 2, {})])
    nx.nx_pydot.write_dot(graph, tmp_path / "dot")
    assert load_network(tmp_path / "dot") == load_network(graph)


def test_rocketfuel_weights_are_metrics_in_the_same_ratio(samples, notes):
    network = load_network(samples / "rocketfuel.intra", capacity="10G", notify=notes.append)
    assert [link.metric for link in network.links] == [5, 5, 8, 2]
    assert (set(network.capacities()), len(network.cables())) == ({10**10}, 2)
    assert "multiplied by 2" in notes[0]


def test_rocketfuel_latencies_go_by_the_name_or_the_option(samples, saved):
    path = samples / "rocketfuel.intra"
    network = load_network(saved(path.read_bytes(), "latencies.intra"))
    assert [(k.metric, k.delay_s) for k in network.links[1:3]] == [(1, 0.0025), (1, 0.004)]
    assert load_network(f"{path}:columns=from,to,delay") == network


def test_the_suffix_tells_weights_from_capacities_where_the_routers_do_not(saved):
    link = load_network(saved("r1 r2 4\nr2 r1 4", "isp.intra")).links[0]
    assert (link.metric, link.capacity_bps) == (4, None)


def test_a_rocketfuel_map(samples, notes):
    network = load_network(samples / "rocketfuel.cch", notify=notes.append)
    assert [str(link) for link in network.cables()] == ["12->7", "12->40"]
    assert "dropped 1 router of other networks" in notes[0]


def test_pyntm_pairs_parallel_interfaces_by_circuit(network_of, notes):
    network = network_of(
        "INTERFACES_TABLE\nnode_object_name,remote_node_object_name,name,cost,capacity,circuit_id\n"
        "x,y,e0,4,10,1\nx,y,e1,6,40,2\ny,x,e1,7,40,2\ny,x,e0,4,10,1\n\n"
        "DEMANDS_TABLE\nsource,dest,traffic,name\ny,x,3,d\n\nRSVP_LSP_TABLE\nsource,dest,name\nx,y,l"
    )
    assert network.capacities() == [1e7, 1e7, 4e7, 4e7]
    assert [link.metric for link in network.links] == [4, 4, 6, 7]
    assert [(d.src, d.dst, d.bandwidth_bps) for d in network.demands] == [("y", "x", 3e6)]
    assert "left out 1 RSVP LSP" in notes[0]


def test_the_demands_of_a_pyntm_model_never_become_links(samples, network_of):
    model = (samples / "pyntm.csv").read_text("utf-8")
    assert network_of(f"```\n{model}```") == network_of(model)
    with pytest.raises(InputError, match="line 1: unknown table 'Draft'"):
        network_of(f"Draft\n{model}")


@pytest.mark.parametrize("name", ["pyntm.csv", "net.yaml", "sndlib.txt", "repetita.demands"])
def test_files_that_are_no_plain_table_give_requests(samples, sample_network, name):
    requests = load_requests(samples / name, sample_network).requests
    assert [r.bandwidth_bps for r in requests if r.bandwidth_bps] == [12.5e6, 1.5e9, 0.25e6]


def test_miniedit_hosts_dpids_and_delays(samples, notes):
    network = load_network(samples / "miniedit.mn", notify=notes.append)
    assert network.hosts == (Host("web", "Rome", "10.1.0.3/16"), Host("mail", "NO", "10.1.9.9"))
    assert (network.nodes[0].dpid, network.links[0].delay_s) == (31, 0.0015)
    assert "1 legacy" in notes[0]
