"""`controller.ryu_app` under the real managers, beside other apps, on a user's own Mininet."""

import http.client
import json
import re
import signal
import socket

import httpx
import pytest

from mininet_tests.helpers import CHECKOUT
from mininet_tests.managers import OSKEN_MANAGER, RYU_MANAGER, Managed
from mininet_tests.stock import Stock, script
from mplste import ApiError, InputError
from topologies.emulation.traffic import FRAME_BITS, FULL_SIZE, Stream, ping
from topologies.emulation.waiting import wait_for

pytestmark = pytest.mark.skipif(
    not (RYU_MANAGER.exists() and OSKEN_MANAGER.exists()),
    reason="`make ryu osken-manager` installs the managers",
)

RING = """
class Net(Topo):
    def build(self):
        switches = [self.addSwitch(f"s{n}") for n in (1, 2, 3, 4)]
        for n, switch in enumerate(switches):
            self.addLink(self.addHost(f"h{n + 1}"), switch)
        for n, switch in enumerate(switches):
            self.addLink(switch, switches[n - 1], bw=100)
"""
# Waits for LSPs in its packet-in handler, while packet-ins keep coming. Its file has our name.
CALLER = """
from ryu.base.app_manager import RyuApp
from ryu.controller import ofp_event
from ryu.controller.handler import set_ev_cls
from ryu.lib import hub

from controller import ryu_app

class Caller(RyuApp):
    called = False

    @set_ev_cls(ofp_event.EventOFPPacketIn)
    def packet(self, event):
        if event.msg.cookie == 77 and not self.called:
            self.called, te = True, ryu_app.client()
            hub.sleep(1)
            te.add_lsp("called", "s3", "s4", "1M")
            self.logger.info("the caller got %s", te.change_lsp("called", via=["s1"])["path"])
            hub.sleep(0.5)
            te.delete_lsp("called")

    @set_ev_cls(ryu_app.EventLspDeleted)
    def deleted(self, event):
        self.logger.info("the caller lost %s", event.lsp["name"])

    @set_ev_cls(ofp_event.EventOFPFlowRemoved)
    def removed(self, event):
        self.logger.info("the caller heard of flow %d", event.msg.cookie)
"""
FILES = {"controller.py": CALLER, "hangs.py": "def cost(view):\n    while True: pass"}
WEB_PORT = 8099


@pytest.fixture(scope="module")
def stock():
    with Stock(script(RING), "net.py:Net", files=FILES) as net:
        net.controller.stop()
        for n in (1, 2, 3, 4):
            net.run(f"ovs-vsctl set controller s{n} max_backoff=1000")
        yield net


def manage(net, manager, *arguments):
    options = {"network": net.folder / "net.py:Net", "damping": "false"}
    options["policy"] = f"cspf\npolicy = {net.folder}/hangs.py"
    net.controller = Managed(net.controller, manager, *arguments, **options)
    net.controller.start()
    net.settle(switches=4, links=8)


@pytest.fixture(scope="module")
def ryu(stock):
    apps = ["ryu.app.ofctl_rest", "ryu.app.rest_topology", CHECKOUT / "examples/elephants.py"]
    web = ["--wsapi-host", "127.0.0.1", "--wsapi-port", WEB_PORT, "--observe-links"]
    manage(stock, RYU_MANAGER, *apps, stock.folder / "controller.py", *web)
    assert stock.mplste("prepare").returncode == 0
    yield stock
    assert "Traceback" not in log(stock), log(stock)


def log(net):
    return net.controller.log_file.read_text()


def logged(net, text):
    wait_for(lambda: text in log(net), f"the log to say {text!r}", 30)


def ryu_rest(net, path, body=None):
    connection = http.client.HTTPConnection("127.0.0.1", WEB_PORT, timeout=30)
    with net.sandbox.socket(socket.AF_INET, socket.SOCK_STREAM) as connection.sock:
        connection.sock.connect(("127.0.0.1", WEB_PORT))
        connection.request("POST" if body else "GET", path, body and json.dumps(body))
        response = connection.getresponse()
        assert response.status == 200
        return json.loads(response.read() or "null")


def labelled_packets(net, switch):
    flows = net.run(f"ovs-ofctl -O OpenFlow13 dump-flows {switch} table=2")
    return sum(map(int, re.findall(r"n_packets=(\d+)", flows)))


def crosses(net, switch):
    """Whether h1's packets to h2 pass a switch under a label."""
    before = labelled_packets(net, switch)
    assert ping(net, "h1", "h2")
    wait_for(lambda: labelled_packets(net, switch) > before, f"labels at {switch}")
    return True


