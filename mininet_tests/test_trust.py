"""What a testbed's operator relies on: restarts, mending, `verify`, and hosts that misbehave."""

import json
import re
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import pytest

from mininet_tests.helpers import all_tables, paused, reset
from topologies.emulation.traffic import Stream, ping, route
from topologies.emulation.waiting import wait_for
from topologies.errors import MplsteError

PATH = ["s1", "s2", "s3", "s6"]


@pytest.fixture(scope="module")
def grid(start_shared_lab):
    # With no audit, a rule that was changed by hand stays for `verify` to find.
    return start_shared_lab("grid:2x3", "--no-damping", "--audit-interval", 3600)


@pytest.fixture
def lab(grid):
    yield grid
    reset(grid)


def youngest_rule_s(lab):
    dumps = (
        lab.net.ofctl(command, node)
        for node in lab.net.running_switches()
        for command in ("dump-flows", "dump-group-stats", "meter-stats")
    )
    return min(float(age) for dump in dumps for age in re.findall(r"duration[=:]([\d.]+)s", dump))


def test_kill_and_restart_under_traffic_loses_no_packet_and_rewrites_no_rule(lab):
    lab.add_lsp("long", "s1", "s6", "10M", path=PATH, protection="node")
    lab.add_lsp("back", "s6", "s1", "20M", protection="path")
    lab.add_lsp("web", "s1", "s6", "5M", match={"protocol": "tcp", "dst_port": 80})
    with (
        Stream(lab.net, "h1", "h6", rate=300) as on_lsp,
        Stream(lab.net, "h2", "h4", rate=300) as on_igp,
    ):
        lab.settle()
        lsps, tables = lab.api.call("GET", "/v1/lsps"), all_tables(lab)
        killed = time.monotonic()
        lab.controller.kill()
        lab.controller.start()
        lab.settle()
        on_lsp.wait_flowing()
        assert (on_lsp.stop().lost, on_igp.stop().lost) == (0, 0)
    assert sorted(lab.api.call("GET", "/v1/lsps"), key=str) == sorted(lsps, key=str)
    assert lab.api.call("GET", "/v1/status")["rules_sent"] == 0
    assert all_tables(lab) == tables
    since_the_kill = time.monotonic() - killed
    assert youngest_rule_s(lab) >= since_the_kill


def test_a_kill_among_requests_loses_no_confirmed_lsp(lab):
    confirmed = []

    def request_until_it_dies():
        with suppress(MplsteError):
            for number in range(500):
                confirmed.append(lab.add_lsp(f"lsp{number}", "s1", f"s{2 + number % 5}", "100k"))

    with ThreadPoolExecutor(1) as pool:
        pool.submit(request_until_it_dies)
        wait_for(lambda: len(confirmed) >= 10, "ten LSPs")
        lab.controller.kill()
        lab.controller.start()
    lab.settle()
    kept = {lsp["name"]: (lsp["state"], lsp["path"]) for lsp in lab.api.call("GET", "/v1/lsps")}
    assert all(kept[lsp["name"]] == ("up", lsp["path"]) for lsp in confirmed)
    assert lab.api.call("GET", "/v1/verify")["faults"] == []


def test_hosts_keep_their_arp_entries_while_the_controller_is_away(lab):
    def entry():
        return lab.net.run("h4", "ip", "neigh", "show", "10.0.0.5").split()[-1]

    short_lived = "base_reachable 500 delay_probe 500"
    lab.net.run("h4", *f"ip ntable change name arp_cache dev h4-eth0 {short_lived}".split())
    with Stream(lab.net, "h4", "h5", rate=200) as stream, paused(lab):
        wait_for(lambda: entry() != "REACHABLE", "the entry to age")
        wait_for(lambda: entry() == "REACHABLE", "the entry to be confirmed", 10)
        assert stream.stop().lost == 0


