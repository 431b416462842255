"""Stock networks with nothing prepared, or with something wrong: the controller says so."""

import json
import time

import pytest

from mininet_tests.stock import Stock, script
from mininet_tests.test_edge import add_lsp, pings
from topologies.emulation.waiting import wait_for

LINE = """
class Net(Topo):
    def build(self):
        s1, s2, s3 = (self.addSwitch(f"s{n}") for n in (1, 2, 3))
        self.addLink(s1, s2, bw=2)
        self.addLink(s2, s3, bw=2)
        for number, switch in enumerate((s1, s2, s3, s3), 1):
            self.addLink(self.addHost(f"h{number}"), switch)
"""
# The first port of each switch leads to a host, and was a core port in `LINE`.
OTHER = """
class Net(Topo):
    def build(self):
        s1, s2 = self.addSwitch("s1"), self.addSwitch("s2")
        self.addLink(self.addHost("h1"), s1)
        self.addLink(self.addHost("h2"), s2)
        self.addLink(s1, s2)
"""
FILE = """
links:
  - {a: s1, b: s2, capacity: 2M}
  - {a: s2, b: s3, capacity: 2M}
  - {a: s2, b: s3, capacity: 2M, a_port: 20, b_port: 20}
"""


@pytest.fixture(scope="module")
def net():
    files = {"net.yaml": FILE, "other.py": script(OTHER)}
    with Stock(script(LINE, "TCLink"), "net.yaml", "--no-damping", files=files) as net:
        net.settle(switches=3, links=4)
        yield net


def events(net, kind):
    found = net.api.call("GET", "/v1/events?limit=20000")
    return [f"{each['subject']} {each['message']}" for each in found if each["kind"] == kind]


def findings(net):
    verdict = net.api.call("GET", "/v1/verify")
    return {(each["kind"], each["subject"]) for each in (*verdict["faults"], *verdict["warnings"])}


def put_bridge(net, name, a, b, port, forward_lldp):
    """A learning bridge between two switches."""
    net.vswitch.vsctl(net.vswitch.add_plain_bridge(name))
    net.run(f"ovs-vsctl set Bridge {name} other_config:forward-bpdu={str(forward_lldp).lower()}")
    for switch in (a, b):
        near, far = f"{switch}-{name}", f"{name}-{switch}"
        net.run(f"ip link add {near} up type veth peer name {far}; ip link set {far} up")
        net.vswitch.vsctl([["add-port", name, far], *net.vswitch.add_port(switch, near, port)])


def test_an_lsp_that_would_lose_full_size_packets_says_so(net):
    full_size = "ping -c1 -W2 -Mdo -s1472 10.0.0.3"
    assert pings(net, "h1", "10.0.0.3") and " 0% packet loss" in net.run(full_size, "h1")
    added = net.mplste("lsp", "add", "a", "s1", "s3", "1M")
    assert "100% packet loss" in net.run(full_size, "h1", check=False)
    assert "full-size packets are lost on s1->s2, s2->s3: run `mplste prepare`" in added.stderr
    assert "for lack of queues on s1->s2, s2->s3" in added.stderr
    verified = net.mplste("verify")
    assert verified.returncode == 1 and "s1->s2: loses full-size packets" in verified.stdout
    assert not json.loads(net.mplste("lsp", "trace", "a", "--json").stdout)["delivered"]
    net.mplste("lsp", "del", "a")


def test_congestion_takes_no_link_down_and_loss_in_one_direction_does(net):
    # As `max_queue_size` would, which needs netem.
    net.run("tc qdisc replace dev s1-eth1 parent 5:1 pfifo limit 5")
    net.run("timeout 30 iperf -u -c 10.0.0.3 -b 100M -l 1400 -t 9 --no-udp-fin", "h1", check=False)
    assert events(net, "link.down") == []
    net.run("tc qdisc replace dev s2-eth2 root pfifo limit 0")
    wait_for(lambda: events(net, "link.down"), "the link to fall", 15)
    net.run("tc qdisc del dev s2-eth2 root")
    net.settle(switches=3, links=4)


