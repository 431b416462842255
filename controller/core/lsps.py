"""All the LSPs: admitting them, moving them off failed links, and bringing them back."""

import heapq
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

from controller.core.errors import NotFound
from controller.core.events import EventLog
from controller.core.forwarding import Forwarding
from controller.core.journal import Journal
from controller.core.lsp import Lsp, from_record, to_record, to_request
from controller.core.policies import Policies
from controller.core.settings import Clock
from controller.core.topology import Topology
from controller.dataplane.numbers import Exhausted
from te_apps.admission import Engine
from te_apps.request import Path, Placement, Refused
from topologies.errors import MplsteError, unknown
from topologies.units import format_bandwidth

RETRY_REJECTED_S = 5.0
_PREEMPTED = "it was preempted by "
_AND = ", and "


class Lsps:
    """Every change goes through `_set`, which keeps the store and the rules in step."""

    def __init__(
        self,
        topology: Topology,
        engine: Engine,
        policies: Policies,
        forwarding: Forwarding,
        on_undo: Callable[[Callable[[], None]], None],
        clock: Clock,
        journal: Journal,
        log: EventLog,
    ) -> None:
        self.by_name: dict[str, Lsp] = {}
        self.confirmed: dict[str, Placement] = {}
        """Where the switches have confirmed each LSP, which lags while it moves."""
        self.auto_sized: set[str] = set()
        self.watchers: list[Callable[[str], None]] = []
        """Told the name of each LSP that changes or is confirmed."""
        self.retry_due = False
        self._topology, self._engine, self._policies = topology, engine, policies
        self._forwarding, self._on_undo = forwarding, on_undo
        self._clock, self._journal, self._log = clock, journal, log
        self._unconfirmed: set[str] = set()
        self._down: set[str] = set()
        self._evicted: set[str] = set()
        self._barred_until: dict[str, float] = {}

    def recall(self) -> None:
        """Put the stored LSPs back where they were, so that no correct rule is rewritten."""
        for record in self._journal.recall("lsp").values():
            lsp = from_record(record, self._topology)
            self._put_back(lsp.name, lsp)
        self.retry_due = True

    def get(self, name: str) -> Lsp:
        if name not in self.by_name:
            near = [other for other in self.by_name if other[:1] == name[:1]][:1000]
            raise NotFound(unknown("LSP", name, near))
        return self.by_name[name]

    def put(self, lsp: Lsp, why: str, prefer: Path | None = None) -> None:
        """Add or replace an LSP, or raise. The LSPs that it preempts are moved, or wait."""
        self._place_all(self._admit(lsp, why, prefer))

    def keep(self, lsp: Lsp, why: str) -> None:
        """Resize an LSP where it is, be it down or on a drained link. The caller knows it fits."""
        old = self.by_name[lsp.name]
        self._put_back(lsp.name, lsp)
        self.retry_due = True
        if self.by_name[lsp.name].placement:
            self._narrate(old, lsp, why)

    def delete(self, name: str, why: str) -> None:
        self._release(name)
        self._set(name, None)
        self._log.add("lsp.deleted", name, f"was deleted: {why}")

    def follow_topology(self, broken: Iterable[int]) -> None:
        """Move the LSPs off broken and drained links, and protect them all again."""
        hit = {}
        for link in broken:
            why = f"link {self._topology.network.links[link]} is down"
            hit.update(dict.fromkeys(self._engine.users(link), why))
        # All let go first, so that the best of them has first pick of the room.
        for name in hit:
            self._engine.release(name)
        self._place_all(hit)
        self._leave_drained()
        for name, lsp in list(self.by_name.items()):
            if lsp.placement and lsp.spec.protection != "none":
                self._reprotect(name)
        self.retry_due = True

    def recompile(self) -> None:
        for name, lsp in list(self.by_name.items()):
            self._set_or_fail(name, lsp)

    def retry(self) -> None:
        """Try the LSPs that are down or stuck on a drained link, if anything has changed."""
        for name in [n for n, until in self._barred_until.items() if until <= self._clock.now]:
            del self._barred_until[name]
            self.retry_due = True
        if self.retry_due:
            waiting = self._down - self._barred_until.keys()
            self._place_all(dict.fromkeys(waiting, "it fits again"))
            self._leave_drained()
            self.retry_due = False

    def fail(self, name: str, reason: str) -> None:
        """Take an LSP down because a switch cannot hold its rules, and try again later."""
        self._release(name)
        self._take_down(self.by_name[name], reason)
        self._barred_until[name] = self._clock.now + RETRY_REJECTED_S

    def confirm(self) -> None:
        for name in self._unconfirmed:
            if (lsp := self.by_name.get(name)) and lsp.placement:
                self.confirmed[name] = lsp.placement
            for watcher in self.watchers:
                watcher(name)
        self._unconfirmed.clear()

    def on_drained_links(self) -> list[str]:
        drained = filter(self._topology.is_drained, self._topology.ends)
        return sorted({name for link in drained for name in self._engine.users(link)})

    def explain(self, error: MplsteError) -> str:
        if isinstance(error, Exhausted):
            return f"switch {self._topology.switches[error.dpid].name} has {error}"
        return str(error)

    def _admit(
        self, lsp: Lsp, why: str, prefer: Path | None = None, preempt: bool = True
    ) -> dict[str, str]:
        """Returns the victims, each with its reason."""
        name, old = lsp.name, self.by_name.get(lsp.name)
        request = to_request(lsp, self._topology, self._engine)
        policy = self._policies.named_or_default(lsp.spec.policy)
        placement = self._engine.admit(request, policy, prefer=prefer, preempt=preempt)
        victims = dict.fromkeys(placement.preempted, _PREEMPTED + name)
        # Undone in reverse, the victims come back only after the room has been freed.
        for victim in victims:
            self._remember(victim)
            self._evicted.add(victim)
        placed = replace(lsp, placement=replace(placement, preempted=()), reason="")
        try:
            self._set(name, placed)
        except MplsteError as error:
            self.fail(name, self.explain(error))
            self._place_all(victims)
            raise Refused(self.explain(error)) from None
        self._narrate(old, placed, why)
        return victims

    def _place_all(self, reasons: dict[str, str]) -> None:
        """Route LSPs that hold no reservation, the best priority first."""
        queue = [(self._rank(name), why) for name, why in reasons.items()]
        heapq.heapify(queue)
        while queue:
            (*_, name), why = heapq.heappop(queue)
            lsp = self.by_name[name]
            try:
                victims = self._admit(lsp, why, lsp.placement.path if lsp.placement else None)
            except MplsteError as error:
                if self.by_name[name].placement:
                    self._take_down(lsp, f"{why}{_AND}{error}")
                else:
                    self._update_reason(self.by_name[name], str(error))
                continue
            for victim, reason in victims.items():
                heapq.heappush(queue, (self._rank(victim), reason))

    def _rank(self, name: str) -> tuple[int, bool, int, str]:
        lsp = self.by_name[name]
        return lsp.spec.setup_priority, lsp.owner == "hybrid", -lsp.bandwidth_bps, name

    def _leave_drained(self) -> None:
        for name in sorted(self.on_drained_links(), key=self._rank):
            # A plan's LSP has no other path, and its traffic can follow the IGP.
            if (lsp := self.by_name[name]).owner == "hybrid":
                self._release(name)
                self._take_down(lsp, "its path is being drained")
                continue
            try:
                self._admit(lsp, "its path is being drained", preempt=False)
            except MplsteError as error:
                self._log.warn("lsp.stuck", name, f"cannot leave a drained link: {error}")

    def _reprotect(self, name: str) -> None:
        lsp, placement = self.by_name[name], self._engine.reprotect(name)
        was = lsp.placement
        if was and (placement.bypasses, placement.backup) != (was.bypasses, was.backup):
            self._set_or_fail(name, replace(lsp, placement=replace(placement, preempted=())))

    def _take_down(self, lsp: Lsp, reason: str) -> None:
        self._set(lsp.name, replace(lsp, placement=None, reason=reason))
        self._log.add("lsp.down", lsp.name, f"is down: {reason}", "warning")

    def _update_reason(self, lsp: Lsp, obstacle: str) -> None:
        """The link that took it down may be back, while something else now keeps it down."""
        if lsp.name not in self._barred_until and not lsp.reason.endswith(obstacle):
            cause = lsp.reason.partition(_AND)[0]
            reason = cause + _AND + obstacle if cause.startswith(_PREEMPTED) else obstacle
            self._set(lsp.name, replace(lsp, reason=reason))

    def _release(self, name: str) -> None:
        if name in self._engine.lsps:
            self._engine.release(name)

    def _set_or_fail(self, name: str, lsp: Lsp) -> None:
        try:
            self._set(name, lsp)
        except MplsteError as error:
            self.fail(name, self.explain(error))

    def _set(self, name: str, lsp: Lsp | None) -> None:
        self._remember(name)
        old = self.by_name.get(name)
        self.retry_due |= old is not None and old.placement is not None
        self._down.discard(name)
        self.auto_sized.discard(name)
        self._barred_until.pop(name, None)
        self._unconfirmed.add(name)
        if lsp is None:
            self.by_name.pop(name, None)
        else:
            self.by_name[name] = lsp
            if lsp.placement is None:
                self._down.add(name)
            elif lsp.spec.auto_bandwidth:
                self.auto_sized.add(name)
        if lsp is None or lsp.placement is None:
            self.confirmed.pop(name, None)
        for watcher in self.watchers:
            watcher(name)
        self._journal.put("lsp", name, lsp and to_record(lsp, self._topology))
        self._forwarding.put_lsp(name, lsp)

    def _remember(self, name: str) -> None:
        lsp = self.by_name.get(name)
        if lsp and name in self._evicted:
            self._evicted.remove(name)
            lsp = replace(lsp, placement=None)
        self._on_undo(partial(self._put_back, name, lsp))

    def _put_back(self, name: str, lsp: Lsp | None) -> None:
        """Return an LSP to an earlier state, as far as the network still allows."""
        self._release(name)
        if lsp is None or lsp.placement is None:
            self._set(name, lsp)
            return
        is_up, placement = self._topology.is_up, lsp.placement
        bypasses = tuple(b if b and all(map(is_up, b.path)) else None for b in placement.bypasses)
        backup = placement.backup if all(map(is_up, placement.backup or ())) else None
        placement = Placement(placement.path, bypasses, backup)
        try:
            if not all(map(is_up, placement.path)):
                raise Refused("a link of its path is down")
            request = to_request(lsp, self._topology, self._engine, placement.path)
            policy = self._policies.named_or_default(lsp.spec.policy)
            self._engine.restore(request, placement, policy)
        except MplsteError as error:
            self._take_down(lsp, str(error))
            self.retry_due = True
            return
        if placement != lsp.placement:
            placement = self._engine.reprotect(name)
        self._set_or_fail(name, replace(lsp, placement=placement))

    def _narrate(self, old: Lsp | None, new: Lsp, why: str) -> None:
        assert new.placement is not None
        nodes = self._topology.network.path_nodes
        path, size = " > ".join(nodes(new.placement.path)), format_bandwidth(new.bandwidth_bps)
        if old is None or old.placement is None:
            load = size if new.share is None else f"{new.share:.0%} of its ends' traffic"
            self._log.add("lsp.up", new.name, f"is up on {path} with {load}: {why}")
        elif old.placement.path != new.placement.path:
            before = " > ".join(nodes(old.placement.path))
            self._log.add("lsp.moved", new.name, f"moved from {before} to {path}: {why}")
        elif old.bandwidth_bps != new.bandwidth_bps:
            before = format_bandwidth(old.bandwidth_bps)
            self._log.add("lsp.resized", new.name, f"was resized from {before} to {size}: {why}")
        elif old.spec != new.spec:
            self._log.add("lsp.changed", new.name, f"was changed in place: {why}")
