"""Call a function in other Linux namespaces.

Namespaces belong to a thread, so each call gets a thread of its own and the caller stays where it
is. Sockets and processes that the function makes stay in the namespaces it ran in.
"""

import ctypes
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

_CLONE_FS = 0x200
_NEW_MOUNT_PID_NET = 0x20000 | 0x20000000 | 0x40000000


def in_new_namespaces(function: Callable[[], T]) -> T:
    """The first process that `function` starts is process 1 of a new network and mount table."""

    def call() -> T:
        _libc("unshare", _NEW_MOUNT_PID_NET)
        return function()

    return _in_thread(call)


def in_namespaces(files: Iterable[Path], function: Callable[[], T]) -> T:
    """`files` are such as /proc/PID/ns/net."""

    def call() -> T:
        folder = os.getcwd()
        # Only a thread with a working folder of its own may change its mount table.
        _libc("unshare", _CLONE_FS)
        with ExitStack() as stack:
            for handle in [stack.enter_context(file.open("rb")) for file in files]:
                _libc("setns", handle.fileno(), 0)
        os.chdir(folder)
        return function()

    return _in_thread(call)


def _in_thread(function: Callable[[], T]) -> T:
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function).result()


def _libc(name: str, *arguments: int) -> None:
    if getattr(ctypes.CDLL(None, use_errno=True), name)(*arguments):
        number = ctypes.get_errno()
        raise OSError(number, os.strerror(number))
