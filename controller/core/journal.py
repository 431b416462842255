"""What the core wants stored, as JSON values by kind and key."""

from collections.abc import Mapping
from typing import Any

Records = Mapping[str, Mapping[str, Any]]
Changes = dict[tuple[str, str], Any]
"""None removes a record."""


class Journal:
    def __init__(self, stored: Records) -> None:
        self._stored = dict(stored)
        self._changes: Changes = {}

    def recall(self, kind: str) -> Mapping[str, Any]:
        """The records that an earlier run left. Their owner asks once, at the start."""
        return self._stored.pop(kind, {})

    def put(self, kind: str, key: object, value: Any) -> None:
        self._changes[kind, str(key)] = value

    def take(self) -> Changes:
        changes, self._changes = self._changes, {}
        return changes
