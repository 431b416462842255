"""The sockets to the switches, all served by one loop that never blocks on any of them.

This stands in for the frameworks' own server, whose queues block when full, which parses every
packet-in before an app can limit them, and which cannot be stopped.
"""

import contextlib
import logging
import selectors
import socket
import ssl
import struct
import time
from collections import deque
from collections.abc import Callable
from functools import partial

from controller.openflow import framework
from controller.openflow.channel import TICK_SECONDS, Channel, Peers

_CHUNK = 1 << 16
_HEADER = struct.Struct("!2xH4x")
_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)

log = logging.getLogger(__name__)


class SocketChannel(Channel):
    """A connection on a socket of our own."""

    def __init__(self, sock: socket.socket, host: str, unflushed: set["SocketChannel"]) -> None:
        super().__init__(host, partial(unflushed.add, self))
        self.socket = sock
        self._incoming = b""

    def read(self) -> list[bytes]:
        """One chunk's worth of messages, so that a busy switch leaves the others their turn."""
        try:
            chunk = self.socket.recv(_CHUNK)
        except _WOULD_BLOCK:
            self._wake()  # A TLS handshake may have ended, with our hello waiting.
            return []
        except OSError as error:
            self.close(explain(error))
            return []
        if not chunk:
            self.close("it closed the connection")
        self.silent_ticks = 0
        data, start, messages = self._incoming + chunk, 0, []
        while len(data) - start >= _HEADER.size:
            (size,) = _HEADER.unpack_from(data, start)
            if size < _HEADER.size:
                self.close("it does not speak OpenFlow")
            if size < _HEADER.size or start + size > len(data):
                break
            messages.append(data[start : start + size])
            start += size
        self._incoming = data[start:]
        return messages

    def flush(self) -> bool:
        """Send what the socket will take, and say whether more waits for room in it."""
        try:
            while self._outgoing:
                del self._outgoing[: self.socket.send(self._outgoing)]
        except _WOULD_BLOCK as blocked:
            return not isinstance(blocked, ssl.SSLWantReadError)
        except OSError as error:
            self.close(explain(error))
        return False


def explain(error: OSError) -> str:
    if isinstance(error, ssl.SSLEOFError):
        return "TLS: the other side hung up"
    if isinstance(error, ssl.SSLError):
        reason = getattr(error, "verify_message", None) or error.reason or "not PEM"
        return f"TLS: {reason.replace('_', ' ').lower()}"
    return (error.strerror or str(error)).lower()


class Loop:
    """Time is counted in ticks that the loop was awake for, and a long pause is a single tick.

    So a process that was stopped or starved reads what has arrived before it blames a switch.
    """

    def __init__(self, listener: socket.socket, tls: ssl.SSLContext | None, peers: Peers) -> None:
        self._listener = listener
        self._tls = tls
        self._peers = peers
        self._channels: set[SocketChannel] = set()
        self._unflushed: set[SocketChannel] = set()
        self._calls: deque[tuple[Channel | None, Callable[[], None]]] = deque()
        self._stopping = False
        self._bell, self._ringer = socket.socketpair()
        self._rung = False
        self._selector = selectors.DefaultSelector()
        for sock in (listener, self._bell, self._ringer):
            sock.setblocking(False)
        self._selector.register(listener, selectors.EVENT_READ)
        self._selector.register(self._bell, selectors.EVENT_READ)

    def call(self, channel: Channel | None, function: Callable[[], None]) -> None:
        """From any thread: run `function` in the loop, unless `channel` has closed by then."""
        self._calls.append((channel, function))
        self._ring()

    def stop(self) -> None:
        self._stopping = True
        self._ring()

    def run(self) -> None:
        next_tick = time.monotonic() + TICK_SECONDS
        try:
            while not self._stopping:
                timeout = max(0.0, next_tick - time.monotonic())
                for key, events in framework.wait(self._selector, timeout):
                    if key.fileobj is self._listener:
                        self._accept()
                    elif key.fileobj is self._bell:
                        self._run_calls()
                    else:
                        self._serve(key.data, events)
                if time.monotonic() >= next_tick:
                    self._tick()
                    next_tick = time.monotonic() + TICK_SECONDS
                self._flush()
        finally:
            sockets = [channel.socket for channel in self._channels]
            for sock in (*sockets, self._listener, self._bell, self._ringer):
                sock.close()
            self._selector.close()

    def _ring(self) -> None:
        if not self._rung:
            self._rung = True
            with contextlib.suppress(OSError):  # The loop has ended.
                self._ringer.send(b"!")

    def _run_calls(self) -> None:
        self._bell.recv(_CHUNK)
        self._rung = False
        for _ in range(len(self._calls)):
            channel, function = self._calls.popleft()
            if channel:
                channel.guard(function)
            else:
                function()

    def _accept(self) -> None:
        try:
            sock, address = self._listener.accept()
        except (BlockingIOError, ConnectionError):
            return
        except OSError as error:
            log.warning("cannot accept a switch: %s", explain(error))
            self._selector.unregister(self._listener)  # Until the next tick, or the loop spins.
            return
        try:
            sock.setblocking(False)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self._tls:
                sock = self._tls.wrap_socket(sock, server_side=True, do_handshake_on_connect=False)
        except OSError:  # The peer has gone already.
            sock.close()
            return
        channel = SocketChannel(sock, address[0], self._unflushed)
        self._channels.add(channel)
        self._selector.register(sock, selectors.EVENT_READ, channel)
        channel.guard(lambda: self._peers.opened(channel))

    def _serve(self, channel: SocketChannel, events: int) -> None:
        if events & selectors.EVENT_WRITE:
            self._unflushed.add(channel)
        if events & selectors.EVENT_READ:
            channel.guard(lambda: self._peers.received(channel, channel.read()))

    def _tick(self) -> None:
        if self._listener not in self._selector.get_map():
            self._selector.register(self._listener, selectors.EVENT_READ)
        for channel in self._channels:
            channel.silent_ticks += 1
            channel.guard(partial(self._peers.tick, channel))

    def _flush(self) -> None:
        while self._unflushed:
            channel = self._unflushed.pop()
            if channel not in self._channels:
                continue
            events = selectors.EVENT_READ | (selectors.EVENT_WRITE if channel.flush() else 0)
            if channel.why_closed is None:
                self._selector.modify(channel.socket, events, channel)
                continue
            self._channels.remove(channel)
            self._selector.unregister(channel.socket)
            channel.socket.close()
            self._peers.closed(channel)
