"""Reservations hold against floods: in the lab, and in stock Mininet after `mplste prepare`."""

import re
import time
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from controller.lab.lab import Lab
from mininet_tests.helpers import DATAPATH, MPLSTE, paused
from mininet_tests.stock import Stock, script
from topologies import load_network
from topologies.emulation.flows import Flows
from topologies.emulation.traffic import FRAME_BITS, FULL_SIZE, Stream
from topologies.emulation.waiting import wait_for

LINK_BPS = 4e6
# Port 1 has the host, port 2 leads to the next switch and port 3 to the one before.
RING = """
class Net(Topo):
    def build(self):
        for n in (1, 2, 3, 4):
            self.addLink(self.addHost(f"h{n}", ip=f"10.0.0.{n}/8"), self.addSwitch(f"s{n}"), 0, 1)
        for n in (1, 2, 3, 4):
            self.addLink(f"s{n}", f"s{n % 4 + 1}", 2, 3, bw=4)
        for n in (1, 2):
            self.addLink(self.addHost(f"v{n}", ip=f"10.9.{n}.1/8"), f"s{n}", 0, 4)
"""
PORT = 5000
MATCH = {"protocol": "udp", "dst_port": PORT}
AF41, EF = 34, 46
VPN = {
    "name": "red",
    "sites": [{"switch": f"s{n}", "port": 4, "prefixes": [f"10.9.{n}.0/24"]} for n in (1, 2)],
    "classes": [{"name": "gold", "dscp": [AF41]}, {"name": "voice", "dscp": [EF]}],
    "demands": [
        {"from": "s1", "to": "s2", "bandwidth": "2M", "class": "gold"},
        {"from": "s1", "to": "s2", "bandwidth": "500k", "class": "voice"},
    ],
}

# For what depends only on the marks and the filters, which are the same in both networks.
in_the_lab = pytest.mark.parametrize("ring", ["lab"], indirect=True)


@pytest.fixture(scope="module", params=["lab", "stock"])
def ring(request, tmp_path_factory):
    text = script(RING, "TCLink")
    if request.param == "lab":
        file = tmp_path_factory.mktemp("ring") / "net.py"
        file.write_text(text)
        with Lab(load_network(f"{file}:Net"), ["--no-damping"], datapath=DATAPATH) as lab:
            yield SimpleNamespace(
                hosts=lab.net,
                api=lab.api,
                controller=lab.controller,
                settle=lab.settle,
                set_bfd=lab.net.set_bfd,
            )
        return
    with Stock(text, "net.py:Net", "--no-damping") as stock:
        stock.settle(4, 8)
        stock.run("mplste prepare")
        yield SimpleNamespace(
            hosts=stock,
            api=stock.api,
            controller=stock.controller,
            settle=lambda: stock.settle(4, 8),
            set_bfd=lambda ms: stock.run(f"mplste prepare --bfd {ms}"),
        )


@pytest.fixture
def net(ring):
    """Whatever `net.streams` holds ends with the test."""
    with ExitStack() as ring.streams:
        yield ring
    set_link(ring, "up")
    ring.api.call("DELETE", "/v1/optimize/hybrid")
    for kind in ("vpns", "lsps"):
        for each in ring.api.call("GET", f"/v1/{kind}"):
            ring.api.call("DELETE", f"/v1/{kind}/{each['name']}")
    ring.settle()


def set_link(net, state):
    """Between s1 and s2."""
    net.hosts.sandbox.run(["ip", "link", "set", "s1-eth2", state])


def add_lsp(net, path, bandwidth, **more):
    body = {"name": "a", "from": path[0], "to": path[-1], "path": path, "match": MATCH}
    net.api.call("POST", "/v1/lsps", {**body, "bandwidth": bandwidth, **more})


def send(net, src, dst, bps=2 * LINK_BPS, **more):
    stream = Stream(net.hosts, src, dst, rate=bps / FRAME_BITS, size=FULL_SIZE, **more)
    return net.streams.enter_context(stream)


def flood(net, *pairs):
    """Returns once the queues are full."""
    floods = [send(net, *pair) for pair in pairs]
    for each in floods:
        each.wait_flowing(50)
    return floods


def rates(streams, seconds=2):
    started, before = time.monotonic(), [each.received for each in streams]
    time.sleep(seconds)
    elapsed = time.monotonic() - started
    return [(s.received - n) * FRAME_BITS / elapsed for s, n in zip(streams, before, strict=True)]


def assert_untouched(stream):
    report = stream.stop()
    assert report.sent > 50 and report.lost / report.sent < 0.001, report
    return report


def assert_best_effort(net, interface):
    """While 100 full frames leave as best effort, little but probes leaves any other way."""

    def counters():
        text = net.hosts.sandbox.run(["tc", "-s", "class", "show", "dev", interface]).stdout
        leaves = re.findall(r" leaf \S+ prio (\d).*\n Sent (\d+)", text)
        last = sum(int(sent) for order, sent in leaves if order == "3")
        return last, sum(int(sent) for _, sent in leaves) - last

    last, others = counters()
    wait_for(lambda: counters()[0] > last + 150_000, f"best effort on {interface}", 5)
    assert counters()[1] - others < 30_000


def test_an_lsp_loses_nothing_on_full_links_and_the_floods_get_the_rest(net):
    add_lsp(net, ["s1", "s2", "s3"], "2M")
    floods = flood(net, ("h1", "h2"), ("h2", "h3"), ("h3", "h4"), ("h4", "h1"))
    reserved = send(net, "h1", "h3", 1.9e6, port=PORT)
    left = [LINK_BPS - 1.9e6] * 2 + [LINK_BPS] * 2
    shares = [got / free for got, free in zip(rates(floods), left, strict=True)]
    assert_untouched(reserved)
    assert min(shares) >= 0.85 and max(shares) < 1.15, shares


