"""The loads that a list of LSPs gives, computed without any solver."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from te_apps.offline.hybrid.problem import Loads, Lsp, Outcome, Plan, Problem, check_path
from te_apps.offline.hybrid.states import States
from te_apps.routing.ecmp import Floats, Mask
from topologies.errors import InputError


def evaluate(problem: Problem, lsps: Iterable[Lsp] = ()) -> Loads:
    """Put each LSP's `share` of its traffic on its path, and the rest on the IGP.

    An LSP over a link that is down carries nothing. In a failure, traffic that cannot be repaired
    loads the links up to the gap and none beyond.
    """
    return Routing(States(problem), lsps).loads()


def assess(problem: Problem, lsps: Iterable[Lsp]) -> Plan:
    """Given LSPs as a plan, with the bandwidths that their shares take of the problem's demands."""
    states = States(problem)
    routing = Routing(states, lsps)
    shortcuts = any(lsp.shortcut for lsp in routing.lsps)
    return Plan(
        routing.sized(), Routing(states, ()).loads(), routing.loads(), 0.0, False, shortcuts
    )


def check_shortcuts(problem: Problem) -> None:
    if problem.failures and problem.bypasses is None:
        raise InputError(
            "shortcuts survive failures only under bypass restoration: "
            "the IGP's new routes would change what reaches their heads"
        )


class Routing:
    """The IGP and some LSPs. An ingress's own LSPs take their shares before any shortcut does."""

    def __init__(self, states: States, lsps: Iterable[Lsp]) -> None:
        self._states, self.lsps, network = states, tuple(lsps), states.problem.network
        self._taken = np.zeros((2, *states.traffic.shape))
        self._places, self._shares = np.zeros((3, len(self.lsps)), int), np.zeros(len(self.lsps))
        for number, lsp in enumerate(self.lsps):
            what = f"the LSP from {lsp.src} to {lsp.dst}"
            check_path(network, lsp.path, lsp.src, lsp.dst, what)
            place = int(lsp.shortcut), network.index_of(lsp.dst), network.index_of(lsp.src)
            if not 0 <= lsp.share <= 1 - self._taken[place] + 1e-6:
                raise InputError(f"{what}: the shares of a demand must add up to between 0 and 1")
            self._places[:, number] = place
            if states.problem.down.isdisjoint(lsp.path):
                self._taken[place] += lsp.share
                self._shares[number] = lsp.share
        if self._taken[1].any():
            check_shortcuts(states.problem)
        self._taken = self._taken.clip(max=1)
        self._on_igp = states.traffic * (1 - self._taken[0])
        self._paths = states.incidence([lsp.path for lsp in self.lsps])
        self._routed, self.rates = self._carry()

    def sized(self) -> tuple[Lsp, ...]:
        """The LSPs, with the bandwidths that they carry."""
        rates = zip(self.lsps, self.rates.tolist(), strict=True)
        return tuple(replace(lsp, bandwidth_bps=round(bps)) for lsp, bps in rates)

    def loads(self) -> Loads:
        states = self._states
        if states.reconverges and states.problem.failures:
            loads = states.loads(self._on_igp, self.rates @ self._paths)
        else:
            loads = states.repaired(self._routed + self.rates @ self._paths)
        lost = np.zeros(len(loads))
        for state in np.flatnonzero(states.dropping.any(axis=1)).tolist():
            loads[state], lost[state] = self._with_losses(state, loads[state])
        utilization = loads.clip(0) / states.capacity
        outcomes = (
            Outcome(failure, float(row.max()), int(row.argmax()), round(lost_bps))
            for failure, row, lost_bps in zip(
                states.problem.failures, utilization[1:], lost[1:].tolist(), strict=True
            )
        )
        working = tuple(map(round, loads[0].tolist())), tuple(utilization[0].tolist())
        return Loads(*working, tuple(outcomes), states.unrouted_bps)

    def _carry(self, dropping: Mask | None = None) -> tuple[Floats, Floats]:
        """The IGP's load on each link, and the rate of each LSP."""
        routed, held = self._states.igp.carry(self._on_igp, self._taken[1], dropping)
        return routed, self._shares * np.array([self._states.traffic, held])[tuple(self._places)]

    def _with_losses(self, state: int, linear: Floats) -> tuple[Floats, float]:
        """One failure's loads without the traffic that stops at the gap, and how much that is."""
        states, dropping = self._states, self._states.dropping[state]
        if states.reconverges:
            routed, rates = self._routed, self.rates
            lost = self._on_igp[~states.igp.reachable(state)].sum()
        else:
            routed, rates = self._carry(dropping)
            lost = routed[dropping].sum()
        missing = self._routed - routed + (self.rates - rates) @ self._paths
        for number in np.flatnonzero(self._paths @ dropping).tolist():
            path = list(self.lsps[number].path)
            missing[path[dropping[path].argmax() :]] += rates[number]
            lost += rates[number]
        repair = states.repair[state * states.links : (state + 1) * states.links]
        return linear - repair @ missing, float(lost + states.background[dropping].sum())
