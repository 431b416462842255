"""Two controllers and three members of etcd, through the faults that a standby is for."""

import re
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import count, groupby

import httpx
import pytest

from mininet_tests.browser import chromium
from mininet_tests.helpers import CHECKOUT, MPLSTE
from mininet_tests.openflow_tap import OpenFlowTap
from mplste import ApiError, Client
from topologies.emulation.traffic import Stream, route
from topologies.emulation.waiting import wait_for

_names = count()


@pytest.fixture(scope="module")
def cluster(start_shared_lab):
    lab = start_shared_lab("ring:5", "--no-damping", standby=3)
    lab.add_lsp("kept", "s4", "s5", "5M")
    # Both start again, so that the tap sees each connection from its first byte.
    for member in lab.controller.members:
        lab.controller.kill(member)
    ports = {member.openflow_port for member in lab.controller.members}
    with OpenFlowTap(lab.net.sandbox, ports) as lab.tap:
        yield lab


@pytest.fixture
def lab(cluster):
    """Whatever the test does, an LSP that it leaves alone loses nothing, and all ends well."""
    lab = cluster
    mend(lab)
    lab.tap.writes.clear()
    with Stream(lab.net, "h4", "h5", rate=100) as stream:
        stream.wait_flowing(10)
        yield lab
        mend(lab)
        assert stream.stop().lost == 0
    assert lab.api.verify()["faults"] == []
    lab.api.apply(delete=[lsp["name"] for lsp in lab.api.lsps() if lsp["name"] != "kept"])
    assert not any("Traceback" in each.log_file.read_text() for each in lab.controller.members)


def mend(lab):
    lab.controller.etcd.start()
    lab.controller.resume()
    lab.controller.start()
    lab.net.set_cables(lab.net.wiring.cables, "up")
    lab.settle(60)
    wait_for(lambda: is_ready(standby(lab)), "the standby to be ready", 60)


def standby(lab):
    active = lab.controller.active()
    return next(member for member in lab.controller.members if member is not active)


def is_ready(member):
    status = member.api.status()
    return (status["role"], status["switches"], status["in_sync"]) == ("standby", 5, True)


def writers(lab):
    """Who has written, with each run of writes counted once."""
    by_port = {member.openflow_port: member for member in lab.controller.members}
    return [by_port[port] for port, _ in groupby(lab.tap.writes)]


def add(api, src="s1", dst="s2"):
    return api.add_lsp(f"lsp{next(_names)}", src, dst, "1M")


def many(size):
    ends = {"from": "s1", "to": "s2", "bandwidth": "10k"}
    return [
        {"name": f"b{n}", "match": {"dscp": n % 64, "dst": f"10.{n // 64}.0.0/16"}, **ends}
        for n in range(size)
    ]


def raw(member, method, path, body=None):
    url = f"http://{member.address}{path}"
    return httpx.request(method, url, json=body, timeout=60, trust_env=False)


def soon(condition, what):
    """Without the rests of `wait_for`, to strike in the middle of something."""
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, what
        time.sleep(0.0005)


def test_a_standby_sends_clients_on_and_takes_over_at_sigterm_without_writing(lab):
    old, new = lab.controller.active(), standby(lab)
    answer = raw(new, "GET", "/v1/events?subject=a%20b")
    assert answer.status_code == 307
    assert answer.headers["location"] == f"http://{old.address}/v1/events?subject=a%20b"
    assert [lsp["name"] for lsp in Client(new.address).lsps()] == ["kept"]
    assert "role      active" in lab.mplste("status").stdout
    listing = [["--bare", "--columns=role", "list", "Controller"]]
    roles = ["master"] * 5 + ["slave"] * 5
    wait_for(lambda: sorted(lab.net.vswitch.vsctl(listing).split()) == roles, "the roles", 30)
    lab.controller.stop()
    assert old.process.returncode == 0 and lab.controller.active() is new
    lab.settle()
    assert writers(lab) == []
    assert add(lab.api)["state"] == "up" and writers(lab) == [new]


