"""Node and path protection, silent links, and moves that an operator causes.

s1 - s2 - s3
|    |    |
s4 - s5 - s6
"""

import pytest

from mininet_tests.helpers import paused, reset
from topologies.emulation.traffic import FULL_SIZE, Stream, follow, ping, route
from topologies.emulation.waiting import wait_for

TOP, BOTTOM = ["s1", "s2", "s3"], ["s1", "s4", "s5", "s6", "s3"]


@pytest.fixture(scope="module")
def grid(start_shared_lab):
    return start_shared_lab("grid:2x3", "--no-damping")


@pytest.fixture
def lab(grid):
    yield grid
    grid.net.set_bfd(None)
    reset(grid)


def labelled_route(lab):
    hops = follow(lab.net, "h1", "h3")
    assert all(hop.labels for hop in hops)
    return ["s1", *(hop.receiver for hop in hops)]


@pytest.mark.parametrize("protection", ["node", "path"])
def test_the_switches_repair_a_node_failure_and_the_controller_then_moves_the_lsp(lab, protection):
    assert lab.add_lsp("a", "s1", "s3", "10M", protection=protection)["path"] == TOP
    lab.add_lsp("back", "s3", "s1", "10M", protection=protection)
    assert ping(lab.net, "h1", "h3")
    with Stream(lab.net, "h1", "h3") as stream:
        lab.settle()
        with paused(lab):
            lab.net.stop_switch("s2")
            stream.wait_flowing()
            assert labelled_route(lab) == BOTTOM
            assert ping(lab.net, "h1", "h3", size=FULL_SIZE)
        wait_for(lambda: lab.lsp("a")["path"] == BOTTOM, "the LSP to move")
        lab.settle()
        stream.wait_flowing()
    assert labelled_route(lab) == BOTTOM


def test_with_bfd_the_switches_repair_a_silent_link(lab):
    # Every link is down until its BFD session is up, so the LSP comes afterwards.
    lab.net.set_bfd(300)
    lab.settle()
    assert lab.add_lsp("a", "s1", "s3", "10M")["path"] == TOP
    with Stream(lab.net, "h1", "h3") as stream:
        with paused(lab):
            lab.net.silence("s2", "s3")
            stream.wait_flowing()
            assert labelled_route(lab) == ["s1", "s2", "s5", "s6", "s3"]
        wait_for(lambda: lab.lsp("a")["path"] not in (TOP, []), "the LSP to move")
        stream.wait_flowing()
        assert stream.stop().lost > 0


def test_without_bfd_the_controller_repairs_a_silent_link(lab):
    lab.add_lsp("a", "s1", "s3", "10M")
    assert labelled_route(lab) == TOP
    lab.net.silence("s2", "s3")
    moved = wait_for(lambda: (path := lab.lsp("a")["path"]) != TOP and path, "the LSP to move")
    assert labelled_route(lab) == moved


def test_preemption_draining_and_reoptimization_lose_no_packet(lab):
    lab.add_lsp("a", "s1", "s3", "60M", exclude_links=[["s2", "s5"]])
    with Stream(lab.net, "h1", "h3", rate=300) as stream:

        def now_runs_on(path):
            lab.settle()
            assert labelled_route(lab) == lab.lsp("a")["path"] == path

        lab.add_lsp("urgent", "s2", "s3", "60M", path=["s2", "s3"], setup_priority=0)
        now_runs_on(BOTTOM)
        lab.lsp("urgent", "DELETE")
        lab.api.call("POST", "/v1/reoptimize", {})
        now_runs_on(TOP)
        lab.api.call("POST", "/v1/drain", {"node": "s2"})
        now_runs_on(BOTTOM)
        lab.net.stop_switch("s2")
        lab.settle()
        lab.net.start_switch("s2")
        lab.api.call("POST", "/v1/undrain", {"node": "s2"})
        now_runs_on(BOTTOM)
        assert stream.stop().lost == 0
    assert route(lab.net, "h1", "h2") == ["s1", "s2"]
