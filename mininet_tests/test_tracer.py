"""The controller's own rules in Open vSwitch: they read back equal, and the tracer is right.

s1 - s2 - s3
|    |    |
s4 - s5 - s6
"""

from dataclasses import replace
from itertools import combinations, permutations

import pytest

from benchmarks.attached import Attached
from controller.dataplane.rules import Flow
from controller.openflow.decode import FOREIGN
from mininet_tests.helpers import all_tables, paused
from mininet_tests.wiretap import compare, packet_between, set_down
from topologies.emulation.traffic import ping_all

PATH = ["s1", "s2", "s3", "s6"]
PORTS = {"link": 1, "node": 2, "path": 3, "none": 4}
SPLIT, NARROW, NO_LSP = 5, 6, 7


@pytest.fixture(scope="module")
def lab(start_shared_lab):
    lab = start_shared_lab("grid:2x3", "--no-damping")
    assert not ping_all(lab.net)

    def add(name, port, path=None, protection="link", **match):
        match = {"protocol": "udp", "dst_port": port, **match}
        lab.add_lsp(name, "s1", "s6", "10M", path=path, protection=protection, match=match)

    for protection, port in PORTS.items():
        add(protection, port, PATH, protection)
    add("upper", SPLIT, PATH, "node")
    add("lower", SPLIT, ["s1", "s4", "s5", "s6"])
    add("narrow", NARROW, protocol="tcp", src="10.0.0.0/24", dst="10.0.0.6", dscp=46, src_port=0)
    lab.settle()
    return lab


@pytest.fixture(scope="module")
def attached(lab):
    """The controller stays paused throughout, so that no test meets the middle of a reroute."""
    with Attached(lab.net) as switches, paused(lab):
        yield switches


@pytest.fixture
def switches(lab, attached):
    yield attached
    set_down(lab.net, attached, [])


@pytest.fixture
def running(lab, attached):
    lab.controller.resume()
    lab.settle()
    yield
    lab.controller.pause()


def to_port(lab, port, **fields):
    return "h1", packet_between(lab.net, "h1", "h6", **{"ip_proto": 17, "dst_port": port} | fields)


def passed(walk):
    return [f"s{hop.dpid}" for hop in walk.hops]


def test_a_restart_rewrites_no_rule_and_leaves_anothers_alone(lab, attached, running):
    for dpid in attached.features:
        rules = attached.read(dpid)
        assert len(rules) == len(lab.net.tables(f"s{dpid}"))
        assert not any(FOREIGN in rule.actions for rule in rules if isinstance(rule, Flow))
    lab.net.ofctl("add-group", "s1", "group_id=1,type=all,bucket=output:1")
    lab.net.ofctl("add-meter", "s1", "meter=1,kbps,band=type=drop,rate=1000")
    lab.net.ofctl("add-flow", "s1", "cookie=7,priority=500,ipv6,actions=meter:1,group:1")
    before = all_tables(lab)
    assert lab.api.call("GET", "/v1/status")["rules_sent"] > 0
    lab.controller.kill()
    lab.controller.start()
    lab.settle()
    assert lab.api.call("GET", "/v1/status")["rules_sent"] == 0
    assert all_tables(lab) == before


def test_each_lsp_swaps_labels_and_counts_as_one_hop_of_ip(lab, switches):
    narrow = to_port(lab, NARROW, ip_proto=6, dscp=46)
    sendings = [*(to_port(lab, port) for port in PORTS.values()), narrow]
    for walk in compare(lab.net, switches, sendings):
        assert [[top.ttl for top in hop.labels] for hop in walk.hops] == [[255], [254], [253], []]
        assert (walk.end, walk.packet.ttl) == ((6, 1), 62)


def test_flows_are_split_among_lsps_and_among_equal_paths(lab, switches):
    for port, ways in ((SPLIT, 2), (NO_LSP, 3)):
        host, packet = to_port(lab, port)
        flows = [(host, replace(packet, ipv4_src=0x0A010000 + n)) for n in range(60)]
        walks = compare(lab.net, switches, flows)
        assert len({walk.hops for walk in walks}) == ways


def test_packets_that_go_nowhere(lab, switches):
    _, stray = to_port(lab, NO_LSP)
    sendings = [to_port(lab, port, ttl=ttl) for port in (1, NO_LSP) for ttl in (1, 2, 3)]
    walks = compare(lab.net, switches, [*sendings, ("h1", replace(stray, ipv4_dst=0x0A0000FE))])
    assert [(walk.outcome, len(walk.hops)) for walk in walks] == [
        *[("dropped", 1), ("dropped", 4), ("delivered", 4)],
        *[("dropped", 1), ("dropped", 2), ("dropped", 3)],
        ("controller", 1),
    ]


def test_every_single_link_failure(lab, switches):
    net, ways = lab.net, {}
    plain = [(a, packet_between(net, a, b)) for a, b in permutations(net.wiring.hosts, 2)]
    steered = [to_port(lab, port) for port in (*PORTS.values(), SPLIT)]
    for cable in net.wiring.cables:
        set_down(net, switches, [cable])
        link, node, path, unprotected, *rest = compare(net, switches, steered + plain)
        assert {walk.outcome for walk in (link, node, path, *rest)} == {"delivered"}
        cut = cable.a.node, cable.b.node
        assert (unprotected.outcome == "dropped") == (set(cut) <= set(PATH))
        ways[cut] = passed(link), passed(path)
    # One turns round at the repair point and again at the ingress, and one at the merge point.
    assert ways["s3", "s6"][1] == ["s1", "s2", "s3", "s2", "s1", "s4", "s5", "s6"]
    assert ways["s2", "s3"][0] == ["s1", "s2", "s5", "s6", "s3", "s6"]


@pytest.mark.parametrize("failed", ["s2", "s3"])
def test_a_node_failure(lab, switches, failed):
    cables = [cable for cable in lab.net.wiring.cables if failed in (cable.a.node, cable.b.node)]
    set_down(lab.net, switches, cables)
    walks = compare(lab.net, switches, [to_port(lab, port) for port in PORTS.values()])
    assert [walk.outcome for walk in walks] == ["dropped", "delivered", "delivered", "dropped"]


def test_every_two_link_failures(lab, switches):
    steered = [to_port(lab, port) for port in (*PORTS.values(), SPLIT, NO_LSP)]
    outcomes = set()
    for cables in combinations(lab.net.wiring.cables, 2):
        set_down(lab.net, switches, cables)
        outcomes |= {walk.outcome for walk in compare(lab.net, switches, steered)}
    assert outcomes == {"delivered", "dropped"}
