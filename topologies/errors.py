"""The errors that reach users as one plain message."""

import difflib
from collections.abc import Iterable

from mplste.errors import InputError, MplsteError

__all__ = ["InputError", "MplsteError", "unknown"]


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, and suggest the nearest one.

    >>> unknown("node", "Pariss", ["Paris", "Rome"])
    "unknown node 'Pariss' (did you mean 'Paris'?)"
    """
    by_folded = {candidate.casefold(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name[:100].casefold(), by_folded, n=1, cutoff=0.5)
    hint = f" (did you mean {by_folded[nearest[0]]!r}?)" if nearest else ""
    return f"unknown {kind} {name[:100]!r}{hint}"
