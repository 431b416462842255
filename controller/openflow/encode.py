"""Changes to rules as OpenFlow 1.3 messages.

The layouts are the framework's, but its message objects are too slow for thousands of rules a
second. So each field, action and bucket is packed once, cached by value, and joined.
"""

import struct
import zlib
from functools import lru_cache

from controller.dataplane.messages import Change
from controller.dataplane.rules import (
    CONTROLLER,
    COOKIE,
    COOKIE_MASK,
    ETH_MPLS,
    ETH_VLAN,
    Action,
    Bucket,
    Flow,
    Group,
    Masked,
    Match,
    Meter,
)
from controller.openflow.framework import ofproto as ofp
from controller.openflow.framework import parser

HEADER = struct.Struct(ofp.OFP_HEADER_PACK_STR)
MAX_MESSAGE = 0xFFFF
CACHED_PIECES = 1 << 15
MAX_SLICES = 256
"""A cookie ends in a hash of the flow's match, by which a large table is read a slice at a time."""

FIELDS: dict[str, tuple[int, int]] = {
    field.name: (field.oxm_type, field.type.size)
    for field in ofp.oxm_types
    if field.oxm_type >> 7 == ofp.OFPXMC_OPENFLOW_BASIC
}
"""The OXM type and the size of each standard field."""
OPAQUE = "oxm_"
"""Any other field is named by this and its header in hexadecimal, and its payload is the value."""

GROUP_TYPES = {
    "all": ofp.OFPGT_ALL,
    "select": ofp.OFPGT_SELECT,
    "indirect": ofp.OFPGT_INDIRECT,
    "failover": ofp.OFPGT_FF,
}
METER_UNITS = {"kbps": ofp.OFPMF_KBPS, "pktps": ofp.OFPMF_PKTPS}

_FLOW_MOD = struct.Struct("!QQBBHHHIIIH2x")
_GROUP_COMMANDS = {"add": ofp.OFPGC_ADD, "modify": ofp.OFPGC_MODIFY, "delete": ofp.OFPGC_DELETE}
_METER_COMMANDS = {"add": ofp.OFPMC_ADD, "modify": ofp.OFPMC_MODIFY, "delete": ofp.OFPMC_DELETE}
_ACTIONS = {
    "output": lambda port: parser.OFPActionOutput(
        port, ofp.OFPCML_NO_BUFFER if port == CONTROLLER else 0
    ),
    "group": parser.OFPActionGroup,
    "push_mpls": lambda _: parser.OFPActionPushMpls(ETH_MPLS),
    "pop_mpls": parser.OFPActionPopMpls,
    "push_vlan": lambda _: parser.OFPActionPushVlan(ETH_VLAN),
    "pop_vlan": lambda _: parser.OFPActionPopVlan(),
    "set_mpls_ttl": parser.OFPActionSetMplsTtl,
    "set_queue": parser.OFPActionSetQueue,
    "dec_mpls_ttl": lambda _: parser.OFPActionDecMplsTtl(),
    "dec_nw_ttl": lambda _: parser.OFPActionDecNwTtl(),
}


class Unwritable(Exception):
    """OpenFlow has no way to say this change."""


def encode(change: Change, xid: int) -> bytes:
    """A flow is added and modified alike, keeping its counters, and deleted only if it is ours."""
    operation, rule = change
    try:
        if isinstance(rule, Flow):
            kind, body = ofp.OFPT_FLOW_MOD, _flow(operation, rule)
        elif isinstance(rule, Group):
            kind, body = ofp.OFPT_GROUP_MOD, _group(operation, rule)
        else:
            kind, body = ofp.OFPT_METER_MOD, _meter(operation, rule)
    except KeyError as error:
        raise Unwritable(f"OpenFlow 1.3 has no {error}") from error
    except (struct.error, OverflowError) as error:
        raise Unwritable(f"a number does not fit its OpenFlow field: {error}") from error
    if HEADER.size + len(body) > MAX_MESSAGE:
        raise Unwritable("the rule is too large for an OpenFlow message")
    return message(kind, xid, body)


def message(kind: int, xid: int, body: bytes = b"") -> bytes:
    return HEADER.pack(ofp.OFP_VERSION, kind, HEADER.size + len(body), xid) + body


