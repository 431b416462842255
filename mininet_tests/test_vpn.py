"""VPNs on a ring of real switches: examples/vpns.yaml.

red and blue have the same addresses. Red's hosts use a gateway, and blue's are on VLANs.
"""

import re
import socket
import struct
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress

import pytest

from benchmarks.attached import Attached
from controller.dataplane.switch_model import SwitchModel
from controller.dataplane.tracer import trace
from mininet_tests.helpers import CHECKOUT, MPLSTE, all_tables, http, paused
from mininet_tests.wiretap import frame_of, packet_between
from topologies.emulation.capture import Capture
from topologies.emulation.traffic import (
    FULL_SIZE,
    Stream,
    follow,
    host_socket,
    ping,
    route,
    send_frame,
)
from topologies.emulation.waiting import wait_for

EXAMPLE = CHECKOUT / "examples" / "vpns.yaml"
PORT = 4000
MARK = b"marked"
ANY_MAC = 0x02000000FFFF
IP_FRAMES = socket.htons(0x0800)


@pytest.fixture(scope="module")
def ring(start_shared_lab):
    lab = start_shared_lab(EXAMPLE, "--no-damping")
    lab.apply(EXAMPLE)
    return lab


@pytest.fixture
def lab(ring):
    yield ring
    ring.controller.resume()
    ring.net.set_cables(ring.net.wiring.cables, "up")
    ring.settle()


def vpn(lab, name):
    return lab.api.call("GET", f"/v1/vpns/{name}")


def demand(lab, name, service_class="default"):
    demands = vpn(lab, name)["demands"]
    return next(d for d in demands if (d["from"], d["class"]) == ("s1", service_class))


def flush_caches(lab):
    lab.net.sandbox.run(["ovs-appctl", "revalidator/purge"])


def class_bits(packet):
    entries = struct.unpack_from(f"!{len(packet.labels)}I", packet.frame, 14)
    return [entry >> 9 & 7 for entry in entries]


@contextmanager
def listening(net):
    """Gives a function that reads, for each host, the IP frames on its link that end in a mark."""
    with ExitStack() as stack:
        taps, frames = {}, {name: [] for name in net.wiring.hosts}
        for name in frames:
            tap = net.sandbox.socket(socket.AF_PACKET, socket.SOCK_RAW, IP_FRAMES, host=name)
            taps[name] = stack.enter_context(tap)
            tap.setblocking(False)

        def heard():
            for name, tap in taps.items():
                with suppress(BlockingIOError):
                    while True:
                        frames[name].append(tap.recv(2048))
            return {
                name: [f for f in seen if f.endswith(MARK) and f[23] != socket.IPPROTO_ICMP]
                for name, seen in frames.items()
            }

        yield heard


def send_to_every_address(net):
    """As raw frames, so that a host's lack of a route or an ARP reply hides nothing."""
    sent = {}
    for src, host in net.wiring.hosts.items():
        for dst in {each.ip: each.name for each in net.wiring.hosts.values()}.values():
            if net.wiring.host(dst).ip != host.ip:
                packet = packet_between(net, src, dst, vlan=host.vlan, eth_dst=ANY_MAC, ip_proto=17)
                sent[src, f"{src}>{dst}".encode().rjust(20) + MARK] = packet
    for (src, payload), packet in sent.items():
        send_frame(net, src, frame_of(packet, payload))
    return sent


def test_each_site_reaches_its_own_vpn_and_nothing_else(lab):
    net, hosts = lab.net, lab.net.wiring.hosts
    assert hosts["red2"].ip == hosts["blue2"].ip
    for src, dst in (("red1", "red2"), ("blue1", "blue2"), ("blue2", "blue3"), ("h1", "h3")):
        assert ping(net, src, dst, size=FULL_SIZE), (src, dst)
    wanted = {name: {n for n in hosts if n[0] == name[0] and n != name} for name in hosts}
    with listening(net) as heard:

        def senders():
            found = heard().items()
            return {
                name: {f[42:].split(b">")[0].strip().decode() for f in fs} for name, fs in found
            }

        for _ in range(2):  # The second round gives what the first let out the time to arrive.
            send_to_every_address(net)
            wait_for(lambda: all(senders()[n] >= wanted[n] for n in hosts), "all to hear their own")
            assert ping(net, "red1", "red2")
        assert senders() == wanted