def test_a_vpn_demand_loses_nothing_beside_the_vpns_own_best_effort(net):
    net.api.call("POST", "/v1/vpns", VPN)
    floods = flood(net, ("v1", "v2"))
    flood(net, ("h2", "h3"), ("h3", "h4"))
    reserved = send(net, "v1", "v2", 1.9e6, dscp=AF41)
    [rest] = rates(floods)
    assert_untouched(reserved)
    assert rest >= 0.85 * (LINK_BPS - 1.9e6)


def test_voice_waits_neither_for_a_flood_nor_for_a_reserved_burst(net):
    net.api.call("POST", "/v1/vpns", VPN)
    flood(net, ("h1", "h2"))
    voice = net.streams.enter_context(Stream(net.hosts, "v1", "v2", rate=200, size=160, dscp=EF))
    gold = send(net, "v1", "v2", 4 * LINK_BPS, dscp=AF41)
    gold.wait_flowing(250)
    spoken, burst = assert_untouched(voice), gold.stop()
    assert spoken.delay_s() < 0.02 < 0.1 < burst.delay_s()


def test_an_lsp_loses_nothing_on_a_bypass_with_reserved_backup(net):
    add_lsp(net, ["s1", "s2"], "2M", reserve_backup=True)
    floods = flood(net, ("h1", "h4"), ("h4", "h3"), ("h3", "h2"))
    with send(net, "h1", "h2", 1e6, port=PORT):
        net.settle()
    with paused(net):
        set_link(net, "down")
        reserved = send(net, "h1", "h2", 1.9e6, port=PORT)
        rest = rates(floods)
        assert_untouched(reserved)
    assert all(0.85 <= each / (LINK_BPS - 1.9e6) < 1.15 for each in rest), rest


@in_the_lab
def test_a_bypass_without_reserved_backup_is_best_effort(net):
    add_lsp(net, ["s1", "s2"], "3M")
    streams = send(net, "h1", "h2", 2e6, port=PORT), send(net, "h1", "h2", 1e6, dscp=EF)
    with paused(net):
        set_link(net, "down")
        for stream in streams:
            stream.wait_flowing(10)
        for interface in ("s1-eth3", "s4-eth3", "s3-eth3"):
            assert_best_effort(net, interface)


@pytest.mark.parametrize(
    "marks", [{"dscp": EF}, {"dscp": AF41}, {"port": 3784, "dscp": 48, "ttl": 255}], ids=str
)
@in_the_lab
def test_a_host_cannot_mark_its_way_out_of_best_effort(net, marks):
    send(net, "h1", "h2", **marks)
    assert_best_effort(net, "s1-eth2")


@in_the_lab
def test_an_lsp_that_reserves_nothing_is_best_effort(net):
    add_lsp(net, ["s1", "s4", "s3", "s2"], "0")
    send(net, "h1", "h2", port=PORT, dscp=EF)
    for interface in ("s1-eth3", "s4-eth3"):
        assert_best_effort(net, interface)


@in_the_lab
def test_an_lsp_of_the_optimizer_is_best_effort(net):
    demands = [{"from": "s1", "to": "s2", "bandwidth": "6M"}]
    plan = net.api.call("POST", "/v1/optimize/hybrid", {"demands": demands, "apply": True})
    assert [lsp["path"] for lsp in plan["lsps"]] == [["s1", "s4", "s3", "s2"]]
    with Flows(net.hosts, {("h1", "h2"): 2 * LINK_BPS}):
        for interface in ("s1-eth3", "s4-eth3"):
            assert_best_effort(net, interface)


@in_the_lab
def test_prepare_finds_nothing_to_do_in_the_lab(net):
    command = [*MPLSTE, "prepare", "--api", net.controller.address]
    assert net.hosts.sandbox.run(command).stdout.startswith("nothing to change\nevery link has")


def test_three_full_links_leave_a_fourth_alone(net):
    flood(net, ("h1", "h2"), ("h2", "h3"), ("h3", "h4"))
    bystander = send(net, "h4", "h1", 2e6)
    bystander.wait_flowing(200)
    assert_untouched(bystander)


def test_bfd_and_probes_pass_a_link_that_reserved_traffic_fills(net):
    def flaps():
        command = ["ovs-vsctl", "--columns=bfd_status", "list", "Interface", "s1-eth2", "s2-eth3"]
        text = net.hosts.sandbox.run(command).stdout
        return re.findall(r'flap_count="(\d+)", forwarding="(\w+)"', text)

    net.set_bfd(200)
    net.settle()
    before, events = flaps(), net.api.call("GET", "/v1/events")
    assert [state for _, state in before] == ["true", "true"]
    # Best effort gets nothing at all, and reserved packets wait for longer than BFD would.
    flood(net, ("h1", "h2"), ("h2", "h1"))
    add_lsp(net, ["s1", "s2"], "4M", protection="none")
    reserved = send(net, "h1", "h2", 4 * LINK_BPS, port=PORT)
    reserved.wait_flowing(800)
    assert reserved.stop().delay_s() > 0.6
    assert flaps() == before
    news = net.api.call("GET", f"/v1/events?after={events[-1]['id']}")
    assert [event["kind"] for event in news] == ["lsp.up"]
