"""What the core can ask of a well-behaved switch, and what it hears from one."""

from dataclasses import replace

from controller.dataplane import messages as core
from controller.dataplane.messages import Change, Features, Port
from controller.dataplane.rules import Flow, Meter, match
from controller.openflow import packet_in as limits
from controller.openflow.encode import encode
from controller.openflow.frames import arp_frame, probe_frame
from tests.controller.openflow import fake_switch as fake
from tests.controller.openflow.samples import ARP_FRAME, METER, OUT, RULES, WHO_HAS, label_flows


def by_key(rules):
    return {rule.key: rule for rule in rules}


def test_a_switch_is_announced_with_its_features_ports_and_rules(wire):
    switch = wire.dial(2**64 - 1)
    for rule in RULES:
        switch.change(encode(Change("add", rule), 0))
    ports = (Port(1, True, 10**9, "eth1"), Port(2, True, 10**9, "eth2"))
    features = Features(max_meters=2000)
    assert wire.next(core.Connected) == core.Connected(2**64 - 1, features, ports, RULES)
    assert not switch.heard_of(fake.FLOW_MOD)


def test_a_switch_without_groups_or_meters_connects_and_is_audited(wire):
    wire.dial(lacks={fake.GROUP_FEATURES, fake.GROUPS, fake.METER_FEATURES, fake.METERS})
    assert wire.next(core.Connected).features == Features(False, False, False, 0)
    wire.send(core.Audit(1, 5, {}))
    assert wire.next(core.Audited) == core.Audited(1, 5, {})


def test_each_step_ends_with_a_barrier_and_a_read_sees_them_all(wire):
    switch, flow = wire.connect(), Flow(0, 0, match())
    switch.heard.clear()
    adds = (Change("add", RULES[0]), Change("add", flow))
    wire.send(core.Write(1, 7, (adds, (), (Change("delete", flow),))))
    wire.send(core.ReadRules(1, 8))
    assert wire.next(core.Written) == core.Written(1, 7)
    assert wire.next(core.RulesRead) == core.RulesRead(1, 8, RULES[:1])
    kinds = [message[1] for message in switch.heard if message[1] != fake.ECHO]
    assert kinds[:5] == [fake.METER_MOD, fake.FLOW_MOD, fake.BARRIER, fake.FLOW_MOD, fake.BARRIER]


def test_rejected_rules_are_named_and_the_rest_are_written(wire):
    switch, flows = wire.connect(), label_flows(2500)
    unwanted = encode(Change("add", flows[1700]), 0)
    switch.rejects = lambda mod: mod[8:] == unwanted[8:]
    too_fast = Meter(METER, 2**32, 1)
    rejected = dict(wire.add([*flows, too_fast]))
    assert rejected.keys() == {flows[1700].key, too_fast.key}
    assert "TABLE_FULL" in rejected[flows[1700].key]
    assert len(switch.tables[fake.FLOW_MOD]) == 2499


def test_an_audit_reports_only_the_drift(wire):
    wire.connect()
    missing, altered, extra, *flows = label_flows(2500)
    found = replace(altered, actions=OUT)
    wire.add([*RULES[1:], *flows, found, extra])
    drift = {missing.key: None, altered.key: found, extra.key: extra, RULES[0].key: None}
    for token in (1, 2):
        wire.send(core.Audit(1, token, by_key([*RULES, *flows, missing, altered])))
        assert wire.next(core.Audited) == core.Audited(1, token, drift)


def test_a_write_overtakes_an_audit(wire):
    switch, flows = wire.connect(), label_flows(4000)
    wire.add(flows)
    switch.heard.clear()
    wire.send(core.Audit(1, 2, by_key(flows)))
    assert wire.add(flows[:1]) == ()
    assert wire.next(core.Audited).drift == {}
    slices = [ask for ask in switch.heard_of(fake.MULTIPART) if ask[9] == fake.FLOWS]
    assert max(len(b"".join(switch.answer(ask))) for ask in slices) < 1000 * 100


def test_counters_leave_out_other_tables_and_what_is_not_counted(wire):
    wire.connect()
    wire.add([Flow(0, 0, match()), counted := Flow(7, 0, match())])
    wire.send(core.ReadCounters(1, 7))
    assert wire.next(core.CountersRead) == core.CountersRead(
        1, {1: 7000}, {counted.key: 1500}, {1: 0, 2: 0}
    )


def test_each_change_of_a_port_is_reported_once(wire):
    switch = wire.connect()
    for status, expected in (
        (fake.port_status(1, fake.LINK_DOWN), [(1, False)]),
        (fake.port_status(1, fake.LINK_DOWN), []),
        (fake.port_status(1), [(1, True)]),
        (fake.port_status(1, state=0), [(1, False)]),  # Carrier, but BFD has given up.
        (fake.port_status(2, config=1), [(2, False)]),
        (fake.port_status(3, reason=0), [(3, True)]),
        (fake.port_status(fake.LOCAL, fake.LINK_DOWN), []),
    ):
        switch.send(status)
        assert [changed.port[:2] for changed in wire.drain(switch)] == expected
    switch.send(fake.port_status(3, reason=1))
    down, removed = wire.drain(switch)
    assert (down.port[:2], removed) == ((3, False), core.PortRemoved(1, 3))


def test_ports_are_up_on_a_switch_that_never_calls_one_live(wire):
    wire.dial(port_state=0)
    assert [port.up for port in wire.next(core.Connected).ports] == [True, True]


def test_frames_leave_by_the_ports_asked_for(wire):
    switch = wire.connect()
    wire.send(core.SendProbe(1, 2, b"proof"))
    wire.send(core.SendFrame(1, 1, bytes(65535)))
    wire.send(core.SendArp(1, (1, 2), WHO_HAS))
    wire.send(core.SendFrame(1, 1, ARP_FRAME))
    wire.add([])
    sent = [(int.from_bytes(out[28:32]), out[40:]) for out in switch.heard_of(fake.PACKET_OUT)]
    asking = arp_frame(WHO_HAS)
    assert sent == [(2, probe_frame(1, 2, b"proof")), (1, asking), (2, asking), (1, ARP_FRAME)]


def test_a_flood_is_cut_and_hides_no_probe_other_port_or_failure(wire, monkeypatch):
    monkeypatch.setattr(limits, "FRAMES_PER_SECOND", 0)
    switch = wire.connect()
    switch.send(fake.packet_in(1, ARP_FRAME) * 5000)
    switch.send(fake.packet_in(1, probe_frame(9, 8, b"proof")) + fake.packet_in(2, ARP_FRAME))
    switch.send(fake.packet_in(99, ARP_FRAME) + fake.port_status(2, fake.LINK_DOWN))
    *flood, probe, other, failure = wire.drain(switch)
    assert flood == [core.ArpSeen(1, 1, WHO_HAS)] * limits.FRAME_BURST
    assert wire.southbound.dropped_packet_ins == 5000 - limits.FRAME_BURST
    assert (probe, other) == (core.ProbeSeen(1, 1, 9, 8, b"proof"), core.ArpSeen(1, 2, WHO_HAS))
    assert not failure.port.up
