"""A user's policy that never returns."""

import re
import subprocess
import sys

import httpx
import pytest

from controller.runtime.watchdog import watching
from te_apps.request import Refused
from tests.controller.rig import Rig
from topologies.emulation.waiting import wait_for

# The usual timeout of a test needs the alarm signal for itself.
pytestmark = pytest.mark.timeout(300, method="thread")

SPINS_AFTER_A_CUT = """
def cost(view):
    while not view.allowed.all():
        pass
    return view.hops
"""
SLEEPS_IN_A_HOOK = """
import time
from te_apps import Policy

class Sleepy(Policy):
    def booked(self, engine, lsp):
        time.sleep(1000)
"""


def rig_with(tmp_path, source, default):
    (file := tmp_path / "mine.py").write_text(source)
    rig = Rig("ring:4", policies=(str(file),) if default else ("wsp", str(file)))
    return rig, watching(rig.core.policies.retire, limit_s=1)


def test_the_request_is_refused_with_the_line_and_so_are_later_ones(tmp_path):
    rig, watched = rig_with(tmp_path, SPINS_AFTER_A_CUT, default=False)
    rig.cut("s3", "s4")
    with watched, pytest.raises(Refused, match=r"did not return within 1 s \(mine.py, line [34]\)"):
        rig.add("a", "s1", "s2", policy="mine")
    with pytest.raises(Refused, match="policy mine is out of use"):
        rig.add("a", "s1", "s2", policy="mine")
    assert len(rig.events("policy.retired")) == 1
    assert rig.add("a", "s1", "s2")["policy"] == "wsp"


def test_cspf_takes_over_from_a_default_that_hangs_in_a_reroute(tmp_path):
    rig, watched = rig_with(tmp_path, SPINS_AFTER_A_CUT, default=True)
    rig.add("a", "s1", "s2"), rig.add("b", "s1", "s2", policy="mine")
    with watched:
        rig.cut("s1", "s2")
    assert rig.ways("s1", "s2") == {"s1 s4 s3 s2": 1}
    assert [lsp["state"] for lsp in rig.lsps()] == ["up", "up"]
    assert rig.core.views.status()["policy"] == "cspf"


def test_a_hook_that_hangs_is_called_no_more(tmp_path):
    rig, watched = rig_with(tmp_path, SLEEPS_IN_A_HOOK, default=False)
    with watched:
        assert rig.add("a", "s1", "s2")["state"] == "up"
    assert rig.add("b", "s1", "s2")["state"] == "up"
    assert "booked() did not return" in rig.events("policy.retired")[0]


def test_many_short_calls_are_not_taken_for_one_long_one(tmp_path):
    source = "import time\ndef cost(view):\n    time.sleep(0.05)\n    return view.hops\n"
    rig, watched = rig_with(tmp_path, source, default=True)
    with watched:
        for number in range(30):
            rig.add(f"l{number}", "s1", "s2", "1M")
    assert rig.events("policy.retired") == []


def test_the_running_controller_is_watched(tmp_path):
    (tmp_path / "mine.py").write_text("import time\ndef cost(view):\n    time.sleep(1000)\n")
    words = ["run", "ring:3", "--listen", "0", "--api", "0", "--policy", "mine.py"]
    log, command = tmp_path / "log", [sys.executable, "-m", "controller", *words]
    with log.open("w") as file, subprocess.Popen(command, cwd=tmp_path, stderr=file) as run:
        try:
            url = wait_for(lambda: re.search(r"http://\S+", log.read_text()), "it to listen", 100)
            body = {"name": "a", "from": "s1", "to": "s2", "bandwidth": "1M"}
            answer = httpx.post(f"{url[0]}/v1/lsps", json=body, timeout=60, trust_env=False)
            assert answer.status_code == 409
            wait_for(lambda: "cost() did not return within 10 s" in log.read_text(), "the warning")
        finally:
            run.kill()
