"""The tables that a packet passes, and what its metadata says. See docs/flow-tables.md."""

from enum import IntEnum

from controller.dataplane.rules import CONTROLLER, Action, Masked, set_field

End = tuple[int, int]
"""A datapath id and a port."""


class Table:
    PORT = 0
    BYPASS = 1
    LABEL = 2
    VPN_LABEL = 3
    VPN_ROUTE = 4
    VPN_HOST = 5
    DESTINATION = 6
    CLASSIFY = 7
    ROUTE = 8
    NEXT_HOP = 9


TABLE_COUNT = Table.NEXT_HOP + 1

# Packets already on their way still need these, so an unwanted flow there waits for the drain.
DRAINED_TABLES = frozenset({Table.BYPASS, Table.LABEL, Table.VPN_LABEL, Table.NEXT_HOP})


class Stage(IntEnum):
    """The order of a change. Every switch confirms one stage before any is sent the next."""

    FACILITIES = 0
    LABELS = 1
    INGRESS = 2


LABELS = range(16, 2**20)
INITIAL_TTL = 255

NEXT_HOP_MASK = 0xFFFFFF
_SWITCH_SHIFT = 24
_EDGE_BIT = 1 << 40

FROM_EDGE: Masked = (_EDGE_BIT, _EDGE_BIT)
TO_CONTROLLER = (Action("output", CONTROLLER),)
DECREMENT_IP_TTL = Action("dec_nw_ttl")


def switch_bits(number: int) -> Masked:
    """In LABEL, whose label this is (0: the switch's own). After DESTINATION, the egress."""
    return number << _SWITCH_SHIFT, 0xFFFF << _SWITCH_SHIFT


def both(first: Masked, second: Masked) -> Masked:
    return first[0] | second[0], first[1] | second[1]


def push(label: int) -> tuple[Action, ...]:
    """Enter a tunnel. Its TTL is its own: the pipe model of RFC 3443."""
    return Action("push_mpls"), set_field("mpls_label", label), Action("set_mpls_ttl", INITIAL_TTL)


def swap(label: int) -> tuple[Action, ...]:
    return Action("dec_mpls_ttl"), set_field("mpls_label", label)
