"""The `tc` commands that hold a link to its capacity, and serve reserved traffic first.

netem, for a link with delay or loss
  htb ─┬─ LLDP and BFD, on top of the link's rate
       ├─ the probe that asks whether there are queues, which is dropped
       └─ the link's rate ─┬─ top label of class 5 to 7
          (in this order)  ├─ top label of class 1 to 4
                           └─ all else
"""

# The fastest link that each datapath is asked to carry.
CEILING_BPS = {"kernel": 10**9, "user": 10**8}

# Handles that no other tool uses, by which our queues are known again.
HTB, NETEM, PLACEHOLDER = "4d50:", "4d51:", "4d52:"
LINK_CLASS = f"{HTB}1"
_URGENT, _DROPPED, _VOICE, _RESERVED, _BEST_EFFORT = (f"{HTB}{n}" for n in range(2, 7))

QUEUE_PROBE_MAC = "02:4d:50:4c:53:55"
"""The controller takes a port that drops LLDP from this address to have these queues."""

SLOWEST_BPS = 8000
_BURST_S = 0.01
# Each holds what the meters let through at once if the whole link is reserved, and a little more.
_VOICE_S, _RESERVED_S, _FEWEST_BYTES = 0.2, 1.2, 64_000
_BEST_EFFORT_S, _FEWEST_PACKETS = 0.05, 40
# netem only delays, and must never be what overflows: it would drop without regard to class. Older
# kernels also go on counting the packets that the queues below it have dropped.
_NO_LIMIT = 2**31 - 1
_MOST_BYTES = 2**31 - 1

# Every switch lowers the TTL of what it forwards, so no host's packet has 255 (RFC 5881).
_BFD = "match ip protocol 17 0xff match ip dport 3784 0xffff match u8 255 0xff at 8"


def rate_scale(fastest_bps: int, datapath: str) -> float:
    """The power of ten that brings the fastest link within reach.

    >>> rate_scale(10**8, "user"), rate_scale(25 * 10**8, "user")
    (1.0, 0.01)
    """
    divisor = 1
    while fastest_bps > CEILING_BPS[datapath] * divisor:
        divisor *= 10
    return 1 / divisor


def shape(interface: str, rate_bps: float, netem: str = "") -> list[str]:
    """`netem` is what the link does to every packet, such as `delay 5ms loss 1%`."""
    rate = max(round(rate_bps), SLOWEST_BPS)
    burst = max(round(rate * _BURST_S / 8), 3200)
    ceiling = f"ceil {rate}bit cburst {burst}"
    # With next to no rate of their own, the classes borrow all of it, in order of priority.
    borrower = f"rate 1kbit burst 1 {ceiling}"

    def holding(seconds: float) -> str:
        return f"bfifo limit {min(round(rate * seconds / 8) + _FEWEST_BYTES, _MOST_BYTES)}"

    # A drop at the tail fails the send, and Open vSwitch then abandons the rest of its batch.
    lossy = f"pfifo_head_drop limit {max(round(rate * _BEST_EFFORT_S / 8 / 1500), _FEWEST_PACKETS)}"
    classes = [
        (HTB, LINK_CLASS, f"rate {rate}bit burst {burst} {ceiling}", None),
        (HTB, _URGENT, "rate 10mbit burst 64k cburst 64k prio 0", "pfifo limit 100"),
        (HTB, _DROPPED, "rate 1mbit", "pfifo limit 0"),
        (LINK_CLASS, _VOICE, f"{borrower} prio 1", holding(_VOICE_S)),
        (LINK_CLASS, _RESERVED, f"{borrower} prio 2", holding(_RESERVED_S)),
        (LINK_CLASS, _BEST_EFFORT, f"{borrower} prio 3", lossy),
    ]
    filters = [
        *(
            ("mpls_uc", 1, f"match u32 {tc << 9:#x} 0xe00 at 0", _VOICE if tc > 4 else _RESERVED)
            for tc in range(1, 8)
        ),
        ("ip", 2, _BFD, _URGENT),
        ("0x88cc", 4, "match u32 0 0", _URGENT),
        # Last, so that a port which has only a part of the rest does not claim to have queues.
        ("0x88cc", 3, f"match ether src {QUEUE_PROBE_MAC}", _DROPPED),
    ]
    dev = f"dev {interface}"
    lines = clear(interface)
    if netem:
        lines.append(f"qdisc add {dev} root handle {NETEM} netem limit {_NO_LIMIT} {netem}")
    place = f"parent {NETEM}1" if netem else "root"
    lines.append(f"qdisc add {dev} {place} handle {HTB} htb default {_BEST_EFFORT.split(':')[1]}")
    for parent, name, rates, queue in classes:
        lines.append(f"class add {dev} parent {parent} classid {name} htb {rates} quantum 1600")
        if queue:
            lines.append(f"qdisc add {dev} parent {name} {queue}")
    return lines + [
        f"filter add {dev} parent {HTB} protocol {protocol} prio {order} u32 {match} flowid {name}"
        for protocol, order, match, name in filters
    ]


def is_whole(filters: str) -> bool:
    """Whether what `tc filter show` prints for our HTB has the last step of `shape`."""
    return _DROPPED in filters.split()


def clear(interface: str) -> list[str]:
    """Back to the kernel's default, which itself cannot be deleted."""
    root = f"dev {interface} root"
    return [f"qdisc replace {root} handle {PLACEHOLDER} pfifo limit 1000", f"qdisc del {root}"]


def drop_all(interface: str) -> list[str]:
    return [f"qdisc replace dev {interface} root handle {PLACEHOLDER} pfifo limit 0"]
