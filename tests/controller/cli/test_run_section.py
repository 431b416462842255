"""The `[mplste]` section gives what the same options of `mplste run` give."""

import re
from pathlib import Path

import pytest

from controller.cli.commands.run import read_options
from controller.cli.run_section import options_of, read_section
from mplste import InputError


@pytest.fixture
def read(tmp_path):
    def read(*texts):
        files = [tmp_path / f"{n}.conf" for n in range(len(texts))]
        for file, text in zip(files, texts, strict=True):
            file.write_text(text)
        return options_of(read_section(files))

    return read


def test_every_option_is_optional(read):
    assert read() == read("[DEFAULT]\nverbose = true\n[mplste]\nstate =") == read_options()


def test_values_flags_and_repeats(read):
    first = "[mplste]\nnetwork = ring:3\napi = 9000\npolicy = mira\nmtu = 9000\ndamping = no"
    second = "[MPLSTE]\npolicy = wsp\npolicy = swp\ntrust-port-speeds = True\nstate = 'a b'"
    assert read(first, second) == read_options(
        "ring:3",
        api="9000",
        policy=["wsp", "swp"],
        mtu=9000,
        damping=False,
        trust_port_speeds=True,
        state=Path("a b"),
    )
    assert read("[mplste]\ndamping = on\ntrust_port_speeds = 0") == read_options()


def test_the_manuals_example(read, tmp_path, monkeypatch):
    page = (Path(__file__).parents[3] / "docs/ryu.md").read_text()
    options = read(re.search("```ini\n(.*?)```", page, re.DOTALL)[1])
    assert (len(options.settings.network.nodes), options.endpoints.api[1]) == (4, 8081)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("polcy = mira", "did you mean 'policy'"),
        ("mtu = 5", "mtu: .*576"),
        ("damping = maybe", "damping is true or false"),
        ("api = 1\napi = 2", "api is given 2 times"),
        ("network = --help", "no such file"),
        ("tls_key = a.pem", "--ctl-privkey"),
        ("framework = ryu", "the manager that loads the app"),
    ],
)
def test_a_bad_line_is_named(read, line, message):
    with pytest.raises(InputError, match=message):
        read(f"[mplste]\n{line}")
