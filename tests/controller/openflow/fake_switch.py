"""An OpenFlow 1.3 switch on loopback, packed by hand from the specification's layouts."""

import contextlib
import socket
import ssl
import struct

HELLO, ERROR, ECHO, ECHO_REPLY, FEATURES, FEATURES_REPLY = 0, 1, 2, 3, 5, 6
PACKET_IN, PORT_STATUS, PACKET_OUT, FLOW_MOD, GROUP_MOD, METER_MOD = 10, 12, 13, 14, 15, 29
MULTIPART, MULTIPART_REPLY, BARRIER, BARRIER_REPLY = 18, 19, 20, 21
DESCRIPTION = 0
FLOWS, PORT_STATS, GROUPS, GROUP_FEATURES, METERS, METER_FEATURES, PORTS = 1, 4, 7, 8, 10, 11, 13
LINK_DOWN, LIVE = 1, 4
LOCAL = 0xFFFFFFFE


def pack(kind, body=b"", xid=0, version=4):
    return struct.pack("!BBHI", version, kind, 8 + len(body), xid) + body


def port(number, state=LIVE, config=0):
    name = b"eth%d" % (number % 1000)
    return struct.pack("!I4x6x2x16sII16xII", number, name, config, state, 1_000_000, 0)


def port_status(number, state=LIVE, config=0, reason=2):
    return pack(PORT_STATUS, struct.pack("!B7x", reason) + port(number, state, config))


def packet_in(number, frame, reason=1):
    head = struct.pack("!IHBBQ", 0xFFFFFFFF, len(frame), reason, 0, 0)
    return pack(PACKET_IN, head + struct.pack("!HHII6x", 1, 12, 0x80000004, number) + frame)


def listed(mod, byte_count=0):
    """How a switch lists the rule that a flow-mod, group-mod or meter-mod has made."""
    if mod[1] != FLOW_MOD:
        return struct.pack("!H", len(mod) - 8) + mod[10:]
    cookie, _, table, _, idle, hard, priority = struct.unpack_from("!QQBBHHH", mod, 8)
    head = (len(mod), table, 0, 0, priority, idle, hard, 0, cookie, 0, byte_count)
    return struct.pack("!HBxIIHHHH4xQQQ", *head) + mod[48:]


class FakeSwitch:
    """Does nothing until `serve` is called, so a test decides when it stalls."""

    def __init__(self, controller_port, dpid, tls=None, lacks=(), port_state=LIVE):
        self.socket = socket.create_connection(("127.0.0.1", controller_port), timeout=30)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if tls:
            self.socket = tls.wrap_socket(self.socket)
        self.dpid = dpid
        self.lacks = lacks
        self.port_state = port_state
        self.group_features = struct.pack("!II32x", 0b1111, 0b0111)
        self.meter_features = struct.pack("!IIIBB2x", 2000, 0b10, 0b1111, 1, 0)
        self.ignores = set()
        self.rejects = lambda mod: False
        self.heard = []
        self.closed = False
        self.tables = {FLOW_MOD: {}, GROUP_MOD: {}, METER_MOD: {}}
        self._buffer = b""

    def send(self, data):
        with contextlib.suppress(OSError):
            self.socket.sendall(data)

    def close(self):
        self.closed = True
        self.socket.close()

    def heard_of(self, kind):
        return [message for message in self.heard if message[1] == kind]

    def serve(self):
        self.socket.setblocking(False)
        try:
            chunk = self.socket.recv(1 << 16)
        except (BlockingIOError, ssl.SSLWantReadError):
            return
        except OSError:
            chunk = b""
        finally:
            self.socket.settimeout(30)
        if not chunk:
            self.close()
        self._buffer += chunk
        while len(self._buffer) >= max(8, size := int.from_bytes(self._buffer[2:4])):
            message, self._buffer = self._buffer[:size], self._buffer[size:]
            self.heard.append(message)
            if message[1] not in self.ignores:
                self.send(b"".join(self.answer(message)))

    def answer(self, message):
        kind, xid = message[1], int.from_bytes(message[4:8])
        if kind == HELLO:
            yield pack(HELLO)
        elif kind == FEATURES:
            yield pack(FEATURES_REPLY, struct.pack("!QIBB2x8x", self.dpid, 0, 254, 0), xid)
        elif kind in (ECHO, BARRIER):
            yield pack(kind + 1, message[8:], xid)
        elif kind in self.tables and self.rejects(message):
            yield pack(ERROR, struct.pack("!HH", 5, 1) + message[:64], xid)
        elif kind in self.tables:
            self.change(message)
        elif kind == MULTIPART and message[9] in self.lacks:
            yield pack(ERROR, struct.pack("!HH", 1, 2) + message[:64], xid)
        elif kind == MULTIPART:
            entries = self._entries(message)
            for start in range(0, max(1, len(entries)), 20):
                head = struct.pack("!HH4x", message[9], start + 20 < len(entries))
                yield pack(MULTIPART_REPLY, head + b"".join(entries[start : start + 20]), xid)

    def change(self, mod):
        if mod[1] == FLOW_MOD:
            key = mod[24], mod[30:32], mod[48 : 48 + int.from_bytes(mod[50:52])]
            deleting = mod[25] == 4
        else:
            key, deleting = mod[12:16], mod[9] == 2
        if deleting:
            self.tables[mod[1]].pop(key, None)
        else:
            self.tables[mod[1]][key] = mod

    def _entries(self, request):
        if request[9] == FLOWS:
            table, cookie, mask = struct.unpack_from("!B15xQQ", request, 16)
            return [
                listed(mod, byte_count=1500)
                for mod in self.tables[FLOW_MOD].values()
                if table in (0xFF, mod[24]) and int.from_bytes(mod[8:16]) & mask == cookie
            ]
        return {
            DESCRIPTION: [b"Some other maker".ljust(1056, b"\0")],
            GROUPS: [listed(mod) for mod in self.tables[GROUP_MOD].values()],
            METERS: [listed(mod) for mod in self.tables[METER_MOD].values()],
            GROUP_FEATURES: [self.group_features],
            METER_FEATURES: [self.meter_features],
            PORTS: [port(number, self.port_state) for number in (1, 2, LOCAL)],
            PORT_STATS: [
                struct.pack("!I4x24xQ72x", number, sent)
                for number, sent in ((1, 7000), (2, 2**64 - 1), (LOCAL, 5))
            ],
        }[request[9]]
