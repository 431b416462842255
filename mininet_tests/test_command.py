"""`mplste lab` as a person runs it: the tutorial, the terminal, and what is left afterwards."""

import fcntl
import os
import pty
import re
import select
import signal
import socket
import subprocess
import tempfile
import termios
from contextlib import suppress
from pathlib import Path
from subprocess import PIPE, STDOUT

import httpx
import pytest

from mininet_tests.helpers import CHECKOUT, MPLSTE
from topologies.emulation.waiting import wait_for

NETWORK = """
links:
  - {a: New York, b: Zürich, capacity: 10G}
  - {a: Zürich, b: link, capacity: 10G}
  - {a: link, b: New York, capacity: 10G}
lsps:
  - {name: atlantic, from: New York, to: Zürich, bandwidth: 1G}
"""
LONGEST_WAY = "def score(view, path):\n    return -len(path)\n"


@pytest.fixture
def launch():
    """Start a lab, and check at the end of the test that it has left nothing."""
    started = []
    interfaces = socket.if_nameindex()
    with tempfile.TemporaryDirectory(dir="/tmp") as temp:

        def start(*arguments, **options):
            usual = {"stdin": PIPE, "stdout": PIPE, "stderr": STDOUT, "text": True}
            command = [*MPLSTE, "lab", *arguments, "--port", "0"]
            env = os.environ | {"TMPDIR": temp}
            started.append(subprocess.Popen(command, env=env, **usual | options))
            return started[-1]

        def survivors():
            """Every process of the lab has inherited its TMPDIR."""
            found = []
            for process in Path("/proc").glob("[0-9]*"):
                with suppress(OSError):
                    if f"TMPDIR={temp}\0".encode() in (process / "environ").read_bytes():
                        found.append(process.name)
            return found

        start.survivors = survivors
        yield start
        for process in started:
            process.kill()
            process.wait()
        wait_for(lambda: not survivors(), "the lab's processes to end")
        assert os.listdir(temp) == []
    assert socket.if_nameindex() == interfaces


@pytest.mark.parametrize("page", ["README.md", "docs/tutorials/mininet.md", "docs/lsps.md"])
def test_a_tutorial(launch, page, tmp_path):
    # The part on stock Mininet is in test_stock_tutorials.py.
    text = (CHECKOUT / page).read_text().partition("Use your own Mininet")[0]
    arguments = re.search(r"mplste lab ([a-z][^`\n]*)", text)[1].split()
    steps = re.findall(r"^mininet> (.*)\n((?:(?!mininet>|```).*\n)*)", text, re.MULTILINE)
    for content, name in re.findall(r"```\w+\n(# (\S+)\n.*?)```", text, re.DOTALL):
        (tmp_path / name).write_text(content)
    for command in re.findall(r"^\$ \.venv/bin/mplste (.*)", text, re.MULTILINE):
        subprocess.run([*MPLSTE, *command.split()], cwd=tmp_path, check=True)
    lab = launch(*arguments, cwd=tmp_path)
    said, _ = lab.communicate("".join(f"{command}\n" for command, _ in steps))
    assert lab.returncode == 0, said
    answers = said.split("mininet> ")[1:]
    assert len(answers) == len(steps) > 3
    for (command, shown), answer in zip(steps, answers, strict=True):
        assert shown.strip() in answer, answer
        assert ("error" in answer or "Usage" in answer) == ("green" in command), answer


def test_the_manuals_python(capsys):
    page = (CHECKOUT / "docs/lab.md").read_text()
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    assert re.fullmatch(r"\[\(\d+,\)\]\noutage: \d+ ms\n", capsys.readouterr().out)


def test_the_prompt_on_a_terminal(launch, tmp_path):
    (tmp_path / "net.yaml").write_text(NETWORK)
    (tmp_path / "longest.py").write_text(LONGEST_WAY)
    keyboard, terminal = pty.openpty()
    lab = launch(
        *("net.yaml", "--policy", "longest.py", "--timezone", "UTC"),
        **dict.fromkeys(("stdin", "stdout", "stderr"), terminal),
        cwd=tmp_path,
        start_new_session=True,
        preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
    )

    def type_(keys, until="mininet> "):
        os.write(keyboard, keys.encode())
        screen = b""
        while until.encode() not in screen:
            assert select.select([keyboard], [], [], 60)[0], screen
            screen += os.read(keyboard, 4096)
        return screen.decode()

    greeting = type_("")
    assert "New York=s1" in greeting and "10G carries 100M" in greeting
    api = httpx.Client(base_url=re.search(r"http://\S+/", greeting)[0], trust_env=False)
    assert api.get("/v1/lsps/atlantic").json()["path"] == ["New York", "link", "Zürich"]

    type_("h1 ping -w 60 h2\n", until="64 bytes from")
    assert "packets transmitted" in type_("\x03")
    type_('link "New York" link down\n')
    wait_for(lambda: len(api.get("/v1/lsps/atlantic").json()["path"]) == 2, "the LSP to move")
    assert "did you mean 'Zürich'" in type_("link s1 Zurich down\n")
    assert "atlantic" in type_("mplste lsp list\n")
    os.write(keyboard, b"\x04")
    assert lab.wait(30) == 0


@pytest.mark.parametrize(
    ("number", "when"), [(signal.SIGINT, "starting"), (signal.SIGKILL, "running")]
)
def test_a_signal_leaves_nothing(launch, number, when):
    lab = launch("ring:3", "--no-prompt", start_new_session=True)
    if when == "running":
        assert any("Ctrl-C ends" in line for line in lab.stdout)
    wait_for(lambda: len(launch.survivors()) > 7, "the lab's processes")
    os.killpg(lab.pid, number)
    said, _ = lab.communicate(timeout=30)
    assert lab.returncode != 0 and "Traceback" not in said


def test_an_error_gets_one_message_and_leaves_nothing(launch):
    lab = launch("ring:3", "--policy", "cpsf")
    said, _ = lab.communicate()
    assert lab.returncode == 2
    assert re.fullmatch(r"error: .*did you mean 'cspf'.*\n", said)
