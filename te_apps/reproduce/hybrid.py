"""Tables 3 and 4 of Cherubini and others, from a user's copy of the data or a built-in network."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from te_apps.offline.hybrid import Loads, Problem, link_failures, plan_hybrid
from te_apps.offline.weights import plan_weights
from te_apps.simulation.figures import panels
from topologies.errors import InputError
from topologies.load import Notify, load_demands, load_network, load_series
from topologies.model import Demand, Network
from topologies.series import Matrix

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TABLE_3_COLUMNS = ("igp_working", "igp_failure", "combined_nominal", "combined_survivable", "lsps")
TABLE_4_COLUMNS = ("igp_failure", "combined_survivable", "lsps")
_TABLE_3 = {
    ("atlanta", "default"): (0.33, 1.42, 0.22, 1.10, 129),
    ("atlanta", "TS"): (0.32, 0.83, 0.22, 0.83, 147),
    ("geant", "default"): (0.88, 0.98, 0.49, 0.98, 276),
    ("geant", "TS"): (0.50, 0.77, 0.37, 0.76, 210),
}
_TABLE_4 = {
    "01:00": (0.7403, 0.7034, 184),
    "02:45": (0.9236, 0.6497, 186),
    "05:45": (0.6975, 0.4222, 276),
    "08:45": (0.7188, 0.3927, 267),
    "10:30": (0.5461, 0.3243, 240),
    "12:00": (0.5076, 0.3325, 248),
    "13:00": (0.5461, 0.3243, 240),
    "15:45": (0.5489, 0.5271, 211),
    "16:30": (0.5026, 0.5026, 192),
    "17:30": (0.6810, 0.5772, 227),
    "18:15": (0.6189, 0.5757, 262),
    "22:00": (0.7716, 0.7614, 210),
}
_DAY, _WORST_MATRIX = "IntraTM-2005-04-23-*.xml", "IntraTM-2005-04-23-22-00.xml"


@dataclass(frozen=True)
class Case:
    """One network with its traffic."""

    name: str
    network: Network
    demands: list[Demand]
    day: tuple[Matrix, ...] = ()


@dataclass(frozen=True)
class Result:
    """The rows of the paper's two tables, and the loads behind them."""

    table3: list[dict[str, Any]]
    table4: list[dict[str, Any]]
    routings: dict[str, Loads]


def built_in_case(seed: int) -> Case:
    network = load_network("nsfnet")
    return Case("nsfnet", network, load_demands("gravity:total=700M", network, seed=seed))


def find_cases(folder: Path, notify: Notify) -> list[Case]:
    """Atlanta and GÉANT, by their published file names anywhere under `folder`."""
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    wanted = {
        "SNDlib's atlanta.txt or atlanta.xml": _atlanta(folder, notify),
        f"TOTEM's {_WORST_MATRIX} with a topology*.xml that has capacities": _geant(folder, notify),
    }
    missing = [files for files, case in wanted.items() if case is None]
    if len(missing) == len(wanted):
        raise InputError(f"{folder}: found neither {' nor '.join(missing)}")
    for files in missing:
        notify(f"{folder}: did not find {files}, so its rows are left out")
    return [case for case in wanted.values() if case]


def run_case(case: Case, iterations: int, seed: int) -> Result:
    """Plan with unit metrics and with the tabu search's, and then the day with the latter."""
    unit = replace(case.network, links=tuple(replace(k, metric=1) for k in case.network.links))
    failures = link_failures(unit)
    tuned = plan_weights(unit, case.demands, failures, iterations=iterations, seed=seed).network
    floor = _floor(Problem(unit, case.demands, failures))
    table3: list[dict[str, Any]] = []
    routings: dict[str, Loads] = {}
    for metrics, network in (("default", unit), ("TS", tuned)):
        nominal = plan_hybrid(Problem(network, case.demands))
        plan = plan_hybrid(Problem(network, case.demands, failures))
        igp = plan.before
        ours = igp.working, igp.peak, nominal.after.peak, plan.after.peak, len(plan.lsps)
        figures = _beside(TABLE_3_COLUMNS, ours, _TABLE_3.get((case.name, metrics)))
        table3.append({"network": case.name, "metrics": metrics, "floor": floor, **figures})
        routings |= {f"IGP, {metrics}": igp, f"combined, {metrics}": plan.after}
    return Result(table3, list(_day_rows(tuned, case.day)), routings)


def day_figure(rows: list[dict[str, Any]]) -> "Figure":
    from matplotlib.ticker import PercentFormatter

    figure, (axes,) = panels("GÉANT on 23 April 2005, with the TS metrics", 1, 1)
    figure.set_figwidth(8)
    curves = ("igp_failure", "IGP", "#d55e00"), ("combined_survivable", "combined", "#0072b2")
    for column, (key, name, color) in enumerate(curves):
        ours = [_hour(row["time"]) for row in rows], [row["ours"][key] for row in rows]
        axes.plot(*ours, ".-", color=color, linewidth=(4, 1.2)[column], label=name)
        paper = list(map(_hour, _TABLE_4)), [row[column] for row in _TABLE_4.values()]
        axes.plot(*paper, "x+"[column], color=color, label=f"{name}, paper (other capacities)")
    axes.set(xlabel="hour", ylabel="highest utilization in any failure", xticks=range(0, 25, 3))
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(fontsize="small", ncols=2)
    return figure


def _floor(problem: Problem) -> float:
    """The peak that no routing can beat, even one planned anew for each failure."""
    return max(
        plan_hybrid(replace(problem, failures=(), down=failure.links)).lower_bound
        for failure in problem.failures
    )


def _day_rows(network: Network, day: tuple[Matrix, ...]) -> Iterator[dict[str, Any]]:
    for matrix in day:
        plan = plan_hybrid(Problem(network, matrix.demands, link_failures(network)))
        time = f"{matrix.minute // 60:02}:{matrix.minute % 60:02}"
        ours = plan.before.peak, plan.after.peak, len(plan.lsps)
        yield {"time": time, **_beside(TABLE_4_COLUMNS, ours, _TABLE_4.get(time))}


def _beside(
    columns: tuple[str, ...], ours: tuple[float, ...], paper: tuple[float, ...] | None
) -> dict[str, Any]:
    rows = {"ours": ours, "paper": paper}
    return {who: row and dict(zip(columns, row, strict=True)) for who, row in rows.items()}


def _hour(time: str) -> float:
    return int(time[:2]) + int(time[3:]) / 60


def _atlanta(folder: Path, notify: Notify) -> Case | None:
    for path in (*sorted(folder.rglob("atlanta.txt")), *sorted(folder.rglob("atlanta.xml"))):
        network = load_network(path, capacity=1000, capacity_scale=10, notify=notify)
        return Case("atlanta", network, load_demands(None, network, notify=notify))
    return None


def _geant(folder: Path, notify: Notify) -> Case | None:
    worst = min(folder.rglob(_WORST_MATRIX), default=None)
    if worst is None:
        return None
    nearest_first = (*sorted(worst.parent.glob("topology*.xml")), *folder.rglob("topology*.xml"))
    for path in nearest_first:
        network = load_network(path, notify=lambda _: None)
        if not network.missing_capacities():
            notify(f"GÉANT's capacities are those of {path}; the paper's are not public")
            day = load_series(sorted(worst.parent.glob(_DAY)), network, notify=notify)
            demands = next(matrix.demands for matrix in day if Path(matrix.label) == worst)
            return Case("geant", network, demands, tuple(day))
    return None
