"""The LSP routes as a script meets them: every field and status, and errors that change nothing."""

import json
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest

from controller.dataplane.rules import Flow
from tests.controller.service import Service
from topologies.emulation.waiting import wait_for

NEW = {"name": "new", "from": "s1", "to": "s3", "bandwidth": "1M"}


@pytest.fixture(scope="module")
def busy(tmp_path_factory, request):
    """A ring of 100M links with 70M reserved on s1>s2, which no test may change."""
    service = Service("ring:4", tmp_path_factory.mktemp("state"))
    request.addfinalizer(service.stop)
    service.start()
    service.add("old", "s1", "s2", "70M")
    service.before = service.snapshot()
    return service


def fails(service, method, path, body, status, message):
    content = body if isinstance(body, bytes) else json.dumps(body)
    response = service.http.request(method, path, content=content)
    assert response.status_code == status, response.text
    assert message in response.json()["detail"]
    assert service.snapshot() == service.before
    return response.json()


def part(found, *keys):
    return [found[key] for key in keys]


def test_an_lsp_from_its_creation_to_its_deletion(serve):
    service = serve()
    empty = service.snapshot()
    made = service.add("a", "s1", "s2", "10M")
    expected = {"name": "a", "from": "s1", "to": "s2", "state": "up", "path": ["s1", "s2"]}
    expected |= {"bandwidth_bps": 10_000_000, "protected": True}
    assert service.do(service.net.walks, "s1", "s2")[0].hops[0].labels
    for found in (made, service.get("/v1/lsps/a"), *service.get("/v1/lsps")):
        assert found.items() >= expected.items()
    service.settle()
    status = service.get("/v1/status")
    assert part(status, "switches", "links", "lsps", "in_sync") == [4, 8, 1, True]
    link = service.get("/v1/links")[0]
    assert part(link, "id", "from", "to", "up") == [0, "s1", "s2", True]
    assert part(link, "capacity_bps", "reserved_bps") == [100_000_000, 10_000_000]

    changed = service.http.patch("/v1/lsps/a", json={"bandwidth": "100M", "protection": "none"})
    assert changed.status_code == 200
    assert part(changed.json(), "bandwidth_bps", "protected") == [100_000_000, False]
    assert service.http.patch("/v1/lsps/a", json={"protection": None}).json()["protected"]

    deleted = service.http.delete("/v1/lsps/a")
    assert (deleted.status_code, deleted.content) == (204, b"")
    assert service.snapshot() == empty


def test_every_optional_field_takes_effect(serve):
    service, long_way = serve(), ["s1", "s4", "s3", "s2"]
    match = {"dst": "10.0.0.2/32", "protocol": "udp", "dst_port": 53}
    made = service.add(
        "a", "s1", "s2", "60M", path=long_way, match=match, protection="node", policy="wsp"
    )
    assert part(made, "path", "protection", "policy") == [long_way, "node", "wsp"]
    assert made["match"] == match | {"protocol": 17}
    for port, hops in ((53, 4), (54, 2)):
        walks = service.do(lambda p: service.net.walks("s1", "s2", ip_proto=17, dst_port=p), port)
        assert len(walks[0].hops) == hops
    assert service.add("b", "s3", "s1", protection="path")["backup"]
    best = service.add("c", "s1", "s2", "60M", path=long_way, setup_priority=2, hold_priority=1)
    assert part(best, "setup_priority", "hold_priority") == [2, 1]
    victim = service.get("/v1/lsps/a")
    assert victim["state"] == "down" and "preempted by c" in victim["reason"]


def test_bandwidths_are_read_as_the_conventions_say(busy):
    given = {"500k": 500_000, "10M": 10**7, "0.025G": 25 * 10**6, "10 Mbps": 10**7}
    given |= {"10Mbit/s": 10**7, "7": 7 * 10**6, 7: 7 * 10**6, 0.5: 500_000, 0: 0}
    for text, bps in given.items():
        found = busy.http.post("/v1/preview", json=NEW | {"bandwidth": text}).json()
        assert (found["bandwidth_bps"], type(found["bandwidth_bps"])) == (bps, int)
    assert busy.snapshot() == busy.before


