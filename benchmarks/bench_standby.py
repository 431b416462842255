"""Takeovers, and what etcd costs a request. On NSFNET, with three members of etcd."""

import time
from statistics import median

from benchmarks.bench_scale import BATCH, MANY, REQUESTS, one_more, request, set_up
from benchmarks.report import Row, Rows, require_lab
from controller.lab.lab import Lab
from topologies import load_network
from topologies.emulation.waiting import wait_for

ROUNDS = 5
TARGETS_S = {"kill": 3.0, "stop": 0.5}
FAULTS = {"kill": "`kill -9`", "stop": "SIGTERM"}


def run() -> Rows:
    require_lab()
    network = load_network("nsfnet")
    lsps = [request(number, [node.name for node in network.nodes]) for number in range(MANY + 1)]
    with Lab(network, ["--no-damping"]) as lab:
        alone = speeds(lab, lsps)
        restarts = {0: outage(lab, "kill", lsps[-1])}
        fill(lab, lsps)
        restarts[MANY] = outage(lab, "kill", lsps[-1])
    with Lab(network, ["--no-damping"], standby=3) as lab:
        single, batch = speeds(lab, lsps)
        yield Row(
            f"Request to confirmed, median of {REQUESTS}",
            f"{single * 1000:.1f} ms",
            f"{alone[0] * 1000:.1f} ms on SQLite",
        )
        yield Row(
            f"{BATCH:,} protected LSPs in one batch, median of {ROUNDS}",
            f"{batch:.2f} s",
            f"{alone[1]:.2f} s on SQLite",
            "<= 2x",
            batch <= 2 * alone[1],
        )
        yield from takeovers(lab, lsps[-1], 0, restarts[0])
        fill(lab, lsps)
        yield from takeovers(lab, lsps[-1], MANY, restarts[MANY])


def speeds(lab: Lab, lsps: list[dict]) -> tuple[float, float]:
    single, batches = one_more(lab, lsps[:REQUESTS]), []
    for _ in range(ROUNDS):
        batches.append(set_up(lab, lsps[:BATCH])[0])
        lab.api.apply([], prune=True)
        lab.settle()
    return single, median(batches)


def fill(lab: Lab, lsps: list[dict]) -> None:
    for start in range(0, MANY, BATCH):
        set_up(lab, lsps[start : start + BATCH])


def takeovers(lab: Lab, lsp: dict, size: int, restart_s: float) -> Rows:
    for fault, target_s in TARGETS_S.items():
        for busy in (False, True):
            times = [outage(lab, fault, lsp, busy) for _ in range(ROUNDS)]
            when = "just after a change" if busy else "at rest"
            yield Row(
                f"From {FAULTS[fault]} {when} to a confirmed request, with {size:,} LSPs",
                f"median {median(times):.2f} s, worst of {ROUNDS} {max(times):.2f} s",
                f"{restart_s:.1f} s to restart a lone controller at once",
                f"< {target_s:g} s",
                max(times) < target_s,
            )


def outage(lab: Lab, fault: str, lsp: dict, busy: bool = False) -> float:
    cluster = getattr(lab.controller, "members", None)
    lab.settle(120)
    for member in cluster or ():
        wait_for(lambda m=member: is_ready(m.api.status()), "both members to be ready", 120)
    active = lab.controller.active() if cluster else lab.controller
    if busy:
        lab.api.call("POST", "/v1/lsps", lsp)
        lab.api.delete_lsp(lsp["name"])
    started = time.perf_counter()
    active.process.kill() if fault == "kill" else active.process.terminate()
    if fault == "stop":
        # Or the old member might still take the request.
        while active.is_active:
            pass
    if not cluster:
        active.process.wait()
        active.start()
    lab.api.call("POST", "/v1/lsps", lsp)
    seconds = time.perf_counter() - started
    if cluster:
        lab.controller.stop(active)
    lab.api.delete_lsp(lsp["name"])
    lab.controller.start()
    return seconds


def is_ready(status: dict) -> bool:
    return status["in_sync"] and status["switches"] == 14
