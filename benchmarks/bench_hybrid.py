"""The hybrid planner against the paper's literal LP, and whole commands on large networks."""

import json
import os
import subprocess
import sys
import time

from benchmarks.hybrid_oracle import literal_optimum, routing_matrices
from benchmarks.report import Row, Rows, Skipped, data_folder
from te_apps.offline.hybrid import Problem, link_failures, plan_hybrid
from te_apps.offline.solver import check_solver
from te_apps.routing.ecmp import warm_up
from topologies.errors import InputError
from topologies.load import load_demands, load_network


def run() -> Rows:
    data_folder()
    warm_up()
    # First, since a child's peak memory starts from its parent's.
    yield _command("rf1755 survivable", "rf1755_real_hard", 20, 3.60956, "--survivable")
    yield _command("Cogentco nominal", "Cogentco", 15, 0.89849)
    yield _against_the_literal_lp()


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


def _command(name: str, stem: str, seconds: int, optimum: float, *options: str) -> Row:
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
    report = json.loads(output)
    peak = report["max_utilization"]
    return Row(
        f"`plan hybrid`, {name}, whole command",
        f"{took:.1f} s, {megabytes:.0f} MB, peak {peak:.5f} with {len(report['lsps']):,} LSPs",
        f"IGP alone: peak {report['igp_max_utilization']:.5f}",
        f"under {seconds} s and 2 GB, peak {optimum}",
        took < seconds and megabytes < 2000 and abs(peak - optimum) < 1e-3,
    )
