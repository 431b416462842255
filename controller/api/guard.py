"""Who may use the API, and how much they may send."""

import asyncio
import hmac
import threading
from concurrent.futures import ThreadPoolExecutor
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MAX_BODY_BYTES = 16 * 2**20
MAX_PATCH_BYTES = 2**20
"""A PATCH is read in the core's loop, where the LSP that it changes is."""
_LARGE_BYTES = 2**15
_LARGE_WAITING, _LARGE_BEING_READ = 256, 2
_GUARDED = ("/v1/", "/metrics")


class Guard:
    """The dashboard's files and the schema hold no state, so they need no token."""

    def __init__(self, app: ASGIApp, token: str | None, green: bool = False) -> None:
        """Where threads are `green`, they can neither run beside another nor have an event loop."""
        self._app, self._token, self._green = app, token, green
        self._large = ThreadPoolExecutor(_LARGE_WAITING, "large-request")
        self._reading = threading.Semaphore(_LARGE_BEING_READ)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(scope["path"], Headers(scope=scope))
        body, limit = bytearray(), MAX_PATCH_BYTES if scope["method"] == "PATCH" else MAX_BODY_BYTES
        while refusal is None:
            message = await receive()
            if message["type"] != "http.request":
                return
            body += message.get("body", b"")
            if len(body) > limit:
                refusal = 413, f"the body is over the limit of {limit >> 20} MiB"
            elif not message.get("more_body"):
                break
        if refusal:
            challenge = {"WWW-Authenticate": "Bearer"} if refusal[0] == 401 else None
            await JSONResponse({"detail": refusal[1]}, refusal[0], challenge)(scope, receive, send)
            return
        unread: list[Message] = [{"type": "http.request", "body": bytes(body)}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        # `curl -d` calls every body a form. The Origin check is what keeps web pages out.
        headers = [pair for pair in scope["headers"] if pair[0] != b"content-type"]
        scope["headers"] = [*headers, (b"content-type", b"application/json")]
        if len(body) < _LARGE_BYTES or scope["method"] == "GET" or self._green:
            await self._app(scope, replay, send)
            return
        # Reading a large body takes seconds, so it gets an event loop of its own.
        answer = self._large.submit(lambda: asyncio.run(self._answer(scope, replay)))
        for message in await asyncio.wrap_future(answer):
            await send(message)

    async def _answer(self, scope: Scope, receive: Receive) -> list[Message]:
        messages: list[Message] = []

        async def keep(message: Message) -> None:
            messages.append(message)

        # It has been read by the time that it first waits for anything.
        self._reading.acquire()
        asyncio.get_running_loop().call_soon(self._reading.release)
        await self._app(scope, receive, keep)
        return messages

    def _refusal(self, path: str, headers: Headers) -> tuple[int, str] | None:
        host = headers.get("host", "")
        # A page whose name was made to resolve to this machine still sends its own name.
        if self._token is None and not _names_loopback(host):
            return 403, "without a token, the API answers only to localhost or a loopback address"
        origin = headers.get("origin")
        if origin is not None and origin.partition("://")[2] != host:
            return 403, "a page from another origin may not use the API"
        if not path.startswith(_GUARDED):
            return None
        if headers.get("sec-fetch-site") in ("cross-site", "same-site"):
            return 403, "a page from another origin may not use the API"
        scheme, _, given = headers.get("authorization", "").partition(" ")
        if self._token is None or (
            scheme.lower() == "bearer" and hmac.compare_digest(given.encode(), self._token.encode())
        ):
            return None
        return 401, "the token is wrong" if given else "this controller needs a bearer token"


def _names_loopback(host: str) -> bool:
    try:
        name = urlsplit(f"//{host}").hostname or ""
        return name == "localhost" or ip_address(name).is_loopback
    except ValueError:
        return False