def test_verify_catches_a_rule_corrupted_by_hand(lab):
    label = lab.add_lsp("long", "s1", "s6", "10M", path=PATH)["hops"][0]["label"]
    assert ping(lab.net, "h1", "h6")
    assert lab.mplste("verify").returncode == 0

    rule = next(rule for rule in lab.net.tables("s2") if f"mpls_label={label} " in rule)
    lab.net.ofctl("add-flow", "s2", re.sub(r"\d+->mpls_label", "999->mpls_label", rule))
    wait_for(lambda: not ping(lab.net, "h1", "h6", timeout=1), "the packets to be lost")
    verdict = lab.mplste("verify", "--json")
    assert verdict.returncode == 1
    faults = {(fault["kind"], fault["subject"]) for fault in json.loads(verdict.stdout)["faults"]}
    assert faults == {("drift", "s2"), ("black hole", "long")}
    assert "drop" in lab.mplste("lsp", "trace", "long").stdout
    lab.net.ofctl("add-flow", "s2", rule)


def test_a_switch_that_returns_empty_is_refilled(lab):
    lab.add_lsp("long", "s1", "s6", "10M", path=PATH)
    lab.net.stop_switch("s2")
    wait_for(lambda: lab.lsp("long")["state"] == "down", "the LSP to go down")
    lab.net.start_switch("s2")
    wait_for(lambda: lab.lsp("long")["state"] == "up", "the LSP to come back")
    lab.settle()
    assert route(lab.net, "h1", "h6") == PATH
    assert lab.api.call("GET", "/v1/verify")["faults"] == []


@contextmanager
def flood(net, host):
    """ARP for ever new addresses, and noise, at about 10,000 frames a second."""
    name, stop, sent = net.shell_name(host), threading.Event(), [0]
    own = bytes.fromhex(net.wiring.host(host).mac.replace(":", ""))
    ip = socket.inet_aton(net.wiring.host(host).ip)
    asks = b"\xff" * 6 + own + bytes.fromhex("0806 0001 0800 0604 0001") + own + ip + bytes(6)
    noise = [b"\xff" * 6 + own + bytes.fromhex(kind) + b"\x07" * 9 for kind in ("88cc", "0806")]

    def send(raw):
        while sent[0] < 600_000 and not stop.wait(0.002):
            for number in range(sent[0], sent[0] + 10):
                for frame in (asks + (0x0A100000 + number).to_bytes(4), noise[number % 2]):
                    raw.sendto(frame, (f"{name}-eth0", 0))
            sent[0] += 20

    with net.sandbox.socket(socket.AF_PACKET, socket.SOCK_RAW, host=name) as raw:
        with ThreadPoolExecutor(1) as pool:
            flooding = pool.submit(send, raw)
            try:
                wait_for(lambda: sent[0] > 2000, "the flood to start")
                yield
            finally:
                stop.set()
        flooding.result()


def test_lsps_are_rerouted_during_a_flood_from_a_host(lab):
    first = lab.add_lsp("a", "s1", "s3", "10M")["path"]
    assert ping(lab.net, "h1", "h3")
    known = max(event["id"] for event in lab.api.call("GET", "/v1/events"))
    with flood(lab.net, "h2"):
        lab.net.cut(*first[1:])
        moved = wait_for(lambda: (p := lab.lsp("a")["path"]) != first and p, "the LSP to move")
    assert route(lab.net, "h1", "h3") == moved
    events = [event for event in lab.api.call("GET", "/v1/events") if event["id"] > known]
    assert [e["subject"] for e in events if e["kind"] == "link.down"] == ["s2-s3"]
    assert not [e for e in events if e["kind"] == "switch.disconnected"]


def test_rules_removed_by_hand_come_back_and_another_applications_flow_stays(start_lab):
    lab = start_lab("ring:3", "--audit-interval", 0.5)
    lab.add_lsp("a", "s1", "s3", "10M", path=["s1", "s2", "s3"])
    lab.net.ofctl("add-flow", "s2", "cookie=0x77,table=0,priority=9,dl_type=0x9000,actions=drop")
    assert ping(lab.net, "h1", "h3")
    lab.settle()
    before = all_tables(lab)
    lab.net.ofctl("del-flows", "s2", "mpls")
    lab.net.empty_switch("s1")
    wait_for(lambda: all_tables(lab) == before, "the rules to come back")
    assert any("cookie=0x77" in rule for rule in before["s2"])
    assert route(lab.net, "h1", "h3") == ["s1", "s2", "s3"]
