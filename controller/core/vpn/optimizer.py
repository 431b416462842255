"""The VPN planner on the live network: demands are regrouped onto LSPs, make-before-break.

No demand that is carried is ever given up. One that is down comes back if its VPN then fits.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from pydantic import Field

from controller.core.lsp import Lsp
from controller.core.optimizers import Options, Proposal, Task
from controller.core.vpn.carriers import free_name, new_carrier, reassign, sized, trunk_of
from controller.core.vpn.spec import Trunk
from controller.core.vpn.vpn import Vpn
from te_apps.offline.vpn.model import LinkCost, Objective, ServiceClass, VpnOptions
from te_apps.request import Path, Refused
from topologies.model import Demand, Network

if TYPE_CHECKING:
    from controller.core.core import Core

_WHY = "the VPN optimizer planned it"
_MAX_ATTEMPTS = 3
# The later attempts fit in the time that a worker has beyond the solver's limit.
_RETRY_S = 10.0


class RegroupOptions(Options):
    objective: Objective = Objective.MULTIOBJECTIVE
    gamma: Annotated[float, Field(ge=1)] = 1.0
    """How far above the least peak the plan may go, to save cost."""
    cost: LinkCost = LinkCost.METRIC


class Ride(NamedTuple):
    """One VPN's demand, and its path. A demand that is down has an empty one."""

    vpn: str
    trunk: Trunk
    bps: int
    path: Path


class _Solution(NamedTuple):
    rides: list[Ride]
    before: list[float]
    after: list[float]
    report: dict[str, Any]


@dataclass(frozen=True)
class _Solve:
    """Plain values, so that only the worker imports the solver."""

    network: Network
    rides: list[Ride]
    options: VpnOptions
    others_bps: list[int]
    out_links: frozenset[int]
    time_limit_s: float

    def __call__(self) -> _Solution:
        from te_apps.offline.vpn.planner import plan_vpns

        # A VPN that the planner leaves out keeps what it has, and the rest are planned round it.
        reasons: dict[str, str] = {}
        rides, bound, timed_out = self.rides, None, False
        for _ in range(_MAX_ATTEMPTS):
            staying = [ride for ride in self.rides if ride.vpn in reasons]
            plan = plan_vpns(
                self.network,
                [_demand(ride) for ride in self.rides if ride.vpn not in reasons],
                self.options,
                reserved_bps=self._loads(staying, self.others_bps),
                class_reserved_bps=self._class_loads(staying),
                out_links=self.out_links,
                time_limit_s=min(self.time_limit_s, _RETRY_S) if reasons else self.time_limit_s,
            )
            timed_out |= plan.timed_out
            left_out = {each.vpn: each.reason for each in plan.left_out}
            reasons |= left_out
            if not any(ride.path for ride in self.rides if ride.vpn in left_out):
                rides, bound = [r for r in self.rides if r.vpn in reasons], plan.lower_bound
                for lsp in plan.lsps:
                    trunk = Trunk(lsp.src, lsp.dst, lsp.service_class)
                    rides += (Ride(vpn, trunk, bps, lsp.links) for vpn, bps in lsp.vpns.items())
                break
        if not self._is_gain(rides):
            rides = self.rides
        report = {
            "lower_bound": bound,
            "timed_out": timed_out,
            "left_out": [{"vpn": vpn, "reason": reason} for vpn, reason in reasons.items()],
        }
        return _Solution(rides, self._utilizations(self.rides), self._utilizations(rides), report)

    def _is_gain(self, rides: list[Ride]) -> bool:
        """The planner starts afresh, so it may find a plan that is different and no better."""
        old, new = self._marks(self.rides), self._marks(rides)
        if self.options.objective == Objective.LEAST_RESOURCE or self.options.gamma > 1:
            return any(after < before for after, before in zip(new, old, strict=True))
        return new < old

    def _marks(self, rides: list[Ride]) -> tuple[float, ...]:
        """Bit/s that are down or where they should not be, the peak, the cost, and the LSPs."""
        stuck = sum(r.bps for r in rides if not r.path or self.out_links.intersection(r.path))
        class_loads, capacities = self._class_loads(rides), self.network.capacities()
        for service in self.options.classes:
            for bps, capacity in zip(class_loads[service.name], capacities, strict=True):
                stuck += max(0, bps - round(service.max_share * capacity))
        costs = [
            {LinkCost.METRIC: link.metric, LinkCost.DELAY: link.delay_s}.get(self.options.cost, 1)
            for link in self.network.links
        ]
        cost = sum(bps * each for bps, each in zip(self._loads(rides), costs, strict=True))
        return stuck, max(self._utilizations(rides)), cost, len({(r.trunk, r.path) for r in rides})

    def _loads(self, rides: Iterable[Ride], under: list[int] | None = None) -> list[int]:
        loads = list(under or [0] * len(self.network.links))
        for ride in rides:
            for link in ride.path:
                loads[link] += ride.bps
        return loads

    def _class_loads(self, rides: list[Ride]) -> dict[str, list[int]]:
        return {
            service.name: self._loads(r for r in rides if r.trunk.service_class == service.name)
            for service in self.options.classes
        }

    def _utilizations(self, rides: list[Ride]) -> list[float]:
        loads = zip(self._loads(rides, self.others_bps), self.network.capacities(), strict=True)
        return [load / (capacity or 1) for load, capacity in loads]


