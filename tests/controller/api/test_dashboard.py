"""The dashboard's routes, over simulated switches."""

import asyncio
import json
import re
import socket
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import httpx
import pytest

from controller.api.bridge import Bridge
from controller.api.dashboard_stream import Hub
from controller.core.report.feed import PORTION, Feed
from tests.controller.rig import Rig, spec
from topologies.emulation.control import ControlServer
from topologies.emulation.waiting import wait_for

ROOT = Path(__file__).resolve().parents[3]


class Watcher:
    """Keeps a copy of the state from the stream, as the page does."""

    def __init__(self, response):
        self.messages = (json.loads(line[6:]) for line in response.iter_lines() if line)
        self.tables, self.events = {"switches": {}, "links": {}, "lsps": {}}, []

    def until(self, condition):
        """Returns the messages read on the way."""
        read = []
        for delta in islice(self.messages, 40):
            read.append(delta)
            self.events += delta.get("events", ())
            for table, rows in self.tables.items():
                merged = rows | delta.get(table, {})
                self.tables[table] = {key: row for key, row in merged.items() if row}
            if condition():
                return read
        raise AssertionError("the stream never said so")

    def catch_up(self, service):
        lsps = {lsp["name"]: lsp for lsp in service.get("/v1/lsps")}
        links = {str(link["id"]): link["up"] for link in service.get("/v1/links")}
        return self.until(
            lambda: (
                self.tables["lsps"] == lsps
                and {key: link["up"] for key, link in self.tables["links"].items()} == links
            )
        )


@contextmanager
def watching(service):
    with service.http.stream("GET", "/v1/dashboard/stream") as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        yield Watcher(response)


def many(count, stem="n"):
    return [
        {"name": f"{stem}{i}", "from": "s1", "to": "s2", "bandwidth": "1k", "protection": "none"}
        | {"match": {"dst": f"10.9.{i >> 8}.{i & 255}"}}
        for i in range(count)
    ]


def link_id(service, a, b):
    return next(x["id"] for x in service.get("/v1/links") if (x["from"], x["to"]) == (a, b))


def watchers(service):
    return service.loop.read(lambda core: len(core.lsps.watchers)).result()


def test_the_page_needs_no_token_and_nothing_from_elsewhere(serve):
    service = serve(token="sesame")
    with httpx.Client(base_url=service.url, trust_env=False) as anyone:
        assert "default-src 'none'" in anyone.get("/").headers["content-security-policy"]
        reached, wanted = set(), ["index.html"]
        while wanted:
            reached.add(name := wanted.pop())
            text = anyone.get(f"/web/{name}").raise_for_status().text
            assert set(re.findall(r"\w+://[^/]+", text)) <= {"http://www.w3.org"}
            wanted += set(re.findall(r'"(?:web|\.)/([\w.-]+)"', text)) - reached
        assert reached == {path.name for path in (ROOT / "controller/web").iterdir()}
        for path in ("/docs", "/redoc", "/web/missing.js", "/web/..%2F__init__.py"):
            assert anyone.get(path).status_code == 404
        for path in ("/v1/dashboard/stream", "/v1/dashboard/map", "/v1/links/0/impact"):
            assert anyone.get(path).status_code == 401


def test_the_history_is_of_the_peak_a_link_or_an_lsp(serve):
    service = serve()
    service.add("red", "s1", "s2", "40M")

    def reserved(**of):
        return service.get("/v1/dashboard/history", **of)["reserved"][-1:]

    wait_for(lambda: reserved() == [0.4], "a sample")
    assert reserved(link=link_id(service, "s2", "s1")) == [0] and reserved(lsp="red") == [None]
    for query, status in ("link=99", 404), ("link=-1", 404), ("link=x", 422), ("link=0&lsp=a", 422):
        assert service.http.get(f"/v1/dashboard/history?{query}").status_code == status


