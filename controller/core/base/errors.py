"""The errors that have an HTTP status of their own. Any other refusal is 409."""

from collections.abc import Iterator
from contextlib import contextmanager

from topologies.errors import MplsteError


class NotFound(MplsteError):
    """404."""


class Unavailable(MplsteError):
    """503: the controller cannot take the request now, and nothing has changed."""


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Say which of many things an error is about. It keeps its type and its data."""
    try:
        yield
    except MplsteError as error:
        error.args = (f"{subject}: {error}",)
        raise
