"""The lab's control socket: one line of JSON in, one out. Only root can reach its folder."""

import json
import socket
import socketserver
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from topologies.errors import InputError, MplsteError

SOCKET_NAME = "lab.sock"

_LONGEST_LINE = 4096
_TIMEOUT_S = 30

Request = dict[str, Any]


def set_link(socket_path: str | Path, node: str, port: int, up: bool) -> None:
    """Cut or restore the cable at a port of a switch."""
    send(socket_path, {"do": "up" if up else "down", "node": node, "port": port})


def send(socket_path: str | Path, request: Request) -> None:
    try:
        with socket.socket(socket.AF_UNIX) as connection, connection.makefile("rb") as replies:
            connection.settimeout(_TIMEOUT_S)
            connection.connect(str(socket_path))
            connection.sendall(json.dumps(request).encode() + b"\n")
            reply = json.loads(replies.readline())
    except (OSError, ValueError) as error:
        raise MplsteError(f"the lab does not answer at {socket_path}: {error}") from None
    if reply:
        raise (InputError if reply["bad_input"] else MplsteError)(reply["error"])


class ControlServer(socketserver.ThreadingUnixStreamServer):
    """Passes each request on the socket to `obey`."""

    daemon_threads = True

    def __init__(self, path: Path, obey: Callable[[Request], None]) -> None:
        class Handler(socketserver.StreamRequestHandler):
            timeout = _TIMEOUT_S

            def handle(self) -> None:
                reply = {}
                try:
                    obey(json.loads(self.rfile.readline(_LONGEST_LINE)))
                except (MplsteError, ValueError) as error:
                    reply = {"error": str(error), "bad_input": isinstance(error, ValueError)}
                self.wfile.write(json.dumps(reply).encode() + b"\n")

        super().__init__(str(path), Handler)
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()
