"""Restarts, switches that come back changed, and rules changed by hand."""

from dataclasses import replace

import pytest

from controller.dataplane.messages import Change, Features, Port, PortChanged, PortRemoved
from controller.dataplane.pipeline import Table
from controller.dataplane.rules import IN_PORT, Action, Bucket, Flow, Group, match
from controller.dataplane.switch_model import SwitchModel
from tests.controller.rig import Rig, spec
from tests.controller.switches import SimulatedSwitches
from topologies.load import load_network
from topologies.model import Network


@pytest.fixture
def rig():
    rig = Rig("ring:6")
    rig.add("a", "s1", "s3"), rig.settle()
    rig.net.changes.clear()
    return rig


def label_flow(rig, dpid):
    (flow,) = (r for r in rig.net.tables()[dpid].values() if r.key[:2] == ("flow", Table.LABEL))
    return flow


def kinds(report):
    return sorted({fault["kind"] for fault in report["faults"]})


def test_a_restart_does_not_reroute_while_switches_are_still_connecting(rig):
    rig.restart(settle=False, connect=[1, 3, 4, 5, 6])
    rig.wait(8)
    assert rig.lsp("a")["state"] == "pending" and not rig.core.in_sync
    rig.net.connect(2)
    rig.wait(8)
    assert rig.lsp("a")["path"] == ["s1", "s2", "s3"] and rig.net.changes == []


def test_a_switch_that_never_returns_is_routed_round(rig):
    rig.restart(connect=[1, 3, 4, 5, 6])
    assert rig.ways("s1", "s3") == {"s1 s6 s5 s4 s3": 1}


def test_a_failure_while_the_controller_was_away_is_repaired(rig):
    rig.cut("s2", "s3", settle=False)
    rig.restart()
    assert rig.lsp("a")["path"] == ["s1", "s6", "s5", "s4", "s3"] and rig.verify()["ok"]


def test_a_dead_switch_is_not_waited_for_once_its_neighbours_have_lost_it(rig):
    started = rig.now
    rig.net.disconnect(2)
    rig.cut("s1", "s2", settle=False), rig.cut("s3", "s2", settle=False)
    rig.settle(lambda: rig.lsp("a")["state"] == "up")
    assert len(rig.lsp("a")["path"]) == 5 and rig.now - started < 0.1


@pytest.mark.parametrize("steps", range(5))
def test_a_crash_at_each_step_of_a_move_loses_no_packet(rig, steps):
    delivered = []
    rig.net.after_barrier = lambda: delivered.append(sum(rig.ways("s1", "s3").values()))
    rig.submit("operations.change", "a", {"via": ["s5"]})
    rig.think()
    for _ in range(steps):
        rig.step()
    rig.restart()
    assert set(delivered) == {1}
    assert rig.ways("s1", "s3") == {"s1 s6 s5 s4 s3": 1} and rig.verify()["ok"]


def test_a_switch_that_returns_empty_is_refilled(rig):
    tables = rig.net.tables()
    rig.net.disconnect(2)
    rig.net.models[2] = SwitchModel()
    rig.net.connect(2), rig.settle()
    assert rig.net.tables() == tables and {dpid for dpid, _, _ in rig.net.changes} == {2}


def test_a_switch_that_returns_with_fewer_features_is_reprogrammed(rig):
    rig.net.disconnect(1)
    rig.net.features[1], rig.net.models[1] = Features(False, max_meters=0), SwitchModel()
    rig.net.connect(1), rig.settle()
    assert rig.lsp("a")["unprotected_hops"] == [["s1", "s2"]] and rig.verify()["ok"]


def test_rules_removed_changed_or_added_by_hand_are_mended(rig):
    tables = rig.net.tables()
    rig.net.models[2].apply(Change("delete", label_flow(rig, 2)))
    rig.net.models[3].apply(Change("modify", replace(label_flow(rig, 3), actions=(), goto=None)))
    rig.net.models[4].apply(Change("add", Flow(Table.ROUTE, 9, match())))
    rig.wait(35)
    assert rig.net.tables() == tables and len(rig.events("rule.drift")) == 3


def test_a_smaller_network_file_keeps_what_fits_and_moves_the_rest(rig):
    links = tuple(
        replace(link, capacity_bps=10**6) if (link.src, link.dst) == ("s2", "s3") else link
        for link in rig.net.network.links
    )
    rig.restart(network=replace(rig.net.network, links=links))
    assert rig.ways("s1", "s3") == {"s1 s6 s5 s4 s3": 1}


def test_lsps_outlive_a_restart_without_their_network_file_or_policy(tmp_path):
    (file := tmp_path / "mine.py").write_text("def cost(view):\n    return view.hops\n")
    rig = Rig("ring:5", policies=("cspf", str(file)))
    rig.add("a", "s1", "s2", policy="mine")
    rig.restart(network=Network((), ()), policies=("cspf",))
    rig.cut("s1", "s2")
    assert rig.lsp("a")["state"] == "up" and rig.events("policy.missing")


def test_verify_traces_each_failure_of_a_clean_network(rig):
    report = rig.verify()
    assert (report["ok"], report["traces"], report["warnings"]) == (True, 3, [])


def test_verify_finds_a_black_hole(rig):
    rig.net.models[2].apply(Change("delete", label_flow(rig, 2)))
    report = rig.verify()
    assert kinds(report) == ["black hole", "drift"]
    assert report["faults"][-1]["message"] == "s2: no flow in table 2 matches"
    assert rig.trace("a")["hops"][-1]["action"] == "drop"


