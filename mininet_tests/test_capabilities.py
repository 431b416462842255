"""Real packets through a switch that lacks a capability, and `mplste switches --check`.

s1 of a ring of four is the lesser switch. It has two equal paths to s3.
"""

import json
import socket
from contextlib import contextmanager, nullcontext
from itertools import count

import httpx
import pytest

from controller.dataplane.messages import Features
from mininet_tests.helpers import all_tables, http, paused, reset
from mininet_tests.lesser_switch import LesserSwitch
from tests.controller.core.test_capabilities import LACKS
from topologies.emulation.capture import Capture
from topologies.emulation.traffic import FULL_SIZE, Stream, follow, host_socket, ping
from topologies.emulation.waiting import wait_for

FLOWS = 200
_PORTS = count(10_000)


@pytest.fixture(scope="module")
def ring(start_shared_lab):
    return start_shared_lab("ring:4", "--no-damping")


@pytest.fixture(scope="module")
def s1(ring):
    with LesserSwitch(ring, "s1") as relay:
        yield relay


@pytest.fixture
def lab(ring, s1):
    yield ring
    reset(ring)


def events(lab, after):
    return lab.api.call("GET", f"/v1/events?after={after}")


def last_event(lab):
    return lab.api.call("GET", "/v1/events?limit=1")[0]["id"]


def shares(lab):
    """Start TCP flows from h1 to h3, all of which must arrive. Returns the share from s1 to s2."""
    ports = {next(_PORTS) for _ in range(FLOWS)}
    with Capture(lab.net) as capture:

        def seen(receiver, sender="s3"):
            packets = capture.packets(sender=sender, receiver=receiver)
            return {packet.dst_port for packet in packets} & ports

        def all_arrive():
            for port in ports - seen("h3"):
                with host_socket(lab.net, "h1", socket.SOCK_STREAM) as connection:
                    connection.setblocking(False)
                    connection.connect_ex((lab.net.ip("h3"), port))
            return seen("h3") == ports

        wait_for(all_arrive, "every flow to reach h3", 10)
        return len(seen("s2", "s1")) / FLOWS


def check(lab, *more):
    done = lab.mplste("switches", "--check", "--json", *more)
    found = json.loads(done.stdout)
    assert done.returncode == (0 if found["ok"] else 1)
    return found


def results(switch):
    return {each["kind"]: each["result"] for each in switch["rules"]}


def each_lack(of_meters):
    cases = [case for case in LACKS if all("meter" in name for name in case[0]) == of_meters]
    ids = [",".join(f"{name}={value}" for name, value in lacks.items()) for lacks, _ in cases]
    return pytest.mark.parametrize(("lacks", "warning"), cases, ids=ids)


@contextmanager
def lacking(lab, s1, lacks, warning):
    """Hosts reach each other, the user is warned, and s1 is sent nothing that it would refuse."""
    seen = last_event(lab)
    s1.become(**lacks)
    (event,) = (each for each in events(lab, seen) if each["kind"] == "switch.features")
    assert event["level"] == "warning" and warning in event["message"]
    assert all(ping(lab.net, "h1", host, size=FULL_SIZE) for host in ("h2", "h3", "h4"))
    yield Features(**lacks)
    assert lab.api.call("GET", "/v1/verify")["faults"] == []
    (checked,) = lab.api.call("POST", "/v1/switches/check?switch=s1")["switches"]
    assert checked["ok"] and any(warning in (each["lost"] or "") for each in checked["rules"])
    assert s1.refused == []


