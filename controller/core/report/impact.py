"""What the failure of one cable would do to the LSPs and their reservations. Changes nothing."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from controller.core.base.errors import NotFound
from controller.core.lsp.views import protected_hops
from controller.core.ted.topology import Topology
from te_apps.admission import Engine
from te_apps.online.registry import make_policy
from te_apps.request import Path, Placement, Refused, Request
from te_apps.rerouting import readmit
from topologies.model import Network


class _Snapshot(NamedTuple):
    network: Network
    failed: frozenset[int]
    usable: list[bool]
    booked: dict[str, tuple[Request, Placement]]
    repairable: dict[str, bool]
    """For each LSP on the cable, whether a switch holds a bypass for it."""


def of_failure(topology: Topology, link: int) -> Callable[[], dict[str, Any]]:
    """Take a snapshot. The function returned works on that alone, so any thread may call it."""
    engine = topology.engine
    if not 0 <= link < len(engine.network.links):
        raise NotFound(f"there is no link {link}")
    failed = frozenset(i for i in (link, engine.network.links[link].reverse) if i is not None)
    booked = {name: (lsp.request, lsp.placement) for name, lsp in engine.lsps.items()}
    repairable = {
        name: protected_hops(topology, booked[name][1])[booked[name][1].path.index(each)]
        for each in failed
        for name in engine.users(each)
    }
    snapshot = _Snapshot(engine.network, failed, engine.usable.tolist(), booked, repairable)
    return partial(_judge, snapshot)


def _judge(snapshot: _Snapshot) -> dict[str, Any]:
    network, engine = snapshot.network, Engine(snapshot.network)
    for request, placement in snapshot.booked.values():
        engine.restore(request, placement)
    for link, usable in enumerate(snapshot.usable):
        engine.set_usable(link, usable and link not in snapshot.failed)
    repairs = {
        name: _repaired(snapshot, snapshot.booked[name][1]) if repairable else ()
        for name, repairable in snapshot.repairable.items()
    }
    loads = np.zeros((len(network.links), len(engine.ledger.starts)), np.int64)
    for name, (request, placement) in snapshot.booked.items():
        for link in repairs.get(name, placement.path):
            loads[link] += engine.ledger.rates(request)
    reasons = _reroute(snapshot, engine)
    return {
        "failed": sorted(snapshot.failed),
        "lsps": [
            {
                "name": name,
                "bandwidth_bps": snapshot.booked[name][0].bandwidth_bps,
                "preempted": name not in repairs,
                "repair": network.path_nodes(repairs.get(name, ())) or None,
                "path": None if reason else network.path_nodes(engine.lsps[name].placement.path),
                "reason": reason,
            }
            for name, reason in reasons.items()
        ],
        "links": [
            {"id": link, "repaired_bps": int(bps), "rerouted_bps": engine.ledger.reserved_bps(link)}
            for link, bps in enumerate(loads.max(axis=1))
        ],
    }


def _repaired(snapshot: _Snapshot, placement: Placement) -> Path:
    """The packets' way while the bypass carries them: up to the cut, around it, and onward."""
    links, path = snapshot.network.links, placement.path
    hop = next(hop for hop, link in enumerate(path) if link in snapshot.failed)
    bypass = placement.bypasses[hop]
    assert bypass is not None
    merge = [links[link].dst for link in path].index(links[bypass.path[-1]].dst)
    return (*path[:hop], *bypass.path, *path[merge + 1 :])


def _reroute(snapshot: _Snapshot, engine: Engine) -> dict[str, str | None]:
    """Admit the displaced again, best first. Returns why each would stay down, or None.

    A policy belongs to one engine and may have learned from it, so CSPF stands in for them all.
    """

    def former(name: str) -> tuple[Request, Path]:
        request, placement = snapshot.booked[name]
        return request, placement.path

    for name in snapshot.repairable:
        engine.release(name)
    outcomes = readmit(engine, make_policy("cspf"), snapshot.repairable, former)
    return {name: str(each) if isinstance(each, Refused) else None for name, each in outcomes}
