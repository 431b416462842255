"""The hybrid planner's pages work, and `optimize hybrid` does what they say."""

import re
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).parents[3]
PAGE = "".join(
    (CHECKOUT / f"docs/{name}.md").read_text("utf-8")
    for name in ("planning", "optimizer", "algorithms/hybrid")
)
DEMANDS = "examples/hybrid-demands.csv"


@pytest.fixture(autouse=True)
def beside_the_examples(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(CHECKOUT / "examples")
    monkeypatch.chdir(tmp_path)


def test_the_commands(serve, mplste):
    service, said, installed = serve("nsfnet"), [], []
    for line in re.findall("^mplste (.*)", PAGE, re.MULTILINE):
        outcome = mplste(*line.split())
        assert outcome.status == 0, (line, outcome.err)
        said.append(outcome.out)
        installed.append([lsp["name"] for lsp in service.get("/v1/lsps")])
    assert said[0].strip() in PAGE and "The target of 70.0% is met" in said[1]
    applied, previewed, cleared, armed, shown, disarmed = said[7:13]
    assert f"Applied: {len(installed[7])} added" in applied and "the worst is" in applied
    assert "Nothing has changed yet" in previewed and installed[8] == installed[7] != []
    assert (cleared, installed[9]) == (f"{len(installed[7])} deleted\n", [])
    assert "above 90%; at most every 60 s" in armed and armed in shown
    assert "hybrid: runs only on request" in disarmed


def test_a_saved_plan_of_shortcuts_is_installed_as_such(serve, mplste):
    service = serve("nsfnet")
    mplste("plan", "hybrid", "nsfnet", "--demands", DEMANDS, "--shortcuts", "-o", "plan.json")
    plan = mplste("optimize", "hybrid", "--plan", "plan.json", "--apply", "--json").json
    assert {lsp["shortcut"] for lsp in service.get("/v1/lsps")} == {True}
    forecast = service.get("/v1/optimize/forecasts")["hybrid"]
    assert forecast["lsps"] == {lsp["name"]: lsp["bandwidth_bps"] for lsp in plan["lsps"]}


def test_the_python_example(capsys):
    code = re.search("```python\n(.*?)```", PAGE, re.DOTALL)[1]
    exec(code, {})
    assert code.endswith(f"# {capsys.readouterr().out}")


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("--on-failure --apply", 1, "counted no traffic"),
        (f"--demands {DEMANDS} --apply", 2, "unknown node 's10'"),
        ("--demands uniform --apply --every 0.1", 2, "every"),
        ("--above 80", 2, "above"),
        ("--on-failure --max-lsps -1", 2, "max_lsps"),
        ("--on-failure --max-hops +x", 2, "like 6 or +2"),
        ("--plan plan.json --shortcuts", 2, "takes no --shortcuts"),
        ("--hold-down 3", 2, "need --on-failure"),
        ("--demand-scale 2", 2, "needs --demands"),
        ("--clear --survivable", 2, "only deletes"),
        ("--plan plan.json --max-lsps 0", 2, "solves nothing"),
        (f"--plan {DEMANDS}", 2, "not a plan file"),
    ],
)
def test_a_bad_request_is_one_message_and_changes_nothing(
    serve, mplste, arguments, status, message
):
    service = serve("ring:4")
    before = service.snapshot()
    outcome = mplste("optimize", "hybrid", *arguments.split())
    assert (outcome.status, outcome.out) == (status, "")
    assert message in outcome.err
    assert service.snapshot() == before
