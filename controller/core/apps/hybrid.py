"""The hybrid optimizer on the live network: part of the IGP's traffic is steered into LSPs.

These LSPs reserve nothing, like the IGP traffic that they carry, so they never cost a user a
reservation.
"""

import zlib
from collections import Counter, defaultdict
from itertools import pairwise
from typing import Annotated, NamedTuple

from pydantic import Field

from controller.core.apps.app import AppLsp, Options, Plan, Snapshot
from controller.core.base.spec import Bandwidth, Many, Spec
from controller.dataplane.spread import SLOTS
from te_apps.request import Path, Refused
from topologies.errors import InputError, unknown
from topologies.model import Demand, Network


class Cell(Spec):
    """One entry of a traffic matrix."""

    src: str = Field(alias="from")
    dst: str = Field(alias="to")
    bandwidth: Bandwidth


class GivenLsp(Spec):
    """An LSP of a plan that was made earlier, and the share of its pair's traffic that it takes."""

    path: Annotated[Many[str], Field(min_length=2)]
    share: Annotated[float, Field(gt=0, le=1.000001)]
    links: Many[int] = ()
    """Ids that tell parallel links apart."""


class HybridOptions(Options):
    """The body of `/v1/optimize/hybrid`."""

    demands: Many[Cell] | None = None
    """The traffic outside users' LSPs. By default, what the switches' counters show."""
    survivable: bool = False
    max_lsps: Annotated[int, Field(ge=0)] | None = None
    lsps: Many[GivenLsp] | None = None
    """A plan made earlier, to judge and install in place of solving."""


class _Split(NamedTuple):
    path: Path
    share: float


class Hybrid:
    """Lowers the peak utilization with few LSPs, and leaves the rest of the traffic to the IGP."""

    name = "hybrid"
    options = HybridOptions

    def check(self, snapshot: Snapshot, options: HybridOptions) -> None:
        _matrix(snapshot, options), _given(snapshot, options)
        for name, features in snapshot.features.items():
            if not features.splits:
                raise Refused(f"switch {name} cannot split flows: it lacks select groups")

    def plan(self, snapshot: Snapshot, options: HybridOptions) -> Plan:
        from te_apps.offline import hybrid

        network, down, matrix = snapshot.network, snapshot.down, _matrix(snapshot, options)
        failures = hybrid.link_failures(network) if options.survivable else ()
        problem = hybrid.Problem(
            network,
            [Demand(*pair, bps) for pair, bps in matrix.items()],
            [failure for failure in failures if not failure.links <= down],
            snapshot.bypasses,
            {link: bps for link, bps in enumerate(snapshot.reserved_bps) if bps},
            down,
        )

        def judged(splits: list[_Split]) -> tuple[list[_Split], hybrid.Loads]:
            lsps = [hybrid.Lsp(*_ends(network, path), path, 0, share) for path, share in splits]
            return splits, hybrid.evaluate(problem, lsps)

        up = (lsp for lsp in snapshot.lsps.values() if lsp.path and down.isdisjoint(lsp.path))
        igp, present = judged([]), judged([_Split(lsp.path, lsp.share or 0) for lsp in up])
        if options.lsps is not None:
            choices, timed_out = [judged(_in_slots(network, _given(snapshot, options)))], False
        else:
            most = options.max_lsps
            solved = hybrid.plan_hybrid(problem, max_lsps=most, time_limit_s=options.time_limit)
            found = _in_slots(network, [_Split(lsp.path, lsp.share) for lsp in solved.lsps])
            # Cut short or rounded, the solver's plan may be no better than what there is.
            keep = most is None or len(present[0]) <= most
            choices, timed_out = [igp, present if keep else igp, judged(found)], solved.timed_out
        splits, after = min(choices, key=lambda c: (round(c[1].peak, 6), round(c[1].working, 6)))
        lsps = {_name(snapshot, path): AppLsp(*_ends(network, path), path, s) for path, s in splits}
        report = {
            "igp_max_utilization": igp[1].peak,
            "worst_failure": after.worst and after.worst.failure.name,
            "unrouted_bps": after.unrouted_bps,
            "timed_out": timed_out,
            "total_demand_bps": sum(matrix.values()),
            "lsps": [
                {
                    "name": name,
                    "from": lsp.src,
                    "to": lsp.dst,
                    "path": network.path_nodes(lsp.path),
                    "share": lsp.share,
                    "bandwidth_bps": round((lsp.share or 0) * matrix[lsp.src, lsp.dst]),
                }
                for name, lsp in lsps.items()
            ],
        }
        before = present[1]
        peaks = before.peak, after.peak
        return Plan(lsps, list(before.utilization), list(after.utilization), peaks, report)


def _matrix(snapshot: Snapshot, options: HybridOptions) -> Counter[tuple[str, str]]:
    if options.demands is None:
        if snapshot.traffic_bps:
            return Counter(snapshot.traffic_bps)
        raise Refused("the switches have counted no traffic outside LSPs; give --demands")
    matrix: Counter[tuple[str, str]] = Counter()
    for cell in options.demands:
        src, dst = map(snapshot.network.index_of, pair := (cell.src, cell.dst))
        # What a user's LSP takes is counted as reserved.
        if src != dst and pair not in snapshot.steered:
            matrix[pair] += cell.bandwidth
    return matrix


def _given(snapshot: Snapshot, options: HybridOptions) -> list[_Split]:
    out: defaultdict[str, dict[str, list[int]]] = defaultdict(dict)
    for link in snapshot.network.links:
        out[link.src].setdefault(link.dst, []).append(link.id)
    splits = []
    for given in options.lsps or ():
        if len(set(map(snapshot.network.index_of, given.path))) < len(given.path):
            raise InputError(f"the path {' > '.join(given.path)} visits a node twice")
        path = []
        for a, b in pairwise(given.path):
            if b not in out[a]:
                raise InputError(f"no link joins {a} and {b}: {unknown('neighbour', b, out[a])}")
            links = [link for link in out[a][b] if link in given.links] or out[a][b]
            if not (usable := [link for link in links if link not in snapshot.down]):
                raise Refused(
                    f"the plan is stale: it needs link {a}->{b}, which is down or drained"
                )
            path.append(usable[0])
        splits.append(_Split(tuple(path), given.share))
    return splits


def _in_slots(network: Network, splits: list[_Split]) -> list[_Split]:
    """Round each demand's shares to the slots of a select group, as the switch would."""
    so_far: dict[tuple[str, str], float] = defaultdict(float)
    slots: Counter[Path] = Counter()
    for path, share in splits:
        pair = _ends(network, path)
        slots[path] += round((so_far[pair] + share) * SLOTS) - round(so_far[pair] * SLOTS)
        so_far[pair] += share
    return [_Split(path, count / SLOTS) for path, count in slots.items() if count]


def _ends(network: Network, path: Path) -> tuple[str, str]:
    return network.links[path[0]].src, network.links[path[-1]].dst


def _name(snapshot: Snapshot, path: Path) -> str:
    """By its path, so that an LSP which the next plan keeps also keeps its labels."""
    (src, dst), ports = _ends(snapshot.network, path), [snapshot.ports[link] for link in path]
    return f"hybrid-{src[:40]}-{dst[:40]}-{zlib.crc32(str(ports).encode()):08x}".replace("/", "_")
