"""The IGP plus a few complementary LSPs, planned to survive failures.

After Cherubini and others, "Linear Programming Models for Traffic Engineering in 100% Survivable
Networks under combined IS-IS/OSPF and MPLS-TE".
"""

from te_apps.offline.hybrid.bypasses import link_bypasses
from te_apps.offline.hybrid.evaluation import evaluate
from te_apps.offline.hybrid.failures import link_failures, srlg_failures
from te_apps.offline.hybrid.planner import plan_hybrid
from te_apps.offline.hybrid.problem import Failure, Loads, Lsp, Outcome, Plan, Problem
from te_apps.offline.limits import Limits

__all__ = [
    "Failure",
    "Limits",
    "Loads",
    "Lsp",
    "Outcome",
    "Plan",
    "Problem",
    "evaluate",
    "link_bypasses",
    "link_failures",
    "plan_hybrid",
    "srlg_failures",
]
