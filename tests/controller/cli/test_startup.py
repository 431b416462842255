"""The command line starts quickly, because it imports little."""

import json
import subprocess
import sys

import pytest
from typer.main import get_command

from controller.cli.app import app
from controller.cli.main import load_commands

# Pydantic is not among them, because Typer itself imports it to read options.
HEAVY = {
    *("distributed", "fastapi", "highspy", "matplotlib", "mininet", "networkx", "numba", "numpy"),
    *("os_ken", "pulp", "rich", "scipy", "topohub", "uvicorn", "yaml", "controller.core"),
}
_SCRIPT = """
import json, sys
from controller.cli.main import main
try:
    main(sys.argv[1:])
finally:
    print(json.dumps(list(sys.modules)), file=sys.stderr)
"""


def fresh(*words):
    """The output of a command in a new interpreter, and the modules that it imported."""
    done = subprocess.run([sys.executable, "-c", _SCRIPT, *words], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout, set(json.loads(done.stderr))


@pytest.mark.parametrize("line", ["--help", "lsp list", "status", "plan --help"])
def test_no_heavy_library_is_imported(serve, line):
    serve()
    _, modules = fresh(*line.split())
    assert "typer" in modules and not HEAVY & modules


def test_importing_only_some_modules_hides_no_command():
    load_commands()
    root = get_command(app)
    groups = {name: each for name, each in root.commands.items() if hasattr(each, "commands")}
    for words, group in [((), root), *(((name,), each) for name, each in groups.items())]:
        listed = fresh(*words, "--help")[0].partition("Commands:\n")[2].splitlines()
        assert {line.split()[0] for line in listed} == set(group.commands)
