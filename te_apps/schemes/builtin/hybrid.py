"""The hybrid planner on the last matrix: the IGP, and the few LSPs that lower its peak most."""

import numpy as np

from te_apps import SchemeView, Shortcuts
from te_apps.offline.hybrid import Problem, plan_hybrid
from topologies import Demand


def split(view: SchemeView, shortcuts: bool = False, max_lsps: int | None = None) -> object:
    rates = zip(view.pairs, view.history[-1].tolist(), strict=True)
    problem = Problem(
        view.network,
        [Demand(*pair, round(bps)) for pair, bps in rates if bps],
        background_bps={link: round(bps) for link, bps in enumerate(view.reserved) if bps},
        down=frozenset(np.flatnonzero(~view.usable).tolist()),
    )
    plan = plan_hybrid(problem, shortcuts=shortcuts, max_lsps=max_lsps)
    shares = {lsp.path: lsp.share for lsp in plan.lsps}
    return Shortcuts(shares) if shortcuts else shares
