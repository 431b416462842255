import pytest

from te_apps.admission import Engine
from te_apps.online.registry import make_policy, split_specs
from te_apps.request import Constraints, Refused, Request
from tests.te_apps.small_networks import CSPF, network_of, nodes_of
from topologies.errors import InputError

NETWORK = network_of("a-b b-c a-d d-e e-c", ab={"metric": 1, "delay_s": 0.1})
FORMS = {
    "cost": "def cost(view, weight=1.0):\n    return weight * view.delay",
    "score": "def score(view, path, weight=1.0):\n    return weight * view.delay[path].sum()",
    "class": "class Mine:\n    def __init__(self, weight: float = 1): self.weight = weight\n"
    "    def route(self, view): return list(view.shortest(self.weight * view.delay))",
    "subclass": "from te_apps.online.cspf import Cspf\nclass Mine(Cspf):\n"
    "    def __init__(self, weight=1.0): self.weight = weight\n"
    "    def cost(self, view): return self.weight * view.delay",
}


@pytest.fixture
def load(tmp_path):
    def load(source, options=""):
        (tmp_path / "mine.py").write_text(source)
        return make_policy(f"{tmp_path}/mine.py{options}", allow_files=True)

    return load


@pytest.mark.parametrize("form", FORMS)
def test_each_form_routes_takes_options_and_keeps_to_the_limits(load, form):
    policy = load(FORMS[form], ":weight=2.5")
    assert policy.name == "mine"
    for limits, expected in (Constraints(), "adec"), (Constraints(max_hops=2), "abc"):
        placement = Engine(NETWORK).admit(Request("x", "a", "c", 1, constraints=limits), policy)
        assert nodes_of(NETWORK, placement.path) == expected


def route(body):
    return f"import itertools\nclass Mine:\n    def route(self, view):\n        {body}"


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def cost(view):\n    return 1 / 0", r"mine failed: ZeroDivisionError.*mine.py, line 2"),
        ("import sys\ndef cost(view): sys.exit(3)", "SystemExit: 3"),
        ("def cost(view): return cost(view)", "RecursionError"),
        ("def cost(view): view.capacity[:] = 1e9", "read-only"),
        ("def cost(view): view.allowed[:] = True", "read-only"),
        ("def cost(view): view.metric.fill(0)", "read-only"),
        ("def cost(view):\n    load = view.load\n    load -= 5", "read-only"),
        ("def cost(view): view.graph.head[:] = 99", "read-only"),
        ("def cost(view): view.graph.packed[:] = 99", "read-only"),
        ("def cost(view): pass", "one number for each of 10 links, not None"),
        ("def cost(view): return [1, 2]", r"shape \(2,\)"),
        ("def cost(view): return -view.metric", "cost of b->a is -1"),
        ("def cost(view): return view.metric * float('nan')", "is nan"),
        ("def cost(view): return view.metric * float('inf')", "accepts no path.*one has room"),
        ("def score(view, path): return 'low'", "mine failed: ValueError"),
        (route("return [0, 2]"), "impossible path: a->b is down, excluded or too full"),
        (route("view.allowed = view.usable; return view.shortest(view.hops)"), "too full"),
        (route("return [4]"), "ends at d, not at c"),
        (route("return []"), "ends at a"),
        (route("return [4, 5, 4, 6, 8]"), "visits a twice"),
        (route("return [10**30]"), "no link"),
        (route("return itertools.repeat(4)"), "does not start at d"),
        (route("return ['a', 'd']"), "must return link ids"),
        (route("return 4"), "must return link ids"),
        (route("return view.shortest(-view.hops)"), "negative or not a number"),
    ],
)
def test_a_faulty_policy_is_a_refusal_that_changes_nothing(load, source, message):
    engine = Engine(NETWORK)
    engine.admit(Request("full", "a", "b", 1000), CSPF)
    engine.admit(Request("x", "a", "c", 5), CSPF)
    before = engine.ledger.peak.tolist()
    with pytest.raises(Refused, match=message):
        engine.admit(Request("x", "a", "c", 10), load(source))
    assert engine.ledger.peak.tolist() == before
    assert nodes_of(NETWORK, engine.admit(Request("y", "a", "c", 10), CSPF).path) == "adec"


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def cost(view) return 1", r"SyntaxError.*line 1"),
        ("\nimport not_installed", r"ModuleNotFoundError.*mine.py, line 2"),
        ("raise SystemExit(0)", "SystemExit"),
        ("x = 1", "found none"),
        (FORMS["cost"] + "\n" + FORMS["score"], "found cost and score"),
        ("def score(path): return 1", r"write score\(view, path\)"),
        ("def cost(view, k): return 1", "option k is needed"),
        (route("pass") + "\n    def __init__(self): 1 / 0", "ZeroDivisionError"),
    ],
)
def test_a_file_that_is_no_policy_says_why(load, source, message):
    with pytest.raises(InputError, match=f"mine.py: .*{message}"):
        load(source)


def test_a_file_runs_only_where_files_are_allowed(tmp_path):
    (tmp_path / "mine.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w').close()")
    for spec in f"{tmp_path}/mine.py", f"{tmp_path}/mine.py:a=1", f"{tmp_path}/mine", "os.path":
        with pytest.raises(InputError):
            make_policy(spec)
    assert not (tmp_path / "ran").exists()
    with pytest.raises(InputError, match=r"gone\.py: cannot read the file"):
        make_policy(f"{tmp_path}/gone.py", allow_files=True)


@pytest.mark.parametrize("target", ["slow_links", "slow_links:cost"])
def test_an_entry_point_is_a_policy(tmp_path, monkeypatch, target):
    (tmp_path / "slow_links.py").write_text(FORMS["cost"])
    (info := tmp_path / "slow_links-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: slow-links\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[mplste.policies]\nfast = {target}\n")
    monkeypatch.syspath_prepend(tmp_path)
    placement = Engine(NETWORK).admit(Request("x", "a", "c", 1), make_policy("fast:weight=2"))
    assert nodes_of(NETWORK, placement.path) == "adec"
    assert split_specs("risp:weight=B,fast") == ["risp:weight=B", "fast"]


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("cpsf", "did you mean 'cspf'"),
        ("", "choose from cspf"),
        ("cspf:fast=1", "it takes none"),
        ("balance:alfa=1", "did you mean 'alpha'"),
        ("balance:alpha=much", "alpha must be a number, not 'much'"),
        ("balance:alpha=nan", "must be a number"),
        ("balance:alpha", "needs a value"),
        ("balance:alpha=1,alpha=2", "given twice"),
        ("risp:fill=perhaps", "true or false"),
        ("mira:pairs=0", "1 or more"),
        ("mira:demands=x", "unknown option"),
    ],
)
def test_bad_names_and_options_say_what_to_write(spec, message):
    with pytest.raises(InputError, match=message):
        make_policy(spec)


def test_a_list_of_policies_keeps_options_with_their_policy():
    specs = split_specs("cspf, risp:weight=B,fill=true,dir/a.py:k=1,balance,")
    assert specs == ["cspf", "risp:weight=B,fill=true", "dir/a.py:k=1", "balance"]
    assert (make_policy(specs[1]).weight, make_policy(specs[1]).fill) == ("B", True)
    assert split_specs("risp:weight=B,fill,cpsf") == ["risp:weight=B,fill", "cpsf"]
    assert make_policy("risp:weight=B,fill").fill is True
    with pytest.raises(InputError, match="no policy is named"):
        split_specs(" , ")
