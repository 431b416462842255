"""What the commands that talk to a running controller share."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.output import print_json
from mplste.client import Client
from mplste.connection import DEFAULT_API, checked_token, named
from mplste.errors import ApiError, ApiInputError, InputError

__all__ = [
    "DEFAULT_API",
    "ApiError",
    "ApiInputError",
    "ApiOpt",
    "Client",
    "named",
    "read_token",
    "reporting",
]

ApiOpt = Annotated[
    str,
    typer.Option(
        "--api",
        envvar="MPLSTE_API",
        metavar="HOST:PORT",
        help="The controller's API, or each member's with commas between. A token is taken from "
        "MPLSTE_TOKEN.",
    ),
]


@contextmanager
def reporting(as_json: bool) -> Iterator[None]:
    """With `--json`, a refusal's body is the command's document."""
    try:
        yield
    except ApiError as error:
        if as_json and error.status == 409:
            print_json(error.body)
        raise


def read_token(file: Path | None) -> str | None:
    if file is None:
        return checked_token(os.environ.get("MPLSTE_TOKEN"))
    from topologies.formats.text import at, read_text

    with at(file):
        if not (token := read_text(file).strip()):
            raise InputError("the token file is empty")
        return checked_token(token)
