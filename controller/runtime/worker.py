"""Runs slow work in other processes, where it can neither stall nor crash the controller.

A worker leads a process group of its own. Ctrl-C therefore does not reach it, and ending the group
also ends the programs that it started, such as an external solver.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from typing import Any

from topologies.errors import InputError, MplsteError

_NICENESS = 10
_SIZE_BYTES = 8


class Workers:
    """Runs up to `at_once` jobs, each in a new process. The others wait their turn."""

    def __init__(self, at_once: int) -> None:
        self._pool = ThreadPoolExecutor(at_once, "worker")
        self._running: set[int] = set()
        self._kept: dict[str, tuple[subprocess.Popen[bytes], ExitStack]] = {}
        self._lock = threading.Lock()
        self._closed = False

    def submit(self, run: Callable[[], Any], timeout_s: float, name: str = "") -> Future[Any]:
        """The future holds what `run` returns in a process of its own, or an `MplsteError`.

        With a `name`, the process stays for the next job of that name, unless it had to be ended.
        """
        return self._pool.submit(self._run, run, timeout_s, name)

    def close(self) -> None:
        """End every worker, and return when they are gone."""
        with self._lock:
            self._closed = True
            for group in self._running:
                _kill(group)
        self._pool.shutdown(cancel_futures=True)
        while self._kept:
            self._kept.popitem()[1][1].close()

    def _run(self, run: Callable[[], Any], timeout_s: float, name: str) -> Any:
        who = f"the {name or 'solver'}"
        process, stack = self._kept.pop(name, None) or (None, ExitStack())
        with stack:
            try:
                task = pickle.dumps((sys.path, pickle.dumps(run)))
                process = process or self._start(stack)
            except Exception as error:  # Pickling fails in many ways.
                raise MplsteError(f"{who} could not be started: {error}") from None
            answer = _ask(process, task, timeout_s, who)
            if name:
                self._kept[name] = process, stack.pop_all()
        try:
            result, error_kind, message = pickle.loads(answer)
        except Exception as error:
            raise MplsteError(f"{who}'s answer cannot be read: {error}") from None
        if error_kind is not None:
            raise error_kind(message)
        return result

    def _start(self, stack: ExitStack) -> "subprocess.Popen[bytes]":
        lifeline, ours = os.pipe()
        stack.callback(os.close, ours)
        stack.callback(os.close, lifeline)
        with self._lock:
            if self._closed:
                raise MplsteError("the controller is stopping")
            # Not a fork, which would copy locks that the controller's other threads hold.
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(lifeline)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                pass_fds=[lifeline],
                start_new_session=True,
            )
            self._running.add(process.pid)
        stack.enter_context(process)
        stack.callback(self._end, process.pid)
        return process

    def _end(self, group: int) -> None:
        with self._lock:
            self._running.remove(group)
            _kill(group)


def _ask(process: "subprocess.Popen[bytes]", task: bytes, timeout_s: float, who: str) -> bytes:
    assert process.stdin and process.stdout
    timer = threading.Timer(timeout_s, _kill, [process.pid])
    deadline = time.monotonic() + timeout_s
    timer.start()
    try:
        # Only the plain calls wait as they should under eventlet too.
        unsent, answers = memoryview(task), process.stdout.fileno()
        while unsent:
            unsent = unsent[os.write(process.stdin.fileno(), unsent) :]
        return _read(answers, int.from_bytes(_read(answers, _SIZE_BYTES)))
    except (OSError, EOFError):
        status = process.wait()
        if time.monotonic() >= deadline:
            raise MplsteError(f"{who} did not finish in {timeout_s:g} s, and was stopped") from None
        raise MplsteError(f"{who} crashed (exit status {status})") from None
    finally:
        timer.cancel()


def _read(pipe: int, size: int) -> bytes:
    data = bytearray()
    while len(data) < size:
        if not (chunk := os.read(pipe, min(size - len(data), 1 << 20))):
            raise EOFError
        data += chunk
    return bytes(data)


def _kill(group: int) -> None:
    with suppress(ProcessLookupError):
        os.killpg(group, signal.SIGKILL)


def _work(lifeline: int) -> None:
    def end_with_parent() -> None:
        os.read(lifeline, 1)
        _kill(os.getpid())

    os.nice(_NICENESS)
    threading.Thread(target=end_with_parent, daemon=True).start()
    # What a solver prints must not mix with the answer.
    channel = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    # Tasks come until the parent ends this process, and a job must not read them.
    tasks = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    while tasks.peek():
        sys.path[:], task = pickle.load(tasks)
        answer = _answer(task)
        sys.stdout.flush()
        channel.write(len(answer).to_bytes(_SIZE_BYTES) + answer)
        channel.flush()


def _answer(task: bytes) -> bytes:
    try:
        return pickle.dumps((pickle.loads(task)(), None, ""))
    except MplsteError as error:
        kind = InputError if isinstance(error, InputError) else MplsteError
        return pickle.dumps((None, kind, str(error)))
    except Exception as error:
        message = f"the solver failed: {type(error).__name__}: {error}"
        return pickle.dumps((None, MplsteError, message))


if __name__ == "__main__":
    _work(int(sys.argv[1]))
