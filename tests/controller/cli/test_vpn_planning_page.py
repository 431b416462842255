"""The examples in docs/vpn-planning.md work."""

import re
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[3]
PAGE = (CHECKOUT / "docs" / "vpn-planning.md").read_text("utf-8")


def example(language):
    return re.search(f"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


@pytest.fixture(autouse=True)
def beside_the_examples(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(CHECKOUT / "examples")
    monkeypatch.chdir(tmp_path)


def test_the_commands(mplste):
    outcomes = [mplste(*line.split()) for line in re.findall("^mplste (.*)", PAGE, re.MULTILINE)]
    assert [outcome.status for outcome in outcomes] == [0] * 4
    # Solvers may break a tie between equal paths either way, so only the figures must agree.
    figures = r"\b\d[\d.]*M?"
    printed, shown = (text.partition("\n\n")[2] for text in (outcomes[0].out, example("text")))
    assert re.findall(figures, printed) == re.findall(figures, shown) != []


def test_the_python_example(capsys):
    exec(example("python"), {})
    assert capsys.readouterr().out == "0.7 ('bank', 'clinic', 'shops')\n"
