"""HTTP to a controller: its address, its token, and what its errors mean."""

import json
import os
from typing import Any
from urllib.parse import quote, urlsplit

from mplste.errors import ApiError, ApiInputError, InputError, MplsteError

DEFAULT_API = "127.0.0.1:8080"
TIMEOUT_S = 300.0


class Connection:
    """Calls a controller's REST routes, with a new socket each time, so threads can share it."""

    def __init__(self, address: str | None = None, token: str | None = None) -> None:
        """By default, these are `MPLSTE_API` or 127.0.0.1:8080, and `MPLSTE_TOKEN`."""
        if address is None:
            address = os.environ.get("MPLSTE_API") or DEFAULT_API
        # As for `mplste run`, a bare port is on loopback.
        full = f"127.0.0.1:{address.lstrip(':')}" if address.lstrip(":").isdigit() else address
        try:
            self._url = urlsplit(full if "://" in full else f"http://{full}")
            if self._url.scheme not in ("http", "https") or not self._url.hostname:
                raise ValueError
            self._port = self._url.port
        except ValueError:
            raise InputError(f"cannot read {address!r} as HOST:PORT or an http URL") from None
        self._token = checked_token(token or os.environ.get("MPLSTE_TOKEN"))

    def call(self, method: str, path: str, body: Any = None, timeout_s: float = TIMEOUT_S) -> Any:
        """The response's JSON. A status of 400 or more raises `ApiError`."""
        import http.client

        url = self._url
        kind = http.client.HTTPSConnection if url.scheme == "https" else http.client.HTTPConnection
        headers = {"Content-Type": "application/json"}
        if self._token:
            headers["Authorization"] = f"Bearer {self._token}"
        data = None if body is None else json.dumps(body).encode()
        # Without a port, the last group of an IPv6 address would be read as one.
        port = kind.default_port if self._port is None else self._port
        try:
            connection = kind(url.hostname or "", port, timeout=timeout_s)
            try:
                connection.request(method, url.path.rstrip("/") + path, data, headers)
                response = connection.getresponse()
                text = response.read()
            finally:
                connection.close()
        except ConnectionRefusedError:
            hint = "start one with `mplste run` or `mplste lab`, or give --api"
            raise MplsteError(f"no controller answers at {url.netloc}; {hint}") from None
        except (OSError, http.client.HTTPException, UnicodeError) as error:
            raise MplsteError(f"no answer from the controller at {url.netloc}: {error}") from None
        return self._read(response.status, text)

    def _read(self, status: int, text: bytes) -> Any:
        try:
            document: Any = json.loads(text) if text else None
            if status >= 300:
                document = {**document, "detail": str(document["detail"])}
        except (ValueError, TypeError, KeyError):
            shown = text[:80].decode(errors="replace")
            raise MplsteError(f"{self._url.netloc} answered {status}, with {shown!r}") from None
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
