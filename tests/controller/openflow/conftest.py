import time
from collections import deque

import pytest

from controller.dataplane.messages import Change, Connected, Write, Written
from controller.openflow.southbound import Southbound
from tests.controller.openflow.fake_switch import ECHO, ECHO_REPLY, FakeSwitch, pack


class Wire:
    """A running `Southbound`, the messages it has delivered, and the switches being served."""

    def __init__(self, tls=None):
        self.inbox = deque()
        self.served = []
        self.switches = []
        self.southbound = Southbound(self.inbox.append, host="127.0.0.1", port=0, tls=tls)
        self.southbound.start()
        self.send = self.southbound.send

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.southbound.stop()
        for switch in self.switches:
            switch.close()

    def dial(self, dpid=1, **options):
        switch = FakeSwitch(self.southbound.port, dpid, **options)
        self.served.append(switch)
        self.switches.append(switch)
        return switch

    def connect(self, dpid=1, **options):
        switch = self.dial(dpid, **options)
        assert self.next(Connected).dpid == dpid
        return switch

    def until(self, condition):
        deadline = time.monotonic() + 30
        while not condition():
            assert time.monotonic() < deadline, "it never happened"
            self.served = [switch for switch in self.served if not switch.closed]
            for switch in self.served:
                switch.serve()
            time.sleep(0.0002)

    def next(self, kind):
        self.until(lambda: self.inbox)
        assert isinstance(self.inbox[0], kind), self.inbox[0]
        return self.inbox.popleft()

    def add(self, rules, dpid=1):
        self.send(Write(dpid, 1, (tuple(Change("add", rule) for rule in rules),)))
        return self.next(Written).rejected

    def drain(self, switch):
        """All that is delivered for what the switch has sent so far."""
        before = len(switch.heard_of(ECHO_REPLY))
        switch.send(pack(ECHO))
        self.until(lambda: switch.closed or len(switch.heard_of(ECHO_REPLY)) > before)
        return [self.inbox.popleft() for _ in range(len(self.inbox))]


@pytest.fixture
def make_wire(caplog, monkeypatch):
    # A switch that a test leaves unserved must not be dropped because the machine is slow.
    monkeypatch.setattr("controller.openflow.app.DEAD_AFTER_SECONDS", 1000.0)
    yield Wire
    crashes = [record for record in caplog.get_records("call") if record.exc_info]
    assert not crashes, crashes[0].exc_text


@pytest.fixture
def wire(make_wire):
    with make_wire() as running:
        yield running