def test_the_tracer_is_right_about_vlans_and_vpn_labels(lab):
    net, wiring = lab.net, lab.net.wiring
    assert ping(net, "red1", "red2")
    assert ping(net, "blue1", "blue2")
    assert ping(net, "blue2", "blue3")
    lab.settle()

    def end(port):
        return wiring.dpids[port.node], port.number

    cables = {end(a): end(b) for c in wiring.cables for a, b in ((c.a, c.b), (c.b, c.a))}
    host_at = {(end(host.port), host.vlan): name for name, host in wiring.hosts.items()}
    with Attached(net) as switches:
        models = {dpid: SwitchModel(switches.read(dpid)) for dpid in wiring.dpids.values()}
    with listening(net) as heard:
        traced = set()
        for (src, payload), packet in send_to_every_address(net).items():
            for walk in trace(models, cables, (), *end(wiring.host(src).port), packet):
                if walk.end and src in wiring.guests:
                    traced.add(
                        (host_at[walk.end, walk.packet.vlan], frame_of(walk.packet, payload))
                    )

        def real():
            return {(name, frame) for name in wiring.guests for frame in heard()[name]}

        wait_for(lambda: real() >= traced, "the traced frames to arrive, byte for byte")
        assert real() == traced
    assert len(traced) == 2 + 6


def test_a_packet_that_a_host_sends_with_a_label_is_dropped(lab):
    """The frames are real ones, taken from the wire, with the labels that s1 itself accepts."""
    net = lab.net
    last = follow(net, "red2", "red1")[-1]
    assert (last.receiver, len(last.labels)) == ("s1", 2)
    stacks = last.frame, last.frame[:14] + last.frame[18:]
    with Capture(net) as capture:
        for host in ("red1", "blue1", "h1"):
            for frame in stacks:
                send_frame(net, host, frame)
        assert ping(net, "red1", "red2")
        assert ping(net, "blue1", "blue2")
        assert ping(net, "h1", "h3")
        seen = capture.packets(dst_port=last.dst_port)
    assert {"red1", "blue1", "h1"} == {packet.sender for packet in seen}
    assert not [packet for packet in seen if packet.sender in net.wiring.dpids]


def test_dscp_is_in_the_class_bits_on_every_hop_and_bypass(lab):
    """Packets of two classes take turns, as a cache that forgot the bits would mix them up."""
    net, bits = lab.net, {0: 0, 46: 5, 34: 4}
    red = vpn(lab, "red")["request"]
    red["classes"].append({"name": "video", "dscp": "af41"})  # It shares the default's LSP.
    lab.api.call("PUT", "/v1/vpns/red", red)
    assert ping(net, "red1", "red2")

    def depths():
        flush_caches(lab)
        with Capture(net) as capture, host_socket(net, "red1") as sender:
            for count, dscp in enumerate([*bits] * 3, 1):
                sender.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, dscp << 2)
                sender.sendto(bytes([dscp]), (net.wiring.host("red2").ip, PORT))
                wait_for(
                    lambda n=count: len(capture.packets(receiver="red2", dst_port=PORT)) == n, "it"
                )
        labelled = [packet for packet in capture.packets(dst_port=PORT) if packet.labels]
        for packet in labelled:
            dscp = packet.frame[14 + 4 * len(packet.labels) + 28]
            # A bypass's label, the LSP's with its queue, and the VPN's with its class.
            stack = [0, 5 if dscp == 46 else 1, bits[dscp]]
            assert class_bits(packet) == stack[-len(packet.labels) :], packet
        return {len(packet.labels) for packet in labelled}

    assert depths() == {2}
    with paused(lab):
        net.cut(*route(net, "red1", "red2")[1:])
        wait_for(lambda: ping(net, "red1", "red2", timeout=1), "the bypass")
        assert depths() == {2, 3}


def test_a_failure_is_repaired_with_three_labels_and_tcp_goes_on(lab):
    net = lab.net
    path = route(net, "blue1", "blue2")
    with (
        host_socket(net, "blue2", socket.SOCK_STREAM) as listener,
        host_socket(net, "blue1", socket.SOCK_STREAM) as sender,
        ThreadPoolExecutor(1) as pool,
    ):
        listener.listen()
        sender.settimeout(30)
        sender.connect((net.wiring.host("blue2").ip, listener.getsockname()[1]))
        with listener.accept()[0] as receiver:
            receiver.settimeout(30)

            def move(size=100_000):
                pool.submit(sender.sendall, bytes(size))
                while size:
                    size -= len(chunk := receiver.recv(size))
                    assert chunk

            move()
            with paused(lab), Capture(net) as capture:
                net.cut(*path[1:])
                move()
                packets = capture.packets(protocol=socket.IPPROTO_TCP)
            assert max(len(p.frame) for p in packets if len(p.labels) == 3) == 14 + 12 + 1500
            lab.settle()
            move()
    assert demand(lab, "blue")["path"] == route(net, "blue1", "blue2") != path


