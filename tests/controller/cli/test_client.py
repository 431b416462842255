"""The Python client, against a real API over simulated switches."""

import inspect
import pickle
import re
from pathlib import Path

import pytest

from controller.core.lsp.spec import LspSpec
from mplste import ApiError, Client, InputError, MplsteError
from mplste.client import LspChanges

PAGE = (Path(__file__).parents[3] / "docs/client.md").read_text()
SITES = [{"switch": f"s{n}", "port": 1, "prefixes": [f"10.{n}.0.0/24"]} for n in (1, 3)]


def test_the_example_prints_what_its_comments_say(serve, capsys):
    service = serve()
    (code,) = re.findall("```python\n(.*?)```", PAGE, re.DOTALL)
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall("# (.*)", code)
    assert service.get("/v1/lsps") == []


def test_the_page_lists_every_method_with_its_arguments():
    listed = dict(re.findall(r"`(\w+)\((.*?)\)`", PAGE.partition("## Methods")[2]))
    assert set(listed) == {name for name in dir(Client) if not name.startswith("_")}
    for name, arguments in listed.items():
        real = inspect.signature(getattr(Client, name)).parameters
        assert set(re.findall(r"\w+", arguments)) - {"fields"} <= set(real)


def test_every_field_of_an_lsp_is_typed():
    names = {"service_class": "class_"}
    fields = {names.get(name, name) for name in LspSpec.model_fields}
    assert set(LspChanges.__annotations__) == fields - {"name"}


def test_lsps_are_added_changed_and_deleted(serve):
    serve(token="secret")
    te = Client()
    assert te.add_lsp("a b", "s1", "s2", 5, dry_run=True)["path"] == ["s1", "s2"]
    assert te.lsps() == []
    made = te.add_lsp("a b", "s1", "s2", 5, class_="gold", via=("s3",))
    assert (made["bandwidth_bps"], made["request"]["class"]) == (5_000_000, "gold")
    assert te.trace("a b")["delivered"] and te.verify()["ok"]
    last = te.events()[-1]["id"]
    assert te.change_lsp("a b", dst="s4", via=None)["path"] == ["s1", "s4"]
    assert te.drain("s1", "s4")["moved"] and len(te.lsp("a b")["path"]) == 4
    assert not te.undrain("s1", "s4")["drained"]
    assert [move["path"] for move in te.reoptimize("a b")["moved"]] == [["s1", "s4"]]
    te.delete_lsp("a b")
    kinds = [event["kind"] for event in te.events("a b", after=last)]
    assert "lsp.up" not in kinds and kinds[-2:] == ["lsp.moved", "lsp.deleted"]
    assert (te.status()["lsps"], len(te.switches()), len(te.links())) == (0, 4, 8)
    assert {host["node"] for host in te.hosts()} == {"s1", "s2", "s3", "s4"}


def test_vpns_batches_and_optimizers(serve):
    serve()
    te = Client()
    assert te.add_vpn("red", SITES, bandwidth="1M")["bandwidth_bps"] == 2_000_000
    te.add_vpn("red", SITES, bandwidth="2M", replace=True)
    assert te.vpn("red")["bandwidth_bps"] == 4_000_000
    assert not te.optimize("vpn", time_limit=20)["applied"]
    lsp = {"name": "a", "from": "s1", "to": "s2", "bandwidth": "1M"}
    assert te.apply([lsp], prune=True)["added"] == ["a"]
    assert [vpn["name"] for vpn in te.vpns()] == ["red"]
    te.delete_vpn("red")
    assert te.apply(delete=["a"])["deleted"] == ["a"] and te.lsps() == te.vpns() == []


def test_errors_say_what_went_wrong(serve):
    service = serve(token="secret")
    with pytest.raises(InputError, match="unknown node 's9'") as bad:
        Client().add_lsp("a", "s1", "s9", "1M")
    copy = pickle.loads(pickle.dumps(bad.value))
    assert (copy.status, str(copy)) == (422, str(bad.value))
    with pytest.raises(InputError, match="protection"):
        Client().add_lsp("a", "s1", "s2", "1M", protecton="node")
    with pytest.raises(ApiError, match="token is wrong"):
        Client(service.url, "other").status()
    service.stop()
    with pytest.raises(MplsteError, match="no controller answers"):
        Client().status()


def test_a_list_of_addresses_finds_the_one_that_answers(serve):
    gone, service = serve(), serve()
    gone.stop()
    te = Client([gone.url, service.url])
    assert te.add_lsp("a", "s1", "s2", "1M")["state"] == "up" and te.status()["role"] == "active"
    service.stop()
    with pytest.raises(MplsteError, match=r"no controller answers at .*; no controller answers"):
        te.lsps()


def test_a_request_with_the_same_key_is_carried_out_once(serve):
    service = serve()

    def send(key, method, path, body=None):
        return service.http.request(method, path, json=body, headers={"Idempotency-Key": key})

    lsp = {"name": "a", "from": "s1", "to": "s2", "bandwidth": "1M"}
    vpn = {"name": "red", "sites": [SITES[0] | {"switch": "s4"}]}
    heavy = [{"from": "s2", "to": "s3", "bandwidth": "90M"}]
    requests = [
        ("POST", "/v1/lsps", lsp),
        ("PATCH", "/v1/lsps/a", {"bandwidth": "2M"}),
        ("POST", "/v1/drain", {"link": ["s1", "s2"]}),
        ("POST", "/v1/undrain", {"link": ["s1", "s2"]}),
        ("POST", "/v1/vpns", vpn),
        ("DELETE", "/v1/vpns/red"),
        ("POST", "/v1/batch", {"lsps": [lsp | {"name": "b"}], "delete": ["a"]}),
        ("POST", "/v1/optimize/hybrid", {"demands": heavy, "apply": True}),
        ("DELETE", "/v1/lsps/b"),
    ]
    for request in requests:
        first = send("key", *request)
        assert first.is_success, first.text
        service.stop(), service.start()
        again = send("key", *request)
        assert (again.status_code, again.content) == (first.status_code, first.content)
    assert send("other", *requests[-1]).status_code == 404
