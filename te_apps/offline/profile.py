"""The pre-allocation of link capacity to the classes of a traffic profile."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from te_apps.offline.path_flows import Commodity, PathFlows
from te_apps.offline.profile_classes import Terms, TrafficClass
from te_apps.offline.solver import DEFAULT_SOLVER
from te_apps.request import Path
from topologies.model import Network

# The exponential cost of fairness is cut into this many straight pieces.
_PIECES = 20


@dataclass(frozen=True)
class Allocation:
    """The bit/s that each class has on each path. `optimal` is false if time ran out."""

    paths: dict[TrafficClass, dict[Path, int]]
    optimal: bool = True


def preallocate(
    network: Network,
    profile: Mapping[TrafficClass, int],
    terms: Terms | None = None,
    *,
    free_bps: Sequence[int] | None = None,
    carried_bps: Mapping[TrafficClass, int] | None = None,
    time_limit_s: float = 60.0,
    solver: str = DEFAULT_SOLVER,
) -> Allocation:
    """Carry as much of the profile as fits, on as few links as possible.

    A multi-commodity flow in which a link costs 1, and each class has an excess edge at a far
    higher cost. Fairness and minimum levels make that cost convex. With `free_bps` and
    `carried_bps`, it allocates the residual network to the residual profile.

    Suri, Waldvogel, Bauer and Warkhede, "Profile-based routing and traffic engineering", sections
    7.1, 7.4 and 9.
    """
    terms, carried = terms or Terms(), carried_bps or {}
    free = network.capacities() if free_bps is None else free_bps
    room = [
        max(0, bps - round(terms.residue * (link.capacity_bps or 0)))
        for link, bps in zip(network.links, free, strict=True)
    ]
    wanted = {key: left for key, bps in profile.items() if (left := bps - carried.get(key, 0)) > 0}
    if not wanted:
        return Allocation({})
    commodities = [
        Commodity(network.index_of(key.src), (network.index_of(key.dst),), (bps,))
        for key, bps in wanted.items()
    ]
    usable = [bps > 0 for bps in room]
    flows = PathFlows(network, commodities, usable, room, hop_cost=1.0, solver=solver)
    _add_excess_edges(flows, {key: profile[key] for key in wanted}, terms, len(network.nodes))
    outcome = flows.optimize(time_limit_s)
    paths = dict(zip(wanted, flows.flows(outcome.values), strict=True))
    _trim(paths, wanted, room)
    return Allocation(paths, outcome.optimal)


def _add_excess_edges(
    flows: PathFlows, profile: Mapping[TrafficClass, int], terms: Terms, node_count: int
) -> None:
    """One column for each stretch of a class's loss, at a cost that rises from one to the next."""
    whole = np.array(list(profile.values())) / flows.unit_bps
    may_lose = 1 - np.array([terms.minimum_share(key) for key in profile])
    cost = 100.0 * node_count
    pieces = _PIECES if terms.fairness > 1 else 1
    for piece in range(pieces):
        width = np.clip(may_lose - piece / pieces, 0, 1 / pieces)
        flows.add_excess(cost * terms.fairness ** (piece / pieces), whole * width)
    # A bit below the minimum outweighs a bit of every class that its path could displace.
    flows.add_excess(cost * terms.fairness * node_count)


def _trim(
    paths: dict[TrafficClass, dict[Path, int]], wanted: Mapping[TrafficClass, int], room: list[int]
) -> None:
    """Take back the few bit/s by which rounding overshot a link or a class."""
    for key, rates in paths.items():
        left = wanted[key]
        for path, bps in list(rates.items()):
            rates[path] = bps = min(bps, left, *(room[link] for link in path))
            left -= bps
            for link in path:
                room[link] -= bps
            if not bps:
                del rates[path]
