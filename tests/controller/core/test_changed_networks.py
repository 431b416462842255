"""Switches and hosts that go for good, and restarts with another network file."""

from dataclasses import replace

import pytest

from controller.core.l3.neighbors import MAX_PER_CIRCUIT
from controller.dataplane.messages import Features
from te_apps.request import Refused
from tests.controller.rig import Rig
from tests.controller.vpn_rig import VpnRig, pair


def between(a, b, **changes):
    return lambda link: replace(link, **changes) if {link.src, link.dst} == {a, b} else link


def with_ghost():
    """A switch without select groups hung on s1 for a while."""
    rig = Rig("ring:4")
    rig.net.add_switch("s9", 9), rig.net.disconnect(9), rig.net.add_cable("s1", "s9")
    rig.net.features[9] = Features(select=False)
    rig.net.connect(9), rig.wait(2)
    rig.net.arp((9, 1), rig.net.hosts[9, 1]), rig.settle()
    assert rig.ways("s2", "s9")
    rig.net.disconnect(9), rig.wait(20)
    return rig


def test_a_switch_that_is_gone_does_not_block_the_optimizer():
    rig, demands = with_ghost(), [{"from": "s1", "to": "s2", "bandwidth": "90M"}]
    assert rig.answer(rig.start_app("hybrid", demands=demands))["added"]


def test_a_forgotten_switch_leaves_nothing_behind_and_may_come_again():
    rig, fresh = with_ghost(), Rig("ring:4")
    assert rig.do("maintenance.forget", "s9", None) == {"switches": ["s9"], "links": ["s1-s9"]}
    for _ in range(2):
        rig.settle()
        for view in ("switches", "links", "hosts"):
            assert len(getattr(rig.core.views, view)()) == len(getattr(fresh.core.views, view)())
        assert "9" not in rig.stored["switch"] and rig.verify()["ok"]
        assert not [
            slot for held in rig.stored["numbers"].values() for slot in held if slot[1] == 9
        ]
        rig.restart(connect=range(1, 5))
    rig.net.connect(9), rig.wait(2)
    rig.net.arp((9, 1), rig.net.hosts[9, 1]), rig.settle()
    assert rig.ways("s2", "s9") == {"s2 s1 s9": 1}


def test_a_link_that_is_gone_is_forgotten_and_its_ports_serve_hosts_at_once():
    rig = Rig("ring:4", with_file=False)
    rig.cut("s1", "s2")
    assert rig.do("maintenance.forget", None, ("s2", "s1"))["links"] == ["s1-s2"]
    assert len(rig.core.views.links()) == 6 and len(rig.stored["cable"]) == 3
    (end,) = rig.net.between("s1", "s2")
    rig.net.silent.add(end), rig.restore("s1", "s2")
    rig.net.arp(end, 0x0A000063, 0x0A000063), rig.settle()
    assert "10.0.0.99" in [host["ip"] for host in rig.core.views.hosts()]


def test_what_is_in_use_is_not_forgotten():
    rig = VpnRig()
    rig.add("a", "s1", "s2"), rig.add_vpn(pair("red", 11))
    for what, why in ((("s4", None), "is connected"), ((None, ("s1", "s2")), "is up")):
        with pytest.raises(Refused, match=why):
            rig.do("maintenance.forget", *what)
    rig.net.disconnect(2), rig.net.disconnect(3), rig.wait(10)
    for node, why in (("s2", "LSP a starts or ends"), ("s3", "a VPN has a site")):
        with pytest.raises(Refused, match=why):
            rig.do("maintenance.forget", node, None)
    assert len(rig.stored["switch"]) == len(rig.stored["cable"]) == 4


def test_the_command_forgets_a_link(serve, mplste):
    serve().cut("s1", "s2")
    assert mplste("forget", "s3", "s4").status == 1
    assert mplste("forget", "s1", "s2").out == "link s1-s2 is forgotten\n"


def test_silent_hosts_expire_and_those_that_answer_stay():
    rig, first = Rig("ring:4"), 0x0A090000
    for address in range(first, first + MAX_PER_CIRCUIT):
        rig.net.arp((1, 1), address, address)
    rig.wait(30)
    assert len(rig.events("host.refused")) == 1
    rig.wait(60)
    assert [host["ip"] for host in rig.core.views.hosts()] == [f"10.0.0.{n}" for n in range(1, 5)]
    rig.net.arp((1, 1), first + 999, first + 999), rig.settle()
    assert len(rig.core.views.hosts()) == 5


