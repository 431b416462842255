"""One switch stops confirming its rules, and only the work that needs it suffers.

    s1 - s2 - s3 - s4
    |    :    |    |
    s5 - s6 - s7 - s8

s1 is the sick one. The far LSPs and their bypasses stay in the square on the right. The link
s2-s6 has a high metric, so the best way from s2 to s5 is through s1.
"""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from mininet_tests.helpers import all_tables, http, reset
from mininet_tests.relay import Health, Relay
from topologies.emulation.traffic import follow, ping, route
from topologies.emulation.waiting import wait_for

LADDER = """
links:
  - {a: s1, b: s2, capacity: 100M, metric: 1}
  - {a: s2, b: s3, capacity: 100M, metric: 1}
  - {a: s3, b: s4, capacity: 100M, metric: 1}
  - {a: s5, b: s6, capacity: 100M, metric: 1}
  - {a: s6, b: s7, capacity: 100M, metric: 1}
  - {a: s7, b: s8, capacity: 100M, metric: 1}
  - {a: s1, b: s5, capacity: 100M, metric: 1}
  - {a: s2, b: s6, capacity: 100M, metric: 2}
  - {a: s3, b: s7, capacity: 100M, metric: 1}
  - {a: s4, b: s8, capacity: 100M, metric: 1}
"""
NEAR_PORT = 4321
NEAR = {
    "name": "near",
    "from": "s1",
    "to": "s2",
    "bandwidth": "7M",
    "match": {"protocol": "udp", "dst_port": NEAR_PORT},
}
# Less than the 5 s that a switch gets to confirm: work that waited for s1 cannot be this quick.
PROMPT_S = 4
REFUSED_WITHIN_S = 15
TAKEN_BACK_WITHIN_S = 20

each_sickness = pytest.mark.parametrize(
    "sickness", [Health.HANGS_UP, Health.NO_BARRIERS], ids=lambda health: health.name.lower()
)


@pytest.fixture(scope="module")
def ladder(start_shared_lab, tmp_path_factory):
    file = tmp_path_factory.mktemp("ladder") / "ladder.yaml"
    file.write_text(LADDER)
    return start_shared_lab(file, "--no-damping")


@pytest.fixture(scope="module")
def s1(ladder):
    with Relay(ladder, "s1") as relay:
        yield relay


@pytest.fixture
def clients():
    with ThreadPoolExecutor(2) as pool:
        yield pool


@pytest.fixture
def lab(ladder, s1, clients):
    # A new host is written to every switch, so these are learned while s1 is well.
    for src, dst in (("h1", "h4"), ("h3", "h4"), ("h2", "h5")):
        assert ping(ladder.net, src, dst)
    ladder.settle()
    yield ladder
    if s1.health is not Health.WELL:
        s1.health = Health.WELL
        s1.hang_up()
    clients.shutdown()
    wait_for(lambda: not switch(ladder, "s1").get("set_aside"), "s1 to be taken back")
    reset(ladder)


def switch(lab, name):
    return next(each for each in lab.api.call("GET", "/v1/switches") if each["name"] == name)


def last_event(lab):
    return lab.api.call("GET", "/v1/events?limit=1")[0]["id"]


def events_of_s1(lab, after):
    return [e["kind"] for e in lab.api.call("GET", f"/v1/events?subject=s1&after={after}")]


def reservations(lab):
    return {link["id"]: link["reserved_bps"] for link in lab.api.call("GET", "/v1/links")}


def fall_sick_at_a_request(lab, s1, sickness, clients):
    """Returns the future answer to a request whose rules s1 has been sent, and cannot confirm."""
    s1.sick_writes, s1.health = 0, sickness
    near = clients.submit(http, lab, "POST", "/v1/lsps", NEAR)
    wait_for(lambda: s1.sick_writes, "a write to s1", 10)
    return near


