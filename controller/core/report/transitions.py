"""Which LSPs have come up, moved, gone down or been deleted, as the switches have it."""

from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

from controller.core.lsp.views import LspView


class Transition(NamedTuple):
    """`before` is the LSP at its last transition, if it has had one."""

    kind: Literal["up", "moved", "down", "deleted"]
    lsp: LspView
    before: LspView | None


class Transitions:
    """Follows the LSPs of a `Feed`. One that is pending keeps its last state."""

    def __init__(self) -> None:
        self._last: dict[str, LspView] = {}

    def among(self, lsps: Mapping[str, LspView | None]) -> Iterator[Transition]:
        for name, lsp in lsps.items():
            before = self._last.get(name)
            if lsp is None:
                if before is not None:
                    yield Transition("deleted", self._last.pop(name), before)
            elif lsp["state"] != "pending":
                self._last[name] = lsp
                if before is None or before["state"] != lsp["state"]:
                    yield Transition(lsp["state"], lsp, before)
                elif lsp["state"] == "up" and before["links"] != lsp["links"]:
                    yield Transition("moved", lsp, before)
