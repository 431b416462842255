"""Walk a packet through the rules of a network, as Open vSwitch would forward it."""

from collections import Counter
from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from controller.dataplane.pipeline import MAX_LABELS, End
from controller.dataplane.rules import (
    CONTROLLER,
    ETH_IP,
    ETH_MPLS,
    IN_PORT,
    VLAN_PRESENT,
    Action,
    Bucket,
    Group,
    Key,
    set_field,
)
from controller.dataplane.switch_model import SwitchModel

Outcome = Literal["delivered", "dropped", "loop", "controller"]


class Label(NamedTuple):
    """`tc` is as OpenFlow defines it. For Open vSwitch's swap, see `fabric.Ports`."""

    label: int
    tc: int = 0
    ttl: int = 64


@dataclass(frozen=True, slots=True)
class Packet:
    """`labels` has the top one first. `eth_type` and `ttl` are those of what lies under them."""

    ipv4_src: int = 0
    ipv4_dst: int = 0
    ip_proto: int = 6
    src_port: int = 0
    dst_port: int = 0
    dscp: int = 0
    ttl: int = 64
    vlan: int | None = None
    eth_type: int = ETH_IP
    eth_dst: int = 0
    labels: tuple[Label, ...] = ()
    eth_src: int = 0
    queue: int = 0
    """As `set_queue` has left it in the last switch."""


class Hop(NamedTuple):
    """`labels` are as the packet leaves. `out_port` is None in a switch that drops it."""

    dpid: int
    in_port: int
    out_port: int | None
    labels: tuple[Label, ...]
    meters: tuple[int, ...]
    queue: int = 0


@dataclass(frozen=True, slots=True)
class Walk:
    """The way of a `share` of the flows. `end` is where a delivered packet leaves the network."""

    share: float
    hops: tuple[Hop, ...]
    outcome: Outcome
    reason: str
    packet: Packet
    end: End | None = None
    metadata: int = 0
    """What the controller is told with the packet, if that is where it goes."""


def trace(
    switches: Mapping[int, SwitchModel],
    cables: Mapping[End, End],
    down: Container[End],
    dpid: int,
    in_port: int,
    packet: Packet,
    via_label: int | None = None,
    name: Callable[[int], str] = "switch {}".format,
) -> list[Walk]:
    """Follow a packet that enters switch `dpid`, along each distinct way through select groups.

    `cables` has both directions, and a packet sent to a port without a cable is delivered. A switch
    sees only its own ports in `down`, but a cable with either end down carries nothing. With
    `via_label`, a select group takes only the buckets that set that label, if it has any.
    `name` says what to call a switch in a reason.

    The search is depth first, and costs one table lookup for each table on each way. A packet has
    looped when it enters a port for the second time with nothing changed but its TTLs.
    """
    walks = []
    arrivals: list[tuple[End, Packet, float, tuple[Hop, ...], tuple[object, ...]]]
    arrivals = [((dpid, in_port), packet, 1.0, (), ())]
    while arrivals:
        (dpid, in_port), packet, share, before, visited = arrivals.pop()
        visit = (dpid, in_port, packet.vlan, packet.eth_dst, [top[:2] for top in packet.labels])
        if visit in visited:
            walks.append(Walk(share, before, "loop", f"it returns to {name(dpid)}", packet))
            continue
        if dpid not in switches:
            walks.append(Walk(share, before, "dropped", f"{name(dpid)} is not connected", packet))
            continue
        pipeline = _Pipeline(switches[dpid], dpid, in_port, down, via_label)
        onward = []
        for (port, sent, meters, reason, metadata), part in pipeline.run(packet).items():
            hops = (*before, Hop(dpid, in_port, port, sent.labels, meters, sent.queue))
            sent = replace(sent, queue=0) if sent.queue else sent
            part *= share
            if port is None:
                walks.append(Walk(part, hops, "dropped", f"{name(dpid)}: {reason}", sent))
            elif port == CONTROLLER:
                reason = f"{name(dpid)} sends it to the controller"
                walks.append(Walk(part, hops, "controller", reason, sent, metadata=metadata))
            elif (dpid, port) in down or ((peer := cables.get((dpid, port))) and peer in down):
                reason = f"{name(dpid)}: the link on port {port} is down"
                walks.append(Walk(part, hops, "dropped", reason, sent))
            elif peer is None:
                walks.append(Walk(part, hops, "delivered", "", sent, (dpid, port)))
            else:
                onward.append((peer, sent, part, hops, (*visited, visit)))
        arrivals.extend(reversed(onward))
    return walks