def test_queues_that_set_queue_does_not_reach_do_not_count(net):
    queues = " ".join(f"-- --id=@q{n} create Queue other_config:priority={2 - n}" for n in range(3))
    qos = "--id=@qos create QoS type=linux-htb queues=0=@q0,1=@q1,2=@q2"
    net.run(f"ovs-vsctl set Port s3-eth1 qos=@qos -- {qos} {queues}")
    assert "queue 2" in net.run("ovs-ofctl -O OpenFlow13 queue-stats s3")
    for _ in range(3):
        links = net.api.call("POST", "/v1/links/check")
    assert {link["queues"] for link in links if link["up"]} == {False}


@pytest.mark.parametrize("change", ["mac", "move"])
def test_an_address_that_changes_hands_in_silence_is_found_within_seconds(net, change):
    address = {"mac": "10.0.0.3", "move": "10.0.0.50"}[change]
    net.run("ip address replace 10.0.0.50/8 dev h3-eth0", "h3")
    assert pings(net, "h1", address)
    time.sleep(1.5)
    if change == "mac":
        net.run("ip link set h3-eth0 address 02:00:00:00:33:33", "h3")
    else:
        net.run("ip address del 10.0.0.50/8 dev h3-eth0", "h3")
        net.run("ip address add 10.0.0.50/8 dev h2-eth0", "h2")
    net.run("ip neigh flush all", "h1")
    net.run(f"ping -c1 -i0.3 -w8 {address}", "h1")
    holder = "h3" if change == "mac" else "h2"
    mac = net.run(f"ip -br link show {holder}-eth0", holder).split()[2]
    wait_for(lambda: mac in net.run(f"ip neigh show {address}", "h1"), "the new MAC address", 5)


def test_two_hosts_that_claim_one_address_get_a_warning(net):
    for host in ("h2", "h4"):
        net.run(f"ip address add 10.0.0.60/8 dev {host}-eth0", host)
    assert pings(net, "h1", "10.0.0.60")
    assert any("10.0.0.60 is claimed at s2" in each for each in events(net, "host.conflict"))


def test_a_link_behind_a_bridge_that_drops_lldp_is_reported(net):
    put_bridge(net, "plain", "s2", "s3", 20, forward_lldp=False)
    wait_for(lambda: events(net, "link.unheard"), "the warning", 15)
    assert ("unheard", "s2-s3") in findings(net)
    net.run("ovs-vsctl del-br plain")


def test_a_bridge_that_passes_lldp_makes_no_link_to_reserve_on(net):
    put_bridge(net, "hub", "s1", "s3", 21, forward_lldp=True)
    net.settle(switches=3, links=6)
    assert "nothing is reserved on it" in events(net, "link.capacity")[0]
    assert net.mplste("lsp", "add", "big", "s1", "s3", "5G").returncode == 1
    assert add_lsp(net, "small", "s1", "s3", bandwidth="1M")["path"] == ["s1", "s2", "s3"]
    net.mplste("lsp", "del", "small")
    net.run("ovs-vsctl del-br hub")


def test_two_switches_with_one_datapath_id_show_in_events_and_verify(net):
    net.vswitch.vsctl(net.vswitch.add_bridge("twin", 2, "tcp:127.0.0.1:6653"))
    assert (
        "shares datapath id 2" in wait_for(lambda: events(net, "switch.duplicate"), "the event")[0]
    )
    assert ("duplicate", "s2") in findings(net)
    net.run("ovs-vsctl del-br twin")


def test_hosts_on_former_core_ports_work_soon_after_mininet_starts_anew(net):
    net.stop_mininet()
    net.start_mininet("other.py")
    net.run("ping -c1 -i0.2 -w20 10.0.0.2", "h1")
    found = net.api.call("GET", "/v1/events?limit=20000")
    connected = max(e["time"] for e in found if e["kind"] == "switch.connected")
    learned = max(e["time"] for e in found if e["kind"] == "host.found")
    # 2 s for the controller, 1 s until Linux asks again, and some for a busy machine.
    assert learned - connected < 5
