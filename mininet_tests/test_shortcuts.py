"""Shortcuts under real packets: who joins one, who does not, and what the links then carry."""

from contextlib import ExitStack

import pytest

from mininet_tests.helpers import paused
from mininet_tests.relay import Relay
from mininet_tests.stock import Stock, script
from mininet_tests.test_hybrid import (
    POINTS,
    events,
    loads_once_all_arrives,
    optimize,
    predicted,
    written,
)
from mininet_tests.test_vpn import EXAMPLE
from topologies.emulation.flows import Flows
from topologies.emulation.traffic import Stream, route
from topologies.emulation.waiting import wait_for

# All three reach s6 over s3->s6.
TRAFFIC = {(1, 6): 30e6, (2, 6): 30e6, (3, 6): 30e6}
RING = """
class Net(Topo):
    def build(self):
        switches = [self.addSwitch(f"s{n}") for n in range(1, 6)]
        for number, switch in enumerate(switches, 1):
            self.addLink(self.addHost(f"h{number}"), switch)
        for number, switch in enumerate(switches, 1):
            self.addLink(switch, switches[number % 5])
"""


def give(api, *lsps):
    given = [{"path": path.split(), "share": share, "shortcut": True} for path, share in lsps]
    return api.call("POST", "/v1/optimize/hybrid", {"apply": True, "demands": [], "lsps": given})


def test_three_ingresses_join_one_shortcut_and_the_loads_are_as_planned(start_lab, tmp_path):
    lab = start_lab("nsfnet", rate_scale=0.04)
    options = "--demands", written(TRAFFIC, tmp_path), "--shortcuts", "--max-lsps", "1"
    with Flows(lab.net, {(f"h{a}", f"h{b}"): bps for (a, b), bps in TRAFFIC.items()}):
        plan = optimize(lab, *options, "--apply")
        [lsp] = plan["lsps"]
        # No one ingress has that much, and one of them sends it back the way it came.
        assert (lsp["from"], lsp["bandwidth_bps"], plan["max_utilization"]) == ("s3", 45e6, 0.45)
        assert loads_once_all_arrives(lab, TRAFFIC) == predicted(plan, "after")

        last = lab.api.call("GET", f"/v1/lsps/{lsp['name']}")["hops"][-1]
        repaired = {link["id"]: link["after"] for link in plan["links"]} | {last["link"]: 0}
        repaired |= {link: repaired[link] + 0.45 for link in last["bypass_links"]}
        optimize(lab, *options[2:], "--on-failure")
        with paused(lab):
            lab.net.cut(last["from"], last["to"])
            assert loads_once_all_arrives(lab, TRAFFIC) == pytest.approx(repaired, abs=POINTS)

        # The trigger plans on the switches' counters, and a preview predicts what it installed.
        wait_for(lambda: len(events(lab, "optimizer.applied")) >= 2, "a second plan", 120)
        again = optimize(lab, *options)
        assert again["max_utilization_before"] == pytest.approx(0.45, abs=POINTS)
        assert loads_once_all_arrives(lab, TRAFFIC) == predicted(again, "before")
    assert lab.api.call("GET", "/v1/verify")["faults"] == []


def test_a_shortcut_takes_no_packet_of_a_users_lsp_or_of_a_vpn(start_lab):
    lab = start_lab(EXAMPLE)
    lab.apply(EXAMPLE)
    match = {"protocol": "udp", "dst_port": 7001}
    lab.add_lsp("mine", "s1", "s3", "1M", path=["s1", "s2", "s3"], match=match)
    lab.add_lsp("local", "s2", "s3", "1M", match=match)
    carried = route(lab.net, "red1", "red2")
    # Each is on a shortest path from s1, and leads through the other's head.
    give(lab.api, ("s2 s1 s4 s3", 1), ("s4 s1 s2 s3", 1))
    assert " ".join(route(lab.net, "h1", "h3")) in ("s1 s2 s1 s4 s3", "s1 s4 s1 s2 s3")
    assert route(lab.net, "h2", "h3") == ["s2", "s1", "s4", "s3"]
    assert route(lab.net, "h1", "h3", port=7001) == ["s1", "s2", "s3"]
    assert route(lab.net, "h2", "h3", port=7001) == ["s2", "s3"]
    assert route(lab.net, "red1", "red2") == carried and len(carried) == 3


def test_no_packet_is_lost_while_the_routes_beside_shortcuts_change(start_lab):
    """s3 gets its rules late, and sends back what reaches it too early."""
    lab = start_lab("ring:8", "--no-damping")
    # With a share of one slot, these streams almost surely take the IGP's part of each group.
    give(lab.api, ("s2 s1 s8 s7 s6 s5", 1 / 64), ("s3 s2 s1 s8 s7 s6 s5", 1 / 64))
    with Relay(lab, "s3") as relay, ExitStack() as stack:
        relay.delay_s = 0.1
        streams = [stack.enter_context(Stream(lab.net, h, "h5", rate=200)) for h in ("h2", "h3")]
        for action in ("drain", "undrain"):
            lab.settle()
            lab.api.call("POST", f"/v1/{action}", {"link": ("s4", "s5")})
            lab.settle()
            for stream in streams:
                stream.wait_flowing(10)
        reports = [stream.stop() for stream in streams]
    assert [(report.lost, report.duplicates) for report in reports] == [(0, 0)] * 2


def test_shortcuts_carry_transit_traffic_on_stock_mininet():
    with Stock(script(RING)) as net:
        net.settle(switches=5, links=10)
        assert "0% dropped" in net.enter("pingall")
        give(net.api, ("s2 s1 s5 s4 s3", 1))

        def sent(interface):
            return int(net.run(f"grep {interface}: /proc/net/dev").split()[10])

        # s5 reaches s4 by its second port, and only the shortcut leads that way from h1 to h3.
        before = sent("s5-eth2")
        assert " 0% packet loss" in net.run("ping -c200 -i0.005 -W5 10.0.0.3", "h1")
        assert sent("s5-eth2") - before >= 200
