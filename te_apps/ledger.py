"""Reserved bandwidth, in whole bit/s, per link, time slot and priority."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from itertools import islice

import numpy as np

from te_apps.request import PRIORITIES, Path, Refused, Request
from te_apps.routing.graph import Bits, Mask, frozen
from te_apps.routing.jit import kernel

Risk = tuple[str, int | str]
"""One failure: ("cable", its lower link id), ("srlg", name) or ("node", name)."""
Claim = tuple[Risk, int]
"""In this failure, an LSP's traffic crosses this link on a bypass."""
WORST = PRIORITIES[-1]
_RISK, _LINK = range(2)


class Ledger:
    """The day is cut into slots at each minute in `starts`: wherever a booked profile changes.

    Failures come one at a time, so a link sets aside for bypasses only what the worst one needs.
    `peak` is each link's busiest slot, backup included, and never exceeds `capacity`.
    """

    def __init__(self, capacities: Sequence[int]) -> None:
        self.starts: tuple[int, ...] = (0,)
        self._shapes: Counter[tuple[int, ...]] = Counter()
        # These three are by slot and link; the last has one such array per hold priority.
        self._used: Bits = np.zeros((1, 0), np.int64)
        self._backup: Bits = np.zeros((1, 0), np.int64)
        self._held: dict[int, Bits] = {}
        # Each claim has a row, with its risk's number and link, and its rates by priority and slot.
        self._rows: dict[Claim, int] = {}
        self._risks: dict[Risk, int] = {}
        self._keys: Bits = np.zeros((2, 0), np.int64)
        self._claimed: Bits = np.zeros((0, len(PRIORITIES), 1), np.int64)
        self.resize(capacities)

    def resize(self, capacities: Sequence[int]) -> None:
        """Take the capacities of the present links, and of any after them."""
        capacity = np.array(capacities, dtype=np.int64)
        known = self._used.shape[1]
        if short := np.flatnonzero(self._used.max(axis=0) > capacity[:known]).tolist():
            raise Refused("a link cannot shrink below what is reserved on it", short)
        more = (0, 0), (0, len(capacity) - known)
        self._used, self._backup = np.pad(self._used, more), np.pad(self._backup, more)
        self._held = {priority: np.pad(held, more) for priority, held in self._held.items()}
        self._capacity: Bits = capacity
        self._peak: Bits = self._used.max(axis=0)
        self.capacity: Bits = frozen(capacity.view())
        self.peak: Bits = frozen(self._peak.view())

    def reserved_bps(self, link: int) -> int:
        """What the LSPs that cross the link hold in its busiest slot."""
        return int((self._used[:, link] - self._backup[:, link]).max())

    def backup_bps(self, link: int) -> int:
        """What is set aside for bypasses, in the slot that needs most."""
        return int(self._backup[:, link].max())

    def rates(self, request: Request) -> Bits:
        """The request's highest rate within each slot."""
        profile = request.profile
        if profile is None:
            return np.array([request.bandwidth_bps] * len(self.starts), np.int64)
        if profile.starts == self.starts:
            return np.array(profile.rates_bps, np.int64)
        rates = [profile.at(start) for start in self.starts]
        for start, bps in zip(profile.starts, profile.rates_bps, strict=True):
            slot = bisect_right(self.starts, start) - 1
            rates[slot] = max(rates[slot], bps)
        return np.array(rates, np.int64)

    def used(self, priority: int = WORST) -> Bits:
        """By slot and link, what is held at this priority or a better one."""
        kept = (held for hold, held in self._held.items() if hold <= priority)
        return sum(kept, self._worst(np.arange(len(self._rows)), priority))

    def peak_with(self, request: Request, priority: int) -> tuple[Bits, int]:
        """Each link's peak if it carried the request, as an array and a number to add to it."""
        if priority == WORST and request.profile is None:
            return self._peak, request.bandwidth_bps
        used = self._used if priority == WORST else self.used(priority)
        return _peak_with(used, self.rates(request)), 0

    def fitting(self, peak: Bits, more_bps: int, among: Mask) -> Mask:
        """The links of `among` on which an answer of `peak_with` is within the capacity."""
        fits = np.empty(len(among), np.bool_)
        _fitting(peak, more_bps, self._capacity, among, fits)
        return frozen(fits)

    def hold_priorities(self) -> list[int]:
        """The priorities at which some bandwidth is held."""
        return sorted(priority for priority, held in self._held.items() if held.any())

    def shortfall(self, request: Request, link: int) -> dict[Risk | None, Bits]:
        """What the link lacks for the request by slot: with no failure (None), and under each."""
        lacking = self._used[:, link] - self._backup[:, link] + self.rates(request)
        lacking -= self._capacity[link]
        rows: dict[Risk | None, Bits] = {None: lacking} if lacking.max() > 0 else {}
        mine, risks = self._rows_with(_LINK, [link]), list(self._risks)
        needs = lacking + self._claimed[mine].sum(axis=1)
        for place in np.flatnonzero((needs > 0).any(axis=1) & (needs > lacking).any(axis=1)):
            rows[risks[self._keys[_RISK, mine[place]]]] = needs[place]
        return rows

    def add(self, request: Request, path: Path) -> bool:
        """Book a path, or return False and change nothing if it does not fit."""
        if request.profile is None:
            return self._shift(request, path, 1)
        self._count_shape(request, 1)
        if self._shift(request, path, 1):
            return True
        self._count_shape(request, -1)
        return False

    def remove(self, request: Request, path: Path) -> None:
        """Take back a path, after its claims."""
        self._shift(request, path, -1)
        self._count_shape(request, -1)

    def backup_room(self, request: Request, risks: Sequence[Risk]) -> Mask:
        """The links that could carry a booked request's traffic in each of these failures."""
        numbers = [self._risks[risk] for risk in risks if risk in self._risks]
        worst = self._worst(self._rows_with(_RISK, numbers)) + self.rates(request)[:, None]
        return ~self._overfull(worst)

    def claim(self, request: Request, claims: Sequence[Claim]) -> bool:
        """Set backup bandwidth aside for a booked request, or return False and change nothing."""
        rows, rates = self._rows_of(claims), self.rates(request)
        np.add.at(self._claimed[:, request.hold_priority], rows, rates)
        worst = np.maximum(self._backup, self._worst(rows))
        if self._overfull(worst).any():
            np.add.at(self._claimed[:, request.hold_priority], rows, -rates)
            return False
        self._set_backup(worst)
        return True

    def unclaim(self, request: Request, claims: Sequence[Claim]) -> None:
        rows = self._rows_of(claims)
        np.add.at(self._claimed[:, request.hold_priority], rows, -self.rates(request))
        links, worst = self._keys[_LINK, rows], self._backup.copy()
        worst[:, links] = self._worst(self._rows_with(_LINK, links))[:, links]
        self._set_backup(worst)

    def _overfull(self, backup: Bits) -> Mask:
        overfull: Mask = (self._used - self._backup + backup).max(axis=0) > self._capacity
        return overfull

    def _set_backup(self, backup: Bits) -> None:
        self._used += backup - self._backup
        self._backup = backup
        self._used.max(axis=0, out=self._peak)

    def _shift(self, request: Request, path: Path, sign: int) -> bool:
        held = self._held.get(request.hold_priority)
        if held is None:
            held = self._held[request.hold_priority] = np.zeros_like(self._used)
        links, rates = np.array(path, np.int64), self.rates(request)
        return _shift(self._used, held, self._peak, self._capacity, links, rates, sign)

    def _rows_of(self, claims: Sequence[Claim]) -> Bits:
        if len(self._rows) + len(claims) > len(self._claimed):
            # Drop the rows that hold nothing, and leave room so that this is rare.
            live, old = np.flatnonzero(self._claimed.any(axis=(1, 2))), list(self._rows)
            self._rows = {old[row]: place for place, row in enumerate(live.tolist())}
            more = 0, len(live) // 4 + 2 * len(claims)
            self._keys = np.pad(self._keys.take(live, axis=1), ((0, 0), more))
            self._claimed = np.pad(self._claimed[live], (more, (0, 0), (0, 0)))
        rows, risks, known = self._rows, self._risks, len(self._rows)
        found = np.array([rows.setdefault(claim, len(rows)) for claim in claims], np.int64)
        if new := list(islice(reversed(rows), len(rows) - known)):
            keys = [(risks.setdefault(risk, len(risks)), link) for risk, link in new]
            self._keys[:, known : len(rows)].T[::-1] = keys
        return found

    def _rows_with(self, key: int, numbers: Sequence[int] | Bits) -> Bits:
        wanted = np.zeros(max(len(self._risks), len(self._capacity)), np.bool_)
        wanted[numbers] = True
        return np.flatnonzero(wanted.take(self._keys[key, : len(self._rows)]))

    def _worst(self, rows: Bits, priority: int = WORST) -> Bits:
        """By slot and link, the most that one of these rows holds at the priority or better."""
        worst = np.zeros_like(self._used)
        _raise_to(worst, self._claimed, self._keys, rows, priority)
        return worst

    def _count_shape(self, request: Request, change: int) -> None:
        """Split slots for the first profile with these boundaries; merge them after the last."""
        if request.profile is None:
            return
        shape = request.profile.starts
        self._shapes[shape] = count = self._shapes[shape] + change
        if count == 0:
            del self._shapes[shape]
        elif count > 1 or change < 0:
            return
        starts = tuple(sorted({0}.union(*self._shapes)))
        if starts == self.starts:
            return
        old = [bisect_right(self.starts, start) - 1 for start in starts]
        self.starts, self._used, self._backup = starts, self._used[old], self._backup[old]
        self._held = {priority: held[old] for priority, held in self._held.items()}
        self._claimed = self._claimed.take(old, axis=2)