def test_odd_names_work_in_every_route_and_command_and_outlive_a_restart(serve, mplste):
    names = ["two words", "Zürich→東京", "50%?x=#y", "%2F", "a.b", "trace", "[b]\\'\";", "x" * 128]
    service = serve()
    for name in names:
        path = f"/v1/lsps/{quote(name, safe='')}"
        assert service.add(name, "s1", "s2", "1M")["name"] == name
        assert service.http.patch(path, json={"bandwidth": 2}).json()["name"] == name
        assert service.get(f"{path}/trace")["name"] == name
        assert mplste("lsp", "show", name, "--json").json["name"] == name
        assert len(mplste("events", name, "--json").json) == 2
    assert all(name in mplste("lsp", "list").out for name in names)
    service.stop()
    service.start()
    assert [lsp["name"] for lsp in service.get("/v1/lsps")] == names
    for name in names:
        assert service.http.delete(f"/v1/lsps/{quote(name, safe='')}").status_code == 204


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"to": "s33"}, "unknown node 's33' (did you mean 's3'?)"),
        ({"from": "\ud800"}, "unknown node"),
        ({"to": "s1"}, "cannot end at s1"),
        ({"to": None}, "to is missing"),
        ({"bandwidth": -1}, "is negative"),
        ({"bandwidth": "-5M"}, "is negative"),
        ({"bandwidth": "fast"}, "cannot read 'fast' as a bandwidth"),
        ({"bandwidth": "10MB"}, "cannot read '10MB' as a bandwidth"),
        ({"bandwidth": float("nan")}, "cannot read 'nan'"),
        ({"bandwidth": float("inf")}, "cannot read 'inf'"),
        ({"bandwidth": 10**30}, "above the limit"),
        ({"bandwidth": True}, "bandwidth cannot be true"),
        ({"bandwidth": [1]}, "cannot read"),
        ({"bandwidth": None}, "give either a bandwidth or a profile"),
        ({"bandwith": "1M"}, "unknown key 'bandwith' (did you mean 'bandwidth'?)"),
        *(({"name": name}, "printable") for name in ("", " a", "a\nb", "\ud800", "x" * 129)),
        *(({"name": name}, "part of a URL") for name in ("a/b", "..")),
        ({"path": ["s1", "s3"]}, "the path is not one: no link leads from s1 to s3"),
        ({"path": ["s2", "s3"]}, "must start at s1"),
        ({"path": ["s1", "s2", "s1", "s4", "s3"]}, "visits s1 twice"),
        ({"path": "s1,s2,s3"}, "path: should be a valid list"),
        ({"protection": "full"}, "'link', 'node', 'path' or 'none'"),
        ({"policy": "best"}, "unknown policy 'best'"),
        ({"policy": "mine.py"}, "only on the operator's command line"),
        ({"setup_priority": 8}, "setup_priority: should be less than or equal to 7"),
        ({"setup_priority": True}, "setup_priority cannot be true"),
        ({"setup_priority": 1, "hold_priority": 2}, "hold_priority cannot be worse"),
        ({"match": {"dscp": False}}, "match: dscp cannot be false"),
        ({"match": {"dst": "10.0.0"}}, "match.dst"),
        ({"match": {"dst_port": 80}}, "needs protocol tcp or udp"),
        ({"match": {"vlan": 3}}, "match: unknown key 'vlan'"),
    ],
)
def test_a_bad_field_is_422(busy, fields, message):
    fails(busy, "POST", "/v1/lsps", NEW | fields, 422, message)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (b"", "the body is missing"),
        (b"{", "not JSON"),
        (b"[]", "the body should be keys with values"),
        (b'{"name": "\xe9"}', "not UTF-8"),
        (b"[" * 100_000, "too deep"),
        (b"9" * 5000, "too long a number"),
    ],
    ids=range(6),
)
def test_a_bad_body_is_422(busy, body, message):
    fails(busy, "POST", "/v1/lsps", body, 422, message)
    fails(busy, "PATCH", "/v1/lsps/old", body, 422, message)


