"""A relay on one switch's OpenFlow connection, which can make the switch look slow or sick."""

import queue
import socket
import struct
import threading
import time
from contextlib import suppress
from enum import Enum

from topologies.emulation.closing import Closing
from topologies.emulation.network import OPENFLOW_ADDRESS
from topologies.emulation.waiting import wait_for

_HEADER = struct.Struct("!xBH4x")
_FLOW_MOD, _GROUP_MOD, _BARRIER_REPLY, _METER_MOD = 14, 15, 21, 29
_HOST, _PORT = OPENFLOW_ADDRESS.split(":")[0], int(OPENFLOW_ADDRESS.split(":")[1])


class Health(Enum):
    WELL = "passes everything on"
    HANGS_UP = "hangs up at each flow, group or meter that is written"
    NO_BARRIERS = "takes writes and answers echoes, but its barrier replies get lost"


class Relay(Closing):
    """Ready when made: the switch has come back through it, and the lab has settled."""

    def __init__(self, lab, node, ports=(_PORT,)):
        """`ports` are those of the controllers."""
        self.health = Health.WELL
        self.delay_s = 0.0
        """How long each message takes from the controller to the switch."""
        self.sick_writes = 0
        """Writes that came while the switch was not well, so that none of them is confirmed."""
        self._sandbox = lab.net.sandbox
        self._sockets, self._threads = [], []
        self._listeners = [self._sandbox.socket(socket.AF_INET, socket.SOCK_STREAM) for _ in ports]
        for listener in self._listeners:
            listener.bind((_HOST, 0))
            listener.listen()
        pairs = zip(self._listeners, ports, strict=True)
        self._acceptors = [self._start(self._accept, *pair) for pair in pairs]
        try:
            self._take_over(lab, node)
        except BaseException:
            self.close()
            raise

    def close(self):
        _shut(*self._listeners)
        for acceptor in self._acceptors:
            acceptor.join(10)
        self.hang_up()
        for thread in self._threads:
            thread.join(10)
        for each in (*self._listeners, *self._sockets):
            each.close()

    def hang_up(self):
        """Open vSwitch calls again within a second."""
        _shut(*self._sockets)

    def alter(self, message):
        """Override this to change a message, whichever way it goes."""
        return message

    def _take_over(self, lab, node):
        def connections():
            events = lab.api.call("GET", f"/v1/events?subject={node}")
            return sum(event["kind"] == "switch.connected" for event in events)

        before, vswitch = connections(), lab.net.vswitch
        target = ",".join(f"tcp:{_HOST}:{each.getsockname()[1]}" for each in self._listeners)
        vswitch.vsctl(vswitch.connect(lab.net.wiring.short[node], target))
        wait_for(lambda: self._sockets and connections() > before, f"{node} to call the relay")
        lab.settle()

    def _start(self, work, *arguments):
        thread = threading.Thread(target=work, args=arguments, daemon=True)
        thread.start()
        self._threads.append(thread)
        return thread

    def _accept(self, listener, port):
        with suppress(OSError):  # Raised by `close`.
            while True:
                self._join(listener.accept()[0], port)

    def _join(self, switch, port):
        controller = self._sandbox.socket(socket.AF_INET, socket.SOCK_STREAM)
        if controller.connect_ex((_HOST, port)):
            _shut(switch)
        for each in (switch, controller):
            each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._sockets.append(each)
        on_the_way = queue.Queue()
        self._start(self._from_switch, switch, controller)
        self._start(self._from_controller, controller, on_the_way)
        self._start(self._to_switch, on_the_way, switch)

    def _from_switch(self, switch, controller):
        with suppress(OSError):
            for kind, message in _messages(switch):
                if kind != _BARRIER_REPLY or self.health is not Health.NO_BARRIERS:
                    controller.sendall(self.alter(message))
        _shut(switch, controller)

    def _from_controller(self, controller, on_the_way):
        with suppress(OSError):
            for kind, message in _messages(controller):
                if kind in (_FLOW_MOD, _GROUP_MOD, _METER_MOD) and self.health is not Health.WELL:
                    self.sick_writes += 1
                    if self.health is Health.HANGS_UP:
                        break
                # Timed from its arrival, so that the delays of a burst do not add up.
                on_the_way.put((time.monotonic() + self.delay_s, message))
        on_the_way.put(None)

    def _to_switch(self, on_the_way, switch):
        with suppress(OSError):
            for due, message in iter(on_the_way.get, None):
                time.sleep(max(due - time.monotonic(), 0))
                switch.sendall(self.alter(message))
        _shut(switch)


def _messages(connection):
    """The type and bytes of each OpenFlow message, until the connection ends."""
    with connection.makefile("rb") as stream:
        while len(header := stream.read(_HEADER.size)) == _HEADER.size:
            kind, length = _HEADER.unpack(header)
            yield kind, header + stream.read(length - _HEADER.size)


def _shut(*sockets):
    """Unlike closing a socket, this wakes the threads that wait on it."""
    for each in sockets:
        with suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
