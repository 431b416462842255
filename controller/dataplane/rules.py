"""OpenFlow 1.3 flows, groups and meters as hashable values, in os-ken's field names."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

ETH_IP = 0x0800
ETH_ARP = 0x0806
ETH_VLAN = 0x8100
ETH_MPLS = 0x8847
ETH_LLDP = 0x88CC

IN_PORT = 0xFFFFFFF8
CONTROLLER = 0xFFFFFFFD
VLAN_PRESENT = 0x1000

# What marks a rule as ours. Other applications keep clear of this cookie and these id ranges.
COOKIE = 0x4D504C5354450000
COOKIE_MASK = 0xFFFFFFFFFFFF0000
GROUP_IDS = range(0x4D000000, 0x4E000000)


def meter_ids(max_meters: int) -> range:
    """The upper half of a switch's meter ids, which have no room for a mark of their own."""
    return range(max_meters // 2 + 1, max_meters + 1)


Masked = tuple[int, int]
Match = tuple[tuple[str, int | Masked], ...]
"""Fields sorted by name. Addresses are integers. A mask is never empty or full."""

_FULL_MASKS = {"metadata": 2**64 - 1, "ipv4_src": 2**32 - 1, "ipv4_dst": 2**32 - 1}


def match(**fields: int | Masked | None) -> Match:
    """Build a match in the form that a switch reports it back in. None leaves a field out."""
    normal: list[tuple[str, int | Masked]] = []
    for name, value in sorted(fields.items()):
        if isinstance(value, tuple):
            bits, mask = value
            if mask:
                normal.append(
                    (name, bits if mask == _FULL_MASKS.get(name) else (bits & mask, mask))
                )
        elif value is not None:
            normal.append((name, value))
    return tuple(normal)


Verb = Literal[
    "output",  # value: the port
    "group",  # value: the group id
    "push_mpls",
    "pop_mpls",  # value: the EtherType that is uncovered
    "push_vlan",
    "pop_vlan",
    "set_field",  # field and value
    "copy_field",  # field: "from>to"; value: how many of the low bits. Open vSwitch's extension
    "set_mpls_ttl",  # value: the TTL
    "set_queue",  # value: the queue id
    "dec_mpls_ttl",
    "dec_nw_ttl",
    "foreign",  # read back from a switch, and nothing that we would write
]


class Action(NamedTuple):
    """One OpenFlow action. `Verb` says what `value` and `field` mean for each."""

    verb: Verb
    value: int = 0
    field: str = ""


def set_field(field: str, value: int) -> Action:
    return Action("set_field", value, field)


def copy_field(source: str, target: str, bits: int) -> Action:
    return Action("copy_field", bits, f"{source}>{target}")


class Key(NamedTuple):
    """What a switch tells rules apart by. `number` is a flow's table, or a group or meter id."""

    kind: Literal["flow", "group", "meter"]
    number: int
    priority: int = 0
    match: Match = ()


@dataclass(frozen=True, slots=True)
class Flow:
    """Instructions run in OpenFlow's order: meter, apply `actions`, write metadata, goto."""

    table: int
    priority: int
    match: Match
    actions: tuple[Action, ...] = ()
    goto: int | None = None
    metadata: Masked | None = None
    meter: int | None = None

    @property
    def key(self) -> Key:
        return Key._make(("flow", self.table, self.priority, self.match))


class Bucket(NamedTuple):
    """`actions` is an action set, written in the order in which a switch runs it."""

    actions: tuple[Action, ...]
    weight: int = 0
    watch_port: int | None = None


@dataclass(frozen=True, slots=True)
class Group:
    """An OpenFlow group."""

    id: int
    type: Literal["select", "failover", "indirect", "all"]
    buckets: tuple[Bucket, ...]

    @property
    def key(self) -> Key:
        return Key("group", self.id)


@dataclass(frozen=True, slots=True)
class Meter:
    """One band that drops. `rate` and `burst` are kbit/s and kbit, or packets/s and packets.

    A `burst` of 0 leaves its size to the switch.
    """

    id: int
    rate: int
    burst: int
    unit: Literal["kbps", "pktps"] = "kbps"

    @property
    def key(self) -> Key:
        return Key("meter", self.id)


Rule = Flow | Group | Meter
