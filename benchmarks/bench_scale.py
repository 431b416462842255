"""Thousands of protected LSPs on NSFNET, through REST and onto Open vSwitch.

Every LSP has a match of its own, and so its own ingress flow and meter: the costly case.
"""

import random
import time
from collections import Counter
from pathlib import Path
from statistics import median

from benchmarks.bare_app import bare_seconds
from benchmarks.report import Row, Rows, require_lab
from controller.lab.lab import Lab
from topologies import load_network
from topologies.emulation.network import Emulation
from topologies.emulation.waiting import wait_for

BATCH = 1000
MANY = 10_000
REQUESTS = 200
HIT = 200


def run() -> Rows:
    require_lab()
    network = load_network("nsfnet")
    with Lab(network, ["--no-damping"]) as lab:
        nodes = list(lab.net.wiring.dpids)
        lsps = [request(number, nodes) for number in range(MANY + REQUESTS)]
        idle_mb = resident_mb(lab)

        seconds, rules = set_up(lab, lsps[:BATCH])
        with Emulation(network, controller=None) as empty:
            bare = bare_seconds(empty, rules)
        yield Row(
            f"{BATCH:,} protected LSPs in one batch ({rules:,} rules)",
            f"{seconds:.2f} s, {BATCH / seconds:,.0f} LSPs/s",
            f"{bare:.2f} s, as many rules from a bare os-ken app",
            ">= 500 LSPs/s or <= 3x",
            BATCH / seconds >= 500 or seconds <= 3 * bare,
        )
        few = one_more(lab, lsps[MANY:])
        # No cable carries enough of the first thousand.
        set_up(lab, lsps[BATCH : 2 * BATCH])
        hit, seconds, rules = cut(lab, HIT)
        yield Row(
            f"A cut that hits {hit} of {2 * BATCH:,} LSPs, until all are moved and protected again",
            f"{seconds:.2f} s, {rules:,} rules",
            f"{bare:.2f} s, the bare app above",
            f"<= 2 s for {HIT}",
            hit >= HIT and seconds <= 2,
        )
        for start in range(2 * BATCH, MANY, BATCH):
            set_up(lab, lsps[start : start + BATCH])
        many = one_more(lab, lsps[MANY:])
        yield Row(
            f"One more request with {MANY:,} LSPs in place, median of {REQUESTS}",
            f"{many * 1000:.1f} ms",
            f"{few * 1000:.1f} ms with {BATCH:,}",
            "<= 1.5x",
            many <= 1.5 * few,
        )
        peak_mb = resident_mb(lab)
        yield Row(
            f"The controller's peak memory with {MANY:,} LSPs",
            f"{peak_mb:.0f} MB",
            f"{idle_mb:.0f} MB with none",
            "< 500 MB",
            peak_mb < 500,
        )
        hit, seconds, rules = cut(lab, HIT)
        yield Row(
            f"A cut that hits {hit} of {MANY:,} LSPs, the same",
            f"{seconds:.2f} s, {rules:,} rules",
            "the cut above",
        )


def request(number: int, nodes: list[str]) -> dict:
    src, dst = random.Random(number).sample(nodes, 2)
    match = {"protocol": "udp", "dst_port": 1024 + number}
    return {"name": f"lsp{number}", "from": src, "to": dst, "bandwidth": "10k", "match": match}


def rules_sent(lab: Lab) -> int:
    return lab.api.call("GET", "/v1/status")["rules_sent"]


def set_up(lab: Lab, lsps: list[dict]) -> tuple[float, int]:
    before, started = rules_sent(lab), time.perf_counter()
    lab.api.call("POST", "/v1/batch", {"lsps": lsps})
    return time.perf_counter() - started, rules_sent(lab) - before


def one_more(lab: Lab, lsps: list[dict]) -> float:
    lab.settle(120)
    times = []
    for lsp in lsps:
        started = time.perf_counter()
        lab.api.call("POST", "/v1/lsps", lsp)
        times.append(time.perf_counter() - started)
        lab.lsp(lsp["name"], "DELETE")
    return median(times)


def cut(lab: Lab, at_least: int) -> tuple[int, float, int]:
    """Cut the least used cable that so many LSPs cross, or else the busiest."""
    lab.settle(120)
    links = lab.api.call("GET", "/v1/links")
    users = {(x["from"], x["to"]): x["lsps"] + links[x["reverse"]]["lsps"] for x in links}
    # Where a switch is left with one cable, nothing could protect it again.
    degree = Counter(link["from"] for link in links)
    users = {ends: count for ends, count in users.items() if min(map(degree.get, ends)) > 2}
    ends = min(users, key=lambda ends: (users[ends] < at_least, abs(users[ends] - at_least)))
    before, started = rules_sent(lab), time.perf_counter()
    lab.net.cut(*ends)
    wait_for(lambda: lab.api.call("GET", "/v1/status")["links"] < len(links), "the link to fall")
    while lab.api.call("GET", "/v1/status")["unconfirmed"] and time.perf_counter() < started + 60:
        time.sleep(0.005)
    seconds, rules = time.perf_counter() - started, rules_sent(lab) - before
    for lsp in lab.api.call("GET", "/v1/lsps"):
        if lsp["state"] != "up" or not lsp["protected"]:
            raise RuntimeError(f"after the cut of {ends}: {lsp}")
    lab.net.restore(*ends)
    lab.settle(120)
    return users[ends], seconds, rules


def resident_mb(lab: Lab) -> float:
    """The most that the controller's process has held so far."""
    status = Path(f"/proc/{lab.controller.process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
