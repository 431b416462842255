"""The socket buffers of a userspace `ovs-vswitchd`, for which it has no setting.

All its ports send through one socket, which is charged for every packet that waits in any queue.
At the usual size of some 90 packets, a few full links make all others drop. Each port receives
through a socket of that size too, which overflows whenever the switch has to wait for a core.
"""

import ctypes
import os
import socket
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from topologies.emulation.namespaces import in_namespaces

SENDER = ""
"""Stands for the sending socket among the names of interfaces. The first packet sent makes it."""

# Limits, and not allocations. The queues bound what is sent.
SEND_BYTES = 1 << 30
RECEIVE_BYTES = 2 << 20

OUT_OF_REACH = "the buffers of ovs-vswitchd cannot be enlarged, which takes Linux 5.6 and ptrace"

_PIDFD_GETFD = 438
_FORCED = {socket.SO_SNDBUF: 32, socket.SO_RCVBUF: 33}


def sizes(pid: int) -> dict[str, int]:
    """In bytes, by interface. Raises OSError before Linux 5.6, or without the right to trace."""
    return {name: each.getsockopt(socket.SOL_SOCKET, _option(name)) for name, each in _sockets(pid)}


def resize(pid: int, wanted: Mapping[str, int]) -> None:
    for name, each in _sockets(pid):
        if name in wanted:
            force(each, _option(name), wanted[name])


def force(which: socket.socket, option: int, size: int) -> None:
    """Set `SO_SNDBUF` or `SO_RCVBUF`, beyond the machine's limit if need be."""
    # The kernel doubles what it is given.
    which.setsockopt(socket.SOL_SOCKET, _FORCED[option], size // 2)


def _option(name: str) -> int:
    return socket.SO_SNDBUF if name == SENDER else socket.SO_RCVBUF


def _sockets(pid: int) -> Iterator[tuple[str, socket.socket]]:
    """Copies of the process's packet sockets, each open until the next is asked for."""
    proc = Path(f"/proc/{pid}")
    # The process may be in another network than we are, where the indexes mean other interfaces.
    names = in_namespaces([proc / "ns/net"], lambda: {0: SENDER, **dict(socket.if_nameindex())})
    rows = map(str.split, (proc / "net/packet").read_text().splitlines()[1:])
    bound = {f"socket:[{row[8]}]": names.get(int(row[4])) for row in rows}
    libc = ctypes.CDLL(None, use_errno=True)
    process = os.pidfd_open(pid)
    try:
        for link in (proc / "fd").iterdir():
            name = None
            with suppress(FileNotFoundError):
                name = bound.get(os.readlink(link))
            if name is None:
                continue
            if (copy := libc.syscall(_PIDFD_GETFD, process, int(link.name), 0)) < 0:
                raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
            with socket.socket(fileno=copy) as each:
                yield name, each
    finally:
        os.close(process)