@pytest.mark.parametrize(
    ("route", "body", "status", "message"),
    [
        ("POST /v1/lsps", NEW | {"name": "old"}, 409, "an LSP named old already exists"),
        ("POST /v1/lsps?dry_run=true", NEW, 422, "unknown query parameter 'dry_run'"),
        ("POST /v1/preview", NEW | {"bandwidth": "1G"}, 409, "at most 100M would fit"),
        ("PATCH /v1/lsps/old", {"bandwidth": "101M"}, 409, "at most 100M would fit"),
        ("PATCH /v1/lsps/old", {"name": "other"}, 422, "cannot be renamed"),
        ("PATCH /v1/lsps/old", {"size": None}, 422, "unknown key 'size'"),
        ("PATCH /v1/lsps/odl", {"bandwidth": 1}, 404, "unknown LSP 'odl' (did you mean 'old'?)"),
        ("GET /v1/lsps/none", b"", 404, "unknown LSP 'none'"),
        ("GET /v1/lsps/none/trace", b"", 404, "unknown LSP 'none'"),
        ("GET /v1/lsps/a%2Fb", b"", 404, "Not Found"),
        ("DELETE /v1/lsps/none", b"", 404, "unknown LSP 'none'"),
        ("POST /v1/batch", {"lsps": [NEW], "delete": ["old", "none"]}, 404, "unknown LSP"),
        ("POST /v1/batch", {"lsps": [NEW, NEW]}, 422, "given twice"),
        ("POST /v1/batch", {"lsps": [NEW, {"name": "b"}]}, 422, "lsps[1].from is missing"),
        (
            "POST /v1/batch",
            {"lsps": [NEW, NEW | {"name": "b", "bandwidth": "1G"}], "prune": True},
            409,
            "LSP b: no path",
        ),
        ("POST /v1/reoptimize", {"lsps": ["none"]}, 404, "unknown LSP"),
        ("POST /v1/drain", {}, 422, "give either a node or a link"),
        ("POST /v1/drain", {"node": "s9"}, 422, "unknown node"),
        ("POST /v1/drain", {"link": ["s1", "s3"]}, 422, "no link joins s1 and s3"),
        ("GET /v1/events?limit=0", b"", 422, "limit: should be greater than or equal to 1"),
        ("GET /v1/events?subjet=old", b"", 422, "did you mean 'subject'"),
    ],
)
def test_an_error_has_its_status_and_changes_nothing(busy, route, body, status, message):
    fails(busy, *route.split(), body, status, message)


def test_a_refusal_names_the_bottleneck_and_what_would_fit(busy):
    body = NEW | {"bandwidth": "31M", "path": ["s1", "s2", "s3"]}
    refusal = fails(busy, "POST", "/v1/lsps", body, 409, "30M")
    assert [part(link, "from", "to") for link in refusal["bottlenecks"]] == [["s1", "s2"]]
    assert refusal["max_bps"] == 30_000_000


def test_a_rule_that_a_switch_rejects_is_409(serve):
    service = serve()
    service.before = service.snapshot()
    service.net.reject = lambda dpid, change: (
        "table full" if dpid == 2 and isinstance(change.rule, Flow) else None
    )
    body = NEW | {"path": ["s1", "s2", "s3"]}
    fails(service, "POST", "/v1/lsps", body, 409, "switch s2 rejected a rule: table full")


def test_the_answer_waits_for_the_switches(serve):
    service, held = serve(), []
    deliver = service.net.deliver
    service.do(setattr, service.net, "deliver", held.append)
    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(service.add, "a", "s1", "s2")
        (lsp,) = wait_for(lambda: service.get("/v1/lsps"), "the request to arrive")
        assert lsp["state"] == "pending" and not service.get("/v1/status")["in_sync"]
        assert not answer.done()
        service.do(setattr, service.net, "deliver", deliver)
        for message in held:
            deliver(message)
        assert answer.result()["state"] == "up"


def test_clients_that_race_overbook_no_link(serve):
    service = serve()

    def ask(number):
        body = NEW | {"name": f"n{number}", "bandwidth": "30M"}
        return service.http.post("/v1/lsps", json=body).status_code

    with ThreadPoolExecutor(12) as pool:
        assert sorted(pool.map(ask, range(12))) == [201] * 6 + [409] * 6
    assert max(link["reserved_bps"] for link in service.get("/v1/links")) == 90_000_000
    assert service.get("/v1/verify")["ok"]
