"""`mplste prepare` on stock Mininet: what it changes, and that it can always go back."""

import json
import re
import shutil

import pytest

from mininet_tests.helpers import ON_KERNEL
from mininet_tests.stock import Stock, script
from topologies.emulation.traffic import FULL_SIZE, ping, transfer

# Each of Mininet's shapers that every kernel has, and a host outside any namespace, as a NAT is.
TRIANGLE = """
class Net(Topo):
    def build(self):
        for n in (1, 2, 3):
            self.addLink(self.addHost(f"h{n}", inNamespace=n < 3), self.addSwitch(f"s{n}"), 0, 1)
        self.addLink("s1", "s2", 2, 3, bw=10)
        self.addLink("s2", "s3", 2, 3, bw=5, use_tbf=True)
        self.addLink("s3", "s1", 2, 3)
"""
FILE = """
links:
  - {a: s1, b: s2, capacity: 10M}
  - {a: s2, b: s3, capacity: 8M}
  - {a: s3, b: s1, capacity: 20M}
"""
CORE = [f"s{switch}-eth{port}" for switch in (1, 2, 3) for port in (2, 3)]
BUFFERS = [] if ON_KERNEL else ["socket buffers"]
SNAPSHOT = """
tc qdisc; ip -o link; ethtool -k h3-eth0
for port in $(ls /sys/class/net); do tc class show dev $port; tc filter show dev $port; done
ovs-vsctl --format=csv --columns=name,mtu_request,bfd,external_ids list Interface | sort
ovs-vsctl --format=csv --columns=name,qos list Port | sort; ovs-vsctl list QoS
ss -0am | grep -o 'rb[0-9]*\\|tb[0-9]*' | sort
"""


@pytest.fixture(scope="module")
def stock():
    files = {"net.yaml": FILE}
    with Stock(script(TRIANGLE, "TCLink"), "net.yaml", "--no-damping", files=files) as stock:
        stock.settle(3, 6)
        yield stock


@pytest.fixture
def net(stock):
    """Every test also checks that --undo leaves all as it was."""
    before = snapshot(stock)
    yield stock
    prepare(stock, "--undo")
    assert snapshot(stock) == before
    stock.settle(3, 6)


def snapshot(net):
    text = net.run(SNAPSHOT) + net.run("ethtool -k h1-eth0", "h1")
    return re.sub(r"refcnt \d+|direct_packets_stat \d+", "", text).splitlines()


def prepare(net, *arguments):
    done = net.mplste("prepare", "--json", *arguments)
    assert done.returncode == 0, done.stdout + done.stderr
    report = json.loads(done.stdout)
    return {port["interface"]: port["changes"] for port in report["ports"]}, report


def with_a_tc_that(net, does):
    """Run it where `tc` does something else in place of building our queues, after a first port."""
    (net.folder / "bin").mkdir(exist_ok=True)
    tc = shutil.which("tc", path=net.sandbox.env["PATH"])
    (net.folder / "bin/tc").write_text(
        f'#!/bin/sh\n[ "$1" = -batch ] || exec {tc} "$@"\nlines=$(cat)\n'
        f'case $lines in *pfifo_head_drop*) echo "$lines" | head -30 | {tc} "$@"; {does};; esac\n'
        f'echo "$lines" | {tc} "$@"\n'
    )
    return net.run("chmod +x bin/tc; PATH=$PWD/bin:$PATH mplste prepare 2>&1 || echo exit $?")


def test_it_makes_room_for_labels_and_is_safe_to_repeat(net):
    net.api.call("POST", "/v1/lsps", {"name": "a", "from": "s1", "to": "s2", "bandwidth": "5M"})
    assert ping(net, "h1", "h2") and not ping(net, "h1", "h2", size=FULL_SIZE, timeout=1)
    before = snapshot(net)
    planned, _ = prepare(net, "--dry-run", "--bfd", 500)
    assert snapshot(net) == before

    changed, report = prepare(net, "--bfd", 500)
    assert changed == planned and report["short"] == []
    assert changed["s1-eth2"] == ["BFD every 500 ms", "MTU 1600", "queues at 10M", *BUFFERS]
    edge = None if ON_KERNEL else ["the host's checksum offload off", *BUFFERS]
    assert changed.get("s3-eth1") == edge
    assert net.vswitch.bfd_is_up(CORE)
    net.settle(3, 6)
    assert ping(net, "h1", "h2", size=FULL_SIZE) and transfer(net, "h1", "h2", 100_000)
    links = net.api.call("GET", "/v1/links")
    assert {(link["queues"], link["max_labels"]) for link in links} == {(True, 3)}
    assert "queues at 5M" in changed["s2-eth2"]
    assert "s2-eth2 stays shaped to 5M, but the controller may reserve 8M" in report["warnings"][0]

    prepared = snapshot(net)
    assert prepare(net)[0] == {} and "MTU 1500" in prepare(net, "--undo", "--dry-run")[0]["s1-eth2"]
    assert snapshot(net) == prepared


def test_a_users_qos_and_mtu_come_back_without_the_controller(net):
    qos = net.run(
        "ovs-vsctl set Interface s1-eth3 mtu_request=1504 -- set Port s1-eth3 qos=@q"
        " -- --id=@q create QoS type=linux-htb other-config:max-rate=30000000"
    )
    before = snapshot(net)
    assert "queues at 20M" in prepare(net)[0]["s1-eth3"]
    net.controller.stop()
    prepare(net, "--undo")
    assert snapshot(net) == before
    net.controller.start()
    net.run("ovs-vsctl set Interface s1-eth3 mtu_request=1500")
    net.run("ovs-vsctl clear Interface s1-eth3 mtu_request -- clear Port s1-eth3 qos")
    net.run(f"ovs-vsctl destroy QoS {qos}")


def test_an_error_half_way_changes_nothing(net):
    before = snapshot(net)
    said = with_a_tc_that(net, "echo no such qdisc >&2; exit 1")
    assert said.endswith("error: tc failed: no such qdisc; nothing was changed\nexit 1\n")
    assert snapshot(net) == before


def test_a_run_that_was_killed_can_be_finished(net):
    assert with_a_tc_that(net, "kill -9 $PPID; exit").endswith("exit 137\n")
    changed, report = prepare(net)
    assert changed.get("s1-eth2", []) == BUFFERS
    assert "queues at 20M" in changed["s1-eth3"] and report["short"] == []


def test_queues_that_could_not_be_put_back_are_left_alone(net):
    net.run("tc filter add dev s2-eth3 parent 5: prio 9 u32 match u32 0 0 flowid 5:1")
    before, done = snapshot(net), net.mplste("prepare")
    assert done.returncode == 1 and "s2-eth3 has queues that --undo could not" in done.stderr
    assert snapshot(net) == before
    net.run("tc filter del dev s2-eth3 parent 5: prio 9")


def test_a_link_that_still_falls_short_is_named(net):
    net.run("ip link set s1-eth2 down")
    done = net.mplste("prepare")
    net.run("ip link set s1-eth2 up")
    assert done.returncode == 1 and "s1->s2 falls short: it is down" in done.stdout
