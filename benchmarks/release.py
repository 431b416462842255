"""The code of an earlier release, out of git's history, to run beside this checkout's."""

import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks.report import Skipped

RELEASES = {"0.1.0": "f9e2c75"}
"""The commit of each release that a user may upgrade from."""
CHECKOUT = Path(__file__).resolve().parents[1]
PACKAGES = ("controller", "te_apps", "topologies")


def unpack(commit: str, folder: Path) -> None:
    if not shutil.which("git"):
        raise Skipped("git is not installed, and only it has the source of earlier releases")
    command = ["git", "-C", str(CHECKOUT), "archive", commit, *PACKAGES, "tests"]
    archive = subprocess.run(command, capture_output=True, timeout=60)
    if archive.returncode:
        raise Skipped(f"this checkout has no commit {commit}: {archive.stderr.decode().strip()}")
    subprocess.run(["tar", "-xC", folder], input=archive.stdout, check=True, timeout=60)


def install(python: Path, source: Path, *variables: str) -> None:
    """Make `python` a script that runs the code in `source`."""
    command = ["env", f"PYTHONPATH={source}", *variables, sys.executable]
    python.write_text(f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n')
    python.chmod(0o755)
