import contextlib
import random
import struct
from dataclasses import replace
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.dataplane.messages import Change
from controller.dataplane.rules import (
    COOKIE,
    COOKIE_MASK,
    ETH_IP,
    Action,
    Bucket,
    Flow,
    Group,
    Meter,
    Verb,
    match,
    meter_ids,
    set_field,
)
from controller.openflow import decode
from controller.openflow.encode import FIELDS, Unwritable, encode
from controller.openflow.framework import ofproto as ofp
from controller.openflow.framework import parser, protocol
from tests.controller.openflow.fake_switch import FLOW_MOD, GROUP_MOD, listed, pack
from tests.controller.openflow.samples import GROUP, METER, NARROW, OUT, RULES, mutate

DATAPATH = protocol.ProtocolDesc(ofp.OFP_VERSION)


def added(rule):
    return encode(Change("add", rule), 0)


def read(kind, body):
    if kind == FLOW_MOD:
        return [flow for flow, _ in decode.FlowReader().read(body, {})]
    return list(decode.groups(body) if kind == GROUP_MOD else decode.meters(body, meter_ids(2000)))


def read_back(mod):
    return read(mod[1], listed(mod))


def serialized(message):
    message.set_xid(0)
    message.serialize()
    return bytes(message.buf)


def flow_mod(instructions=(), fields=None, cookie=COOKIE, **options):
    arriving = parser.OFPMatch(**fields or {})
    options.update(cookie=cookie, priority=1, match=arriving, instructions=list(instructions))
    return serialized(parser.OFPFlowMod(DATAPATH, **options))


def applying(*actions):
    return parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, list(actions))


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_reads_back_equal(rule):
    assert read_back(added(rule)) == [rule]


def test_the_samples_use_every_verb():
    verbs = {action.verb for rule in RULES if isinstance(rule, Flow) for action in rule.actions}
    assert verbs == set(get_args(Verb)) - {"foreign"}


@given(st.data())
def test_any_standard_field_reads_back_equal(data):
    values = {}
    for name in data.draw(st.sets(st.sampled_from(sorted(FIELDS)), max_size=5)):
        full = 256 ** FIELDS[name][1] - 1
        number = st.integers(0, full)
        values[name] = data.draw(number | st.tuples(number, st.integers(0, full - 1)))
    actions = tuple(set_field(*field) for field in values.items() if isinstance(field[1], int))
    flow = Flow(3, 7, match(**values), actions)
    assert read_back(added(flow)) == [flow]


def test_a_flow_is_packed_as_the_framework_packs_it():
    actions = (Action("dec_nw_ttl"), Action("push_mpls"), set_field("mpls_label", 16), *OUT)
    ours = added(Flow(7, 1, NARROW, actions, 9, (5, 255), METER))
    instructions = [
        parser.OFPInstructionMeter(METER),
        applying(
            parser.OFPActionDecNwTtl(),
            parser.OFPActionPushMpls(0x8847),
            parser.OFPActionSetField(mpls_label=16),
            parser.OFPActionOutput(2, 0),
        ),
        parser.OFPInstructionWriteMetadata(5, 255),
        parser.OFPInstructionGotoTable(9),
    ]
    fields = {**dict(NARROW), "ipv4_src": ("10.0.0.0", "255.0.0.0"), "ipv4_dst": "10.0.0.2"}
    cookie = int.from_bytes(ours[8:16])
    anywhere = {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY}
    assert cookie & COOKIE_MASK == COOKIE
    assert ours == flow_mod(instructions, fields, cookie, table_id=7, **anywhere)


@pytest.mark.parametrize(("operation", "command"), [("add", 0), ("modify", 1), ("delete", 2)])
def test_groups_and_meters_are_packed_as_the_framework_packs_them(operation, command):
    kept = operation != "delete"
    buckets = [parser.OFPBucket(0, 2, actions=[parser.OFPActionOutput(2, 0)])] * kept
    group = parser.OFPGroupMod(DATAPATH, command, ofp.OFPGT_FF, GROUP, buckets)
    ours = Group(GROUP, "failover", (Bucket(OUT, watch_port=2),))
    assert encode(Change(operation, ours), 0) == serialized(group)
    flags, bands = ofp.OFPMF_KBPS | ofp.OFPMF_BURST, [parser.OFPMeterBandDrop(9, 3)] * kept
    meter = parser.OFPMeterMod(DATAPATH, command, flags, METER, bands)
    assert encode(Change(operation, Meter(METER, 9, 3)), 0) == serialized(meter)


