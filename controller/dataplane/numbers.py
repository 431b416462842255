"""Labels, group ids and meter ids: per switch, and remembered so that a restart changes no rule."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Literal

from topologies.errors import MplsteError

Kind = Literal["label", "group", "meter"]
Slot = tuple[Kind, int, str]
"""What a number is for: its kind, the switch's datapath id, and a tag of its owner's choice."""


class Exhausted(MplsteError):
    def __init__(self, kind: Kind, dpid: int) -> None:
        super().__init__(f"no free {kind}")
        self.dpid = dpid


class Numbers:
    """An owner that asks for the same slot again gets the same number, until it is swept."""

    def __init__(
        self,
        held: Mapping[str, dict[Slot, int]],
        on_switch: Callable[[Kind, int, int], bool],
        save: Callable[[str, dict[Slot, int]], None],
    ) -> None:
        self.held = dict(held)
        self._on_switch = on_switch
        self._save = save
        self._taken: defaultdict[tuple[Kind, int], set[int]] = defaultdict(set)
        self._last: dict[tuple[Kind, int], int] = {}
        self._unsaved: set[str] = set()
        self._still_used: dict[str, set[Slot]] = {owner: set() for owner in held}
        for slots in held.values():
            for (kind, dpid, _), number in slots.items():
                self._taken[kind, dpid].add(number)

    def get(self, owner: str, slot: Slot, pool: range, offset: int = 0) -> int:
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
        raise Exhausted(kind, dpid)

    def keep_only(self, owner: str, slots: set[Slot]) -> None:
        """Mark the owner's other numbers for the next sweep; a rollback before it regains them."""
        self._still_used[owner] = slots

    def sweep(self) -> None:
        for owner, used in self._still_used.items():
            slots = self.held.get(owner, {})
            for slot in slots.keys() - used:
                self._taken[slot[0], slot[1]].discard(slots.pop(slot))
                self._unsaved.add(owner)
            if not slots:
                self.held.pop(owner, None)
        self._still_used.clear()

    def save(self) -> None:
        for owner in self._unsaved:
            self._save(owner, self.held.get(owner, {}))
        self._unsaved.clear()