def _flow(operation: str, flow: Flow) -> bytes:
    deleting = operation == "delete"
    cookie_mask, command = (
        (COOKIE_MASK, ofp.OFPFC_DELETE_STRICT) if deleting else (0, ofp.OFPFC_ADD)
    )
    no_timeouts, no_filter = (0, 0), (ofp.OFP_NO_BUFFER, ofp.OFPP_ANY, ofp.OFPG_ANY)
    match = _match(flow.match)
    cookie = COOKIE | zlib.crc32(match) % MAX_SLICES
    head = _FLOW_MOD.pack(
        cookie, cookie_mask, flow.table, command, *no_timeouts, flow.priority, *no_filter, 0
    )
    return head + match + (b"" if deleting else _instructions(flow))


def _match(match: Match) -> bytes:
    # The order of the OXM types puts each field after those that it depends on.
    fields = b"".join(sorted([_field(*field) for field in match]))
    return _padded(struct.pack("!HH", ofp.OFPMT_OXM, 4 + len(fields)) + fields)


def _padded(piece: bytes) -> bytes:
    return piece + bytes(-len(piece) % 8)


@lru_cache(CACHED_PIECES)
def _field(name: str, value: int | Masked) -> bytes:
    parts = value if isinstance(value, tuple) else (value,)
    if name.startswith(OPAQUE):
        header = bytes.fromhex(name.removeprefix(OPAQUE))
        return header + parts[0].to_bytes(header[-1])
    kind, size = FIELDS[name]
    header = struct.pack("!I", kind << 9 | (len(parts) - 1) << 8 | size * len(parts))
    return header + b"".join(part.to_bytes(size) for part in parts)


def _instructions(flow: Flow) -> bytes:
    packed = b""
    if flow.meter is not None:
        packed += struct.pack(ofp.OFP_INSTRUCTION_METER_PACK_STR, ofp.OFPIT_METER, 8, flow.meter)
    if flow.actions:
        actions = b"".join(map(encode_action, flow.actions))
        layout = ofp.OFP_INSTRUCTION_ACTIONS_PACK_STR
        packed += struct.pack(layout, ofp.OFPIT_APPLY_ACTIONS, 8 + len(actions)) + actions
    if flow.metadata is not None:
        layout = ofp.OFP_INSTRUCTION_WRITE_METADATA_PACK_STR
        packed += struct.pack(layout, ofp.OFPIT_WRITE_METADATA, 24, *flow.metadata)
    if flow.goto is not None:
        layout = ofp.OFP_INSTRUCTION_GOTO_TABLE_PACK_STR
        packed += struct.pack(layout, ofp.OFPIT_GOTO_TABLE, 8, flow.goto)
    return packed


@lru_cache(CACHED_PIECES)
def encode_action(action: Action) -> bytes:
    if action.verb == "set_field":
        field = _field(action.field, action.value)
        return _padded(struct.pack("!HH", ofp.OFPAT_SET_FIELD, (len(field) + 11) // 8 * 8) + field)
    packed = bytearray()
    if action.verb == "copy_field":
        source, target = (f"{name}_nxm" for name in action.field.split(">"))
        parser.NXActionRegMove(source, target, action.value).serialize(packed, 0)
    else:
        _ACTIONS[action.verb](action.value).serialize(packed, 0)
    return bytes(packed)


def _group(operation: str, group: Group) -> bytes:
    command, kind = _GROUP_COMMANDS[operation], GROUP_TYPES[group.type]
    head = struct.pack(ofp.OFP_GROUP_MOD_PACK_STR, command, kind, group.id)
    return head if operation == "delete" else head + b"".join(map(_bucket, group.buckets))


@lru_cache(CACHED_PIECES)
def _bucket(bucket: Bucket) -> bytes:
    actions = b"".join(map(encode_action, bucket.actions))
    port = ofp.OFPP_ANY if bucket.watch_port is None else bucket.watch_port
    size = ofp.OFP_BUCKET_SIZE + len(actions)
    return struct.pack(ofp.OFP_BUCKET_PACK_STR, size, bucket.weight, port, ofp.OFPG_ANY) + actions


def _meter(operation: str, meter: Meter) -> bytes:
    flags = METER_UNITS[meter.unit] | (ofp.OFPMF_BURST if meter.burst else 0)
    head = struct.pack(ofp.OFP_METER_MOD_PACK_STR, _METER_COMMANDS[operation], flags, meter.id)
    if operation == "delete":
        return head
    layout, size = ofp.OFP_METER_BAND_DROP_PACK_STR, ofp.OFP_METER_BAND_DROP_SIZE
    return head + struct.pack(layout, ofp.OFPMBT_DROP, size, meter.rate, meter.burst)
