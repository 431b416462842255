"""Every format gives the same network and demands, however the file was saved."""

import gzip
import json
import unicodedata

import networkx as nx
import pytest

from topologies import Host, InputError, load_network

NETWORKS = [
    *("net.yaml", "net.json", "net.csv", "net.gml", "net.graphml", "node-link.json"),
    *("sndlib.txt", "sndlib.xml", "repetita.graph", "totem.xml"),
    *("net.dot", "pyntm.csv", "miniedit.mn"),
]
MATRICES = [
    *("demands.csv", "matrix.csv", "net.yaml", "sndlib.txt", "sndlib.xml"),
    *("repetita.demands", "totem-matrix.xml", "pyntm.csv"),
]
CABLES = [
    ("Zürich", "NO", 2_500_000_000),
    ("NO", "7", 155_520_000),
    ("7", "Zürich", 10**9),
    ("Zürich", "Rome", 10**10),
]
DEMANDS = [("Zürich", "NO", 12_500_000), ("NO", "Zürich", 1_500_000_000), ("7", "Rome", 250_000)]
SAVED_AS = {
    "clean": str.encode,
    "gzip": lambda text: gzip.compress(text.encode()),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "latin-1": lambda text: text.encode("latin-1"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "empty lines": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    "split accents": lambda text: unicodedata.normalize("NFD", text).encode(),
    "unbreakable spaces": lambda text: text.replace(" ", "\u00a0").encode(),
}


def cables(network):
    return [(link.src, link.dst, link.capacity_bps) for link in network.cables()]


@pytest.mark.parametrize("way", SAVED_AS)
@pytest.mark.parametrize("name", NETWORKS)
def test_every_format_gives_the_same_network(samples, network_of, name, way):
    network = network_of(SAVED_AS[way]((samples / name).read_text("utf-8")))
    assert list(network.node_index) == ["Zürich", "NO", "7", "Rome"]
    both_ways = CABLES + [(b, a, bps) for a, b, bps in CABLES]
    assert sorted((k.src, k.dst, k.capacity_bps) for k in network.links) == sorted(both_ways)
    assert [link.reverse for link in network.links] == [1, 0, 3, 2, 5, 4, 7, 6]


@pytest.mark.parametrize("way", SAVED_AS)
@pytest.mark.parametrize("name", MATRICES)
def test_every_format_gives_the_same_demands(samples, demands_of, name, way):
    assert demands_of(SAVED_AS[way]((samples / name).read_text("utf-8"))) == DEMANDS


@pytest.mark.parametrize("name", ["net.yaml", "net.csv", "repetita.graph", "totem.xml", "net.dot"])
def test_metrics_and_delays(samples, name):
    links = load_network(samples / name).links
    assert [(k.metric, k.delay_s) for k in links[:3]] == [(10, 0.0015), (10, 0.0015), (1, 0)]


@pytest.mark.parametrize("name", [n for n in NETWORKS if not n.endswith(("json", "net.csv", "mn"))])
def test_coordinates(samples, name):
    node = load_network(samples / name).nodes[0]
    assert (node.lat, node.lon) == (47.37, 8.54)


def test_yaml_groups_ports_and_hosts(sample_network):
    first, *_, out, back = sample_network.links
    assert (first.srlgs, first.colors) == ({"duct-7"}, {"gold"})
    assert (out.src_port, out.dst_port, back.src_port, back.dst_port) == (4, 7, 7, 4)
    assert sample_network.hosts == (Host("h1", "Rome", "10.0.0.1"),)


def test_yaml_keeps_names_as_typed(network_of):
    network = network_of("links:\n- {a: NO, b: ON}\n- {a: 007, b: 1.10}\n- {a: s12, b: 12:30}")
    assert list(network.node_index) == ["NO", "ON", "007", "1.10", "s12", "12:30"]
    assert [node.dpid for node in network.nodes] == [None, None, None, None, 12, None]


def test_yaml_anchors_merges_and_one_way_links(network_of):
    network = network_of(
        "links:\n- &core {a: x, b: y, capacity: 1G, back: {capacity: 10M}}\n"
        "- {<<: *core, b: z}\n- {a: y, b: z, capacity: 5, directed: yes}"
    )
    assert network.capacities() == [10**9, 10**7, 10**9, 10**7, 5 * 10**6]
    assert network.links[4].reverse is None


def test_json_with_escaped_emoji(network_of):
    assert network_of(json.dumps({"links": [{"a": "🙂", "b": "é"}]})).nodes[0].name == "🙂"


def test_one_stray_byte_leaves_other_accents_alone(network_of, notes):
    network = network_of("from,to\nZürich,Málaga\n".encode() + "Zürich,Genève".encode("cp1252"))
    assert list(network.node_index) == ["Zürich", "Málaga", "Genève"]
    assert "Latin-1" in notes[0]


def test_xml_in_its_declared_encoding(samples, network_of):
    text = (samples / "totem.xml").read_text("utf-8").replace("Rome", "Łódź")
    network = network_of(text.replace("UTF-8", "ISO-8859-2").encode("iso-8859-2"))
    assert network.nodes[3].name == "Łódź"


def test_zoo_quirks(network_of, notes):
    network = network_of(
        'graph [ node [ id 0 label "A" ] node [ id 1 label "A" ] node [ id 2 label "B &amp; C" ]\n'
        'edge [ source 0 target 1 LinkLabel "OC-192c" ] edge [ source 1 target 1 ]\n'
        'edge [ source 0 target 1 LinkLabel "< 10 Gbps" ] ]'
    )
    assert list(network.node_index) == ["A_0", "A_1", "B & C"]
    assert cables(network) == [("A_0", "A_1", 9_953_280_000), ("A_0", "A_1", None)]
    (line,) = notes
    assert "2 nodes share a label" in line and "dropped 1 self-loop" in line


def test_sndlib_modules_are_no_capacity_and_both_directions_are_one_cable(network_of, notes):
    network = network_of(
        "NODES (\n a\n b\n)\nLINKS (\n 1 ( a b ) 0 0 0 0 ( 40 1 )\n 2 ( b a ) 0 0 0 0 ( 40 1 )\n)"
    )
    assert cables(network) == [("a", "b", None)]
    assert "Mbit/s was assumed" in notes[0] and "listed both ways" in notes[0]


@pytest.mark.parametrize(
    ("unit", "bps"),
    [("BITSPERSEC", 1), ("BITPERSEC", 1), ("KBITSPERSEC", 1e3), ("MBYTEPERSEC", 8e6)],
)
def test_sndlib_units(network_of, unit, bps):
    network = network_of(
        f"META (\n unit = {unit}\n)\nNODES (\n x\n y\n)\nLINKS (\n 1 ( x y ) 500 0 0 0 ( )\n)\n"
        "DEMANDS (\n 1 ( y x ) 1 7 UNLIMITED\n)"
    )
    assert (network.links[0].capacity_bps, network.demands[0].bandwidth_bps) == (500 * bps, 7 * bps)


def test_topohub_keeps_the_bit_per_second_of_brain():
    demands = load_network("topohub:sndlib/brain").demands
    assert max(demand.bandwidth_bps for demand in demands) == 69_112_405


def test_a_graph_in_bit_per_second_needs_its_unit(saved):
    path = saved("graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 bw 40000000000 ] ]")
    with pytest.raises(InputError, match=r"a bare number is Mbit/s; .* FILE:unit=bps"):
        load_network(path)
    assert load_network(f"{path}:unit=bps").capacities() == [4e10, 4e10]


def test_an_assumed_unit_is_named(samples, demands_of, notes):
    for name in ("totem-matrix.xml", "repetita.demands", "demands.csv", "sndlib.xml"):
        demands_of((samples / name).read_bytes())
    totem, repetita, table = notes
    assert "kbit/s" in totem and "kbit/s" in repetita and "Mbit/s" in table


@pytest.mark.parametrize("kind", [nx.Graph, nx.MultiGraph, nx.DiGraph])
def test_a_networkx_graph_and_the_files_it_writes(kind, tmp_path):
    graph = kind()
    graph.add_edge(1, 2, capacity="1G", weight=3, delay="2ms")
    graph.add_edge(2, "x", capacity=10, weight=1)
    nx.write_gml(graph, tmp_path / "gml")
    nx.write_graphml(graph, tmp_path / "graphml")
    network = load_network(graph)
    assert cables(network) == [("1", "2", 10**9), ("2", "x", 10**7)]
    assert (network.links[0].metric, network.links[0].delay_s) == (3, 0.002)
    assert len(network.links) == (2 if graph.is_directed() else 4)
    assert load_network(tmp_path / "gml") == load_network(tmp_path / "graphml") == network


def test_gml_lists(tmp_path):
    graph = nx.Graph([(1, 2, {"srlgs": ["a", "b"], "colors": ["gold"]}), (2, 3, {"srlgs": []})])
    nx.write_gml(graph, tmp_path / "gml")
    links = load_network(tmp_path / "gml").cables()
    assert [(k.srlgs, k.colors) for k in links] == [({"a", "b"}, {"gold"}), (set(), set())]


TOPO = """
from mininet.topo import Topo

class Line(Topo):
    def build(self, n=2):
        switches = [self.addSwitch(f"s{i + 1}") for i in range(n)]
        self.addLink(self.addHost("h1", ip="10.1.0.1/24"), switches[0])
        for a, b in zip(switches, switches[1:]):
            self.addLink(a, b, bw=10, delay="5ms")

topos = {"long": lambda: Line(4)}
"""


def test_a_mininet_topo(saved):
    pytest.importorskip("mininet")
    path = saved(TOPO, "mytopo.py")
    network = load_network(f"{path}:Line")
    assert cables(network) == [("s1", "s2", 10**7)]
    assert (network.links[0].delay_s, network.links[0].src_port) == (0.005, 2)
    assert network.hosts == (Host("h1", "s1", "10.1.0.1/24"),)
    assert [len(load_network(f"{path}{c}").nodes) for c in ("", ":Line,n=3", ":long")] == [2, 3, 4]
    with pytest.raises(InputError, match="did you mean 'Line'"):
        load_network(f"{path}:Lien")
    with pytest.raises(InputError, match=r"mytopo\.py:Line,x: line 6: TypeError"):
        load_network(f"{path}:Line,x")
    with pytest.raises(InputError, match="save it as UTF-8"):
        load_network(saved(TOPO.encode("utf-16"), "WIDE.PY"))


def test_the_only_entry_of_topos_is_used(saved):
    pytest.importorskip("mininet")
    script = "from mininet.topo import LinearTopo\ntopos = {'three': lambda: LinearTopo(3)}"
    assert len(load_network(saved(script, "mine.py")).cables()) == 2


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("raise SystemExit('it ran')\nnet = Mininet()", r"builds a Mininet\(\) itself"),
        ("class Router: ...\ndef main(): Mininet()", r"builds a Mininet\(\) itself"),
        (TOPO.replace("addSwitch", "addHost"), "has 3 hosts and no switches"),
    ],
)
def test_a_script_without_a_network_of_switches(saved, script, message):
    pytest.importorskip("mininet")
    with pytest.raises(InputError, match=message):
        load_network(saved(script, "mine.py"))


@pytest.mark.parametrize(
    "form",
    [
        "nodes: {a: {dpid: %s}}\nlinks: [{a: a, b: b, capacity: 1G}]",
        '{"nodes": [{"id": "a", "dpid": "%s"}, {"id": "b"}],'
        ' "links": [{"source": "a", "target": "b", "capacity": "1G"}]}',
    ],
)
@pytest.mark.parametrize(
    ("written", "dpid", "in_doubt"),
    [
        ("0000000000000010", 10, True),
        ("0000000000000009", 9, False),
        ("0x0000000000000010", 16, False),
        ("1000000000000010", 10**15 + 10, False),
    ],
)
def test_a_dpid_that_may_be_hexadecimal_gets_a_note(
    network_of, notes, form, written, dpid, in_doubt
):
    assert network_of(form % written).nodes[0].dpid == dpid
    assert any(f"write 0x{written}" in note for note in notes) == in_doubt
