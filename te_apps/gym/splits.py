"""An agent splits each pair's traffic, and is judged as a scheme is in a replay."""

from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike, NDArray

from te_apps.routing.graph import Floats
from te_apps.schemes.experiment import replayable
from te_apps.schemes.forwarding import Forwarding
from te_apps.schemes.judge import judge
from te_apps.schemes.optimum import Optima
from te_apps.schemes.paths import DEFAULT_CANDIDATES, PathTable
from te_apps.schemes.series import Demands, read_series
from te_apps.schemes.view import SchemeView, read_answer
from topologies.errors import InputError
from topologies.model import Network

Vector = NDArray[np.float32]


class SplitEnv(gymnasium.Env[Vector, Vector]):
    """Each step judges an action on the next matrix. The reward is minus its ratio to the optimum.

    The observation is the last `window` matrices, flat, in units of the largest link capacity. The
    action is the weights of [pair, candidate], flat. An episode starts at a random matrix, or at
    `options={"start": N}`, and is cut off after `length` steps or at the end of the series.

    >>> env = SplitEnv("ring:4", "daily:total=300M", window=2)
    >>> env.observation_space.shape, env.action_space.shape
    ((24,), (48,))
    """

    def __init__(
        self,
        network: Network | str = "nsfnet",
        demands: Demands = "daily:days=7",
        *,
        candidates: int = DEFAULT_CANDIDATES,
        disjoint: bool = False,
        window: int = 1,
        length: int = 24,
    ) -> None:
        self._table = table = PathTable(replayable(network), candidates, disjoint)
        self._series = read_series(demands, table)
        self._matrices = self._series.by_pair(table)
        if not self._matrices.any():
            raise InputError("there is no demand above zero, so every action would earn the same")
        if not 1 <= window < len(self._matrices):
            count = len(self._matrices)
            raise InputError(f"the window must be 1 or more, and less than the {count} matrices")
        if length < 1:
            raise InputError(f"the length of an episode must be 1 or more, not {length}")
        self._window, self._length, self._unit_bps = window, length, table.graph.capacity.max()
        self._optima = Optima(Forwarding(table))
        self._optimum = np.full(len(self._matrices), np.nan)
        self._splits = self._optima.forwarding.by_shares({})
        self._next = self._end = window
        most = np.float32(max(self._matrices.max() / self._unit_bps, 1))
        self.observation_space = gymnasium.spaces.Box(0, float(most), (window * table.count,))
        self.action_space = gymnasium.spaces.Box(0, 1, (table.count * candidates,))

    @property
    def view(self) -> SchemeView:
        """What a scheme would see now, with the history of the window."""
        return SchemeView(self._optima, self._matrices[: self._next][-self._window :].copy())

    def observe(self, view: SchemeView) -> Vector:
        """The observation for a scheme's view. A short history repeats its oldest matrix."""
        rows = np.arange(len(view.history) - self._window, len(view.history)).clip(0)
        return np.array(view.history[rows] / self._unit_bps, np.float32).ravel()

    def weights(self, action: ArrayLike) -> Floats:
        """An action as a scheme's answer. What lies outside 0 to 1 is clipped."""
        shape = self._table.count, self._table.width
        if (weights := np.asarray(action, dtype=float)).size != shape[0] * shape[1]:
            raise InputError(f"an action has {shape[0]} x {shape[1]} weights, not {weights.size}")
        return weights.reshape(shape).clip(0, 1)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Vector, dict[str, Any]]:
        super().reset(seed=seed)
        count = len(self._matrices)
        drawn = self.np_random.integers(self._window, max(count - self._length, self._window) + 1)
        start = int((options or {}).get("start", drawn))
        if not self._window <= start < count:
            raise InputError(f"start must be from {self._window} to {count - 1}, not {start}")
        self._next, self._end = start, min(start + self._length, count)
        self._splits = self._optima.forwarding.by_shares({})
        return self.observe(self.view), {}

    def step(self, action: Vector) -> tuple[Vector, float, bool, bool, dict[str, Any]]:
        if (now := self._next) >= self._end:
            raise gymnasium.error.ResetNeeded("the episode is over, or has not begun; call reset()")
        splits = read_answer(self.weights(action), self._optima.forwarding)
        verdict, utilization = judge(splits, self._splits, self._series.bps[now])
        if np.isnan(self._optimum[now]):
            self._optimum[now] = self._optima.over_all_paths.peak(self._matrices[now])
        optimum = float(self._optimum[now])
        ratio = float(verdict.max_utilization / optimum) if optimum else 1.0
        self._splits, self._next = splits, now + 1
        info = verdict._asdict() | {"optimum": optimum, "utilization": utilization}
        return self.observe(self.view), -ratio, False, self._next == self._end, info
