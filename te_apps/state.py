"""What an engine holds, for the code below it: the view, the policies and preemption."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Protocol

from te_apps.ledger import Claim, Ledger
from te_apps.request import Constraints, Placement, Request
from te_apps.routing.graph import Graph, Mask
from topologies.model import Network


@dataclass(slots=True, eq=False)
class Reservation:
    """An admitted request, where it runs, the policy that chose that, and its backup bandwidth."""

    request: Request
    placement: Placement
    policy: object
    claims: tuple[Claim, ...] = ()


class EngineState(Protocol):
    """The part of `Engine` that a policy reads. `admitted` counts admissions, but no restores."""

    seed: int
    admitted: int
    network: Network
    graph: Graph
    ledger: Ledger
    usable: Mask
    lsps: dict[str, Reservation]

    def users(self, link: int) -> Collection[str]: ...

    def permitted(self, constraints: Constraints) -> Mask: ...
