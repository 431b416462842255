"""The `tc` commands that hold a link to its capacity."""

# The fastest link that each datapath is asked to carry.
CEILING_BPS = {"kernel": 10**9, "user": 10**8}

_SLOWEST_BPS = 8000
_QUEUE_PACKETS = 40
_BURST_S = 0.01

# LLDP, and BFD (UDP port 3784), pass a full queue, so that a busy link is not taken for dead.
_URGENT = (
    "protocol 0x88cc prio 1 u32 match u32 0 0",
    "protocol ip prio 2 u32 match ip protocol 17 0xff match ip dport 3784 0xffff",
)


def rate_scale(fastest_bps: int, datapath: str) -> float:
    """The power of ten that brings the fastest link within reach.

    >>> rate_scale(10**8, "user"), rate_scale(25 * 10**8, "user")
    (1.0, 0.01)
    """
    divisor = 1
    while fastest_bps > CEILING_BPS[datapath] * divisor:
        divisor *= 10
    return 1 / divisor


def shape(interface: str, rate_bps: float, delay_s: float) -> list[str]:
    rate = max(round(rate_bps), _SLOWEST_BPS)
    burst = max(round(rate * _BURST_S / 8), 3200)
    htb = f"htb rate {rate}bit burst {burst} cburst {burst} quantum 1600"
    queue = f"pfifo limit {_QUEUE_PACKETS}"
    if delay_s:
        in_flight = round(rate * delay_s / 8 / 64)
        queue = f"netem delay {round(delay_s * 1e6)}us limit {_QUEUE_PACKETS + in_flight}"
    dev = f"dev {interface}"
    return [
        # What stands at the root cannot be changed in place, but a different kind replaces it.
        f"qdisc replace {dev} root handle 3: pfifo",
        f"qdisc replace {dev} root handle 1: htb default 2",
        f"class add {dev} parent 1: classid 1:1 htb rate 1mbit quantum 1600 prio 0",
        f"class add {dev} parent 1: classid 1:2 {htb} prio 1",
        f"qdisc add {dev} parent 1:2 {queue}",
        *(f"filter add {dev} parent 1: {urgent} flowid 1:1" for urgent in _URGENT),
    ]


def drop_all(interface: str) -> list[str]:
    return [f"qdisc replace dev {interface} root handle 2: pfifo limit 0"]
