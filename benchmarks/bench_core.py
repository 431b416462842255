"""What a cut and a request cost the core, beside the first release."""

import json
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

from benchmarks.release import CHECKOUT, RELEASES, install, unpack
from benchmarks.report import Row, Rows, data_folder, require_lab
from controller.lab.lab import Lab
from topologies import load_network

NETWORKS = {"Cogentco": "Cogentco.graph", "rf1239": "rf1239_real_hard.graph"}
LSPS = 2000
REQUESTS = 200
TURNS = 3


def run() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        first, now = Path(folder, "python"), Path(folder, "python-now")
        unpack(RELEASES["0.1.0"], Path(folder))
        install(first, Path(folder)), install(now, CHECKOUT)
        yield from cuts(now, first)
        require_lab()
        turns = [(request_s(sys.executable), request_s(str(first))) for _ in range(TURNS)]
    ours, theirs = map(median, zip(*turns, strict=True))
    yield Row(
        f"Request to confirmed over REST, median of {REQUESTS} protected LSPs on NSFNET",
        f"{ours * 1000:.1f} ms",
        f"first release {theirs * 1000:.1f} ms",
        "half",
        ours <= theirs / 2,
    )


def cuts(now: Path, first: Path) -> Rows:
    for name, file in NETWORKS.items():
        for count in (0, LSPS):
            network = data_folder() / "repetita" / file
            ours, theirs = (cut_cost(python, network, count) for python in (now, first))
            has_target = (name, count) == ("Cogentco", 0)
            yield Row(
                f"A cut on {name} that hits {ours['hit']} of {count:,} LSPs"
                if count
                else f"A cut on {name} with no LSP",
                f"{ours['cut_s']:.3f} s",
                f"full recompilation {ours['recompile_s']:.2f} s; "
                f"first release {theirs['cut_s']:.2f} s",
                "a fifth of the first release" if has_target else "",
                ours["cut_s"] <= theirs["cut_s"] / 5 if has_target else None,
            )


def cut_cost(python: Path, network: Path, count: int) -> dict[str, float]:
    command = [python, "-P", Path(__file__).with_name("cut_cost.py"), network, str(count)]
    return json.loads(
        subprocess.run(command, stdout=subprocess.PIPE, check=True, timeout=3600).stdout
    )


def request_s(python: str) -> float:
    with Lab(load_network("nsfnet"), ["--no-damping"], python=python) as lab:
        nodes, pick, times = list(lab.net.wiring.dpids), random.Random(1), []
        for number in range(REQUESTS):
            started = time.perf_counter()
            lab.add_lsp(f"lsp{number}", *pick.sample(nodes, 2), "500k")
            times.append(time.perf_counter() - started)
    return median(times)
