from dataclasses import replace

import pytest

from controller.dataplane.pipeline import TO_CONTROLLER, push, swap
from controller.dataplane.rules import (
    ETH_IP,
    ETH_MPLS,
    IN_PORT,
    VLAN_PRESENT,
    Action,
    Bucket,
    Flow,
    Group,
    match,
    set_field,
)
from controller.dataplane.switch_model import SwitchModel
from controller.dataplane.tracer import Hop, Label, Packet, trace

# A ring of three: port 1 leads to the next switch, port 2 to the one before, others to hosts.
CABLES = {(n, 1): (n % 3 + 1, 2) for n in (1, 2, 3)}
CABLES |= {far: near for near, far in CABLES.items()}
HOST = 9
PACKET = Packet(ipv4_src=0x0A000001, ipv4_dst=0x0A000002, dst_port=80)
GROUP = Action("group", 1)


def out(port):
    return Action("output", port)


def always(*actions, **instructions):
    return Flow(0, 0, match(), actions, **instructions)


def walks(*tables, packet=PACKET, down=(), via=None):
    switches = {dpid: SwitchModel(rules) for dpid, rules in enumerate(tables, 1)}
    return trace(switches, CABLES, down, 1, HOST, packet, via)


def test_a_label_is_pushed_swapped_and_popped():
    (walk,) = walks(
        [always(Action("dec_nw_ttl"), *push(20), out(1), meter=4)],
        [Flow(0, 1, match(eth_type=ETH_MPLS, mpls_label=20), (*swap(30), out(1)))],
        [always(Action("pop_mpls", ETH_IP), goto=1), Flow(1, 1, match(tcp_dst=80), (out(HOST),))],
    )
    assert walk.hops == (
        Hop(1, HOST, 1, (Label(20, 0, 255),), (4,)),
        Hop(2, 2, 1, (Label(30, 0, 254),), ()),
        Hop(3, 2, HOST, (), ()),
    )
    assert (walk.outcome, walk.end, walk.share) == ("delivered", (3, HOST), 1.0)
    assert walk.packet == replace(PACKET, ttl=63)


@pytest.mark.parametrize(
    ("rules", "why"),
    [
        ([], "switch 1: no flow in table 0 matches"),
        ([always()], "a flow in table 0 drops it"),
        ([always(goto=5)], "no flow in table 5 matches"),
        ([always(out(HOST))], "the one it came in on"),
        ([always(out(1))], "switch 2 is not connected"),
        ([always(*push(16) * 4, out(8))], "more than 3 labels"),
        ([always(*swap(16), out(8))], "without a label"),
        ([always(*push(16), Action("pop_mpls", ETH_MPLS), out(8))], "wrong EtherType"),
        ([always(*[Action("dec_nw_ttl")] * 64, out(8))], "TTL ran out"),
        ([always(*push(16), *swap(17) * 255, out(8))], "TTL ran out"),
        ([always(Action("foreign"), out(8))], "cannot be traced"),
        ([always(GROUP)], "group 1 does not exist"),
        ([always(GROUP), Group(1, "indirect", (Bucket((GROUP,)),))], "chains to itself"),
        ([always(GROUP), Group(1, "indirect", (Bucket(()),))], "group 1 drops it"),
        ([always(*push(16), goto=1), Flow(1, 1, match(ip_proto=6), (out(8),))], "no flow"),
    ],
)
def test_a_drop_says_why(rules, why):
    (walk,) = walks(rules)
    assert walk.outcome == "dropped"
    assert why in walk.reason


def test_a_packet_may_go_to_the_controller_or_back_where_it_came_from():
    assert [walk.outcome for walk in walks([always(*TO_CONTROLLER)])] == ["controller"]
    assert [walk.end for walk in walks([always(out(IN_PORT))])] == [(1, HOST)]


