"""The examples in the pages on files work."""

import re
from pathlib import Path

import numpy as np

DOCS = Path(__file__).parents[2] / "docs"
PAGE = "".join((DOCS / f"{name}.md").read_text("utf-8") for name in ("files", "networks"))


def example(language):
    return re.search(f"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


def test_the_network_file(network_of, notes):
    network = network_of(example("yaml"))
    assert (len(network.links), network.links[1].capacity_bps) == (7, 20_000_000)
    assert network.demands[1].profile.at(0) == 1_000_000
    assert notes == []


def test_the_commands_with_options(mplste, saved, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved("1 x y 30", "links.txt")
    saved("graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 bw 9000 ] ]", "net.gml")
    np.save("matrices.npy", [[[0, 2], [0, 0]], [[0, 3], [0, 0]]])
    commands = re.findall(r"^mplste (.*:\w+=.*)", PAGE, re.MULTILINE)
    links, matrices = (mplste(*command.split(), "--json").json for command in commands)
    assert (links["nodes"], matrices["total_demand_bps"]) == (2, 3000)


def test_the_python_example(capsys):
    exec(example("python"), {})
    assert capsys.readouterr().out.startswith("30 1000000000 ")
