"""One member's time as the active one: nothing is stored or sent unless it still is."""

import time
from collections.abc import Callable

from controller.cluster.etcd import Unreachable
from controller.cluster.lease import Lease
from controller.cluster.log import Deposed, Log
from controller.cluster.replica import Replica, Row
from controller.core.base.journal import Changes
from controller.core.core import Core
from controller.dataplane.messages import Connected, Message, Write
from controller.runtime.loop import Inbox

PATIENCE_S = 3.0
"""Beyond the lease. etcd elects a new leader of its own within this time, and then renews ours."""
SETTLED_AFTER_S = 0.1
_RETRY_S = 0.02


class Term:
    """Stands between the loop and both the store and the switches."""

    def __init__(
        self, core: Core, log: Log, replica: Replica, lease: Lease, send: Callable[[Message], None]
    ) -> None:
        self.inbox = Inbox()
        self._core, self._log, self._replica, self._lease = core, log, replica, lease
        self._send = send
        self._busy_at = core.clock.now
        self._new_connection = False

    def deliver(self, message: Message) -> None:
        if isinstance(message, Connected):
            self._new_connection = True
        self.inbox.put(message)

    def commit(self, changes: Changes) -> None:
        if rows := self._replica.differing(changes):
            self._append(rows)
        if rows or self._replica.settled or not self._core.in_sync:
            self._busy_at = self._core.clock.now
        elif self._core.clock.now > self._busy_at + SETTLED_AFTER_S:
            self._append([], settled=True)
        self._hold()

    def send(self, message: Message) -> None:
        # A switch that has restarted gives the master role to anyone, so etcd has the last word.
        if isinstance(message, Write) and (self._new_connection or self._replica.settled):
            self._append([])
        self._hold()
        self._send(message)

    def _append(self, rows: list[Row], settled: bool = False) -> None:
        deadline = time.monotonic() + self._lease.seconds + PATIENCE_S
        while True:
            self._hold()
            self._new_connection = False
            try:
                self._log.append(rows, settled=settled)
                return
            except Unreachable:
                if time.monotonic() > deadline:
                    raise
                time.sleep(_RETRY_S)

    def _hold(self) -> None:
        """Return once no other member can have been elected."""
        lease, deadline = self._lease, time.monotonic() + PATIENCE_S
        while not lease.valid:
            if lease.ended or time.monotonic() > deadline:
                raise Deposed(lease.fault)
            time.sleep(_RETRY_S)
