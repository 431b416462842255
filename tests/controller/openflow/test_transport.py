"""Connections that stall, break, come back or talk nonsense."""

import random
import socket
import struct

import pytest

from controller.dataplane import messages as core
from controller.openflow import app, channel, transport
from controller.openflow.southbound import Southbound
from tests.controller.openflow import fake_switch as fake
from tests.controller.openflow.samples import ARP_FRAME, RULES, label_flows, mutate
from topologies.errors import InputError, MplsteError

WRITE = core.Write(1, 7, ((core.Change("add", RULES[0]),),))


@pytest.fixture
def quick_ticks(monkeypatch):
    monkeypatch.setattr(transport, "TICK_SECONDS", 0.005)


def test_the_hello_has_no_byte_that_mininet_takes_for_a_mark_of_its_shell(wire):
    with socket.create_connection(("127.0.0.1", wire.southbound.port), timeout=30) as telnet:
        hello = telnet.recv(100).decode()
    assert len(hello) == 8 and not {chr(1), chr(127)} & set(hello)


def test_an_echo_is_answered_even_if_it_comes_byte_by_byte(wire):
    switch = wire.connect()
    for byte in fake.pack(fake.ECHO, b"anyone?", xid=77):
        switch.send(bytes([byte]))
    wire.until(lambda: switch.heard_of(fake.ECHO_REPLY))
    assert switch.heard_of(fake.ECHO_REPLY) == [fake.pack(fake.ECHO_REPLY, b"anyone?", xid=77)]


def test_a_quiet_switch_is_sent_echoes_and_a_silent_one_dropped(
    quick_ticks, wire, monkeypatch, caplog
):
    switch = wire.connect()
    wire.until(lambda: len(switch.heard_of(fake.ECHO)) > 10)
    assert not wire.inbox
    switch.ignores = {fake.ECHO}
    monkeypatch.setattr(app, "DEAD_AFTER_SECONDS", 5.0)
    assert wire.next(core.Disconnected).dpid == 1
    assert "switch 1 at 127.0.0.1: it was silent for 5 s" in caplog.text


def test_a_switch_that_echoes_but_ignores_a_barrier_is_dropped(wire, monkeypatch, caplog):
    wire.connect().ignores = {fake.BARRIER}
    wire.send(WRITE)
    monkeypatch.setattr(transport, "TICK_SECONDS", 0.005)
    wire.next(core.Disconnected)
    assert "left a request unanswered" in caplog.text


@pytest.mark.parametrize("old_one_closes", [True, False])
def test_a_switch_reconnects_with_a_barrier_outstanding(wire, monkeypatch, old_one_closes):
    old = wire.connect()
    old.ignores = {fake.BARRIER, fake.ECHO}
    wire.send(WRITE)
    wire.until(lambda: old.heard_of(fake.METER_MOD))
    wire.dial().tables = old.tables
    if old_one_closes:
        old.close()
    else:
        monkeypatch.setattr(app, "DEAD_AFTER_SECONDS", 2.0)
    wire.next(core.Disconnected)
    assert wire.next(core.Connected).rules == RULES[:1]
    assert wire.add(RULES[1:]) == ()
    assert not wire.inbox


def test_a_second_switch_with_the_same_id_is_turned_away(wire, caplog):
    first, second = wire.connect(), wire.dial()
    wire.until(lambda: second.closed and "has the same datapath id" in caplog.text)
    assert wire.next(core.RivalSeen) == core.RivalSeen(1, "127.0.0.1")
    wire.add(RULES[:1])
    assert first.tables[fake.METER_MOD]


def test_a_stalled_switch_holds_up_no_other_and_catches_up(wire):
    stalled = wire.connect(1)
    wire.connect(2)
    wire.served.remove(stalled)
    for _ in range(300):  # More than the sockets can hold.
        wire.send(core.SendFrame(1, 1, bytes(60_000)))
    wire.send(WRITE)
    wire.send(core.ReadRules(2, 8))
    assert wire.next(core.RulesRead).dpid == 2
    wire.served.append(stalled)
    assert wire.next(core.Written) == core.Written(1, 7)
    assert len(stalled.heard_of(fake.PACKET_OUT)) == 300


