"""One connection to a switch, as the app sees it on either transport."""

import logging
from collections.abc import Callable
from typing import Protocol

TICK_SECONDS = 0.5
MAX_BACKLOG_BYTES = 128 << 20

log = logging.getLogger(__name__)


class Channel:
    """Takes whole OpenFlow messages, and never blocks. `wake` asks the transport to send them."""

    def __init__(self, host: str, wake: Callable[[], None]) -> None:
        self.host = host
        self.why_closed: str | None = None
        self.silent_ticks = 0
        self._wake = wake
        self._outgoing = bytearray()

    def write(self, data: bytes) -> None:
        self._outgoing += data
        self._wake()
        if len(self._outgoing) > MAX_BACKLOG_BYTES:
            self.close("it does not read what it is sent")

    def close(self, why: str) -> None:
        """The transport closes it once the present event is handled."""
        if self.why_closed is None:
            self.why_closed = why
            self._wake()

    def guard(self, function: Callable[[], None]) -> None:
        """A fault in serving one switch costs its connection, which it will open again."""
        if self.why_closed is None:
            try:
                function()
            except Exception:
                log.exception("failed to serve the switch at %s", self.host)
                self.close("the controller failed to serve it")


class Peers(Protocol):
    """What a transport tells of its channels."""

    def opened(self, channel: Channel) -> None: ...
    def received(self, channel: Channel, messages: list[bytes]) -> None: ...
    def tick(self, channel: Channel) -> None: ...
    def closed(self, channel: Channel) -> None: ...
