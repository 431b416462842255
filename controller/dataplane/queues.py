"""Which queue a packet waits in. The top label's class bits say so, on every link."""

from controller.dataplane.program import SwitchFacts
from controller.dataplane.rules import Action, set_field

BEST_EFFORT, RESERVED, LOW_DELAY = QUEUES = range(3)
"""The ids of a switch's own queues, from the last served to the first."""
CLASS_BITS = range(8)
_FIRST_LOW_DELAY = 5

# TCP needs about this much to reach its rate. Voice needs none, and a burst would delay it.
BURST_S = 1.0
LOW_DELAY_BURST_S = 0.1


def queue_of(bits: int) -> int:
    return LOW_DELAY if bits >= _FIRST_LOW_DELAY else RESERVED if bits else BEST_EFFORT


def enqueue(switch: SwitchFacts, bits: int) -> tuple[Action, ...]:
    """A switch without queues of its own leaves it to its ports to read the bits."""
    return (Action("set_queue", queue_of(bits)),) if switch.queue_ports else ()


def mark(switch: SwitchFacts, bits: int) -> tuple[Action, ...]:
    """Follows a push, which would otherwise take the bits from what a host has written."""
    return set_field("mpls_tc", bits), *enqueue(switch, bits)
