"""One LSP: what was asked and where it runs, as a request to admission and as a stored record."""

import re
from collections import Counter
from dataclasses import dataclass, field
from enum import StrEnum
from itertools import pairwise
from typing import Any, NamedTuple

from controller.core.base.spec import checked
from controller.core.lsp.spec import LspSpec
from controller.core.ted.topology import Topology
from te_apps.request import UNCONSTRAINED, Bypass, Constraints, Path, Placement, Request
from te_apps.routing.constraints import broken_limit, permitted_links
from topologies.errors import InputError, unknown


class Owner(StrEnum):
    """Who made an LSP, and alone may change it. Any other owner is an app, by its name."""

    USER = "user"
    VPN = "vpn"


def owner_named(name: str) -> Owner | str:
    return next((owner for owner in Owner if owner == name), name)


class Preempted(NamedTuple):
    """An LSP of better priority has taken its room."""

    by: str

    def __str__(self) -> str:
        return f"it was preempted by {self.by}"


class LinkDown(NamedTuple):
    """A link of its path has failed."""

    link: str

    def __str__(self) -> str:
        return f"link {self.link} is down"


Cause = Preempted | LinkDown


class Down(NamedTuple):
    """Why an LSP is down: what keeps it so, and what took it off its path."""

    obstacle: str
    cause: Cause | None = None
    needs_room: frozenset[int] | None = None
    """Room that is freed on one of these links may let it in. None stands for any link."""
    retry_at: float | None = None
    """Set if a switch could not hold its rules. It is tried again then, and not before."""

    def __str__(self) -> str:
        return f"{self.cause}, and {self.obstacle}" if self.cause else self.obstacle


@dataclass(frozen=True, slots=True)
class Lsp:
    """An LSP in the controller's table. It has either a `placement`, or is `down`."""

    spec: LspSpec
    owner: Owner | str = Owner.USER
    share: float | None = None
    """For an optimizer's LSP: the part of the IGP's traffic between its ends that it takes."""
    auto_bps: int | None = None
    placement: Placement | None = None
    down: Down | None = None
    serial: int = field(default=0, compare=False)
    """Its place in lists, which it keeps through an undo."""
    shortcut: bool = False
    """Its share is of the transit traffic too."""

    @property
    def name(self) -> str:
        return self.spec.name

    @property
    def bandwidth_bps(self) -> int:
        """What is reserved, at the peak."""
        if self.spec.profile:
            return self.spec.profile.peak_bps
        return self.auto_bps or self.spec.bandwidth or 0

    @property
    def path(self) -> Path:
        return self.placement.path if self.placement else ()

    @property
    def backup_links(self) -> list[int]:
        """Those of its bypasses, and of its backup path."""
        if (placement := self.placement) is None:
            return []
        bypasses = (link for bypass in placement.bypasses if bypass for link in bypass.path)
        return [*bypasses, *(placement.backup or ())]

    def rate_bps(self, minute: int) -> int:
        return self.spec.profile.at(minute) if self.spec.profile else self.bandwidth_bps


def to_request(lsp: Lsp, topology: Topology, path: Path | None = None) -> Request:
    """Names become link ids anew each time, since links may have been found in between."""
    spec = lsp.spec
    for node in (spec.src, spec.dst, *spec.via):
        topology.network.index_of(node)
    if spec.path is not None and path is None:
        path = _explicit_path(lsp, spec.path, topology)
    return Request(
        spec.name,
        spec.src,
        spec.dst,
        lsp.bandwidth_bps,
        spec.profile,
        spec.setup_priority,
        spec.holding_priority,
        _constraints(spec, topology),
        None if spec.path is None else path,
        spec.protection,
        spec.reserve_backup,
        tuple(node for node in spec.egresses if node in topology.network.node_index),
        spec.service_class,
    )


def check_names(spec: LspSpec, topology: Topology) -> None:
    """A misspelt exclusion would exclude nothing. One that is forgotten later does no harm."""
    for node in {*spec.egresses, *spec.exclude_nodes}:
        topology.network.index_of(node)
    for ends in set(spec.exclude_links):
        topology.links_between(*ends)
    if colors := {*spec.include_colors, *spec.exclude_colors}:
        known = {each for link in topology.network.links for each in link.colors}
        if strange := colors - known:
            raise InputError(unknown("color", min(strange), known))


def violation(lsp: Lsp, topology: Topology) -> str:
    """How its path breaks its constraints, as it may when the network file has changed."""
    network, engine = topology.network, topology.engine
    path, constraints = lsp.path, engine.lsps[lsp.name].request.constraints
    if lsp.spec.path and tuple(network.path_nodes(path)) != lsp.spec.path:
        return "its path is not the one that was asked for"
    if constraints is UNCONSTRAINED:
        return ""
    permitted = permitted_links(engine.graph, constraints)
    if barred := [link for link in path if not permitted[link]]:
        return f"its path crosses {network.links[barred[0]]}, which its constraints rule out"
    broken = broken_limit(engine.graph, constraints, path)
    return f"its path {broken}" if broken else ""


def _constraints(spec: LspSpec, topology: Topology) -> Constraints:
    both_ways = (ends[::step] for ends in set(spec.exclude_links) for step in (1, -1))
    excluded = [link.id for ends in both_ways for link in topology.links_from(*ends)]
    constraints = Constraints(
        frozenset(spec.include_colors),
        frozenset(spec.exclude_colors),
        frozenset(node for node in spec.exclude_nodes if node in topology.network.node_index),
        frozenset(excluded),
        spec.via,
        spec.max_hops,
        spec.max_delay,
    )
    return UNCONSTRAINED if constraints == UNCONSTRAINED else constraints


def _explicit_path(lsp: Lsp, nodes: tuple[str, ...], topology: Topology) -> Path:
    spec, engine = lsp.spec, topology.engine
    for node in nodes:
        topology.network.index_of(node)
    if nodes[:1] != (spec.src,) or nodes[-1] not in (spec.dst, *spec.egresses):
        raise InputError(f"the path must start at {spec.src} and end at {spec.dst}")
    if twice := [node for node, times in Counter(nodes).items() if times > 1]:
        raise InputError(f"the path visits {min(twice)} twice")
    booked = engine.lsps.get(spec.name)

    def merit(link: int) -> tuple[bool, bool, int]:
        room = topology.spare_bps(link)
        mine = booked is not None and link in booked.placement.path
        stays = booked is not None and mine and room + booked.request.bandwidth_bps >= wanted
        return bool(engine.usable[link]), stays, room

    wanted, path = lsp.bandwidth_bps, []
    for hop, (a, b) in enumerate(pairwise(nodes)):
        links = [link.id for link in topology.links_from(a, b)]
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
        "reason": str(lsp.down or ""),
    }
    if lsp.shortcut:
        record["shortcut"] = True
    if lsp.down and isinstance(lsp.down.cause, Preempted):
        record["preempted"] = {"by": lsp.down.cause.by, "obstacle": lsp.down.obstacle}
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
    down = None if placement else Down(record["reason"] or "its stored path is not in this network")
    if preempted := record.get("preempted"):
        down = Down(preempted["obstacle"], Preempted(preempted["by"]))
    elif cut := re.fullmatch("link (.+?) is down, and (.*)", record["reason"]):
        # The schema holds this cause only as text.
        down = Down(cut[2], LinkDown(cut[1]))
    owner, shortcut = owner_named(record["owner"]), record.get("shortcut", False)
    return Lsp(spec, owner, record["share"], record["auto_bps"], placement, down, shortcut=shortcut)
