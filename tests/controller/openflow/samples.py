"""Rules and frames of every kind, and seeded damage to bytes."""

import struct

from controller.dataplane.arp import CONFIRM_ENTRY
from controller.dataplane.messages import Arp
from controller.dataplane.pipeline import TO_CONTROLLER, push, swap, switch_bits
from controller.dataplane.rules import (
    ETH_IP,
    ETH_MPLS,
    GROUP_IDS,
    IN_PORT,
    VLAN_PRESENT,
    Action,
    Bucket,
    Flow,
    Group,
    Meter,
    match,
    set_field,
)

GROUP, METER = GROUP_IDS.start, 1500
OUT = (Action("output", 2),)
NARROW = match(
    eth_type=ETH_IP,
    metadata=switch_bits(3),
    ipv4_src=(0x0A000000, 0xFF000000),
    ipv4_dst=(0x0A000002, 0xFFFFFFFF),
    ip_proto=17,
    ip_dscp=46,
    udp_src=0,
    udp_dst=65535,
)
TAG = (Action("push_vlan"), set_field("vlan_vid", VLAN_PRESENT | 7), set_field("eth_dst", 2**47))


def every_kind_of_rule(meter):
    return (
        Meter(meter, 10_000, 1000),
        Meter(meter + 1, 200, 200, "pktps"),
        Meter(meter + 2, 2**32 - 1, 0),
        Group(
            GROUP, "failover", (Bucket(OUT, 0, 2), Bucket((*push(17), Action("output", 1)), 0, 1))
        ),
        Group(GROUP + 1, "select", (Bucket((Action("group", GROUP),), 70), Bucket(OUT, 30, 2))),
        Group(GROUP + 2, "indirect", (Bucket(OUT),)),
        Group(GROUP_IDS[-1], "all", ()),
        Flow(0, 0, match()),
        Flow(0, 65535, match(in_port=1, vlan_vid=0), TO_CONTROLLER, meter=meter + 1),
        Flow(
            0, 9, match(vlan_vid=VLAN_PRESENT | 7), (Action("pop_vlan"),), 4, (2**64 - 1, 2**64 - 1)
        ),
        Flow(1, 1, match(eth_type=ETH_MPLS, mpls_bos=1), (Action("pop_mpls", ETH_IP),), 6),
        Flow(2, 1, match(eth_type=ETH_MPLS, mpls_label=16), swap(2**20 - 1), 9, (5, 0xFFFFFF)),
        Flow(5, 1, match(eth_type=ETH_IP, ip_proto=6, tcp_src=1, tcp_dst=80), (*TAG, *OUT)),
        Flow(
            7,
            100,
            NARROW,
            (Action("dec_nw_ttl"), *push(16), Action("set_queue", 1), Action("group", GROUP)),
            meter=meter,
        ),
        CONFIRM_ENTRY,
        Flow(9, 2, match(in_port=2), (Action("output", IN_PORT),)),
    )


RULES = every_kind_of_rule(METER)

HOST_MAC, HOST_IP, OTHER_IP = 0x0A0000000001, 0x0A000001, 0x0A000002
WHO_HAS = Arp(False, HOST_MAC, HOST_IP, 0, OTHER_IP)
_FROM_HOST = b"\xff" * 6 + HOST_MAC.to_bytes(6)
_ARP = struct.pack("!HHHBBH6sI6xI", 0x806, 1, 0x800, 6, 4, 1, _FROM_HOST[6:], HOST_IP, OTHER_IP)
ARP_FRAME = _FROM_HOST + _ARP
TAGGED_ARP_FRAME = _FROM_HOST + struct.pack("!HH", 0x8100, 7) + _ARP
IP_FRAME = _FROM_HOST + struct.pack("!HBxH4xBB2xII8x", 0x800, 0x45, 28, 64, 17, HOST_IP, OTHER_IP)


def label_flows(count):
    arriving = (match(eth_type=ETH_MPLS, mpls_label=100 + n) for n in range(count))
    return [Flow(2, 1, labelled, swap(99), 9) for labelled in arriving]


def mutate(data, rng):
    damaged = bytearray(data)
    for _ in range(rng.randint(1, 3)):
        at, how = rng.randrange(len(damaged) + 1), rng.random()
        if how < 0.75:
            damaged[at : at + 1] = [rng.choice((0, 1, 8, 255, rng.randrange(256)))]
        elif how < 0.9:
            del damaged[at:]
        else:
            damaged[at:at] = rng.randbytes(rng.randint(1, 9))
    return bytes(damaged)
