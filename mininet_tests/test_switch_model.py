"""The codec, the switch model and the tracer beside Open vSwitch, on rules written by hand."""

import pytest

from benchmarks.attached import Attached
from controller.dataplane.messages import Audit, Change
from controller.dataplane.pipeline import push, swap
from controller.dataplane.rules import (
    COOKIE,
    ETH_IP,
    ETH_MPLS,
    IN_PORT,
    Action,
    Bucket,
    Flow,
    Group,
    Meter,
    match,
    meter_ids,
    set_field,
)
from controller.dataplane.switch_model import SwitchModel
from controller.openflow.decode import FOREIGN
from mininet_tests.wiretap import compare, packet_between
from tests.controller.openflow.samples import GROUP, OUT, every_kind_of_rule, label_flows

HOST, BACK = Action("output", 1), Action("output", IN_PORT)
TO_GROUP = (Action("group", GROUP),)
IP, MPLS = match(eth_type=ETH_IP), match(eth_type=ETH_MPLS)
DECREMENT = Action("dec_nw_ttl")


@pytest.fixture(scope="module")
def net(emulate):
    return emulate("ring:3")


@pytest.fixture(scope="module")
def attached(net):
    with Attached(net) as switches:
        yield switches


@pytest.fixture
def switches(net, attached):
    yield attached
    for dpid in attached.features:
        attached.write(dpid, attached.read(dpid), "delete")
        assert attached.read(dpid) == ()


@pytest.fixture
def meter(switches):
    return meter_ids(switches.features[1].max_meters).start


def test_every_kind_of_rule_reads_back_equal(switches, meter):
    rules = every_kind_of_rule(meter)
    assert switches.write(1, rules) == ()
    assert set(switches.read(1)) == set(rules)


def test_the_model_rejects_and_removes_what_the_switch_does(switches, meter):
    group, policer = Group(GROUP, "indirect", (Bucket(OUT),)), Meter(meter, 10, 10)
    chain = Group(GROUP + 1, "select", (Bucket(TO_GROUP, 1),))
    grouped, metered = Flow(0, 1, IP, TO_GROUP), Flow(0, 2, IP, meter=meter)
    invalid = (
        Flow(3, 1, IP, goto=3),
        Flow(0, 1, match(mpls_label=16)),
        Flow(0, 1, match(eth_type=ETH_IP, ip_proto=6, udp_dst=53)),
        Flow(0, 1, IP, swap(16)),
        Flow(0, 1, MPLS, (DECREMENT,)),
        Group(GROUP + 2, "indirect", ()),
        Group(GROUP + 2, "all", (Bucket(OUT, 5),)),
        Group(GROUP + 2, "failover", (Bucket(OUT),)),
    )
    model = SwitchModel()
    for operation, rules in (
        ("add", (grouped, metered, *invalid)),
        ("modify", (group, policer)),
        ("add", (group, policer, chain, grouped, metered) * 2),
        ("delete", (policer, chain, group, group)),
    ):
        for rule in rules:
            why, rejected = (
                model.apply(Change(operation, rule)),
                switches.write(1, [rule], operation),
            )
            assert bool(why) == bool(rejected), (operation, rule, why, rejected)
            assert set(switches.read(1)) == set(model.rules.values())


def test_an_audit_finds_what_was_changed_by_hand_and_not_what_is_anothers(net, switches):
    removed, altered, *_ = flows = label_flows(3000)
    switches.write(1, flows)
    net.ofctl("del-flows", "s1", "table=2,mpls,mpls_label=100")
    net.ofctl("mod-flows", "s1", "table=2,mpls,mpls_label=101,actions=set_field:7->reg0")
    net.ofctl("add-flow", "s1", f"cookie={COOKIE + 0xABCD},table=5,priority=3,actions=drop")
    net.ofctl("add-flow", "s1", "cookie=7,table=6,priority=3,actions=drop")
    switches.send(Audit(1, 0, {flow.key: flow for flow in flows}))
    assert switches.reply().drift == {
        removed.key: None,
        altered.key: Flow(2, 1, altered.match, (FOREIGN,)),
        Flow(5, 3, ()).key: Flow(5, 3, ()),
    }
    switches.write(1, [Flow(6, 3, ())], "delete")
    assert "cookie=0x7," in net.ofctl("dump-flows", "s1", "table=6")


def bucket(*actions):
    return [Group(GROUP, "indirect", (Bucket(actions),)), Flow(0, 1, IP, TO_GROUP)]


def on_ip(*actions):
    return [Flow(0, 1, IP, actions)]


def on_label(*actions):
    return [Flow(0, 1, MPLS, actions)]


THREE_LABELS = on_ip(*push(20), *push(21), *push(22), *OUT)
STORIES = {
    "three labels": (THREE_LABELS, on_label(*swap(23), HOST), ""),
    "a fourth label": (THREE_LABELS, on_label(*push(23), HOST), "more than 3 labels"),
    "a label takes the IP TTL": (
        on_ip(DECREMENT, Action("push_mpls"), set_field("mpls_label", 20), *OUT),
        on_label(*swap(21), Action("push_mpls"), HOST),
        "",
    ),
    "a pop leaves the IP TTL": (
        on_ip(*push(20), *OUT),
        on_label(Action("pop_mpls", ETH_IP), HOST),
        "",
    ),
    "the IP TTL runs out": (on_ip(DECREMENT, *OUT), on_ip(DECREMENT, DECREMENT, HOST), "ran out"),
    "a label's TTL runs out": (
        on_ip(*push(20), Action("set_mpls_ttl", 1), *OUT),
        on_label(*swap(21), HOST),
        "ran out",
    ),
    "the way back needs IN_PORT": (on_ip(HOST), [], "the one it came in on"),
    "turning round": (on_ip(*push(20), *OUT) + on_label(HOST), on_label(*swap(21), BACK), ""),
    "a bucket is a set": (bucket(*OUT, *push(20), *push(21)), on_label(HOST), ""),
    "a table misses": (on_ip(*OUT), [Flow(0, 1, IP, goto=4)], "no flow in table 4"),
}


@pytest.mark.parametrize("story", STORIES)
def test_the_tracer_tells_what_happens_to_a_packet(net, switches, story):
    first, second, why = STORIES[story]
    assert switches.write(1, first) == switches.write(2, second) == ()
    (walk,) = compare(net, switches, [("h1", packet_between(net, "h1", "h2", ttl=3))])
    assert why in walk.reason
    assert walk.outcome == ("dropped" if why else "delivered")
