"""Wait on a condition."""

import time
from collections.abc import Callable
from typing import TypeVar

from topologies.errors import MplsteError

T = TypeVar("T")


def wait_for(condition: Callable[[], T | None], what: str, timeout: float = 30) -> T:
    """Return the first true value of `condition`.

    >>> wait_for(lambda: 7, "a number")
    7
    """
    deadline = time.monotonic() + timeout
    pause = 0.005
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise MplsteError(f"waited {timeout:g} s in vain for {what}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.1)
    return value
