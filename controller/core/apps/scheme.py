"""A scheme as an app: its splits become LSPs that reserve nothing.

This runs in a worker that lasts from one decision to the next, so a scheme may keep any state.
"""

from collections.abc import Collection, Iterable, Sequence

import numpy as np

from controller.core.apps.app import AppLsp, Plan, Snapshot
from controller.core.apps.shares import ends_of, name_of
from controller.core.base.settings import SchemeSettings
from controller.dataplane.spread import SLOTS
from te_apps.routing.ecmp import warm_up
from te_apps.routing.graph import Floats, Mask
from te_apps.routing.shares import nearest_slots
from te_apps.schemes.runner import Runner

NAME = "scheme"
_MOST_MATRICES = 2000
_MOST_CELLS = 20_000_000


class SchemeApp:
    """Matrices are [from, to], and lack the nodes that were found after they were measured."""

    def __init__(
        self, settings: SchemeSettings, snapshot: Snapshot, past: Sequence[Floats]
    ) -> None:
        self._runner = Runner(settings.recipe, snapshot.network)
        self._history = self._by_pair(() if settings.history is None else settings.history)
        self._given = len(self._history)
        self.extend(past)
        # Only deciding should count against the time limit.
        warm_up()
        self._runner.table.candidates(np.ones(self._runner.table.count, np.bool_))
        self._runner.train(self._history, *_links(snapshot))

    def extend(self, measured: Sequence[Floats]) -> None:
        given, own = np.split(self._history, [self._given])
        own = np.vstack([own, self._by_pair(measured)])
        self._history = np.vstack(
            [given, own[-kept_matrices(self._runner.table.graph.node_count) :]]
        )

    def plan(self, snapshot: Snapshot) -> Plan:
        network, (usable, reserved) = snapshot.network, _links(snapshot)
        wanted = self._runner.decide(self._history, usable, reserved)
        forwarding, shares = wanted.forwarding, wanted.by_path()
        slots = nearest_slots(((ends_of(network, path), x) for path, x in shares.items()), SLOTS)
        lsps = {
            name_of(NAME, snapshot, path, wanted.shortcuts): AppLsp(
                *ends_of(network, path), path, count / SLOTS, shortcut=wanted.shortcuts
            )
            for path, count in zip(shares, slots, strict=True)
            if count
        }

        def utilization(plan: Collection[AppLsp]) -> list[float]:
            by_path = {lsp.path: lsp.share or 0 for lsp in plan if lsp.path}
            splits = forwarding.by_shares(by_path, any(lsp.shortcut for lsp in plan))
            loads = splits.loads(self._history[-1]) + reserved
            return list((loads / forwarding.capacity).tolist())

        before, after = utilization(snapshot.lsps.values()), utilization(lsps.values())
        return Plan(lsps, before, after, (max(before), max(after)))

    def _by_pair(self, squares: Iterable[Floats]) -> Floats:
        table = self._runner.table
        padded = (np.pad(each, (0, table.graph.node_count - len(each))) for each in squares)
        rows = [square[table.sources, table.targets] for square in padded]
        return np.array(rows).reshape(len(rows), table.count)


def kept_matrices(nodes: int) -> int:
    """How many measured matrices the history holds."""
    return max(1, min(_MOST_MATRICES, _MOST_CELLS // nodes**2))


def _links(snapshot: Snapshot) -> tuple[Mask, Floats]:
    usable = ~np.isin(range(len(snapshot.network.links)), list(snapshot.down))
    return usable, np.array(snapshot.reserved_bps, float)


# The worker's two jobs, and what it keeps between them.
_in_this_worker: dict[str, SchemeApp] = {}


def start(settings: SchemeSettings, past: Sequence[Floats], snapshot: Snapshot) -> None:
    _in_this_worker[NAME] = SchemeApp(settings, snapshot, past)


def decide(measured: Sequence[Floats], snapshot: Snapshot) -> Plan:
    """`measured` has the matrices that have come since the last job."""
    _in_this_worker[NAME].extend(measured)
    return _in_this_worker[NAME].plan(snapshot)
