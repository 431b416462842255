"""An agent routes or refuses each request, through the admission that the controller uses."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from te_apps.admission import Engine
from te_apps.online.cspf import Cspf
from te_apps.online.policy import Policy
from te_apps.request import Path, Refused
from te_apps.routing.constraints import broken_limit
from te_apps.routing.graph import Graph
from te_apps.schemes.candidates import shortest_paths
from te_apps.schemes.experiment import replayable
from te_apps.schemes.paths import DEFAULT_CANDIDATES, check_candidates
from te_apps.simulation.trace import TraceSource
from te_apps.simulation.workload import Workload
from te_apps.view import View
from topologies.errors import InputError
from topologies.model import Network

Vector = NDArray[np.float32]
Action = int | np.integer[Any]


class AdmissionEnv(gymnasium.Env[Vector, np.int64]):
    """Each step is one request. Action i takes its candidate i, and the last action refuses it.

    A candidate that does not fit refuses it too. The reward is the bandwidth admitted, in units of
    the largest link capacity. An episode is one trace of the workload, whose warm-up CSPF routes.

    >>> env = AdmissionEnv("ring:4", Workload(count=10, sizes="10M"))
    >>> _ = env.reset(seed=1)
    >>> env.action_masks().tolist(), env.step(0)[1]
    ([True, True, False, False, True], 0.1)
    """

    def __init__(
        self,
        network: Network | str = "nsfnet",
        workload: Workload | None = None,
        *,
        candidates: int = DEFAULT_CANDIDATES,
    ) -> None:
        check_candidates(candidates)
        network, workload = replayable(network), workload or Workload()
        if workload.held or workload.failures or workload.cuts or workload.stop_after_rejections:
            raise InputError(
                "the environment cannot play hold_load, hold_lsps, failures, cuts or "
                "stop_after_rejections"
            )
        self._source, self._graph = TraceSource(network, workload, 0), Graph(network)
        if self._source.length <= self._source.warmup:
            raise InputError("the workload has no request after its warm-up")
        self._width, self._unit_bps = candidates, float(self._graph.capacity.max())
        self._search = cache(partial(shortest_paths, self._graph, count=candidates))
        self._next = self._source.length
        size = len(network.links) + 2 * len(network.nodes) + 1 + 2 * candidates
        self.observation_space = gymnasium.spaces.Box(0, 1, (size,))
        self.action_space = gymnasium.spaces.Discrete(candidates + 1)

    def observe(self, view: View) -> Vector:
        """The observation for a policy's view.

        It has each link's utilization, the source and the destination one-hot, the bandwidth, and
        for each candidate first the room on its narrowest link if it fits, then its share of the
        network's nodes as hops.
        """
        graph, free = self._graph, view.free
        ends, candidates = np.zeros((2, graph.node_count)), np.zeros((2, self._width))
        ends[0, view.source] = ends[1, view.targets[0]] = 1
        for action in range(self._width):
            if path := self.path(view, action):
                room = free[list(path)].min() / self._unit_bps
                candidates[:, action] = room, len(path) / graph.node_count
        used, size = view.reserved / graph.capacity, [view.bandwidth / self._unit_bps]
        parts = used, ends.ravel(), size, candidates.ravel()
        return np.concatenate(parts).clip(0, 1).astype(np.float32)

    def path(self, view: View, action: Action) -> Path | None:
        """An action as a policy's answer: the candidate, or None if it does not fit."""
        for path in self._search(view.source, view.targets[0])[action : action + 1]:
            breaks = broken_limit(self._graph, view.request.constraints, path)
            return path if view.allowed[list(path)].all() and not breaks else None
        return None

    def action_masks(self) -> NDArray[np.bool_]:
        """Which actions do what they say. It is also `action_mask` in each step's info."""
        if not hasattr(self, "_engine"):
            raise gymnasium.error.ResetNeeded("no episode has begun; call reset()")
        view = self._view()
        return np.array([*(bool(self.path(view, each)) for each in range(self._width)), True])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vector, dict[str, Any]]:
        super().reset(seed=seed)
        self._trace = self._source.trace(int(self.np_random.integers(2**62)))
        self._engine, self._next = Engine(self._source.network), 0
        self._leaving: dict[int, list[str]] = defaultdict(list)
        for _ in range(self._source.warmup):
            self._admit(Cspf())
        return self.observe(self._view()), {"action_mask": self.action_masks()}

    def step(self, action: Action) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        if self._next >= self._source.length:
            raise gymnasium.error.ResetNeeded("the episode is over, or has not begun; call reset()")
        if not self.action_space.contains(np.asarray(action)):
            raise InputError(f"an action is a number from 0 to {self._width}, not {action}")
        view = self._view()
        accepted = self._admit(_Chosen(self.path(view, int(action))))
        reward = accepted * view.bandwidth / self._unit_bps
        info = {"accepted": accepted, "action_mask": self.action_masks()}
        # Where LSPs leave, the process would go on beyond the trace.
        over, steady = self._next == self._source.length, self._source.workload.steady
        return self.observe(self._view()), reward, over and not steady, over and steady, info

    def _view(self) -> View:
        """After the last request, it stands in for the next one."""
        return View(self._engine, self._trace.requests[min(self._next, self._source.length - 1)])

    def _admit(self, policy: Policy) -> bool:
        """Decide on one request, and release the LSPs that leave before the next."""
        engine, request = self._engine, self._trace.requests[self._next]
        try:
            engine.admit(request, policy, preempt=False)
        except Refused:
            accepted = False
        else:
            accepted = True
            if times := self._trace.times:
                self._leaving[times.leaves[self._next]].append(request.name)
        self._next += 1
        for name in self._leaving.pop(self._next, ()):
            engine.release(name)
        return accepted


class _Chosen(Policy):
    def __init__(self, path: Path | None) -> None:
        self._path = path

    def route(self, view: View) -> Sequence[int] | None:
        return self._path
