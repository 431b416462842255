"""One LSP: what was asked and where it runs, as a request to admission and as a stored record."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Literal

from controller.core.spec import LspSpec, checked
from controller.core.topology import Topology
from te_apps.admission import Engine
from te_apps.request import UNCONSTRAINED, Bypass, Constraints, Path, Placement, Request
from topologies.errors import InputError, unknown

Owner = Literal["user", "hybrid", "vpn"]


@dataclass(frozen=True, slots=True)
class Lsp:
    spec: LspSpec
    owner: Owner = "user"
    share: float | None = None
    """For the hybrid optimizer's LSPs: the part of the traffic between their ends."""
    auto_bps: int | None = None
    placement: Placement | None = None
    reason: str = ""
    """Why it is down."""

    @property
    def name(self) -> str:
        return self.spec.name

    @property
    def bandwidth_bps(self) -> int:
        """What is reserved, at the peak."""
        if self.spec.profile:
            return self.spec.profile.peak_bps
        return self.auto_bps or self.spec.bandwidth or 0

    def rate_bps(self, minute: int) -> int:
        return self.spec.profile.at(minute) if self.spec.profile else self.bandwidth_bps


def to_request(lsp: Lsp, topology: Topology, engine: Engine, path: Path | None = None) -> Request:
    """Names become link ids anew each time, since links may have been found in between."""
    spec = lsp.spec
    for node in (spec.src, spec.dst, *spec.egresses, *spec.via, *spec.exclude_nodes):
        topology.network.index_of(node)
    if spec.path is not None and path is None:
        path = _explicit_path(lsp, spec.path, topology, engine)
    return Request(
        spec.name,
        spec.src,
        spec.dst,
        lsp.bandwidth_bps,
        spec.profile,
        spec.setup_priority,
        spec.setup_priority if spec.hold_priority is None else spec.hold_priority,
        _constraints(spec, topology),
        None if spec.path is None else path,
        spec.protection,
        spec.reserve_backup,
        spec.egresses,
        spec.service_class,
    )


def check_colors(spec: LspSpec, topology: Topology) -> None:
    """A misspelt color to exclude would silently exclude nothing."""
    for color in (*spec.include_colors, *spec.exclude_colors):
        known = {each for link in topology.network.links for each in link.colors}
        if color not in known:
            raise InputError(unknown("color", color, known))


def _constraints(spec: LspSpec, topology: Topology) -> Constraints:
    excluded = [link.id for a, b in spec.exclude_links for link in topology.links_between(a, b)]
    constraints = Constraints(
        frozenset(spec.include_colors),
        frozenset(spec.exclude_colors),
        frozenset(spec.exclude_nodes),
        frozenset(excluded),
        spec.via,
        spec.max_hops,
        spec.max_delay,
    )
    return UNCONSTRAINED if constraints == UNCONSTRAINED else constraints


def _explicit_path(lsp: Lsp, nodes: tuple[str, ...], topology: Topology, engine: Engine) -> Path:
    spec = lsp.spec
    for node in nodes:
        topology.network.index_of(node)
    if nodes[:1] != (spec.src,) or nodes[-1] not in (spec.dst, *spec.egresses):
        raise InputError(f"the path must start at {spec.src} and end at {spec.dst}")
    if twice := [node for node in set(nodes) if nodes.count(node) > 1]:
        raise InputError(f"the path visits {min(twice)} twice")
    booked = engine.lsps.get(spec.name)

    def merit(link: int) -> tuple[bool, bool, int]:
        room = int(engine.ledger.capacity[link] - engine.ledger.peak[link])
        mine = booked is not None and link in booked.placement.path
        stays = booked is not None and mine and room + booked.request.bandwidth_bps >= wanted
        return bool(engine.usable[link]), stays, room

    wanted, path = lsp.bandwidth_bps, []
    for hop, (a, b) in enumerate(pairwise(nodes)):
        links = [link.id for link in topology.network.links if link.src == a and link.dst == b]
        if not links:
            raise InputError(f"the path is not one: no link leads from {a} to {b}")
        if spec.ports is not None:
            port = spec.ports[hop]
            links = [i for i in links if i in topology.ends and topology.ends[i][0][1] == port]
            if not links:
                raise InputError(f"the path is not one: port {port} of {a} does not lead to {b}")
        path.append(max(links, key=merit))
    return tuple(path)


def to_record(lsp: Lsp, topology: Topology) -> dict[str, Any]:
    """Links are stored by switch and port, so a network file may change between runs."""

    def ends(path: Path | None) -> list[tuple[int, int]] | None:
        return None if path is None else [topology.ends[link][0] for link in path]

    record: dict[str, Any] = {
        "spec": lsp.spec.written(),
        "owner": lsp.owner,
        "share": lsp.share,
        "auto_bps": lsp.auto_bps,
        "reason": lsp.reason,
    }
    if placement := lsp.placement:
        record["path"], record["backup"] = ends(placement.path), ends(placement.backup)
        record["bypasses"] = [ends(b.path if b else None) for b in placement.bypasses]
    return record


def from_record(record: dict[str, Any], topology: Topology) -> Lsp:
    def links(ends: list[list[int]] | None) -> Path | None:
        found = [topology.link_from.get((dpid, port)) for dpid, port in ends or ()]
        known = tuple(link for link in found if link is not None)
        return known if found and len(known) == len(found) else None

    spec, placement = checked(LspSpec, record["spec"]), None
    if path := links(record.get("path")):
        nodes = topology.network.path_nodes(path)
        if nodes[0] == spec.src and nodes[-1] in (spec.dst, *spec.egresses):
            detours = zip(path, map(links, record["bypasses"]), strict=True)
            bypasses = tuple(Bypass(link, way) if way else None for link, way in detours)
            placement = Placement(path, bypasses, links(record["backup"]))
    reason = "" if placement else record["reason"] or "its stored path is not in this network"
    return Lsp(spec, record["owner"], record["share"], record["auto_bps"], placement, reason)
