"""The reference pages name all that exists, and nothing else."""

import importlib
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families
from typer.main import get_command

from controller.api.guard import MAX_BODY_BYTES
from controller.cli.app import app
from controller.cli.main import load_commands
from controller.core.base.events import KEPT_EVENTS
from controller.core.base.spec import MAX_NAME
from controller.runtime.loop import MAX_WORKERS

ROOT = Path(__file__).parents[3]
PAGES = {page.stem: page.read_text() for page in ROOT.glob("docs/*.md")}


def first_cells(text):
    """What stands in backquotes in the first column of the tables."""
    return re.findall("`(.+?)`", "".join(re.findall(r"^\| .*? \|", text, re.MULTILINE)))


def leaves(command, words=()):
    if not hasattr(command, "commands"):
        return {" ".join(words): command}
    nested = (leaves(each, (*words, name)) for name, each in command.commands.items())
    return {name: leaf for found in nested for name, leaf in found.items()}


def test_every_command_is_listed_with_its_arguments():
    load_commands()
    commands = leaves(get_command(app))
    usages = set()
    for name, command in commands.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        usages.add(" ".join([name, *(each.metavar.strip("[].") for each in arguments)]))
    listed = first_cells(PAGES["commands"].partition("## Conventions")[0])
    assert {re.sub(r"[][.]", "", each) for each in listed} == usages
    flags = {
        name: {o for p in command.params for o in p.opts} for name, command in commands.items()
    }
    assert {name for name in flags if "--json" not in flags[name]} == {"demo", "lab", "run"}
    for page, known in (
        ("controller", flags["run"] | flags["import"]),
        ("prepare", flags["prepare"]),
    ):
        assert set(re.findall(r"--[a-z][a-z-]+", PAGES[page])) <= known | {"--help"}


def test_every_variable_is_listed_and_every_python_name_exists():
    files = [*ROOT.glob("controller/**/*.py"), *ROOT.glob("benchmarks/*.py")]
    used = {name for file in files for name in re.findall(r"MPLSTE_[A-Z_]+", file.read_text())}
    assert used == {cell for cell in first_cells(PAGES["commands"]) if cell.startswith("MPLSTE_")}
    for row in re.findall(r"^\| `.*", PAGES["python"], re.M):
        module, *names = re.findall("`(.+?)`", row)
        imported = importlib.import_module(module)
        assert [name for name in names if not hasattr(imported, name)] == []


def test_every_route_metric_and_limit_is_listed(serve, tmp_path):
    service, page = serve(lab_socket=tmp_path / "lab"), PAGES["rest"]
    paths = service.get("/openapi.json")["paths"]
    routes = {f"{method.upper()} {path}" for path in paths for method in paths[path]}
    families = text_string_to_metric_families(service.http.get("/metrics").text)
    metrics = {each.name + "_total" * (each.type == "counter") for each in families}
    assert set(first_cells(page)) == routes | metrics
    for limit in (f"{MAX_BODY_BYTES >> 20} MiB", f"{MAX_NAME} printable", f"{MAX_WORKERS} at once"):
        assert f"| {limit}" in page
    assert f"newest {KEPT_EVENTS:,}" in page


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_the_curl_example_runs(serve, monkeypatch):
    service = serve()
    monkeypatch.setenv("no_proxy", "*")
    (script,) = re.findall("```sh\n(.*?)```", PAGES["rest"], re.DOTALL)
    subprocess.run(["sh", "-ec", script], check=True, capture_output=True)
    kinds = [event["kind"] for event in service.get("/v1/events", subject="red")]
    assert kinds == ["lsp.up", "lsp.resized", "lsp.deleted"]
