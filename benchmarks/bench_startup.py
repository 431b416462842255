"""How long the command line takes to answer, from the start of its process to its exit.

Each figure is the median of 15 runs, taken in turn with the baselines: bare Python, and Python
importing Typer alone. `lsp list` asks a real controller, which has no switches, over loopback.
All run with their bytecode cached, as after `make install`.
"""

import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.report import Row, Rows
from topologies.emulation.waiting import wait_for

RUNS = 15
TARGET_S = 0.4
MPLSTE = str(Path(sys.executable).with_name("mplste"))


def _medians(commands: dict[str, list[str]], env: dict[str, str]) -> dict[str, float]:
    taken: dict[str, list[float]] = {name: [] for name in commands}
    for _ in range(RUNS + 1):
        for name, command in commands.items():
            start = time.perf_counter()
            subprocess.run(command, env=env, check=True, stdout=subprocess.DEVNULL)
            taken[name].append(time.perf_counter() - start)
    # The first round writes the bytecode.
    return {name: statistics.median(seconds[1:]) for name, seconds in taken.items()}


def run() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": ""}
        log = Path(folder, "log")
        serve = [MPLSTE, "run", "--listen", "0", "--api", "0", "--state", f"{folder}/state"]
        with log.open("w") as file, subprocess.Popen(serve, stderr=file) as controller:
            try:
                url = wait_for(lambda: re.search(r"http://\S+", log.read_text()), "the API", 120)
                commands = {
                    "python": [sys.executable, "-c", "pass"],
                    "typer": [sys.executable, "-c", "import typer"],
                    "--help": [MPLSTE, "--help"],
                    "lsp list": [MPLSTE, "lsp", "list", "--api", url[0]],
                }
                seconds = _medians(commands, env)
            finally:
                controller.terminate()
    baseline = f"Python {seconds['python']:.3f} s; with Typer {seconds['typer']:.3f} s"
    for name in ("--help", "lsp list"):
        took = seconds[name]
        yield Row(f"`mplste {name}`", f"{took:.3f} s", baseline, f"< {TARGET_S} s", took < TARGET_S)
