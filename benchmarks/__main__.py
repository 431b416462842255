"""`python -m benchmarks [NAME...]` runs the `run()` of each `bench_NAME.py` and prints a table."""

import importlib
import subprocess
import sys
from pathlib import Path

from benchmarks.report import Skipped

NAMES = sorted(
    path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
)
VERDICTS = {True: "met", False: "MISSED", None: ""}


def run_one(name: str) -> None:
    print(
        f"\n### {name}\n\n| Measure | mplste | Baseline | Target | |\n{'| --- ' * 5}|", flush=True
    )
    try:
        for row in importlib.import_module(f"benchmarks.bench_{name}").run():
            cells = (row.name, row.ours, row.baseline, row.target, VERDICTS[row.met])
            print("| " + " | ".join(cells) + " |", flush=True)
    except Skipped as reason:
        print(f"skipped: {reason}")


def main(names: list[str]) -> int:
    if strangers := set(names) - set(NAMES):
        print(f"unknown benchmark {min(strangers)}; there are: {', '.join(NAMES)}", file=sys.stderr)
        return 2
    if len(names) == 1:
        run_one(names[0])
        return 0
    # A process each, so that one benchmark's memory and namespaces cannot touch the next.
    runs = [subprocess.run([sys.executable, "-m", "benchmarks", name]) for name in names or NAMES]
    return int(any(run.returncode for run in runs))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
