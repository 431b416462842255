"""`mplste doctor`: what this machine can run, and what it lacks."""

import typer

from controller.cli.app import app
from controller.cli.output import JsonFlag, print_json, print_table

# What for: the modules, and the packages that hold them.
_LIBRARIES = {
    "simulate, plan": {
        name: name for name in ("numpy", "numba", "scipy", "networkx", "highspy", "pulp")
    },
    "run": {"os_ken": "os-ken", "fastapi": "fastapi", "uvicorn": "uvicorn"},
}


@app.command()
def doctor(json: JsonFlag = False) -> None:
    """Say what this machine lacks. Exits 1 if anything but an optional part is missing."""
    import shutil
    from importlib.util import find_spec

    from topologies.emulation.requirements import (
        MPLS_GSO,
        OPENVSWITCH,
        Check,
        checks,
        has_module,
        is_loaded,
    )

    needed = [
        (purpose, Check(package, bool(find_spec(module)), f"pip install {package}"))
        for purpose, libraries in _LIBRARIES.items()
        for module, package in libraries.items()
    ]
    for check in checks():
        if check.name == "root":
            check = Check("root or sudo", bool(shutil.which("sudo")), "log in as root")
        needed.append(("lab, demo", check))
    optional = [
        ("iperf in the lab", Check("iperf", bool(shutil.which("iperf")), "apt-get install iperf")),
        ("--framework ryu", Check("Ryu", bool(find_spec("ryu")), "make ryu, in a checkout")),
        (
            "a Dask cluster",
            Check("Dask", bool(find_spec("distributed")), "pip install distributed"),
        ),
    ]
    kernel = Check(OPENVSWITCH, has_module(OPENVSWITCH), "install the kernel's extra modules")
    optional.append(("--datapath kernel", kernel))
    if kernel.ok:
        remedy = f"modprobe {MPLS_GSO}, or mplste prepare"
        optional.append(("TCP on your own Mininet", Check(MPLS_GSO, is_loaded(MPLS_GSO), remedy)))
    ready = all(check.ok for _, check in needed)
    rows = [(*row, False) for row in needed] + [(*row, True) for row in optional]
    if json:
        found = [{**c._asdict(), "for": purpose, "optional": extra} for purpose, c, extra in rows]
        print_json({"ok": ready, "checks": found})
    else:
        lacking = {True: "optional", False: "MISSING"}
        print_table(
            ("FOR", "NEEDS", "STATE"),
            (
                (purpose, c.name, "ok" if c.ok else f"{lacking[extra]}: {c.remedy}")
                for purpose, c, extra in rows
            ),
        )
    raise typer.Exit(0 if ready else 1)