def test_the_example_gives_a_large_flow_an_lsp_that_survives_a_cut_and_a_restart(ryu):
    net, name = ryu, "elephant-s1-s2"
    assert ping(net, "h1", "h2") and net.api.lsps() == []
    with Stream(net, "h1", "h2", rate=3e6 / FRAME_BITS, size=FULL_SIZE):
        logged(net, f"EventLspUp: {name} s1 > s2")
    assert crosses(net, "s2")

    net.enter("link s1 s2 down")
    logged(net, f"EventLspMoved: {name} s1 > s4 > s3 > s2")
    net.settle(switches=4, links=6)
    assert crosses(net, "s3")

    with Stream(net, "h1", "h2", rate=100) as stream:
        stream.wait_flowing()
        net.controller.stop()
        assert net.controller.process.returncode == 0
        net.controller.start()
        net.settle(switches=4, links=6)
        logged(net, f"EventLspUp: {name} s1 > s4 > s3 > s2")
        assert stream.stop().lost == 0
    assert net.api.verify()["faults"] == [] and crosses(net, "s3")

    net.enter("link s1 s4 down")
    logged(net, f"EventLspDown: {name}")
    net.enter("link s1 s2 up")
    net.enter("link s1 s4 up")
    net.settle(switches=4, links=8)
    net.api.delete_lsp(name)


def test_ryus_own_apps_work_on_the_same_datapaths(ryu):
    assert sorted(ryu_rest(ryu, "/stats/switches")) == [1, 2, 3, 4]
    wait_for(lambda: len(ryu_rest(ryu, "/v1.0/topology/links")) == 8, "Ryu to find the links", 30)
    block = {"dpid": 1, "cookie": 5, "priority": 500, "flags": 1}
    block["match"] = {"eth_type": 0x800, "ipv4_dst": ryu.ip("h3")}
    assert ping(ryu, "h1", "h3")
    ryu_rest(ryu, "/stats/flowentry/add", block)
    wait_for(lambda: not ping(ryu, "h1", "h3", timeout=1), "the other app's flow to act")
    assert ryu.api.verify()["ok"]
    assert 5 in {flow["cookie"] for flow in ryu_rest(ryu, "/stats/flow/1")["1"]}
    ryu_rest(ryu, "/stats/flowentry/delete_strict", block)
    logged(ryu, "the caller heard of flow 5")
    assert ping(ryu, "h1", "h3")


def test_an_app_that_waits_for_lsps_under_a_flood_of_packet_ins_holds_nothing_up(ryu):
    trap = {"dpid": 3, "cookie": 77, "priority": 500, "match": {"eth_type": 0x800, "ip_proto": 17}}
    with Stream(ryu, "h3", "h4", rate=1000) as stream:
        stream.wait_flowing()
        up = [{"type": "OUTPUT", "port": "CONTROLLER"}]
        ryu_rest(ryu, "/stats/flowentry/add", trap | {"actions": up})
        logged(ryu, "the caller got ['s3', 's2', 's1', 's4']")
        logged(ryu, "the caller lost called")
    ryu_rest(ryu, "/stats/flowentry/delete_strict", trap)
    assert "set_aside" not in {event["kind"].partition(".")[2] for event in ryu.api.events()}


def test_solvers_batches_and_the_dashboard_work_on_the_hub(ryu):
    demands = [{"from": "s1", "to": "s2", "bandwidth": "90M"}]
    assert ryu.api.optimize("hybrid", demands=demands)["max_utilization"] == pytest.approx(0.45)
    lsp = {"from": "s1", "to": "s3", "bandwidth": "1k"}
    matches = ({"protocol": "udp", "dst_port": port} for port in range(400))
    batch = [lsp | {"name": f"lsp{n}", "match": match} for n, match in enumerate(matches)]
    assert len(ryu.api.apply(batch)["added"]) == 400
    wait_for(lambda: log(ryu).count("EventLspUp: lsp") == 400, "an event for each LSP", 30)
    assert len(ryu.api.apply([], prune=True)["deleted"]) == 400
    assert "s4" in json.dumps(ryu.api.call("GET", "/v1/dashboard/map?width=800&height=600"))
    with httpx.stream("GET", f"{ryu.url}/v1/dashboard/stream", trust_env=False, timeout=30) as feed:
        assert any('"s4"' in line for line in feed.iter_lines())


def test_a_policy_that_hangs_is_stopped_and_ctrl_c_ends_the_manager(ryu):
    with pytest.raises(ApiError, match="did not return within"):
        ryu.api.add_lsp("a", "s1", "s2", "1M", policy="hangs")
    ryu.settle(switches=4, links=8)
    ryu.controller.process.send_signal(signal.SIGINT)
    assert ryu.controller.process.wait(30) == 0


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (["ryu.app.ofctl_rest"], {"api": 8080}, "give ryu-manager --wsapi-port 8081, or set `api"),
        ([], {"listen": 8080, "api": 8080}, "cannot listen for switches on 127.0.0.1:8080"),
        (["--enable-debugger"], {}, "without --enable-debugger"),
    ],
)
def test_a_start_that_cannot_work_says_what_to_set(stock, arguments, options, message):
    stock.controller.stop()
    with pytest.raises(InputError, match=message):
        failing = Managed(stock.controller, RYU_MANAGER, *arguments, **options)
        failing.launch()
        failing.wait()


def test_an_lsp_is_set_up_under_osken_manager(stock):
    stock.controller.stop()
    manage(stock, OSKEN_MANAGER)
    assert "served by os-ken 3." in log(stock)
    assert stock.api.add_lsp("a", "s1", "s2", "1M", via=["s4"])["state"] == "up"
    assert crosses(stock, "s4")
    assert "Traceback" not in log(stock)