def test_killed_in_the_middle_of_a_batch(lab):
    old, new = lab.controller.active(), standby(lab)
    confirmed = add(lab.api, "s2", "s3")["name"]
    lab.settle()
    written = len(lab.tap.writes)
    with ThreadPoolExecutor() as pool:
        batch = pool.submit(lab.api.apply, many(500), delete=[confirmed])
        soon(lambda: len(lab.tap.writes) > written, "the batch's first rule")
        lab.controller.kill(old)
        report = batch.result(90)
    # Were it applied again, the LSP to delete would be unknown, and the others unchanged.
    assert (len(report["added"]), report["deleted"]) == (500, [confirmed])
    assert [lsp["state"] for lsp in lab.api.lsps()] == ["up"] * 501
    assert writers(lab) == [old, new]


def test_killed_in_the_middle_of_a_reroute_and_a_link_cut_during_the_takeover(lab):
    old, new = lab.controller.active(), standby(lab)
    lab.api.apply(many(300))
    name = add(lab.api)["name"]
    lab.settle()
    written = len(lab.tap.writes)
    with ThreadPoolExecutor() as pool:
        pool.submit(lab.net.cut, "s1", "s2")
        soon(lambda: len(lab.tap.writes) > written, "the reroute's first rule")
        lab.controller.kill(old)
    lab.settle()
    assert lab.lsp(name)["path"] == route(lab.net, "h1", "h2") == ["s1", "s5", "s4", "s3", "s2"]
    assert writers(lab) == [old, new]

    mend(lab)
    with Stream(lab.net, "h1", "h2", rate=100) as stream:
        stream.wait_flowing(10)
        lab.controller.kill()
        lab.net.cut("s3", "s2")
        stream.wait_flowing(10)
    lab.settle()
    assert lab.lsp(name)["path"] == route(lab.net, "h1", "h2") == ["s1", "s2"]
    assert len(lab.api.lsps()) == 302


@pytest.mark.parametrize("switch_restarts", [False, True])
def test_a_member_that_was_frozen_changes_nothing_when_it_wakes(lab, switch_restarts):
    old, new = lab.controller.active(), standby(lab)
    stale = {"name": "stale", "from": "s2", "to": "s3", "bandwidth": "1M"}
    old.pause()
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(raw, old, "POST", "/v1/lsps", stale)
        lab.net.cut("s1", "s2")
        name = add(lab.api, "s2", "s3")["name"]
        if switch_restarts:
            # It forgets the generation id, and only the old member is there to claim it.
            lab.controller.kill(new)
            lab.controller.etcd.kill(0), lab.controller.etcd.kill(1)
            lab.net.stop_switch("s2"), lab.net.start_switch("s2")
        old.resume()
        assert waiting.result(60).status_code in (307, 503)
    wait_for(lambda: old.api.status()["switches"] == 5 and not old.is_active, "it to stand by", 60)
    assert writers(lab) == [new]
    mend(lab)
    assert [lsp["name"] for lsp in lab.api.lsps()] == ["kept", name]


def test_cut_off_from_etcd_only(lab):
    old, new = lab.controller.active(), standby(lab)
    with lab.controller.cut_off(old):
        lab.net.cut("s1", "s2")
        name = add(lab.api)["name"]
        answer = raw(old, "DELETE", "/v1/lsps/kept")
        assert answer.status_code == 503 and "etcd" in answer.json()["detail"]
        assert lab.controller.active() is new and writers(lab) == [new]
    wait_for(lambda: is_ready(old), "the old member to follow", 60)
    assert [lsp["name"] for lsp in Client(old.address).lsps()] == ["kept", name]


def test_etcds_leader_is_killed_among_requests(lab):
    etcd = lab.controller.etcd
    wait_for(lambda: etcd.leader() is not None, "etcd to have a leader")
    leader = etcd.leader()
    with ThreadPoolExecutor() as pool:
        added = pool.submit(lambda: [add(lab.api)["name"] for _ in range(20)])
        soon(lambda: lab.tap.writes, "the first request")
        etcd.kill(leader)
    assert [lsp["name"] for lsp in lab.api.lsps()] == ["kept", *added.result()]
    assert len(writers(lab)) <= 2


