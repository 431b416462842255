"""What users ask for. Each function changes the core as a command, and returns its report."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from controller.core import views
from controller.core.commands import Report
from controller.core.lsp import Lsp, check_colors, to_request
from controller.core.spec import LspSpec
from te_apps.request import Path, Refused
from topologies.errors import InputError, MplsteError
from topologies.units import format_bandwidth

if TYPE_CHECKING:
    from controller.core.core import Core

_ASKED = "it was requested"


def add_lsp(core: "Core", spec: LspSpec) -> Report:
    if spec.name in core.lsps.by_name:
        raise Refused(f"an LSP named {spec.name} already exists")
    _put(core, spec)
    return lambda: _confirmed(core, spec.name)


def change_lsp(core: "Core", name: str, changes: Mapping[str, Any]) -> Report:
    _put(core, _users_own(core, name).spec.patched(changes))
    return lambda: _confirmed(core, name)


def delete_lsp(core: "Core", name: str) -> Report:
    if core.lsps.get(name).owner != "hybrid":
        _users_own(core, name)
    core.lsps.delete(name, _ASKED)
    return lambda: None


def preview_lsp(core: "Core", spec: LspSpec) -> Report:
    """Run as a dry run: where the LSP would go, and whom it would preempt."""
    before = dict(core.lsps.by_name)
    _put(core, spec)
    moved = [n for n, lsp in before.items() if core.lsps.by_name[n] is not lsp and n != spec.name]
    view = views.lsp(core, spec.name, wanted=True) | {"preempts": moved}
    return lambda: view


def apply_lsps(
    core: "Core", specs: Sequence[LspSpec], delete: Sequence[str] = (), prune: bool = False
) -> Report:
    """Make the named LSPs so, all or none. `prune` deletes every other LSP of the user's."""
    wanted: dict[str, LspSpec] = {}
    for spec in specs:
        if wanted.setdefault(spec.name, spec) is not spec or spec.name in delete:
            raise InputError(f"LSP {spec.name} is given twice")
    old = {name: _users_own(core, name) for name in wanted if name in core.lsps.by_name}
    unwanted = [n for n, lsp in core.lsps.by_name.items() if lsp.owner == "user"] if prune else []
    deleted = [name for name in dict.fromkeys((*delete, *unwanted)) if name not in wanted]
    added = [name for name in wanted if name not in old]
    changed = [name for name in old if old[name].spec != wanted[name]]
    for name in deleted:
        delete_lsp(core, name)
    # Those that shrink go first, since the others may need the room.
    changed.sort(key=lambda name: Lsp(wanted[name]).bandwidth_bps - old[name].bandwidth_bps)
    # The best go first, so that none is admitted only to be preempted by the same batch.
    for name in (*changed, *sorted(added, key=lambda name: wanted[name].setup_priority)):
        try:
            _put(core, wanted[name])
        except MplsteError as error:
            error.args = (f"LSP {name}: {error}",)
            raise

    def report() -> dict[str, Any]:
        for name in (*changed, *added):
            _check_placed(core, name)
        unchanged = [name for name in old if old[name].spec == wanted[name]]
        return {"added": added, "changed": changed, "deleted": deleted, "unchanged": unchanged}

    return report


def resize_automatically(core: "Core", name: str, rate_bps: int, size_bps: int) -> Report:
    lsp = core.lsps.get(name)
    why = f"auto-bandwidth measured {format_bandwidth(rate_bps)}"
    if lsp.placement and lsp.spec.auto_bandwidth:
        try:
            core.lsps.put(replace(lsp, auto_bps=size_bps), why, lsp.placement.path)
        except Refused as refusal:
            if refusal.max_bps is None or not lsp.bandwidth_bps < refusal.max_bps < size_bps:
                raise
            why += ", and no more fits"
            core.lsps.put(replace(lsp, auto_bps=refusal.max_bps), why, lsp.placement.path)
    return lambda: None


def reoptimize(core: "Core", names: Sequence[str] = ()) -> Report:
    """Move each LSP whose policy now finds it a better path."""
    everyone = [name for name, lsp in core.lsps.by_name.items() if lsp.owner == "user"]
    moved = []
    for name in names or everyone:
        lsp = _users_own(core, name)
        if lsp.placement is None or lsp.spec.path is not None:
            continue
        try:
            request = to_request(lsp, core.topology, core.engine)
            policy = core.policies.named_or_default(lsp.spec.policy)
            better = core.engine.preview(request, policy, preempt=False).path
        except MplsteError:
            continue
        if _improves(core, lsp, lsp.placement.path, better):
            core.lsps.put(lsp, "re-optimization found a better path", better)
            nodes = core.topology.network.path_nodes
            moved.append({"name": name, "was": nodes(lsp.placement.path), "path": nodes(better)})
    return lambda: {"moved": moved}


