"""HTTP to a controller, or to whichever member of a cluster is active."""

import json
import os
import threading
import time
from contextlib import closing, contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING, Any, NamedTuple
from urllib.parse import quote, urlsplit

from mplste.errors import ApiError, ApiInputError, InputError, MplsteError

if TYPE_CHECKING:
    import http.client
    import socket
    from collections.abc import Iterator, Sequence

DEFAULT_API = "127.0.0.1:8080"
TIMEOUT_S = 300.0
PATIENCE_S = 10.0
"""How long a cluster may be without an active member before a call fails."""
_PROBE_S = 0.25
_RETRY_S = 0.02
_SEND_S = 2.0


class Address(NamedTuple):
    """Where an API is. `prefix` is the path under which a proxy serves it."""

    scheme: str
    host: str
    port: int
    prefix: str

    @classmethod
    def read(cls, text: str) -> "Address":
        # As for `mplste run`, a bare port is on loopback.
        full = f"127.0.0.1:{text.lstrip(':')}" if text.lstrip(":").isdigit() else text
        try:
            url = urlsplit(full if "://" in full else f"http://{full}")
            usual = {"http": 80, "https": 443}[url.scheme]
            if not url.hostname:
                raise ValueError
            port = usual if url.port is None else url.port
        except (KeyError, ValueError):
            raise InputError(f"cannot read {text!r} as HOST:PORT or an http URL") from None
        return cls(url.scheme, url.hostname, port, url.path.rstrip("/"))

    @property
    def netloc(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def __str__(self) -> str:
        return f"{self.scheme}://{self.netloc}{self.prefix}"

    def connect(self, timeout_s: float) -> "http.client.HTTPConnection":
        import http.client

        kind = http.client.HTTPSConnection if self.scheme == "https" else http.client.HTTPConnection
        return kind(self.host, self.port, timeout=timeout_s)


class _NoAnswer(MplsteError):
    """The request may or may not have been carried out."""


class _Request(NamedTuple):
    method: str
    path: str
    data: bytes | None
    headers: dict[str, str]
    timeout_s: float


class Connection:
    """Calls a controller's REST routes, with a new socket each time, so threads can share it."""

    def __init__(
        self, address: "str | Sequence[str] | None" = None, token: str | None = None
    ) -> None:
        """By default, these are `MPLSTE_API` or 127.0.0.1:8080, and `MPLSTE_TOKEN`.

        For a cluster, give every member's address, as a list or with commas between.
        """
        if address is None:
            address = os.environ.get("MPLSTE_API") or DEFAULT_API
        texts = (address if isinstance(address, str) else ",".join(address)).split(",")
        self._members = [Address.read(text.strip()) for text in texts]
        self._preferred = self._members[0]
        self._token = checked_token(token or os.environ.get("MPLSTE_TOKEN"))

    def call(self, method: str, path: str, body: Any = None, timeout_s: float = TIMEOUT_S) -> Any:
        """The response's JSON. A status of 400 or more raises `ApiError`."""
        headers = {"Content-Type": "application/json"}
        if self._token:
            headers["Authorization"] = f"Bearer {self._token}"
        data = None if body is None else json.dumps(body).encode()
        request = _Request(method, path, data, headers, timeout_s)
        if len(self._members) == 1:
            return self._ask(self._members[0], request)
        # With this, a member that finds the change made already does not make it again.
        headers["Idempotency-Key"] = os.urandom(16).hex()
        return self._ask_any(request)

    def _ask_any(self, request: _Request) -> Any:
        deadline = None
        while True:
            silent, refusal, standby = [], None, None
            for member in dict.fromkeys([self._preferred, *self._members]):
                try:
                    answer = self._ask(member, request)
                except _NoAnswer as error:
                    silent.append(str(error))
                except ApiError as error:
                    if error.status != 503:
                        raise
                    refusal = error
                else:
                    # Each member answers for its own status, and the active one's is wanted.
                    if request.path != "/v1/status" or answer.get("role") != "standby":
                        return answer
                    standby = answer
            if standby:
                return standby
            deadline = deadline or time.monotonic() + PATIENCE_S
            if refusal is None or time.monotonic() > deadline:
                raise refusal or MplsteError("; ".join(silent))
            time.sleep(_RETRY_S)

    def _ask(self, member: Address, request: _Request) -> Any:
        status, location, text = self._exchange(member, request)
        if status == 307 and location.endswith(request.path):
            active = Address.read(location.removesuffix(request.path))
            # The token must not leave TLS.
            if active.scheme == "https" or member.scheme == "http":
                try:
                    member, (status, _, text) = active, self._exchange(active, request)
                except _NoAnswer as error:
                    detail = f"a standby has yet to take over: {error}"
                    raise ApiError(503, {"detail": detail}) from None
            # Another member may serve, or this one in a moment.
            status = 503 if status == 307 else status
        if status < 300 and request.path != "/v1/status":
            self._preferred = member
        return _read(member, status, text)

    def _exchange(self, member: Address, request: _Request) -> tuple[int, str, bytes]:
        import http.client

        several = len(self._members) > 1
        try:
            with closing(member.connect(_SEND_S if several else request.timeout_s)) as connection:
                path = member.prefix + request.path
                connection.request(request.method, path, request.data, request.headers)
                connection.sock.settimeout(request.timeout_s)
                with self._watching(member, connection.sock) if several else nullcontext():
                    response = connection.getresponse()
                    return response.status, response.getheader("Location", ""), response.read()
        except ConnectionRefusedError:
            hint = "" if several else "; start one with `mplste run` or `mplste lab`, or give --api"
            raise _NoAnswer(f"no controller answers at {member.netloc}{hint}") from None
        except (OSError, http.client.HTTPException, UnicodeError) as error:
            raise _NoAnswer(f"no answer from the controller at {member.netloc}: {error}") from None

    @contextmanager
    def _watching(self, member: Address, sock: "socket.socket") -> "Iterator[None]":
        """A member that is frozen or cut off says nothing, so ask who is active meanwhile."""
        import socket

        answered, abandoned = threading.Event(), threading.Event()

        def watch() -> None:
            alive_at = time.monotonic()
            while not answered.wait(_PROBE_S):
                others = (each for each in self._members if each != member)
                active = next((each for each in others if _probe(each) == 204), None)
                # That may be the same member under another name.
                if _probe(member) not in (None, 503):
                    alive_at = time.monotonic()
                elif active or time.monotonic() > alive_at + PATIENCE_S:
                    self._preferred = active or self._preferred
                    abandoned.set()
                    with suppress(OSError):
                        socket.socket.shutdown(sock, socket.SHUT_RDWR)
                    return

        threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        except Exception:
            if abandoned.is_set():
                raise ApiError(503, {"detail": f"{member.netloc} has stopped answering"}) from None
            raise
        finally:
            answered.set()


def _probe(member: Address) -> int | None:
    import http.client

    try:
        with closing(member.connect(_PROBE_S)) as connection:
            connection.request("GET", f"{member.prefix}/active")
            return connection.getresponse().status
    except (OSError, http.client.HTTPException, UnicodeError):
        return None


def _read(member: Address, status: int, text: bytes) -> Any:
    try:
        document: Any = json.loads(text) if text else None
        if status >= 300:
            document = {**document, "detail": str(document["detail"])}
    except (ValueError, TypeError, KeyError):
        shown = text[:80].decode(errors="replace")
        raise MplsteError(f"{member.netloc} answered {status}, with {shown!r}") from None
    if status == 401:
        document["detail"] += "; set MPLSTE_TOKEN"
    if status >= 300:
        raise (ApiInputError if status in (404, 413, 422) else ApiError)(status, document)
    return document


def named(collection: str, name: str) -> str:
    """The path of one LSP or VPN."""
    if not name.strip(".") or "/" in name:
        raise InputError(f"{name!r} is not a valid name")
    return f"/v1/{collection}/{quote(name, safe='', errors='replace')}"


def checked_token(token: str | None) -> str | None:
    if token and not (token.isascii() and token.isprintable() and " " not in token):
        raise InputError("a token may hold only printable ASCII characters, and no spaces")
    return token or None
