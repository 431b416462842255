"""The VPN planner on the live network: demands are regrouped onto LSPs.

No demand that is carried is ever given up. One that is down comes back if its VPN then fits.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from controller.core.apps.app import AppLsp, Options, Plan, Snapshot
from controller.core.vpn.carriers import free_name
from controller.core.vpn.spec import Trunk
from te_apps.offline.vpn.model import LinkCost, Objective, VpnOptions
from te_apps.request import Path, Refused
from topologies.model import Demand

_MAX_ATTEMPTS = 3
# The later attempts fit in the time that a worker has beyond the solver's limit.
_RETRY_S = 10.0


class RegroupOptions(Options):
    """The body of `/v1/optimize/vpn`."""

    objective: Objective = Objective.MULTIOBJECTIVE
    gamma: Annotated[float, Field(ge=1)] = 1.0
    """How far above the least peak the plan may go, to save cost."""
    cost: LinkCost = LinkCost.METRIC


class _Routed(NamedTuple):
    """One VPN's demand, and its path. A demand that is down has an empty one."""

    vpn: str
    trunk: Trunk
    bps: int
    path: Path


class Regrouping:
    """Spreads the VPNs' demands over LSPs so that the peak utilization is least."""

    name = "vpn"
    options = RegroupOptions

    def check(self, snapshot: Snapshot, options: RegroupOptions) -> None:
        if not any(lsp.bandwidth_bps for lsp in snapshot.lsps.values()):
            raise Refused("no VPN has a demand, so there is nothing to regroup")

    def plan(self, snapshot: Snapshot, options: RegroupOptions) -> Plan:
        routed = [
            _Routed(vpn, _trunk(lsp), bps, lsp.path)
            for lsp in snapshot.lsps.values()
            for vpn, bps in lsp.vpns.items()
        ]
        old = sorted(demand for demand in routed if demand.bps)
        problem = _Problem(snapshot, options, old)
        new, report = problem.solve()
        lsps = _named(snapshot, _grouped(new, [demand for demand in routed if not demand.bps]))
        down = {(demand.vpn, demand.trunk) for demand in old if not demand.path}
        report["restored"] = sorted({d.vpn for d in new if d.path and (d.vpn, d.trunk) in down})
        report["lsps"] = [
            {
                "name": name,
                "from": lsp.src,
                "to": lsp.dst,
                "class": lsp.service_class,
                "path": snapshot.network.path_nodes(lsp.path) if lsp.path else [],
                "bandwidth_bps": lsp.bandwidth_bps,
                "vpns": sorted(lsp.vpns),
            }
            for name, lsp in sorted(lsps.items())
        ]
        before, after = problem.utilizations(old), problem.utilizations(new)
        return Plan(
            lsps, before, after, (max(before), max(after)), report, bool(report["restored"])
        )


