"""`mplste run`: how it refuses to start, and how it stops."""

import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, closing

import httpx
import pytest

from controller.store.database import Store
from tests.controller.openflow.fake_switch import FakeSwitch
from topologies.emulation.waiting import wait_for

ANY_PORTS = ("--listen", "0", "--api", "0")


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MPLSTE_TOKEN", raising=False)


def refused(outcome, status, message):
    assert (outcome.status, outcome.out) == (status, "")
    assert re.fullmatch(f"error: .*{message}.*\n", outcome.err)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--api 0.0.0.0:0", "beyond loopback, on 0.0.0.0, and so needs a token"),
        ("--api [::]:0", "beyond loopback, on ::, and so needs a token"),
        ("--api localhost", "--api: cannot read 'localhost' as HOST:PORT"),
        ("--listen 70000", "--listen: .* up to 65535"),
        ("--token-file nowhere", "nowhere: cannot read the file"),
        ("--token-file /dev/null", "/dev/null"),
        ("--policy cpsf", "unknown policy 'cpsf'"),
        ("--policy nowhere.py", "nowhere.py"),
        ("--timezone Europe/Roma", "did you mean 'Europe/Rome'"),
        ("--audit-interval 0", "--audit-interval must be above 0"),
        ("--rate-scale nan", "--rate-scale must be above 0"),
        ("--tls-key k", "TLS needs all of"),
        ("--tls-key k --tls-cert c --tls-ca a", "k: cannot read this TLS file"),
        ("--framework pox", "pox"),
        ("--state /dev/null", "it is not a folder"),
    ],
)
def test_a_bad_option_gets_one_message_and_leaves_nothing(mplste, words, message):
    refused(mplste("run", "ring:3", *ANY_PORTS, *words.split()), 2, message)
    assert os.listdir() == []


@pytest.mark.parametrize(("flag", "whom"), [("--api", "the API"), ("--listen", "switches")])
def test_a_port_in_use_gets_one_message_and_leaves_nothing(mplste, flag, whom):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        outcome = mplste("run", "ring:3", *ANY_PORTS, flag, address)
    refused(outcome, 2, f"cannot listen for {whom} on {address}: address already in use")
    assert os.listdir() == []


def test_a_folder_in_use_or_damaged_gets_one_message(mplste, tmp_path):
    with closing(Store(tmp_path)):
        outcome = mplste("run", "ring:3", *ANY_PORTS, "--state", tmp_path)
    refused(outcome, 1, f"another controller .* is using {tmp_path}")
    (tmp_path / "state.db").write_text("not a database")
    refused(mplste("run", "ring:3", *ANY_PORTS, "--state", tmp_path), 2, "is damaged")
    assert (tmp_path / "state.db").read_text() == "not a database"


def test_it_stops_cleanly_on_either_signal_and_starts_again_on_the_same_ports(tmp_path):
    (tmp_path / "token").write_text("open-sesame\n")
    log, openflow, api = tmp_path / "log", "0", "0"
    for number in (signal.SIGINT, signal.SIGTERM):
        words = ["run", "--listen", openflow, "--api", api, "--token-file", "token"]
        with ExitStack() as stack:
            run = subprocess.Popen(
                [sys.executable, "-m", "controller", *words],
                stdout=subprocess.PIPE,
                stderr=stack.enter_context(log.open("w")),
            )
            stack.enter_context(run)
            stack.callback(run.kill)
            said = r"OpenFlow on 127.0.0.1:(\d+); API and dashboard on (http://127.0.0.1:\d+)"
            openflow, api = wait_for(
                lambda said=said: re.search(said, log.read_text()), "it to listen", 120
            ).groups()
            # Connections that are open at the end must not keep the ports from the next run.
            stack.callback(FakeSwitch(int(openflow), 1).close)
            http = stack.enter_context(httpx.Client(base_url=api, trust_env=False, timeout=60))
            assert http.get("/v1/status").status_code == 401
            status = http.get("/v1/status", headers={"Authorization": "Bearer open-sesame"})
            assert status.json()["policy"] == "cspf"
            run.send_signal(number)
            assert (run.wait(60), run.stdout.read()) == (0, b"")
        assert "port speeds are taken as link capacities" in log.read_text()
        assert not re.search("Traceback|ERROR|Warning", log.read_text())
        assert sorted(os.listdir("mplste-state")) == ["lock", "state.db"]
