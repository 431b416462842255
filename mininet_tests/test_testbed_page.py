"""Follows docs/testbed.md: stock Mininet, `mplste run`, `prepare`, BFD, TLS and a restart."""

import json
import re
import subprocess
import sys
from pathlib import Path

from mininet_tests.helpers import CHECKOUT
from topologies.emulation.sandbox import Sandbox
from topologies.emulation.vswitch import VSwitch
from topologies.emulation.waiting import wait_for

BLOCKS = re.findall(r"```\w+\n(.*?)```", (CHECKOUT / "docs/testbed.md").read_text(), re.DOTALL)
# Keeps Mininet from raising limits of the whole machine.
PYTHON = (
    "import runpy, mininet.net; mininet.net.Mininet.inited = True;"
    "runpy.run_path('ring.py', run_name='__main__')"
)


class Terminals:
    """Shells in the sandbox, whose Open vSwitch stands in for the system's."""

    def __init__(self, sandbox):
        self.sandbox, self.folder = sandbox, sandbox.folder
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


def test_the_page_works_from_top_to_bottom():
    script, run, session, point, bfd, keys, run_secured, verify = BLOCKS
    with Sandbox() as sandbox:
        switch = VSwitch(sandbox, "user")
        shell = Terminals(sandbox)
        (shell.folder / "ring.py").write_text(script)
        controller = shell.start(["sh", "-c", f"exec {run}"], "run.log")
        wait_for(lambda: shell.ask("status"), "the controller to start", 120)
        mininet = shell.start([sys.executable, "-c", PYTHON], "mininet.log")

        def answers():
            return (shell.folder / "mininet.log").read_text().split("mininet> ")

        def enter(line):
            count = len(answers())
            print(line, file=mininet.stdin, flush=True)
            return wait_for(lambda: answers()[count:] and answers()[-2] + " ", line, 90)

        wait_for(lambda: len(answers()) > 1, "Mininet's prompt", 60)
        assert {link["capacity_bps"] for link in shell.ask("links")} == {100_000_000}
        for step in session.split("mininet> ")[1:]:
            line, _, expected = step.partition("\n")
            assert expected.strip() in enter(line)
        assert shell.run("mplste switches --check").endswith("switches that pass: 4 of 4\n")
        enter("h2 timeout 60 iperf -s > /dev/null &")
        wait_for(lambda: ":5001" in enter("h2 ss -ltn"), "iperf to listen")
        assert "1.00 MBytes" in enter("h1 timeout 30 iperf -c h2 -n 1M")

        shell.run(point)
        shell.run(bfd)
        ends = re.findall(r"s\d-eth\d", shell.run("tc qdisc | grep htb"))
        assert len(ends) == 8 and switch.bfd_is_up(ends)
        # On a busy machine it would fail the link now and then, and so move the LSP.
        switch.vsctl(switch.set_bfd(end, None) for end in ends)
        shell.settle()

        hops = shell.ask("lsps/red")["hops"]
        controller.terminate()
        assert controller.wait(60) == 0
        shell.run(keys)
        shell.start(["sh", "-c", f"exec {run_secured}"], "run.log")
        shell.settle()
        assert shell.run(verify).startswith("clean: switches 4")
        assert shell.ask("lsps/red")["hops"] == hops, (shell.folder / "run.log").read_text()
        assert "needs a bearer token" in shell.run("mplste status 2>&1", check=False)
        assert "Results: 0% dropped" in enter("pingall")
