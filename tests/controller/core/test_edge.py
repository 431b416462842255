"""Routers, gateways, routes, hosts that move, and ICMP."""

from dataclasses import replace

import pytest

from controller.core.l3.router import ICMP_PER_CIRCUIT_SECOND
from controller.dataplane import messages as wire
from controller.dataplane.messages import CONTROLLER_MAC
from controller.openflow.framework import ipv4
from tests.controller.rig import Rig
from tests.controller.vpn_rig import VpnRig, ip, pair
from topologies.load import load_network
from topologies.model import Host, Route

MADE_UP = 0x020000ABCDEF
ECHO = bytes.fromhex("0800 f7fd 0001 0001")


def ends(rig, src, to, mac):
    (walk, *_) = rig.net.walks(src, src, ipv4_dst=ip(to), eth_dst=mac)
    return walk.end or walk.outcome


def seen(rig, dpid, port, src, dst, src_mac, metadata=0, body=ECHO):
    header = ipv4.ipv4(src=src, dst=dst, proto=1).serialize(body, None)
    frame = CONTROLLER_MAC.to_bytes(6) + src_mac.to_bytes(6) + b"\x08\x00" + header + body
    return wire.IpSeen(dpid, port, src_mac, ip(src), ip(dst), frame, metadata)


def hosts(rig):
    return {host["ip"]: (host["node"], host["port"]) for host in rig.core.views.hosts()}


def routed(*routes, gateways=()):
    network = replace(
        load_network("ring:4"), gateways=gateways, routes=tuple(Route(*r) for r in routes)
    )
    return VpnRig(network)


def test_a_packet_for_a_known_mac_goes_there_whatever_its_ip_address():
    rig = Rig("ring:4")
    firewall = rig.net.mac((3, 1))
    assert ends(rig, "s1", "8.8.8.8", firewall) == ends(rig, "s1", "10.0.0.2", firewall) == (3, 1)
    assert ends(rig, "s1", "10.0.0.2", MADE_UP) == (2, 1)
    assert ends(rig, "s1", "8.8.8.8", MADE_UP) == "controller"


@pytest.mark.parametrize("match", [{}, {"dst": "8.8.8.0/24"}])
def test_an_lsp_carries_what_is_for_a_router(match):
    rig = Rig("ring:4")
    rig.add("a", "s1", "s3", match=match)
    (walk,) = rig.net.walks("s1", "s3", ipv4_dst=ip("8.8.8.8"), eth_dst=rig.net.mac((3, 1)))
    assert walk.end == (3, 1) and walk.hops[0].labels and rig.trace("a")["delivered"]


def test_trace_says_when_nothing_would_take_the_packet_at_the_end():
    rig = Rig("ring:4")
    rig.add("far", "s1", "s3", match={"dst": "8.8.8.0/24"})
    rig.add("near", "s1", "s3", match={"dst": "10.0.0.1/32"})
    rig.net.deliver(wire.PortChanged(3, wire.Port(1, False))), rig.settle()
    assert "no host or route is known for 8.8.8.0/24" in rig.trace("far")["fault"]
    assert "at its own head end" in rig.trace("near")["fault"]


def test_the_longest_route_wins_and_a_gateways_subnet_is_searched():
    rig = routed(("0.0.0.0/0", "10.0.0.3"), ("8.8.0.0/16", "10.0.0.4"), gateways=("10.0.0.254",))
    rig.add("a", "s2", "s4")
    wanted = {"1.1.1.1": (3, 1), "8.8.8.8": (4, 1), "10.0.0.2": (2, 1), "10.0.0.77": "controller"}
    assert {to: ends(rig, "s1", to, CONTROLLER_MAC) for to in wanted} == wanted
    rig.net.hosts.pop((4, 1)), rig.wait(70)
    assert ends(rig, "s1", "8.8.8.8", CONTROLLER_MAC) == "controller"
    rig.net.hosts[4, 1] = ip("10.0.0.4")
    rig.inbox.append(seen(rig, 1, 1, "10.0.0.1", "8.8.8.8", rig.net.mac((1, 1)))), rig.settle()
    assert ends(rig, "s1", "255.255.255.255", 2**48 - 1) == "controller"
    assert ends(rig, "s3", "1.1.1.1", CONTROLLER_MAC) == (3, 1)
    assert ends(rig, "s1", "8.8.8.8", CONTROLLER_MAC) == (4, 1) and rig.verify()["ok"]