@kernel
def _raise_to(worst: Bits, claimed: Bits, keys: Bits, rows: Bits, priority: int) -> None:
    for row in rows:
        for slot in range(len(worst)):
            need = 0
            for hold in range(priority + 1):
                need += claimed[row, hold, slot]
            worst[slot, keys[_LINK, row]] = max(worst[slot, keys[_LINK, row]], need)


@kernel
def _peak_with(used: Bits, rates: Bits) -> Bits:
    peak = np.zeros(used.shape[1], np.int64)
    for slot in range(len(rates)):
        row, rate = used[slot], rates[slot]
        for link in range(len(peak)):
            peak[link] = max(peak[link], row[link] + rate)
    return peak


@kernel
def _fitting(peak: Bits, more: int, capacity: Bits, among: Mask, fits: Mask) -> None:
    for link in range(len(peak)):
        fits[link] = among[link] & (peak[link] + more <= capacity[link])


@kernel
def _shift(
    used: Bits, held: Bits, peak: Bits, capacity: Bits, path: Bits, rates: Bits, sign: int
) -> bool:
    for link in path:
        for slot in range(len(rates)):
            if used[slot, link] + sign * rates[slot] > capacity[link]:
                return False
    for link in path:
        peak[link] = 0
        for slot in range(len(rates)):
            used[slot, link] += sign * rates[slot]
            held[slot, link] += sign * rates[slot]
            peak[link] = max(peak[link], used[slot, link])
    return True
