"""The `mplste` command."""

import importlib
import io
import pkgutil
import sys

from controller.cli import commands
from controller.cli.app import app
from topologies.errors import InputError, MplsteError


def main(args: list[str] | None = None) -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}")
    try:
        app(args, prog_name="mplste")
    except MplsteError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
