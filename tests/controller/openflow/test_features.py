"""Each bit of a switch's features that a rule relies on is read."""

import struct

import pytest

from controller.dataplane.messages import Connected, Features

ALL, SELECT, INDIRECT, FAILOVER = range(4)
WEIGHT, LIVENESS, CHAINING = 1, 2, 4
OUTPUT, SET_MPLS_TTL, PUSH_MPLS, SET_QUEUE, GROUP, SET_FIELD = 0, 15, 19, 21, 22, 25
KBPS, PKTPS, BURST = 1, 2, 4
DROP, REMARK = 0b10, 0b100
NO_SELECT = {"select": False, "chaining": False, "select_labels": False}


def groups(types=0b1111, capabilities=0b111, none_of=None, without=(None, 0)):
    limits = [0 if kind == none_of else 1000 for kind in range(4)]
    actions = [0xFFFFFFFF ^ (kind == without[0]) << without[1] for kind in range(4)]
    return "group_features", struct.pack("!10I", types, capabilities, *limits, *actions)


def meters(most=2000, bands=DROP, flags=KBPS | PKTPS | BURST, most_bands=1):
    return "meter_features", struct.pack("!IIIBB2x", most, bands, flags, most_bands, 0)


@pytest.mark.parametrize(
    ("reply", "lacks"),
    [
        (groups(), {}),
        (("group_features", struct.pack("!II32x", 0b1111, 0b111)), {}),
        (groups(types=0b0111), {"failover": False}),
        (groups(types=0b1101), NO_SELECT),
        (groups(none_of=FAILOVER), {"failover": False}),
        (groups(none_of=SELECT), NO_SELECT),
        (groups(none_of=ALL, without=(INDIRECT, OUTPUT)), {}),
        (groups(capabilities=LIVENESS | CHAINING), {"select_weights": False}),
        (groups(capabilities=WEIGHT | CHAINING), {"select_liveness": False}),
        (groups(capabilities=WEIGHT | LIVENESS), {"chaining": False}),
        (groups(without=(SELECT, GROUP)), {"chaining": False}),
        *(
            (groups(without=(kind, action)), {lack: False})
            for kind, lack in ((FAILOVER, "failover"), (SELECT, "select_labels"))
            for action in (PUSH_MPLS, SET_FIELD, SET_MPLS_TTL)
        ),
        (groups(without=(FAILOVER, SET_QUEUE)), {"group_queues": False}),
        (groups(without=(SELECT, SET_QUEUE)), {"group_queues": False}),
        (meters(flags=KBPS | BURST), {"meter_pktps": False}),
        (meters(flags=PKTPS | BURST), {"meter_kbps": False}),
        (meters(flags=KBPS | PKTPS), {"meter_bursts": False}),
        (meters(flags=BURST), {"max_meters": 0}),
        (meters(bands=REMARK), {"max_meters": 0}),
        (meters(most_bands=0), {"max_meters": 0}),
        (meters(most=0), {"max_meters": 0}),
    ],
    ids=lambda each: ",".join(each) or "whole" if isinstance(each, dict) else "",
)
def test_a_switch_is_announced_without_what_it_says_it_lacks(wire, reply, lacks):
    setattr(wire.dial(), *reply)
    assert wire.next(Connected).features == Features(**{"max_meters": 2000, **lacks})
