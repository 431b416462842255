"""The controller finds out what each link cannot do, and says so wherever it matters."""

import random
from itertools import count

import pytest

from controller.dataplane.messages import ProbeKind, RivalSeen
from controller.dataplane.switch_model import SwitchModel
from te_apps.request import Refused
from tests.controller.rig import Rig
from tests.controller.vpn_rig import VpnRig, pair


def check(rig):
    rig.do("link_checks.check_all", dry_run=True)


def findings(rig):
    verdict = rig.verify()
    return [
        [(each["kind"], each["subject"]) for each in verdict[k]] for k in ("faults", "warnings")
    ]


def test_a_link_without_room_for_a_label_is_named_until_it_is_mended():
    rig = Rig("ring:4")
    (end,) = rig.net.between("s1", "s2")
    rig.net.mtu[end] = 1500
    check(rig)
    assert [rig.link(*ends)["max_labels"] for ends in (("s1", "s2"), ("s2", "s1"))] == [0, 3]
    assert findings(rig) == [[], [("mtu", "s1->s2")]]
    (warning,) = rig.add("a", "s1", "s2")["warnings"]
    assert warning.startswith("full-size packets are lost on s1->s2: run `mplste prepare`")
    assert findings(rig) == [[("packet loss", "s1->s2")], []]
    assert (rig.trace("a")["delivered"], rig.trace("a")["fault"]) == (False, warning)
    assert "on a bypass" in rig.add("b", "s1", "s4")["warnings"][0]
    rig.net.mtu[end] = 1512
    rig.wait(11)
    assert rig.lsp("a")["warnings"] == [] and rig.trace("a")["delivered"]
    assert (len(rig.events("link.short")), len(rig.events("link.ready"))) == (1, 1)


def test_room_for_one_label_serves_an_lsp_and_not_a_vpn():
    rig = VpnRig()
    rig.net.mtu = dict.fromkeys(rig.net.cables, 1504)
    check(rig)
    rig.add("a", "s1", "s2", protection="none")
    assert rig.lsp("a")["warnings"] == [] and rig.verify()["ok"]
    assert "full-size packets are lost" in rig.add_vpn(pair("red", 11))["warnings"][0]


def test_hosts_with_jumbo_frames_need_more():
    assert Rig("ring:3", mtu=9000).core.views.status()["links_short"] == 6


def test_a_reservation_on_a_link_without_queues_is_not_promised():
    rig = Rig("ring:4")
    rig.net.without_tc.update(rig.net.between("s1", "s2"))
    rig.wait(31)
    assert rig.add("free", "s1", "s2", "0")["warnings"] == [] and findings(rig) == [[], []]
    assert "for lack of queues on s1->s2" in rig.add("a", "s1", "s2")["warnings"][0]
    assert findings(rig) == [[], [("no queues", "s1->s2")]]
    assert rig.add("b", "s2", "s1", police=False)["warnings"] == [
        "it is best effort, as b is not policed"
    ]


def test_a_lossy_link_is_not_taken_for_one_with_queues_or_a_small_mtu():
    rig, rng = Rig("ring:3"), random.Random(1)
    rig.net.without_tc.update(rig.net.cables)
    check(rig)
    rig.net.loses = lambda probe: probe.kind != ProbeKind.DISCOVERY and rng.random() < 0.7
    for _ in range(20):
        check(rig)
        assert {(x["queues"], x["max_labels"]) for x in rig.core.views.links()} == {(False, 3)}


def test_a_link_that_always_loses_a_witness_is_measured_all_the_same():
    rig, probes = Rig("ring:3"), count()
    rig.net.mtu = dict.fromkeys(rig.net.cables, 1500)
    rig.net.loses = lambda probe: probe.kind == ProbeKind.WITNESS and next(probes) % 5 == 0
    rig.restart()
    assert "too many probes are lost on s1->s2" in rig.add("a", "s1", "s2")["warnings"][0]
    rig.wait(6)
    assert (rig.link("s1", "s2")["max_labels"], rig.link("s1", "s2")["queues"]) == (0, True)