def test_verify_finds_a_loop(rig):
    flow = label_flow(rig, 2)
    for dpid in 1, 2:
        bounce = replace(flow, actions=(Action("output", IN_PORT),), goto=None)
        rig.net.models[dpid].apply(Change("add", bounce))
    assert kinds(rig.verify()) == ["drift", "loop"]


def test_verify_finds_a_backup_that_would_not_work(rig):
    for rule in rig.net.tables()[2].values():
        if isinstance(rule, Group) and rule.type == "failover":
            broken = (rule.buckets[0], Bucket((), 0, rule.buckets[1].watch_port))
            rig.net.models[2].apply(Change("modify", replace(rule, buckets=broken)))
    assert rig.verify()["faults"][-1]["message"].startswith("if s2-s3 fails")


def test_verify_finds_an_lsp_that_nothing_enters(rig):
    (steering,) = (r for r in rig.net.tables()[1].values() if r.key[1] == 7 and r.priority > 2)
    rig.net.models[1].apply(Change("delete", steering))
    assert "steers" in rig.verify()["faults"][-1]["message"]


def test_a_trace_shows_the_labels_that_the_lsp_was_given(rig):
    found = rig.trace("a")
    first, second = (hop["label"] for hop in rig.lsp("a")["hops"])
    assert [(h["node"], h["in_labels"], h["action"], h["out_labels"]) for h in found["hops"]] == [
        ("s1", [], "push", [first]),
        ("s2", [first], "swap", [second]),
        ("s3", [second], "pop", []),
    ]


def test_a_request_is_stored_before_any_switch_hears_of_it(rig):
    rig.submit("operations.add", spec("b", "s4", "s5"))
    rig.think()
    assert "b" in rig.stored["lsp"] and rig.net.changes == []
    assert [lsp["state"] for lsp in rig.lsps()] == ["up", "pending"]


def test_a_switch_that_loses_power_does_not_hold_up_the_reroute(rig):
    """Its connection looks open for seconds, and its neighbours report one after the other."""
    rig.net.connected.remove(2)
    rig.cut("s1", "s2", settle=False), rig.step()
    rig.cut("s3", "s2", settle=False)
    started = rig.now
    rig.settle(lambda: rig.lsp("a")["state"] == "up")
    assert rig.ways("s1", "s3") == {"s1 s6 s5 s4 s3": 1} and rig.now - started < 0.1


def test_a_new_network_on_old_state_gets_its_own_hosts(rig):
    """As when Mininet and the controller are both started again: new MACs, and h3 has moved."""
    net, old_mac = rig.net, rig.net.mac
    net.models.update((dpid, SwitchModel()) for dpid in net.models)
    net.mac = lambda end: old_mac(end) + (1 << 32)
    moved = net.add_port("s4")
    net.hosts[moved] = net.hosts.pop((3, 1))
    rig.restart()
    assert net.walks("s1", "s2")[0].packet.eth_dst == net.mac((2, 1))
    rig.wait(5)
    assert rig.core.views.status()["hosts"] == 5
    net.arp((1, 1), net.hosts[moved]), rig.settle()
    assert {walk.end for walk in net.walks("s1", "s3")} == {moved}


@pytest.mark.parametrize("with_file", [True, False])
def test_a_network_that_was_cabled_anew_is_found_at_once(with_file):
    rig = Rig("ring:6", with_file=with_file)
    rig.add("a", "s1", "s3")
    net = rig.net = SimulatedSwitches(load_network("grid:2x3"), rig.inbox.append)
    started = rig.now
    rig.restart(network=net.network if with_file else Network((), ()))
    found = {frozenset(cable.ends) for cable in rig.core.topology.cables if cable.up}
    assert found == set(map(frozenset, net.cables.items())) and rig.now - started < 2
    assert rig.ways("s1", "s3") == {"s1 s2 s3": 1} and rig.verify()["ok"]


def test_a_quiet_host_is_kept_when_its_switch_has_kept_its_rules(rig):
    rig.net.hosts.clear()
    rig.restart(), rig.wait(10)
    assert rig.ways("s1", "s3") == {"s1 s2 s3": 1}


@pytest.mark.parametrize("while_away", [False, True])
def test_a_port_that_is_removed_takes_its_rules_along(rig, while_away):
    tables = rig.net.tables()
    end = rig.net.add_port("s2")
    rig.settle()
    assert rig.net.tables() != tables
    rig.net.ports[2].remove(end[1])
    rig.inbox += [PortChanged(2, Port(end[1], False)), PortRemoved(*end)]
    rig.restart() if while_away else rig.settle()
    assert rig.net.tables() == tables


def test_a_rollback_in_the_very_step_in_which_a_cable_is_moved():
    """The LSP's old bypass is gone, and the next best would cross the cable that was moved."""
    rig = Rig("ring:4")
    net = rig.net
    rig.add("a", "s1", "s2")
    net.reject = lambda _, change: "table full" if change.operation == "add" else None
    outcome = rig.submit("operations.change", "a", {"bandwidth": "1M", "match": {"dscp": 1}})
    rig.step()
    net.reject = lambda *_: None
    (end,), new = net.between("s3", "s4"), net.add_port("s1")
    del net.cables[net.cables[end]]
    net.cables[end], net.cables[new] = new, end
    rig.core.switches[1].ports[new[1]] = Port(new[1], True, 10**9)
    rig.core.topology.add_cable(new, end)
    rig.settle()
    assert "table full" in str(outcome.error) and rig.lsp("a")["protected"]
    assert rig.lsp("a")["hops"][0]["bypass"] == ["s1", "s3", "s2"] and rig.verify()["ok"]
