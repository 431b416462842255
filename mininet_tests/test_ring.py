"""On a ring every bypass turns round."""

import itertools

import pytest

from mininet_tests.helpers import paused, reset
from topologies.emulation.traffic import Stream, ping, route
from topologies.emulation.waiting import wait_for

RING = ["s1", "s2", "s3", "s4", "s5"]


@pytest.fixture(scope="module")
def ring(start_shared_lab):
    return start_shared_lab("ring:5", "--no-damping")


@pytest.fixture
def lab(ring):
    yield ring
    reset(ring)


def test_without_the_controller_traffic_survives_each_link(lab):
    lab.add_lsp("long", "s1", "s5", "10M", path=RING)
    lab.add_lsp("short", "s5", "s1", "10M")
    assert ping(lab.net, "h1", "h5")
    lab.settle()
    taken = {}
    with paused(lab):
        for a, b in itertools.pairwise([*RING, "s1"]):
            lab.net.cut(a, b)
            wait_for(lambda: ping(lab.net, "h1", "h5", timeout=1), f"the bypass of {a}-{b}")
            ends = ("h5", "h1") if a == "s5" else ("h1", "h5")
            taken[a] = "".join(node[1] for node in route(lab.net, *ends))
            lab.net.restore(a, b)
            wait_for(lambda: route(lab.net, "h1", "h5") == RING, "the primary")
    assert taken == {
        "s1": "15432345",
        "s2": "12154345",
        "s3": "12321545",
        "s4": "12343215",
        "s5": "54321",
    }


def test_down_up_down_with_the_controller_dead(lab):
    lab.add_lsp("a", "s1", "s2", "10M")
    with Stream(lab.net, "h1", "h2") as stream:
        lab.settle()
        lab.controller.kill()
        for change, hops in ((lab.net.cut, 5), (lab.net.restore, 2), (lab.net.cut, 5)):
            change("s1", "s2")
            stream.wait_flowing()
            wait_for(lambda n=hops: len(route(lab.net, "h1", "h2")) == n, "traffic to follow")


def test_an_lsp_that_is_cut_off_is_down_and_comes_back(lab):
    lab.add_lsp("a", "s1", "s3", "10M")
    lab.net.stop_switch("s2")
    lab.net.cut("s4", "s5")
    wait_for(lambda: lab.lsp("a")["state"] == "down", "the LSP to go down")
    lab.net.start_switch("s2")
    lab.settle()
    wait_for(lambda: lab.lsp("a")["state"] == "up", "the LSP to come back")
    assert route(lab.net, "h1", "h3") == ["s1", "s2", "s3"]
