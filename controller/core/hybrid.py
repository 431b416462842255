"""The hybrid optimizer on the live network: part of the IGP's traffic is steered into LSPs.

These LSPs reserve nothing, like the IGP traffic that they carry, so they never cost a user a
reservation.
"""

import zlib
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from pydantic import Field

from controller.core.commands import Report
from controller.core.lsp import Lsp
from controller.core.optimizers import Options, Proposal, Task
from controller.core.spec import Bandwidth, LspSpec, Spec, checked
from controller.dataplane.spread import SLOTS
from controller.dataplane.steering import TrafficClass
from te_apps.request import Path, Refused
from topologies.errors import InputError
from topologies.model import Demand, Network

if TYPE_CHECKING:
    from controller.core.core import Core

_WHY = "the hybrid optimizer planned it"


class Cell(Spec):
    src: str = Field(alias="from")
    dst: str = Field(alias="to")
    bandwidth: Bandwidth


class GivenLsp(Spec):
    path: Annotated[tuple[str, ...], Field(min_length=2)]
    share: Annotated[float, Field(gt=0, le=1.000001)]
    links: tuple[int, ...] = ()
    """Ids that tell parallel links apart."""


class HybridOptions(Options):
    demands: tuple[Cell, ...] | None = None
    """The traffic outside users' LSPs. By default, what the switches' counters show."""
    survivable: bool = False
    max_lsps: Annotated[int, Field(ge=0)] | None = None
    lsps: tuple[GivenLsp, ...] | None = None
    """A plan made earlier, to judge and install in place of solving."""


class _Split(NamedTuple):
    path: Path
    share: float


@dataclass(frozen=True)
class _Solve:
    """Plain values, so that only the worker imports the solver."""

    network: Network
    demands: list[Demand]
    bypasses: dict[int, Path]
    background_bps: dict[int, int]
    down: frozenset[int]
    installed: list[_Split]
    given: list[_Split] | None
    survivable: bool
    max_lsps: int | None
    time_limit_s: float

    def __call__(self) -> dict[str, Any]:
        from te_apps.offline import hybrid

        links, timed_out = self.network.links, False
        failures = hybrid.link_failures(self.network) if self.survivable else ()
        possible = [failure for failure in failures if not failure.links <= self.down]
        problem = hybrid.Problem(
            self.network, self.demands, possible, self.bypasses, self.background_bps, self.down
        )

        def judged(of: list[_Split]) -> tuple[list[_Split], hybrid.Loads]:
            lsps = [hybrid.Lsp(links[p[0]].src, links[p[-1]].dst, p, 0, share) for p, share in of]
            return of, hybrid.evaluate(problem, lsps)

        igp, present = judged([]), judged(self.installed)
        if self.given is not None:
            choices = [judged(_in_slots(self.network, self.given))]
        else:
            plan = hybrid.plan_hybrid(
                problem, max_lsps=self.max_lsps, time_limit_s=self.time_limit_s
            )
            found = [_Split(lsp.path, lsp.share) for lsp in plan.lsps]
            # Cut short or rounded, the solver's plan may be no better than what there is.
            keep = self.max_lsps is None or len(self.installed) <= self.max_lsps
            choices = [igp, present if keep else igp, judged(_in_slots(self.network, found))]
            timed_out = plan.timed_out
        splits, after = min(choices, key=lambda c: (round(c[1].peak, 6), round(c[1].working, 6)))
        before = present[1]
        return {
            "splits": splits,
            "before": list(before.utilization),
            "after": list(after.utilization),
            "peaks": (before.peak, after.peak),
            "report": {
                "igp_max_utilization": igp[1].peak,
                "worst_failure": after.worst and after.worst.failure.name,
                "unrouted_bps": after.unrouted_bps,
                "timed_out": timed_out,
            },
        }


def _in_slots(network: Network, splits: list[_Split]) -> list[_Split]:
    """Round each demand's shares to the slots of a select group, as the switch would."""
    so_far: dict[tuple[str, str], float] = defaultdict(float)
    slots: Counter[Path] = Counter()
    for path, share in splits:
        pair = network.links[path[0]].src, network.links[path[-1]].dst
        slots[path] += round((so_far[pair] + share) * SLOTS) - round(so_far[pair] * SLOTS)
        so_far[pair] += share
    return [_Split(path, count / SLOTS) for path, count in slots.items() if count]


