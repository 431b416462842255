"""What the controller finds by itself."""

import socket
import sys
from collections import Counter
from subprocess import PIPE

import pytest

from controller.lab.process import ControllerProcess, listen
from mininet_tests.helpers import http
from topologies import NetworkBuilder
from topologies.emulation.capture import Capture
from topologies.emulation.sandbox import Sandbox
from topologies.emulation.traffic import host_socket, ping, route
from topologies.emulation.vswitch import VSwitch
from topologies.emulation.waiting import wait_for

USERS_SCRIPT = """
import sys
from functools import partial
from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController

Mininet.inited = True
net = Mininet(switch=partial(OVSSwitch, datapath="user", protocols="OpenFlow13"), controller=None)
net.addController("c0", RemoteController, ip="127.0.0.1", port=6653)
switches = [net.addSwitch(f"s{n}") for n in (1, 2, 3)]
for n, switch in enumerate(switches):
    net.addLink(net.addHost(f"h{n + 1}"), switch)
    net.addLink(switch, switches[n - 1])
net.start()
for line in sys.stdin:
    print(net.pingAll(timeout=3), flush=True)
"""


@pytest.fixture(scope="module")
def lab(start_shared_lab):
    """Three equal paths from s1 to s7, of which two share s2."""
    builder = NetworkBuilder("three paths")
    for a, b in ("12", "13", "24", "25", "36", "47", "57", "67"):
        builder.add_link(f"s{a}", f"s{b}", 10**8)
    return start_shared_lab(builder.build())


def shares_by_last_hop(lab):
    assert ping(lab.net, "h1", "h7")
    lab.settle()
    flows, batch = 2000, 50
    with Capture(lab.net) as capture:
        for first in range(0, flows, batch):
            for port in range(10_000 + first, 10_000 + first + batch):
                with host_socket(lab.net, "h1", socket.SOCK_STREAM) as connection:
                    connection.setblocking(False)
                    connection.connect_ex(("10.0.0.7", port))
            wait_for(lambda n=first + batch: len(capture.packets(receiver="h7")) >= n, "the SYNs")
    arrivals = Counter(packet.sender for packet in capture.packets(receiver="s7", src="10.0.0.1"))
    return {node: arrivals[node] / arrivals.total() for node in ("s4", "s5", "s6")}


def test_ecmp_splits_at_each_hop(lab):
    assert shares_by_last_hop(lab) == pytest.approx({"s6": 0.5, "s4": 0.25, "s5": 0.25}, abs=0.08)


@pytest.mark.parametrize("tiny_lsps", [1, 20, 300])
def test_tiny_lsps_do_not_skew_how_the_others_share_the_flows(lab, tiny_lsps):
    sizes = [("s4", "70M"), ("s6", "30M"), *[("s5", "1k")] * tiny_lsps]
    lsps = [
        {"name": f"lsp{n}", "from": "s1", "to": "s7", "bandwidth": size, "via": [via]}
        for n, (via, size) in enumerate(sizes)
    ]
    lab.api.call("POST", "/v1/batch", {"lsps": lsps})
    shares, verdict = shares_by_last_hop(lab), lab.api.call("GET", "/v1/verify")
    lab.api.call("POST", "/v1/batch", {"lsps": [], "prune": True})
    assert shares == pytest.approx({"s4": 0.7, "s6": 0.3, "s5": 0}, abs=0.04)
    assert verdict["faults"] == []


def test_a_switch_a_link_and_a_parallel_link_added_later_are_found(lab):
    lab.net.add_switch("s8")
    for ends in (("s7", "s8"), ("s7", "s8"), ("s1", "s8")):
        lab.net.add_link(*ends)
    lab.net.add_host("h8", "s8")
    lab.settle()
    found = Counter((link["from"], link["to"]) for link in lab.api.call("GET", "/v1/links"))
    real = Counter((cable.a.node, cable.b.node) for cable in lab.net.wiring.cables)
    assert found == real + Counter({(b, a): count for (a, b), count in real.items()})
    assert route(lab.net, "h1", "h8") == ["s1", "s8"]

    assert lab.add_lsp("a", "s7", "s8", "0")["protected"]
    assert http(lab, "PATCH", "/v1/lsps/a", {"bandwidth": "10M"}).status_code == 409
    lab.net.set_cables(lab.net.wiring.between("s7", "s8")[:1], "down")
    lab.settle()
    assert route(lab.net, "h7", "h8") == ["s7", "s8"]


def test_a_mininet_network_that_the_user_built_needs_no_file():
    with Sandbox() as sandbox, listen(0) as listener:
        VSwitch(sandbox)
        controller = ControllerProcess(sandbox, listener)
        controller.start()
        user = sandbox.spawn([sys.executable, "-c", USERS_SCRIPT], stdin=PIPE, stdout=PIPE)
        call = controller.api.call
        ready = {"switches": 3, "links": 6, "in_sync": True}
        wait_for(lambda: ready.items() <= call("GET", "/v1/status").items(), "discovery")
        assert {link["capacity_bps"] for link in call("GET", "/v1/links")} == {10**10}
        assert "port speed" in controller.log_file.read_text()
        body = {
            "name": "a",
            "from": "s1",
            "to": "s2",
            "bandwidth": "1G",
            "path": ["s1", "s3", "s2"],
        }
        assert call("POST", "/v1/lsps", body)["state"] == "up"
        percent_lost, _ = user.communicate("pingall\n", timeout=60)
        assert float(percent_lost) == 0
        flows = sandbox.run(["ovs-ofctl", "-OOpenFlow13", "dump-flows", "s3", "table=2"]).stdout
        assert "n_packets=2," in flows
