"""The ICMP messages that a router sends, as IPv4 packets: echo replies and time exceeded."""

import struct

from controller.dataplane.pipeline import INITIAL_TTL

_ICMP = 1
_ECHO_REPLY, _ECHO, _TIME_EXCEEDED = 0, 8, 11
_ERRORS = (3, 4, 5, _TIME_EXCEEDED, 12)
_QUOTED_BYTES = 128


def echo_reply(packet: bytes) -> bytes | None:
    """None unless the packet is a whole echo request."""
    header, body = _split(packet)
    is_fragment = int.from_bytes(header[6:8]) & 0x3FFF
    if (
        is_fragment
        or header[9] != _ICMP
        or len(body) < 8
        or body[0] != _ECHO
        or any(_checksum(body))
    ):
        return None
    return _packet(header[16:20], header[12:16], _ECHO_REPLY, body[4:])


def time_exceeded(source: int, packet: bytes, labels: bytes = b"") -> bytes | None:
    """With the `labels` that the packet had, as in RFC 4950. None where RFC 1812 forbids one."""
    header, body = _split(packet)
    is_later_fragment = int.from_bytes(header[6:8]) & 0x1FFF
    if is_later_fragment or (header[9] == _ICMP and (not body or body[0] in _ERRORS)):
        return None
    rest = bytes(4) + (header + body)[:_QUOTED_BYTES]
    if labels:
        stack = struct.pack("!HBB", 4 + len(labels), 1, 1) + labels
        extension = b"\x20\x00" + _checksum(b"\x20\x00" + stack) + stack
        rest = (
            bytes([0, _QUOTED_BYTES // 4, 0, 0]) + rest[4:].ljust(_QUOTED_BYTES, b"\0") + extension
        )
    return _packet(source.to_bytes(4), header[12:16], _TIME_EXCEEDED, rest)


def _split(packet: bytes) -> tuple[bytes, bytes]:
    """Without the padding of a short frame."""
    size = max(20, 4 * (packet[0] & 0xF))
    return packet[:size], packet[size : int.from_bytes(packet[2:4])]


def _packet(src: bytes, dst: bytes, kind: int, rest: bytes) -> bytes:
    # Of the two zeros in this arithmetic, a message of only zero bytes needs the other.
    check = _checksum(bytes([kind, 0]) + rest) if kind or any(rest) else b"\xff\xff"
    body = bytes([kind, 0]) + check + rest
    start = struct.pack("!BxH4xBB", 0x45, 20 + len(body), INITIAL_TTL, _ICMP)
    return start + _checksum(start + src + dst) + src + dst + body


def _checksum(data: bytes) -> bytes:
    """RFC 1071. The sum of the 16-bit words with carries is the whole number modulo 0xFFFF."""
    return (-int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF).to_bytes(2)
