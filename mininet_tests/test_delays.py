"""Links with delay: by netem where the kernel has it, and by the lab's own relay.

s1 -- 10 ms -- s2, and s1 -- s3 -- s2 with 5 ms on the way from s1 to s3 and 25 ms back.
"""

import re
from contextlib import ExitStack

import pytest

from controller.lab.lab import Lab
from mininet_tests.helpers import DATAPATH, ON_KERNEL, paused, reset
from topologies import load_network
from topologies.emulation import delays
from topologies.emulation.capture import Capture
from topologies.emulation.traffic import FRAME_BITS, FULL_SIZE, Stream, follow, ping, send_frame
from topologies.emulation.waiting import wait_for

FILE = """
links:
  - {a: s1, b: s2, capacity: 1M, delay: 10ms}
  - {a: s1, b: s3, capacity: 1M, delay: 5ms, back: {delay: 25ms}}
  - {a: s3, b: s2, capacity: 1M}
"""
PORT = 5000


@pytest.fixture(scope="module", params=["relay", "netem"] if ON_KERNEL else ["relay"])
def triangle(request, tmp_path_factory):
    file = tmp_path_factory.mktemp("delays") / "net.yaml"
    file.write_text(FILE)
    with ExitStack() as stack:
        with pytest.MonkeyPatch.context() as patch:
            if request.param == "relay":
                patch.setattr(delays, "has_netem", lambda sandbox: False)
            lab = stack.enter_context(Lab(load_network(file), ["--no-damping"], datapath=DATAPATH))
        assert ("has no netem" in " ".join(lab.net.notes)) == (request.param == "relay")
        yield lab


@pytest.fixture
def lab(triangle):
    yield triangle
    triangle.net.set_bfd(None)
    reset(triangle)


def assert_about(wanted_ms, measure):
    """`measure` gives the fastest of some packets. A busy machine can only make it slower."""

    def is_near():
        ms = measure()
        assert ms >= wanted_ms
        return ms < wanted_ms + 4

    wait_for(is_near, f"a packet to take about {wanted_ms} ms")


def round_trip_ms(lab, src, dst):
    said = lab.net.run(src, "ping", "-c5", "-i0.1", "-w20", lab.net.ip(dst))
    return float(re.search(r"= ([\d.]+)/", said)[1])


def one_way_ms(lab, src, dst):
    with Stream(lab.net, src, dst, rate=50) as stream:
        stream.wait_flowing(10)
        return stream.stop().delay_s(0) * 1000


def test_a_link_of_10_ms_gives_a_round_trip_of_20(lab):
    assert_about(20, lambda: round_trip_ms(lab, "h1", "h2"))
    assert_about(0, lambda: round_trip_ms(lab, "h2", "h3"))


def test_each_direction_has_its_own_delay(lab):
    assert_about(5, lambda: one_way_ms(lab, "h1", "h3"))
    assert_about(25, lambda: one_way_ms(lab, "h3", "h1"))


def test_a_reservation_holds_beside_a_flood(lab):
    def send(bps, port):
        return Stream(lab.net, "h1", "h2", rate=bps / FRAME_BITS, size=FULL_SIZE, port=port)

    lab.add_lsp("a", "s1", "s2", "700k", match={"protocol": "udp", "dst_port": PORT})
    with send(2e6, PORT + 1) as flood:
        flood.wait_flowing(50)
        with send(5e5, PORT) as reserved:
            reserved.wait_flowing(60)
            assert reserved.stop().lost == 0
        assert flood.stop().lost > 50


def test_full_size_packets_pass_under_labels_and_take_the_bypass_of_a_cut_link(lab):
    def depths():
        return [len(hop.labels) for hop in follow(lab.net, "h1", "h2", size=FULL_SIZE)]

    lab.add_lsp("a", "s1", "s2", "500k")
    links = lab.api.call("POST", "/v1/links/check")
    assert {(link["queues"], link["max_labels"]) for link in links} == {(True, 3)}
    assert depths() == [1]
    lab.settle()
    with paused(lab):
        lab.net.cut("s1", "s2")
        wait_for(lambda: ping(lab.net, "h1", "h2", timeout=1), "the bypass")
        assert depths()[0] == 2
        lab.net.restore("s1", "s2")
        wait_for(lambda: depths() == [1], "the link to be used again")


def test_bfd_finds_a_silent_link(lab):
    lab.net.set_bfd(500)
    lab.settle()
    assert lab.add_lsp("a", "s1", "s2", "500k")["path"] == ["s1", "s2"]
    assert ping(lab.net, "h1", "h2")
    lab.settle()
    with paused(lab):
        lab.net.silence("s1", "s2")
        assert [hop.receiver for hop in follow(lab.net, "h1", "h2")] == ["s3", "s2"]


def test_the_relay_keeps_a_vlan_tag(emulate, tmp_path, monkeypatch):
    monkeypatch.setattr(delays, "has_netem", lambda sandbox: False)
    (tmp_path / "net.yaml").write_text(FILE)
    net = emulate(tmp_path / "net.yaml")
    net.ofctl("add-flow", "s1", f"in_port=1,actions=output:{net.wiring.port('s1', 's2')}")
    net.ofctl("add-flow", "s2", "dl_vlan=7,actions=pop_vlan,output:1")
    tagged_ip = bytes.fromhex("020000000002 020000000001 8100 0007 0800 4500002e") + bytes(42)
    with Capture(net) as capture:
        send_frame(net, "h1", tagged_ip)
        wait_for(lambda: capture.packets(receiver="h2"), "the frame to be matched by its tag")
