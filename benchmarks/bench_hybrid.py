"""The hybrid planner: whole commands on large networks, shortcuts, and the paper's literal LP."""

import json
import os
import subprocess
import sys
import time
from typing import Any, NamedTuple

from benchmarks.hybrid_oracle import literal_optimum, routing_matrices
from benchmarks.report import Row, Rows, Skipped, data_folder
from te_apps.offline.hybrid import Problem, link_failures, plan_hybrid, shares
from te_apps.offline.solver import check_solver
from te_apps.routing.ecmp import warm_up
from topologies.errors import InputError
from topologies.load import load_demands, load_network

RF1755, COGENTCO, RF1239 = "rf1755_real_hard", "Cogentco", "rf1239_real_hard"
# For each budget, the peak to reach. The last is 1% over the optimum, with a tenth of the LSPs
# that the paper's model needs for it.
BUDGETS = {
    RF1755: {10: 1.39, 50: 0.98, 75: 1.01 * 0.89998},
    COGENTCO: {10: 1.37, 100: 0.935, 319: 1.01 * 0.89849},
}


class _Run(NamedTuple):
    seconds: float
    megabytes: float
    report: dict[str, Any]

    @property
    def peak(self) -> float:
        return self.report["max_utilization"]

    def __str__(self) -> str:
        plan = f"peak {self.peak:.5f} with {len(self.report['lsps']):,} LSPs"
        return f"{self.seconds:.1f} s, {self.megabytes:.0f} MB, {plan}"


def run() -> Rows:
    data_folder()
    warm_up(), shares.warm_up()
    # First, since a child's peak memory starts from its parent's.
    yield from _whole_commands()
    yield from _shortcuts()
    yield from _largest()
    yield _against_the_literal_lp()


def _whole_commands() -> Rows:
    found = _command(RF1755, "--survivable")
    working, risen = found.report["working_utilization"], found.report["risen_failures"]
    yield Row(
        "`plan hybrid`, rf1755 survivable",
        f"{found}, working {working:.5f}; {len(risen)} failures rise",
        _igp(found),
        "under 20 s and 2 GB, peak 3.60956, working 0.89998",
        found.seconds < 20
        and found.megabytes < 2000
        and max(abs(found.peak - 3.60956), abs(working - 0.89998)) < 1e-3,
    )
    found = _command(COGENTCO)
    yield Row(
        "`plan hybrid`, Cogentco nominal",
        str(found),
        _igp(found),
        "under 15 s and 2 GB, peak 0.89849",
        found.seconds < 15 and found.megabytes < 2000 and abs(found.peak - 0.89849) < 1e-3,
    )


def _shortcuts() -> Rows:
    for stem, targets in BUDGETS.items():
        for budget, target in targets.items():
            paper = _command(stem, "--max-lsps", str(budget))
            found = _command(stem, "--max-lsps", str(budget), "--shortcuts")
            yield Row(
                f"{stem.partition('_')[0]} with {budget} shortcuts",
                f"{found} (bound {found.report['lower_bound']:.3f})",
                f"the paper's model: {paper.peak:.3f} (bound {paper.report['lower_bound']:.3f})",
                f"under 20 s, peak {target:.4g}",
                found.seconds < 20 and found.peak <= target and len(found.report["lsps"]) <= budget,
            )


def _largest() -> Rows:
    whole = _command(RF1239, "--survivable")
    yield Row(
        "rf1239 survivable",
        str(whole),
        _igp(whole),
        "optimal, under 60 s and 1 GB",
        whole.report["optimal"] and whole.seconds < 60 and whole.megabytes < 1000,
    )
    cut = _command(RF1239, "--survivable", "--time-limit", "10")
    bound = cut.report["lower_bound"]
    yield Row(
        "The same, with a limit of 10 s",
        f"{cut} (bound {bound:.5f})",
        f"the optimum: {whole.peak:.5f}",
        "under 12 s, better than the IGP, a true bound of at least half the optimum",
        cut.seconds < 12
        and cut.peak < 0.99 * cut.report["igp_max_utilization"]
        and whole.peak / 2 <= bound <= whole.peak * (1 + 1e-6),
    )


def _against_the_literal_lp() -> Row:
    try:
        check_solver("cbc")
    except InputError as error:
        raise Skipped(str(error)) from None
    path = data_folder() / "sndlib" / "cost266.txt"
    network = load_network(path, capacity=60000, notify=lambda _: None)
    problem = Problem(network, load_demands(None, network), link_failures(network))
    started = time.perf_counter()
    plan = plan_hybrid(problem)
    ours = time.perf_counter() - started
    matrices = routing_matrices(problem)
    started = time.perf_counter()
    (optimum,) = literal_optimum(problem, matrices)
    literal = time.perf_counter() - started
    return Row(
        "cost266 survivable, with ECMP shares and every stage",
        f"{ours:.2f} s, peak {plan.after.peak:.5f} ({literal / ours:.0f} times faster)",
        f"literal LP on PuLP and CBC, given the shares: {literal:.1f} s, peak {optimum:.5f}",
        "10 times faster, same optimum",
        literal >= 10 * ours and abs(plan.after.peak - optimum) < 1e-4,
    )


def _command(stem: str, *options: str) -> _Run:
    base = data_folder() / "repetita" / stem
    arguments = ["plan", "hybrid", f"{base}.graph", "--demands", f"{base}.0000.demands", "--json"]
    command = [sys.executable, "-m", "controller", *arguments, *options]
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    took, megabytes = time.perf_counter() - started, usage.ru_maxrss / 1024
    if status:
        raise RuntimeError(f"failed: {' '.join(command)}")
    return _Run(took, megabytes, json.loads(output))


def _igp(found: _Run) -> str:
    peak, working = (found.report[f"igp_{kind}_utilization"] for kind in ("max", "working"))
    return f"IGP alone: peak {peak:.5f}" + f", working {working:.5f}" * (peak != working)