def _demand(ride: Ride) -> Demand:
    src, dst, service_class = ride.trunk
    return Demand(src, dst, ride.bps, vpn=ride.vpn, service_class=service_class)


class Regrouping:
    options = RegroupOptions

    def prepare(self, core: "Core", options: RegroupOptions) -> Task:
        vpns = dict(core.vpns.by_name)
        lsps = {name: core.lsps.by_name[name] for name in core.vpns.riders}
        rides = [
            Ride(vpn.name, trunk, bps, _path(lsps[vpn.carriers[trunk]]))
            for vpn in vpns.values()
            for trunk, bps in vpn.spec.trunks.items()
            if bps
        ]
        if not rides:
            raise Refused("no VPN has a demand, so there is nothing to regroup")
        others = core.engine.ledger.peak.copy()
        for lsp in lsps.values():
            others[list(_path(lsp))] -= lsp.bandwidth_bps
        services = {n: each for vpn in vpns.values() for n, each in vpn.spec.class_named.items()}
        # The classes that have the least choice of paths go first.
        classes = sorted(
            (ServiceClass(n, c.max_hops, c.max_delay, c.max_share) for n, c in services.items()),
            key=lambda each: ((each.max_hops, each.max_delay_s) == (None, None), each.name),
        )
        revenues = {name: vpn.spec.worth for name, vpn in vpns.items()}
        solve = _Solve(
            core.engine.network,
            rides,
            VpnOptions(tuple(classes), revenues, options.objective, options.gamma, options.cost),
            others.tolist(),
            frozenset(link for link, usable in enumerate(core.engine.usable) if not usable),
            options.time_limit,
        )
        return Task(solve, partial(_propose, core, vpns, lsps, core.engine.ledger.peak.copy()))


@dataclass
class _Group:
    """An LSP of the plan."""

    trunk: Trunk
    path: Path
    vpns: dict[str, int]

    @property
    def bps(self) -> int:
        return sum(self.vpns.values())


def _path(lsp: Lsp) -> Path:
    return lsp.placement.path if lsp.placement else ()


def _propose(
    core: "Core", vpns: dict[str, Vpn], old: dict[str, Lsp], reserved: Any, solution: _Solution
) -> Proposal:
    def check_fresh() -> None:
        lsps = core.lsps.by_name
        if core.vpns.by_name != vpns or any(lsps[name] != lsp for name, lsp in old.items()):
            raise Refused("the VPNs have changed since the plan was begun; make a new one")
        if (core.engine.ledger.peak > reserved).any():
            raise Refused("more has been reserved since the plan was begun; make a new one")

    check_fresh()
    groups = _named(core, old, _grouped(vpns, old, solution.rides))
    nodes = core.topology.network.path_nodes

    def is_changed(name: str, group: _Group) -> bool:
        return (group.path, group.vpns) != (_path(old[name]), core.vpns.load_of(name))

    report = solution.report | {
        "lsps": [
            {
                "name": name,
                "from": group.trunk.src,
                "to": group.trunk.dst,
                "class": group.trunk.service_class,
                "path": nodes(group.path) if group.path else [],
                "bandwidth_bps": group.bps,
                "vpns": sorted(group.vpns),
            }
            for name, group in sorted(groups.items())
        ],
        "added": sorted(groups.keys() - old.keys()),
        "changed": sorted(n for n, group in groups.items() if n in old and is_changed(n, group)),
        "deleted": sorted(old.keys() - groups.keys()),
        "restored": sorted(
            {
                ride.vpn
                for ride in solution.rides
                if ride.path and not _path(old[vpns[ride.vpn].carriers[ride.trunk]])
            }
        ),
    }

    def install() -> None:
        check_fresh()
        _install(core, old, groups)

    peaks = max(solution.before), max(solution.after)
    return Proposal(
        solution.before, solution.after, peaks, report, install, bool(report["restored"])
    )


