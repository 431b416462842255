"""Sends Ryu events without ever waiting for the app that gets them.

An app's queue holds 128 events, and then blocks the sender. For OpenFlow events that is the loop
that reads the switch. An app that waits for an LSP would so hold up the LSP's own confirmation.
"""

import logging
from typing import Any

from controller.openflow.framework import hub, ofp_event

MAX_WAITING = 10_000
"""An app that is this far behind gets no more packet-ins until it catches up."""

log = logging.getLogger("mplste")


class Mailboxes:
    """Takes over the `send_event` of some apps. Each receiver gets its events in order."""

    def __init__(self, *senders: Any) -> None:
        self._deliver = senders[0].send_event
        self._waiting: dict[str, Any] = {}
        self._behind: set[str] = set()
        for sender in senders:
            sender.send_event = self._post

    def _post(self, name: str, event: Any, state: Any = None) -> None:
        if name not in self._waiting:
            self._waiting[name] = hub.Queue()
            hub.spawn(self._carry, name)
        waiting = self._waiting[name]
        if waiting.qsize() < MAX_WAITING or not isinstance(event, ofp_event.EventOFPPacketIn):
            waiting.put((event, state))
        elif name not in self._behind:
            self._behind.add(name)
            log.warning("the app %s is %d events behind, and misses packet-ins", name, MAX_WAITING)

    def _carry(self, name: str) -> None:
        waiting = self._waiting[name]
        while True:
            self._deliver(name, *waiting.get())
            if waiting.empty():
                self._behind.discard(name)
