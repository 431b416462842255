"""The exact probability that the next request finds no path with room for it."""

from dataclasses import dataclass

import numpy as np

from te_apps.admission import Engine
from te_apps.online.pbr import Pbr
from te_apps.online.policy import Policy
from te_apps.online.registry import BUILT_IN
from te_apps.online.risp import Risp
from te_apps.request import UNCONSTRAINED
from te_apps.routing.graph import Floats
from te_apps.routing.shortest import widths_from
from te_apps.simulation.traffic import TrafficModel

# How many widest-path searches a trial may spend, and over how many moments it spreads them.
_SEARCHES, _FEWEST, _MOST = 20_000, 10, 500


@dataclass(frozen=True)
class ExactBlocking:
    """Σ over pairs of the pair's share x the chance that a size exceeds its widest path."""

    model: TrafficModel
    policy: Policy

    @classmethod
    def of(cls, model: TrafficModel, policy: Policy) -> "ExactBlocking | None":
        """None unless the links' free bandwidth alone decides if a request fits."""
        workload = model.workload
        computable = (
            model.flat
            and len(set(workload.priorities)) == 1
            and workload.constraints == UNCONSTRAINED
            and not workload.reserve_backup
            # Each class of pbr takes a search of its own.
            and not (isinstance(policy, Pbr) and len(model.classes) * _FEWEST > _SEARCHES)
        )
        return cls(model, policy) if computable else None

    @property
    def knows_refusals(self) -> bool:
        """Whether the figure allows for what this policy turns away in spite of room."""
        return self.policy.name in BUILT_IN

    def step(self, requests: int) -> int:
        """How many requests to leave between two computations."""
        searches = len(
            self.model.classes if isinstance(self.policy, Pbr) else self.model.network.nodes
        )
        return max(requests // min(max(_SEARCHES // searches, _FEWEST), _MOST), 1)

    def now(self, engine: Engine) -> float:
        model, policy, capacity = self.model, self.policy, engine.graph.capacity
        free = capacity - engine.ledger.peak

        def widest(room: Floats, source: int) -> Floats:
            return widths_from(engine.graph, room, engine.usable, source)

        if isinstance(policy, Pbr):
            ends = zip(model.classes, model.sources.tolist(), model.targets.tolist(), strict=True)
            widths = np.array(
                [widest(policy.room_bps(key, capacity, free), src)[dst] for key, src, dst in ends]
            )
        else:
            room = free - (isinstance(policy, Risp) and not policy.fill)
            sources, rows = np.unique(model.sources, return_inverse=True)
            widths = np.array([widest(room, src) for src in sources.tolist()])[rows, model.targets]
        return min(float((model.shares * model.sizes.above(widths)).sum()), 1.0)
