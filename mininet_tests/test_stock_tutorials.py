"""The tutorials on a stock Mininet: the end of the Mininet one, and then the testbed's."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from mininet_tests.helpers import CHECKOUT
from topologies.emulation.sandbox import Sandbox
from topologies.emulation.vswitch import VSwitch
from topologies.emulation.waiting import wait_for

# Keeps Mininet from raising limits of the whole machine.
PYTHON = (
    "import runpy, mininet.net; mininet.net.Mininet.inited = True;"
    "runpy.run_path('ring.py', run_name='__main__')"
)


def blocks(tutorial):
    page = (CHECKOUT / f"docs/tutorials/{tutorial}.md").read_text()
    return re.findall(r"^```\w*\n(.*?)^```", page, re.DOTALL | re.MULTILINE)


def steps(session, prompt):
    """Each line that is typed, with a part of its answer."""
    for step in session.split(prompt)[1:]:
        line, _, expected = step.partition("\n")
        yield line, expected.strip()


class Terminals:
    """Shells in the sandbox, whose Open vSwitch stands in for the system's."""

    def __init__(self, sandbox):
        self.sandbox, self.folder = sandbox, sandbox.folder
        self.switch, self.controller = VSwitch(sandbox, "user"), None
        (self.folder / ".venv").symlink_to(sys.prefix)
        env = sandbox.env
        env |= {"HOME": str(self.folder), "PATH": f"{Path(sys.executable).parent}:{env['PATH']}"}
        env |= {"MPLSTE_API": "", "MPLSTE_TOKEN": "", "PYTHONUNBUFFERED": "1"}

    def run(self, script, **options):
        return self.sandbox.run(["sh", "-ec", f"cd {self.folder}; {script}"], **options).stdout

    def start(self, command, log):
        with (self.folder / log).open("w") as file:
            files = {"stdin": subprocess.PIPE, "stdout": file, "stderr": file}
            return self.sandbox.spawn(command, cwd=self.folder, **files)

    def ask(self, path):
        token = '-H "Authorization: Bearer $(cat token 2>/dev/null)"'
        answer = self.run(f"curl -sf --noproxy '*' {token} 127.0.0.1:8080/v1/{path}", check=False)
        return json.loads(answer or "{}")

    def settle(self):
        wanted = {"switches": 4, "links": 8, "in_sync": True}
        wait_for(lambda: self.ask("status").items() >= wanted.items(), "the ring to settle", 120)

    def start_controller(self, command):
        if self.controller:
            self.controller.terminate()
            assert self.controller.wait(60) == 0
        self.controller = self.start(["sh", "-c", f"exec {command}"], "run.log")
        wait_for(lambda: self.ask("status"), "the controller to start", 120)

    def start_mininet(self):
        self.mininet = self.start([sys.executable, "-c", PYTHON], "mininet.log")
        wait_for(lambda: len(self.answers()) > 1, "Mininet's prompt", 60)

    def answers(self):
        return (self.folder / "mininet.log").read_text().split("mininet> ")

    def enter(self, line):
        count = len(self.answers())
        print(line, file=self.mininet.stdin, flush=True)
        return wait_for(lambda: self.answers()[count:] and self.answers()[-2] + " ", line, 90)


@pytest.fixture(scope="module")
def shell():
    *_, script, run, _ = blocks("mininet")
    with Sandbox() as sandbox:
        shell = Terminals(sandbox)
        (shell.folder / "ring.py").write_text(script)
        shell.start_controller(run)
        shell.start_mininet()
        yield shell


def test_your_own_mininet(shell):
    assert {link["capacity_bps"] for link in shell.ask("links")} == {100_000_000}
    for line, expected in steps(blocks("mininet")[-1], "mininet> "):
        assert expected in shell.enter(line)
    shell.enter("h2 timeout 60 iperf -s > /dev/null &")
    wait_for(lambda: ":5001" in shell.enter("h2 ss -ltn"), "iperf to listen")
    assert "1.00 MBytes" in shell.enter("h1 timeout 30 iperf -c h2 -n 1M")


def test_a_testbed(shell):
    network, keys, run, connect, prepare, set_up = blocks("testbed")
    (shell.folder / "testbed.yaml").write_text(network)
    shell.run(keys)
    shell.start_controller(run)
    shell.run(connect)
    shell.settle()
    assert "needs a bearer token" in shell.run("mplste status 2>&1", check=False)

    def follow(session):
        for line, expected in steps(session, "$ "):
            assert expected in shell.run(f"{connect.splitlines()[-1]}; {line}")

    follow(prepare)
    ends = re.findall(r"s\d-eth\d", shell.run("tc qdisc | grep htb"))
    assert len(ends) == 8 and shell.switch.bfd_is_up(ends)
    # On a busy machine it would fail a link now and then, and so move the LSPs.
    shell.switch.vsctl(shell.switch.set_bfd(end, None) for end in ends)
    shell.settle()
    follow(set_up)
    assert "Results: 0% dropped" in shell.enter("pingall")

    hops = shell.ask("lsps/video")["hops"]
    shell.start_controller(run)
    shell.settle()
    assert shell.ask("lsps/video")["hops"] == hops, (shell.folder / "run.log").read_text()
    assert "Results: 0% dropped" in shell.enter("pingall")
