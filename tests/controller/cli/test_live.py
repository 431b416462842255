"""The commands that talk to a running controller."""

import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from controller.dataplane.rules import Flow


@pytest.fixture
def run(mplste):
    return lambda line, *more: mplste(*line.split(), *more)


def table(outcome):
    assert (outcome.status, outcome.err) == (0, "")
    return [line.split() for line in outcome.out.splitlines()]


def test_json_is_the_routes_body(serve, run):
    service = serve()
    made = run("lsp add a s1 s2 10M --json").json
    assert made == service.get("/v1/lsps/a")
    service.settle()
    routes = {"lsp list": "lsps", "lsp show a": "lsps/a", "lsp trace a": "lsps/a/trace"}
    routes |= {name: name for name in ("status", "links", "switches", "hosts", "events", "verify")}
    # These change as time passes.
    moving = ("time_of_day", "measured_bps", "offered_bps")

    def steady(text):
        return json.loads(text, object_hook=lambda found: found | dict.fromkeys(moving))

    for line, route in routes.items():
        outcome = run(line, "--json")
        assert (outcome.status, outcome.err) == (0, "")
        assert steady(outcome.out) == steady(service.http.get(f"/v1/{route}").text)
    assert run("lsp set a --bandwidth 2M --json").json["bandwidth_bps"] == 2_000_000
    assert run("drain s1 s2 --json").json == {"drained": True, "moved": ["a"], "staying": []}
    assert run("undrain s1 s2 --json").json["drained"] is False
    assert run("reoptimize --json").json["moved"][0]["path"] == ["s1", "s2"]
    assert run("lsp del a --json").json == {"deleted": ["a"]}


def test_a_days_work_in_text(serve, run):
    service = serve()
    assert run("lsp add a s1 s2 10M --dry-run").out.startswith("a would be on s1 > s2 with 10M")
    assert table(run("lsp list"))[1:] == []
    assert run("lsp add a s1 s2 10M").out == "a is up on s1 > s2 with 10M and link protection\n"
    assert " ".join(table(run("lsp list"))[1]) == "a s1 s2 up 10M link s1 > s2"
    assert table(run("links"))[1][:7] == ["0", "s1", "s2", "2>2", "up", "100M", "10M"]
    assert table(run("switches"))[1][:6] == ["s1", "1", "yes", "no", "yes", "yes"]
    assert table(run("hosts"))[1][:4] == ["10.0.0.1", "02:00:00:00:01:01", "s1", "1"]
    assert "s1 > s4 > s3 > s2" in run("lsp show a").out

    assert run("drain s1 s2").out == "link s1-s2 is drained; LSPs moved: 1\n"
    assert [row[3] for row in table(run("lsp trace a"))[1:-1]] == ["push", "swap", "swap", "pop"]
    assert "its path is being drained" in run("events a --limit 1").out
    assert "nowhere else to go: a" in run("drain s3").out
    assert run("undrain s3").out.startswith("node s3 is back in service")
    run("undrain s1 s2")
    assert run("reoptimize --dry-run").out.endswith("to s1 > s2\n1 would move\n")
    assert run("reoptimize a").out == "a: from s1 > s4 > s3 > s2 to s1 > s2\n1 moved\n"

    run("lsp set a --path s1,s2")
    service.cut("s1", "s2")
    assert "LSPs      1, of which 1 down" in run("status").out
    assert run("lsp show a").out.startswith("a is down, and wants 10M")
    assert run("lsp trace a").status == 1
    assert "warning: down: a:" in run("verify").out and run("verify").status == 0
    assert run("lsp set a --unset path").out.startswith("a is up on s1 > s4 > s3 > s2")
    assert run("lsp del a").out == "deleted a\n"


def test_options_become_the_fields_of_the_request(serve, run):
    serve()
    options = (
        "--protection NODE --policy wsp --match protocol=tcp,dst-port=80 --setup-priority 3 "
        "--hold-priority 2 --exclude-links s1:s4 --via s2 --max-hops 3 --reserve-backup "
        "--no-police --class web --auto-bandwidth min=1M,max=9M --json"
    )
    assert run(f"lsp add a s1 s3 5 {options}").json["request"] == {
        "name": "a",
        "from": "s1",
        "to": "s3",
        "bandwidth": "5M",
        "protection": "node",
        "policy": "wsp",
        "match": {"protocol": 6, "dst_port": 80},
        "setup_priority": 3,
        "hold_priority": 2,
        "exclude_links": [["s1", "s4"]],
        "via": ["s2"],
        "max_hops": 3,
        "reserve_backup": True,
        "police": False,
        "class": "web",
        "auto_bandwidth": {"min": "1M", "max": "9M"},
    }
    day = run("lsp add b s1 s3 --json --profile", "9M 08:00-18:00, 1M otherwise").json
    assert day["bandwidth_bps"] == 9_000_000


