"""The bypasses of an LSP, for each kind of protection in RFC 4090."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import chain, product, starmap

from te_apps.ledger import Claim, Ledger, Risk
from te_apps.protection.detours import Detours
from te_apps.protection.suurballe import without_loops
from te_apps.request import Bypass, Constraints, Path, Placement, Protection, Request
from te_apps.routing.graph import Graph, Mask

_REMEMBERED = 50_000


class Protector:
    """Plans for one state of the links, and remembers its answers. A change needs a new one."""

    def __init__(self, graph: Graph, usable: Mask) -> None:
        self.graph, self.detours = graph, Detours(graph, usable)
        self.shared_bypass = lru_cache(_REMEMBERED)(self.detours.bypass)
        self._backup = lru_cache(_REMEMBERED)(self.detours.backup)
        self._first_equal = lru_cache(_REMEMBERED)(lambda constraints: constraints)
        self._plans: dict[tuple[Path, Protection, Constraints], Placement] = {}

    def plan(self, request: Request, path: Path) -> Placement:
        """The best bypasses, whatever the bandwidth left on them."""
        if request.protection == "none":
            return Placement(path, (None,) * len(path))
        key = path, request.protection, request.constraints
        placement = self._plans.get(key)
        if placement is None:
            if len(self._plans) >= _REMEMBERED:
                self._plans.clear()
            request = self._shared(request)
            backup = self.backup(request, path)
            bypasses = [self._bypass(request, path, hop, backup) for hop in range(len(path))]
            placement = self._plans[key] = Placement(path, tuple(bypasses), backup)
        return placement

    def backup(self, request: Request, path: Path) -> Path | None:
        """The best second path, if the request asks for one."""
        paired = request.protection == "path"
        return self._backup(path, self._first_equal(request.constraints)) if paired else None

    def reserve(
        self, ledger: Ledger, request: Request, path: Path, *, trial: bool = False
    ) -> tuple[Placement, tuple[Claim, ...]]:
        """The best bypasses that have room, for a booked path. Their claims are then booked too.

        A `trial` ends as soon as the backup or a bypass has to be left out.
        """
        ideal = self.plan(request, path)
        if not self.blocked(ledger, request, ideal):
            claims = self.claims(ideal)
            if ledger.claim(request, claims):
                return ideal, claims
        request, backup = self._shared(request), ideal.backup
        if backup:
            risks = [risk for link in path for risk in self.detours.risks(link, link != path[-1])]
            room = ledger.backup_room(request, risks)
            backup = self.detours.backup(path, request.constraints, room)
            if trial and not backup:
                return Placement(path, (None,) * len(path)), ()
        bypasses: list[Bypass | None] = []
        booked: list[Claim] = []
        delivered: set[Risk] = set()
        for hop in range(len(path)):
            for bypass in self._with_room(ledger, request, path, hop, backup):
                risks, done = self._risks(path, bypass, delivered)
                if ledger.claim(request, more := list(product(risks, bypass.path))):
                    bypasses.append(bypass)
                    booked += more
                    delivered.update(done)
                    break
            else:
                bypasses.append(None)
                if trial and ideal.bypasses[hop]:
                    break
        bypasses += [None] * (len(path) - len(bypasses))
        return Placement(path, tuple(bypasses), backup), tuple(booked)

    def claims(self, placement: Placement) -> tuple[Claim, ...]:
        """Every link that the LSP's traffic takes on a bypass, in every failure that it covers."""
        return tuple(chain.from_iterable(starmap(product, self._covered(placement))))

    def blocked(self, ledger: Ledger, request: Request, placement: Placement) -> list[int]:
        """The links on which some bypass of a booked path, taken alone, has no room.

        Asking is much cheaper than claiming: claims grow with the square of a path's length.
        """
        tight = set((ledger.capacity - ledger.peak < request.bandwidth_bps).nonzero()[0].tolist())
        full: set[int] = set()
        for risks, links in self._covered(placement) if tight else ():
            if risks and (doubtful := tight.intersection(links)):
                room = ledger.backup_room(request, risks)
                full.update(link for link in doubtful if not room[link])
                tight -= full
        return sorted(full)

    def _shared(self, request: Request) -> Request:
        """Equal constraints become one object, or each hop's look-up compares their lists."""
        known = self._first_equal(request.constraints)
        return request if known is request.constraints else replace(request, constraints=known)

    def _covered(self, placement: Placement) -> Iterator[tuple[list[Risk], Path]]:
        delivered: set[Risk] = set()
        for bypass in filter(None, placement.bypasses):
            risks, done = self._risks(placement.path, bypass, delivered)
            yield risks, bypass.path
            delivered.update(done)

    def _risks(
        self, path: Path, bypass: Bypass, delivered: set[Risk]
    ) -> tuple[list[Risk], list[Risk]]:
        """The failures that a bypass covers, and those in which it reaches the egress."""
        heads = self.graph.heads
        skips_node = heads[bypass.link] not in map(heads.__getitem__, bypass.path)
        risks = [r for r in self.detours.risks(bypass.link, skips_node) if r not in delivered]
        return risks, risks if heads[bypass.path[-1]] == heads[path[-1]] else []

    def _with_room(
        self, ledger: Ledger, request: Request, path: Path, hop: int, backup: Path | None
    ) -> Iterator[Bypass]:
        """Bypasses to try for a hop, the best first."""
        if ideal := self._bypass(request, path, hop, backup):
            yield ideal
            covers_node = request.protection != "link" and hop + 1 < len(path)
            for with_node in (True, False) if covers_node else (False,):
                room = ledger.backup_room(request, self.detours.risks(path[hop], with_node))
                if bypass := self._bypass(request, path, hop, backup, room):
                    yield bypass

    def _bypass(
        self, request: Request, path: Path, hop: int, backup: Path | None, room: Mask | None = None
    ) -> Bypass | None:
        """The first option that shares no risk group with the hop, or else the first of all."""
        fallback = None
        for bypass in filter(None, self._options(request, path, hop, backup, room)):
            if not self.detours.shares_risk(bypass):
                return bypass
            fallback = fallback or bypass
        return fallback

    def _options(
        self, request: Request, path: Path, hop: int, backup: Path | None, room: Mask | None
    ) -> Iterator[Bypass | None]:
        link, heads = path[hop], self.graph.heads
        merges = [heads[link]]
        if backup:
            yield self._crankback(path, hop, backup, room)
            merges.insert(0, heads[path[-1]])
        elif request.protection == "node" and hop + 1 < len(path):
            merges.insert(0, heads[path[hop + 1]])
        for merge in merges:
            if room is None:
                yield self.shared_bypass(link, merge, request.constraints)
            else:
                yield self.detours.bypass(link, merge, request.constraints, room)

    def _crankback(self, path: Path, hop: int, backup: Path, room: Mask | None) -> Bypass | None:
        """Back along the path to the ingress, or to a node of the backup, and on from there."""
        links, usable = self.detours.links, self.detours.usable
        back = [links[link].reverse for link in reversed(path[:hop])]
        known = [link for link in back if link is not None]
        if len(known) < hop:
            return None
        way = without_loops(self.graph, (*known, *backup))
        if all(usable[link] and (room is None or room[link]) for link in way):
            return Bypass(path[hop], way)
        return None
