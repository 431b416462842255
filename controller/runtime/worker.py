"""Runs slow work in another process, where it can neither stall nor crash the controller."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

from topologies.errors import InputError, MplsteError

_NICENESS = 10


def run_in_worker(run: Callable[[], Any], timeout_s: float) -> Any:
    """Block until `run` has returned in a process of its own, or raise `MplsteError`."""
    # Forking would copy locks that the controller's other threads hold.
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    process = context.Process(target=_work, args=(run, theirs), daemon=True)
    with ours:
        try:
            with theirs:
                process.start()
        except Exception as error:  # Pickling fails in many ways.
            raise MplsteError(f"the solver could not be started: {error}") from None
        try:
            if not ours.poll(timeout_s):
                raise MplsteError(f"the solver did not finish in {timeout_s:g} s, and was stopped")
            result, error_kind, message = ours.recv()
        except EOFError:
            process.join(1)
            raise MplsteError(f"the solver crashed (exit status {process.exitcode})") from None
        finally:
            process.kill()
            process.join()
    if error_kind is not None:
        raise error_kind(message)
    return result


def _work(run: Callable[[], Any], pipe: Connection) -> None:
    os.nice(_NICENESS)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        pipe.send((run(), None, ""))
    except MplsteError as error:
        pipe.send((None, InputError if isinstance(error, InputError) else MplsteError, str(error)))
    except Exception as error:
        pipe.send((None, MplsteError, f"the solver failed: {type(error).__name__}: {error}"))


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