def test_the_stream_gives_everything_and_then_only_changes(serve):
    service = serve()
    service.http.post("/v1/batch", json={"lsps": many(PORTION + 50)}).raise_for_status()
    unwatched = watchers(service)
    with watching(service) as first:
        (whole,) = first.catch_up(service)
        assert whole["reset"] and not whole["lab"] and len(whole["switches"]) == 4
        service.add("new", "s3", "s4")
        service.http.delete("/v1/lsps/n7")
        assert {n for d in first.catch_up(service) for n in d.get("lsps", ())} == {"new", "n7"}
        with watching(service) as second:
            assert len(second.catch_up(service)) == 1
            assert watchers(service) == unwatched + 1
            service.cut("s3", "s4")
            for watcher in (first, second):
                deltas = watcher.catch_up(service)
                assert {name for delta in deltas for name in delta.get("lsps", ())} == {"new"}
                assert watcher.tables["lsps"]["new"]["path"] == ["s3", "s2", "s1", "s4"]
        ids = [event["id"] for event in first.events]
        assert ids == list(range(ids[0], ids[-1] + 1))
    wait_for(lambda: watchers(service) == unwatched, "the feed to close")


def test_the_feed_reads_in_portions_and_sees_a_switch_leave():
    rig = Rig("ring:4")
    rig.do("operations.apply", [spec(f"n{i}", "s1", "s2", "1k") for i in range(PORTION + 1)])
    feed = Feed(rig.core.views, rig.core.lsp_views, rig.core.commands, rig.core.log)
    assert [(len(p.lsps), p.more) for p in (feed.take(), feed.take())] == [(400, True), (1, False)]
    assert feed.take() is None
    rig.net.disconnect(2)
    rig.step()
    assert {lsp["state"] for lsp in feed.take().lsps.values()} == {"pending"}


def test_a_slow_reader_skips_to_the_present(serve, monkeypatch):
    monkeypatch.setattr("controller.api.dashboard_stream._MOST_BEHIND", 5)
    service = serve()

    async def story():
        hub = Hub(Bridge(service.loop), lab=False)
        slow, quick = hub.stream(), hub.stream()

        async def read(stream):
            return json.loads((await anext(stream))[6:])

        async def keep_only(lsps):
            body = {"lsps": lsps, "prune": True}
            await asyncio.to_thread(service.http.post, "/v1/batch", json=body)
            while lsps[-1]["name"] not in (await read(quick)).get("lsps", ()):
                pass

        await read(slow), await read(quick)
        for stem in "abcd":
            await keep_only(many(4, stem))
        delta = await read(slow)
        assert delta["reset"] and len(delta["lsps"]) <= 4 + 5
        assert {name for name, lsp in delta["lsps"].items() if lsp} == {"d0", "d1", "d2", "d3"}

    asyncio.run(asyncio.wait_for(story(), 60))


def test_a_browser_that_stopped_reading_holds_nothing_up(serve, caplog, monkeypatch):
    # More than the kernel will buffer, without the thousands of LSPs that it would take.
    take = Feed.take

    def padded(feed):
        portion = take(feed)
        return portion and portion._replace(status=portion.status | {"padding": " " * 2**23})

    monkeypatch.setattr(Feed, "take", padded)
    service = serve()
    address = httpx.URL(service.url)
    with socket.create_connection((address.host, address.port), 60) as frozen:
        frozen.sendall(b"GET /v1/dashboard/stream HTTP/1.1\r\nHost: localhost\r\n\r\n")
        wait_for(lambda: b"data:" in frozen.recv(4096, socket.MSG_PEEK), "the first message")
        with watching(service) as lively:
            service.add("a", "s1", "s2")
            lively.catch_up(service)
        service.stop()
    # Uvicorn logs an error if it has to wait out its grace for a response.
    assert [record.getMessage() for record in caplog.records if record.levelname == "ERROR"] == []


def test_the_map_follows_the_coordinates(serve):
    service = serve("nsfnet")
    chart = service.get("/v1/dashboard/map", width=800, height=500)
    seattle, houston, princeton = (chart["spots"][name] for name in ("s1", "s6", "s13"))
    assert seattle["x"] < houston["x"] < princeton["x"] <= chart["width"]
    assert seattle["y"] < princeton["y"] < houston["y"] <= chart["height"]
    assert service.http.get("/v1/dashboard/map?width=0").status_code == 422


