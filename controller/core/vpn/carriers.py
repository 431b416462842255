"""The LSPs that VPNs share: each is as large as the demands on it, and goes with the last."""

from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import TYPE_CHECKING

from controller.core.commands import Report
from controller.core.lsp import Lsp, to_request
from controller.core.spec import LspSpec, checked
from controller.core.vpn.spec import ClassSpec, Trunk
from te_apps.request import Path, Refused
from topologies.errors import MplsteError

if TYPE_CHECKING:
    from controller.core.core import Core

# Whatever the controller's policy is, it may have no room planned for VPNs.
POLICY = "cspf"
_MAX_STEM = 100


def trunk_of(lsp: Lsp) -> Trunk:
    return Trunk(lsp.spec.src, lsp.spec.dst, lsp.spec.service_class or "")


def sized(lsp: Lsp, bps: int) -> Lsp:
    return replace(lsp, spec=lsp.spec.model_copy(update={"bandwidth": bps}))


def free_name(taken: Container[str], trunk: Trunk) -> str:
    stem = "-".join(("vpn", *trunk)).replace("/", "_")[:_MAX_STEM].strip()
    return next(name for i in count(1) if (name := f"{stem}-{i}") not in taken)


def new_carrier(name: str, trunk: Trunk, service: ClassSpec, bps: int) -> Lsp:
    """It is not admitted yet."""
    fields = {
        "name": name,
        "from": trunk.src,
        "to": trunk.dst,
        "bandwidth": f"{bps}bps",
        "class": service.name,
        "max_hops": service.max_hops,
        "max_delay": None if service.max_delay is None else f"{service.max_delay!r}s",
        "protection": service.protection,
        "policy": POLICY,
        "police": False,
    }
    return Lsp(checked(LspSpec, fields), owner="vpn")


def shrink(core: "Core", names: Iterable[str], why: str) -> None:
    """Fit these LSPs to the demands that are left on them. It cannot be refused."""
    for name in dict.fromkeys(names):
        lsp, load = core.lsps.by_name[name], core.vpns.load_of(name)
        if not load:
            core.lsps.delete(name, why)
        elif (bps := sum(load.values())) != lsp.bandwidth_bps:
            core.lsps.keep(sized(lsp, bps), why)


def rescue(core: "Core", stranded: Iterable[str]) -> Report:
    """A command. Where a whole LSP fits nowhere, its demands may still fit one by one."""
    vpns, packer = core.vpns, Packer(core)
    demands = [(vpns.by_name[v], lsp) for lsp in stranded for v in vpns.riders.get(lsp, ())]
    demands.sort(key=lambda demand: (-demand[0].spec.worth, demand[0].name))
    moves: defaultdict[str, dict[Trunk, str]] = defaultdict(dict)
    left = []
    for vpn, lsp in demands:
        trunk = vpns.riders[lsp][vpn.name]
        service, bps = vpn.spec.class_named[trunk.service_class], vpn.spec.trunks[trunk]
        with suppress(MplsteError):
            moves[vpn.name][trunk] = packer.carry(trunk, service, bps, f"{lsp} is down")
            left.append(lsp)
    reassign(core, moves)
    shrink(core, left, "its VPNs have found other ways")
    return lambda: None


def reassign(core: "Core", moves: Mapping[str, Mapping[Trunk, str]]) -> None:
    """Put demands, by VPN, on other LSPs. The caller sizes the LSPs."""
    for name, moved in moves.items():
        vpn = core.vpns.by_name[name]
        if (carriers := {**vpn.carriers, **moved}) != vpn.carriers:
            core.vpns.set(name, replace(vpn, carriers=carriers))


class Packer:
    """Finds each demand an LSP at once, without a solver. It serves one command."""

    def __init__(self, core: "Core") -> None:
        self._core = core
        self._names: defaultdict[Trunk, list[str]] = defaultdict(list)
        self._class_bps: defaultdict[str, Counter[int]] = defaultdict(Counter)
        for name in core.vpns.riders:
            self._count(core.lsps.by_name[name], core.lsps.by_name[name].bandwidth_bps)

    def carry(self, trunk: Trunk, service: ClassSpec, bps: int, why: str) -> str:
        """Grow the LSP that leaves the most room, or else add one, or raise `Refused`."""
        lsps, options = self._core.lsps, []
        for name in self._names[trunk]:
            placement = lsps.by_name[name].placement
            if placement and (peak := self._peak(placement.path, service, bps)) is not None:
                options.append((peak, name))
        if options:
            lsp = lsps.by_name[min(options)[1]]
            if bps:
                lsps.keep(sized(lsp, lsp.bandwidth_bps + bps), why)
        else:
            lsp = new_carrier(free_name(lsps.by_name, trunk), trunk, service, bps)
            try:
                lsps.put(lsp, why, self._within_share(lsp, service))
            except Refused:
                # One that was admitted and then found no label would be left to wait for one.
                if lsp.name in lsps.by_name:
                    lsps.delete(lsp.name, "it could not be set up")
                raise
        self._count(lsps.by_name[lsp.name], bps)
        return lsp.name

    def _count(self, lsp: Lsp, bps: int) -> None:
        trunk = trunk_of(lsp)
        if lsp.name not in self._names[trunk]:
            self._names[trunk].append(lsp.name)
        for link in lsp.placement.path if lsp.placement else ():
            self._class_bps[trunk.service_class][link] += bps

    def _peak(self, path: Path, service: ClassSpec, bps: int) -> float | None:
        """The path's highest utilization with the demand on it, or None if it does not fit."""
        engine, peak = self._core.engine, 0.0
        for link in path:
            load, capacity = int(engine.ledger.peak[link]) + bps, int(engine.ledger.capacity[link])
            if not engine.usable[link] or load > capacity or self._over_share(link, service, bps):
                return None
            peak = max(peak, load / (capacity or 1))
        return peak

    def _over_share(self, link: int, service: ClassSpec, bps: int) -> bool:
        if service.max_share == 1 or not bps:
            return False
        allowed = round(service.max_share * int(self._core.engine.ledger.capacity[link]))
        return self._class_bps[service.name][link] + bps > allowed

    def _within_share(self, lsp: Lsp, service: ClassSpec) -> Path | None:
        core = self._core
        links = range(len(core.engine.network.links))
        full = frozenset(i for i in links if self._over_share(i, service, lsp.bandwidth_bps))
        if not full:
            return None
        request, policy = to_request(lsp, core.topology, core.engine), core.policies.named(POLICY)
        # If it would not fit even without the cap, that is the reason to give.
        plain = core.engine.preview(request, policy).path
        capped = replace(request, constraints=replace(request.constraints, exclude_links=full))
        try:
            return core.engine.preview(capped, policy).path
        except Refused:
            reason = f"every path has a link where the class would pass its {service.max_share:.0%}"
            raise Refused(reason, sorted(full.intersection(plain))) from None
