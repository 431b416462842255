"""Load balancing, traded against total traffic."""

import math

import numpy as np

from te_apps.online.policy import Policy
from te_apps.routing.bellman_kalaba import IncrementalScore, search_incremental
from te_apps.routing.graph import Floats
from te_apps.view import View
from topologies.errors import InputError


class IncrementalPolicy(Policy):
    """A policy whose objective the Bellman-Kalaba search can update link by link."""

    def change(self, view: View) -> IncrementalScore:
        """How much a path raises the objective."""
        raise NotImplementedError

    def cost(self, view: View) -> Floats:
        # Limits on hops or delay, and disjoint pairs, need fixed costs above zero.
        cost: Floats = np.maximum(self.change(view).cost, 0)
        return cost + 1e-6 * float(cost.min(where=cost > 0, initial=1.0))

    def route(self, view: View) -> tuple[int, ...] | None:
        score = self.change(view)
        found = search_incremental(view.graph, view.allowed, view.source, view.targets, score)
        return found[0] if found else None


class Balance(IncrementalPolicy):
    """Minimize Σ (u - mean u)² + α Σ u² over the utilizations u of the M working links.

    That is (1 + α) Σ u² - (Σ u)² / M, so a path that adds δ to each of its links changes it by
    Σ δ ((1 + α)(2u + δ) - 2 mean u) - (Σ δ)² / M. The search costs O(nodes x links).

    Blanchy, Mélon and Leduc, "An efficient decentralized on-line traffic engineering algorithm for
    MPLS networks", section 3.1.2.
    """

    name = "balance"

    def __init__(self, *, alpha: float = 0.25) -> None:
        if not 0 <= alpha < math.inf:
            raise InputError(f"balance: alpha must be a number from 0 up, not {alpha}")
        self.alpha = alpha

    def change(self, view: View) -> IncrementalScore:
        working = view.usable & (view.capacity > 0)
        count = max(int(np.count_nonzero(working)), 1)
        per_bit = working / np.maximum(view.capacity, 1.0)
        used, added = view.reserved * per_bit, (view.load - view.reserved) * per_bit
        cost = added * ((1 + self.alpha) * (2 * used + added) - 2 * used.sum() / count)
        return IncrementalScore(cost, added, -1 / count)