def test_a_preview_explains_a_refusal_and_changes_nothing(serve):
    service = serve()
    service.add("a", "s1", "s2", "70M")
    before = service.snapshot()

    def preview(**fields):
        body = {"name": "b", "from": "s1", "to": "s2", **fields}
        return service.http.post("/v1/dashboard/preview", json=body).raise_for_status().json()

    assert preview(bandwidth="40M")["lsp"]["path"] == ["s1", "s4", "s3", "s2"]
    refusal = preview(bandwidth="101M")
    assert refusal["max_bps"] == 100_000_000
    assert link_id(service, "s1", "s2") in refusal["bottlenecks"]
    assert "cannot read 'fast'" in preview(bandwidth="fast")["refusal"]
    assert "unknown policy" in preview(bandwidth="1M", policy="best")["refusal"]
    assert service.snapshot() == before


@pytest.mark.parametrize("protection", ["link", "node", "path", "none"])
def test_the_impact_of_a_failure_is_what_then_happens(serve, protection):
    service = serve("ring:5")
    service.add("first", "s1", "s3", "60M", protection=protection, setup_priority=1)
    service.add("second", "s2", "s3", "30M", protection="none", setup_priority=6)
    service.add("back", "s3", "s2", "10M")
    service.add("victim", "s5", "s4", "50M")
    before = service.snapshot()
    cable = link_id(service, "s2", "s3")
    impact = service.get(f"/v1/links/{cable}/impact")
    assert service.snapshot() == before
    told = {lsp["name"]: lsp for lsp in impact["lsps"]}
    assert told["victim"]["preempted"] and "has room for 50M" in told["victim"]["reason"]

    end = service.net.between("s2", "s3")[0]
    (walk,) = service.do(lambda: service.net.walks("s1", "s3", also_down=[end]))
    on_bypass = [f"s{hop.dpid}" for hop in walk.hops]
    assert told["first"]["repair"] == (None if protection == "none" else on_bypass)
    shared = impact["links"][link_id(service, "s5", "s4")]
    assert shared["repaired_bps"] == (50e6 if protection == "none" else 110e6)

    service.cut("s2", "s3")
    assert {name: lsp["path"] or [] for name, lsp in told.items()} == {
        lsp["name"]: lsp["path"] for lsp in service.get("/v1/lsps")
    }
    assert [link["rerouted_bps"] for link in impact["links"]] == [
        link["reserved_bps"] for link in service.get("/v1/links")
    ]


def test_the_impact_adds_profiles_up_by_time_of_day(serve):
    service = serve()
    service.add("day", "s1", "s2", None, profile="80M 08:00-20:00, 5M otherwise")
    service.add("night", "s4", "s3", None, profile="5M 08:00-20:00, 80M otherwise")
    impact = service.get(f"/v1/links/{link_id(service, 's2', 's1')}/impact")
    assert impact["links"][link_id(service, "s4", "s3")]["repaired_bps"] == 85e6
    for missing in (-1, 8):
        assert service.http.get(f"/v1/links/{missing}/impact").status_code == 404


def test_links_can_be_cut_in_the_lab_alone(serve, tmp_path_factory):
    outside = serve()
    assert outside.http.post("/v1/lab/links/0/cut").status_code == 404
    assert not [path for path in outside.get("/openapi.json")["paths"] if "/lab/" in path]

    path, asked = tmp_path_factory.mktemp("lab") / "s", []
    service = serve(lab_socket=path)
    link = service.get("/v1/links")[3]
    assert "the lab does not answer" in service.http.post("/v1/lab/links/3/cut").json()["detail"]
    lab = ControlServer(path, asked.append)
    wanted = ["3/cut", "3/restore", "99/cut", "3/melt"]
    statuses = [service.http.post(f"/v1/lab/links/{each}").status_code for each in wanted]
    lab.close()
    assert statuses == [204, 204, 404, 422]
    plug = {"node": link["from"], "port": link["from_port"]}
    assert asked == [{"do": "down", **plug}, {"do": "up", **plug}]
