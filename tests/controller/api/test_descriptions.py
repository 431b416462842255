"""What programs read about the controller: its OpenAPI schema, its metrics and its events."""

import jsonschema
import openapi_spec_validator
from prometheus_client.parser import text_string_to_metric_families

from tests.controller.vpn_rig import add_site_ports, site


def vpn(port):
    sites = [site("s1", port, ["10.1.0.0/24"]), site("s3", port, ["10.2.0.0/24"])]
    return {"name": "a", "sites": sites, "bandwidth": "1M"}


NEW = {"name": "a", "from": "s1", "to": "s3", "bandwidth": "1M", "match": {"dscp": 46}}
HEAVY = {"demands": [{"from": "s2", "to": "s3", "bandwidth": "120M"}]}
CALLS = [
    ("post", "/v1/paths", {"pairs": [["10.0.0.1", "10.0.0.3"]]}, 200),
    ("post", "/v1/preview", NEW, 200),
    ("post", "/v1/lsps", NEW, 201),
    ("post", "/v1/lsps", NEW | {"name": "b", "bandwidth": "1G"}, 409),
    ("post", "/v1/lsps", NEW | {"to": "s9", "name": "b"}, 422),
    ("patch", "/v1/lsps/{name}", {"bandwidth": 2, "match": None}, 200),
    ("post", "/v1/vpns", vpn(11), 201),
    ("put", "/v1/vpns/{name}", vpn(12), 200),
    ("post", "/v1/batch", {"lsps": [NEW], "vpns": [], "dry_run": True}, 200),
    ("post", "/v1/drain", {"link": ["s1", "s4"]}, 200),
    ("post", "/v1/links/check", None, 200),
    ("post", "/v1/switches/check", None, 200),
    ("post", "/v1/forget", {"link": ["s1", "s2"]}, 409),
    ("post", "/v1/undrain", {"link": ["s1", "s4"]}, 200),
    ("post", "/v1/reoptimize", {}, 200),
    ("post", "/v1/optimize/{kind}", HEAVY, 200),
    ("post", "/v1/optimize/{kind}/apply", {"plan": 1}, 200),
    ("get", "/v1/optimize/forecasts", None, 200),
    ("put", "/v1/optimize/{kind}/triggers", {"every": 3600}, 200),
    ("put", "/v1/profile", HEAVY, 200),
    ("get", "/v1/profile", None, 200),
    ("get", "/v1/optimize/triggers", None, 200),
    ("delete", "/v1/optimize/{kind}/triggers", None, 200),
    *(
        ("get", f"/v1/{path}", None, 200)
        for path in (
            *("status", "links", "switches", "hosts", "events", "verify"),
            *("lsps", "lsps/{name}", "lsps/{name}/trace", "vpns", "vpns/{name}"),
        )
    ),
    ("delete", "/v1/optimize/hybrid", None, 200),
    ("delete", "/v1/vpns/{name}", None, 204),
    ("delete", "/v1/lsps/{name}", None, 204),
    ("delete", "/v1/lsps/{name}", None, 404),
]


def test_the_schema_is_valid_and_real_requests_and_answers_fit_it(serve):
    service = serve()
    service.do(add_site_ports, service.net)
    service.settle()
    document = service.get("/openapi.json")
    openapi_spec_validator.validate(document)
    assert document["components"]["securitySchemes"]["token"]["scheme"] == "bearer"

    def check(value, part):
        schema = part["content"]["application/json"]["schema"]
        assert schema, f"{method} {path} is not described"
        jsonschema.Draft202012Validator(schema | document).validate(value)

    for method, path, body, status in CALLS:
        operation = document["paths"][path][method]
        assert {"401", "403", "404", "409", "413", "422", "503"} <= operation["responses"].keys()
        response = service.http.request(method, path.format(name="a", kind="hybrid"), json=body)
        assert response.status_code == status, response.text
        if body is not None:
            check(body, operation["requestBody"])
        if status != 204:
            check(response.json(), operation["responses"][str(status)])
    described = {
        (method, path) for path, methods in document["paths"].items() for method in methods
    }
    unseen = {path for _, path in described - {call[:2] for call in CALLS}}
    assert {p for p in unseen if "dashboard" not in p} == {"/metrics", "/v1/links/{link}/impact"}


def test_the_metrics_parse_and_follow_the_network(serve):
    service = serve()
    service.add("a", "s1", "s2", "10M")
    service.add("b", "s3", "s4", "5M", path=["s3", "s4"])
    service.cut("s3", "s4")
    service.dropped_packet_ins = 7
    response = service.http.get("/metrics")
    assert response.headers["content-type"].startswith("text/plain")
    samples = [s for f in text_string_to_metric_families(response.text) for s in f.samples]

    def value(name, **labels):
        named = (s for s in samples if s.name == f"mplste_{name}")
        (found,) = (s.value for s in named if s.labels.items() >= labels.items())
        return found

    assert [value(name) for name in ("switches", "links", "hosts", "in_sync")] == [4, 6, 4, 1]
    assert [value("lsps", state=state) for state in ("up", "down", "pending")] == [1, 1, 0]
    assert value("link_reserved_bps", **{"from": "s1", "to": "s2"}) == 10e6
    assert value("link_up", **{"from": "s3", "to": "s4"}) == 0
    assert value("events_total", kind="lsp.up") == 2
    assert value("packet_ins_dropped_total") == 7
    assert value("rules_sent_total") == len(service.net.changes)


def test_the_event_log_says_why_an_lsp_moved_and_can_be_followed(serve):
    service = serve()
    service.add("a", "s1", "s2")
    seen = service.get("/v1/events", limit=1)[0]["id"]
    service.cut("s1", "s2")
    news = service.get("/v1/events", after=seen)
    assert [event["id"] for event in news] == list(range(seen + 1, seen + 1 + len(news)))
    (moved,) = service.get("/v1/events", after=seen, subject="a")
    assert moved["message"] == "moved from s1 > s2 to s1 > s4 > s3 > s2: link s1->s2 is down"