class _Problem:
    def __init__(self, snapshot: Snapshot, options: RegroupOptions, demands: list[_Routed]) -> None:
        self._network, self._down, self._demands = snapshot.network, snapshot.down, demands
        self._time_limit_s = options.time_limit
        # The classes that have the least choice of paths go first.
        classes = sorted(
            snapshot.vpn_classes, key=lambda c: (c.max_hops, c.max_delay_s) == (None, None)
        )
        self._options = VpnOptions(
            tuple(classes), snapshot.vpn_revenues, options.objective, options.gamma, options.cost
        )
        loads = zip(snapshot.reserved_bps, self._loads(demands), strict=True)
        self._others_bps = [reserved - own for reserved, own in loads]

    def solve(self) -> tuple[list[_Routed], dict[str, Any]]:
        from te_apps.offline.vpn.planner import plan_vpns

        # A VPN that the planner leaves out keeps what it has, and the rest are planned round it.
        reasons: dict[str, str] = {}
        old = new = self._demands
        bound, timed_out = None, False
        for _ in range(_MAX_ATTEMPTS):
            staying = [demand for demand in old if demand.vpn in reasons]
            plan = plan_vpns(
                self._network,
                [_demand(demand) for demand in old if demand.vpn not in reasons],
                self._options,
                reserved_bps=self._loads(staying, self._others_bps),
                class_reserved_bps=self._class_loads(staying),
                out_links=self._down,
                time_limit_s=min(self._time_limit_s, _RETRY_S) if reasons else self._time_limit_s,
            )
            timed_out |= plan.timed_out
            left_out = {each.vpn: each.reason for each in plan.left_out}
            reasons |= left_out
            if not any(demand.path for demand in old if demand.vpn in left_out):
                new, bound = [demand for demand in old if demand.vpn in reasons], plan.lower_bound
                for lsp in plan.lsps:
                    trunk = Trunk(lsp.src, lsp.dst, lsp.service_class)
                    new += (_Routed(vpn, trunk, bps, lsp.links) for vpn, bps in lsp.vpns.items())
                break
        left = [{"vpn": vpn, "reason": reason} for vpn, reason in reasons.items()]
        report = {"lower_bound": bound, "timed_out": timed_out, "left_out": left}
        return new if self._is_gain(new) else old, report

    def utilizations(self, demands: list[_Routed]) -> list[float]:
        loads = zip(self._loads(demands, self._others_bps), self._network.capacities(), strict=True)
        return [load / (capacity or 1) for load, capacity in loads]

    def _is_gain(self, demands: list[_Routed]) -> bool:
        """The planner starts afresh, so it may find a plan that is different and no better."""
        old, new = self._marks(self._demands), self._marks(demands)
        if self._options.objective == Objective.LEAST_RESOURCE or self._options.gamma > 1:
            return any(after < before for after, before in zip(new, old, strict=True))
        return new < old

    def _marks(self, demands: list[_Routed]) -> tuple[float, ...]:
        """Bit/s that are down or where they should not be, the peak, the cost, and the LSPs."""
        stuck = sum(d.bps for d in demands if not d.path or self._down.intersection(d.path))
        class_loads, capacities = self._class_loads(demands), self._network.capacities()
        for service in self._options.classes:
            for bps, capacity in zip(class_loads[service.name], capacities, strict=True):
                stuck += max(0, bps - round(service.max_share * capacity))
        costs = [
            {LinkCost.METRIC: link.metric, LinkCost.DELAY: link.delay_s}.get(self._options.cost, 1)
            for link in self._network.links
        ]
        cost = sum(bps * each for bps, each in zip(self._loads(demands), costs, strict=True))
        return (
            stuck,
            max(self.utilizations(demands)),
            cost,
            len({(d.trunk, d.path) for d in demands}),
        )

    def _loads(self, demands: Iterable[_Routed], under: list[int] | None = None) -> list[int]:
        loads = list(under or [0] * len(self._network.links))
        for demand in demands:
            for link in demand.path:
                loads[link] += demand.bps
        return loads

    def _class_loads(self, demands: list[_Routed]) -> dict[str, list[int]]:
        return {
            service.name: self._loads(d for d in demands if d.trunk.service_class == service.name)
            for service in self._options.classes
        }


def _demand(routed: _Routed) -> Demand:
    src, dst, service_class = routed.trunk
    return Demand(src, dst, routed.bps, vpn=routed.vpn, service_class=service_class)


def _trunk(lsp: AppLsp) -> Trunk:
    return Trunk(lsp.src, lsp.dst, lsp.service_class)


def _grouped(demands: list[_Routed], unreserved: list[_Routed]) -> list[AppLsp]:
    found: defaultdict[Trunk, dict[Path, dict[str, int]]] = defaultdict(dict)
    for vpn, trunk, bps, path in demands:
        found[trunk].setdefault(path, {})[vpn] = bps
    # One that reserves nothing stays on its path if an LSP does, and else joins any.
    for vpn, trunk, _, own in unreserved:
        path = own if own and own in found[trunk] else next(filter(None, found[trunk]), own)
        found[trunk].setdefault(path, {})[vpn] = 0
    return [
        AppLsp(trunk.src, trunk.dst, path, None, trunk.service_class, vpns)
        for trunk, paths in found.items()
        for path, vpns in paths.items()
    ]


def _named(snapshot: Snapshot, lsps: list[AppLsp]) -> dict[str, AppLsp]:
    """An LSP that keeps its path keeps its name and labels. Others follow their VPNs."""
    old, taken, named, moving = snapshot.lsps, set(snapshot.taken_names), {}, []
    spare: defaultdict[Trunk, list[str]] = defaultdict(list)
    for name, lsp in old.items():
        spare[_trunk(lsp)].append(name)
    for lsp in lsps:
        if same := [name for name in spare[_trunk(lsp)] if old[name].path == lsp.path]:
            spare[_trunk(lsp)].remove(same[0])
            named[same[0]] = lsp
        else:
            moving.append(lsp)
    for lsp in moving:
        if names := spare[_trunk(lsp)]:
            shared = {name: len(old[name].vpns.keys() & lsp.vpns) for name in names}
            names.remove(name := max(shared, key=shared.__getitem__))
        else:
            taken.add(name := free_name(taken, _trunk(lsp)))
        named[name] = lsp
    return named
