"""Compile array functions with Numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the result beside the source or in the user's cache."""
    try:
        return cast(Function, numba.njit(cache=True)(function))
    except RuntimeError:  # Neither folder can be written: each process compiles for itself.
        return cast(Function, numba.njit(function))
