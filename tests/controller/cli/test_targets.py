"""No command replaces one of its inputs, or works toward a file that it cannot write."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROWS = "from,to,bandwidth,vpn\ns1,s2,5M,red\n"


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rows").write_text(ROWS)


@pytest.mark.parametrize(
    "line",
    [
        "simulate ring:3 --requests rows --csv",
        "simulate ring:3 --profile rows --csv",
        "simulate ring:3 --demands rows --csv",
        "plan hybrid ring:3 --demands rows -o",
        "plan weights ring:3 --demands rows -o",
        "convert ring:3 --demands rows -o",
    ],
)
def test_an_input_is_not_overwritten(mplste, line):
    outcome = mplste(*line.split(), Path("rows").absolute())
    assert (outcome.status, Path("rows").read_text()) == (2, ROWS)
    assert "already uses the file" in outcome.err


@pytest.mark.parametrize("command", ["inspect", "simulate", "plan hybrid", "plan vpn"])
def test_a_plot_without_a_folder_is_refused_before_anything_is_read(mplste, command):
    outcome = mplste(*command.split(), "missing.yaml", "--plot", "nowhere/plot.png")
    assert outcome.status == 2
    assert "nowhere/plot.png: cannot write the file: its folder does not exist" in outcome.err


def inspect_into(output, unbuffered):
    command = [sys.executable, "-m", "controller", "inspect", "ring:3"]
    env = {**os.environ, "PYTHONUNBUFFERED": unbuffered}
    done = subprocess.run(command, stdout=output, stderr=subprocess.PIPE, env=env, text=True)
    return done.returncode, done.stderr


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_closed_pipe_is_silent_and_a_full_disk_is_one_line(unbuffered):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as pipe, open("/dev/full", "w") as disk:
        assert inspect_into(pipe, unbuffered) == (1, "")
        assert inspect_into(disk, unbuffered) == (1, "error: no space is left on the device\n")


def test_demands_of_zero_are_named_as_such(mplste):
    Path("rows").write_text(ROWS.replace("5M", "0"))
    outcome = mplste("plan", "hybrid", "ring:3", "--demands", "rows")
    assert outcome.status == 2 and "no demand above zero" in outcome.err
