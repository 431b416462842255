"""VPNs on simulated switches: who reaches whom, on which LSPs, and what a refusal leaves."""

import pytest

from controller.dataplane import messages as wire
from controller.dataplane.pipeline import Table
from controller.dataplane.rules import Action, Flow, match
from controller.dataplane.switch_model import SwitchModel
from controller.dataplane.vpn import vpn_bits
from te_apps.request import Refused
from tests.controller.vpn_rig import VpnRig, demand, ip, pair, site
from topologies.errors import InputError

VOICE = {"name": "voice", "dscp": "ef"}


@pytest.fixture
def rig():
    return VpnRig()


def with_hosts(rig, fields):
    made = rig.add_vpn(fields)
    for each in made["sites"]:
        rig.announce((each["switch"], each["port"], each["vlan"]), each["prefixes"][0][:-4] + "1")
    return made


def test_vpns_with_the_same_addresses_reach_their_own_sites_alone(rig):
    with_hosts(rig, pair("red", 11))
    with_hosts(rig, pair("blue", 12, vlan=7))
    with_hosts(rig, pair("green", 12, vlan=8))
    assert rig.reaches(("s1", 11), "10.2.0.1") == ("s3", 11)
    assert rig.reaches(("s1", 12, 7), "10.2.0.1") == ("s3", 12, 7)
    assert rig.reaches(("s3", 12, 8), "10.1.0.1") == ("s1", 12, 8)
    assert rig.walk(("s1", 11), "10.0.0.3").outcome == "dropped"
    assert rig.reaches(("s1", 1), "10.2.0.1") is None
    for stranger in (("s1", 11, 7), ("s1", 12, 9)):
        assert rig.walk(stranger, "10.2.0.1").outcome == "dropped"
    assert rig.verify()["faults"] == []


def test_a_site_cannot_send_labels(rig):
    with_hosts(rig, pair("red", 11))
    with_hosts(rig, pair("blue", 12, vlan=7))
    labels = rig.walk(("s1", 11), "10.2.0.1").hops[1].labels
    for place in (("s3", 11), ("s3", 12, 7), ("s3", 12), ("s3", 1)):
        for stack in (labels, labels[1:]):
            assert rig.walk(place, "10.2.0.1", labels=stack).outcome == "dropped"


def test_vpns_share_an_lsp_while_it_fits_and_then_take_another(rig):
    red, blue, green = (rig.add_vpn(pair(n, 11 + i, "40M")) for i, n in enumerate("rbg"))
    assert red["lsps"] == blue["lsps"]
    assert not set(green["lsps"]) & set(red["lsps"])
    assert rig.lsp(red["lsps"][0])["bandwidth_bps"] == 80_000_000
    rig.apply_vpns(delete=["r", "g"])
    sizes = {name: lsp.bandwidth_bps for name, lsp in rig.core.lsps.by_name.items()}
    assert sizes == dict.fromkeys(blue["lsps"], 40_000_000)


def test_the_core_does_not_grow_with_the_vpns(rig):
    rig.add_vpn(pair("first", 11, "1M"))
    before = rig.net.tables()
    rig.apply_vpns(*(pair(f"v{n}", 12, "1M", vlan=n) for n in range(1, 41)))
    after = rig.net.tables()
    assert [after[dpid] == before[dpid] for dpid in (1, 2, 3, 4)] == [False, True, False, True]


def test_dscp_chooses_the_lsp_the_meter_and_the_class_bits(rig):
    classes = [VOICE, {"name": "video", "dscp": "af41 af42", "tc": 3}]
    with_hosts(rig, pair("red", 11, classes=classes, demands=[demand("s1", "s3", "5M", "voice")]))
    first = {d: rig.walk(("s1", 11), "10.2.0.1", dscp=d).hops[0] for d in (46, 34, 36, 7)}
    assert {d: [label.tc for label in hop.labels] for d, hop in first.items()} == {
        46: [5, 5],
        34: [1, 3],
        36: [1, 3],
        7: [1, 0],
    }
    rules = rig.net.tables()[1]
    rates = {d: [rules["meter", m, 0, ()].rate for m in hop.meters] for d, hop in first.items()}
    assert rates == {46: [5000], 34: [10_000], 36: [10_000], 7: [10_000]}
    assert first[46].labels[0].label != first[7].labels[0].label == first[34].labels[0].label


