"""Labs for tests. Where none can run the tests skip with the reason, which in CI is a failure.

`make test` runs them on the userspace datapath, and `make test-kernel` those in kernel.txt.
"""

import os
import signal
from contextlib import ExitStack

import pytest

from mininet_tests.helpers import DATAPATH, ON_KERNEL
from topologies import load_network
from topologies.emulation.network import Emulation
from topologies.emulation.requirements import require
from topologies.errors import MplsteError

_labs = []
collect_ignore = [] if ON_KERNEL else ["test_kernel.py"]

# Started in the background, we ignore Ctrl-C, and so would the labs that tests send it to.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def _machine():
    try:
        require()
    except MplsteError as reason:
        pytest.skip(str(reason))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and (ON_KERNEL or os.environ.get("CI")) and not hasattr(report, "wasxfail"):
        report.outcome = "failed"
        report.longrepr = f"a Mininet test may not skip here. {report.longrepr[2]}"
    elif report.failed:
        for log in (lab.controller.log_file for lab in _labs):
            if log.exists():
                report.sections.append(("controller log", log.read_text()[-6000:]))
    return report


def _lab_starter():
    from controller.lab.lab import Lab

    with ExitStack() as stack:

        def start(network, *arguments, **options):
            """`network` is a name, a path or a Network; `arguments` go to `mplste run`."""
            options = {"datapath": DATAPATH} | options
            _labs.append(stack.enter_context(Lab(load_network(network), arguments, **options)))
            return _labs[-1]

        yield start


start_lab = pytest.fixture(_lab_starter, name="start_lab")
start_shared_lab = pytest.fixture(_lab_starter, name="start_shared_lab", scope="module")


@pytest.fixture(scope="module")
def emulate():
    """Start a network with no controller, for the rest of the file."""
    with ExitStack() as stack:
        yield lambda network, controller=None, **options: stack.enter_context(
            Emulation(
                load_network(network), controller=controller, **{"datapath": DATAPATH} | options
            )
        )
