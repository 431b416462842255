"""Both ways of installing, each into an empty virtual environment away from the checkout."""

import json
import os
import re
import subprocess
import sys

import httpx
import pytest

from controller.lab.process import ControllerProcess, listen
from mininet_tests.helpers import CHECKOUT
from topologies.emulation.sandbox import Sandbox

UV = (sys.executable, "-m", "uv", "--quiet")


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    # Libraries are compiled to bytecode only as far as they are used.
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)

    def run(*command):
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    run(*UV, "venv", "--python", sys.executable, "env")
    return run


def install(run, requirement):
    run(*UV, "pip", "install", "--python", "env", "-c", CHECKOUT / "constraints.txt", requirement)
    home = run("env/bin/python", "-c", "import controller; print(controller.__file__)")
    assert home.startswith(os.getcwd())


def test_the_demo_runs_from_a_wheel(run, tmp_path):
    run(*UV, "build", "--wheel", "--out-dir", "dist", CHECKOUT)
    [wheel] = tmp_path.glob("dist/*.whl")
    install(run, f"{wheel}[lab]")
    assert json.loads(run("env/bin/mplste", "doctor", "--json"))["ok"]

    story = run("env/bin/mplste", "demo", "--port", "0")
    assert "from h2 to h10 went s2 > s3 > s6 > s10" in story
    assert "from h2 to h10 now goes s2 > s1 > s8 > s9 > s10" in story
    assert re.search(r"refused: .*at most 40M", story)
    assert len(set(re.findall(r"label (\d+) ", story))) == 4
    assert re.search(r"gold lost 0 of .*\s+The flood got the 3\dM that was left", story)
    assert re.search(r"repaired it alone.* s8 > .* > s9", story)
    assert re.search(r"Outage: \d+ ms", story)
    overloaded, _, replanned = map(int, re.findall(r"busiest link is \S+ at (\d+)%", story))
    before, measured = map(int, re.search(r"s3->s6 +(\d+)% +\d+% +(\d+)%", story).groups())
    assert before == overloaded > 80 > max(measured, replanned)
    assert re.search(r"triggered: a link failed\s+The optimizer applied a plan", story)
    assert story.count("silver is up on s2 > s1 > s8 > s9 > s10") == 2


def test_an_install_from_git_simulates_and_serves_the_dashboard_without_mininet(run, tmp_path):
    install(run, f"git+{CHECKOUT.as_uri()}")
    assert not list(tmp_path.glob("env/lib/*/site-packages/mininet"))
    (tmp_path / "requests.csv").write_text("from,to,bandwidth\n" + "s3,s7,60M\n" * 3)
    report = run("env/bin/mplste", "simulate", "fish", "--requests", "requests.csv", "--json")
    [result] = json.loads(report)["results"]
    assert (result["accepted"], result["rejected"]) == (2, 1)

    with Sandbox() as sandbox, listen(0) as listener:
        controller = ControllerProcess(sandbox, listener, ["nsfnet"], f"{tmp_path}/env/bin/python")
        controller.start()
        browser = httpx.Client(base_url=f"http://{controller.address}", trust_env=False)
        assert len(browser.get("/v1/links").json()) == 42
        page = browser.get("/").raise_for_status().text
        parts = re.findall(r'(?:src|href)="([^":]+\.(?:js|css))"', page)
        assert parts and all(browser.get(part).is_success for part in parts)