def test_the_backlog_of_a_switch_is_bounded(wire, monkeypatch, caplog):
    monkeypatch.setattr(channel, "MAX_BACKLOG_BYTES", 10_000)
    wire.served.remove(switch := wire.connect())
    wire.send(core.Write(1, 1, (tuple(core.Change("add", flow) for flow in label_flows(200)),)))
    assert wire.next(core.Disconnected).dpid == switch.dpid
    assert "does not read what it is sent" in caplog.text


@pytest.mark.parametrize(
    ("greeting", "why"),
    [
        (fake.pack(fake.HELLO, version=1), "set protocols=OpenFlow13"),
        (bytes(8), "does not speak OpenFlow"),
        (fake.pack(fake.BARRIER_REPLY), "a hello must come first"),
        (fake.pack(fake.HELLO) + fake.pack(fake.ECHO, version=5), "has version 5"),
    ],
)
def test_a_peer_that_speaks_something_else_is_told_apart(wire, caplog, greeting, why):
    peer = wire.dial()
    peer.ignores = {fake.HELLO, fake.FEATURES}
    peer.send(greeting)
    wire.until(lambda: peer.closed and why in caplog.text)
    assert not wire.inbox


def test_a_switch_that_will_not_list_its_flows_is_not_taken_for_empty(wire, caplog):
    wire.dial(lacks={fake.FLOWS})
    wire.until(lambda: "refused a request that every switch must serve" in caplog.text)
    assert not wire.inbox


def test_damaged_messages_cost_at_most_their_own_connection(wire):
    rng, bystander = random.Random(1), wire.connect(1000)
    unasked = [
        fake.port_status(1),
        fake.packet_in(1, ARP_FRAME),
        fake.pack(fake.ERROR, struct.pack("!HH", 5, 1) + bytes(20)),
        fake.pack(fake.ERROR, struct.pack("!HHI", 0xFFFF, 1, 0x2320) + bytes(20)),
    ]

    def damage(message):
        if rng.random() < 0.85:
            return message
        body = mutate(message[8:], rng)
        kind = message[1] if rng.random() < 0.9 else rng.randrange(32)
        return fake.pack(kind, body, int.from_bytes(message[4:8]))

    survivors = 0
    for dpid in range(300):
        switch = wire.dial(dpid)
        switch.answer = lambda asked, honest=switch.answer: map(damage, honest(asked))
        wire.until(lambda s=switch: s.heard)
        for _ in range(3):  # The rounds of a handshake.
            wire.drain(switch)
        if not switch.closed:
            wire.send(core.ReadCounters(dpid, 0))
            switch.send(b"".join(damage(rng.choice(unasked)) for _ in range(8)))
            wire.drain(switch)
            wire.drain(switch)
        survivors += not switch.closed
        switch.close()
    assert 0 < survivors < 300
    wire.drain(bystander)
    wire.send(core.ReadRules(1000, 1))
    wire.until(lambda: core.RulesRead(1000, 1, ()) in list(wire.inbox))


def test_stopping_closes_the_switches_and_frees_the_port(wire):
    switch = wire.connect()
    wire.southbound.stop()
    wire.until(lambda: switch.closed)
    assert not wire.inbox
    socket.create_server(("127.0.0.1", wire.southbound.port)).close()


def test_a_port_in_use_is_one_clear_error(wire):
    port = wire.southbound.port
    with pytest.raises(InputError, match=f"switches on 127.0.0.1:{port}: address already in use"):
        Southbound(print, host="127.0.0.1", port=port).start()
    wire.connect()


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"port": 65536}, "between 0 and 65535"),
        ({"port": 0, "framework": "pox"}, "choose os-ken or ryu"),
        ({"port": 0, "framework": "ryu"}, "already runs on os-ken"),
    ],
)
def test_bad_options_are_one_clear_error(options, why):
    with pytest.raises(MplsteError, match=why):
        Southbound(print, host="127.0.0.1", **options).start()
