"""`mplste plan slots` and `plan profile`: the offline halves of risp and pbr."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli import inputs
from controller.cli.app import plan
from controller.cli.output import JsonFlag, note, print_json, print_table
from topologies.errors import InputError, MplsteError
from topologies.units import format_bandwidth

if TYPE_CHECKING:
    from te_apps.offline.profile import Allocation
    from te_apps.offline.profile_classes import TrafficClass
    from te_apps.offline.slots import SlotPlan
    from topologies.model import Network

_MOST_ROWS = 40

SolverOpt = Annotated[str, typer.Option(metavar="NAME", help="highs, cbc, gurobi, ...")]
TimeLimitOpt = Annotated[
    float, typer.Option(metavar="SECONDS", help="Then give the best that was found.")
]
AllFlag = Annotated[bool, typer.Option("--all", help="List every path.")]


@plan.command("slots")
def plan_slots(
    network: inputs.NetworkArg,
    demands: inputs.DemandsOpt = None,
    alpha: Annotated[
        float,
        typer.Option(metavar="A", help="1 minimizes the highest utilization, and 0 the mean."),
    ] = 0.5,
    relax: Annotated[
        bool, typer.Option("--relax", help="Solve the LP relaxation, which may split demands.")
    ] = False,
    solver: SolverOpt = "highs",
    time_limit: TimeLimitOpt = 30,
    capacity: inputs.CapacityOpt = None,
    capacity_scale: inputs.CapacityScaleOpt = 1,
    demand_scale: inputs.DemandScaleOpt = 1,
    every_row: AllFlag = False,
    json: JsonFlag = False,
) -> None:
    """Route demands whose bandwidth varies over the day, each on a fixed path."""
    from te_apps.offline import slots

    loaded = inputs.read_network(network, capacity, capacity_scale)
    traffic = inputs.read_demands(demands, loaded, demand_scale, keep_rows=True)
    found = slots.plan_slots(
        loaded, traffic, alpha=alpha, relax=relax, time_limit_s=time_limit, solver=solver
    )
    document = {"alpha": alpha, "relaxed": relax, **_slots_document(loaded, found)}
    if json:
        print_json(document)
    else:
        rows = [
            [format_bandwidth(lsp["bandwidth_bps"]), f"{lsp['share']:.3g}", " > ".join(lsp["path"])]
            for lsp in document["lsps"]
        ]
        _print_some(["PEAK", "SHARE", "PATH"], rows, every_row)
        print(f"time slots        {len(found.starts)}")
        print(f"peak utilization  {found.max_utilization:.4f}")
        print(f"mean utilization  {found.mean_utilization:.4f}")
        print(f"objective         {found.objective:.6f}" + " (optimal)" * found.optimal)
        if found.lower_bound is not None:
            print(f"lower bound       {found.lower_bound:.6f}")
    if not found.fits:
        verdict = "the demands do not fit" if found.optimal else "found no plan that fits"
        raise MplsteError(f"{verdict}: the busiest link is at {found.max_utilization:.2%}")


def _slots_document(network: "Network", found: "SlotPlan") -> dict[str, Any]:
    figures = "max_utilization", "mean_utilization", "objective", "lower_bound", "optimal", "fits"
    return {
        **{name: getattr(found, name) for name in figures},
        "slots": [f"{start // 60:02}:{start % 60:02}" for start in found.starts],
        "lsps": [
            {
                "from": demand.src,
                "to": demand.dst,
                "path": network.path_nodes(path),
                "links": path,
                "share": share,
                "bandwidth_bps": round(share * demand.bandwidth_bps),
                "profile": demand.profile and str(demand.profile),
            }
            for demand, shares in zip(found.demands, found.routes, strict=True)
            for path, share in shares.items()
        ],
        "links": _links(network, "peak_bps", found.peak_bps),
    }


@plan.command("profile")
def plan_profile(
    network: inputs.NetworkArg,
    demands: Annotated[
        str | None,
        typer.Option(
            "--demands",
            "--profile",
            metavar="FILE",
            help="The traffic profile: from,to,bandwidth and optionally class.",
        ),
    ] = None,
    residue: Annotated[
        float, typer.Option(metavar="SHARE", help="Keep this share of each link for any class.")
    ] = 0,
    minimum: Annotated[
        str,
        typer.Option(
            metavar="SHARES", help="What a class gets before any gets more, like 0.2+gold@0.8."
        ),
    ] = "",
    fairness: Annotated[
        float,
        typer.Option(
            metavar="F", help="How much dearer a class's last lost bit is than its first."
        ),
    ] = 1,
    solver: SolverOpt = "highs",
    time_limit: TimeLimitOpt = 60,
    capacity: inputs.CapacityOpt = None,
    capacity_scale: inputs.CapacityScaleOpt = 1,
    demand_scale: inputs.DemandScaleOpt = 1,
    every_row: AllFlag = False,
    json: JsonFlag = False,
) -> None:
    """Share out the links among the classes of a traffic profile, as pbr does."""
    from te_apps.offline.profile import preallocate
    from te_apps.offline.profile_classes import Terms, classes_of, parse_minimum

    if not time_limit > 0:
        raise InputError(f"the time limit must be above zero, not {time_limit}")
    terms = Terms(residue, parse_minimum(minimum), fairness)
    loaded = inputs.read_network(network, capacity, capacity_scale)
    profile = classes_of(inputs.read_demands(demands, loaded, demand_scale))
    terms.check_names(profile)
    found = preallocate(loaded, profile, terms, time_limit_s=time_limit, solver=solver)
    document = _profile_document(loaded, profile, found)
    short = [
        key
        for key, bps in profile.items()
        if sum(found.paths[key].values()) < terms.minimum_share(key) * bps * (1 - 1e-6) - 1
    ]
    if short:
        note(f"{len(short)} of {len(profile)} classes get less than their minimum, as {short[0]}")
    if not found.optimal:
        note("time ran out: the allocation fits, but a higher --time-limit may find a better one")
    if json:
        print_json(document)
        return
    rows = [
        [
            str(key),
            *(format_bandwidth(row[name]) for name in ("profile_bps", "allocated_bps")),
            ", ".join(
                f"{' > '.join(part['path'])} ({format_bandwidth(part['bandwidth_bps'])})"
                for part in row["paths"]
            ),
        ]
        for key, row in zip(profile, document["classes"], strict=True)
    ]
    _print_some(["CLASS", "PROFILE", "ALLOCATED", "PATHS"], rows, every_row)
    print(f"allocated         {format_bandwidth(document['allocated_bps'])}")
    print(f"on excess edges   {format_bandwidth(document['excess_bps'])}")
    print(f"peak utilization  {document['max_utilization']:.4f}")


def _profile_document(
    network: "Network", profile: dict["TrafficClass", int], found: "Allocation"
) -> dict[str, Any]:
    loads = [0] * len(network.links)
    classes: list[dict[str, Any]] = []
    for key, bps in profile.items():
        rates = found.paths[key]
        for path, rate in rates.items():
            for link in path:
                loads[link] += rate
        classes.append(
            {
                "from": key.src,
                "to": key.dst,
                "class": key.name,
                "profile_bps": bps,
                "allocated_bps": sum(rates.values()),
                "excess_bps": bps - sum(rates.values()),
                "paths": [
                    {"path": network.path_nodes(path), "links": path, "bandwidth_bps": rate}
                    for path, rate in rates.items()
                ],
            }
        )
    links = _links(network, "allocated_bps", loads)
    return {
        **{key: sum(row[key] for row in classes) for key in ("allocated_bps", "excess_bps")},
        "max_utilization": max((link["utilization"] for link in links), default=0),
        "optimal": found.optimal,
        "classes": classes,
        "links": links,
    }


def _links(network: "Network", name: str, loads: Iterable[int]) -> list[dict[str, Any]]:
    return [
        {"id": link.id, "from": link.src, "to": link.dst, "capacity_bps": capacity}
        | {name: bps, "utilization": bps / max(capacity, 1)}
        for link, capacity, bps in zip(network.links, network.capacities(), loads, strict=True)
    ]


def _print_some(columns: Sequence[str], rows: list[list[str]], every_row: bool) -> None:
    shown = rows if every_row else rows[:_MOST_ROWS]
    print_table(columns, shown)
    more = len(rows) - len(shown)
    print(f"and {more} more (see --all or --json)\n" if more else "")
