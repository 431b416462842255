"""The faults that users of similar systems have reported.

Those that need real packets (full-size frames, the first ARP, ECMP) are in mininet_tests too.
"""

from dataclasses import replace

import pytest

from controller.dataplane.messages import Write
from controller.dataplane.rules import Flow
from te_apps.request import Refused
from tests.controller.rig import Rig, spec
from topologies.builder import NetworkBuilder


def network(*cables, capacity=100):
    builder = NetworkBuilder()
    for cable in cables:
        a, b, *own = cable.split()
        builder.add_link(a, b, int(own[0] if own else capacity) * 10**6)
    return builder.build()


def state_of(rig):
    return rig.net.tables(), {
        kind: dict(records) for kind, records in rig.stored.items() if records
    }


def test_the_first_arp_on_a_mesh_is_answered_without_a_storm():
    rig = Rig("grid:3x3")
    silent_host = rig.net.add_port("s9")
    rig.net.hosts[silent_host] = wanted = 0x0A000063
    rig.settle()
    rig.net.arps.clear()
    rig.net.arp((1, 1), wanted)
    rig.settle()
    *searches, answer = rig.net.arps
    assert (answer.dpid, answer.ports, answer.arp.sender_mac) == (1, (1,), rig.net.mac(silent_host))
    asked = [(search.dpid, port) for search in searches for port in search.ports]
    assert sorted(asked) == sorted(rig.net.hosts)


@pytest.mark.parametrize("with_file", [True, False])
def test_a_switch_a_link_and_a_parallel_link_are_found_while_running(with_file):
    rig = Rig("ring:4", with_file=with_file, trust_port_speeds=True)
    rig.net.add_switch("s5", 5)
    for pair in ("s5", "s1"), ("s1", "s2"), ("s1", "s3"):
        rig.net.add_cable(*pair)
    rig.wait(2)
    dpids = rig.net.dpids
    found = {
        (dpids[link["from"]], link["from_port"]): (dpids[link["to"]], link["to_port"])
        for link in rig.core.views.links()
        if link["up"]
    }
    assert found == rig.net.cables
    assert rig.add("new", "s5", "s3")["path"] == ["s5", "s1", "s3"]
    assert any("s1-s5" in event and "port speed, 1G" in event for event in rig.events())


def test_down_up_down_with_the_controller_stopped():
    rig = Rig("ring:4")
    rig.add("a", "s1", "s2")
    for _ in range(2):
        rig.cut("s1", "s2", settle=False)
        assert rig.ways("s1", "s2") == {"s1 s4 s3 s2": 1}
        rig.restore("s1", "s2", settle=False)
        assert rig.ways("s1", "s2") == {"s1 s2": 1}


@pytest.mark.parametrize("together", [True, False])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("third_way", [True, False])
def test_primary_and_backup_fail(order, together, third_way):
    cables = ["s1 s2", "s1 s3", "s3 s2", "s1 s4", "s4 s5", "s5 s2"]
    rig, control = (Rig(network(*cables[: 6 if third_way else 3])) for _ in range(2))
    assert rig.add("a", "s1", "s2")["hops"][0]["bypass"] == ["s1", "s3", "s2"]
    for each in rig, control:
        for cable in [("s1", "s2"), ("s3", "s2")][::order]:
            each.cut(*cable, settle=not together)
        each.settle()
    if third_way:
        assert rig.lsp("a")["state"] == "up" and rig.ways("s1", "s2") == {"s1 s4 s5 s2": 1}
        rig.delete("a"), rig.settle()
    else:
        assert rig.lsp("a")["state"] == "down"
    assert [len(t) for t in rig.net.tables().values()] == [
        len(t) for t in control.net.tables().values()
    ]


@pytest.mark.parametrize("steps", range(6))
def test_a_second_failure_at_each_step_of_a_reroute(steps):
    rig = Rig(network("s1 s2", "s1 s3", "s3 s2", "s1 s4", "s4 s5", "s5 s2"))
    rig.add("a", "s1", "s2")
    rig.cut("s1", "s2", settle=False)
    for _ in range(steps):
        rig.step()
    rig.cut("s3", "s2", settle=False)
    for _ in range(8):
        rig.step()
        lsp = rig.lsp("a")
        assert lsp["state"] != "up" or rig.ways("s1", "s2") == {"s1 s4 s5 s2": 1}
    assert (lsp["state"], lsp["path"]) == ("up", ["s1", "s4", "s5", "s2"])


def test_many_lsps_reroute_into_room_for_fewer():
    rig = Rig(network("s1 s2", "s1 s3 35", "s3 s2 35"))
    for n in range(10):
        rig.add(f"l{n}", "s1", "s2", setup_priority=0 if n == 9 else 7)
    rig.cut("s1", "s2")
    states = {lsp["name"]: lsp["state"] for lsp in rig.lsps()}
    assert sorted(states.values()) == ["down"] * 7 + ["up"] * 3 and states["l9"] == "up"
    assert rig.link("s1", "s3")["reserved_bps"] == 30e6
    rig.restore("s1", "s2")
    assert {lsp["state"] for lsp in rig.lsps()} == {"up"}


