"""LSPs and plain IP across NSFNET."""

import itertools
import re

import pytest

from controller.openflow.frames import probe_frame
from mininet_tests.helpers import all_tables, http, paused, reset
from topologies.emulation.traffic import (
    FULL_SIZE,
    Stream,
    follow,
    ping,
    ping_all,
    route,
    send_frame,
    transfer,
)
from topologies.emulation.waiting import wait_for

SHORTEST = ["s2", "s3", "s6", "s10"]
AROUND = ["s2", "s1", "s8", "s9", "s10"]


@pytest.fixture(scope="module")
def nsfnet(start_shared_lab):
    lab = start_shared_lab("nsfnet", "--no-damping")
    lab.unanswered_when_cold = ping_all(lab.net)
    lab.settle()
    return lab


@pytest.fixture
def lab(nsfnet):
    yield nsfnet
    reset(nsfnet)


def test_the_first_ping_between_any_two_hosts_is_answered(lab):
    assert len(lab.net.wiring.hosts) == 14
    assert lab.unanswered_when_cold == []


def test_the_label_differs_from_hop_to_hop(lab):
    lab.add_lsp("a", "s2", "s10", "10M", path=AROUND)
    hops = follow(lab.net, "h2", "h10")
    assert [hop.receiver for hop in hops] == AROUND[1:]
    assert [len(hop.labels) for hop in hops] == [1, 1, 1, 1]
    assert len({hop.labels for hop in hops}) == 4
    assert [hop.label_ttls for hop in hops] == [(255,), (254,), (253,), (252,)]
    assert not any(hop.labels for hop in follow(lab.net, "h10", "h2"))


def test_bandwidth_steers_packets_off_the_shortest_path(lab):
    assert route(lab.net, "h2", "h10") == SHORTEST
    lab.add_lsp("gold", "s3", "s10", "70M")
    assert lab.add_lsp("silver", "s2", "s10", "60M")["path"] == AROUND
    assert route(lab.net, "h2", "h10") == AROUND


def test_bulk_tcp_and_full_size_pings_pass_on_the_primary_and_on_the_bypass(lab):
    lab.add_lsp("there", "s2", "s10", "90M")
    lab.add_lsp("back", "s10", "s2", "90M")

    def carries(depth):
        for ends in (("h2", "h10"), ("h10", "h2")):
            assert max(len(hop.labels) for hop in follow(lab.net, *ends, size=FULL_SIZE)) == depth
        assert ping(lab.net, "h2", "h10", size=FULL_SIZE)
        assert transfer(lab.net, "h2", "h10", 3_000_000) > 0

    with paused(lab):
        carries(depth=1)
        lab.net.cut("s3", "s6")
        wait_for(lambda: ping(lab.net, "h2", "h10", timeout=1), "the bypass")
        carries(depth=2)


def test_without_the_controller_traffic_survives_each_link_of_the_path(lab):
    assert lab.add_lsp("a", "s2", "s10", "10M", path=AROUND)["protected"]
    with paused(lab), Stream(lab.net, "h2", "h10") as stream:
        for hop in itertools.pairwise(AROUND):
            lab.net.cut(*hop)
            stream.wait_flowing()
            taken = route(lab.net, "h2", "h10")
            assert taken[-1] == "s10" and hop not in itertools.pairwise(taken)
            lab.net.restore(*hop)
            wait_for(lambda: route(lab.net, "h2", "h10") == AROUND, "the primary")
        assert stream.stop().duplicates == 0


def test_the_controller_moves_an_lsp_off_a_dead_link_and_protects_it_again(lab):
    lab.add_lsp("a", "s2", "s10", "10M")
    lab.net.cut("s3", "s6")
    lab.settle()
    moved = lab.lsp("a")
    assert (moved["state"], moved["protected"]) == ("up", True)
    hops = follow(lab.net, "h2", "h10")
    assert [hop.receiver for hop in hops] == moved["path"][1:] != SHORTEST[1:]
    assert {len(hop.labels) for hop in hops} == {1}


def test_a_move_loses_no_packet(lab):
    lab.add_lsp("a", "s2", "s10", "10M")
    with Stream(lab.net, "h2", "h10", rate=300) as stream:
        for path in (AROUND, SHORTEST, AROUND):
            lab.lsp("a", "PATCH", path=path)
            assert route(lab.net, "h2", "h10") == path
        lab.settle()
        stream.wait_flowing()
        report = stream.stop()
    assert (report.lost, report.duplicates) == (0, 0)


def test_deleting_every_lsp_leaves_the_tables_as_they_were(lab):
    before = all_tables(lab)
    for number, protection in enumerate(("link", "node", "path", "none"), 1):
        lab.add_lsp(protection, f"s{number}", f"s{15 - number}", "20M", protection=protection)
    lab.lsp("link", "PATCH", bandwidth="90M")
    assert all_tables(lab) != before
    reset(lab)
    assert all_tables(lab) == before


def test_a_bad_request_changes_no_switch(lab):
    lab.add_lsp("first", "s2", "s3", "1M")

    def state():
        lab.settle()
        return [link["reserved_bps"] for link in lab.api.call("GET", "/v1/links")], all_tables(lab)

    before = state()
    body = {"name": "second", "from": "s2", "to": "s10", "bandwidth": "1M"}
    for change, status, says in (
        ({"to": "s99"}, 422, "s99"),
        ({"bandwidth": "-5M"}, 422, "negative"),
        ({"bandwidth": "fast"}, 422, "fast"),
        ({"name": "first"}, 409, "first"),
        ({"path": ["s2", "s9", "s10"]}, 422, "s9"),
        ({"bandwidth": "101M"}, 409, "100M"),
    ):
        answer = http(lab, "POST", "/v1/lsps", body | change)
        assert answer.status_code == status and says in answer.json()["detail"]
    assert state() == before


def test_probes_forged_by_hosts_make_no_link(lab):
    before = [(link["from"], link["to"]) for link in lab.api.call("GET", "/v1/links")]
    send_frame(lab.net, "h1", probe_frame(14, 1, bytes(16)))
    send_frame(lab.net, "h14", probe_frame(1, 1, bytes(16)))

    def refused_at():
        events = lab.api.call("GET", "/v1/events")
        return {re.match(r"s\d+", e["subject"])[0] for e in events if e["kind"] == "probe.refused"}

    wait_for(lambda: refused_at() == {"s1", "s14"}, "both probes to be refused")
    assert [(link["from"], link["to"]) for link in lab.api.call("GET", "/v1/links")] == before
    assert ping(lab.net, "h1", "h14")
