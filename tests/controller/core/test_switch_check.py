"""Trying each kind of rule on switches that carry traffic."""

import json
from dataclasses import replace
from itertools import permutations

import pytest

from controller.core.base.errors import NotFound
from controller.core.report.switch_check import check_switches
from controller.dataplane import messages as wire
from controller.dataplane.rules import CONTROLLER, IN_PORT, Flow, Meter
from controller.dataplane.samples import RULE_KINDS
from te_apps.request import Refused
from tests.controller.core.test_capabilities import LACKS, lacking
from tests.controller.core.test_edge import routed
from tests.controller.rig import Rig
from tests.controller.vpn_rig import demand, pair
from topologies.model import Network


def begin(rig, only=None):
    return rig.begin(check_switches, rig.core.topology, rig.core.sync, only)


def check(rig, name="s1"):
    (switch,) = rig.answer(begin(rig, name))["switches"]
    return switch


def having(switch, result):
    return {each["kind"]: each for each in switch["rules"] if each["result"] == result}


def trouble(rig):
    kinds = ("switch.set_aside", "rule.rejected", "rule.drift", "lsp.moved", "lsp.down")
    return [event for kind in kinds for event in rig.events(kind)]


def traits(rule):
    """What OpenFlow lets a switch support or not, table by table and group by group."""

    def acts(actions):
        special = (CONTROLLER, IN_PORT)
        return {
            (a.verb, a.field, a.verb == "output" and a.value in special and a.value)
            for a in actions
        }

    if isinstance(rule, Meter):
        return {rule.unit, ("burst", bool(rule.burst))}
    if isinstance(rule, Flow):
        found = {(name, isinstance(value, tuple)) for name, value in rule.match}
        found |= {("goto", rule.goto), ("meter", bool(rule.meter)), ("write", bool(rule.metadata))}
        return {(rule.table, each) for each in found | acts(rule.actions)}
    found = {(bool(bucket.watch_port), min(bucket.weight, 2)) for bucket in rule.buckets}
    return {(rule.type, each) for b in rule.buckets for each in found | acts(b.actions)}


@pytest.fixture
def rig():
    rig = Rig("ring:4")
    rig.add("a", "s1", "s3")
    rig.settle()
    return rig


@pytest.fixture(scope="module")
def busy():
    """A network with all that the controller can put in a switch."""
    rig = routed(("8.8.0.0/16", "10.0.0.4"), gateways=("10.0.0.254",))
    rig.net.queue_packets = {(*end, queue): 1 for end in rig.net.cables for queue in range(3)}
    rig.do("link_checks.check_all", dry_run=True)
    ports = {"src": "10.0.0.0/24", "dst": "10.0.0.0/25", "src_port": 1, "dst_port": 2, "dscp": 3}
    for protocol in ("tcp", "udp"):
        rig.add(protocol, "s1", "s3", match={"protocol": protocol, **ports}, show_hops=True)
    for name, bandwidth in (("large", "9M"), ("small", "3M"), ("tiny", "1k")):
        rig.add(name, "s1", "s3", bandwidth, protection="node")
    voice = {"classes": [{"name": "voice", "dscp": "ef"}]}
    voice["demands"] = [demand("s1", "s3", "1M", "voice")]
    rig.add_vpn(pair("red", 11, **voice)), rig.add_vpn(pair("blue", 12, vlan=7))
    rig.announce(("s3", 11), "10.2.0.1"), rig.announce(("s3", 12, 7), "10.2.0.1")
    rig.settle()
    return rig


def test_the_samples_have_all_that_real_rules_have(busy):
    real = {
        trait for rules in busy.net.tables().values() for r in rules.values() for trait in traits(r)
    }
    busy.net.changes.clear()
    assert len(having(check(busy), "works")) == len(RULE_KINDS)
    assert (
        real - {trait for _, change, _ in busy.net.changes for trait in traits(change.rule)}
        == set()
    )


