"""Lets a switch confirm the ARP entries that hosts have, so that they outlast the controller."""

from controller.dataplane.messages import CONTROLLER_MAC
from controller.dataplane.pipeline import Table
from controller.dataplane.rules import ETH_ARP, IN_PORT, Action, Flow, copy_field, match, set_field

_REQUEST, _REPLY = 1, 2
_UNICAST = (0, 1 << 40)

# A host checks an entry by asking its MAC address directly, and gives it up after three tries.
# Saying "yes" to all is safe: packets to a MAC address that is gone are routed by IP address, and
# the controller, which sees the question too, announces an address that has changed hands.
CONFIRM_ENTRY = Flow(
    Table.ROUTE,
    1,
    match(eth_type=ETH_ARP, arp_op=_REQUEST, eth_dst=_UNICAST),
    (
        # The IP addresses change places by way of a field that is written afterwards.
        copy_field("arp_spa", "arp_tha", 32),
        copy_field("arp_tpa", "arp_spa", 32),
        copy_field("arp_tha", "arp_tpa", 32),
        copy_field("arp_sha", "arp_tha", 48),
        copy_field("eth_dst", "arp_sha", 48),
        copy_field("arp_tha", "eth_dst", 48),
        set_field("eth_src", CONTROLLER_MAC),
        set_field("arp_op", _REPLY),
        Action("output", IN_PORT),
    ),
)