def test_a_delete_names_one_flow_and_only_if_it_is_ours():
    mod = encode(Change("delete", Flow(7, 1, NARROW, OUT)), 0)
    cookie, mask, table, command = struct.unpack_from("!QQBB", mod, 8)
    assert (cookie & mask, mask, table, command) == (COOKIE, COOKIE_MASK, 7, 4)


@pytest.mark.parametrize(
    "rule",
    [
        Flow(0, 65536, match()),
        Flow(0, 1, match(in_port=-1)),
        Flow(0, 1, match(ip_proto=256)),
        Flow(0, 1, match(colour=1)),
        Flow(0, 1, match(), (decode.FOREIGN,)),
        Flow(0, 1, match(), (Action("output", 2**32),)),
        Flow(0, 1, match(), OUT * 5000),
        Group(GROUP, "select", (Bucket(OUT, 1),) * 3000),
        Meter(METER, 2**32, 1),
    ],
)
def test_what_openflow_cannot_say_is_refused(rule):
    with pytest.raises(Unwritable):
        added(rule)


def test_the_rules_of_other_applications_are_not_read():
    assert read_back(flow_mod(cookie=7)) == []
    assert read_back(added(Group(1, "all", ()))) == []
    assert read_back(added(Meter(1000, 1, 1))) == []


@pytest.mark.parametrize(
    "options",
    [
        {"idle_timeout": 5},
        {"hard_timeout": 5},
        {"instructions": [parser.OFPInstructionActions(ofp.OFPIT_CLEAR_ACTIONS, [])]},
        {"instructions": [applying(parser.OFPActionSetNwTtl(1))]},
        {"instructions": [applying(parser.OFPActionPushMpls(0x8848))]},
        {"instructions": [applying(parser.OFPActionOutput(ofp.OFPP_CONTROLLER, 128))]},
    ],
)
def test_a_flow_that_we_would_not_write_keeps_its_key_and_is_foreign(options):
    assert read_back(flow_mod(**options)) == [Flow(0, 1, match(), (decode.FOREIGN,))]


def test_a_flow_with_a_vendor_field_can_be_deleted():
    theirs = flow_mod(fields={"eth_type": ETH_IP, "reg0": 5})
    (flow,) = read_back(theirs)
    assert encode(Change("delete", flow), 0)[48:] == theirs[48:]


def test_a_meter_that_does_not_drop_has_no_rate():
    bands = [parser.OFPMeterBandDscpRemark(9, 3, 1)]
    remarking = serialized(parser.OFPMeterMod(DATAPATH, 0, ofp.OFPMF_KBPS, METER, bands))
    assert read_back(remarking) == [Meter(METER, 0, 0)]


def test_a_second_reading_sees_new_counts_and_new_actions():
    reader, flow = decode.FlowReader(), Flow(0, 1, match(), OUT)
    for now, count in ((flow, 5), (flow, 6), (replace(flow, actions=()), 7)):
        assert list(reader.read(listed(added(now), count), {flow.key: flow})) == [(now, count)]
        reader.finish()


@pytest.mark.parametrize(
    ("version", "elements", "offered"),
    [
        (1, b"", False),
        (4, b"", True),
        (6, b"", True),
        (6, struct.pack("!HHI", 1, 8, 0b1000010), False),
        (6, struct.pack("!HH4xHHI", 9, 0, 1, 8, 0b1010000), True),
    ],
)
def test_a_hello_offers_our_version_or_not(version, elements, offered):
    assert decode.offers_our_version(pack(0, elements, version=version)) is offered


@pytest.mark.parametrize("rule", RULES)
def test_a_damaged_listing_is_malformed_or_gives_rules_that_can_be_deleted(rule):
    rng, mod, readable = random.Random(1), added(rule), 0
    for _ in range(600):
        with contextlib.suppress(decode.Malformed):
            for found in read(mod[1], mutate(listed(mod), rng)):
                readable += 1
                assert encode(Change("delete", found), 0)[1] == mod[1]
    assert 0 < readable < 600
