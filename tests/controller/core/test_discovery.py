from dataclasses import replace

from controller.core.l3.neighbors import MAX_PER_CIRCUIT
from controller.dataplane.messages import IpSeen, ProbeSeen, SendProbe
from controller.dataplane.tracer import Label
from tests.controller.rig import Rig
from tests.controller.switches import host_ip
from topologies.builder import NetworkBuilder
from topologies.model import Host


def links_up(rig):
    return rig.core.views.status()["links"]


def probes_to_hosts(rig):
    rig.now += 1
    rig.think()
    return {m.dpid: m.proof for m in rig.outbox if isinstance(m, SendProbe) and m.port == 1}


def test_a_probe_that_a_host_made_up_makes_no_link():
    rig = Rig("ring:4")
    rig.inbox += [ProbeSeen(1, 1, 3, 1, bytes(16)), ProbeSeen(3, 1, 1, 1, bytes(16))]
    rig.settle()
    assert links_up(rig) == 8 and "did not send" in rig.events("probe.refused")[0]


def test_two_hosts_that_relay_real_probes_make_no_link():
    rig = Rig("ring:4")
    proofs = probes_to_hosts(rig)
    rig.inbox += [ProbeSeen(1, 1, 3, 1, proofs[3]), ProbeSeen(3, 1, 1, 1, proofs[1])]
    rig.inbox += [ProbeSeen(2, 1, 2, 1, proofs[2])]
    rig.settle()
    assert links_up(rig) == 8 and "a host is there" in rig.events("probe.refused")[0]


def test_a_link_that_goes_silent_is_noticed_and_returns():
    rig = Rig("ring:4")
    rig.add("a", "s1", "s2")
    rig.net.silent.update(rig.net.between("s1", "s2"))
    rig.wait(4)
    assert rig.lsp("a")["path"] == ["s1", "s2"]
    rig.wait(4)
    assert rig.lsp("a")["path"] == ["s1", "s4", "s3", "s2"]
    rig.wait(30)
    rig.net.silent.clear()
    rig.wait(3)
    assert links_up(rig) == 8 and rig.ways("s2", "s1") == {"s2 s1": 1}


def test_a_controller_that_was_paused_blames_no_link():
    rig = Rig("ring:4")
    rig.now += 600
    rig.wait(3)
    assert rig.events("link.down") == []


def test_a_cable_that_is_moved_replaces_its_link():
    rig = Rig("ring:4", with_file=False)
    rig.add("a", "s1", "s2")
    (moved,) = rig.net.between("s1", "s2")
    rig.cut("s1", "s2")
    spare = rig.net.add_port("s3")
    del rig.net.cables[rig.net.cables[moved]]
    rig.net.cables |= {moved: spare, spare: moved}
    rig.net.set_cable(moved, True)
    rig.wait(3)
    assert {x["to"] for x in rig.core.views.links() if x["from"] == "s1"} == {"s3", "s4"}
    assert rig.ways("s1", "s3") == {"s1 s3": 1} and rig.verify()["ok"]
    rig.restart()
    assert rig.lsp("a")["state"] == "up" and rig.verify()["ok"]


def test_a_flapping_link_is_held_down_for_longer_each_time():
    rig, held = Rig("ring:4", damping=True), []
    for _ in range(5):
        rig.cut("s1", "s2")
        fell = rig.now
        rig.restore("s1", "s2")
        rig.settle(lambda: links_up(rig) == 8)
        held.append(round(rig.now - fell))
    assert max(held[:2]) <= 1 and held[2:] == [1, 2, 4]


def test_ports_in_the_file_tell_parallel_links_apart():
    builder = NetworkBuilder()
    builder.add_link("s1", "s2", 10**7), builder.add_link("s1", "s2", 10**8)
    rig = Rig(builder.build())
    rig.add("big", "s1", "s2", "50M")
    rig.add("pinned", "s1", "s2", "1M", path=["s1", "s2"], ports=[2], match={"dscp": 1})
    assert [
        w.hops[0].out_port for dscp in (0, 1) for w in rig.net.walks("s1", "s2", dscp=dscp)
    ] == [3, 2]


def test_a_one_way_link_carries_one_way():
    builder = NetworkBuilder()
    for a, b in ("s1", "s2"), ("s2", "s3"), ("s3", "s1"):
        builder.add_link(a, b, 10**8, directed=True)
    rig = Rig(builder.build())
    assert links_up(rig) == 3 and rig.ways("s2", "s1") == {"s2 s3 s1": 1}


def test_a_label_from_a_host_is_dropped():
    rig = Rig("ring:4")
    label = rig.add("a", "s1", "s2")["hops"][0]["label"]
    assert [w.outcome for w in rig.net.walks("s2", "s3", labels=(Label(label),))] == ["dropped"]


def test_a_host_that_moves_is_followed():
    rig = Rig("ring:4")
    new = rig.net.add_port("s3")
    rig.net.arp(new, host_ip(2), sender_ip=host_ip(2))
    rig.settle()
    assert {walk.end for walk in rig.net.walks("s1", "s2")} == {new}


def test_a_host_of_the_network_file_cannot_be_claimed_elsewhere():
    rig = Rig("ring:4")
    rig.restart(network=replace(rig.net.network, hosts=(Host("h2", "s2", "10.0.0.2"),)))
    rig.net.arp((3, 1), host_ip(1), sender_ip=host_ip(2))
    rig.settle()
    assert rig.ways("s1", "s2") == {"s1 s2": 1} and "claims 10.0.0.2" in rig.events()[-1]


def test_a_packet_for_an_unknown_host_finds_it_and_is_passed_on():
    rig = Rig("ring:4")
    end = rig.net.add_port("s3")
    rig.net.hosts[end] = host_ip(99)
    rig.inbox.append(IpSeen(1, 1, 1, host_ip(1), host_ip(99), bytes(6) + b"rest"))
    rig.settle()
    assert [(m.dpid, m.port, m.frame[6:]) for m in rig.net.frames] == [(*end, b"rest")]


def test_a_flood_of_arp_is_bounded_and_does_not_delay_a_reroute():
    rig = Rig("ring:4")
    rig.add("a", "s1", "s2")
    rig.cut("s1", "s2", settle=False)
    rig.net.arps.clear()
    for step in range(4):
        for n in range(200):
            rig.net.arp((4, 1), 0x0B000000 + 200 * step + n, sender_ip=0x0C000000 + 200 * step + n)
        rig.step()
    assert (rig.lsp("a")["state"], len(rig.lsp("a")["path"])) == ("up", 4)
    assert rig.core.views.status()["hosts"] == 3 + MAX_PER_CIRCUIT
    assert len(rig.net.arps) <= 20 * 4
