"""Traffic engineering as pure computation: admission, policies, schemes, planners, the simulator.

The names below are the public API. Each is imported when it is first used.
"""

import importlib
from typing import TYPE_CHECKING

from mplste.clashes import require_ours

require_ours("topologies")

if TYPE_CHECKING:
    from te_apps.admission import Engine
    from te_apps.offline.slots import plan_slots
    from te_apps.online.policy import Policy
    from te_apps.online.registry import make_policy
    from te_apps.request import Constraints, Placement, Refused, Request
    from te_apps.schemes.experiment import replay
    from te_apps.schemes.plots import plot_replay
    from te_apps.schemes.results import ReplayReport
    from te_apps.schemes.view import SchemeView, Shortcuts
    from te_apps.simulation.experiment import simulate
    from te_apps.simulation.plots import plot
    from te_apps.simulation.request_file import load_requests
    from te_apps.simulation.results import Report
    from te_apps.simulation.runner import settle
    from te_apps.simulation.workers import Machines
    from te_apps.simulation.workload import Workload
    from te_apps.view import View

__all__ = [
    "Constraints",
    "Engine",
    "Machines",
    "Placement",
    "Policy",
    "Refused",
    "ReplayReport",
    "Report",
    "Request",
    "SchemeView",
    "Shortcuts",
    "View",
    "Workload",
    "load_requests",
    "make_policy",
    "plan_slots",
    "plot",
    "plot_replay",
    "replay",
    "settle",
    "simulate",
]

_HOMES = {
    "Constraints": "request",
    "Engine": "admission",
    "Machines": "simulation.workers",
    "Placement": "request",
    "Policy": "online.policy",
    "Refused": "request",
    "ReplayReport": "schemes.results",
    "Report": "simulation.results",
    "Request": "request",
    "SchemeView": "schemes.view",
    "Shortcuts": "schemes.view",
    "View": "view",
    "Workload": "simulation.workload",
    "load_requests": "simulation.request_file",
    "make_policy": "online.registry",
    "plan_slots": "offline.slots",
    "plot": "simulation.plots",
    "plot_replay": "schemes.plots",
    "replay": "schemes.experiment",
    "settle": "simulation.runner",
    "simulate": "simulation.experiment",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
