"""What Mininet tests say again and again."""

import os
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest

from topologies.emulation.sandbox import python_module

CHECKOUT = Path(__file__).resolve().parents[1]
MPLSTE = python_module("controller")
ON_KERNEL = os.environ.get("TEST_DATAPATH") == "kernel"
"""Set by `make test-kernel`. A network that cannot have the kernel datapath then fails to start."""
DATAPATH = "kernel" if ON_KERNEL else "user"


def http(lab, method, path, body=None):
    """The raw response, for its status code."""
    return httpx.request(method, lab.url + path, json=body, timeout=60, trust_env=False)


def all_tables(lab):
    return {node: lab.net.tables(node) for node in lab.net.running_switches()}


@contextmanager
def paused(lab):
    lab.controller.pause()
    try:
        yield
    finally:
        lab.controller.resume()


def reset(lab):
    """Give a shared lab back with everything running and no LSP."""
    lab.controller.resume()
    lab.controller.start()
    for node in lab.net.wiring.dpids:
        lab.net.start_switch(node)
    lab.net.set_cables(lab.net.wiring.cables, "up")
    for lsp in lab.api.call("GET", "/v1/lsps"):
        lab.lsp(lsp["name"], "DELETE")
    lab.settle()


def steady(playback, after=0):
    """The first interval beyond `after` in which this machine sent all that it should."""
    for count in range(after + 1, after + 20):
        last = playback.wait(count)[count - 1]
        if not last.rerouted and last.sent_bps == pytest.approx(last.offered_bps, rel=0.02):
            return last
    raise AssertionError("the machine never kept up")