def drain(core: "Core", node: str | None, link: tuple[str, str] | None, drained: bool) -> Report:
    """Move all traffic off a node or the cables between two, or let it back on."""
    topology = core.topology
    if (node is None) == (link is None):
        raise InputError("give either a node or a link")
    switch = None if node is None else topology.switch_named(node)
    between = topology.links_between(*link) if link else []
    cables = {topology.cable_of[each.id] for each in between if each.id in topology.cable_of}
    if link and not cables:
        raise Refused(f"no cable between {link[0]} and {link[1]} has been found yet")
    was = switch.drained if switch else all(cable.drained for cable in cables)

    def mark(value: bool) -> None:
        if switch:
            switch.drained = value
            topology.switches.save(switch)
            topology.version += 1
        for cable in cables.intersection(topology.cables):
            cable.drained = value
            topology.save(cable)
        core.follow_topology()

    before = {name: lsp.placement for name, lsp in core.lsps.by_name.items()}
    subject = node or "-".join(link or ())
    core.log.add("drain", subject, "is drained" if drained else "is back in service")
    core.commands.on_undo(lambda: mark(was))
    mark(drained)
    moved = [
        name
        for name, lsp in core.lsps.by_name.items()
        if (old := before[name]) and lsp.placement and lsp.placement.path != old.path
    ]
    return lambda: {"drained": drained, "moved": moved, "staying": core.lsps.on_drained_links()}


def _confirmed(core: "Core", name: str) -> dict[str, Any]:
    if name not in core.lsps.by_name:
        raise Refused(f"LSP {name} was deleted by another request before it was confirmed")
    _check_placed(core, name)
    return views.lsp(core, name)


def _check_placed(core: "Core", name: str) -> None:
    lsp = core.lsps.by_name.get(name)
    if lsp and lsp.placement is None:
        raise Refused(f"LSP {name} could not be completed: {lsp.reason}")


def _put(core: "Core", spec: LspSpec) -> None:
    check_colors(spec, core.topology)
    core.policies.require(spec.policy)
    old, lsp = core.lsps.by_name.get(spec.name), Lsp(spec)
    if old:
        _users_own(core, spec.name)
    if auto := spec.auto_bandwidth:
        kept = old.auto_bps if old and old.spec.bandwidth == spec.bandwidth else None
        lsp = replace(lsp, auto_bps=min(max(kept or lsp.bandwidth_bps, auto.min), auto.max))
    # A resize leaves the LSP where it is if it can; a new policy gets to choose again.
    stays = old and old.placement and old.spec.policy == spec.policy
    try:
        core.lsps.put(lsp, _ASKED, old.placement.path if stays and old and old.placement else None)
    except Refused:
        _check_ends(core, spec)
        raise


def _check_ends(core: "Core", spec: LspSpec) -> None:
    """Admission would say only that no path is up."""
    for node in (spec.src,) if spec.egresses else (spec.src, spec.dst):
        switch = core.switches.by_name.get(node)
        if switch is None or not switch.connected:
            raise Refused(f"switch {node} is not connected")
        if switch.drained:
            raise Refused(f"switch {node} is drained")


def _users_own(core: "Core", name: str) -> Lsp:
    lsp = core.lsps.get(name)
    if lsp.owner == "vpn":
        riders = ", ".join(core.vpns.load_of(name))
        raise Refused(f"LSP {name} carries VPNs ({riders}), and changes only with them")
    if lsp.owner != "user":
        raise Refused(f"LSP {name} belongs to the {lsp.owner} optimizer, which alone changes it")
    return lsp


def _improves(core: "Core", lsp: Lsp, old: Path, new: Path) -> bool:
    """The policy chose `new`. A choice that is no shorter and no wider is a tie, not a gain."""
    ledger, links = core.engine.ledger, core.topology.network.links

    def marks(path: Path) -> tuple[float, ...]:
        loads = [int(ledger.peak[i]) + (0 if i in old else lsp.bandwidth_bps) for i in path]
        shares = [load / (ledger.capacity[i] or 1) for i, load in zip(path, loads, strict=True)]
        return sum(links[i].metric for i in path), len(path), max(shares), sum(shares)

    return any(after < before for after, before in zip(marks(new), marks(old), strict=True))
