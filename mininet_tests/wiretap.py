"""Sends the tracer's packets as real frames, and holds it to what Open vSwitch does with them."""

import socket
import struct
from contextlib import suppress
from itertools import count

from controller.dataplane.rules import ETH_IP
from controller.dataplane.switch_model import SwitchModel
from controller.dataplane.tracer import Packet, trace
from topologies.emulation.capture import Capture
from topologies.emulation.traffic import send_frame
from topologies.emulation.waiting import wait_for
from topologies.errors import MplsteError

_IP = struct.Struct("!BBH4xBBHII")
_serials = count()


def packet_between(net, src, dst, **fields):
    sender, receiver = net.wiring.host(src), net.wiring.host(dst)
    addresses = int(sender.address.ip), int(receiver.address.ip)
    return Packet(*addresses, eth_src=int(sender.mac.replace(":", ""), 16), **fields)


def set_down(net, switches, cables):
    """Put just these cables down, and wait until the switches know."""
    net.set_cables([cable for cable in net.wiring.cables if cable not in cables], "up")
    net.set_cables(cables, "down")
    ends = {_end(net, port) for cable in cables for port in (cable.a, cable.b)}
    wait_for(lambda: switches.down == ends, "the switches to see their ports change")


def compare(net, switches, sendings):
    """Send each (host, packet), and return the tracer's walk that it took. There must be one."""
    models = {dpid: SwitchModel(switches.read(dpid)) for dpid in switches.features}
    cables = {_end(net, cable.a): _end(net, cable.b) for cable in net.wiring.cables}
    cables |= {far: near for near, far in cables.items()}
    net.sandbox.run(["ovs-appctl", "revalidator/purge"])  # Its cache lags behind rules and ports.
    with Capture(net) as capture:
        traced = {}
        for host, packet in sendings:
            mark, entry = b"mark%08d" % next(_serials), _end(net, net.wiring.host(host).port)
            traced[mark] = trace(models, cables, switches.down, *entry, packet)
            send_frame(net, host, frame_of(packet, mark))

        def seen(mark):
            # The first sighting is the sending, and a host may quote the mark in ICMP.
            marked = [p for p in capture.packets() if p.frame.endswith(mark)][1:]
            return [p for p in marked if p.protocol != socket.IPPROTO_ICMP]

        def taken(mark):
            return next((walk for walk in traced[mark] if _agrees(net, walk, seen(mark))), None)

        with suppress(MplsteError):
            wait_for(lambda: all(map(taken, traced)), "the packets to arrive", 10)
        # A packet traced as dropped gets the time to go further: each reading is a turn of the
        # switches' loop, which moves it on by a hop.
        for dpid in models:
            switches.read(dpid)
        for mark, walks in traced.items():
            assert taken(mark), f"down: {switches.down}\nseen: {seen(mark)}\ntraced: {walks}"
        return [taken(mark) for mark in traced]


def _end(net, port):
    return net.wiring.dpids[port.node], port.number


def frame_of(packet, payload):
    rest = struct.pack("!8xB7x", 0x50)
    if packet.ip_proto == socket.IPPROTO_UDP:
        rest = struct.pack("!H2x", 8 + len(payload))
    segment = struct.pack("!HH", packet.src_port, packet.dst_port) + rest + payload
    head = (0x45, packet.dscp << 2, _IP.size + len(segment), packet.ttl, packet.ip_proto)
    words = struct.unpack("!10H", _IP.pack(*head, 0, packet.ipv4_src, packet.ipv4_dst))
    header = _IP.pack(*head, -sum(words) % 0xFFFF, packet.ipv4_src, packet.ipv4_dst)
    return _macs(packet) + ETH_IP.to_bytes(2) + header + segment


def _macs(packet):
    return packet.eth_dst.to_bytes(6) + packet.eth_src.to_bytes(6)


def _agrees(net, walk, seen):
    """Traffic classes are left out: in a swap, Open vSwitch gives each packet that of the first."""
    hops = walk.hops if walk.outcome == "delivered" else walk.hops[:-1]
    traced = [(hop.dpid, [(top.label, top.ttl) for top in hop.labels]) for hop in hops]
    real = [(net.wiring.dpids[p.sender], [*zip(p.labels, p.label_ttls, strict=True)]) for p in seen]
    ports = [hop.in_port for hop in walk.hops[1:]] + ([walk.end[1]] if walk.end else [])
    if traced != real or ports != [sighting.port for sighting in seen]:
        return False
    last = walk.packet
    return not walk.end or (seen[-1].ttl, seen[-1].frame[:12]) == (last.ttl, _macs(last))