def test_a_firewall_that_has_gone_is_not_bypassed_and_is_found_when_it_is_back():
    rig = Rig("ring:4")
    firewall = rig.net.mac((3, 1))
    rig.net.down.add((3, 1)), rig.net.deliver(wire.PortChanged(3, wire.Port(1, False)))
    for then in (rig.settle, rig.restart):
        then()
        assert ends(rig, "s1", "10.0.0.2", firewall) == "controller"
    rig.net.down.clear(), rig.net.deliver(wire.PortChanged(3, wire.Port(1, True)))
    packet = seen(rig, 1, 1, "10.0.0.1", "10.0.0.2", rig.net.mac((1, 1)))
    rig.inbox.append(replace(packet, frame=firewall.to_bytes(6) + packet.frame[6:])), rig.wait(1)
    assert [sent.dpid for sent in rig.net.frames] == [3]
    assert ends(rig, "s1", "10.0.0.2", firewall) == (3, 1)


def test_a_router_that_is_absent_is_asked_for_ever_less_often():
    rig = routed(("0.0.0.0/0", "10.0.0.99"))
    rig.wait(120), rig.net.arps.clear(), rig.wait(60)
    assert 0 < sum(m.arp.target_ip == ip("10.0.0.99") and m.dpid == 1 for m in rig.net.arps) <= 2


def test_a_new_file_overrules_where_a_host_was_learned():
    rig = Rig("ring:4")
    rig.restart(network=replace(rig.settings.network, hosts=(Host("h", "s4", "10.0.0.2"),)))
    assert "10.0.0.2" not in hosts(rig)


def test_a_gateway_answers_arp_and_ping_and_cannot_be_claimed():
    rig = routed(("0.0.0.0/0", "10.0.0.3"), gateways=("10.0.0.254/32",))
    ((place, reply),) = rig.ask(("s2", 11), "10.0.0.50", "10.0.0.254")
    assert (place, reply.sender_mac) == (("s2", 11), CONTROLLER_MAC)
    assert ends(rig, "s1", "10.0.0.254", CONTROLLER_MAC) == "controller"
    rig.inbox.append(seen(rig, 1, 1, "10.0.0.1", "10.0.0.254", rig.net.mac((1, 1)))), rig.settle()
    (sent,) = rig.net.frames
    assert (sent.dpid, sent.port, sent.frame[34:].hex()) == (1, 1, "0000fffd00010001")
    rig.announce(("s2", 12), "10.0.0.254", mac=MADE_UP)
    assert "10.0.0.254" not in hosts(rig) and "is a gateway" in rig.events("host.refused")[0]


def test_a_vpns_gateway_answers_ping_on_its_own_vlan():
    rig, red = VpnRig(), pair("red", 11, vlan=7)
    red["sites"][0]["gateway"] = "192.168.0.1"
    rig.add_vpn(red)
    walk = rig.walk(("s1", 11, 7), "192.168.0.1")
    (
        rig.inbox.append(seen(rig, 1, 11, "10.1.0.1", "192.168.0.1", MADE_UP, walk.metadata)),
        rig.settle(),
    )
    (sent,) = rig.net.frames
    assert walk.outcome == "controller" and (sent.port, sent.frame[12:16].hex()) == (11, "81000007")


def test_time_exceeded_goes_back_to_the_sender_at_a_limited_rate_and_never_about_an_error():
    rig = Rig("ring:4")
    mac, error = rig.net.mac((1, 1)), b"\x0b" + ECHO[1:]
    rig.inbox.append(wire.TtlExpired(3, seen(rig, 3, 2, "10.0.0.1", "10.0.0.3", mac, body=error)))
    rig.inbox += [wire.TtlExpired(3, seen(rig, 3, 2, "192.0.2.7", "10.0.0.3", mac))] * 500
    rig.step()
    assert len(rig.net.frames) == ICMP_PER_CIRCUIT_SECOND
    (sent,) = set(rig.net.frames)
    header = ipv4.ipv4.parser(sent.frame[14:])[0]
    assert (sent.dpid, sent.port, header.src, header.dst) == (1, 1, "10.255.0.3", "192.0.2.7")


