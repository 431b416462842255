"""The door to the switches: messages go in and come out, and OpenFlow stays behind it."""

import logging
import os
import socket
import ssl
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Protocol

from controller.dataplane.messages import Message
from controller.openflow import framework as frameworks
from controller.openflow.transport import Loop, explain
from topologies.errors import InputError

if TYPE_CHECKING:
    from controller.openflow.app import MplsTeApp

_STOP_SECONDS = 5.0

log = logging.getLogger("mplste")


class Tls(NamedTuple):
    """PEM files. A switch must show a certificate that `ca` has signed."""

    key: Path | str
    cert: Path | str
    ca: Path | str


class Switches(Protocol):
    """What the rest of the controller needs of either transport."""

    def start(self) -> None: ...
    def send(self, message: Message) -> None: ...
    def stop(self) -> None: ...
    @property
    def address(self) -> str: ...
    @property
    def dropped_packet_ins(self) -> int: ...


class Southbound:
    """Serves OpenFlow 1.3 in one thread of its own, which calls `deliver`: that must not block.

    In its place, give an app that is made already.
    """

    def __init__(
        self,
        deliver: "Callable[[Message], None] | MplsTeApp",
        *,
        host: str,
        port: int,
        framework: str = "os-ken",
        tls: Tls | None = None,
    ) -> None:
        self.port = port
        """Once started, the port in use, which differs where 0 was asked for."""
        self._deliver = deliver
        self._host = host
        self._framework = framework
        self._tls = tls
        self._running: tuple[MplsTeApp, Loop, threading.Thread] | None = None

    def start(self) -> None:
        """Return once switches can connect."""
        frameworks.choose(self._framework)
        from controller.openflow.app import MplsTeApp

        app = self._deliver if isinstance(self._deliver, MplsTeApp) else MplsTeApp(self._deliver)
        context = _tls_context(self._tls) if self._tls else None
        listener = listen(self._host, self.port)
        self.port = listener.getsockname()[1]
        loop = Loop(listener, context, app)
        thread = threading.Thread(None, frameworks.run, "openflow", (loop.run,), daemon=True)
        self._running = app, loop, thread
        thread.start()
        log.info("switches are served by %s%s", frameworks.in_use(), " over TLS" if context else "")

    def send(self, message: Message) -> None:
        """Queue a message for the switch's present connection. It is lost if that one ends."""
        if self._running:
            app, loop, _ = self._running
            if switch := app.connected.get(message.dpid):
                loop.call(switch.channel, lambda: app.carry_out(switch, message))

    def call(self, function: Callable[[], None]) -> None:
        """Run a method of the app in the thread that serves the switches."""
        if self._running:
            self._running[1].call(None, function)

    def stop(self) -> None:
        """Close every socket. The switches keep their rules, and nothing more is delivered."""
        if self._running:
            app, loop, thread = self._running
            loop.stop()
            thread.join(_STOP_SECONDS)
            app.connected.clear()

    @property
    def address(self) -> str:
        return f"{self._host}:{self.port}"

    @property
    def dropped_packet_ins(self) -> int:
        """How many were over the limits in `controller.openflow.packet_in`."""
        return self._running[0].dropped_packet_ins if self._running else 0


def listen(host: str, port: int) -> socket.socket:
    problem = f"cannot listen for switches on {host}:{port}"
    if not 0 <= port <= 0xFFFF:
        raise InputError(f"{problem}: a port is between 0 and 65535")
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
    except (OSError, UnicodeError) as error:
        raise InputError(f"{problem}: unknown host") from error
    try:
        return socket.create_server(address, family=family, backlog=socket.SOMAXCONN)
    except OSError as error:
        raise InputError(f"{problem}: {os.strerror(error.errno or 0).lower()}") from error


def _tls_context(tls: Tls) -> ssl.SSLContext:
    def refuse_passphrase() -> str:
        raise InputError(f"{tls.key}: the TLS key has a passphrase; give one without")

    for path in tls:
        try:
            Path(path).read_bytes()
        except OSError as error:
            raise InputError(f"{path}: cannot read this TLS file: {explain(error)}") from error
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.verify_mode = ssl.CERT_REQUIRED
    try:
        context.load_cert_chain(tls.cert, tls.key, refuse_passphrase)
    except ssl.SSLError as error:
        problem = f"{tls.cert}, {tls.key}: not a certificate and its key"
        raise InputError(f"{problem} ({explain(error)})") from error
    try:
        context.load_verify_locations(tls.ca)
    except ssl.SSLError as error:
        raise InputError(f"{tls.ca}: not a CA certificate ({explain(error)})") from error
    return context
