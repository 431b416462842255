"""How a route reaches the core, which lives in another thread."""

import asyncio
import hashlib
import json
from collections import deque
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from functools import partial
from operator import call
from typing import Annotated, Any

from fastapi import Depends, Request, Response

from controller.core.base.errors import NotFound
from controller.core.base.receipts import Once
from controller.core.base.transaction import Reply, Report, Steps
from controller.core.core import Core
from controller.runtime.loop import Loop


class Bridge:
    """Each method hands a function to the core's loop, and waits without blocking."""

    def __init__(self, loop: Loop, key: str | None = None) -> None:
        self._loop, self._key = loop, key

    def keyed(self, key: str | None) -> "Bridge":
        """One whose change is made only once, however often it is asked for with this key."""
        return Bridge(self._loop, key)

    async def read(self, view: Callable[[Core], Any]) -> Any:
        return await asyncio.wrap_future(self._loop.read(view))

    async def change(
        self,
        run: Callable[[Core], Report | Steps],
        dry_run: bool = False,
        *,
        show: Callable[[Core], Any] | None = None,
    ) -> Any:
        """Where the report is known only once confirmed, `show` gives the answer to a repeat."""

        def keyed(core: Core) -> Report | Steps:
            return run(core) if dry_run else self.once(core, show)(partial(run, core))

        return await asyncio.wrap_future(self._loop.change(keyed, dry_run))

    def once(self, core: Core, show: Callable[[Core], Any] | None = None) -> Once:
        if self._key is None:
            return call
        return partial(core.receipts.once, self._key, show=show and partial(show, core))

    async def start(self, begin: Callable[[Core, Reply], None]) -> Any:
        """For work of several steps, such as a solver's, that calls the reply when it ends."""
        return await asyncio.wrap_future(self._loop.start(begin))

    async def look(self, view: Callable[[Core], Any], at: Hashable = None) -> Any:
        """As `read`, for LSPs and VPNs. It waits for a long request that is changing them."""

        def run(core: Core) -> Report:
            core.commands.look_at(at)
            return lambda: view(core)

        return await self.change(run, dry_run=True)

    async def read_each(
        self, names: Callable[[Core], Iterable[str]], view: Callable[[Core, str], Any]
    ) -> list[Any]:
        """A long list, read a slice at a time. What is deleted meanwhile is left out."""
        unread, views = await self.look(lambda core: deque(names(core))), []

        def read_some(core: Core) -> None:
            spent = core.clock.slice()
            while unread and not spent():
                with suppress(NotFound):
                    views.append(view(core, unread.popleft()))

        while unread:
            await self.look(read_some)
        return views


async def _bridge(request: Request) -> Bridge:
    bridge: Bridge = request.app.state.bridge
    if not (key := request.headers.get("idempotency-key")):
        return bridge
    asked = f"{key} {request.method} {request.url.path}?{request.url.query} ".encode()
    return bridge.keyed(hashlib.sha256(asked + await request.body()).hexdigest()[:32])


Controller = Annotated[Bridge, Depends(_bridge)]


def as_json(document: object, status: int = 200) -> Response:
    """Views are plain JSON already; checking them against a model again would cost seconds."""
    return Response(json.dumps(document, separators=(",", ":")), status, None, "application/json")
