"""Routers, gateways and traceroute in networks that users built with stock Mininet."""

import re
import time

import pytest

from mininet_tests.stock import Stock, script
from topologies.emulation.waiting import wait_for

# As in Mininet's linuxrouter example. s5 has no link to the others, and no switch sees `far`.
ROUTERS = """
class Router(Node):
    def config(self, **params):
        super().config(**params)
        self.cmd("sysctl net.ipv4.ip_forward=1")


class Net(Topo):
    def build(self):
        s1, s2, s3, s4, s5 = (self.addSwitch(f"s{n}") for n in range(1, 6))
        for a, b in ((s1, s2), (s2, s3), (s3, s4)):
            self.addLink(a, b)
        r0 = self.addNode("r0", cls=Router, ip="10.0.1.1/24")
        self.addLink(r0, s3, params1={"ip": "10.0.1.1/24"})
        self.addLink(r0, s4, params1={"ip": "10.0.2.1/24"})
        self.addLink(r0, s5, params1={"ip": "10.0.5.1/24"})
        for name, near, ip, gateway in (
            ("h1", s1, "10.0.1.100", "10.0.1.1"),
            ("h2", s4, "10.0.2.100", "10.0.2.1"),
            ("h5", s5, "10.0.5.100", "10.0.5.1"),
            ("g1", s1, "10.0.7.100", "10.0.7.254"),
            ("g4", s4, "10.0.8.100", "10.0.8.254"),
        ):
            self.addLink(self.addHost(name, ip=f"{ip}/24", defaultRoute=f"via {gateway}"), near)
        far = self.addHost("far", ip="192.0.2.100/24", defaultRoute="via 192.0.2.1")
        self.addLink(r0, far, params1={"ip": "192.0.2.1/24"})
"""
FILE = """
nodes: [s1, s2, s3, s4, s5]
links:
  - {a: s1, b: s2, capacity: 100M}
  - {a: s2, b: s3, capacity: 100M}
  - {a: s3, b: s4, capacity: 100M}
gateways: [10.0.7.254, 10.0.8.254, 10.0.1.254]
routes: [{prefix: 0.0.0.0/0, via: 10.0.1.1}]
"""


@pytest.fixture(scope="module")
def shared():
    with Stock(script(ROUTERS), "net.yaml", files={"net.yaml": FILE}) as net:
        net.settle(switches=5, links=6)
        assert net.mplste("prepare").returncode == 0
        net.run("ip route add 10.0.0.0/8 via 10.0.1.254", "r0")
        yield net


@pytest.fixture
def net(shared):
    yield shared
    shared.api.call("POST", "/v1/batch", {"lsps": [], "prune": True})


def pings(net, host, address, wait=9):
    return " 0% packet loss" in net.run(f"ping -c1 -W{wait} {address}", host, check=False)


def sends_in_bulk(net, src, dst, address):
    server = net.sandbox.spawn(["timeout", "60", "iperf", "-s"], net.shell_name(dst), stdout=-3)
    try:
        wait_for(lambda: ":5001" in net.run("ss -ltn", dst), "iperf to listen")
        return "2.00 MBytes" in net.run(f"timeout 30 iperf -c {address} -n 2M", src, check=False)
    finally:
        server.terminate(), server.wait(10)


def add_lsp(net, name, src, dst, **more):
    body = {"name": name, "from": src, "to": dst, "bandwidth": "50M", **more}
    return net.api.call("POST", "/v1/lsps", body)


def labelled_packets(net, switch):
    flows = net.run(f"ovs-ofctl -O OpenFlow13 dump-flows {switch} table=2")
    return sum(map(int, re.findall(r"n_packets=(\d+)", flows)))


def traceroute(net, host, address):
    lines = net.run(f"traceroute -n -e -q1 -N1 -w5 -m9 {address}", host).splitlines()[1:]
    return [line.split()[1] for line in lines], re.findall(r"MPLS:L=(\d+)", "\n".join(lines))


def test_each_host_reaches_its_own_gateway_and_what_lies_beyond(net):
    for host, interface, address in (
        ("h1", 0, "10.0.1.1"),
        ("h2", 1, "10.0.2.1"),
        ("h5", 2, "10.0.5.1"),
    ):
        assert pings(net, host, "192.0.2.100")
        mac = net.run(f"ip -br link show r0-eth{interface}", "r0").split()[2]
        wait_for(
            lambda h=host, a=address, m=mac: m in net.run(f"ip neigh show {a}", h), "its own", 5
        )
    assert pings(net, "h1", "10.0.5.100") and sends_in_bulk(net, "h1", "h2", "10.0.2.100")


def test_a_router_is_not_bypassed(net):
    assert pings(net, "h1", "10.0.2.100")
    net.run("ip rule add to 10.0.2.100 blackhole", "r0")
    try:
        assert not pings(net, "h1", "10.0.2.100", wait=1)
    finally:
        net.run("ip rule del to 10.0.2.100 blackhole", "r0")


@pytest.mark.parametrize("match", [{}, {"dst": "192.0.2.0/24"}])
def test_lsps_carry_traffic_to_and_from_behind_a_router(net, match):
    add_lsp(net, "there", "s1", "s3", match=match)
    add_lsp(net, "back", "s3", "s1", match={"src": "192.0.2.0/24"})
    assert sends_in_bulk(net, "h1", "far", "192.0.2.100")
    wait_for(
        lambda: labelled_packets(net, "s3") > 1000 and labelled_packets(net, "s1"), "counters", 5
    )
    assert net.api.call("GET", "/v1/lsps/there/trace")["delivered"]


