"""The bypasses of an LSP, for each kind of protection in RFC 4090."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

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
            paired = request.protection == "path"
            backup = self.detours.backup(path, request.constraints) if paired else None
            bypasses = [self._bypass(request, path, hop, backup) for hop in range(len(path))]
            placement = self._plans[key] = Placement(path, tuple(bypasses), backup)
        return placement

    def reserve(
        self, ledger: Ledger, request: Request, path: Path
    ) -> tuple[Placement, tuple[Claim, ...]]:
        """The best bypasses that have room, for a booked path. Their claims are then booked too."""
        ideal = self.plan(request, path)
        claims = self.claims(ideal)
        if ledger.claim(request, claims):
            return ideal, claims
        backup = ideal.backup
        if backup:
            risks = [risk for link in path for risk in self.detours.risks(link, link != path[-1])]
            room = ledger.backup_room(request, risks)
            backup = self.detours.backup(path, request.constraints, room)
        bypasses: list[Bypass | None] = []
        claims = ()
        for hop in range(len(path)):
            for bypass in self._with_room(ledger, request, path, hop, backup):
                more = self._claims(path, [*bypasses, bypass])[len(claims) :]
                if ledger.claim(request, more):
                    bypasses.append(bypass)
                    claims += more
                    break
            else:
                bypasses.append(None)
        return Placement(path, tuple(bypasses), backup), claims

    def claims(self, placement: Placement) -> tuple[Claim, ...]:
        """Every link that the LSP's traffic takes on a bypass, in every failure that it covers."""
        return self._claims(placement.path, placement.bypasses)

    def _claims(self, path: Path, bypasses: Sequence[Bypass | None]) -> tuple[Claim, ...]:
        heads = self.graph.heads
        claims: list[Claim] = []
        delivered: set[Risk] = set()
        for bypass in filter(None, bypasses):
            skips_node = all(heads[link] != heads[bypass.link] for link in bypass.path)
            risks = [r for r in self.detours.risks(bypass.link, skips_node) if r not in delivered]
            claims += [(risk, link) for risk in risks for link in bypass.path]
            if heads[bypass.path[-1]] == heads[path[-1]]:
                delivered.update(risks)
        return tuple(claims)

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
