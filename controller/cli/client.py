"""The REST client behind the commands that talk to a running controller."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote, urlsplit

import typer

from controller.cli.output import print_json
from topologies.errors import InputError, MplsteError

DEFAULT_API = "127.0.0.1:8080"
_TIMEOUT_S = 300.0

ApiOpt = Annotated[
    str,
    typer.Option(
        "--api",
        envvar="MPLSTE_API",
        metavar="HOST:PORT",
        help="The controller's API. A token is taken from MPLSTE_TOKEN.",
    ),
]


class ApiError(MplsteError):
    """The controller has answered with an error. `body` is its JSON."""

    def __init__(self, status: int, body: dict[str, Any]) -> None:
        super().__init__(body["detail"])
        self.status, self.body = status, body


class ApiInputError(ApiError, InputError):
    """The controller found the input bad, or a name unknown."""


class Client:
    """Calls a controller's REST routes, with a new connection each time."""

    def __init__(self, address: str, token: str | None = None) -> None:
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

    def call(self, method: str, path: str, body: Any = None, timeout_s: float = _TIMEOUT_S) -> Any:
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


@contextmanager
def reporting(as_json: bool) -> Iterator[None]:
    """With `--json`, a refusal's body is the command's document."""
    try:
        yield
    except ApiError as error:
        if as_json and error.status == 409:
            print_json(error.body)
        raise


def named(collection: str, name: str) -> str:
    """The path of one LSP or VPN."""
    if not name.strip(".") or "/" in name:
        raise InputError(f"{name!r} is not a valid name")
    return f"/v1/{collection}/{quote(name, safe='', errors='replace')}"


def checked_token(token: str | None) -> str | None:
    if token and not (token.isascii() and token.isprintable() and " " not in token):
        raise InputError("a token may hold only printable ASCII characters, and no spaces")
    return token or None


def read_token(file: Path | None) -> str | None:
    if file is None:
        return checked_token(os.environ.get("MPLSTE_TOKEN"))
    from topologies.formats.text import at, read_text

    with at(file):
        if not (token := read_text(file).strip()):
            raise InputError("the token file is empty")
        return checked_token(token)
