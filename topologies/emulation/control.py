"""The lab's control socket: one line of JSON in, one out. Only root can reach its folder."""

import json
import socket
import socketserver
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from topologies.errors import InputError, MplsteError

SOCKET_NAME = "lab.sock"
TRAFFIC_SOCKET_NAME = "traffic.sock"

_LONGEST_LINE = 4096
_TIMEOUT_S = 30

Request = dict[str, Any]


def set_link(socket_path: str | Path, node: str, port: int, up: bool) -> None:
    """Cut or restore the cable at a port of a switch."""
    send(socket_path, {"do": "up" if up else "down", "node": node, "port": port})


def send(socket_path: str | Path, request: Request, timeout_s: float = _TIMEOUT_S) -> Request:
    try:
        with socket.socket(socket.AF_UNIX) as connection, connection.makefile("rb") as replies:
            connection.settimeout(timeout_s)
            connection.connect(str(socket_path))
            connection.sendall(json.dumps(request).encode() + b"\n")
            reply: Request = json.loads(replies.readline())
    except (OSError, ValueError) as error:
        raise MplsteError(f"the lab does not answer at {socket_path}: {error}") from None
    if "error" in reply:
        raise (InputError if reply["bad_input"] else MplsteError)(reply["error"])
    return reply


class ControlServer(socketserver.ThreadingUnixStreamServer):
    """Passes each request on the socket to `obey`."""

    daemon_threads = True

    def __init__(self, path: Path, obey: Callable[[Request], Request | None]) -> None:
        class Handler(socketserver.StreamRequestHandler):
            timeout = _TIMEOUT_S

            def handle(self) -> None:
                try:
                    reply = obey(json.loads(self.rfile.readline(_LONGEST_LINE))) or {}
                except (MplsteError, ValueError) as error:
                    reply = {"error": str(error), "bad_input": isinstance(error, ValueError)}
                # Ctrl-C may have ended the wait.
                with suppress(ConnectionError):
                    self.wfile.write(json.dumps(reply).encode() + b"\n")

        super().__init__(str(path), Handler)
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()