@each_sickness
def test_far_requests_and_repairs_do_not_wait_for_a_sick_switch(lab, s1, sickness, clients):
    detour = ["s3", "s7", "s8", "s4"]
    assert lab.add_lsp("bare", "s3", "s4", "1M", protection="none")["path"] == ["s3", "s4"]
    lab.add_lsp("changed", "s7", "s8", "1M")
    lab.add_lsp("deleted", "s8", "s7", "1M")
    lab.settle()

    def repaired():
        lsp = lab.lsp("bare")
        return (lsp["state"], lsp["path"]) == ("up", detour) and lsp

    def work_far_away():
        started = time.monotonic()
        added = lab.add_lsp("added", "s4", "s8", "1M")
        assert (added["state"], added["protected"]) == ("up", True)
        changed = lab.lsp("changed", "PATCH", bandwidth="2M")
        assert (changed["state"], changed["bandwidth_bps"]) == ("up", 2_000_000)
        lab.lsp("deleted", "DELETE")
        lab.net.cut("s3", "s4")
        bare = wait_for(repaired, "the LSP to be repaired", REFUSED_WITHIN_S)
        # The IGP takes the same detour, so only the labels show that the LSP carries the packet.
        labels = [packet.labels for packet in follow(lab.net, "h3", "h4")]
        assert labels == [(hop["label"],) for hop in bare["hops"]]
        return not near.done(), time.monotonic() - started

    near = fall_sick_at_a_request(lab, s1, sickness, clients)
    far = clients.submit(work_far_away)
    wait_for(far.done, "the work that does not need s1", REFUSED_WITHIN_S)
    came_first, took_s = far.result()
    assert came_first or took_s < PROMPT_S, f"the far work waited for s1, and took {took_s:.1f} s"

    # Whatever becomes of the request at s1, it takes none of the later ones with it.
    s1.health = Health.WELL
    s1.hang_up()
    near.result()
    far_lsps = [lsp for lsp in lab.api.call("GET", "/v1/lsps") if lsp["name"] != "near"]
    rates = {lsp["name"]: lsp["bandwidth_bps"] for lsp in far_lsps}
    assert rates == {"bare": 1_000_000, "added": 1_000_000, "changed": 2_000_000}
    assert repaired()


@each_sickness
def test_a_sick_switch_is_set_aside_and_taken_back_when_well(lab, s1, sickness, clients):
    def add_across(name):
        return lab.add_lsp(name, "s2", "s5", "1M", protection="none")["path"]

    assert add_across("before") == ["s2", "s1", "s5"]
    lab.lsp("before", "DELETE")
    lab.settle()
    known, reserved = last_event(lab), reservations(lab)

    near = fall_sick_at_a_request(lab, s1, sickness, clients)
    # This changes a route of s1, which so has a write to fail at even after the refusal.
    lab.net.cut("s3", "s4")
    wait_for(near.done, "an answer to the request that needs s1", REFUSED_WITHIN_S)
    assert near.result().status_code == 409
    assert "s1" in near.result().json()["detail"]
    assert lab.api.call("GET", "/v1/lsps") == []
    assert reservations(lab) == reserved

    wait_for(lambda: "switch.set_aside" in events_of_s1(lab, known), "s1 to be set aside", 10)
    assert [s["name"] for s in lab.api.call("GET", "/v1/switches") if s["set_aside"]] == ["s1"]
    assert add_across("round") == route(lab.net, "h2", "h5") == ["s2", "s6", "s5"]
    lab.lsp("round", "DELETE")
    assert "switch.taken_back" not in events_of_s1(lab, known)

    s1.health = Health.WELL
    wait_for(
        lambda: "switch.taken_back" in events_of_s1(lab, known),
        "s1 to be taken back",
        TAKEN_BACK_WITHIN_S,
    )
    lab.settle()
    assert switch(lab, "s1")["set_aside"] is False
    assert lab.api.call("GET", "/v1/verify")["faults"] == []
    rules = [rule for table in all_tables(lab).values() for rule in table]
    assert not [rule for rule in rules if f"tp_dst={NEAR_PORT}" in rule]
    assert add_across("after") == route(lab.net, "h2", "h5") == ["s2", "s1", "s5"]
    assert ping(lab.net, "h1", "h4")
