"""The replay on GÉANT: the optimum beside a fresh path LP, judging, and memory."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pulp

from benchmarks.report import Row, Rows, Skipped, data_folder
from te_apps.offline.solver_pulp import add_variable, pulp_solver
from te_apps.routing.ecmp import warm_up
from te_apps.schemes.forwarding import Forwarding
from te_apps.schemes.judge import judge
from te_apps.schemes.optimum import Optimum
from te_apps.schemes.paths import PathTable
from te_apps.schemes.series import read_series
from te_apps.schemes.view import read_answer
from topologies.errors import InputError
from topologies.load import load_network

_TOPOLOGY = "totem/geant/topology-anonymised.greensdn-capacities.xml"
_EVEN = "import numpy\ndef split(view):\n    return numpy.ones(view.shape)\n"
_SHORT, _LONG = 2000, 8000


def run() -> Rows:
    file = data_folder() / _TOPOLOGY
    # First, since a child's peak memory starts from its parent's.
    yield from _memory(file)
    table = PathTable(load_network(file))
    series = read_series(sorted(file.parent.glob("IntraTM*")), table, notify=lambda _: None)
    warm_up()
    yield _optimum(table, series.by_pair(table))
    yield _judging(table, series.bps)


def _optimum(table: PathTable, matrices: np.ndarray) -> Row:
    try:
        solver = pulp_solver("cbc")
    except InputError as error:
        raise Skipped(str(error)) from None
    started = time.perf_counter()
    optimum = Optimum(Forwarding(PathTable(table.network)), any_path=True)
    peaks = [optimum.peak(matrix) for matrix in matrices]
    ours = (time.perf_counter() - started) / len(matrices)
    candidates = table.all_candidates
    started = time.perf_counter()
    theirs = [_path_lp(candidates, table.graph.capacity, matrix, solver) for matrix in matrices]
    fresh = (time.perf_counter() - started) / len(matrices)
    return Row(
        f"The optimum of each of {len(matrices)} hourly matrices, the first solve included",
        f"{ours * 1e3:.1f} ms, mean peak {np.mean(peaks):.4f} ({fresh / ours:.0f} times faster)",
        f"a fresh LP over 4 paths on PuLP and CBC: {fresh * 1e3:.0f} ms, {np.mean(theirs):.4f}",
        "20 times faster, no peak higher",
        fresh >= 20 * ours and bool((np.array(peaks) <= np.array(theirs) + 1e-6).all()),
    )


def _path_lp(candidates, capacity: np.ndarray, matrix: np.ndarray, solver) -> float:
    problem = pulp.LpProblem("paths", pulp.LpMinimize)
    peak, loads = add_variable(problem, "peak"), [[] for _ in capacity]
    problem += peak
    for pair in np.flatnonzero(matrix).tolist():
        paths = candidates[pair]
        parts = [add_variable(problem, f"x{pair}_{n}") for n in range(len(paths))]
        problem += pulp.lpSum(parts) == 1
        for part, path in zip(parts, paths, strict=True):
            for link in path:
                loads[link].append(float(matrix[pair] / capacity[link]) * part)
    for terms in filter(None, loads):
        problem += pulp.lpSum(terms) <= peak
    problem.solve(solver)
    return peak.value()


def _judging(table: PathTable, squares: np.ndarray) -> Row:
    forwarding, candidates = Forwarding(table), table.all_candidates
    answers = np.random.default_rng(0).random((len(squares), table.count, table.width))
    before, rounds = forwarding.by_shares({}), 20
    started = time.perf_counter()
    for _ in range(rounds):
        peaks = []
        for answer, square in zip(answers, squares, strict=True):
            splits = read_answer(answer, forwarding)
            peaks.append(judge(splits, before, square)[0].max_utilization)
            before = splits
    ours = (time.perf_counter() - started) / rounds / len(squares)
    started, plain = time.perf_counter(), []
    for answer, square in zip(answers.tolist(), squares, strict=True):
        loads, rates = [0.0] * table.graph.link_count, square[table.sources, table.targets].tolist()
        for paths, weights, bps in zip(candidates, answer, rates, strict=True):
            total = sum(weights[: len(paths)])
            for path, weight in zip(paths, weights, strict=False):
                for link in path:
                    loads[link] += bps * weight / total
        plain.append(max(loads / table.graph.capacity))
    loops = (time.perf_counter() - started) / len(squares)
    return Row(
        "Checking and judging new weights for every candidate, with all measures",
        f"{ours * 1e3:.2f} ms a matrix",
        f"the peak alone, in plain loops: {loops * 1e3:.2f} ms",
        "under 1 ms, same peaks",
        ours < 1e-3 and np.allclose(peaks, plain),
    )


def _memory(network: Path) -> Rows:
    matrix_kb = len(load_network(network).nodes) ** 2 * 8 / 1000
    with tempfile.TemporaryDirectory() as folder:
        (own := Path(folder, "even.py")).write_text(_EVEN)
        for name, scheme in (("`last`", "last"), ("a user's scheme", own)):
            short, long = (_peak_kb(network, scheme, count) for count in (_SHORT, _LONG))
            grown = (long - short) / (_LONG - _SHORT)
            yield Row(
                f"Memory for each further matrix, from {_SHORT:,} to {_LONG:,}, with {name}",
                f"{grown:.1f} kB; {long / 1000:.0f} MB in all",
                f"the matrix as 64-bit numbers: {matrix_kb:.1f} kB",
                "the matrix, and 1 kB",
                grown <= matrix_kb + 1,
            )


def _peak_kb(network: Path, scheme: object, count: int) -> float:
    demands = f"daily:step=15,total=10G,count={count}"
    words = "replay", network, "--demands", demands, "--scheme", scheme, "--workers", 1
    command = [sys.executable, "-m", "controller", *map(str, words)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"failed: {' '.join(command)}")
    return usage.ru_maxrss * 1.024
