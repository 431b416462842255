"""What the core and the switches say to each other. Addresses are integers."""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal, NamedTuple

from controller.dataplane.rules import Key, Rule

CONTROLLER_MAC = 0x024D504C5354
CANARY_MAC = CONTROLLER_MAC + 1
"""A port that has our `tc` queues shows it by dropping the probes from this address."""
# A switch with fewer meters keeps them all for LSPs.
_METERS_TO_SPARE = 1024


@dataclass(frozen=True, slots=True)
class Features:
    """What a switch says it can do. `capabilities.py` has what is lost without each.

    It is stored, so a default is what holds for a switch that an earlier release has recorded.
    """

    failover: bool = True
    select: bool = True
    chaining: bool = True
    max_meters: int = 65536
    tables: int = 254
    copy_field: bool = False
    select_weights: bool = True
    select_liveness: bool = True
    select_labels: bool = True
    group_queues: bool = True
    meter_kbps: bool = True
    meter_pktps: bool = True
    meter_bursts: bool = True

    @property
    def splits(self) -> bool:
        """Whether it can share a FEC's flows among several LSPs."""
        return self.select and self.chaining and self.select_labels

    @property
    def ecmp(self) -> bool:
        """Whether it uses all equal paths. It does not where only a single one can be protected."""
        return self.select and (self.select_liveness or self.chaining or not self.failover)

    @property
    def polices(self) -> bool:
        """Whether it can hold an LSP to its bandwidth."""
        return self.max_meters > 0 and self.meter_kbps

    @property
    def spares_meters(self) -> bool:
        """Whether it has enough to meter what goes to the controller, too."""
        return self.max_meters >= _METERS_TO_SPARE


class Port(NamedTuple):
    """`up` is false without carrier, when shut down, and when BFD has declared the port dead."""

    number: int
    up: bool
    speed_bps: int = 0
    name: str = ""


class Arp(NamedTuple):
    """An ARP request or reply."""

    is_reply: bool
    sender_mac: int
    sender_ip: int
    target_mac: int
    target_ip: int
    vlan: int | None = None


class ProbeKind(IntEnum):
    """What an LLDP probe is for: finding links, or one of the parts of a link's check."""

    DISCOVERY = 1
    LARGE = 2
    CANARY = 3
    WITNESS = 4


@dataclass(frozen=True, slots=True)
class Message:
    """Anything to or from the switch with this datapath id."""

    dpid: int


# From a switch


@dataclass(frozen=True, slots=True)
class Connected(Message):
    """The handshake is over. `ports` has the physical ports, and `rules` those that are ours."""

    features: Features
    ports: tuple[Port, ...]
    rules: tuple[Rule, ...] | None
    """None at a takeover, if the switch is known to hold just what is wanted."""


@dataclass(frozen=True, slots=True)
class Disconnected(Message):
    """Always comes between two `Connected` of one switch. Nothing outstanding will be answered."""


@dataclass(frozen=True, slots=True)
class PortRemoved(Message):
    """It has been reported as down before."""

    port: int


@dataclass(frozen=True, slots=True)
class PortChanged(Message):
    """A port was added or changed. One that was removed is reported as down."""

    port: Port


@dataclass(frozen=True, slots=True)
class Written(Message):
    """The switch has carried out a `Write`, but for the `rejected` changes, given with why."""

    token: int
    rejected: tuple[tuple[Key, str], ...] = ()


@dataclass(frozen=True, slots=True)
class RulesRead(Message):
    """Our rules, with the effect of every `Write` sent before the `ReadRules`."""

    token: int
    rules: tuple[Rule, ...]


@dataclass(frozen=True, slots=True)
class Audited(Message):
    """What the switch holds wherever that is not as expected. None is a rule that is missing."""

    token: int
    drift: dict[Key, Rule | None]


@dataclass(frozen=True, slots=True)
class CountersRead(Message):
    """Bytes sent by each port, and bytes matched by each of our flows in the table asked for."""

    port_bytes: dict[int, int]
    flow_bytes: dict[Key, int]
    received_bytes: dict[int, int] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class QueuesRead(Message):
    """How many packets each queue has sent, by port and queue id."""

    packets: dict[tuple[int, int], int]


@dataclass(frozen=True, slots=True)
class RivalSeen(Message):
    """Another switch has given this one's datapath id, and was turned away."""

    host: str


@dataclass(frozen=True, slots=True)
class ProbeSeen(Message):
    """An LLDP frame in the shape of a `SendProbe`. The core checks `proof`."""

    port: int
    from_dpid: int
    from_port: int
    proof: bytes
    kind: int = ProbeKind.DISCOVERY
    size: int = 0
    """That of a large one."""


@dataclass(frozen=True, slots=True)
class ArpSeen(Message):
    """An ARP packet has come in by this port."""

    port: int
    arp: Arp


@dataclass(frozen=True, slots=True)
class IpSeen(Message):
    """An untagged IPv4 packet for which the switch has no route."""

    port: int
    src_mac: int
    src_ip: int
    dst_ip: int
    frame: bytes
    metadata: int = 0
    """As the tables left it. It names the VPN, which nothing in the frame can."""

    @property
    def packet(self) -> bytes:
        return self.frame[14:]


@dataclass(frozen=True, slots=True)
class TtlExpired(Message):
    """A packet's TTL has run out, or that of the `labels` which have been taken off it here."""

    seen: IpSeen
    labels: bytes = b""


# To a switch


class Change(NamedTuple):
    """One flow-mod, group-mod or meter-mod."""

    operation: Literal["add", "modify", "delete"]
    rule: Rule


@dataclass(frozen=True, slots=True)
class Write(Message):
    """Steps run in order, with a barrier after each. One `Written` answers the whole."""

    token: int
    steps: tuple[tuple[Change, ...], ...]


@dataclass(frozen=True, slots=True)
class ReadRules(Message):
    """Ask for all of our rules. `RulesRead` answers with the same token."""

    token: int


@dataclass(frozen=True, slots=True)
class Audit(Message):
    """Compare our rules with `expected`, which the sender must not touch again.

    The tables are read a slice at a time, so a later `Write` overtakes it and may show as drift.
    """

    token: int
    expected: dict[Key, Rule]


@dataclass(frozen=True, slots=True)
class HangUp(Message):
    """Close the connection. The switch will open another, and show by that whether it answers."""

    reason: str


@dataclass(frozen=True, slots=True)
class ReadCounters(Message):
    """Ask for the byte counts of the ports, and of the flows in one table."""

    table: int


@dataclass(frozen=True, slots=True)
class SendProbe(Message):
    """Send an LLDP probe out of a port. `proof` shows that it is ours."""

    port: int
    proof: bytes
    kind: ProbeKind = ProbeKind.DISCOVERY
    size: int = 0
    """The frame is padded to this many bytes."""
    queue: int | None = None


@dataclass(frozen=True, slots=True)
class ReadQueues(Message):
    """Ask which queues the ports have. `QueuesRead` answers."""


@dataclass(frozen=True, slots=True)
class SendArp(Message):
    """Sent from `CONTROLLER_MAC`, so that a copy which crosses a cable is not taken for a host.

    A request is broadcast, and a reply goes to its `target_mac`.
    """

    ports: tuple[int, ...]
    arp: Arp


@dataclass(frozen=True, slots=True)
class SendFrame(Message):
    """Send an Ethernet frame out of a port."""

    port: int
    frame: bytes
