"""Serves the API in a thread of its own."""

import asyncio
import os
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from ipaddress import ip_address

import uvicorn
from fastapi import FastAPI

from topologies.errors import InputError

_STOP_S = 2


def listen(
    host: str, port: int, inherited: int | None = None, *, has_token: bool = False
) -> list[socket.socket]:
    problem = f"cannot listen for the API on {host}:{port}"
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
    except (OSError, UnicodeError):
        raise InputError(f"{problem}: unknown host") from None
    _check_reach(str(address[0]), has_token)
    try:
        sockets = [socket.create_server(address, family=family, backlog=socket.SOMAXCONN)]
        if inherited is not None:
            problem = f"cannot serve the API on file descriptor {inherited}"
            sockets.append(socket.socket(fileno=inherited))
            _check_reach(sockets[1].getsockname()[0], has_token)
    except OSError as error:
        raise InputError(f"{problem}: {os.strerror(error.errno or 0).lower()}") from None
    for each in sockets:
        # Accepted sockets inherit it. Without it a reply's body waits 40 ms behind its headers.
        each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return sockets


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def _check_reach(address: str, has_token: bool) -> None:
    if not (has_token or ip_address(address).is_loopback):
        raise InputError(
            f"the API would listen beyond loopback, on {address}, and so needs a token: "
            "set MPLSTE_TOKEN or give --token-file"
        )


class _Server(uvicorn.Server):
    threads: ThreadPoolExecutor | None = None

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        if self.threads:
            asyncio.get_running_loop().set_default_executor(self.threads)
        await super().startup(sockets)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        # A client that has stopped reading would hold the exit up.
        for connection in list(self.server_state.connections):
            if connection.transport.get_write_buffer_size():
                connection.transport.abort()
        await super().shutdown(sockets)


class ApiServer:
    """Uvicorn, on sockets that are listening already. `threads` serve `asyncio.to_thread`."""

    def __init__(
        self, app: FastAPI, sockets: list[socket.socket], threads: ThreadPoolExecutor | None = None
    ) -> None:
        self.url = url_of(sockets[0])
        config = uvicorn.Config(
            app,
            log_config=None,
            log_level="warning",
            access_log=False,
            lifespan="off",
            # Where uvloop is installed, it would block eventlet's hub.
            loop="asyncio",
            proxy_headers=False,
            server_header=False,
            ws="none",
            timeout_graceful_shutdown=_STOP_S,
        )
        self._server = _Server(config)
        self._server.threads = threads
        self._thread = threading.Thread(None, self._server.run, "api", (sockets,), daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._server.should_exit = True
        self._thread.join(_STOP_S + 1)
