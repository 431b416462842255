"""A user's own `controller.py` or `topologies.py` lies in the working folder."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

MPLSTE = Path(sys.executable).with_name("mplste")
TOPO = """
from mininet.topo import Topo

class Pair(Topo):
    def build(self):
        self.addLink(self.addSwitch("s1"), self.addSwitch("s2"), bw=10)
"""


@pytest.fixture
def run(tmp_path):
    for name in ("controller", "te_apps"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong file ran')")
    (tmp_path / "topologies.py").write_text(TOPO)

    def run(*command, **variables):
        env = os.environ | variables
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)

    return run


@pytest.mark.parametrize("command", [[MPLSTE], [sys.executable, "-m", "mplste"]])
def test_commands_and_their_workers_use_our_packages(run, command):
    words = ["simulate", "ring:4", "--trials", "2", "--workers", "2", "--json"]
    done = run(*command, *words, PYTHONPATH=".")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["results"][0]["accepted"] > 0


def test_a_mininet_script_imports_its_own_topologies(run, tmp_path):
    (tmp_path / "net.py").write_text("from topologies import Pair\ntopos = {'pair': Pair}")
    for network in ("net.py", "topologies.py"):
        done = run(MPLSTE, "inspect", network, "--json")
        assert json.loads(done.stdout)["links"] == 2, done.stderr


def test_the_client_works_beside_them(run, serve):
    serve()
    done = run(sys.executable, "-c", "import mplste; print(len(mplste.Client().links()))")
    assert done.stdout == "8\n", done.stderr


@pytest.mark.parametrize("ours", ["te_apps", "controller"])
@pytest.mark.parametrize("before", ["", "import topologies; "])
def test_a_library_names_the_file_that_is_in_its_way(run, tmp_path, ours, before):
    for name in ("controller", "te_apps"):
        (tmp_path / f"{name}.py").unlink()
    error = run(sys.executable, "-c", f"{before}import {ours}").stderr
    assert f"{tmp_path / 'topologies.py'} hides mplste's package `topologies`" in error
