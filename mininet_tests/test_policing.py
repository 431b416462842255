"""Meters hold an LSP to its reservation, which follows the clock or the traffic."""

import time

import pytest

from mininet_tests.helpers import reset
from topologies.emulation.traffic import FRAME_BITS, FULL_SIZE, Stream, transfer
from topologies.emulation.waiting import wait_for

DAY_S = 10
# Soon spent, so that a rate can be measured in a few seconds.
BURST = "100ms"


@pytest.fixture(scope="module")
def ring(start_shared_lab):
    return start_shared_lab("ring:3", "--day-length", DAY_S)


@pytest.fixture
def lab(ring):
    yield ring
    reset(ring)


def offer(lab, bps):
    return Stream(lab.net, "h1", "h2", rate=bps / FRAME_BITS, size=FULL_SIZE)


def delivered_bps(stream, packets):
    """Over so many packets, after the meter's burst has been spent."""
    stream.wait_flowing(packets // 4)
    started, before = time.monotonic(), stream.received
    stream.wait_flowing(packets)
    return (stream.received - before) * FRAME_BITS / (time.monotonic() - started)


def test_an_lsp_of_10_that_is_offered_50_delivers_10(lab):
    lab.add_lsp("a", "s1", "s2", "10M", burst=BURST)
    with offer(lab, 50e6) as stream:
        assert delivered_bps(stream, 2000) == pytest.approx(10e6, rel=0.1)
        lab.lsp("a", "PATCH", bandwidth="4M")
        assert delivered_bps(stream, 700) == pytest.approx(4e6, rel=0.1)


def test_one_cubic_flow_gets_nine_tenths_of_its_reservation(lab):
    lab.add_lsp("a", "s1", "s2", "20M")
    # The lead spends the burst that the meter starts with.
    assert 18e6 <= transfer(lab.net, "h1", "h2", 10**7, lead=4 * 10**6, congestion="cubic") < 25e6


def test_the_meter_follows_the_profile_across_midnight(lab):
    lab.add_lsp("a", "s1", "s2", None, profile="10M 06:00-18:00, 3M otherwise", burst=BURST)
    rates = {}
    with offer(lab, 50e6) as stream:
        for _ in range(2):
            was = lab.lsp("a")["current_bps"]
            wait_for(lambda was=was: lab.lsp("a")["current_bps"] != was, "the next slot", 2 * DAY_S)
            planned = lab.lsp("a")["current_bps"]
            rates[planned] = delivered_bps(stream, 2 * planned // FRAME_BITS)
    assert rates == pytest.approx({10_000_000: 10e6, 3_000_000: 3e6}, rel=0.1)


def test_auto_bandwidth_grows_to_the_traffic_and_shrinks_after_it(lab):
    lab.add_lsp("a", "s1", "s2", "1M", auto_bandwidth={"min": "1M", "max": "20M", "interval": 1})
    with offer(lab, 5e6) as stream:
        wait_for(lambda: 5e6 <= lab.lsp("a")["bandwidth_bps"] <= 6.5e6, "the LSP to grow")
        assert delivered_bps(stream, 800) == pytest.approx(5e6, rel=0.1)
    wait_for(lambda: lab.lsp("a")["bandwidth_bps"] == 1e6, "the LSP to shrink")