def test_an_lsp_grows_to_the_whole_link_and_no_further():
    rig = Rig(network("s1 s2 1000"))
    rig.add("a", "s1", "s2", "900M")
    assert rig.change("a", bandwidth="1000M")["bandwidth_bps"] == 10**9
    before = state_of(rig)
    with pytest.raises(Refused) as refusal:
        rig.change("a", bandwidth="1100M")
    rig.settle()
    assert refusal.value.max_bps == 10**9
    assert state_of(rig) == before and rig.lsp("a")["state"] == "up"


def test_labels_run_out_half_way_along_a_path():
    rig = Rig(network("s1 s2", "s2 s3", "s3 s4"), labels=range(16, 18))
    rig.add("a", "s2", "s3"), rig.add("b", "s4", "s3"), rig.settle()
    before = state_of(rig)
    with pytest.raises(Refused, match="switch s3 has no free label"):
        rig.add("c", "s1", "s4")
    rig.settle()
    assert state_of(rig) == before and rig.link("s1", "s2")["reserved_bps"] == 0
    rig.delete("a"), rig.settle()
    assert rig.add("c", "s1", "s4")["state"] == "up"


@pytest.mark.parametrize("dpid", [1, 2, 3])
def test_a_switch_rejects_a_rule_half_way_along_a_path(dpid):
    rig = Rig("ring:6")
    before = state_of(rig)
    rig.net.reject = lambda at, change: at == dpid and change.operation == "add" and "table full"
    with pytest.raises(Refused, match=f"switch s{dpid} rejected a rule: table full"):
        rig.add("a", "s1", "s3")
    rig.settle()
    assert state_of(rig) == before and rig.link("s1", "s2")["reserved_bps"] == 0
    assert rig.events("lsp.up") == []


def test_a_rejected_move_leaves_the_old_path_and_spares_the_rest_of_the_batch():
    rig = Rig("ring:5")
    rig.add("a", "s1", "s2")
    rig.net.reject = lambda at, change: at == 4 and isinstance(change.rule, Flow) and "table full"
    move = rig.submit("operations.change", "a", {"path": ["s1", "s5", "s4", "s3", "s2"]})
    other = rig.submit("operations.add", spec("b", "s2", "s3"))
    rig.settle()
    assert isinstance(move.error, Refused) and other.get()["state"] == "up"
    assert rig.ways("s1", "s2") == {"s1 s2": 1} and "path" not in rig.lsp("a")["request"]


def test_a_reroute_that_a_switch_rejects_is_tried_again_later():
    rig = Rig("ring:4")
    rig.add("a", "s1", "s2")
    rig.net.reject = lambda at, change: at == 3 and change.rule.key[:2] == ("flow", 2) and "full"
    rig.cut("s1", "s2")
    assert rig.lsp("a")["reason"] == "switch s3 rejected a rule: full"
    rig.net.reject = lambda *_: None
    rig.wait(6)
    assert rig.lsp("a")["state"] == "up"


@pytest.mark.parametrize("returns", [True, False])
@pytest.mark.parametrize("carried_out", [True, False])
def test_a_switch_reconnects_with_a_barrier_outstanding(returns, carried_out):
    rig = Rig(network("s1 s2", "s2 s3"))
    outcome = rig.submit("operations.add", spec("a", "s1", "s3"))
    rig.think()
    write = next(m for m in rig.outbox if isinstance(m, Write) and m.dpid == 2)
    rig.outbox.remove(write)
    if carried_out:
        rig.net.send(write), rig.inbox.pop()
    rig.net.disconnect(2)
    rig.wait(1)
    assert not outcome.done
    if returns:
        rig.net.connect(2)
    rig.settle()
    if returns:
        assert outcome.get()["state"] == "up" and rig.verify()["ok"]
    else:
        assert isinstance(outcome.error, Refused) and not rig.stored["lsp"]


def test_a_long_computation_does_not_hold_up_a_reroute():
    rig = Rig("ring:4")
    rig.add("a", "s1", "s2")
    demands = [{"from": "s2", "to": "s3", "bandwidth": "90M"}]
    rig.start_app("hybrid", demands=demands)
    rig.step()
    rig.cut("s1", "s2", settle=False)
    for _ in range(5):
        rig.step()
    assert len(rig.jobs) == 1
    assert (rig.lsp("a")["state"], rig.lsp("a")["path"]) == ("up", ["s1", "s4", "s3", "s2"])


def test_a_small_change_or_a_restart_leaves_other_lsps_alone():
    rig = Rig("nsfnet")
    for name, src, dst in ("a", "s1", "s14"), ("b", "s2", "s10"), ("c", "s7", "s11"):
        rig.add(name, src, dst, protection="node")
    rig.settle(), rig.net.changes.clear()
    rig.change("a", bandwidth="20M"), rig.settle()
    assert [(dpid, c.rule.key.kind) for dpid, c, _ in rig.net.changes] == [(1, "meter")]
    rig.net.changes.clear()
    links = [replace(link, capacity_bps=10**9) for link in rig.net.network.links]
    rig.restart(network=replace(rig.net.network, links=tuple(links)))
    assert rig.net.changes == [] and rig.link("s1", "s2")["capacity_bps"] == 10**9


def test_ecmp_splits_at_each_hop():
    cables = "s1 s2", "s2 s3", "s3 s7", "s1 s4", "s4 s5", "s4 s6", "s5 s7", "s6 s7"
    ways = Rig(network(*cables)).ways("s1", "s7")
    assert ways == {"s1 s2 s3 s7": 0.5, "s1 s4 s5 s7": 0.25, "s1 s4 s6 s7": 0.25}