@each_lack(of_meters=False)
def test_flows_are_split_and_repaired_as_far_as_the_switch_can(lab, s1, lacks, warning):
    with lacking(lab, s1, lacks, warning) as can:
        assert 0.3 < shares(lab) < 0.7 if can.ecmp else shares(lab) in (0, 1)
        # The switch mends the IGP by itself, unless it has no means at all.
        with paused(lab) if can.failover or (can.select and can.select_liveness) else nullcontext():
            lab.net.cut("s1", "s2")
            assert shares(lab) == 0
        lab.net.restore("s1", "s2")
        lab.settle()

        for name, bandwidth, via in (("a", "3M", "s2"), ("b", "1M", "s4"), ("tiny", "1k", "s4")):
            assert lab.add_lsp(name, "s1", "s3", bandwidth, via=[via])["protected"] == can.failover
        assert all(hop.labels for hop in follow(lab.net, "h1", "h3"))
        assert 0.6 < shares(lab) < 0.9 if can.splits else shares(lab) == 1


@each_lack(of_meters=True)
def test_an_lsp_is_policed_by_whatever_meter_can_or_else_says_so(lab, s1, lacks, warning):
    with lacking(lab, s1, lacks, warning) as can:
        warnings = lab.add_lsp("a", "s1", "s2", "300k")["warnings"]
        with Stream(lab.net, "h1", "h2", rate=400, size=FULL_SIZE) as stream:
            wait_for(lambda: stream.sent > 300, "the stream to be sent")
            report = stream.stop()
        if can.polices:
            assert 10 < report.received < 0.5 * report.sent and not warnings
        else:
            assert report.received > 0.8 * report.sent
            assert warnings == ["it is best effort, for lack of meters in s1"]


def test_open_vswitch_passes_the_check_and_its_traffic_loses_nothing(lab, s1):
    s1.become()
    lab.add_lsp("a", "s1", "s3", "10M")
    lab.settle()
    tables, seen = all_tables(lab), last_event(lab)
    with (
        Stream(lab.net, "h1", "h3", rate=200) as labelled,
        Stream(lab.net, "h2", "h4", rate=200) as plain,
    ):
        for _ in range(10):
            assert lab.api.call("POST", "/v1/switches/check")["ok"]
        found = check(lab)
        reports = labelled.stop(), plain.stop()
    assert all(each.sent and (each.lost, each.duplicates) == (0, 0) for each in reports)
    assert len(found["switches"]) == 4
    for switch in found["switches"]:
        assert {k: v for k, v in results(switch).items() if v != "works"} == {
            "own queues": "untried"
        }
    assert all_tables(lab) == tables
    assert [each for each in events(lab, seen) if each["kind"].startswith(("rule", "switch"))] == []


def test_a_switch_that_refuses_samples_is_named_and_goes_on_forwarding(lab, s1):
    s1.become()
    tables, seen = all_tables(lab), last_event(lab)
    s1.refuses = lambda rule, _: any(a.verb == "push_mpls" for a in getattr(rule, "actions", ()))
    (switch,) = check(lab, "s1")["switches"]
    failed = {each["kind"]: each for each in switch["rules"] if each["result"] == "fails"}
    assert failed.keys() == {"label push", "VPNs"}
    assert "OFPBRC_EPERM" in failed["label push"]["cause"]
    assert failed["label push"]["lost"] == "no LSP can start there"
    assert ping(lab.net, "h1", "h3") and all_tables(lab) == tables
    assert [each for each in events(lab, seen) if each["kind"].startswith(("rule", "switch"))] == []


def test_samples_that_outlive_a_killed_controller_carry_nothing_and_go_at_its_start(lab, s1):
    s1.become()
    lab.add_lsp("a", "s1", "s3", "10M")
    lab.settle()
    tables = all_tables(lab)

    def kill_first(_, deleting):
        if deleting and lab.controller.running:
            lab.controller.kill()
        return deleting

    s1.refuses = kill_first
    with pytest.raises(httpx.TransportError):
        http(lab, "POST", "/v1/switches/check?switch=s1")
    assert len(lab.net.tables("s1")) > len(tables["s1"]) + 50
    assert all(hop.labels for hop in follow(lab.net, "h1", "h3")) and ping(lab.net, "h1", "h2")
    s1.refuses = lambda *_: False
    lab.controller.start()
    lab.settle()
    assert all_tables(lab) == tables