def test_regrouping_puts_two_vpns_on_different_lsps_and_loses_nothing(lab):
    net = lab.net
    lab.api.call("POST", "/v1/batch", {"vpns": [], "prune": True})
    lab.apply(EXAMPLE)
    assert demand(lab, "red")["lsp"] == demand(lab, "blue")["lsp"]
    shared = [follow(net, f"{name}1", f"{name}2")[0].labels for name in ("red", "blue")]
    assert shared[0][0] == shared[1][0]
    assert shared[0][1] != shared[1][1]
    with (
        Stream(net, "red1", "red2", rate=200) as red,
        Stream(net, "blue1", "blue2", rate=200) as blue,
    ):
        plan = lab.api.call("POST", "/v1/optimize/vpn", {"apply": True})
        lab.settle()
        blue.wait_flowing()
        assert [stream.stop().lost for stream in (red, blue)] == [0, 0]
    assert (plan["max_utilization_before"], plan["max_utilization"]) == (0.75, 0.4)
    taken = [route(net, f"{name}1", f"{name}2") for name in ("red", "blue")]
    assert taken == [demand(lab, name)["path"] for name in ("red", "blue")]
    assert taken[0] != taken[1]


def test_the_core_does_not_grow_with_the_vpns_and_a_refusal_changes_nothing(lab):
    def customer(vlan, bandwidth):
        ends = enumerate(("s1", "s3"), 1)
        sites = [
            {"switch": s, "port": 6, "vlan": vlan, "prefixes": f"10.{n}.0.0/16"} for n, s in ends
        ]
        return {"name": f"v{vlan}", "sites": sites, "bandwidth": bandwidth}

    before = all_tables(lab)
    refused = http(lab, "POST", "/v1/vpns", customer(1, "101M"))
    assert (refused.status_code, refused.json()["detail"][:19]) == (409, "VPN v1 does not fit")
    assert all_tables(lab) == before
    lab.api.call("POST", "/v1/batch", {"vpns": [customer(n, "200k") for n in range(1, 51)]})
    after = all_tables(lab)
    assert [node for node in before if after[node] != before[node]] == ["s1", "s3"]
    verdict = lab.api.call("GET", "/v1/verify")
    assert (verdict["vpns"], verdict["faults"], verdict["warnings"]) == (52, [], [])
    lab.apply(EXAMPLE)


def test_a_killed_controller_restores_the_vpns_and_loses_nothing(lab):
    with Stream(lab.net, "blue1", "blue2", rate=200) as stream:
        lab.settle()
        before = all_tables(lab), lab.api.call("GET", "/v1/vpns")
        lab.controller.kill()
        lab.controller.start()
        lab.settle()
        assert stream.stop().lost == 0
    assert (all_tables(lab), lab.api.call("GET", "/v1/vpns")) == before
    assert lab.api.call("GET", "/v1/status")["rules_sent"] == 0


def test_a_demand_is_held_to_its_bandwidth_and_a_router_gets_its_prefixes(lab):
    net = lab.net
    near = net.add_host("near", "s2", "172.16.1.1/16")
    far = net.add_host("far", "s4", "172.16.2.1/16")
    net.run("far", "ip", "address", "add", "203.0.113.9/32", "dev", "far-eth0")
    net.run("near", "ip", "route", "replace", "default", "dev", "near-eth0")
    wait_for(
        lambda: (
            not lab.mplste(
                *("vpn", "add", "green", "--bandwidth", "400k", "--class", "default:burst=100ms"),
                *("--site", f"s2:{near.port.number}:172.16.1.0/24"),
                *("--site", f"s4:{far.port.number}:0.0.0.0/0,router=172.16.2.1"),
            ).returncode
        ),
        "the new ports to be known",
    )
    net.run("near", "ping", "-c1", "-W5", "203.0.113.9")
    with Stream(net, "near", "far", rate=200, size=1000) as stream:
        stream.wait_flowing(100, timeout=30)
        report = stream.stop()
    assert report.received_bps < 600_000 * net.rate_scale < 200 * 8000


def test_a_gateway_answers_ping_and_traceroute_shows_the_two_edges(lab):
    far = lab.net.wiring.host("red2").ip
    lab.net.run("red1", "ping", "-c1", "-W5", "192.168.1.254")
    assert ping(lab.net, "red1", "red2") and ping(lab.net, "blue1", "blue2")
    for host in ("red1", "blue1"):
        lines = lab.net.run(host, "traceroute", "-n", "-q1", "-N1", "-m4", far).splitlines()[1:]
        assert [line.split()[1] for line in lines] == ["10.255.0.1", "10.255.0.3", far]


def test_the_manuals_first_steps():
    page = (CHECKOUT / "docs" / "vpns.md").read_text()
    commands = re.search(r"```mininet\n(.*?)```", page, re.DOTALL)[1]
    command = [*MPLSTE, "lab", EXAMPLE, "--port", "0"]
    done = subprocess.run(command, input=commands, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("1 received") == 2
    assert "Applied: 2 added" in done.stdout
    assert "clean: " in done.stdout
    assert "error" not in done.stdout + done.stderr
