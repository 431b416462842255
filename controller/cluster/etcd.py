"""The few calls of etcd's JSON gateway that a cluster needs, on whichever member answers."""

import http.client
import json
import ssl
from base64 import b64decode, b64encode
from collections.abc import Sequence
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from controller.openflow.transport import explain
from controller.runtime.options import ClusterOptions
from topologies.errors import InputError, MplsteError

TIMEOUT_S = 1.0
_USUAL_PORT = 2379
# gRPC's codes for a member that cannot serve now, where another one or a later try may.
_TRANSIENT = {1, 2, 4, 14}
_STALE_TOKEN = ("invalid auth token", "revision of auth store is old", "user name is empty")

Operation = dict[str, Any]


class Unreachable(MplsteError):
    """No member of etcd has answered. A write may or may not have happened."""


class EtcdRefusal(MplsteError):
    """etcd has answered with an error, such as a wrong password or a full disk."""


class Pair(NamedTuple):
    """A key in etcd, with the revisions at which it was created and last put."""

    key: str
    value: bytes
    created: int
    modified: int


def put(key: str, value: bytes, lease: int = 0) -> Operation:
    return {"request_put": {"key": _text(key.encode()), "value": _text(value), "lease": str(lease)}}


def get(start: str, end: str) -> Operation:
    return {"request_range": _range(start, end)}


def delete(start: str, end: str) -> Operation:
    return {"request_delete_range": _range(start, end)}


def created_at(key: str, revision: int) -> Operation:
    """A condition. A key that does not exist counts as created at 0."""
    return {"key": _text(key.encode()), "target": "CREATE", "create_revision": str(revision)}


def modified_at(key: str, revision: int) -> Operation:
    return {"key": _text(key.encode()), "target": "MOD", "mod_revision": str(revision)}


def holds(key: str, value: bytes) -> Operation:
    return {"key": _text(key.encode()), "target": "VALUE", "value": _text(value)}


def _range(start: str, end: str) -> dict[str, str]:
    return {"key": _text(start.encode()), "range_end": _text(end.encode())}


def _text(data: bytes) -> str:
    return b64encode(data).decode()


class Etcd:
    """For one thread. A call may reach etcd twice, so it must be safe to repeat."""

    def __init__(self, options: ClusterOptions) -> None:
        self._options = options
        self._members = [(url, _connection(url, options)) for url in options.urls]
        self._token: str | None = None

    def transact(
        self, conditions: Sequence[Operation], operations: Sequence[Operation], timeout_s: float
    ) -> tuple[int, list[Pair]] | None:
        """The revision and all that was read, or None if a condition fails."""
        answer = self.call("kv/txn", {"compare": conditions, "success": operations}, timeout_s)
        if not answer.get("succeeded"):
            return None
        return int(answer["header"]["revision"]), [
            Pair(
                b64decode(pair["key"]).decode(errors="replace"),
                b64decode(pair.get("value", "")),
                int(pair["create_revision"]),
                int(pair["mod_revision"]),
            )
            for response in answer.get("responses", ())
            for pair in response.get("response_range", {}).get("kvs", ())
        ]

    def call(self, path: str, body: object, timeout_s: float = TIMEOUT_S) -> Any:
        faults = {}
        for _ in self._members:
            url, connection = self._members[0]
            try:
                return self._call(connection, path, json.dumps(body).encode(), timeout_s)
            except Unreachable as fault:
                faults[url] = str(fault)
                self._members.append(self._members.pop(0))
        causes = "; ".join(f"{url}: {faults[url]}" for url in sorted(faults))
        raise Unreachable(f"etcd has no quorum, or cannot be reached ({causes})")

    def close(self) -> None:
        for _, connection in self._members:
            connection.close()

    def _call(
        self, connection: http.client.HTTPConnection, path: str, data: bytes, timeout_s: float
    ) -> Any:
        user, password = self._options.user, self._options.password
        try:
            if self._token or not user:
                return self._post(connection, path, data, timeout_s)
        except EtcdRefusal as refusal:
            if not (user and str(refusal).endswith(_STALE_TOKEN)):
                raise
        self._token, login = None, json.dumps({"name": user, "password": password}).encode()
        # etcd is slow to check a password, on purpose.
        self._token = self._post(connection, "auth/authenticate", login, timeout_s + 2)["token"]
        return self._post(connection, path, data, timeout_s)

    def _post(
        self, connection: http.client.HTTPConnection, path: str, data: bytes, timeout_s: float
    ) -> Any:
        # With this, a member that has lost its quorum says so at once.
        headers = {"Grpc-Metadata-Hasleader": "true"}
        headers |= {"Authorization": self._token} if self._token else {}
        connection.timeout, reused = timeout_s, connection.sock is not None
        try:
            if connection.sock:
                connection.sock.settimeout(timeout_s)
            connection.request("POST", f"/v3/{path}", data, headers)
            response = connection.getresponse()
            text = response.read()
        except (OSError, http.client.HTTPException) as error:
            connection.close()
            if reused and not isinstance(error, TimeoutError):
                return self._post(connection, path, data, timeout_s)
            cause = explain(error) if isinstance(error, OSError) else "it does not speak HTTP"
            raise Unreachable(cause) from None
        return _read(response.status, text)


def _read(status: int, text: bytes) -> Any:
    try:
        answer = dict(json.loads(text))
    except (ValueError, TypeError):
        shown = " ".join(text[:160].decode(errors="replace").split())
        raise EtcdRefusal(
            f"etcd's JSON gateway was expected, but it says {status} {shown}"
        ) from None
    if status == 200 and "error" not in answer:
        return answer.get("result", answer)
    # The error of a streaming call comes wrapped.
    error = answer["error"] if isinstance(answer.get("error"), dict) else answer
    message = str(error.get("message", status)).removeprefix("etcdserver: ")
    if error.get("code", error.get("grpc_code")) in _TRANSIENT:
        raise Unreachable(message)
    raise EtcdRefusal(f"etcd refuses: {message}")


def _connection(url: str, options: ClusterOptions) -> http.client.HTTPConnection:
    if "@" in url:
        raise InputError("--etcd: give the user with --etcd-user, and not in the URL")
    secure = bool(options.ca or options.cert)
    try:
        parts = urlsplit(url if "://" in url else f"http{'s' * secure}://{url}")
        host, port = parts.hostname or "", parts.port or _USUAL_PORT
        if parts.scheme not in ("http", "https") or not host or parts.path.strip("/"):
            raise ValueError
        host.encode("idna")
    except ValueError:
        raise InputError(f"--etcd: cannot read {url!r} as an http or https URL") from None
    if parts.scheme == "https":
        return http.client.HTTPSConnection(host, port, context=_tls_context(options))
    if secure:
        raise InputError(f"--etcd: {url} would not use the TLS files; write https://")
    return http.client.HTTPConnection(host, port)


def _tls_context(options: ClusterOptions) -> ssl.SSLContext:
    files = options.ca
    try:
        context = ssl.create_default_context(cafile=options.ca)
        if files := options.cert:
            context.load_cert_chain(options.cert, options.key, lambda: "")
    except OSError as error:
        raise InputError(f"{files}: cannot use this for etcd's TLS: {explain(error)}") from None
    return context
