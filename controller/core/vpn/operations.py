"""What users ask of VPNs. Each function changes the core as a command, and returns its report."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from controller.core.commands import Report
from controller.core.vpn import views
from controller.core.vpn.carriers import Packer, reassign, shrink
from controller.core.vpn.spec import SiteSpec, Terms, Trunk, VpnSpec
from controller.core.vpn.vpn import Vpn
from te_apps.request import Refused
from topologies.errors import InputError, MplsteError
from topologies.units import format_bandwidth

if TYPE_CHECKING:
    from controller.core.core import Core


def add_vpn(core: "Core", spec: VpnSpec, preview: bool = False) -> Report:
    if spec.name in core.vpns.by_name:
        raise Refused(f"a VPN named {spec.name} already exists")
    return _put(core, spec, preview)


def replace_vpn(core: "Core", name: str, spec: VpnSpec, preview: bool = False) -> Report:
    views.named(core, name)
    if spec.name != name:
        raise InputError("a VPN cannot be renamed")
    return _put(core, spec, preview)


def delete_vpn(core: "Core", name: str) -> Report:
    return apply_vpns(core, (), [name])


def apply_vpns(
    core: "Core",
    specs: Sequence[VpnSpec],
    delete: Sequence[str] = (),
    prune: bool = False,
    meanwhile: Callable[[], Report] = lambda: dict,
) -> Report:
    """Make the named VPNs so, all or none. `prune` deletes every other.

    `meanwhile` changes LSPs after the VPNs have given up room and before they take any, so that
    one batch can pass bandwidth either way. Its report gains the key `vpns`.
    """
    wanted: dict[str, VpnSpec] = {}
    for spec in specs:
        if wanted.setdefault(spec.name, spec) is not spec or spec.name in delete:
            raise InputError(f"VPN {spec.name} is given twice")
    old = dict(core.vpns.by_name)
    deleted = [n for n in dict.fromkeys((*delete, *(old if prune else ()))) if n not in wanted]
    added = [name for name in wanted if name not in old]
    unchanged = [n for n in wanted if n in old and old[n].spec.written() == wanted[n].written()]
    changed = [name for name in wanted if name in old and name not in unchanged]
    leaving = [views.named(core, name) for name in (*deleted, *changed)]
    # All let go first, as a port may pass from one VPN to another.
    for vpn in leaving:
        core.vpns.set(vpn.name, None)
    for name in (*changed, *added):
        _attach(core, wanted[name], old.get(name))
    if changed or added:
        _check_classes(core)
    for vpn in leaving:
        carriers = [lsp for lsp in vpn.carriers.values() if lsp in core.lsps.by_name]
        shrink(core, carriers, f"VPN {vpn.name} needs less")
    lsps_report = meanwhile()
    placed = _carry_all(core, (*changed, *added))
    for names, what in ((added, "added"), (changed, "changed"), (deleted, "deleted")):
        for name in names:
            core.log.add(f"vpn.{what}", name, f"was {what}")

    def report() -> dict[str, Any]:
        for name, carrier in placed:
            if (lsp := core.lsps.by_name.get(carrier)) and lsp.placement is None:
                raise Refused(f"VPN {name} could not be completed: {lsp.reason}")
        outcome = {"added": added, "changed": changed, "deleted": deleted, "unchanged": unchanged}
        return {**lsps_report(), "vpns": outcome}

    return report


def _put(core: "Core", spec: VpnSpec, preview: bool) -> Report:
    check = apply_vpns(core, [spec])

    def report() -> views.View | None:
        check()
        return views.vpn(core, spec.name, preview) if spec.name in core.vpns.by_name else None

    return report


def _attach(core: "Core", spec: VpnSpec, old: Vpn | None) -> None:
    """Take the ports. Demands that have not changed stay on their LSPs; the others have none."""
    dpids = {}
    for site in spec.sites:
        is_new = not old or site not in old.spec.sites
        try:
            dpids[site.switch] = _check_site(core, site, is_new)
        except MplsteError as error:
            error.args = (f"VPN {spec.name}: {error}",)
            raise
    if old is None:
        core.vpns.set(spec.name, Vpn(spec, core.vpns.new_number(), dpids, {}))
        return
    kept = {t: lsp for t, lsp in old.carriers.items() if _asked(old.spec, t) == _asked(spec, t)}
    core.vpns.set(spec.name, Vpn(spec, old.number, dpids, kept))


def _asked(spec: VpnSpec, trunk: Trunk) -> tuple[int, Terms] | None:
    if trunk not in spec.trunks:
        return None
    return spec.trunks[trunk], spec.class_named[trunk.service_class].terms


def _check_site(core: "Core", site: SiteSpec, is_new: bool) -> int:
    switch = core.topology.switch_named(site.switch)
    end = switch.dpid, site.port
    planned = {
        port
        for link in core.topology.network.links
        for node, port in ((link.src, link.src_port), (link.dst, link.dst_port))
        if node == switch.name
    }
    edge = [p for p in switch.ports if p not in planned and not core.topology.is_core((end[0], p))]
    if site.port not in edge:
        problem = "leads to another switch" if site.port in switch.ports else "does not exist"
        choice = ", ".join(map(str, sorted(edge))) or "none"
        raise InputError(f"{switch.name} port {site.port} {problem}; ports for sites: {choice}")
    for vlan, owner in core.vpns.on_port.get(end, {}).items():
        if vlan == site.vlan:
            raise Refused(f"{site} belongs to VPN {owner}")
        if vlan is None or site.vlan is None:
            part = "all of" if vlan is None else f"VLAN {vlan} on"
            raise Refused(f"{site} is not free: VPN {owner} has {part} that port")
    if is_new and not switch.connected:
        raise Refused(f"switch {switch.name} is not connected")
    return switch.dpid


def _check_classes(core: "Core") -> None:
    first: dict[str, tuple[str, Terms]] = {}
    for vpn in core.vpns.by_name.values():
        for name, service in vpn.spec.class_named.items():
            other, terms = first.setdefault(name, (vpn.name, service.terms))
            for field, theirs, ours in zip(Terms._fields, terms, service.terms, strict=True):
                if theirs != ours:
                    raise Refused(
                        f"VPN {vpn.name}: class {name} has another {field} in VPN {other}; "
                        "a class shares its LSPs, so give it the same limits or another name"
                    )


def _carry_all(core: "Core", names: Sequence[str]) -> list[tuple[str, str]]:
    """Give every demand without an LSP one. Returns each such VPN and LSP."""
    vpns = [core.vpns.by_name[name] for name in names]
    waiting = [(v, trunk) for v in vpns for trunk in v.spec.trunks if trunk not in v.carriers]
    if not waiting:
        return []

    def difficulty(demand: tuple[Vpn, Trunk]) -> tuple[bool, int]:
        spec, trunk = demand[0].spec, demand[1]
        service = spec.class_named[trunk.service_class]
        return (service.max_hops, service.max_delay) != (None, None), spec.trunks[trunk]

    packer, carriers = Packer(core), {vpn.name: dict(vpn.carriers) for vpn in vpns}
    for vpn, trunk in sorted(waiting, key=difficulty, reverse=True):
        bps, service = vpn.spec.trunks[trunk], vpn.spec.class_named[trunk.service_class]
        try:
            lsp = packer.carry(trunk, service, bps, f"VPN {vpn.name} needs it")
        except MplsteError as error:
            demand = f"{format_bandwidth(bps)} from {trunk}" if bps else f"from {trunk}"
            error.args = (f"VPN {vpn.name} does not fit: {demand}: {error}",)
            raise
        carriers[vpn.name][trunk] = lsp
    reassign(core, carriers)
    return [(vpn.name, carriers[vpn.name][trunk]) for vpn, trunk in waiting]
