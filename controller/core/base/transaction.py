"""One request to change something, and the record of one attempt at it."""

from collections import Counter
from collections.abc import Callable, Generator, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any

Report = Callable[[], Any]
"""Gives a command's result once its rules are confirmed. Raising rolls the command back."""
Steps = Generator[None, None, Report]
"""Long work. It yields wherever its state is fit to be seen, and other work may run there."""
Reply = Callable[[Any, Exception | None], None]


class Postponed(Exception):
    """The command must wait for something. It is undone, and runs again once `until` is true."""

    def __init__(self, until: Callable[[], bool]) -> None:
        self.until = until


@dataclass(eq=False)
class Command:
    """`run` makes the change. It may be undone and run again, so it decides nothing beforehand."""

    run: Callable[[], Report | Steps]
    reply: Reply
    dry_run: bool = False
    notes: dict[Hashable, Any] = field(default_factory=dict)
    """What one attempt leaves for the next."""


@dataclass(eq=False)
class Transaction:
    """What a command has changed so far, and how to take it back."""

    command: Command
    work: Iterator[None] = field(init=False)
    report: Report = lambda: None
    undo: list[Callable[[], None] | None] = field(default_factory=list)
    """None marks where the command yielded, and so where undoing may pause."""
    on_confirm: list[Callable[[], None]] = field(default_factory=list)
    pieces: set[str] = field(default_factory=set)
    """Those that it put or dropped."""
    awaited: set[str] = field(default_factory=set)
    """Others that must be confirmed before it is answered."""
    claims: set[Hashable] = field(default_factory=set)
    uses: set[Hashable] = field(default_factory=set)
    """Things that it shares with others, but not with one that claims them."""
    freed_bps: Counter[int] = field(default_factory=Counter)
    taken_links: set[int] = field(default_factory=set)
    builds_on: list["Transaction"] = field(default_factory=list)
    """It is confirmed after these, and undone if one of them is."""
    stuck_on: str = ""
    seen: bool = False
    """A step has ended since it began, so other work may have seen its changes."""
    ended: bool = False
