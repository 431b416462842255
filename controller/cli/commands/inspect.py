"""`mplste inspect`: check and summarize a network and its demands."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli import inputs
from controller.cli.app import app
from controller.cli.output import JsonFlag, note, print_json
from controller.cli.targets import check_targets
from topologies.units import format_bandwidth

if TYPE_CHECKING:
    from topologies.model import Demand, Network

_MOST_NAMED = 12


@app.command()
def inspect(
    network: inputs.NetworkArg,
    demands: inputs.DemandsOpt = None,
    capacity: inputs.CapacityOpt = None,
    capacity_scale: inputs.CapacityScaleOpt = 1,
    demand_scale: inputs.DemandScaleOpt = 1,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the network in a PNG, SVG or PDF file."),
    ] = None,
    json: JsonFlag = False,
) -> None:
    """Check and summarize a network and its demands."""
    check_targets(inputs.files(network, *(demands or ())), plot=plot)
    loaded = inputs.read_network(network, capacity, capacity_scale)
    traffic = inputs.read_demands(demands, loaded, demand_scale, required=False)
    summary = _network_summary(loaded) | _demand_summary(loaded, traffic)
    if missing := loaded.missing_capacities():
        note(f"{network}: {missing}")
    if plot:
        from topologies.drawing import draw
        from topologies.formats.text import write_file

        write_file(plot, draw(loaded, plot.suffix.lower()[1:], note))
        note(f"wrote {plot}")
    if json:
        print_json(summary)
    else:
        for heading, text in _lines(summary).items():
            print(f"{heading:<10}{text}")


def _network_summary(network: "Network") -> dict[str, Any]:
    from topologies import structure

    known = [link.capacity_bps for link in network.links if link.capacity_bps is not None]
    ways = Counter((link.src, link.dst) for link in network.links)
    return {
        "name": network.name,
        "nodes": len(network.nodes),
        "links": len(network.links),
        "cables": len(network.cables()),
        "one_way_links": sum(link.reverse is None for link in network.links),
        "parallel_links": len(network.links) - len(ways),
        "hosts": len(network.hosts),
        "links_without_capacity": len(network.links) - len(known),
        "min_capacity_bps": min(known, default=None),
        "max_capacity_bps": max(known, default=None),
        "total_capacity_bps": sum(known),
        "bridges": [[link.src, link.dst] for link in structure.bridges(network)],
        "parts": structure.parts(network),
    }


def _demand_summary(network: "Network", demands: list["Demand"]) -> dict[str, Any]:
    from topologies import structure

    changes: Counter[int] = Counter()
    for demand in demands:
        if demand.profile is None:
            changes[0] += demand.bandwidth_bps
            continue
        rates = demand.profile.rates_bps
        for start, rate, before in zip(demand.profile.starts, rates, (0, *rates), strict=False):
            changes[start] += rate - before
    level = busiest = minute = 0
    for start in sorted(changes):
        level += changes[start]
        if level > busiest:
            busiest, minute = level, start
    return {
        "demands": len(demands),
        "total_demand_bps": sum(demand.bandwidth_bps for demand in demands),
        "max_demand_bps": max((demand.bandwidth_bps for demand in demands), default=0),
        "time_slots": len(changes),
        "busiest_time": f"{minute // 60:02}:{minute % 60:02}" if len(changes) > 1 else None,
        "busiest_demand_bps": busiest,
        "demands_without_path": [[d.src, d.dst] for d in structure.unreachable(network, demands)],
    }


def _lines(summary: dict[str, Any]) -> dict[str, str]:
    def bps(key: str) -> str:
        return format_bandwidth(summary[f"{key}_bps"])

    kinds = {
        "full-duplex": summary["cables"] - summary["one_way_links"],
        "one-way": summary["one_way_links"],
    }
    cables = " and ".join(f"{count} {kind}" for kind, count in kinds.items() if count) or "no"
    links = f"{summary['links']} directions, on {cables} cables"
    if summary["parallel_links"]:
        links += f"; {summary['parallel_links']} directions run parallel to another"
    capacity = []
    if summary["min_capacity_bps"] is not None:
        capacity.append(" to ".join(dict.fromkeys(map(bps, ("min_capacity", "max_capacity")))))
    if summary["links_without_capacity"]:
        capacity.append(f"none on {summary['links_without_capacity']} directions")
    parts, bridges = summary["parts"], summary["bridges"]
    lines = {
        "network": summary["name"],
        "nodes": str(summary["nodes"]),
        "hosts": str(summary["hosts"] or ""),
        "links": links,
        "capacity": "; ".join(capacity),
        "parts": "1, connected",
        "bridges": "none",
        "demands": "none",
    }
    if len(parts) > 1:
        apart = _some([f"[{_some(part)}]" for part in parts[1:]])
        lines["parts"] = f"{len(parts)}; disconnected from the largest: {apart}"
    if bridges:
        named = _some([f"{a} - {b}" for a, b in bridges])
        lines["bridges"] = f"{len(bridges)}, which no bypass can protect: {named}"
    if summary["demands"]:
        lines["demands"] = (
            f"{summary['demands']}, {bps('total_demand')} in total, the largest {bps('max_demand')}"
        )
    if summary["busiest_time"]:
        lines["profiles"] = (
            f"{summary['time_slots']} slots a day; the total adds up peaks, and the busiest slot "
            f"has {bps('busiest_demand')} from {summary['busiest_time']}"
        )
    if lost := summary["demands_without_path"]:
        lines["no path"] = f"{len(lost)}: {_some([f'{a} -> {b}' for a, b in lost])}"
    return {heading: text for heading, text in lines.items() if text}


def _some(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more (see --json)" if more > 0 else "")
