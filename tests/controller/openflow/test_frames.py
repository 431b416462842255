import random

import pytest

from controller.dataplane.messages import CONTROLLER_MAC, Arp, ArpSeen, IpSeen, ProbeSeen
from controller.openflow import packet_in as limits
from controller.openflow.frames import arp_frame, probe_frame, read_frame
from tests.controller.openflow.fake_switch import packet_in
from tests.controller.openflow.samples import (
    ARP_FRAME,
    HOST_IP,
    HOST_MAC,
    IP_FRAME,
    OTHER_IP,
    TAGGED_ARP_FRAME,
    WHO_HAS,
    mutate,
)

PROBE = probe_frame(5, 6, b"proof")


@pytest.mark.parametrize("sender", [(1, 1, b"p"), (2**64 - 1, 0xFFFFFF00, bytes(range(32)))])
def test_a_probe_reads_back(sender):
    frame = probe_frame(*sender)
    assert len(frame) >= 60
    assert read_frame(3, 4, frame) == ProbeSeen(3, 4, *sender)


def test_frames_from_a_host_are_read():
    assert read_frame(3, 4, ARP_FRAME) == ArpSeen(3, 4, WHO_HAS)
    assert read_frame(3, 4, TAGGED_ARP_FRAME) == ArpSeen(3, 4, WHO_HAS._replace(vlan=7))
    assert read_frame(3, 4, IP_FRAME) == IpSeen(3, 4, HOST_MAC, HOST_IP, OTHER_IP, IP_FRAME)


@pytest.mark.parametrize("vlan", [None, 4094])
@pytest.mark.parametrize(("is_reply", "to"), [(False, 2**48 - 1), (True, 9)])
def test_our_arp_is_well_formed_and_not_taken_for_a_host(is_reply, to, vlan):
    arp = Arp(is_reply, HOST_MAC, HOST_IP, 9, OTHER_IP, vlan)
    frame = arp_frame(arp)
    assert frame[:12] == to.to_bytes(6) + CONTROLLER_MAC.to_bytes(6)
    assert read_frame(3, 4, frame) is None
    assert read_frame(3, 4, ARP_FRAME[:12] + frame[12:]) == ArpSeen(3, 4, arp)


@pytest.mark.parametrize(
    "frame",
    [
        b"",
        ARP_FRAME[:30],
        ARP_FRAME[:12] + PROBE[12:],
        ARP_FRAME[:12] + b"\x86\xdd" + bytes(60),
        ARP_FRAME[:21] + b"\3" + ARP_FRAME[22:],
        IP_FRAME[:14] + b"\x65" + IP_FRAME[15:],
        PROBE.replace(b"dpid:0", b"dpid:x"),
    ],
)
def test_other_frames_are_ignored(frame):
    assert read_frame(3, 4, frame) is None


@pytest.mark.parametrize("frame", [PROBE, ARP_FRAME, TAGGED_ARP_FRAME, IP_FRAME])
def test_a_damaged_frame_is_read_or_ignored(frame):
    rng = random.Random(1)
    kinds = {type(read_frame(3, 4, mutate(frame, rng))) for _ in range(4000)}
    assert kinds >= {type(None), type(read_frame(3, 4, frame))}


def test_a_packet_in_gives_its_port_and_frame_and_whether_a_ttl_ran_out():
    assert limits.split(packet_in(7, IP_FRAME)) == (7, IP_FRAME)
    assert [limits.is_expired(packet_in(7, IP_FRAME, reason=n)) for n in (1, 2)] == [False, True]


def test_an_allowance_refills_at_its_rate_up_to_its_burst():
    allowance = limits.Allowance()

    def taken(now, port=1, is_probe=False):
        return sum(allowance.take(port, is_probe, now) for _ in range(1000))

    assert taken(0.0) == limits.FRAME_BURST
    assert taken(0.0, port=2) == limits.FRAME_BURST
    assert taken(0.0, is_probe=True) == limits.PROBE_BURST
    assert taken(1.0) == limits.FRAMES_PER_SECOND
    assert taken(1.0, is_probe=True) == limits.PROBES_PER_SECOND
    assert taken(1000.0) == limits.FRAME_BURST
