"""The errors that reach users as one plain message."""

from typing import Any


class MplsteError(Exception):
    """Something was refused or failed. The command line exits 1."""


class InputError(MplsteError, ValueError):
    """Bad usage or input. The command line exits 2, and the API answers 422."""


class ApiError(MplsteError):
    """The controller has answered with an error. `body` is its JSON."""

    def __init__(self, status: int, body: dict[str, Any]) -> None:
        super().__init__(status, body)
        self.status, self.body = status, body

    def __str__(self) -> str:
        return str(self.body["detail"])


class ApiInputError(ApiError, InputError):
    """The controller found the input bad, or a name unknown."""