def test_the_longest_prefix_wins_also_over_a_router(rig):
    sites = [
        site("s1", 11, "10.1.0.0/24"),
        site("s3", 11, "0.0.0.0/0", router="172.16.0.1"),
        site("s3", 12, "10.2.0.0/16"),
        site("s2", 11, "10.2.3.0/24"),
    ]
    rig.add_vpn({"name": "red", "sites": sites})
    rig.announce(("s3", 11), "172.16.0.1")
    rig.announce(("s3", 12), "10.2.0.1")
    rig.announce(("s2", 11), "10.2.3.1")
    assert rig.reaches(("s1", 11), "203.0.113.9") == ("s3", 11)
    assert rig.reaches(("s1", 11), "10.2.0.1") == ("s3", 12)
    assert rig.reaches(("s3", 12), "10.2.3.1") == ("s2", 11)
    assert rig.walk(("s1", 11), "10.2.0.2").outcome == "controller"
    assert rig.verify()["faults"] == []


def test_arp_is_answered_and_searched_within_the_vpn(rig):
    red = pair("red", 11)
    red["sites"][0]["gateway"] = "10.1.0.254"
    rig.apply_vpns(red, pair("blue", 12, vlan=7))

    def said(place, target):
        return {(at, arp.is_reply) for at, arp in rig.ask(place, "10.1.0.1", target)}

    assert said(("s1", 11), "10.2.0.9") == {(("s1", 11), True), (("s3", 11), False)}
    assert said(("s1", 12, 7), "10.2.0.9") == {(("s1", 12, 7), True), (("s3", 12, 7), False)}
    assert said(("s1", 11), "10.1.0.254") == {(("s1", 11), True)}
    for local_or_foreign in ("10.1.0.2", "10.0.0.3"):
        assert said(("s1", 11), local_or_foreign) == set()
    assert "10.1.0.1" not in [host["ip"] for host in rig.core.views.hosts()]
    searched = {place for place, _ in rig.ask(("s2", 1), "10.0.0.2", "10.1.0.1")}
    assert ("s1", 13) in searched
    assert not searched & {("s1", 11), ("s1", 12, 7)}


def test_a_site_cannot_claim_the_addresses_of_another(rig):
    with_hosts(rig, pair("red", 11))
    rig.announce(("s1", 11), "10.2.0.1", mac=0x02BB00000001)
    assert rig.walk(("s1", 11), "10.2.0.1").packet.eth_dst == 0x02AA00000001
    assert [len(each["hosts"]) for each in rig.vpn("red")["sites"]] == [1, 1]


def test_the_first_packet_waits_for_its_host_and_goes_to_its_own_vpn(rig):
    rig.apply_vpns(pair("red", 11), pair("blue", 12, vlan=7))
    walk = rig.walk(("s1", 12, 7), "10.2.0.1")
    frame = bytes(12) + b"\x08\x00payload"
    arrived = 3, walk.hops[-1].in_port
    rig.inbox.append(wire.IpSeen(*arrived, 1, 1, ip("10.2.0.1"), frame, walk.metadata))
    rig.announce(("s3", 11), "10.2.0.1")
    assert rig.net.frames == []
    rig.announce(("s3", 12, 7), "10.2.0.1", mac=0x02BB00000001)
    (sent,) = rig.net.frames
    assert (sent.dpid, sent.port, sent.frame[:6].hex()) == (3, 12, "02bb00000001")
    assert sent.frame[12:] == b"\x81\x00\x00\x07\x08\x00payload"


