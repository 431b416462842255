"""What the core wants stored, as JSON values by kind and key."""

from collections.abc import Callable, Mapping
from typing import Any

Records = Mapping[str, Mapping[str, Any]]
Changes = dict[tuple[str, str], Any]
"""None removes a record."""


def as_changes(records: Records) -> Changes:
    return {(kind, key): value for kind, found in records.items() for key, value in found.items()}


class UnreadableRecord(Exception):
    """A stored record is not as this controller would have written it."""


class Journal:
    """The write buffer in front of the store. Each step's changes become one transaction."""

    def __init__(self, stored: Records) -> None:
        self.changes: Changes = {}
        self.withheld: Changes = {}
        """Those of a command that is half done, which a crash must not find on disk."""
        self._stored = dict(stored)

    def recall(
        self,
        kind: str,
        restore: Callable[[str, Any], object],
        order: Callable[[str], int] = lambda _: 0,
    ) -> None:
        """Hand over each key and record that an earlier run left. Their owner asks once."""
        records, key = self._stored.pop(kind, {}), ""
        try:
            for key in sorted(records, key=order):
                restore(key, records[key])
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            raise UnreadableRecord(f"{kind} {key}: {error!r}") from error

    def put(self, kind: str, key: object, value: Any) -> None:
        name = kind, str(key)
        (self.withheld if name in self.withheld else self.changes)[name] = value

    def take(self) -> Changes:
        changes, self.changes = self.changes, {}
        return changes
