"""What only the kernel datapath has. Only `make test-kernel` runs these."""

import json
import os
import re
import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest

from mininet_tests.stock import Stock, script
from topologies.emulation.requirements import MPLS_GSO, TUN, is_loaded
from topologies.emulation.traffic import FRAME_BITS, FULL_SIZE, Stream, ping, transfer
from topologies.emulation.waiting import wait_for
from topologies.errors import MplsteError

# Port 1 has the host, port 2 leads to the next switch and port 3 to the one before.
TRIANGLE = """
class Net(Topo):
    def build(self):
        for n in (1, 2, 3):
            self.addLink(self.addHost(f"h{n}"), self.addSwitch(f"s{n}"), 0, 1)
        for n in (1, 2, 3):
            self.addLink(f"s{n}", f"s{n % 3 + 1}", 2, 3, bw=1, delay="10ms")
"""
CORE = [f"s{switch}-eth{port}" for switch in (1, 2, 3) for port in (2, 3)]
PORT = 5000
MATCH = {"protocol": "udp", "dst_port": PORT}
IN_A_GUEST = "User Mode Linux" in Path("/proc/cpuinfo").read_text()


@pytest.fixture(scope="module")
def stock():
    with Stock(script(TRIANGLE, "TCLink"), "net.py:Net", "--no-damping") as stock:
        stock.settle(3, 6)
        yield stock


@pytest.fixture
def net(stock):
    yield stock
    stock.api.call("POST", "/v1/batch", {"lsps": [], "prune": True})
    stock.run("mplste prepare --undo")
    stock.settle(3, 6)


def add_lsp(net, path, **more):
    body = {"name": "a", "from": path[0], "to": path[-1], "path": path, "bandwidth": "700k"}
    net.api.call("POST", "/v1/lsps", body | more)


def prepare(net, *arguments, before=""):
    return json.loads(net.run(f"{before} mplste prepare --json {' '.join(arguments)}"))


def offloads(net):
    return "tcp-segmentation-offload: on" in net.run("ethtool -k h1-eth0", "h1")


def lost_beside_floods(net, *pairs):
    """Of 80 packets or more from h1 to h2, which take about half of a link."""

    def send(src, dst, bps, port=0):
        stream = Stream(net, src, dst, rate=bps / FRAME_BITS, size=FULL_SIZE, port=port)
        return stack.enter_context(stream)

    with ExitStack() as stack:
        # At rates in step with the link's, one stream could win every place in a full queue.
        steady = send("h1", "h2", 4.7e5, PORT)
        floods = [send(*pair, 2.3e6) for pair in pairs]
        for flood in floods:
            flood.wait_flowing(50)
        mark = steady.sent
        wait_for(lambda: steady.sent > mark + 80, "packets to be sent")
        lost = steady.stop().lost
        assert all(flood.stop().lost > 50 for flood in floods)
    return lost


def dropped_of_tcp(net):
    """At a port of s3 that, like most network cards, cannot segment under a label itself."""
    count = "cat /sys/class/net/s3-eth3/statistics/tx_dropped"
    net.run("ethtool -K s3-eth3 tso off")
    before = int(net.run(count))
    transfer(net, "h1", "h2", 100_000)
    return int(net.run(count)) - before


def unload_mpls_gso():
    """The machine's own kernel is not ours to change."""
    if IN_A_GUEST:
        subprocess.run(["modprobe", "--remove", MPLS_GSO], check=True)


def test_the_kernel_pushes_the_labels(net):
    add_lsp(net, ["s1", "s2"])

    def in_the_kernel():
        assert ping(net, "h1", "h2", timeout=10)
        return "push_mpls" in net.run("ovs-dpctl dump-flows system@ovs-system")

    wait_for(in_the_kernel, "a flow of the kernel to push a label")


def test_prepare_keeps_the_delay_and_makes_a_reservation_hold(net):
    add_lsp(net, ["s1", "s2"], match=MATCH)
    report = prepare(net)
    changes = {port["interface"]: port["changes"] for port in report["ports"]}
    assert changes == {port: ["MTU 1600", "queues at 1M (delay 10ms)"] for port in CORE}
    assert lost_beside_floods(net, ("h1", "h2")) == 0
    with Stream(net, "h1", "h2", rate=20, port=PORT) as stream:
        stream.wait_flowing(10)
        assert stream.stop().delay_s(0) >= 0.01


