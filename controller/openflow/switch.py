"""One connection to a switch: what is known of it, and the requests that it has yet to answer."""

import struct
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from controller.dataplane.messages import Change, Features, Port
from controller.dataplane.rules import Key
from controller.openflow.channel import Channel
from controller.openflow.decode import FlowReader, Malformed
from controller.openflow.encode import HEADER, Unwritable, encode, message
from controller.openflow.framework import ofproto as ofp
from controller.openflow.framework import protocol
from controller.openflow.packet_in import Allowance

CHANGES_PER_BARRIER = 1000
"""A long step has barriers within it, whose replies show that a busy switch is still alive."""
XIDS = range(0x7E000000, 0x7F000000)
"""They tell our replies from those of other apps on the same connection."""


@dataclass(frozen=True)
class Query:
    """A multipart request, and what to do with each part of its reply.

    An error in answer to an `optional` one counts as an empty reply.
    """

    request: Any
    read: Callable[[bytes], None]
    optional: bool = False


@dataclass
class _Exchange:
    """Messages that end with a barrier."""

    done: Callable[[], None]
    barriers: list[int] = field(default_factory=list)
    changes: dict[int, Change] = field(default_factory=dict)
    queries: dict[int, Query] = field(default_factory=dict)
    rejected: dict[Key, str] = field(default_factory=dict)
    confirmed: bool = False


class Switch(protocol.ProtocolDesc):  # type: ignore[misc]
    """Takes the place of the framework's `Datapath`, as `msg.datapath`."""

    def __init__(self, channel: Channel) -> None:
        super().__init__(ofp.OFP_VERSION)
        self.channel = channel
        self.greeted = False
        self.id: int | None = None
        self.features = Features(False, False, False, max_meters=0, tables=0)
        self.ports: dict[int, Any] = {}
        """The framework's description of each physical port."""
        self.reported: dict[int, Port] = {}
        self.allowance = Allowance()
        self.rule_reader = FlowReader()
        self.counter_reader = FlowReader()
        self.muted_until: float | None = None
        """It has been told not to report expired TTLs."""
        self.stalled_ticks = 0
        self._xid = 0
        self._pending: deque[_Exchange] = deque()

    def __str__(self) -> str:
        name = "the peer" if self.id is None else f"switch {self.id}"
        return f"{name} at {self.channel.host}"

    @property
    def owes_answer(self) -> bool:
        return self.id is None or bool(self._pending)

    def send_msg(self, msg: Any) -> None:
        if msg.xid is None:
            msg.set_xid(self._next_xid())
        msg.serialize()
        self.channel.write(msg.buf)

    def write(
        self, steps: Sequence[Sequence[Change]], done: Callable[[dict[Key, str]], None]
    ) -> None:
        """Send the steps at once, a barrier after each. `done` is told what was rejected."""
        rejected: dict[Key, str] = {}
        exchange = _Exchange(lambda: done(rejected), rejected=rejected)
        messages: list[bytes] = []
        for step in steps:
            for index, change in enumerate(step):
                if messages and index % CHANGES_PER_BARRIER == 0:
                    messages.append(self._barrier(exchange))
                xid = self._next_xid()
                try:
                    messages.append(encode(change, xid))
                    exchange.changes[xid] = change
                except Unwritable as why:
                    rejected[change.rule.key] = str(why)
        self.channel.write(b"".join(messages))
        self._await(exchange)

    def ask(self, queries: Sequence[Query], done: Callable[[], None]) -> None:
        exchange = _Exchange(done)
        for query in queries:
            self.send_msg(query.request)
            exchange.queries[query.request.xid] = query
        self._await(exchange)

    def barrier_replied(self, xid: int) -> None:
        for exchange in self._pending:
            if xid in exchange.barriers:
                self._note_progress(exchange)
                exchange.confirmed |= xid == exchange.barriers[-1]
                break
        self._finish()

    def part_received(self, xid: int, part: bytes) -> None:
        kind, flags = struct.unpack_from(ofp.OFP_MULTIPART_REPLY_PACK_STR, part, HEADER.size)
        for exchange in self._pending:
            if query := exchange.queries.get(xid):
                if kind != query.request.type:
                    raise Malformed("a reply is not of the kind asked for")
                self._note_progress(exchange)
                query.read(part)
                if not flags & ofp.OFPMPF_REPLY_MORE:
                    del exchange.queries[xid]
                break
        self._finish()

    def refused(self, xid: int, why: str) -> bool:
        """Lay an error at the request that caused it, and say whether one did."""
        for exchange in self._pending:
            if change := exchange.changes.get(xid):
                exchange.rejected.setdefault(change.rule.key, why)
                return True
            query = exchange.queries.get(xid)
            if query and query.optional:
                del exchange.queries[xid]
                self._finish()
                return True
            if query or xid in exchange.barriers:
                self.channel.close(f"it refused a request that every switch must serve: {why}")
                return True
        return False

    def _await(self, exchange: _Exchange) -> None:
        self.channel.write(self._barrier(exchange))
        self._pending.append(exchange)

    def _barrier(self, exchange: _Exchange) -> bytes:
        exchange.barriers.append(self._next_xid())
        return message(ofp.OFPT_BARRIER_REQUEST, exchange.barriers[-1])

    def _note_progress(self, exchange: _Exchange) -> None:
        if exchange is self._pending[0]:
            self.stalled_ticks = 0

    def _finish(self) -> None:
        while self._pending and self._pending[0].confirmed and not self._pending[0].queries:
            self._pending.popleft().done()

    def _next_xid(self) -> int:
        self._xid = (self._xid + 1) % len(XIDS)
        return XIDS.start + self._xid
