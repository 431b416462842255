"""The examples in docs/files.md work."""

import re
from pathlib import Path

PAGE = (Path(__file__).parents[2] / "docs" / "files.md").read_text("utf-8")


def example(language):
    return re.search(f"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


def test_the_network_file(network_of, notes):
    network = network_of(example("yaml"))
    assert (len(network.links), network.links[1].capacity_bps) == (7, 20_000_000)
    assert network.demands[1].profile.at(0) == 1_000_000
    assert notes == []


def test_the_python_example(capsys):
    exec(example("python"), {})
    assert capsys.readouterr().out.startswith("30 1000000000 ")