def test_a_switch_with_queues_of_its_own_gets_set_queue():
    rig = VpnRig("ring:5")
    rig.net.without_tc.update(rig.net.cables)
    rig.net.queue_packets = {(*end, queue): 0 for end in rig.net.cables for queue in range(3)}
    rig.add("a", "s1", "s3")
    check(rig), check(rig), rig.wait(11)
    assert {link["queues"] for link in rig.core.views.links()} == {True}

    def queues(src="s1", dst="s3", **more):
        (walk,) = rig.net.walks(src, dst, dscp=47, **more)
        return [hop.queue for hop in walk.hops[:-1]]

    assert (queues(), queues("s3", "s1")) == ([1, 1], [0, 0])
    assert queues(also_down=rig.net.between("s2", "s3")) == [1, 0, 0, 0, 0]
    rig.add("short", "s1", "s2", match={"dst": "10.0.0.3/32"})
    assert queues() == [1, 0]
    rig.add_vpn(pair("red", 11, classes=[{"name": "voice", "tc": 5}]))
    assert [hop.queue for hop in rig.walk(("s1", 11), "10.2.0.1").hops[:-1]] == [2, 2]
    rig.settle(), rig.net.changes.clear(), rig.restart()
    assert rig.net.changes == [] and rig.verify()["ok"]


@pytest.mark.parametrize("arrives", [True, False])
def test_a_link_that_loses_its_probes_stays_up_only_while_traffic_crosses_it(arrives):
    rig = Rig("ring:4")
    (end,) = rig.net.between("s1", "s2")
    rig.net.loses = lambda probe: (probe.dpid, probe.port) == end
    for _ in range(48):
        rig.net.port_bytes[end] += 300_000
        rig.net.received_bytes[rig.net.cables[end]] += 300_000 * arrives
        rig.wait(0.25)
    assert rig.link("s1", "s2")["up"] == arrives


def test_a_link_that_the_file_lacks_takes_no_reservation_unless_asked():
    rig = Rig("ring:4")
    rig.net.add_cable("s1", "s3"), rig.wait(2)
    assert "nothing is reserved on it" in rig.events("link.capacity")[0]
    for _ in range(2):
        with pytest.raises(Refused, match="has room"):
            rig.add("big", "s1", "s3", "500M")
        rig.restart()
    rig.restart(trust_port_speeds=True)
    assert rig.add("big", "s1", "s3", "500M")["path"] == ["s1", "s3"]


def test_a_link_of_the_file_that_no_probe_crosses_is_reported():
    rig = Rig("ring:4")
    rig.net.silent.update(rig.net.between("s1", "s2"))
    rig.stored.clear(), rig.restart(), rig.wait(60)
    assert len(rig.events("link.unheard")) == 1 and findings(rig) == [[], [("unheard", "s1-s2")]]
    rig.net.silent.clear(), rig.wait(3)
    assert findings(rig) == [[], []]


def test_a_core_port_of_a_switch_that_comes_back_empty_soon_serves_hosts():
    rig = Rig("ring:4")
    (end,) = rig.net.between("s1", "s2")
    rig.net.disconnect(1), rig.net.silent.add(end)
    rig.net.models[1] = SwitchModel()
    rig.net.connect(1), rig.wait(2.1)
    rig.net.arp(end, 0x0A000063, 0x0A000063), rig.wait(0.1)
    assert "10.0.0.99" in [host["ip"] for host in rig.core.views.hosts()]


def test_two_switches_with_one_datapath_id_are_a_fault_while_both_are_there():
    rig = Rig("ring:4")
    rig.inbox.append(RivalSeen(2, "127.0.0.9")), rig.settle()
    assert "127.0.0.9" in rig.events("switch.duplicate")[0]
    assert findings(rig) == [[("duplicate", "s2")], []]
    rig.wait(21)
    assert rig.verify()["ok"]


def test_the_commands_name_the_links_and_the_remedy(serve, mplste):
    service = serve()
    service.net.mtu = dict.fromkeys(service.net.between("s1", "s2"), 1500)
    assert service.http.post("/v1/links/check").json()[0]["max_labels"] == 0
    for words in (("lsp", "add", "a", "s1", "s2", "1M"), ("links",), ("verify",)):
        said = mplste(*words)
        assert "s1->s2" in said.out + said.err and "mplste prepare" in said.out + said.err
    assert "lack queues or MTU: 1" in mplste("status").err
    assert mplste("lsp", "trace", "a").status == 1