def test_the_hosts_of_a_vpn_expire_too_and_go_with_it():
    rig = VpnRig()
    rig.add_vpn(pair("red", 11))
    rig.announce(("s1", 11), "10.1.0.1"), rig.announce(("s3", 11), "10.2.0.1")
    rig.net.site_hosts.popitem()
    rig.wait(70)
    assert [len(site["hosts"]) for site in rig.vpn("red")["sites"]] == [1, 0]
    rig.do("vpn_operations.delete", "red")
    assert not rig.stored["vpn-host"] and len(rig.core.neighbors.known) == 4


def test_lsps_leave_links_that_a_new_file_rules_out():
    rig = Rig("ring:5")
    rig.edit_file(between("s1", "s2", colors=frozenset({"gold"})))
    rig.add("color", "s3", "s4", exclude_colors=["gold"])
    rig.add("delay", "s4", "s5", max_delay="200ms")
    rig.edit_file(between("s4", "s5", delay_s=0.25))
    assert rig.lsp("delay")["path"] == ["s4", "s3", "s2", "s1", "s5"]
    rig.edit_file(between("s3", "s4", colors=frozenset({"gold"})))
    assert rig.lsp("color")["state"] == "down" and "rule out" in rig.lsp("color")["reason"]
    assert rig.verify()["faults"] == []


def test_verify_finds_an_lsp_that_breaks_its_constraints(monkeypatch):
    rig = Rig("ring:5")
    rig.add("delay", "s4", "s5", max_delay="200ms")
    monkeypatch.setattr("controller.core.lsp.restoration.violation", lambda *_: "")
    rig.edit_file(between("s4", "s5", delay_s=0.25))
    assert [(x["kind"], x["subject"]) for x in rig.verify()["faults"]] == [("constraint", "delay")]


def test_a_vpn_whose_switch_is_renamed_is_down_until_it_is_applied_again():
    rig = VpnRig()
    rig.add_vpn(pair("red", 11)), rig.announce(("s3", 11), "10.2.0.1")

    def name(old):
        return {"s1": "s2", "s2": "s1"}.get(old, old)

    rig.settings = replace(rig.settings, network=replace(rig.settings.network, hosts=()))
    rig.edit_file(
        lambda x: replace(x, src=name(x.src), dst=name(x.dst)),
        lambda x: replace(x, name=name(x.name)),
    )
    assert "datapath 1, which is now called s2" in rig.vpn("red")["reason"]
    assert rig.verify()["faults"] == []
    # The rig goes on calling datapath 1 "s1".
    assert rig.reaches(("s1", 11), "10.2.0.1") is rig.reaches(("s2", 11), "10.2.0.1") is None
    assert rig.apply_vpns(pair("red", 11, ends=("s2", "s3")))["changed"] == ["red"]
    assert rig.vpn("red")["state"] == "up" and rig.reaches(("s1", 11), "10.2.0.1") == ("s3", 11)


def test_vpns_and_lsps_come_back_on_a_switch_that_replaces_theirs():
    rig = VpnRig()
    rig.add_vpn(pair("red", 11)), rig.add("plain", "s1", "s3")
    rig.replace_switch("s3", 33), rig.wait(20)
    rig.announce(("s3", 11), "10.2.0.1")
    assert rig.vpn("red")["state"] == rig.lsp("plain")["state"] == "up"
    assert rig.reaches(("s1", 11), "10.2.0.1") == ("s3", 11) and rig.verify()["ok"]
    assert rig.do("maintenance.forget", "s3+", None)["switches"] == ["s3+"]


def test_event_ids_go_on_rising_after_a_restart():
    rig = Rig("ring:4")
    for number in range(50):
        rig.add(f"l{number}", "s1", "s2", "1M")
    cursor = rig.core.log.last_id
    rig.restart(), rig.cut("s3", "s4")
    assert "link.down" in [event["kind"] for event in rig.core.log.since(cursor)]