class Hybrid:
    options = HybridOptions

    def prepare(self, core: "Core", options: HybridOptions) -> Task:
        for switch in core.switches.values():
            if not (switch.features.select and switch.features.chaining):
                raise Refused(f"switch {switch.name} cannot split flows: it lacks select groups")
        engine, network = core.engine, core.engine.network
        matrix = _matrix(core, options)
        bypasses = {
            link.id: bypass.path
            for link in network.links
            if engine.usable[link.id]
            and core.switches.by_name[link.src].features.failover
            and (bypass := engine.link_bypass(link.id))
        }
        down = frozenset(link.id for link in network.links if not engine.usable[link.id])
        installed = [
            _Split(lsp.placement.path, lsp.share or 0)
            for lsp in _installed(core).values()
            if lsp.placement and down.isdisjoint(lsp.placement.path)
        ]
        solve = _Solve(
            network,
            [Demand(*pair, bps) for pair, bps in matrix.items()],
            bypasses,
            {link: int(bps) for link, bps in enumerate(engine.ledger.peak) if bps},
            down,
            installed,
            None if options.lsps is None else [_resolve(core, lsp) for lsp in options.lsps],
            options.survivable,
            options.max_lsps,
            options.time_limit,
        )
        return Task(solve, partial(_propose, core, matrix))


def clear(core: "Core") -> Report:
    """A command: all traffic outside users' LSPs goes back to the IGP."""
    deleted = list(_installed(core))
    _install(core, {})
    return lambda: {"deleted": deleted}


def _matrix(core: "Core", options: HybridOptions) -> dict[tuple[str, str], int]:
    if options.demands is None:
        if measured := core.traffic.matrix():
            return measured
        raise Refused("the switches have counted no traffic outside LSPs; give --demands")
    matrix: Counter[tuple[str, str]] = Counter()
    for cell in options.demands:
        src, dst = (core.topology.switch_named(node).dpid for node in (cell.src, cell.dst))
        # A user's LSP without a match takes all of the pair's traffic, and is counted as reserved.
        if src != dst and TrafficClass(src, dst) not in core.forwarding.members:
            matrix[cell.src, cell.dst] += cell.bandwidth
    return matrix


def _resolve(core: "Core", given: GivenLsp) -> _Split:
    path = []
    for a, b in pairwise(given.path):
        between = [link.id for link in core.topology.links_between(a, b) if link.src == a]
        links = [link for link in between if link in given.links] or between
        if not (usable := [link for link in links if core.engine.usable[link]]):
            raise Refused(f"the plan is stale: it needs link {a}->{b}, which is down or drained")
        path.append(usable[0])
    if len(set(given.path)) < len(given.path):
        raise InputError(f"the path {' > '.join(given.path)} visits a node twice")
    return _Split(tuple(path), given.share)


def _installed(core: "Core") -> dict[str, Lsp]:
    return {name: lsp for name, lsp in core.lsps.by_name.items() if lsp.owner == "hybrid"}


def _propose(core: "Core", matrix: dict[tuple[str, str], int], result: dict[str, Any]) -> Proposal:
    old = _installed(core)
    new = {lsp.name: lsp for lsp in (_to_lsp(core, *split) for split in result["splits"])}
    report = result["report"] | {
        "total_demand_bps": sum(matrix.values()),
        "lsps": [
            {
                "name": lsp.name,
                "from": lsp.spec.src,
                "to": lsp.spec.dst,
                "path": lsp.spec.path,
                "share": lsp.share,
                "bandwidth_bps": round(
                    (lsp.share or 0) * matrix.get((lsp.spec.src, lsp.spec.dst), 0)
                ),
            }
            for lsp in new.values()
        ],
        "added": [name for name in new if name not in old],
        "changed": [name for name in new if name in old and old[name].share != new[name].share],
        "deleted": [name for name in old if name not in new],
    }
    reserved = core.engine.ledger.peak.copy()

    def install() -> None:
        if (core.engine.ledger.peak > reserved).any():
            raise Refused("more has been reserved since the plan was made; make a new one")
        _install(core, new)

    return Proposal(result["before"], result["after"], result["peaks"], report, install)


def _to_lsp(core: "Core", path: Path, share: float) -> Lsp:
    """Named by its path, so that one which the next plan keeps also keeps its labels."""
    nodes = core.topology.network.path_nodes(path)
    ends = [core.topology.ends[link][0] for link in path]
    name = f"hybrid-{nodes[0][:40]}-{nodes[-1][:40]}-{zlib.crc32(str(ends).encode()):08x}"
    fields = {"name": name.replace("/", "_"), "from": nodes[0], "to": nodes[-1], "bandwidth": 0}
    spec = checked(LspSpec, fields | {"path": nodes, "ports": [port for _, port in ends]})
    return Lsp(spec, "hybrid", share)


def _install(core: "Core", new: dict[str, Lsp]) -> None:
    old = _installed(core)
    for name in old.keys() - new.keys():
        core.lsps.delete(name, "the hybrid optimizer no longer needs it")
    for name, lsp in new.items():
        if name in core.lsps.by_name and name not in old:
            raise Refused(f"the name {name} is taken by another LSP")
        core.lsps.put(lsp, _WHY)
