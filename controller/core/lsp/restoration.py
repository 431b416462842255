"""Keeps the LSPs on links that work: reroutes them, protects them again, and brings them back."""

from collections.abc import Iterable, Iterator

import numpy as np

from controller.core.base.clock import Clock, Every
from controller.core.base.commands import Commands
from controller.core.base.events import EventLog
from controller.core.lsp.policies import Policies
from controller.core.lsp.record import Down, LinkDown, Lsp, violation
from controller.core.lsp.table import Lsps
from controller.core.service import Service
from controller.core.ted.topology import Topology
from te_apps.rerouting import RerouteQueue
from topologies.errors import MplsteError

_DRAINING = "its path is being drained"


class Restoration(Service):
    """A failure is dealt with at once. What is less urgent is queued, and done a slice a step."""

    def __init__(
        self,
        topology: Topology,
        lsps: Lsps,
        policies: Policies,
        commands: Commands,
        clock: Clock,
        log: EventLog,
    ) -> None:
        self._topology, self._lsps, self._policies = topology, lsps, policies
        self._commands, self._clock, self._log = commands, clock, log
        self._up, self._usable = self._links()
        self._to_retry = RerouteQueue()
        self._to_check = RerouteQueue()
        """LSPs that are up, and may need another path or other bypasses."""
        self._stuck: dict[str, Down] = {}
        """Those that found no way off a drained link."""
        self._seen = commands.rollbacks, policies.adopted
        self._timer = Every(clock, 0.5)
        # The network file may have changed since they were stored.
        self._review_all()

    @property
    def busy(self) -> bool:
        return bool(self._to_retry or self._to_check or self._lsps.vacated)

    def on_drained_links(self) -> list[str]:
        drained = filter(self._topology.is_drained, self._topology.ends)
        return sorted({name for link in drained for name in self._topology.engine.users(link)})

    def catch_up(self) -> Iterator[None]:
        """Check the queued LSPs within the running command, one in each step."""
        self._commands.on_undo(self._review_all)
        for name in self._to_check:
            self._check(name)
            yield

    def topology_changed(self) -> None:
        lsps, engine, links = self._lsps, self._topology.engine, self._topology.network.links
        up, usable = self._links()
        broken, lost, gained = self._up - up, self._usable - usable, usable - self._usable
        self._up, self._usable = up, usable
        if broken and self._is_misled(broken):
            self._commands.interrupt()
        lsps.place(
            {name: LinkDown(str(links[link])) for link in broken for name in engine.users(link)}
        )
        for name, lsp in list(lsps.by_name.items()) if broken or lost else ():
            if not broken.isdisjoint(backup_links := lsp.backup_links):
                lsps.reprotect(name)
            elif not lost.isdisjoint((*lsp.path, *backup_links)):
                self._queue([name])
        if gained:
            self._review_all()
        elif lost:
            # Their reasons may name links that are gone.
            self._queue(lsps.down)

    def tick(self) -> None:
        lsps, (rollbacks, adopted) = self._lsps, self._seen
        self._seen = self._commands.rollbacks, self._policies.adopted
        if rollbacks != self._commands.rollbacks:
            self._review_all()
        elif adopted != self._policies.adopted:
            self._queue(name for name, down in self._waiting() if down.needs_room is None)
        if freed := lsps.vacated:
            needs = ((name, down.needs_room) for name, down in self._waiting())
            self._queue(name for name, links in needs if links is None or links & freed)
            freed.clear()
        if self._timer.due():
            self._queue(name for name, down in self._waiting() if down.retry_at is not None)
        spent = self._clock.slice()
        # Half of a long command is no ground to build on.
        for queue in (self._to_retry, self._to_check) if not self._commands.paused else ():
            for name in queue:
                self._check(name)
                if spent():
                    return

    def _is_misled(self, broken: set[int]) -> bool:
        """Whether a command that is half done might change the outcome of a repair."""
        if (paused := self._commands.paused) is None:
            return False
        hit = {name for link in broken for name in self._topology.engine.users(link)}
        needed_bps = sum(self._lsps.by_name[name].bandwidth_bps for name in hit)
        tight = any(self._topology.spare_bps(link) < needed_bps for link in paused.taken_links)
        return self._commands.half_done or tight

    def _links(self) -> tuple[set[int], set[int]]:
        topology = self._topology
        usable = np.flatnonzero(topology.engine.usable).tolist()
        return set(filter(topology.is_up, topology.ends)), set(usable)

    def _waiting(self) -> list[tuple[str, Down]]:
        return [*self._lsps.down.items(), *self._stuck.items()]

    def _review_all(self) -> None:
        self._queue(self._lsps.by_name)

    def _queue(self, names: Iterable[str]) -> None:
        for name in names:
            lsp = self._lsps.by_name.get(name)
            down = lsp and (lsp.down or self._stuck.get(name))
            if lsp is None:
                self._stuck.pop(name, None)
            elif not down or (down.retry_at or 0) <= self._clock.now:
                queue = self._to_retry if lsp.down else self._to_check
                queue.add(name, lsp.spec.setup_priority, lsp.bandwidth_bps)

    def _check(self, name: str) -> None:
        lsps = self._lsps
        self._stuck.pop(name, None)
        if (lsp := lsps.by_name.get(name)) is None:
            return
        if lsp.down:
            lsps.place({name: None})
        elif why := violation(lsp, self._topology):
            if down := self._move(lsp, why, preempt=True):
                lsps.take_down(lsp, down._replace(obstacle=f"{why}, and {down.obstacle}"))
        elif self._usable.issuperset(lsp.path):
            lsps.reprotect(name)
        elif lsp.share is not None:
            # A plan's LSP has no other path, and its traffic can follow the IGP.
            lsps.take_down(lsp, Down(_DRAINING, needs_room=frozenset()))
        elif down := self._move(lsp, _DRAINING, preempt=False):
            self._stuck[name] = down
            self._log.warn("lsp.stuck", name, f"cannot leave a drained link: {down}")
            lsps.reprotect(name)

    def _move(self, lsp: Lsp, why: str, preempt: bool) -> Down | None:
        try:
            self._lsps.put(lsp, why, preempt=preempt)
        except MplsteError as error:
            return self._lsps.why_down(lsp, error)
        return None