def test_a_packet_of_a_deleted_vpn_is_not_given_to_an_ordinary_host(rig):
    rig.inbox.append(wire.IpSeen(3, 2, 1, 1, ip("10.0.0.3"), bytes(60), vpn_bits(9)[0]))
    rig.settle()
    assert rig.net.frames == []


def test_an_ordinary_host_is_cut_off_when_its_port_becomes_a_site(rig):
    rig.add_vpn({"name": "red", "sites": [site("s3", 1, "10.0.0.0/24")]})
    assert rig.ways("s1", "s3") == {}
    rig.do("vpn_operations.delete", "red")
    rig.ask(("s1", 1), "10.0.0.1", "10.0.0.3")
    assert sum(rig.ways("s1", "s3").values()) == 1


def test_a_site_never_becomes_a_core_port(rig):
    rig.add_vpn(pair("red", 11, vlan=7))
    rig.net.cables |= {(1, 11): (3, 11), (3, 11): (1, 11)}
    rig.wait(3)
    assert not rig.core.topology.is_core((1, 11))
    assert rig.events("probe.refused")


def test_a_failed_link_is_bypassed_with_three_labels(rig):
    with_hosts(rig, pair("red", 11, classes=[{"name": "default", "protection": "node"}]))
    hops = rig.walk(("s1", 11), "10.2.0.1").hops
    for hop in hops[:-1]:
        walk = rig.walk(("s1", 11), "10.2.0.1", also_down=[(hop.dpid, hop.out_port)])
        assert walk.end == (3, 11)
        assert max(len(each.labels) for each in walk.hops) == 3


REFUSALS = {
    "bandwidth": (pair("b", 12, "101M"), "VPN b does not fit: 101M from s1 to s3 in class default"),
    "last demand": (
        pair("b", 1, "70M", classes=[VOICE], demands=[demand("s3", "s1", "50M", "voice")]),
        "VPN b does not fit: 50M from s3 to s1 in class voice",
    ),
    "hops": (
        pair("b", 12, classes=[{"name": "near", "max_hops": 1}]),
        "VPN b does not fit: 10M from s1 to s3 in class near: .*hop",
    ),
    "share": (pair("b", 12, classes=[{"name": "few", "max_share": "5%"}]), "pass its 5%"),
    "port": (pair("b", 11), "VPN b: s1 port 11 belongs to VPN a"),
    "vlan": (pair("b", 11, vlan=7), "VPN a has all of that port"),
    "terms": (pair("b", 12, classes=[{"name": "default", "max_hops": 2}]), "another max_hops"),
    "name": (pair("a", 12), "a VPN named a already exists"),
}


@pytest.mark.parametrize(("fields", "reason"), REFUSALS.values(), ids=REFUSALS)
def test_a_vpn_that_does_not_fit_is_refused_whole_and_changes_nothing(rig, fields, reason):
    with_hosts(rig, pair("a", 11, "60M"))
    before, events = rig.snapshot(), rig.events()
    with pytest.raises(Refused, match=reason):
        rig.add_vpn(fields)
    assert (rig.snapshot(), rig.events()) == (before, events)


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        (("s1", 2), "s1 port 2 leads to another switch; ports for sites: 1, 11, 12, 13, 14"),
        (("s1", 99), "s1 port 99 does not exist"),
        (("s9", 11), "s9"),
    ],
)
def test_a_site_needs_an_edge_port(rig, where, cause):
    with pytest.raises(InputError, match=cause):
        rig.add_vpn({"name": "red", "sites": [site(*where, "10.1.0.0/24")]})


@pytest.mark.parametrize("table", [Table.PORT, Table.LABEL, Table.VPN_LABEL, Table.VPN_ROUTE])
def test_a_rule_that_a_switch_rejects_rolls_the_vpn_back(rig, table):
    before = rig.snapshot()[:-1]
    rig.net.reject = lambda dpid, change: (
        "table full"
        if (dpid, change.operation, change.rule.key[:2]) == (3, "add", ("flow", table))
        else None
    )
    with pytest.raises(Refused, match="switch s3 rejected a rule: table full"):
        rig.add_vpn(pair("red", 11))
    assert rig.snapshot()[:-1] == before


