"""How a route reaches the core, which lives in another thread."""

import asyncio
import json
from collections.abc import Callable
from typing import Annotated, Any

from fastapi import Depends, Request, Response

from controller.core.commands import Reply, Report
from controller.core.core import Core
from controller.core.inspection import Checker
from controller.runtime.loop import Loop


class Bridge:
    def __init__(self, loop: Loop) -> None:
        self._loop = loop

    async def read(self, view: Callable[[Core], Any]) -> Any:
        return await asyncio.wrap_future(self._loop.read(view))

    async def change(self, run: Callable[[Core], Report], dry_run: bool = False) -> Any:
        return await asyncio.wrap_future(self._loop.change(run, dry_run))

    async def start(self, begin: Callable[[Core, Reply], None]) -> Any:
        """For work of several steps, such as a solver's, that calls the reply when it ends."""
        return await asyncio.wrap_future(self._loop.start(begin))

    async def inspect(self, read_back: Callable[[Core, Callable[[Checker], None]], None]) -> Any:
        """Read the switches at a settled moment, and check their rules in another thread."""

        def begin(core: Core, reply: Reply) -> None:
            def read() -> None:
                read_back(core, lambda checker: reply(checker, None))

            def failed(_: object, error: Exception | None) -> None:
                if error:
                    reply(None, error)

            core.commands.when_settled(read, failed)

        return await asyncio.to_thread(await self.start(begin))


async def _bridge(request: Request) -> Bridge:
    bridge: Bridge = request.app.state.bridge
    return bridge


Controller = Annotated[Bridge, Depends(_bridge)]


def as_json(document: object, status: int = 200) -> Response:
    """Views are plain JSON already; checking them against a model again would cost seconds."""
    return Response(json.dumps(document, separators=(",", ":")), status, None, "application/json")