def test_no_packet_meets_a_sample_and_none_is_left(busy, monkeypatch):
    def all_walks():
        cuts = [(), *([end] for end in busy.net.between("s1", "s2"))]
        walks = [
            busy.net.walks(a, b, cut) for a, b in permutations(busy.net.dpids, 2) for cut in cuts
        ]
        return walks, busy.walk(("s1", 11), "10.2.0.1"), busy.walk(("s1", 12, 7), "10.2.0.1")

    def look():
        held = busy.net.tables()
        assert all(held[dpid].items() >= tables[dpid].items() for dpid in tables)
        assert all_walks() == walks
        most.append(sum(map(len, held.values())))

    tables, walks, stored, most = busy.net.tables(), all_walks(), json.dumps(busy.stored), []
    monkeypatch.setattr(busy.net, "after_barrier", look)
    found = busy.answer(begin(busy))
    assert found["ok"] and [each["name"] for each in found["switches"]] == ["s1", "s2", "s3", "s4"]
    assert max(most) > sum(map(len, tables.values())) + len(RULE_KINDS)
    assert (busy.net.tables(), json.dumps(busy.stored)) == (tables, stored)
    assert busy.core.in_sync and not trouble(busy)


@pytest.mark.parametrize(("lacks", "warning"), LACKS, ids=[",".join(each) for each, _ in LACKS])
def test_what_a_switch_says_it_lacks_is_not_sent_and_is_no_failure(lacks, warning):
    rig = Rig("ring:4", features={1: lacking(**lacks)})
    switch = check(rig)
    assert switch["ok"] and not [why for _, _, why in rig.net.changes if why]
    assert any(warning in each["lost"] for each in having(switch, "missing").values())


def test_a_switch_that_refuses_to_push_labels_says_what_is_lost_and_stays_in_service(rig):
    def reject(dpid, change):
        pushes = any(a.verb == "push_mpls" for a in getattr(change.rule, "actions", ()))
        return "BAD_SET_ARGUMENT" if pushes and change.operation == "add" else None

    tables, rig.net.reject = rig.net.tables(), reject
    for _ in range(5):
        switch = check(rig)
    assert not switch["ok"] and having(switch, "fails").keys() == {"label push", "VPNs"}
    assert having(switch, "fails")["label push"] == {
        "kind": "label push",
        "result": "fails",
        "cause": "it refuses a flow in table 7 (BAD_SET_ARGUMENT)",
        "lost": "no LSP can start there",
    }
    assert rig.core.in_sync and rig.net.tables() == tables and not trouble(rig)


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (lambda meter: replace(meter, burst=1), "it changes a meter"),
        (lambda meter: None, "it accepts a meter, but does not list it"),
    ],
)
def test_a_rule_that_is_not_kept_as_written_fails(rig, harm, cause):
    def apply(change, apply=rig.net.models[1].apply):
        if change.operation == "add" and getattr(change.rule, "burst", 0):
            return (rule := harm(change.rule)) and apply(change._replace(rule=rule))
        return apply(change)

    tables, rig.net.models[1].apply = rig.net.tables(), apply
    fails = having(check(rig), "fails")
    assert {kind: each["cause"] for kind, each in fails.items()} == {"meter bursts": cause}
    assert rig.net.tables() == tables


def test_a_sample_that_the_switch_will_not_delete_is_deleted_later():
    rig = Rig("ring:4", audit_interval_s=0)
    tables = rig.net.tables()
    rig.net.reject = lambda _, change: "EPERM" if change.operation == "delete" else None
    assert "refuses to delete" in having(check(rig), "fails")["fast failover"]["cause"]
    rig.net.reject = lambda *_: None
    rig.settle()
    assert rig.net.tables() == tables