def test_traffic_for_a_router_counts_in_the_matrix(net):
    net.run("ping -q -i 0.01 -s 1000 -w 3 192.0.2.100", "h1")
    plan = net.api.call("POST", "/v1/optimize/hybrid", {"lsps": []})
    assert min(link["before"] for link in plan["links"] if link["from"] == "s2") > 0.001


def test_gateways_answer_ping_and_route_between_subnets_and_along_routes(net):
    assert pings(net, "g1", "10.0.7.254") and pings(net, "g1", "10.0.8.100")
    assert sends_in_bulk(net, "g1", "far", "192.0.2.100")


def test_a_made_up_gateway_mac_still_works(net):
    net.run("ip neigh replace 10.0.8.254 lladdr 02:00:00:00:12:34 dev g4-eth0", "g4")
    assert pings(net, "g4", "10.0.7.100")


def test_traceroute_shows_each_switch_and_the_labels_of_an_lsp_that_asks_for_it(net):
    s1, s2, s3, s4 = (f"10.255.0.{n}" for n in range(1, 5))
    assert pings(net, "g1", "10.0.8.100") and pings(net, "g1", "10.0.1.100")
    assert traceroute(net, "g1", "10.0.8.100") == ([s1, s2, s3, s4, "10.0.8.100"], [])
    assert traceroute(net, "g1", "10.0.1.100")[0][0] == s1
    labels = [str(hop["label"]) for hop in add_lsp(net, "a", "s1", "s4")["hops"]]
    assert traceroute(net, "g1", "10.0.8.100") == ([s1, s4, "10.0.8.100"], [])
    net.api.call("PATCH", "/v1/lsps/a", {"show_hops": True})
    assert traceroute(net, "g1", "10.0.8.100") == ([s1, s2, s3, s4, "10.0.8.100"], labels)


def test_a_flood_of_expiring_packets_gets_few_answers_and_harms_nothing(net):
    said = net.run("ping -q -t 2 -i 0.0005 -l 200 -c 1200 -W 1 10.0.8.100", "g1", check=False)
    sent, answered = re.search(r"(\d+) packets transmitted.* \+(\d+) errors", said).groups()
    assert 0 < int(answered) < int(sent) / 2
    assert not [e for e in net.api.call("GET", "/v1/events") if e["kind"] == "link.down"]


def test_fragments_of_a_datagram_take_the_igp_where_an_lsp_matches_a_port(net):
    add_lsp(net, "a", "s1", "s4", match={"protocol": "udp", "dst_port": 9})
    send = "bash -c 'dd if=/dev/zero bs={} count=1 > /dev/udp/10.0.8.100/9'"
    assert pings(net, "g1", "10.0.8.100")
    time.sleep(1)  # Until the rules of earlier tests' LSPs are gone.
    net.run(send.format(4000), "g1"), net.run(send.format(100), "g1")
    assert wait_for(lambda: labelled_packets(net, "s4"), "the small one to be counted", 5) == 1


TREE = """
from mininet.topolib import TreeTopo

Net = partial(TreeTopo, depth=2, fanout=2)
"""
TORUS = """
from mininet.topolib import TorusTopo

Net = partial(TorusTopo, 3, 3)
"""
NAT = """
class NAT(Node):
    # Mininet's own would edit the machine's /etc/network/interfaces.
    def config(self, **params):
        super().config(**params)
        self.cmd("sysctl net.ipv4.ip_forward=1")
        self.cmd("iptables -t nat -A POSTROUTING -s 10.0.0.0/8 ! -d 10.0.0.0/8 -j MASQUERADE")


class Net(Topo):
    def build(self):
        s1, s2 = self.addSwitch("s1"), self.addSwitch("s2")
        self.addLink(s1, s2)
        self.addLink(self.addHost("h1", ip="10.0.0.1/8", defaultRoute="via 10.0.0.254"), s1)
        nat = self.addNode("nat0", cls=NAT, ip="10.0.0.254/8")
        self.addLink(nat, s2)
        self.addLink(nat, self.addHost("far", ip="192.0.2.100/24"), params1={"ip": "192.0.2.1/24"})
"""


@pytest.mark.parametrize(
    ("topo", "size", "src", "dst"),
    [(TREE, (3, 4), "h1", "h4"), (TORUS, (9, 36), "h1x1", "h3x2"), (NAT, (2, 2), "h1", "far")],
    ids=["tree", "torus", "nat"],
)
def test_stock_networks_pass_ping_and_tcp_with_and_without_lsps(topo, size, src, dst):
    with Stock(script(topo)) as net:
        net.settle(*size)
        assert net.mplste("prepare").returncode == 0
        address = net.ip(dst)
        assert pings(net, src, address) and sends_in_bulk(net, src, dst, address)
        assert topo is NAT or " 0% dropped" in net.enter("pingall")
        nodes = {host["ip"]: host["node"] for host in net.api.call("GET", "/v1/hosts")}
        ends = nodes[net.ip(src)], nodes.get(address) or nodes["10.0.0.254"]
        assert (
            add_lsp(net, "there", *ends)["warnings"]
            == add_lsp(net, "back", *ends[::-1])["warnings"]
            == []
        )
        assert pings(net, src, address) and sends_in_bulk(net, src, dst, address)
        wait_for(
            lambda: net.api.call("GET", "/v1/lsps/there")["offered_bps"], "the LSP's counter", 9
        )
        assert net.mplste("verify").returncode == 0
