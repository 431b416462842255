"""Runs the system's network tools."""

import os
import subprocess
from collections.abc import Iterable

from topologies.emulation.requirements import search_path
from topologies.errors import MplsteError

_TIMEOUT_S = 60
_PACKAGES = {
    "ovs-vsctl": "openvswitch-switch",
    "ip": "iproute2",
    "tc": "iproute2",
    "modprobe": "kmod",
}


def run(program: str, *arguments: str, stdin: str = "") -> str:
    try:
        done = subprocess.run(
            [program, *arguments],
            input=stdin,
            capture_output=True,
            text=True,
            timeout=_TIMEOUT_S,
            env=os.environ | {"PATH": search_path(), "LC_ALL": "C"},
        )
    except FileNotFoundError:
        package = _PACKAGES.get(program, program)
        raise MplsteError(f"{program} is missing (apt-get install {package})") from None
    except subprocess.TimeoutExpired:
        raise MplsteError(f"{program} did not finish in {_TIMEOUT_S} s") from None
    if done.returncode:
        raise MplsteError(f"{program} failed: {' '.join((done.stderr or done.stdout).split())}")
    return done.stdout


def batch(program: str, lines: Iterable[str]) -> None:
    """Commands of `tc` or `ip`, up to the first that fails."""
    if not (commands := list(lines)):
        return
    try:
        run(program, "-batch", "-", stdin="\n".join(commands) + "\n")
    except MplsteError as error:
        cause, _, number = str(error).rpartition(" Command failed -:")
        if not number.isdigit():
            raise
        raise MplsteError(f"{cause} (at: {commands[int(number) - 1]})") from None
