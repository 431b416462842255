"""The code and the commands of the pages on schemes, as they stand there."""

import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[3]


def blocks(*pages):
    """Each block in turn, but those that are files are saved."""
    whole = "".join((ROOT / page).read_text() for page in pages)
    for language, text in re.findall(r"```(\w+)\n(.*?)```", whole, re.DOTALL):
        if name := re.match(r"# (\w+\.py)\n", text):
            Path(name[1]).write_text(text)
        else:
            yield language, text


@pytest.fixture(autouse=True)
def _empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_tutorial_prints_what_it_says(mplste):
    def figures(rows):
        return [[float(cell.rstrip("%")) for cell in row.split()[1:-1]] for row in rows]

    replays = 0
    for _, text in blocks("docs/tutorials/te-idea.md"):
        if text.startswith("$ mplste replay"):
            command, header, *rows = text.splitlines()
            printed = mplste(*shlex.split(command)[2:], "--workers", 1).out.splitlines()
            assert printed[1] == header
            # Another release of the solver may choose another of several optima.
            for got, said in zip(figures(printed[2:-1]), figures(rows), strict=True):
                assert got[2:4] == pytest.approx(said[2:4], rel=0.03)
                assert got[-1] == pytest.approx(said[-1], rel=0.25)
            replays += 1
    assert replays == 2 and Path("week.png").exists()


def test_the_reference_runs(mplste, capsys):
    pytest.importorskip("gymnasium")
    for language, text in blocks("docs/schemes.md", "docs/replay.md", "docs/gym.md"):
        if language == "python":
            exec(text, {})
            assert float(capsys.readouterr().out.split()[0]) > 1
        for command in text.splitlines() if language == "sh" else ():
            for result in mplste(*shlex.split(command)[1:], "--json").json["results"]:
                assert 1 < result["summary"]["ratio"]["mean"] < 2
    assert all(Path(name).exists() for name in ("day.csv", "day.png", "ring.png"))