def test_a_vpns_expired_packet_is_never_answered_outside_it():
    rig = VpnRig()
    rig.add_vpn(pair("red", 11))
    inside = rig.walk(("s1", 11), "10.2.0.1").metadata
    expired = seen(rig, 3, 2, "10.0.0.1", "10.2.0.1", rig.net.mac((1, 1)), inside)
    rig.inbox.append(wire.TtlExpired(3, expired)), rig.settle()
    assert rig.net.frames == []


@pytest.mark.parametrize("order", [1, -1])
def test_each_host_gets_the_nearer_interface_of_a_router(order):
    rig = VpnRig()
    interfaces = {(2, 11): 0x02AA00000002, (4, 11): 0x02AA00000004}
    for (dpid, port), mac in list(interfaces.items())[::order]:
        rig.net.site_hosts |= {(dpid, port, None, ip(f"10.0.{n}.1")): mac for n in (2, 4)}
    for node in (2, 4)[::order]:
        rig.net.arp((node, 1), ip(f"10.0.{node}.1")), rig.settle()
    # Linux may ask from one interface in the name of the other.
    rig.ask(("s2", 11), "10.0.4.1", "10.0.0.2", mac=interfaces[2, 11])
    rig.wait(70)
    assert (hosts(rig)["10.0.2.1"], hosts(rig)["10.0.4.1"]) == (("s2", 11), ("s4", 11))


@pytest.mark.parametrize("new_place", [(2, 11), (4, 12)])
def test_a_fresh_arp_finds_an_address_that_has_silently_changed_hands(new_place):
    rig = VpnRig()
    rig.announce(("s2", 11), "10.0.0.50"), rig.wait(5)
    rig.net.site_hosts = {(*new_place, None, ip("10.0.0.50")): MADE_UP}
    rig.net.arps.clear(), rig.net.arp((1, 1), ip("10.0.0.50")), rig.wait(3)
    told = [
        m.arp.sender_mac for m in rig.net.arps if m.dpid == 1 and m.arp.sender_ip == ip("10.0.0.50")
    ]
    assert told[-1] == MADE_UP and ends(rig, "s1", "10.0.0.50", MADE_UP) == new_place
    assert not rig.events("host.conflict")


def test_a_new_mac_address_is_announced_only_once_the_switches_lead_to_it():
    rig = VpnRig()
    rig.announce(("s2", 11), "10.0.0.50"), rig.wait(5)
    rig.net.site_hosts.clear(), rig.net.arps.clear()
    rig.inbox.append(
        wire.ArpSeen(4, 11, wire.Arp(False, MADE_UP, ip("10.0.0.50"), 0, ip("10.0.0.50")))
    )
    rig.settle(lambda: any(m.dpid == 1 and m.arp.sender_mac == MADE_UP for m in rig.net.arps))
    assert ends(rig, "s1", "8.8.8.8", MADE_UP) == (4, 11)


def test_two_hosts_that_claim_one_address_get_a_warning():
    rig = VpnRig()
    rig.announce(("s2", 11), "10.0.0.50"), rig.wait(5)
    rig.announce(("s4", 11), "10.0.0.50", mac=MADE_UP), rig.wait(5)
    (warning,) = rig.events("host.conflict")
    assert "10.0.0.50 is claimed at s2 port 11 and at s4 port 11" in warning
    assert hosts(rig)["10.0.0.50"] == ("s4", 11)


def test_a_host_cannot_draw_anothers_packets_by_taking_its_mac_address():
    rig = VpnRig()
    victim = rig.net.mac((3, 1))
    rig.announce(("s2", 11), "10.0.0.50", mac=victim)
    assert ends(rig, "s1", "10.0.0.3", victim) == (3, 1) and rig.events("host.conflict")