def test_a_rule_that_is_rejected_later_takes_the_vpn_down_until_it_is_accepted(rig):
    with_hosts(rig, pair("red", 11))
    rig.net.reject = lambda _, change: "full" if change.rule.key[:2] == ("flow", 4) else None
    rig.net.disconnect(1)
    rig.net.models[1] = SwitchModel()
    rig.net.connect(1)
    rig.wait(1)
    assert rig.vpn("red")["reason"] == "switch s1 rejected a rule: full"
    rig.net.reject = lambda *_: None
    rig.wait(6)
    assert rig.vpn("red")["state"] == "up"
    assert rig.reaches(("s1", 11), "10.2.0.1") == ("s3", 11)


def test_moving_a_cable_leaves_the_vpns_whole(rig):
    with_hosts(rig, pair("red", 11))
    (here,) = rig.net.between("s1", "s2")
    rig.cut("s1", "s2")
    del rig.net.cables[rig.net.cables[here]]
    rig.net.cables |= {here: (2, 14), (2, 14): here}
    rig.net.set_cable(here, True)
    rig.wait(3)
    assert rig.core.topology.is_core((2, 14))
    assert rig.reaches(("s1", 11), "10.2.0.1") == ("s3", 11)
    assert rig.verify()["faults"] == []


def test_a_vpn_for_which_meters_run_out_is_refused():
    rig = VpnRig(features={1: wire.Features(max_meters=2)})
    rig.add_vpn(pair("a", 11))
    before = rig.snapshot()
    with pytest.raises(Refused, match="VPN b: switch s1 has no free meter"):
        rig.add_vpn(pair("b", 12))
    assert rig.snapshot() == before
    assert rig.add_vpn(pair("b", 12, police=False))["state"] == "up"


def test_a_class_goes_round_the_links_where_it_has_its_share(rig):
    capped = [{"name": "few", "max_share": 0.15}]
    for name, port in (("a", 11), ("b", 12)):
        rig.add_vpn(pair(name, port, classes=capped))
    assert rig.paths("a")["s1", "s3", "few"] != rig.paths("b")["s1", "s3", "few"]


def test_a_change_keeps_hosts_and_rewrites_only_what_differs(rig):
    with_hosts(rig, pair("red", 11, "90M"))
    rig.net.changes.clear()
    assert rig.apply_vpns(pair("red", 11, "90M"))["unchanged"] == ["red"]
    assert rig.apply_vpns(pair("red", 11, "100M"))["changed"] == ["red"]
    rig.settle()
    assert [(c.operation, c.rule.key.kind) for _, c, _ in rig.net.changes] == [
        ("modify", "meter")
    ] * 2


def test_two_vpns_swap_ports_in_one_batch(rig):
    with_hosts(rig, pair("red", 11))
    with_hosts(rig, pair("blue", 12))
    rig.apply_vpns(pair("red", 12), pair("blue", 11))
    rig.settle()
    assert rig.walk(("s1", 11), "10.2.0.1").outcome == "controller"
    assert not rig.stored["vpn-host"]
    assert rig.verify()["faults"] == []


def test_a_restart_rewrites_no_rule(rig):
    with_hosts(rig, pair("red", 11, classes=[VOICE], demands=[demand("s1", "s3", "5M", "voice")]))
    with_hosts(rig, pair("blue", 12, vlan=7))
    before = rig.snapshot()
    rig.restart()
    assert rig.snapshot() == before


