"""What a machine needs to emulate a network."""

import importlib.util
import os
import shlex
import shutil
import subprocess
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from topologies.emulation.namespaces import in_new_namespaces
from topologies.errors import MplsteError

# What it is: the Debian package, and the programs that we run.
_PROGRAMS = {
    "Open vSwitch": ("openvswitch-switch", "ovs-vswitchd ovsdb-server ovsdb-tool ovs-vsctl"),
    "Mininet's mnexec": ("mininet", "mnexec"),
    "iproute2": ("iproute2", "ip tc"),
    "ifconfig": ("net-tools", "ifconfig"),
    "ethtool": ("ethtool", "ethtool"),
    "ping": ("iputils-ping", "ping"),
}

TUN = "/dev/net/tun"
"""The userspace datapath needs it."""
OPENVSWITCH = "openvswitch"
MPLS_GSO = "mpls_gso"
"""Segments TCP's large packets under a label. Loading `openvswitch` does not load it."""
# A function of each, as a module that is built in need not be listed anywhere else.
_SYMBOLS = {OPENVSWITCH: b" ovs_dp_process_packet", MPLS_GSO: b" mpls_gso_segment"}


class Check(NamedTuple):
    """One requirement, whether it is met, and how to meet it."""

    name: str
    ok: bool
    remedy: str


def search_path() -> str:
    """PATH with the system's tools, which Debian leaves out for users and after a plain `su`."""
    return os.pathsep.join((os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"))


def checks() -> list[Check]:
    if sys.platform != "linux":
        return [Check("Linux", False, "run it in a Linux virtual machine")]
    which = partial(shutil.which, path=search_path())
    found = [
        Check(name, all(map(which, programs.split())), f"apt-get install {package}")
        for name, (package, programs) in _PROGRAMS.items()
    ]
    importable = all(map(importlib.util.find_spec, ("mininet", "distutils")))
    found.append(Check("Mininet for this Python", importable, "pip install mininet setuptools"))
    if os.geteuid() != 0:
        # sudo does not look in a virtual environment, so the command needs its whole path.
        command = f": sudo {shlex.join(sys.argv)}" if sys.argv[0].endswith("/mplste") else ""
        return [Check("root", False, f"run it with sudo{command}"), *found]
    return [
        Check("the right to make namespaces", _may_unshare(), "give a container --privileged"),
        Check(TUN, os.path.exists(TUN) or has_module(OPENVSWITCH), "modprobe tun"),
        *found,
    ]


def require() -> None:
    """Raise one error that names all that is missing."""
    if missing := [f"{check.name} ({check.remedy})" for check in checks() if not check.ok]:
        raise MplsteError(f"the lab needs {', '.join(missing)}")


def is_loaded(module: str) -> bool:
    if Path("/sys/module", module).exists():
        return True
    with suppress(OSError):
        return _SYMBOLS[module] in Path("/proc/kallsyms").read_bytes()
    return False


def has_module(module: str) -> bool:
    """Whether the kernel has it loaded, or `modprobe` would find it."""
    command, env = ["modprobe", "--dry-run", module], {"PATH": search_path()}
    with suppress(OSError):
        if not subprocess.run(command, env=env, capture_output=True).returncode:
            return True
    return is_loaded(module)


def _may_unshare() -> bool:
    try:
        return in_new_namespaces(lambda: True)
    except OSError:
        return False