@pytest.mark.parametrize("state", ["kept", "lost"])
@pytest.mark.parametrize("delivered", range(1, 4))
def test_nothing_is_left_if_the_controller_dies(delivered, state):
    rig = Rig("ring:4")
    tables = rig.net.tables()
    begin(rig, "s1")
    rig.think()
    for message in list(rig.outbox)[:delivered]:
        rig.net.send(message)
    assert (rig.net.tables() == tables) == (delivered == 3)
    samples = rig.net.tables()[1].keys() - tables[1].keys()
    if state == "lost":
        rig.stored.clear()
    rig.restart()
    assert samples.isdisjoint(rig.net.tables()[1])
    assert state == "lost" or rig.net.tables() == tables


@pytest.mark.parametrize("sickness", ["hangs up", "mute"])
def test_a_switch_that_chokes_on_samples_is_not_set_aside(rig, sickness):
    tables = rig.net.tables()
    for _ in range(4):
        rig.net.sick[1] = sickness
        switch = check(rig)
        assert not switch["ok"] and "during the check" in switch["fault"]
        rig.net.sick.clear()
        rig.net.catch_up()
        rig.think()
    rig.settle()
    assert rig.net.tables() == tables and not trouble(rig)


def test_requests_audits_and_other_checks_go_on_meanwhile(rig):
    rig.core.sync.mirrors[1].audit()
    rig.think()
    (audit,) = [each for each in rig.outbox if isinstance(each, wire.Audit)]
    rig.outbox.remove(audit)
    checks = [begin(rig), begin(rig)]
    verdict = rig.begin(rig.core.inspector.verify)
    rig.think()
    # An audit reads a slice at a time, so it may well see the samples.
    rig.outbox.insert(1, audit)
    assert rig.add("b", "s1", "s2")["state"] == "up"
    assert all(rig.answer(each)["ok"] for each in checks) and rig.answer(verdict)()["ok"]
    assert not trouble(rig)


def test_a_switch_whose_meters_are_all_taken_keeps_them():
    rig = Rig("ring:4", features={1: lacking(max_meters=2)})
    rig.add("a", "s1", "s3")
    rig.settle()
    tables, switch = rig.net.tables(), check(rig)
    assert having(switch, "untried")["meters of bits"]["cause"] == "it has no free meter"
    assert switch["ok"] and rig.net.tables() == tables


def test_switches_that_cannot_be_checked_are_named_with_why():
    rig = Rig("ring:4", features={4: lacking(tables=2)})
    rig.net.disconnect(3)
    rig.step()
    found = rig.answer(begin(rig))
    assert not found["ok"] and [each["fault"] for each in found["switches"]] == [
        None,
        None,
        "is not connected",
        "has 2 flow tables and needs 10; it is not used",
    ]
    with pytest.raises(NotFound, match="s9"):
        begin(rig, "s9")
    rig.stored.clear()
    rig.restart(connect=(), network=Network((), ()))
    with pytest.raises(Refused, match="no switch has connected"):
        begin(rig)


def test_the_command_prints_what_works_and_what_is_lost(serve, mplste):
    service = serve(features={2: lacking(failover=False)})
    listed = mplste("switches")
    assert listed.err.startswith("warning: s2 cannot fail over to a bypass")
    assert (
        mplste("switches", "--check", "--json").json
        == service.http.post("/v1/switches/check").json()
    )

    service.net.reject = lambda dpid, c: "FULL" if (dpid, c.rule.key.kind) == (3, "meter") else None
    checked = mplste("switches", "--check")
    lines = [" ".join(line.split()) for line in checked.out.splitlines()]
    assert checked.status == 1 and lines[-1] == "switches that pass: 3 of 4"
    assert lines[:3] == ["s1, s4", "rule result why, and what is lost", "LLDP and ARP works"]
    assert {
        "fast failover missing it cannot fail over to a bypass, so the controller repairs its "
        "links",
        "meters of bits fails it refuses a meter (FULL), so no policed LSP can start there",
    } <= set(lines)

    assert mplste("switches", "--check", "s2").status == 0
    for words, error in ((("--check", "s9"), "s9"), (("s1",), "goes with --check")):
        refused = mplste("switches", *words)
        assert refused.status == 2 and error in refused.err