def test_each_mistake_gets_one_line_and_changes_nothing(serve, run):
    service = serve()
    service.add("a", "s1", "s2")
    before = service.snapshot()
    for line, status, message in [
        ("lsp add b s1 s9 1M", 2, "unknown node 's9'"),
        ("lsp add b s1 s2 -5M", 2, "bandwidth '-5M' is negative"),
        ("lsp add b s1 s2 fast --json", 2, "bandwidth: cannot read 'fast'"),
        ("lsp add a s1 s2 1M", 1, "an LSP named a already exists"),
        ("lsp add a s1 s2 1M --dry-run", 1, "an LSP named a already exists"),
        ("lsp add b s1 s3 1M --path s1,s3", 2, "the path is not one"),
        ("lsp add b s1 s2 1G", 1, "no path from s1 to s2 has room for 1G"),
        ("lsp add b s1 s2 1M --match udp", 2, "cannot read 'udp'"),
        ("lsp add --dryrun s1 s2 1M", 2, "no such option: --dryrun"),
        ("lsp set a", 2, "nothing to change"),
        ("lsp set a --bandwidth 1G", 1, "no path"),
        ("lsp set a --unset size", 2, "unknown key 'size'"),
        ("lsp show b", 2, "unknown LSP 'b'"),
        ("lsp show a/trace", 2, "'a/trace' is not a valid name"),
        ("lsp del a b", 2, "unknown LSP 'b'"),
        ("drain s1 s3", 2, "no link joins s1 and s3"),
        ("reoptimize b", 2, "unknown LSP 'b'"),
        ("events --limit 0", 2, "limit: should be"),
        ("apply nowhere.yaml", 2, "nowhere.yaml: cannot read the file"),
        ("status --api http://", 2, "cannot read 'http://' as HOST:PORT"),
    ]:
        outcome = run(line)
        assert (outcome.status, outcome.out, outcome.err.count("\n")) == (status, "", 1), line
        assert outcome.err.startswith(f"error: {message}")
    refusal = run("lsp add b s1 s2 1G --json")
    assert (refusal.status, json.loads(refusal.out)["max_bps"]) == (1, 100_000_000)
    assert service.snapshot() == before


def test_apply_makes_the_lsps_match_a_file_and_then_changes_nothing(serve, run, tmp_path):
    service, yaml, csv = serve(), tmp_path / "lsps.yaml", tmp_path / "lsps.csv"
    service.add("old", "s1", "s2")
    yaml.write_text("lsps:\n  a: {from: s1, to: s3, bandwidth: 5M, protection: node}\n")
    before = service.snapshot()
    assert run("apply --dry-run", yaml).out.startswith("+ a\n- old\ndry run: 1 added")
    assert service.snapshot() == before
    assert run("apply --keep --json", yaml).json["deleted"] == []
    assert run("apply --json", yaml).json["deleted"] == ["old"]
    before, sent = service.snapshot(), len(service.net.changes)
    assert run("apply", yaml).out == "0 added, 0 changed, 0 deleted, 1 unchanged\n"
    for row, status, message in (
        ("b,s2,s4,-1", 2, f"{csv}: line 3"),
        ("b,s2,s9,1", 2, f"{csv}: LSP b: unknown node"),
        ("b,s2,s4,1G", 1, "LSP b: no path"),
    ):
        csv.write_text(f"name,from,to,bandwidth\na,s1,s3,6M\n{row}\n")
        outcome = run("apply", csv)
        assert (outcome.status, message in outcome.err) == (status, True), outcome.err
    assert (service.snapshot(), len(service.net.changes)) == (before, sent)
    csv.write_text("name,from,to,bandwidth\na,s1,s3,6M\nb,s2,s4,1\n")
    assert run("apply", csv).out.startswith("+ b\n~ a\n")


def test_verify_and_trace_exit_1_on_a_rule_removed_by_hand(serve, run):
    service = serve(audit_interval_s=3600)
    before = service.do(service.net.tables)[2]
    service.add("a", "s1", "s3", path=["s1", "s2", "s3"])
    assert run("verify").out.startswith("clean: switches 4")
    rules = service.net.models[2].rules
    added = [key for key in rules.keys() - before.keys() if isinstance(rules[key], Flow)]
    service.do(lambda: [rules.pop(key) for key in added])
    trace = run("lsp trace a")
    assert trace.status == 1 and "not delivered" in trace.out
    verdict = run("verify --json")
    assert (verdict.status, json.loads(verdict.out)["ok"]) == (1, False)


def test_the_address_and_the_token(serve, run, monkeypatch):
    service = serve(token="sesame")
    port = service.url.rpartition(":")[2]
    with socket.socket() as nobody:
        nobody.bind(("127.0.0.1", 0))
        monkeypatch.setenv("MPLSTE_API", f"127.0.0.1:{nobody.getsockname()[1]}")
        outcome = run("status")
        assert outcome.status == 1 and "no controller answers at 127.0.0.1" in outcome.err
        for address in (port, f":{port}", f"127.0.0.1:{port}", f"{service.url}/"):
            assert run("status --json --api", address).json["switches"] == 4
    for token, status, message in (
        ("", 1, "needs a bearer token; set MPLSTE_TOKEN"),
        ("wrong", 1, "the token is wrong"),
        ("two words", 2, "a token may hold only"),
    ):
        monkeypatch.setenv("MPLSTE_TOKEN", token)
        outcome = run("status --api", port)
        assert outcome.status == status and message in outcome.err


@pytest.mark.parametrize(("status", "body"), [(200, b"<html>"), (404, b""), (500, b"[]")])
def test_another_program_on_the_port_gets_one_line(run, status, body):
    class Other(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response_only(status)
            self.end_headers()
            self.wfile.write(body)

    with HTTPServer(("127.0.0.1", 0), Other) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        outcome = run("status --api", server.server_port)
    address = f"127.0.0.1:{server.server_port}"
    assert outcome.status == 1
    assert outcome.err == f"error: {address} answered {status}, with {body.decode()!r}\n"
