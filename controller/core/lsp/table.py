"""The LSP table: admits, changes and deletes LSPs, and can undo each of those."""

from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

import numpy as np

from controller.core.base.clock import Clock
from controller.core.base.commands import Commands
from controller.core.base.errors import NotFound
from controller.core.base.events import EventLog
from controller.core.base.journal import Journal
from controller.core.lsp.head_ends import HeadEnds
from controller.core.lsp.policies import Policies
from controller.core.lsp.record import (
    Cause,
    Down,
    Lsp,
    Preempted,
    from_record,
    to_record,
    to_request,
)
from controller.core.service import Service
from controller.core.ted.topology import Topology
from controller.dataplane.program import Exhausted, Piece
from controller.dataplane.shortcuts import Shortcut
from controller.dataplane.steering import Steering
from controller.dataplane.sync import Sync
from controller.dataplane.tunnels import Tunnel
from te_apps.online.policy import Policy
from te_apps.request import Path, Placement, Refused
from te_apps.rerouting import RerouteQueue
from topologies.errors import MplsteError, unknown
from topologies.units import format_bandwidth

RETRY_REJECTED_S = 5.0


class Lsps(Service):
    """Every change goes through `_set`, which keeps the store and the rules in step."""

    def __init__(
        self,
        topology: Topology,
        policies: Policies,
        head_ends: HeadEnds,
        commands: Commands,
        sync: Sync,
        clock: Clock,
        journal: Journal,
        log: EventLog,
    ) -> None:
        self.by_name: dict[str, Lsp] = {}
        self.down: dict[str, Down] = {}
        self.running: dict[str, Placement] = {}
        """Where the switches have confirmed each LSP, which lags while it moves."""
        self.vacated: set[int] = set()
        """Links on which room has been freed for good, until someone has made use of that."""
        self.watchers: list[Callable[[str], None]] = []
        """Told the name of each LSP that changes, is confirmed, or has been tried in vain."""
        self._topology, self._engine, self._policies = topology, topology.engine, policies
        self._head_ends, self._commands, self._sync = head_ends, commands, sync
        self._clock, self._journal, self._log = clock, journal, log
        self._awaited: dict[str, set[str]] = {}
        """By piece: the LSPs that are confirmed with it."""
        self._evicted: set[str] = set()
        self._serials = count()
        stored: list[Lsp] = []
        journal.recall("lsp", lambda _, record: stored.append(from_record(record, topology)))
        for lsp in stored:
            self._put_back(lsp.name, replace(lsp, serial=next(self._serials)))

    def follow(self, records: Mapping[str, Any]) -> None:
        """Take on what another controller has stored. None deletes an LSP."""
        for name in records:
            self._release(name)
        for name, record in records.items():
            old, lsp = self.by_name.get(name), record and from_record(record, self._topology)
            serial = old.serial if old else next(self._serials)
            self._put_back(name, lsp and replace(lsp, serial=serial))

    def get(self, name: str) -> Lsp:
        if name not in self.by_name:
            near = [other for other in self.by_name if other[:1] == name[:1]][:100]
            raise NotFound(unknown("LSP", name, near))
        return self.by_name[name]

    def names(self) -> list[str]:
        """The oldest first."""
        return sorted(self.by_name, key=lambda name: self.by_name[name].serial)

    def claim(self, names: Iterable[str]) -> None:
        self._commands.claim(*((Lsp, name) for name in names))

    def put(self, lsp: Lsp, why: str, prefer: Path | None = None, preempt: bool = True) -> None:
        """Add or replace an LSP, or raise and change nothing. Its victims are moved, or wait."""
        self.place(self._admit(lsp, why, prefer, preempt))

    def keep(self, lsp: Lsp, why: str = "") -> None:
        """Resize an LSP where it is, be it down or on a drained link. The caller knows it fits."""
        old = self.by_name[lsp.name]
        self._put_back(lsp.name, lsp)
        if why and self.by_name[lsp.name].placement:
            self._narrate(old, lsp, why)

    def delete(self, name: str, why: str) -> None:
        self._put_back(name, None)
        self._log.add("lsp.deleted", name, f"was deleted: {why}")

    def take_down(self, lsp: Lsp, down: Down) -> None:
        self._put_back(lsp.name, replace(lsp, placement=None, down=down))
        self._log.add("lsp.down", lsp.name, f"is down: {down}", "warning")

    def place(self, displaced: Mapping[str, Cause | None]) -> None:
        """Route LSPs that are down or have lost their path, the best priority first."""
        queue, causes = RerouteQueue(), dict(displaced)

        def join(names: Iterable[str]) -> None:
            # All let go first, so that the best of them has first pick of the room.
            for lsp in map(self.by_name.__getitem__, names):
                self._release(lsp.name)
                queue.add(lsp.name, lsp.spec.setup_priority, lsp.bandwidth_bps)

        join(causes)
        for name in queue:
            lsp = self.by_name[name]
            try:
                victims = self._admit(lsp, str(causes[name] or "it fits again"), lsp.path)
            except MplsteError as error:
                self._stay_down(lsp, self.why_down(lsp, error)._replace(cause=causes[name]))
            else:
                causes |= victims
                join(victims)

    def reprotect(self, name: str) -> None:
        lsp, placement = self.by_name[name], self._engine.reprotect(name)
        if placement != lsp.placement:
            self._set_or_fail(name, replace(lsp, placement=placement))

    def why_down(self, lsp: Lsp, error: MplsteError) -> Down:
        """Work out from a refusal what would have to change, so that nothing is tried in vain."""
        if isinstance(error, Exhausted):
            return self._unfit(str(error))
        if not isinstance(error, Refused):
            return Down(str(error), needs_room=frozenset())
        if error.bottlenecks:
            ledger = self._engine.ledger
            short = np.flatnonzero(ledger.capacity - ledger.peak < lsp.bandwidth_bps).tolist()
            return Down(str(error), needs_room=frozenset((*short, *error.bottlenecks)))
        request = replace(to_request(lsp, self._topology), bandwidth_bps=0, profile=None)
        try:
            self._engine.preview(replace(request, protection="none"), Policy(), preempt=False)
        except Refused:
            return Down(str(error), needs_room=frozenset())
        return Down(str(error))

    def recompile(self) -> None:
        for name, lsp in list(self.by_name.items()):
            self._set_or_fail(name, lsp)

    def compile(self) -> None:
        while failure := self._head_ends.steer():
            names, error = failure
            if self._commands.running:
                raise error
            for name in names:
                self.take_down(self.by_name[name], self._unfit(str(error)))

    def confirmed(self, pieces: Set[str]) -> None:
        for piece in pieces:
            for name in self._awaited.pop(piece, ()):
                lsp = self.by_name.get(name)
                if lsp and lsp.placement and self._head_ends.piece_of(name) == piece:
                    self.running[name] = lsp.placement
                    self._notify(name)

    def rejected(self, pieces: Sequence[Piece[Any]], reason: str) -> None:
        blamed = {piece.lsp for piece in pieces if isinstance(piece, Tunnel)}
        for piece in pieces:
            if isinstance(piece, Steering | Shortcut):
                blamed.update(self._head_ends.members.get(piece.fec, ()))
        for name in sorted(blamed):
            self.take_down(self.by_name[name], self._unfit(reason))

    def _admit(
        self, lsp: Lsp, why: str, prefer: Path | None, preempt: bool = True
    ) -> dict[str, Cause]:
        """Returns the victims, which have lost their reservations and nothing else yet."""
        engine, name = self._engine, lsp.name
        old, was_booked = self.by_name.get(name), name in engine.lsps
        request, policy = to_request(lsp, self._topology), self._policy(lsp)
        # Some policies draw by this count, so a preview must not move it.
        self._commands.on_undo(partial(setattr, engine, "admitted", engine.admitted))
        placement = engine.admit(request, policy, prefer=prefer or None, preempt=preempt)
        victims = [self.by_name[victim] for victim in placement.preempted]
        # Undone in reverse, the victims come back only after the room has been freed.
        for victim in victims:
            self._commands.on_undo(partial(self._put_back, victim.name, victim))
        serial = old.serial if old else next(self._serials)
        placed = replace(lsp, placement=replace(placement, preempted=()), down=None, serial=serial)
        try:
            self._set(name, placed)
        except Exhausted:
            engine.release(name)
            for other in (old, *victims) if old and was_booked else victims:
                self._book(other)
            raise
        self._evicted.update(placement.preempted)
        self._narrate(old, placed, why)
        return dict.fromkeys(placement.preempted, Preempted(name))

    def _stay_down(self, lsp: Lsp, down: Down) -> None:
        if lsp.down is None:
            self.take_down(lsp, down)
            return
        # The link that took it down may be back, while something else now keeps it down.
        if down.obstacle == lsp.down.obstacle or isinstance(lsp.down.cause, Preempted):
            down = down._replace(cause=lsp.down.cause)
        if down == lsp.down:
            self._notify(lsp.name)
        else:
            self._set(lsp.name, replace(lsp, down=down))

    def _unfit(self, reason: str) -> Down:
        return Down(reason, needs_room=frozenset(), retry_at=self._clock.now + RETRY_REJECTED_S)

    def _set_or_fail(self, name: str, lsp: Lsp) -> None:
        try:
            self._set(name, lsp)
        except Exhausted as error:
            self.take_down(lsp, self._unfit(str(error)))

    def _set(self, name: str, lsp: Lsp | None) -> None:
        """Follow the engine, which has been told. `Exhausted` changes nothing."""
        self._head_ends.put(name, lsp)
        commands, old = self._commands, self.by_name.get(name)
        self.claim([name])
        freed, freed_bps = (_booked_links(old), old.bandwidth_bps) if old else ([], 0)
        commands.move_bandwidth(freed, freed_bps, _booked_links(lsp) if lsp else ())
        if freed:
            commands.on_confirm(partial(self.vacated.update, freed))
        if old and name in self._evicted:
            self._evicted.remove(name)
            old = replace(old, placement=None, down=Down("it was preempted"))
        commands.on_undo(partial(self._put_back, name, old))
        self.down.pop(name, None)
        if lsp is None:
            self.by_name.pop(name, None)
        else:
            self.by_name[name] = lsp
        if lsp and lsp.placement:
            self._awaited.setdefault(piece := self._head_ends.piece_of(name), set()).add(name)
            self._sync.follow(piece)
            commands.wait_for([piece])
        else:
            self.running.pop(name, None)
        if lsp and lsp.down:
            self.down[name] = lsp.down
        self._journal.put("lsp", name, lsp and to_record(lsp, self._topology))
        self._notify(name)

    def _put_back(self, name: str, lsp: Lsp | None) -> None:
        """Give an LSP this very state, as far as the network allows."""
        self._release(name)
        if lsp is None or lsp.placement is None:
            self._set(name, lsp)
            return
        is_up, wanted = self._topology.is_up, lsp.placement
        bypasses = tuple(b if b and all(map(is_up, b.path)) else None for b in wanted.bypasses)
        backup = wanted.backup if all(map(is_up, wanted.backup or ())) else None
        placement = Placement(wanted.path, bypasses, backup)
        try:
            if not all(map(is_up, placement.path)):
                raise Refused("a link of its path is down")
            self._book(replace(lsp, placement=placement))
        except MplsteError as error:
            self.take_down(lsp, Down(str(error), retry_at=self._clock.now))
            return
        if placement != wanted:
            placement = self._engine.reprotect(name)
        self._set_or_fail(name, replace(lsp, placement=placement))

    def _book(self, lsp: Lsp) -> None:
        assert lsp.placement is not None
        request = to_request(lsp, self._topology, lsp.path)
        self._engine.restore(request, lsp.placement, self._policy(lsp))

    def _release(self, name: str) -> None:
        if name in self._engine.lsps:
            self._engine.release(name)

    def _policy(self, lsp: Lsp) -> Policy:
        return self._policies.named_or_default(lsp.spec.policy)

    def _notify(self, name: str) -> None:
        for watcher in self.watchers:
            watcher(name)

    def _narrate(self, old: Lsp | None, new: Lsp, why: str) -> None:
        nodes = self._topology.network.path_nodes
        path, size = " > ".join(nodes(new.path)), format_bandwidth(new.bandwidth_bps)
        if old is None or old.placement is None:
            whole = "all traffic at its head for its tail" if new.shortcut else "its ends' traffic"
            load = size if new.share is None else f"{new.share:.0%} of {whole}"
            self._log.add("lsp.up", new.name, f"is up on {path} with {load}: {why}")
        elif old.path != new.path:
            before = " > ".join(nodes(old.path))
            self._log.add("lsp.moved", new.name, f"moved from {before} to {path}: {why}")
        elif old.bandwidth_bps != new.bandwidth_bps:
            before = format_bandwidth(old.bandwidth_bps)
            self._log.add("lsp.resized", new.name, f"was resized from {before} to {size}: {why}")
        elif old.spec != new.spec:
            self._log.add("lsp.changed", new.name, f"was changed in place: {why}")


def _booked_links(lsp: Lsp) -> list[int]:
    return [*lsp.path, *(lsp.backup_links if lsp.spec.reserve_backup else ())]
