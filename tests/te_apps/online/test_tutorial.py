"""The code and the commands of docs/policies.md and of the examples, as they stand there."""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[3]
PAGE = (ROOT / "docs" / "policies.md").read_text()


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


@pytest.fixture
def saved_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for code in blocks("python"):
        if name := re.match(r"# (\w+\.py)\n", code):
            Path(name[1]).write_text(code)


def check_simulation(mplste, command, *more):
    words = shlex.split(command)[1:]
    results = mplste(*words, *more, "--json").json["results"]
    assert len(results) == len(words[words.index("--policy") + 1].split(","))
    assert all(result["accepted"] > 20 and result["max_utilization"] <= 1 for result in results)


@pytest.mark.parametrize("command", blocks("sh"))
def test_the_commands_run(saved_files, mplste, command):
    check_simulation(mplste, command)


def test_the_script_prints_what_the_page_says(saved_files, capsys):
    exec(blocks("python")[-1], {})
    assert [capsys.readouterr().out] == blocks("text")


@pytest.mark.parametrize("name", ["low_delay.py", "coolest_path.py"])
def test_an_example_runs_by_its_own_command(mplste, monkeypatch, name):
    monkeypatch.chdir(ROOT)
    command = re.search("mplste .*", Path("examples", name).read_text())[0]
    check_simulation(mplste, command, "--count", 100, "--trials", 1)