def test_a_loop_is_found_before_the_ttl_ends_it():
    (walk,) = walks(*[[always(Action("dec_nw_ttl"), out(1))]] * 3)
    assert (walk.outcome, [hop.dpid for hop in walk.hops]) == ("loop", [1, 2, 3, 1])


def test_passing_a_port_again_under_another_label_is_no_loop():
    def on(label, *actions):
        return Flow(0, 1, match(eth_type=ETH_MPLS, mpls_label=label), actions)

    first = [always(*push(20), out(1)), on(20, *swap(21), out(1))]
    (walk,) = walks(first, [always(out(1)), on(21, out(HOST))], [always(out(1))])
    assert (walk.outcome, len(walk.hops)) == ("delivered", 5)


def test_metadata_is_written_under_its_mask_and_stays_in_the_switch():
    rules = [
        always(goto=1, metadata=(0xFF, 0xFF)),
        Flow(1, 0, match(), goto=2, metadata=(0x01, 0x0F)),
        Flow(2, 0, match(metadata=0xF1), (out(1),)),
    ]
    (walk,) = walks(rules, [Flow(0, 0, match(metadata=0), (out(HOST),))])
    assert walk.end == (2, HOST)


@pytest.mark.parametrize(
    ("down", "end", "why"),
    [
        (set(), (2, HOST), ""),
        ({(1, 1)}, (3, HOST), ""),
        ({(2, 2)}, None, "switch 1: the link on port 1 is down"),
        ({(1, 1), (1, 2)}, None, "switch 1: group 1 has no live bucket"),
    ],
)
def test_failover_sees_only_the_ports_of_its_own_switch(down, end, why):
    group = Group(1, "failover", tuple(Bucket((out(port),), watch_port=port) for port in (1, 2)))
    (walk,) = walks([always(GROUP), group], *[[always(out(HOST))]] * 2, down=down)
    assert (walk.end, walk.reason) == (end, why)


def test_a_select_group_shares_by_weight_among_live_buckets():
    weighted = ((5, 1), (6, 2), (5, 1), (7, 4), (8, 0))
    buckets = tuple(Bucket((*push(100 + port), out(port)), w, port) for port, w in weighted)

    def shares(**options):
        found = walks([always(GROUP), Group(1, "select", buckets)], **options)
        return {walk.end[1]: walk.share for walk in found}

    assert shares() == {5: 0.25, 6: 0.25, 7: 0.5}
    assert shares(down={(1, 7)}) == {5: 0.5, 6: 0.5}
    assert shares(via=106) == {6: 1.0}
    assert shares(via=999) == shares()


def test_a_bucket_is_a_set_of_actions_in_a_fixed_order():
    jumbled = Bucket((out(7), out(8), *push(20)[::-1], *push(21)))
    (walk,) = walks([always(GROUP), Group(1, "indirect", (jumbled,))])
    assert (walk.end, walk.packet.labels) == ((1, 8), (Label(21, 0, 255),))


def test_each_bucket_of_an_all_group_gets_its_own_copy():
    group = Group(1, "all", (Bucket((*push(20), out(7))), Bucket((out(8),))))
    found = walks([always(GROUP), group])
    assert [(walk.end[1], len(walk.packet.labels)) for walk in found] == [(7, 1), (8, 0)]


def test_a_new_label_copies_the_ttl_under_it():
    (walk,) = walks([always(Action("push_mpls"), *swap(20), Action("push_mpls"), out(8))])
    assert walk.packet.labels == (Label(20, 0, 63),) * 2


def test_tags_and_addresses_are_matched_and_rewritten():
    retag = (Action("pop_vlan"), Action("push_vlan"), set_field("vlan_vid", VLAN_PRESENT | 8))
    tagged = Flow(0, 1, match(vlan_vid=VLAN_PRESENT | 7), (*retag, set_field("eth_dst", 5), out(8)))
    (walk,) = walks([tagged], packet=replace(PACKET, vlan=7))
    assert walk.packet == replace(PACKET, vlan=8, eth_dst=5)
    assert walks([tagged])[0].outcome == "dropped"