class _Exit(NamedTuple):
    """How a packet leaves a switch: by a port, or dropped for a reason."""

    port: int | None
    packet: Packet
    meters: tuple[int, ...]
    reason: str = ""
    metadata: int = 0


_Exits = Iterator[tuple[_Exit, float]]


class _Dropped(Exception):
    """An action ends the packet's way."""


class _Pipeline:
    """The passage of one packet through one switch."""

    def __init__(
        self, switch: SwitchModel, dpid: int, in_port: int, down: Container[End], via: int | None
    ) -> None:
        self._switch = switch
        self._dpid = dpid
        self._in_port = in_port
        self._down = down
        self._via = via
        self._meters: tuple[int, ...] = ()
        self._metadata = 0

    def run(self, packet: Packet) -> dict[_Exit, float]:
        exits: dict[_Exit, float] = {}
        for way, share in self._tables(packet):
            exits[way] = exits.get(way, 0.0) + share
        return exits

    def _tables(self, packet: Packet) -> _Exits:
        table, sent = 0, False
        while flow := self._switch.lookup(table, _fields(packet, self._in_port, self._metadata)):
            if flow.meter is not None:
                self._meters += (flow.meter,)
            exits, after = self._act(flow.actions, packet, ())
            yield from exits
            sent = sent or bool(exits)
            if after is None:
                return
            packet = after
            if flow.metadata:
                bits, mask = flow.metadata
                self._metadata = self._metadata & ~mask | bits & mask
            if flow.goto is None or flow.goto <= table:
                reason = f"a flow in table {table} drops it"
                break
            table = flow.goto
        else:
            reason = f"no flow in table {table} matches"
        if not sent:
            yield self._drop(packet, reason)

    def _act(
        self, actions: Sequence[Action], packet: Packet, chain: tuple[int, ...]
    ) -> tuple[list[tuple[_Exit, float]], Packet | None]:
        """The copies that the actions send, and the packet after them unless they dropped it."""
        exits: list[tuple[_Exit, float]] = []
        for action in actions:
            if action.verb == "group":
                exits.extend(self._group(action.value, packet, chain))
            elif action.verb != "output":
                try:
                    packet = _rewrite(packet, action)
                except _Dropped as why:
                    return [*exits, self._drop(packet, str(why))], None
            elif action.value == self._in_port:
                exits.append(self._drop(packet, f"port {action.value} is the one it came in on"))
            else:
                port = self._in_port if action.value == IN_PORT else action.value
                exits.append((_Exit(port, packet, self._meters, metadata=self._metadata), 1.0))
        return exits, packet

    def _group(self, number: int, packet: Packet, chain: tuple[int, ...]) -> _Exits:
        group = self._switch.rules.get(Key("group", number))
        if not isinstance(group, Group):
            yield self._drop(packet, f"group {number} does not exist")
        elif number in chain:
            yield self._drop(packet, f"group {number} chains to itself")
        elif not (chosen := self._choose(group)):
            yield self._drop(packet, f"group {number} has no live bucket")
        else:
            for bucket, part in chosen:
                exits, _ = self._act(_action_set(bucket.actions), packet, (*chain, number))
                for way, share in exits or [self._drop(packet, f"group {number} drops it")]:
                    yield way, share * part

    def _choose(self, group: Group) -> list[tuple[Bucket, float]]:
        if group.type == "failover":
            return [(bucket, 1.0) for bucket in group.buckets if self._is_live(bucket)][:1]
        if group.type != "select":
            return [(bucket, 1.0) for bucket in group.buckets]
        live = {b: count for b, count in Counter(group.buckets).items() if self._is_live(b)}
        if self._via is not None:
            sets_label = set_field("mpls_label", self._via)
            live = {b: count for b, count in live.items() if sets_label in b.actions} or live
        weights = {b: count * b.weight for b, count in live.items() if b.weight}
        # Where no live bucket has a weight, Open vSwitch still takes one: the last.
        weights = weights or dict.fromkeys(list(live)[-1:], 1)
        total = sum(weights.values())
        return [(bucket, weight / total) for bucket, weight in weights.items()]

    def _is_live(self, bucket: Bucket) -> bool:
        return bucket.watch_port is None or (self._dpid, bucket.watch_port) not in self._down

    def _drop(self, packet: Packet, reason: str) -> tuple[_Exit, float]:
        return _Exit(None, packet, self._meters, reason), 1.0


