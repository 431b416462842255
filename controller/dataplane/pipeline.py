"""The tables that a packet passes, and what its metadata says. See docs/flow-tables.md."""

from functools import cache
from typing import NamedTuple

from controller.dataplane.rules import (
    CONTROLLER,
    ETH_MPLS,
    VLAN_PRESENT,
    Action,
    Masked,
    Match,
    set_field,
)

End = tuple[int, int]
"""A datapath id and a port."""


class Circuit(NamedTuple):
    """Where a host or a VPN's site is attached: a whole port, or one VLAN on it."""

    dpid: int
    port: int
    vlan: int | None = None

    @property
    def end(self) -> End:
        return self.dpid, self.port

    @property
    def vlan_vid(self) -> int:
        return 0 if self.vlan is None else VLAN_PRESENT | self.vlan


class Table:
    """The number of each flow table."""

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

# Packets already on their way still need these, so an unwanted flow there lingers a while.
TRANSIT_TABLES = frozenset({Table.BYPASS, Table.LABEL, Table.VPN_LABEL, Table.NEXT_HOP})

LABELS = range(16, 2**20)
LABEL_BYTES = 4
MAX_LABELS = 3
"""A bypass's, an LSP's and a VPN's. Open vSwitch drops a packet with more."""
INITIAL_TTL = 255

NEXT_HOP_MASK = 0xFFFFFF
_SWITCH_SHIFT = 24
_EDGE_BIT = 1 << 40

FROM_EDGE: Masked = (_EDGE_BIT, _EDGE_BIT)
TO_CONTROLLER = (Action("output", CONTROLLER),)
DECREMENT_IP_TTL = Action("dec_nw_ttl")
_DECREMENT_MPLS_TTL = Action("dec_mpls_ttl")


def switch_bits(number: int) -> Masked:
    """In LABEL, whose label this is (0: the switch's own). After DESTINATION, the egress."""
    return number << _SWITCH_SHIFT, 0xFFFF << _SWITCH_SHIFT


def label_match(label: int, context: int = 0) -> Match:
    """In LABEL. There is one for each hop of each LSP, so they share all that they can."""
    return *_label_context(context), ("mpls_label", label)


@cache
def _label_context(context: int) -> Match:
    return ("eth_type", ETH_MPLS), ("metadata", switch_bits(context))


def both(first: Masked, second: Masked) -> Masked:
    return first[0] | second[0], first[1] | second[1]


def push(label: int, hidden: bool = True) -> tuple[Action, ...]:
    """Enter a tunnel. A hidden one has a TTL of its own: the pipe model of RFC 3443."""
    pushed = Action("push_mpls"), set_field("mpls_label", label)
    return (*pushed, Action("set_mpls_ttl", INITIAL_TTL)) if hidden else pushed


def swap(label: int) -> tuple[Action, ...]:
    return _DECREMENT_MPLS_TTL, Action("set_field", label, "mpls_label")