def test_without_a_quorum_changes_are_refused_and_the_switches_repair(lab):
    # The hosts' first ARP needs a controller.
    assert route(lab.net, "h1", "h2") == ["s1", "s2"]
    etcd, name = lab.controller.etcd, add(lab.api)["name"]
    lab.settle()
    lab.tap.writes.clear()
    old, problems = lab.controller.active(), set()
    logged = len(old.log_file.read_text())
    etcd.kill(0), etcd.kill(1)

    def has_stepped_down():
        problems.add(old.api.status()["cluster"]["problem"])
        return "etcd has no quorum" in old.log_file.read_text()[logged:]

    soon(has_stepped_down, "the active member to step down")
    assert "a member is taking over" not in problems
    for member in lab.controller.members:
        wait_for(lambda m=member: m.api.status()["cluster"]["active"] is None, "it to notice", 30)
        with pytest.raises(ApiError, match="etcd has no quorum") as refusal:
            member.api.delete_lsp(name)
        assert refusal.value.status == 503
    with Stream(lab.net, "h1", "h2", rate=100) as stream:
        lab.net.cut("s1", "s2")
        stream.wait_flowing(20)
    assert writers(lab) == []
    etcd.start()
    lab.controller.active()
    lab.settle(60)
    assert lab.lsp(name)["path"] == ["s1", "s5", "s4", "s3", "s2"]


def test_a_member_that_has_lost_its_switches_gives_way(lab):
    old, new = lab.controller.active(), standby(lab)
    rule = ["INPUT", "-p", "tcp", "--dport", old.openflow_port, "-j", "DROP"]
    lab.net.sandbox.run(["iptables", "-A", *rule])
    try:
        wait_for(lambda: new.is_active, "the other member to take over", 60)
    finally:
        lab.net.sandbox.run(["iptables", "-D", *rule])
    assert "no switch is connected to this member" in old.log_file.read_text()


def test_an_etcd_that_is_emptied_gets_the_state_back(lab):
    sandbox, url = lab.net.sandbox, lab.controller.etcd.urls[0]
    everything = '{"key": "AA==", "range_end": "AA=="}'
    sandbox.run(["curl", "-fs", "--noproxy", "*", f"{url}/v3/kv/deleterange", "-d", everything])
    export = ["export", sandbox.folder / "state.json", "--etcd", url]
    wait_for(lambda: "1 LSPs" in sandbox.run([*MPLSTE, *export], check=False).stdout, "it", 60)
    assert [lsp["name"] for lsp in lab.api.lsps()] == ["kept"]


def test_members_with_other_options_say_so(lab):
    odd = standby(lab)
    lab.controller.stop(odd)
    usual, odd.arguments = odd.arguments, [*odd.arguments, "--policy", "wsp", "--capacity-scale", 2]
    lab.controller.start()
    odd.arguments = usual
    for member in lab.controller.members:
        (warning,) = wait_for(lambda m=member: m.api.status()["cluster"]["warnings"], "a warning")
        assert warning.endswith("has other options than this one: network, policies")
        assert warning in member.log_file.read_text()
    lab.controller.stop(odd)


def test_the_dashboard_follows_the_active_member(lab):
    old, new = lab.controller.active(), standby(lab)
    with chromium() as browser:
        page = browser.new_page()
        page.goto(f"http://{new.address}/")
        page.get_by_role("gridcell", name="kept", exact=True).wait_for()
        assert page.url == f"http://{old.address}/"
        lab.controller.kill()
        page.wait_for_url(f"http://{new.address}/")
        page.get_by_role("gridcell", name="kept", exact=True).wait_for()


def test_the_manuals_session():
    lines = re.search("```mininet\n(.*?)```", (CHECKOUT / "docs/standby.md").read_text(), re.S)[1]
    command = [*MPLSTE, "lab", "ring:4", "--standby", "--port", "0"]
    done = subprocess.run(command, input=lines, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0 and "error" not in done.stdout + done.stderr, done.stderr
    assert "blue is up" in done.stdout and re.search(r"clean: .* LSPs 2,", done.stdout)
    assert re.search(r"members   [^,]*\n", done.stdout)