def _grouped(vpns: Mapping[str, Vpn], old: Mapping[str, Lsp], rides: list[Ride]) -> list[_Group]:
    found: defaultdict[Trunk, dict[Path, dict[str, int]]] = defaultdict(dict)
    for ride in rides:
        found[ride.trunk].setdefault(ride.path, {})[ride.vpn] = ride.bps
    # A trunk that reserves nothing stays on its path if an LSP does, and else joins any.
    for vpn in vpns.values():
        for trunk in (trunk for trunk, bps in vpn.spec.trunks.items() if not bps):
            paths, own = found[trunk], _path(old[vpn.carriers[trunk]])
            path = own if own and own in paths else next(filter(None, paths), own)
            paths.setdefault(path, {})[vpn.name] = 0
    return [_Group(trunk, *each) for trunk, paths in found.items() for each in paths.items()]


def _named(core: "Core", old: Mapping[str, Lsp], groups: list[_Group]) -> dict[str, _Group]:
    """An LSP that keeps its path keeps its name and labels. Others follow their VPNs."""
    named: dict[str, _Group] = {}
    taken = set(core.lsps.by_name)
    spare: defaultdict[Trunk, list[str]] = defaultdict(list)
    for name, lsp in old.items():
        spare[trunk_of(lsp)].append(name)
    moving = []
    for group in groups:
        if same := [name for name in spare[group.trunk] if _path(old[name]) == group.path]:
            spare[group.trunk].remove(same[0])
            named[same[0]] = group
        else:
            moving.append(group)
    for group in moving:
        if names := spare[group.trunk]:
            shared = Counter({n: len(group.vpns.keys() & core.vpns.riders[n]) for n in names})
            names.remove(name := shared.most_common(1)[0][0])
        else:
            taken.add(name := free_name(taken, group.trunk))
        named[name] = group
    return named


def _install(core: "Core", old: Mapping[str, Lsp], groups: Mapping[str, _Group]) -> None:
    """All let go before any takes, so the books balance at each step, forward or undone."""
    lsps = core.lsps
    if clash := next((name for name in groups if name not in old and name in lsps.by_name), None):
        raise Refused(f"the name {clash} is taken by another LSP; make a new plan")
    for name, lsp in old.items():
        if name not in groups:
            lsps.delete(name, "the VPN optimizer no longer needs it")
        elif groups[name].path != _path(lsp):
            with core.log.held_in([]):
                lsps.keep(sized(lsp, 0), _WHY)
        elif groups[name].bps < lsp.bandwidth_bps:
            lsps.keep(sized(lsp, groups[name].bps), _WHY)
    moves: defaultdict[str, dict[Trunk, str]] = defaultdict(dict)
    for name, group in groups.items():
        for vpn in group.vpns:
            moves[vpn][group.trunk] = name
        present = lsps.by_name.get(name)
        if present and _path(present) == group.path:
            if present.bandwidth_bps != group.bps:
                lsps.keep(sized(present, group.bps), _WHY)
        else:
            service = core.vpns.by_name[min(group.vpns)].spec.class_named[group.trunk.service_class]
            lsps.put(new_carrier(name, group.trunk, service, group.bps), _WHY, group.path)
        if _path(lsps.by_name[name]) != group.path:
            raise Refused(f"the plan no longer fits: {name} has lost its path; make a new one")
    reassign(core, moves)
