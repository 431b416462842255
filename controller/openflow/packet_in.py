"""How many packet-ins a port may send, decided before any of them is parsed."""

import struct

from controller.openflow.framework import ofproto as ofp

FRAMES_PER_SECOND = 100
FRAME_BURST = 300
PROBES_PER_SECOND = 20
PROBE_BURST = 50
EXPIRED = 0
"""Stands for a port: all of a switch's packets whose TTL has run out share one allowance."""

_HEAD = struct.Struct("!14xB11xH")
_FIELDS_AT = 28
_IN_PORT = struct.pack("!I", ofp.OXM_OF_IN_PORT)
_METADATA = struct.pack("!I", ofp.OXM_OF_METADATA)


def is_expired(message: bytes) -> bool:
    return bool(_HEAD.unpack_from(message)[0] == ofp.OFPR_INVALID_TTL)


def split(message: bytes) -> tuple[int | None, bytes]:
    """The port and the frame of a packet-in."""
    match_size = _HEAD.unpack_from(message)[1]
    at, end = _FIELDS_AT, min(_FIELDS_AT - 4 + match_size, len(message))
    while at + 8 <= end:
        if message.startswith(_IN_PORT, at):
            return int.from_bytes(message[at + 4 : at + 8]), message[end + -end % 8 + 2 :]
        at += 4 + message[at + 3]
    return None, b""


def metadata(message: bytes) -> int:
    """What the tables wrote before they sent the packet up. A switch leaves it out if it is 0."""
    at, end = _FIELDS_AT, min(_FIELDS_AT - 4 + _HEAD.unpack_from(message)[1], len(message))
    while at + 12 <= end:
        if message.startswith(_METADATA, at):
            return int.from_bytes(message[at + 4 : at + 12])
        at += 4 + message[at + 3]
    return 0


class Allowance:
    """Two token buckets for each port of a switch, so that a flood does not hide the probes."""

    def __init__(self) -> None:
        self._buckets: dict[tuple[int, bool], tuple[float, float]] = {}

    def take(self, port: int, is_probe: bool, now: float) -> bool:
        rate, burst = (
            (PROBES_PER_SECOND, PROBE_BURST) if is_probe else (FRAMES_PER_SECOND, FRAME_BURST)
        )
        tokens, then = self._buckets.get((port, is_probe), (burst, now))
        tokens = min(burst, tokens + (now - then) * rate)
        if tokens < 1:
            return False
        self._buckets[port, is_probe] = (tokens - 1, now)
        return True