_SET_ORDER = {
    "foreign": 0,
    "pop_vlan": 1,
    "pop_mpls": 2,
    "push_mpls": 3,
    "push_vlan": 4,
    "dec_nw_ttl": 5,
    "dec_mpls_ttl": 6,
    "set_mpls_ttl": 7,
    "set_field": 7,
    "set_queue": 7,
    "group": 8,
    "output": 8,
}


def _action_set(actions: Sequence[Action]) -> list[Action]:
    """The last action of each type in OpenFlow's fixed order. A group displaces an output."""
    last = {(action.verb, action.field): action for action in actions}
    if ("group", "") in last:
        last.pop(("output", ""), None)
    return sorted(last.values(), key=lambda action: _SET_ORDER[action.verb])


def _fields(packet: Packet, in_port: int, metadata: int) -> dict[str, int]:
    """What a flow can match. A label hides everything under it."""
    fields = {
        "in_port": in_port,
        "metadata": metadata,
        "eth_dst": packet.eth_dst,
        "eth_src": packet.eth_src,
        "eth_type": ETH_MPLS if packet.labels else packet.eth_type,
        "vlan_vid": 0 if packet.vlan is None else VLAN_PRESENT | packet.vlan,
    }
    if packet.labels:
        top = packet.labels[0]
        fields.update(mpls_label=top.label, mpls_tc=top.tc, mpls_bos=len(packet.labels) == 1)
    elif packet.eth_type == ETH_IP:
        fields.update(ipv4_src=packet.ipv4_src, ipv4_dst=packet.ipv4_dst)
        fields.update(ip_proto=packet.ip_proto, ip_dscp=packet.dscp)
        if packet.ip_proto == 6:
            fields.update(tcp_src=packet.src_port, tcp_dst=packet.dst_port)
        elif packet.ip_proto == 17:
            fields.update(udp_src=packet.src_port, udp_dst=packet.dst_port)
    return fields


def _rewrite(packet: Packet, action: Action) -> Packet:
    labels = packet.labels
    match action.field or action.verb:
        case "push_mpls":
            if len(labels) >= MAX_LABELS:
                raise _Dropped(f"it would have more than {MAX_LABELS} labels")
            # A new label copies the one under it, or else the TTL and the DSCP's low three bits.
            top = labels[0] if labels else Label(0, packet.dscp & 7, packet.ttl)
            return replace(packet, labels=(top, *labels))
        case "dec_nw_ttl":
            if labels or packet.eth_type != ETH_IP:
                return packet
            return replace(packet, ttl=_decrement(packet.ttl))
        case "push_vlan" if packet.vlan is None:
            return replace(packet, vlan=0)
        case "pop_vlan":
            return replace(packet, vlan=None)
        case "vlan_vid":
            return replace(packet, vlan=action.value & ~VLAN_PRESENT)
        case "eth_dst":
            return replace(packet, eth_dst=action.value)
        case "set_queue":
            return replace(packet, queue=action.value)
        case "eth_src":
            return replace(packet, eth_src=action.value)
        case "pop_mpls" | "mpls_label" | "mpls_tc" | "set_mpls_ttl" | "dec_mpls_ttl":
            return replace(packet, labels=_rewrite_labels(labels, action))
    raise _Dropped(f"a {action.field or action.verb} action cannot be traced")


def _rewrite_labels(labels: tuple[Label, ...], action: Action) -> tuple[Label, ...]:
    name = action.field or action.verb
    if not labels:
        raise _Dropped(f"{name} meets a packet without a label")
    (label, tc, ttl), under = labels[0], labels[1:]
    match name:
        case "pop_mpls":
            if (action.value == ETH_MPLS) != bool(under):
                raise _Dropped("pop_mpls names the wrong EtherType")
            return under
        case "mpls_label":
            label = action.value
        case "mpls_tc":
            tc = action.value
        case "set_mpls_ttl":
            ttl = action.value
        case _:
            ttl = _decrement(ttl)
    return (Label(label, tc, ttl), *under)


def _decrement(ttl: int) -> int:
    if ttl <= 1:
        raise _Dropped("its TTL ran out")
    return ttl - 1
