"""The errors that have an HTTP status of their own. Any other refusal is 409."""

from topologies.errors import MplsteError


class NotFound(MplsteError):
    """404."""


class Unavailable(MplsteError):
    """503: the controller cannot take the request now, and nothing has changed."""
