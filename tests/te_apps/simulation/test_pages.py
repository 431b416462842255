"""The commands and the code of the pages on the simulator and its plans, as they stand there."""

import re
import shlex
from pathlib import Path

import pytest

from te_apps.simulation.results import METRICS

ROOT = Path(__file__).resolve().parents[3]
SIMULATOR, SLOTS, PROFILES = (
    (ROOT / "docs" / f"{n}.md").read_text() for n in ("simulator", "slots", "profiles")
)


def examples(language):
    """Each block of code, with the output that follows it, if any."""
    block = rf"```{language}\n([^`]*)```(?:\n\n```text\n([^`]*)```)?"
    return re.findall(block, SIMULATOR + SLOTS + PROFILES)


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("commands", "printed"),
    [pytest.param(*e, id=e[0][7:50]) for e in examples("sh")],
)
def test_a_command_prints_what_the_page_says(mplste, commands, printed):
    for command in commands.splitlines():
        outcome = mplste(*shlex.split(command)[1:])
        assert outcome.status == 0, outcome.err
        untimed = [re.sub(r"\d+us$", "", text, flags=re.M) for text in (outcome.out, printed)]
        assert untimed[0] == untimed[1] if printed else "ACCEPTED" in outcome.out


def test_the_script_prints_what_the_page_says(capsys):
    ((code, printed),) = examples("python")
    exec(code, {})
    assert capsys.readouterr().out == printed and Path("comparison.png").exists()


def test_every_figure_is_defined():
    assert [metric for metric in METRICS if f"`{metric}`" not in SIMULATOR] == []
