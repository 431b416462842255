"""Our rules, from a switch's multipart replies.

A rule comes back equal to the one written. One that holds anything we would not write comes back
with the same key, and equal to no rule of ours: a flow or a bucket gains a `foreign` action, and a
meter has no rate. Only a reply whose lengths do not add up raises.
"""

import struct
from collections.abc import Container, Iterator, Mapping
from functools import lru_cache
from typing import Literal, cast

from controller.dataplane.arp import CONFIRM_ENTRY
from controller.dataplane.rules import (
    CONTROLLER,
    COOKIE,
    COOKIE_MASK,
    GROUP_IDS,
    Action,
    Bucket,
    Flow,
    Group,
    Key,
    Masked,
    Match,
    Meter,
    Rule,
    Verb,
    set_field,
)
from controller.openflow.encode import (
    CACHED_PIECES,
    FIELDS,
    GROUP_TYPES,
    METER_UNITS,
    OPAQUE,
    encode_action,
)
from controller.openflow.framework import ofproto as ofp

FOREIGN = Action("foreign")

_NAMES = {kind: (name, size) for name, (kind, size) in FIELDS.items()}
_GROUP_TYPES = {kind: name for name, kind in GROUP_TYPES.items()}
_METER_UNITS = {flag: name for name, flag in METER_UNITS.items()}
_VERBS: dict[int, tuple[Verb, int]] = {
    ofp.OFPAT_OUTPUT: ("output", 4),
    ofp.OFPAT_GROUP: ("group", 4),
    ofp.OFPAT_PUSH_MPLS: ("push_mpls", 0),
    ofp.OFPAT_POP_MPLS: ("pop_mpls", 2),
    ofp.OFPAT_PUSH_VLAN: ("push_vlan", 0),
    ofp.OFPAT_POP_VLAN: ("pop_vlan", 0),
    ofp.OFPAT_SET_MPLS_TTL: ("set_mpls_ttl", 1),
    ofp.OFPAT_SET_QUEUE: ("set_queue", 4),
    ofp.OFPAT_DEC_MPLS_TTL: ("dec_mpls_ttl", 0),
    ofp.OFPAT_DEC_NW_TTL: ("dec_nw_ttl", 0),
}
"""Each action's verb, and the size of its value."""
_COPIES = {encode_action(a): a for a in CONFIRM_ENTRY.actions if a.verb == "copy_field"}

_FLOW_STATS = struct.Struct(ofp.OFP_FLOW_STATS_0_PACK_STR)
# Offsets in a flow's entry.
_AGE, _PRIORITY, _PACKETS, _BYTES, _MATCH = 4, 12, 32, 40, 48


class Malformed(Exception):
    """The bytes are not OpenFlow 1.3."""


class FlowReader:
    """Decodes a table again and again, paying only for the flows that changed since last time."""

    def __init__(self) -> None:
        self._last: dict[bytes, Flow] = {}
        self._this: dict[bytes, Flow] = {}

    def read(self, body: bytes, known: Mapping[Key, Rule]) -> Iterator[tuple[Flow, int]]:
        """Our flows in one part of a reply, each with the bytes that it has matched.

        A new flow that equals a `known` one is given as that object, which saves keeping a copy.
        """
        for entry in _records(body, 0, ofp.OFP_FLOW_STATS_SIZE):
            lasting = entry[:_AGE] + entry[_PRIORITY:_PACKETS] + entry[_MATCH:]
            if (flow := self._last.get(lasting)) is None:
                if (flow := _flow(entry)) is None:
                    continue
                if isinstance(same := known.get(flow.key), Flow) and same == flow:
                    flow = same
            self._this[lasting] = flow
            yield flow, int.from_bytes(entry[_BYTES:_MATCH])

    def finish(self) -> None:
        """The reply is complete: forget the flows that were not in it."""
        self._last, self._this = self._this, {}


def offers_our_version(hello: bytes) -> bool:
    """The frameworks' parser of hellos never returns from an element of length zero."""
    start = ofp.OFP_HELLO_HEADER_SIZE
    while start + 8 <= len(hello):
        kind, size, versions = struct.unpack_from("!HHI", hello, start)
        if kind == ofp.OFPHET_VERSIONBITMAP and size >= 8:
            return bool(versions >> ofp.OFP_VERSION & 1)
        start += max(8, size + -size % 8)
    return bool(hello[0] >= ofp.OFP_VERSION)


def groups(body: bytes) -> Iterator[Group]:
    for entry in _records(body, 0, ofp.OFP_GROUP_DESC_SIZE):
        _, kind, number = struct.unpack_from(ofp.OFP_GROUP_DESC_PACK_STR, entry)
        if number not in GROUP_IDS:
            continue
        if kind not in _GROUP_TYPES:
            yield Group(number, "all", (Bucket((FOREIGN,)),))
            continue
        buckets = _records(entry[ofp.OFP_GROUP_DESC_SIZE :], 0, ofp.OFP_BUCKET_SIZE)
        name = cast(Literal["select", "failover", "indirect", "all"], _GROUP_TYPES[kind])
        yield Group(number, name, tuple(map(_bucket, buckets)))


