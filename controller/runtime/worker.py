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


class Workers:
    """Runs up to `at_once` jobs, each in a new process. The others wait their turn."""

    def __init__(self, at_once: int) -> None:
        self._pool = ThreadPoolExecutor(at_once, "worker")
        self._running: set[int] = set()
        self._lock = threading.Lock()
        self._closed = False

    def submit(self, run: Callable[[], Any], timeout_s: float) -> Future[Any]:
        """The future holds what `run` returns in a process of its own, or an `MplsteError`."""
        return self._pool.submit(self._run, run, timeout_s)

    def close(self) -> None:
        """End every worker, and return when they are gone."""
        with self._lock:
            self._closed = True
            for group in self._running:
                _kill(group)
        self._pool.shutdown(cancel_futures=True)

    def _run(self, run: Callable[[], Any], timeout_s: float) -> Any:
        with ExitStack() as stack:
            try:
                task = pickle.dumps((sys.path, pickle.dumps(run)))
                process = self._start(stack)
            except Exception as error:  # Pickling fails in many ways.
                raise MplsteError(f"the solver could not be started: {error}") from None
            deadline = time.monotonic() + timeout_s
            try:
                answer, _ = process.communicate(task, timeout_s)
            except Exception:  # Under eventlet, `TimeoutExpired` is not the class that is raised.
                if time.monotonic() < deadline:
                    raise
                late = f"the solver did not finish in {timeout_s:g} s, and was stopped"
                raise MplsteError(late) from None
        if process.returncode or not answer:
            raise MplsteError(f"the solver crashed (exit status {process.returncode})")
        try:
            result, error_kind, message = pickle.loads(answer)
        except Exception as error:
            raise MplsteError(f"the solver's answer cannot be read: {error}") from None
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
    sys.path[:], task = pickle.load(sys.stdin.buffer)
    try:
        answer = pickle.dumps((pickle.loads(task)(), None, ""))
    except MplsteError as error:
        kind = InputError if isinstance(error, InputError) else MplsteError
        answer = pickle.dumps((None, kind, str(error)))
    except Exception as error:
        message = f"the solver failed: {type(error).__name__}: {error}"
        answer = pickle.dumps((None, MplsteError, message))
    with channel:
        channel.write(answer)
    # Threads that the work left behind must not hold the answer up.
    os._exit(0)


if __name__ == "__main__":
    _work(int(sys.argv[1]))
