import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from topologies import InputError, NetworkBuilder, load_network
from topologies.emulation.wiring import Wiring
from topologies.formats.native import dump_yaml

NAMES = ["s1", "s2", "s77", "h1", "h2", "lo", "link", "7", "New York", "Zürich", "a" * 40, "x;y"]


@settings(max_examples=60)
@given(st.lists(st.permutations(NAMES).map(lambda names: names[:2]), min_size=1, max_size=12))
def test_any_names_become_distinct_names_that_linux_accepts(cables):
    builder = NetworkBuilder()
    for a, b in cables:
        builder.add_link(a, b, 10**8)
    wiring = Wiring(builder.build())
    ports = [port for node in wiring.dpids for port in wiring.ports(node)]
    names = [*wiring.short.values(), *map(wiring.interface, ports)]
    assert len(set(names)) == len(names) == 3 * len(wiring.dpids) + 2 * len(cables)
    assert all(n.isascii() and n.replace("-", "").isalnum() and len(n) <= 15 for n in names)
    assert not {"lo", "link"} & set(names)
    assert all(wiring.switch(wiring.short[node]) == node for node in wiring.dpids)
    assert len(set(wiring.dpids.values())) == len({host.ip for host in wiring.hosts.values()})


def test_what_the_file_gives_is_kept_and_the_rest_filled_in(tmp_path):
    file = tmp_path / "net.yaml"
    file.write_text(
        "nodes: {Oslo: {}, Rome: {dpid: 1}}\n"
        "links:\n"
        "  - {a: Oslo, b: Rome, capacity: 1G}\n"
        "  - {a: Oslo, b: Rome, capacity: 1G, a_port: 1, b_port: 7, directed: true}\n"
        "hosts: {pc: {node: Oslo}, db: {node: Rome, ip: 10.0.0.1}}\n"
    )
    wiring = Wiring(load_network(file))
    assert wiring.dpids == {"Rome": 1, "Oslo": 2}
    assert {name: host.ip for name, host in wiring.hosts.items()} == {
        "db": "10.0.0.1",
        "pc": "10.0.0.2",
    }
    ports = [(link.src_port, link.dst_port) for link in wiring.network.links]
    assert ports == [(3, 2), (2, 3), (1, 7)]
    assert [cable.one_way for cable in wiring.cables] == [False, True]
    file.write_text(dump_yaml(wiring.network))
    assert load_network(file) == wiring.network


@pytest.mark.parametrize(
    ("change", "says"),
    [
        (lambda w: w.add_host("h1", "s1"), "'h1' is in use"),
        (lambda w: w.add_host("pc", "s1", port=1), "port 1 of s1 is used twice"),
        (lambda w: w.add_host("pc", "s1", port=70_000), "outside the lab's"),
        (lambda w: w.add_host("pc", "s1", "10.0.0"), "IPv4 address"),
        (lambda w: w.add_host("pc", "s1", vlan=4095), "VLAN 4095"),
        (lambda w: w.add_switch("new", 2), "datapath id 2 is in use"),
        (lambda w: w.add_cable("s1", "s44", 1), "did you mean 's4'"),
        (lambda w: w.add_cable("s1", "s1", 1), "two different switches"),
        (lambda w: w.between("s1", "s3"), "no link between s1 and s3"),
    ],
)
def test_a_bad_change_is_refused_and_changes_nothing(change, says):
    wiring = Wiring(load_network("ring:4"))
    before = dict(wiring.short), wiring.ports("s1")
    with pytest.raises(InputError, match=says):
        change(wiring)
    assert (wiring.short, wiring.ports("s1")) == before
