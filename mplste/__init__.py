"""The client of a running controller.

This package imports none of the others, so it works beside a user's own `controller.py`.
"""

from mplste.client import Client
from mplste.errors import ApiError, InputError, MplsteError

__all__ = ["ApiError", "Client", "InputError", "MplsteError"]