def test_prepare_loads_mpls_gso_and_offloaded_tcp_passes(net):
    def doctor_finds_it():
        checks = json.loads(net.mplste("doctor", "--json").stdout)["checks"]
        return next(check["ok"] for check in checks if check["name"] == MPLS_GSO)

    unload_mpls_gso()
    missing = [] if is_loaded(MPLS_GSO) else [MPLS_GSO]
    assert missing or not IN_A_GUEST
    assert prepare(net, "--dry-run")["modules"] == missing
    assert doctor_finds_it() == (not missing)
    assert prepare(net)["modules"] == missing
    assert doctor_finds_it() and offloads(net)
    add_lsp(net, ["s1", "s3", "s2"])
    assert dropped_of_tcp(net) == 0


def test_without_mpls_gso_prepare_turns_offloads_off(net):
    unload_mpls_gso()
    (net.folder / "bin").mkdir()
    (net.folder / "bin/modprobe").symlink_to(shutil.which("false"))
    report = prepare(net, before="PATH=$PWD/bin:$PATH")
    assert offloads(net) == is_loaded(MPLS_GSO) == (MPLS_GSO not in str(report["warnings"]))
    add_lsp(net, ["s1", "s3", "s2"])
    assert dropped_of_tcp(net) == 0


def test_set_queue_protects_an_lsp_in_a_switchs_own_queues():
    def sent_by_queue(switch, port):
        text = net.run(f"ovs-ofctl -O OpenFlow13 queue-stats {switch} {port}")
        return {int(q): int(n) for q, n in re.findall(r"queue (\d): bytes=(\d+)", text)}

    def has_queues():
        return all(link["queues"] for link in net.api.call("POST", "/v1/links/check"))

    rates = "other_config:min-rate=8000 other_config:max-rate=1000000"
    queues = (f"-- --id=@q{n} create Queue {rates} other_config:priority={2 - n}" for n in range(3))
    qos = "type=linux-htb other_config:max-rate=1000000 queues=0=@q0,1=@q1,2=@q2"
    ports = (f"-- set Port {p} qos=@qos -- set Interface {p} mtu_request=1600" for p in CORE)
    plain = TRIANGLE.replace(', bw=1, delay="10ms"', "")
    with Stock(script(plain), "--no-damping") as net:
        # Each queue is then this long.
        net.run("; ".join(f"ip link set {port} txqueuelen 30" for port in CORE))
        net.run(f"ovs-vsctl -- --id=@qos create QoS {qos} {' '.join([*queues, *ports])}")
        net.settle(3, 6)
        wait_for(has_queues, "the controller to find the queues", 60)
        assert lost_beside_floods(net, ("h1", "h2")) > 0

        add_lsp(net, ["s1", "s3", "s2"], match=MATCH)
        assert lost_beside_floods(net, ("h1", "h3"), ("h3", "h2")) == 0
        for ingress_or_transit in (("s1", 3), ("s3", 3)):
            assert sent_by_queue(*ingress_or_transit)[1] > 80 * FULL_SIZE

        net.api.call("DELETE", "/v1/lsps/a")
        add_lsp(net, ["s1", "s2"], match=MATCH, reserve_backup=True)
        net.settle(3, 6)
        net.controller.pause()
        net.run("ip link set s1-eth2 down")
        assert lost_beside_floods(net, ("h1", "h3"), ("h3", "h2")) == 0


def test_a_kernel_that_knows_one_label_is_not_used(emulate, tmp_path, monkeypatch):
    """Open vSwitch is made to report what it finds on a kernel before 5.5."""
    older = "sed 's/Max MPLS depth: 3/Max MPLS depth: 1/'"
    (tmp_path / "ovs-appctl").write_text(f'#!/bin/sh\n{shutil.which("ovs-appctl")} "$@" | {older}')
    (tmp_path / "ovs-appctl").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    with pytest.raises(MplsteError, match=r"pop and swap 1 of the 3 labels.*use the user datapath"):
        emulate("ring:3")
    if not os.path.exists(TUN):
        with pytest.raises(MplsteError, match=r"1 of the 3 labels.*needs /dev/net/tun"):
            emulate("ring:3", datapath="auto")
        subprocess.run(["modprobe", "tun"], check=True)
    net = emulate("ring:3", datapath="auto")
    assert net.notes[0].startswith("the switches run in userspace, as this kernel's datapath can")
    assert net.vswitch.vsctl([["get", "Bridge", "s1", "datapath_type"]]).strip() == "netdev"