def test_hosts_are_asked_again_when_their_switch_returns(rig):
    with_hosts(rig, pair("blue", 12, vlan=7))
    rig.net.arps.clear()
    rig.net.disconnect(3), rig.net.connect(3), rig.settle()
    asked = [(m.dpid, m.ports, m.arp.vlan, m.arp.target_ip) for m in rig.net.arps]
    assert asked == [(3, (1,), None, ip("10.0.0.3")), (3, (12,), 7, ip("10.2.0.1"))]


def test_an_lsp_of_vpns_is_not_the_users_to_change(rig):
    carrier = rig.add_vpn(pair("red", 11))["lsps"][0]
    with pytest.raises(Refused, match=r"carries VPNs \(red\)"):
        rig.delete(carrier)
    assert rig.do("operations.apply", [], [], True)["deleted"] == []
    traced = rig.trace(carrier)
    assert traced["delivered"]
    assert [(hop["action"], len(hop["out_labels"])) for hop in traced["hops"]] == [
        ("push", 2),
        ("swap", 2),
        ("pop", 0),
    ]


def test_when_a_shared_lsp_fits_nowhere_the_best_vpns_go_on_alone(rig):
    rig.apply_vpns(pair("cheap", 11, "40M", revenue=1), pair("dear", 12, "40M", revenue=9))
    _, via, _ = rig.paths("dear")["s1", "s3", "default"].split()
    other = {"s2": "s4", "s4": "s2"}[via]
    rig.add("blocker", "s1", other, "50M", path=["s1", other])
    rig.cut("s1", via)
    assert rig.vpn("dear")["state"] == "up"
    assert "from s1 to s3 in class default" in rig.vpn("cheap")["reason"]
    assert rig.walk(("s1", 11), "10.2.0.1").outcome == "dropped"
    assert rig.verify()["faults"] == []
    assert [event.split()[0] for event in rig.events("vpn.down")] == ["cheap"]
    rig.restart()
    rig.delete("blocker")
    rig.settle()
    assert rig.vpn("cheap")["state"] == "up"
    assert rig.events("vpn.up") == ["cheap is up again"]


def test_a_vpn_on_an_lsp_that_is_down_can_be_deleted(rig):
    rig.apply_vpns(pair("a", 11), pair("b", 12))
    rig.cut("s1", "s2")
    rig.cut("s1", "s4")
    rig.do("vpn_operations.delete", "a")
    rig.restore("s1", "s2")
    assert rig.link("s1", "s2")["reserved_bps"] == 10_000_000


def tamper(rig, dpid, table, change):
    model = rig.net.models[dpid]
    for rule in list(model.rules.values()):
        if isinstance(rule, Flow) and rule.table == table and (changed := change(rule)):
            model.apply(wire.Change("modify", changed))


def findings(rig):
    return {(f["kind"], f["subject"]) for f in rig.verify()["faults"] if f["kind"] != "drift"}


def test_verify_finds_a_label_that_leads_into_another_vpn(rig):
    rig.apply_vpns(pair("red", 11), pair("blue", 12))
    into_blue = vpn_bits(rig.core.vpns.by_name["blue"].number)
    tamper(rig, 3, Table.VPN_LABEL, lambda f: Flow(*f.key[1:], f.actions, f.goto, into_blue))
    assert findings(rig) == {("leak", "VPN red from s1 to s3 in class default")}


def test_verify_finds_a_black_hole(rig):
    rig.add_vpn(pair("red", 11))
    tamper(rig, 1, Table.VPN_LABEL, lambda flow: Flow(*flow.key[1:]))
    assert findings(rig) == {("black hole", "VPN red from s3 to s1 in class default")}


@pytest.mark.parametrize("eth_type", [0x0800, 0x8847])
def test_verify_finds_a_way_out_of_a_site(rig, eth_type):
    rig.add_vpn({"name": "red", "sites": [site("s1", 11, "10.1.0.0/24")]})
    way_out = Flow(Table.PORT, 200, match(in_port=11, eth_type=eth_type), (Action("output", 1),))
    rig.net.models[1].apply(wire.Change("add", way_out))
    assert findings(rig) == {("leak", "VPN red")}