def meters(body: bytes, ours: Container[int]) -> Iterator[Meter]:
    for entry in _records(body, 0, ofp.OFP_METER_CONFIG_SIZE):
        size, flags, number = struct.unpack_from(ofp.OFP_METER_CONFIG_PACK_STR, entry)
        if number not in ours:
            continue
        unit = _METER_UNITS.get(flags & ~(ofp.OFPMF_BURST | ofp.OFPMF_STATS))
        if unit and size == ofp.OFP_METER_CONFIG_SIZE + ofp.OFP_METER_BAND_DROP_SIZE:
            layout = ofp.OFP_METER_BAND_DROP_PACK_STR
            kind, _, rate, burst = struct.unpack_from(layout, entry, ofp.OFP_METER_CONFIG_SIZE)
            if kind == ofp.OFPMBT_DROP:
                burst = burst if flags & ofp.OFPMF_BURST else 0
                yield Meter(number, rate, burst, cast(Literal["kbps", "pktps"], unit))
                continue
        yield Meter(number, rate=0, burst=0)


def _records(data: bytes, length_at: int, least: int) -> Iterator[bytes]:
    """Split a list of records that each hold their own length, in two bytes at `length_at`."""
    start, end = 0, len(data)
    while start < end:
        size = int.from_bytes(data[start + length_at : start + length_at + 2])
        if size < least or start + size > end:
            raise Malformed("a record has an impossible length")
        yield data[start : start + size]
        start += size


def _flow(entry: bytes) -> Flow | None:
    _, table, _, _, priority, idle, hard, flags, cookie, _, _ = _FLOW_STATS.unpack_from(entry)
    if cookie & COOKIE_MASK != COOKIE:
        return None
    match_end = _MATCH + int.from_bytes(entry[_MATCH + 2 : _MATCH + 4])
    strange = idle or hard or flags & ofp.OFPFF_NO_BYT_COUNTS
    actions: tuple[Action, ...] = ()
    goto = metadata = meter = None
    for piece in _records(entry[match_end + -match_end % 8 :], 2, 8):
        kind = int.from_bytes(piece[:2])
        if kind == ofp.OFPIT_APPLY_ACTIONS:
            actions += _actions(piece[8:])
        elif kind == ofp.OFPIT_GOTO_TABLE:
            goto = piece[4]
        elif kind == ofp.OFPIT_WRITE_METADATA:
            metadata = int.from_bytes(piece[8:16]), int.from_bytes(piece[16:24])
        elif kind == ofp.OFPIT_METER:
            meter = int.from_bytes(piece[4:8])
        else:
            strange = True
    if strange:
        actions += (FOREIGN,)
    match = _match(entry[_MATCH + 4 : match_end])
    return Flow(table, priority, match, actions, goto, metadata, meter)


def _match(data: bytes) -> Match:
    fields, start = [], 0
    while start < len(data):
        if start + 4 > len(data) or (end := start + 4 + data[start + 3]) > len(data):
            raise Malformed("a match field has an impossible length")
        fields.append(_field(data[start:end]))
        start = end
    return tuple(sorted(fields, key=lambda field: field[0]))


@lru_cache(CACHED_PIECES)
def _field(piece: bytes) -> tuple[str, int | Masked]:
    name, size = _NAMES.get(int.from_bytes(piece[:3]) >> 1, ("", 0))
    masked = piece[2] & 1
    if not name or piece[3] != size << masked:
        return OPAQUE + piece[:4].hex(), int.from_bytes(piece[4:])
    value, mask = int.from_bytes(piece[4 : 4 + size]), piece[4 + size :]
    return name, (value, int.from_bytes(mask)) if mask.strip(b"\xff") else value


def _actions(data: bytes) -> tuple[Action, ...]:
    return tuple(map(_action, _records(data, 2, 8)))


@lru_cache(CACHED_PIECES)
def _action(piece: bytes) -> Action:
    """Read the action as one of ours, and believe it only if we would have written it so."""
    kind = int.from_bytes(piece[:2])
    if kind == ofp.OFPAT_SET_FIELD:
        name, value = _field(piece[4 : 8 + piece[7]])
        if name not in FIELDS or isinstance(value, tuple):
            return FOREIGN
        action = set_field(name, value)
    elif kind in _VERBS:
        verb, size = _VERBS[kind]
        action = Action(verb, int.from_bytes(piece[4 : 4 + size]))
        if verb == "output" and action.value != CONTROLLER:
            return action  # Its length limit means nothing, so a switch need not keep it.
    else:
        return _COPIES.get(piece, FOREIGN)
    return action if encode_action(action) == piece else FOREIGN


@lru_cache(CACHED_PIECES)
def _bucket(piece: bytes) -> Bucket:
    _, weight, port, group = struct.unpack_from(ofp.OFP_BUCKET_PACK_STR, piece)
    actions = _actions(piece[ofp.OFP_BUCKET_SIZE :])
    if group != ofp.OFPG_ANY:
        actions += (FOREIGN,)
    return Bucket(actions, weight, None if port == ofp.OFPP_ANY else port)
