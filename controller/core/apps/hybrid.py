"""The hybrid optimizer on the live network: part of the IGP's traffic is steered into LSPs.

These LSPs reserve nothing, like the IGP traffic that they carry, so they never cost a user a
reservation.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from controller.core.apps.app import AppLsp, Options, Plan, Snapshot
from controller.core.apps.shares import check_splitting, name_of
from controller.core.base.spec import Bandwidth, Many, Spec
from controller.dataplane.spread import SLOTS
from te_apps.offline.limits import MAX_TARGET, Limits, parse_limits
from te_apps.request import Path, Refused
from topologies.errors import InputError, unknown
from topologies.model import Demand

if TYPE_CHECKING:
    from te_apps.offline import hybrid


class Cell(Spec):
    """One entry of a traffic matrix."""

    src: str = Field(alias="from")
    dst: str = Field(alias="to")
    bandwidth: Bandwidth


class GivenLsp(Spec):
    """An LSP of a plan that was made earlier, and the share of its traffic that it takes."""

    path: Annotated[Many[str], Field(min_length=2)]
    share: Annotated[float, Field(gt=0, le=1.000001)]
    links: Many[int] = ()
    """Ids that tell parallel links apart."""
    shortcut: bool = False


class HybridOptions(Options):
    """The body of `/v1/optimize/hybrid`."""

    demands: Many[Cell] | None = None
    """The traffic outside users' LSPs. By default, what the switches' counters show."""
    survivable: bool = False
    failures_first: bool = False
    """It implies `survivable`."""
    shortcuts: bool = False
    max_lsps: Annotated[int, Field(ge=0)] | None = None
    target: Annotated[float, Field(gt=0, le=MAX_TARGET)] | None = None
    max_stretch: float | None = None
    max_hops: str | None = None
    max_delay: str | None = None
    """With a plus sign, these two count from the shortest path."""
    lsps: Many[GivenLsp] | None = None
    """A plan made earlier, to judge and install in place of solving."""

    @property
    def limits(self) -> Limits:
        return parse_limits(self.max_stretch, self.max_hops, self.max_delay)


class Hybrid:
    """Lowers the peak utilization with few LSPs, and leaves the rest of the traffic to the IGP."""

    name = "hybrid"
    options = HybridOptions

    def check(self, snapshot: Snapshot, options: HybridOptions) -> None:
        options.limits.check(snapshot.network)
        _matrix(snapshot, options), _given(snapshot, options)
        check_splitting(snapshot)

    def plan(self, snapshot: Snapshot, options: HybridOptions) -> Plan:
        from te_apps.offline.hybrid import Lsp
        from te_apps.offline.hybrid.evaluation import assess
        from te_apps.offline.hybrid.report import lsps_report
        from te_apps.offline.hybrid.rounding import in_slots

        def planned(lsps: Iterable[AppLsp]) -> list[Lsp]:
            return [Lsp(x.src, x.dst, x.path, 0, x.share or 0, x.shortcut) for x in lsps]

        problem, down = _problem(snapshot, options), snapshot.down
        up = (lsp for lsp in snapshot.lsps.values() if lsp.path and down.isdisjoint(lsp.path))
        present = assess(problem, planned(up))
        if options.lsps is None:
            best = _solve(problem, options, present)
        else:
            given = planned(_given(snapshot, options))
            best = assess(problem, in_slots(problem, given, SLOTS, 0))
        lsps = {
            name_of(self.name, snapshot, x.path, x.shortcut): AppLsp(
                x.src, x.dst, x.path, x.share, shortcut=x.shortcut
            )
            for x in best.lsps
        }
        report = lsps_report(problem, best)
        for name, row in zip(lsps, report["lsps"], strict=True):
            row["name"] = name
        before, after = present.after, best.after
        report |= {
            "igp_max_utilization": best.before.peak,
            "worst_failure": after.worst and after.worst.failure.name,
            "unrouted_bps": after.unrouted_bps,
        }
        peaks = before.peak, after.peak
        return Plan(lsps, list(before.utilization), list(after.utilization), peaks, report)


def _problem(snapshot: Snapshot, options: HybridOptions) -> "hybrid.Problem":
    from te_apps.offline import hybrid

    survivable = options.survivable or options.failures_first
    failures = hybrid.link_failures(snapshot.network) if survivable else ()
    return hybrid.Problem(
        snapshot.network,
        [Demand(*pair, bps) for pair, bps in _matrix(snapshot, options).items()],
        [failure for failure in failures if not failure.links <= snapshot.down],
        snapshot.bypasses,
        {link: bps for link, bps in enumerate(snapshot.reserved_bps) if bps},
        snapshot.down,
    )


def _solve(
    problem: "hybrid.Problem", options: HybridOptions, present: "hybrid.Plan"
) -> "hybrid.Plan":
    """Cut short or rounded, the solver's plan may be no better than what there is."""
    from te_apps.offline.hybrid import plan_hybrid
    from te_apps.offline.hybrid.evaluation import assess
    from te_apps.offline.hybrid.review import Review
    from te_apps.offline.hybrid.rounding import in_slots

    def solve(target: float | None, seconds: float) -> tuple["hybrid.Plan", "hybrid.Plan"]:
        exact = plan_hybrid(
            problem,
            max_lsps=options.max_lsps,
            time_limit_s=seconds,
            shortcuts=options.shortcuts,
            limits=options.limits,
            target=target,
            failures_first=options.failures_first,
        )
        return exact, assess(problem, in_slots(problem, exact.lsps, SLOTS, seconds / 10))

    def rank(plan: "hybrid.Plan") -> tuple[float, ...]:
        peaks = round(plan.after.peak, 6), round(plan.after.working, 6)
        return (0, len(plan.lsps), *peaks) if plan.meets_target else (1, *peaks)

    def rise(plan: "hybrid.Plan") -> float:
        return sum(new.peak - old.peak for old, new in plan.risen)

    target = options.target
    solved, rounded = solve(target, options.time_limit / (2 if target else 1))
    choices = [replace(present, lsps=(), after=present.before), present, rounded]
    if target and solved.meets_target and rounded.after.peak > target:
        # Rounding to a select group's slots has lost the target, so aim below it.
        margin = 2 * (rounded.after.peak - solved.after.peak)
        choices.append(solve(max(target - margin, target / 2), options.time_limit / 2)[1])
    if (
        (options.max_lsps is not None and len(present.lsps) > options.max_lsps)
        or any(lsp.shortcut != options.shortcuts for lsp in present.lsps)
        or not Review(problem).keeps(present.lsps, options.limits)
        or (options.failures_first and rise(present) > rise(rounded))
    ):
        del choices[1]
    return min((replace(solved, lsps=x.lsps, after=x.after) for x in choices), key=rank)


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


def _given(snapshot: Snapshot, options: HybridOptions) -> list[AppLsp]:
    out: defaultdict[str, dict[str, list[int]]] = defaultdict(dict)
    for link in snapshot.network.links:
        out[link.src].setdefault(link.dst, []).append(link.id)
    shares: dict[tuple[Path, bool], float] = defaultdict(float)
    for given in options.lsps or ():
        if len(set(map(snapshot.network.index_of, given.path))) < len(given.path):
            raise InputError(f"the path {' > '.join(given.path)} visits a node twice")
        path = []
        for a, b in pairwise(given.path):
            if b not in out[a]:
                raise InputError(f"no link joins {a} and {b}: {unknown('neighbour', b, out[a])}")
            meant = [link for link in out[a][b] if link in given.links] or out[a][b]
            if not (usable := [link for link in meant if link not in snapshot.down]):
                raise Refused(
                    f"the plan is stale: it needs link {a}->{b}, which is down or drained"
                )
            path.append(usable[0])
        shares[tuple(path), given.shortcut] += given.share
    links = snapshot.network.links
    return [
        AppLsp(links[way[0]].src, links[way[-1]].dst, way, share, shortcut=shortcut)
        for (way, shortcut), share in shares.items()
    ]
