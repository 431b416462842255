"""The token, the Host and Origin checks and the body limit, on the test's own server."""

import json

import pytest

from controller.api.guard import MAX_BODY_BYTES
from controller.cli.client import ApiInputError, Client

NEW = {"name": "new", "from": "s1", "to": "s2", "bandwidth": "1M"}


def statuses(service, headers):
    """Of a read, of the metrics, and of a POST that changes nothing."""
    return {
        service.http.get("/v1/lsps", headers=headers).status_code,
        service.http.get("/metrics", headers=headers).status_code,
        service.http.post("/v1/preview", json=NEW, headers=headers).status_code,
    }


def test_with_a_token_every_route_with_state_needs_it(serve):
    service = serve(token="sesame")
    assert statuses(service, {}) == {200}
    assert statuses(service, {"Authorization": "bearer sesame", "Host": "te.example"}) == {200}
    for wrong in ("Bearer sesam", "Bearer", "Basic sesame", "sesame", "Bearer é".encode()):
        assert statuses(service, {"Authorization": wrong}) == {401}
    del service.http.headers["Authorization"]
    for path, methods in service.get("/openapi.json")["paths"].items():
        for method in methods:
            response = service.http.request(method, path, json=NEW)
            assert (response.status_code, response.headers["WWW-Authenticate"]) == (401, "Bearer")
    assert service.http.get("/").status_code == 200


def test_without_a_token_only_loopback_names_are_answered(serve):
    service = serve()
    for host in ("localhost:8080", "127.0.0.1", "[::1]:9"):
        assert statuses(service, {"Host": host}) == {200}
    for host in ("site.example", "localhost.site.example", "127.0.0.1.site.example", "[", ""):
        assert statuses(service, {"Host": host}) == {403}


@pytest.mark.parametrize("token", [None, "sesame"])
def test_a_page_of_another_origin_changes_nothing(serve, token):
    service = serve(token=token)
    assert statuses(service, {"Origin": service.url, "Sec-Fetch-Site": "same-origin"}) == {200}
    origins = ("http://site.example", "http://127.0.0.1:1", "null", f"{service.url}.site.example")
    for headers in (*({"Origin": each} for each in origins), {"Sec-Fetch-Site": "cross-site"}):
        assert statuses(service, headers) == {403}
        assert service.http.post("/v1/lsps", json=NEW, headers=headers).status_code == 403
    assert service.get("/v1/lsps") == []


def test_the_body_limit_holds_with_and_without_a_stated_length(serve):
    service = serve()
    full = json.dumps(NEW).encode().ljust(MAX_BODY_BYTES)
    for send in (bytes, lambda body: iter([body[:100], body[100:]])):
        assert service.http.post("/v1/preview", content=send(full)).status_code == 200
        response = service.http.post("/v1/lsps", content=send(full + b" "))
        assert ("content-length" in response.request.headers) == (send is bytes)
        assert response.status_code == 413
    # A client that sends all of a long body before it reads still gets the reason.
    with pytest.raises(ApiInputError, match="over the limit of 16 MiB"):
        Client(service.url).call("POST", "/v1/lsps", NEW | {"name": "x" * 2 * MAX_BODY_BYTES})
    assert service.get("/v1/lsps") == []


def test_json_is_read_whatever_type_curl_gives_it(serve):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    response = serve().http.post("/v1/lsps", content=json.dumps(NEW), headers=form)
    assert response.status_code == 201
