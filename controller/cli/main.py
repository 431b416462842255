"""The `mplste` command."""

import atexit
import gc
import importlib
import io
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


def main(args: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if args is None:
        # Collecting every object at exit is a good part of a short command's time.
        atexit.register(gc.freeze)
    words = sys.argv[1:] if args is None else args
    # Shell completion passes no words.
    load_commands(words[0] if words and words[0] != "--" else None)
    try:
        app(words, prog_name="mplste")
    except MplsteError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
