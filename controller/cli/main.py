"""The `mplste` command."""

import atexit
import errno
import gc
import importlib
import io
import os
import sys
from pathlib import Path

from controller.cli import commands
from controller.cli.app import app
from topologies.errors import InputError, MplsteError

_SHARED_GROUPS = ("plan", "optimize", "reproduce")


def load_commands(word: str | None = None) -> None:
    """Import the modules that a command line starting with `word` needs, or by default all.

    A module named after a command holds all of it, and one named GROUP_x adds only to that group.
    """
    names = sorted(file.stem for file in Path(commands.__path__[0]).glob("[!_]*.py"))
    if word in names:
        names = [word]
    elif word is not None and word not in _SHARED_GROUPS:
        names = [name for name in names if not name.startswith(_SHARED_GROUPS)]
    for name in names:
        importlib.import_module(f"{commands.__name__}.{name}")


def _run(words: list[str]) -> None:
    """Output that cannot be written is a failure with at most one line, however it is buffered."""
    try:
        try:
            app(words, prog_name="mplste")
        finally:
            if sys.stdout:
                sys.stdout.flush()
    except OSError as error:
        if error.errno not in (errno.EPIPE, errno.ENOSPC):
            raise
        # Python flushes once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if error.errno == errno.EPIPE:
            sys.exit(1)
        raise MplsteError("no space is left on the device") from None


def main(args: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if args is None:
        # Collecting while modules load, and every object at exit, is a good part of a start.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    words = sys.argv[1:] if args is None else args
    # Shell completion passes no words.
    load_commands(words[0] if words and words[0] != "--" else None)
    try:
        _run(words)
    except MplsteError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
