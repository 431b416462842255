"""The frames that the controller sends and reads: LLDP probes, ARP and IPv4."""

import socket
import struct
from functools import lru_cache

from controller.dataplane.messages import (
    CANARY_MAC,
    CONTROLLER_MAC,
    Arp,
    ArpSeen,
    IpSeen,
    Message,
    ProbeKind,
    ProbeSeen,
    TtlExpired,
)
from controller.dataplane.rules import ETH_ARP, ETH_IP, ETH_LLDP, ETH_MPLS, ETH_VLAN
from controller.openflow.framework import arp, ethernet, ipv4, lldp, vlan

_BROADCAST = 0xFFFFFFFFFFFF
_SHORTEST_FRAME = 60
_PROBE_TTL_SECONDS = 120
_PROOF_OUI = CONTROLLER_MAC.to_bytes(6)[:3]
_PROBE_MARKS = tuple(mac.to_bytes(6) + ETH_LLDP.to_bytes(2) for mac in (CONTROLLER_MAC, CANARY_MAC))
_LONGEST_PROBE = 128
_CACHED_FRAMES = 4096


@lru_cache(_CACHED_FRAMES)
def probe_frame(dpid: int, port: int, proof: bytes, kind: int = ProbeKind.DISCOVERY) -> bytes:
    local_chassis = lldp.ChassisID.SUB_LOCALLY_ASSIGNED
    fields = [
        lldp.ChassisID(subtype=local_chassis, chassis_id=b"dpid:%016x" % dpid),
        lldp.PortID(subtype=lldp.PortID.SUB_PORT_COMPONENT, port_id=port.to_bytes(4)),
        lldp.TTL(ttl=_PROBE_TTL_SECONDS),
        lldp.OrganizationallySpecific(oui=_PROOF_OUI, subtype=kind, info=proof),
        lldp.End(),
    ]
    source = CANARY_MAC if kind == ProbeKind.CANARY else CONTROLLER_MAC
    payload = lldp.lldp(fields).serialize(b"", None)
    return _frame(lldp.LLDP_MAC_NEAREST_BRIDGE, ETH_LLDP, payload, source)


def arp_frame(message: Arp) -> bytes:
    payload = arp.arp_ip(
        arp.ARP_REPLY if message.is_reply else arp.ARP_REQUEST,
        _mac_text(message.sender_mac),
        socket.inet_ntoa(message.sender_ip.to_bytes(4)),
        _mac_text(message.target_mac),
        socket.inet_ntoa(message.target_ip.to_bytes(4)),
    ).serialize(b"", None)
    to = _mac_text(message.target_mac if message.is_reply else _BROADCAST)
    if message.vlan is None:
        return _frame(to, ETH_ARP, payload)
    tag = vlan.vlan(vid=message.vlan, ethertype=ETH_ARP).serialize(payload, None)
    return _frame(to, ETH_VLAN, tag + payload)


def looks_like_probe(frame: bytes) -> bool:
    return frame.startswith(_PROBE_MARKS, 6)


def read_frame(dpid: int, port: int, frame: bytes, metadata: int = 0) -> Message | None:
    """What the core should hear of a frame. Nothing, for garbage and for our own ARP."""
    try:
        if looks_like_probe(frame):
            if found := _read_probe(frame[:_LONGEST_PROBE]):
                return ProbeSeen(dpid, port, *found, len(frame) * (found[-1] == ProbeKind.LARGE))
            return None
        return _read_from_host(dpid, port, frame, metadata)
    except (struct.error, ValueError):
        return None


def read_expired(dpid: int, port: int, frame: bytes, metadata: int) -> Message | None:
    """A packet with several labels is in a bypass or a VPN, whose hops are hidden."""
    labels = b""
    if frame.startswith(ETH_MPLS.to_bytes(2), 12) and len(frame) > 18 and frame[16] & 1:
        labels, frame = frame[14:18], frame[:12] + ETH_IP.to_bytes(2) + frame[18:]
    seen = read_frame(dpid, port, frame, metadata)
    return TtlExpired(dpid, seen, labels) if isinstance(seen, IpSeen) else None


@lru_cache(_CACHED_FRAMES)
def _read_probe(frame: bytes) -> tuple[int, int, bytes, int] | None:
    unit, _, _ = lldp.lldp.parser(ethernet.ethernet.parser(frame)[2])
    if not unit or len(unit.tlvs) != 5:
        return None
    chassis, port, _, proof, _ = unit.tlvs
    if not isinstance(proof, lldp.OrganizationallySpecific) or proof.oui != _PROOF_OUI:
        return None
    if not chassis.chassis_id.startswith(b"dpid:") or len(port.port_id) != 4:
        return None
    dpid = bytes.fromhex(chassis.chassis_id.removeprefix(b"dpid:").decode())
    if len(dpid) != 8:
        return None
    return int.from_bytes(dpid), int.from_bytes(port.port_id), bytes(proof.info), proof.subtype


def _read_from_host(dpid: int, port: int, frame: bytes, metadata: int) -> Message | None:
    header, _, payload = ethernet.ethernet.parser(frame)
    source, eth_type, vid = _mac(header.src), header.ethertype, None
    if source == CONTROLLER_MAC:
        return None
    if eth_type == ETH_IP:
        packet, _, _ = ipv4.ipv4.parser(payload)
        if packet.version != 4:
            return None
        return IpSeen(dpid, port, source, _ip(packet.src), _ip(packet.dst), frame, metadata)
    if eth_type == ETH_VLAN:
        tag, _, payload = vlan.vlan.parser(payload)
        eth_type, vid = tag.ethertype, tag.vid
    if eth_type != ETH_ARP:
        return None
    body, _, _ = arp.arp.parser(payload)
    for_ipv4 = (body.hwtype, body.proto, body.hlen, body.plen) == (1, ETH_IP, 6, 4)
    if not for_ipv4 or body.opcode not in (arp.ARP_REQUEST, arp.ARP_REPLY):
        return None
    sender, target = (_mac(body.src_mac), _ip(body.src_ip)), (_mac(body.dst_mac), _ip(body.dst_ip))
    return ArpSeen(dpid, port, Arp(body.opcode == arp.ARP_REPLY, *sender, *target, vid))


def _frame(to: str, eth_type: int, payload: bytes, source: int = CONTROLLER_MAC) -> bytes:
    header = ethernet.ethernet(to, _mac_text(source), eth_type)
    frame = header.serialize(bytearray(payload), None) + payload
    return bytes(frame).ljust(_SHORTEST_FRAME, b"\0")


def _mac_text(address: int) -> str:
    return address.to_bytes(6).hex(":")


def _mac(text: str) -> int:
    return int(text.replace(":", ""), 16)


def _ip(text: str) -> int:
    return int.from_bytes(socket.inet_aton(text))
