"""Pushes changes to browsers as server-sent events.

One task reads the core, however many browsers watch. What a slow one has not read yet is merged
by key, so it costs a bounded amount of memory and never makes anyone wait.
"""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Any

from controller.api.bridge import Bridge
from controller.core.base.errors import Unavailable
from controller.core.report.feed import RECENT_EVENTS, Feed, Portion

POLL_S = 0.1
_MOST_BEHIND = 1000
_TABLES = ("switches", "links", "lsps")

Delta = dict[str, Any]
"""`status`, new `events`, and for each table the changed rows by key; null removes a row."""


class _Reader:
    def __init__(self) -> None:
        self.unread: Delta = {}
        self.started = self.ended = False
        self.woken = asyncio.Event()

    def offer(self, delta: Delta, state: Delta) -> None:
        """`state` already includes `delta`. A reader that is far behind starts over from it."""
        behind = len(self.unread.get("lsps", ())) > len(state["lsps"]) + _MOST_BEHIND
        if behind or not self.started:
            self.started, self.unread, delta = True, {"reset": True}, state
        _merge(self.unread, delta)
        self.woken.set()

    def end(self) -> None:
        self.ended = True
        self.woken.set()


class Hub:
    """Follows the core's feed for as long as a browser watches."""

    def __init__(self, bridge: Bridge, lab: bool) -> None:
        self._bridge, self._lab = bridge, lab
        self._readers: set[_Reader] = set()
        self._task: asyncio.Task[None] | None = None

    async def stream(self) -> AsyncIterator[str]:
        """The whole state, marked `reset`, and then changes. Ends when the controller does."""
        reader = _Reader()
        self._readers.add(reader)
        self._task = self._task or asyncio.create_task(self._follow())
        try:
            while await reader.woken.wait() and not reader.ended:
                reader.woken.clear()
                delta, reader.unread = reader.unread, {}
                yield f"data: {json.dumps(delta, separators=(',', ':'))}\n\n"
        finally:
            self._readers.discard(reader)

    async def _follow(self) -> None:
        try:
            with suppress(Unavailable):
                # A reader may arrive while the feed is being closed.
                while self._readers:
                    feed = await self._bridge.read(
                        lambda c: Feed(c.views, c.lsp_views, c.commands, c.log)
                    )
                    await self._relay(feed)
        finally:
            self._task = None
            for reader in self._readers:
                reader.end()

    async def _relay(self, feed: Feed) -> None:
        state: Delta = {"lab": self._lab, "status": None, "switches": {}, "links": {}, "lsps": {}}
        complete = False
        try:
            while self._readers:
                portion = await self._bridge.read(lambda _: feed.take())
                delta = _advance(state, portion) if portion else {}
                more = portion is not None and portion.more
                complete |= portion is not None and not more
                for reader in self._readers if complete else ():
                    # An empty message, about once a second, shows that the core is alive.
                    if portion or not reader.started:
                        reader.offer(delta, state)
                await asyncio.sleep(0 if more else POLL_S)
        finally:
            await self._bridge.read(lambda _: feed.close())


def _advance(state: Delta, portion: Portion) -> Delta:
    """Bring `state` up to date, and return the difference."""
    tables: dict[str, dict[Any, Any]] = {
        "switches": {switch["name"]: switch for switch in portion.switches},
        "links": dict.fromkeys(state["links"]) | {link["id"]: link for link in portion.links},
        "lsps": portion.lsps,
    }
    delta: Delta = {}
    for table, rows in tables.items():
        if changed := {key: row for key, row in rows.items() if row != state[table].get(key)}:
            delta[table] = changed
    if portion.status != state["status"]:
        delta["status"] = portion.status
    if portion.events:
        delta["events"] = portion.events
    _merge(state, delta)
    for table in _TABLES:
        for key, row in delta.get(table, {}).items():
            if row is None:
                del state[table][key]
    return delta


def _merge(into: Delta, delta: Delta) -> None:
    for part, value in delta.items():
        if part in _TABLES:
            into.setdefault(part, {}).update(value)
        elif part == "events":
            into[part] = [*into.get(part, ()), *value][-RECENT_EVENTS:]
        else:
            into[part] = value
