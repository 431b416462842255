"""Labels, group ids and meter ids: per switch, and remembered so that a restart changes no rule."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from itertools import takewhile
from typing import Literal

Kind = Literal["label", "group", "meter"]
Slot = tuple[Kind, int, str]
"""What a number is for: its kind, the switch's datapath id, and a tag of its owner's choice."""
Record = list[tuple[Kind, int, str, int]]


class Numbers:
    """An owner that asks for the same slot again gets the same number, until it is swept."""

    def __init__(
        self,
        on_switch: Callable[[Kind, int, int], bool],
        save: Callable[[str, Record | None], None],
    ) -> None:
        self.held: dict[str, dict[Slot, int]] = {}
        self.epoch = 0
        """Counts the changes to the rules. A number is swept once its change is confirmed."""
        self._on_switch = on_switch
        self._save = save
        self._taken: defaultdict[tuple[Kind, int], set[int]] = defaultdict(set)
        self._last: dict[tuple[Kind, int], int] = {}
        self._unsaved: set[str] = set()
        self._still_used: dict[str, tuple[int, set[Slot]]] = {}

    def recall(self, owner: str, record: Record) -> None:
        """Take back what `save` was given in an earlier run."""
        self.held[owner] = {(kind, dpid, tag): number for kind, dpid, tag, number in record}
        self.keep_only(owner, set())
        for kind, dpid, _, number in record:
            self._taken[kind, dpid].add(number)

    def follow(self, records: Mapping[str, Record | None], compile_all: Callable[[], None]) -> bool:
        """Take on what another controller has saved, and compile the pieces that came with it.

        Says whether those in place now have just these numbers. If not, nothing can be relied on.
        """
        before = {owner: self.held.get(owner, {}) for owner in records}
        for slots in before.values():
            for (kind, dpid, _), number in slots.items():
                self._taken[kind, dpid].discard(number)
        for owner, record in records.items():
            mark = self._still_used.get(owner)
            self.recall(owner, record or [])
            self.keep_only(owner, mark[1] if mark else set(before[owner]))
        compile_all()
        for owner, was in before.items():
            slots = self.held[owner]
            if any(slot not in slots for slot in self._still_used[owner][1]):
                return False
            if any(was.get(slot, number) != number for slot, number in slots.items()):
                return False
            if not slots:
                del self.held[owner], self._still_used[owner]
        return True

    def get(self, owner: str, slot: Slot, pool: range, offset: int = 0) -> int | None:
        """None if every number of the pool is in use."""
        slots = self.held.setdefault(owner, {})
        kind, dpid, _ = slot
        if slot in slots:
            if slots[slot] in pool:
                return slots[slot]
            self._taken[kind, dpid].discard(slots.pop(slot))
            self._unsaved.add(owner)
        taken = self._taken[kind, dpid]
        # Going round the pool puts off reuse, so a straggling packet finds no stranger's rule.
        start = self._last.get((kind, dpid), offset - 1) + 1
        for position in range(start, start + len(pool)):
            number = pool[position % len(pool)]
            if number not in taken and not self._on_switch(kind, dpid, number):
                self._last[kind, dpid] = position
                taken.add(number)
                slots[slot] = number
                self._unsaved.add(owner)
                return number
        return None

    def keep_only(self, owner: str, slots: set[Slot]) -> None:
        """Mark the owner's other numbers for the next sweep; a rollback before it regains them."""
        if owner in self.held:
            self._still_used.pop(owner, None)
            self._still_used[owner] = self.epoch, slots

    def drop_idle_marks(self) -> None:
        """A standby never sweeps, and the first sweep after a takeover should be short."""
        self._still_used = {
            owner: mark
            for owner, mark in self._still_used.items()
            if not mark[1] or mark[1] != self.held[owner].keys()
        }

    def sweep(self, before: int) -> None:
        """Free the numbers that were marked before this epoch."""
        for owner, (_, used) in list(
            takewhile(lambda m: m[1][0] < before, self._still_used.items())
        ):
            del self._still_used[owner]
            slots = self.held[owner]
            for slot in slots.keys() - used:
                self._taken[slot[0], slot[1]].discard(slots.pop(slot))
                self._unsaved.add(owner)
            if not slots:
                del self.held[owner]

    def save(self) -> None:
        for owner in self._unsaved:
            self._save(owner, [(*slot, n) for slot, n in self.held.get(owner, {}).items()] or None)
        self._unsaved.clear()
