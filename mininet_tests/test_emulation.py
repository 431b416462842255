"""The emulated network alone, with rules installed by hand."""

import time

import pytest

from mininet_tests.helpers import DATAPATH
from topologies import InputError, NetworkBuilder
from topologies.emulation import control
from topologies.emulation.capture import Capture, parse
from topologies.emulation.traffic import FULL_SIZE, Stream, follow, ping, transfer
from topologies.emulation.waiting import wait_for

A, B = "São Paulo", "New York City"
PUSH = "push_mpls:0x8847,set_field:{}->mpls_label,"
SCALE, FASTEST = {"user": (0.01, "100M"), "kernel": (0.1, "1G")}[DATAPATH]


@pytest.fixture(scope="module")
def net(emulate):
    """Two cables, of which the second is the backup, and three labels on the way."""
    builder = NetworkBuilder()
    builder.add_link(A, B, round(20e6 / SCALE))
    builder.add_link(A, B, 10**10)
    net = emulate(builder.build())
    buckets = "bucket=watch_port:2,output:2,bucket=watch_port:3,output:3"
    flows = [
        "in_port=1,arp,actions=group:1",
        f"in_port=1,ip,actions={''.join(map(PUSH.format, (30, 20, 10)))}group:1",
        "priority=1,arp,actions=output:1",
        "mpls,mpls_bos=0,actions=pop_mpls:0x8847,resubmit(,0)",
        "mpls,mpls_bos=1,actions=pop_mpls:0x0800,output:1",
    ]
    for node in (A, B):
        net.ofctl("add-group", node, f"group_id=1,type=ff,{buckets}")
        net.ofctl("add-flows", node, "-", stdin="\n".join(flows) + "\n")
    return net


def cable_in_use(net):
    return follow(net, "h1", "h2")[0].port - 2


def test_a_full_size_packet_has_room_for_three_labels(net):
    [hop] = follow(net, "h1", "h2", size=FULL_SIZE)
    assert (hop.sender, hop.receiver, hop.labels, len(hop.frame)) == (A, B, (10, 20, 30), 1526)


def test_links_are_shaped_to_their_scaled_capacity(net):
    assert net.notes == [
        f"links and meters run at {SCALE} of their rates, as the {DATAPATH} datapath cannot carry "
        f"more: 10G carries {FASTEST}"
    ]
    assert transfer(net, "h1", "h2", 2_000_000) < 21e6


def test_a_stream_counts_what_a_silent_link_drops(net):
    with Stream(net, "h1", "h2") as stream:
        stream.wait_flowing()
        net.silence(A, B)
        mark = stream.sent
        wait_for(lambda: stream.sent > mark + 100, "packets to be sent")
        net.restore(A, B)
        stream.wait_flowing()
        report = stream.stop()
    assert report.lost >= 100 and report.outage_s >= 0.1 and report.received >= 100


def test_a_capture_can_be_read_while_packets_come_faster(net, monkeypatch):
    def slow_parse(*arguments):
        time.sleep(0.01)
        return parse(*arguments)

    monkeypatch.setattr("topologies.emulation.capture.parse", slow_parse)
    with Stream(net, "h1", "h2", rate=50, seconds=30) as stream, Capture(net) as capture:
        stream.wait_flowing(5)
        assert len(capture.packets(receiver="h2")) >= 5
        assert stream.sent < 50 * 30
        monkeypatch.undo()


def test_bfd_finds_a_silent_link(net):
    net.set_bfd(100)
    first = net.wiring.cables[:1]
    net.set_cables(first, "silent")
    assert cable_in_use(net) == 1
    net.set_cables(first, "up")
    net.set_bfd(None)
    wait_for(lambda: cable_in_use(net) == 0, "the first cable")


def test_the_control_socket_cuts_one_of_two_parallel_cables(net):
    control.set_link(net.control_socket, B, 2, up=False)
    assert cable_in_use(net) == 1
    control.set_link(net.control_socket, A, 2, up=True)
    wait_for(lambda: cable_in_use(net) == 0, "the first cable")
    with pytest.raises(InputError, match="no link at port 9"):
        control.set_link(net.control_socket, A, 9, up=False)


def test_hosts_with_one_address_share_a_port_in_different_vlans(net):
    net.add_switch("s9")
    net.add_host("near", "s9", "192.168.0.1", vlan=10, port=1)
    net.add_host("red", "s9", "192.168.0.2", vlan=10, port=2)
    net.add_host("blue", "s9", "192.168.0.2", vlan=20, port=2)
    net.ofctl("add-flow", "s9", "dl_vlan=10,actions=all")
    assert ping(net, "red", "near", size=FULL_SIZE)
    assert not ping(net, "blue", "near", timeout=1)
    net.empty_switch("s9")
    assert net.tables("s9") == []


def test_a_link_that_is_added_later_has_queues(net):
    cable = net.add_link(A, B, "1G")
    shown = net.sandbox.run(["tc", "qdisc", "show", "dev", net.wiring.interface(cable.a)]).stdout
    assert "pfifo_head_drop" in shown


def test_two_labs_do_not_meet(net, emulate):
    other = emulate("ring:3")
    assert other.vswitch.vsctl([["list-br"]]).split() == ["s1", "s2", "s3"]
    with Capture(other) as capture:
        assert ping(net, "h1", "h2")
    assert capture.packets() == []
