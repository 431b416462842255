"""The paths that the controller gives for flows, and the fluid model that loads them."""

import pytest

from controller.lab.prediction import Line, predict


def path(*links, share=1, delivered=True, reserved=False, meter=None):
    meter = meter and {"name": "m", "rate_bps": meter}
    flags = {"delivered": delivered, "reserved": reserved}
    return {"share": share, "links": list(links), "meter": meter, **flags}


def paths(service, *pairs, **more):
    body = {"pairs": [[f"10.0.0.{a}", f"10.0.0.{b}"] for a, b in pairs], **more}
    return service.http.post("/v1/paths", json=body)


def ways(service, src, dst, **more):
    heads = {link["id"]: link["to"] for link in service.get("/v1/links")}
    [found] = paths(service, (src, dst), **more).json()
    return {" ".join(map(heads.get, x["links"])): x["share"] for x in found if x["delivered"]}


def test_paths_follow_the_igp_lsps_and_failures(serve):
    service = serve("ring:4", rate_scale=0.1)
    assert ways(service, 1, 3) == {"s2 s3": 0.5, "s4 s3": 0.5}
    match = {"protocol": "tcp", "dst_port": 80}
    service.add("web", "s1", "s3", "30M", path=["s1", "s4", "s3"], match=match)
    assert ways(service, 1, 3, dst_port=80) == {"s4 s3": 1}
    [[web], [plain], unknown] = paths(service, (1, 3), (2, 1), (1, 99), dst_port=80).json()
    assert (web["reserved"], web["meter"]["rate_bps"]) == (True, 30_000_000)
    assert (plain["reserved"], plain["meter"], unknown) == (False, None, [])
    service.cut("s2", "s3")
    assert ways(service, 1, 3) == {"s4 s3": 1}
    service.cut("s4", "s3")
    assert ways(service, 1, 3) == {}


def test_bad_addresses_and_too_many_paths_are_refused(serve, monkeypatch):
    service = serve("ring:4")
    bad = paths(service, (1, 256))
    assert bad.status_code == 422 and "pairs[0][1]" in bad.text
    monkeypatch.setattr("controller.core.report.forwarding.MAX_HOPS", 7)
    assert paths(service, (1, 3)).status_code == 200
    assert "over 7 hops" in paths(service, (1, 3), (3, 1)).json()["detail"]


def test_full_links_that_feed_each_other_settle():
    """Each passes a part p, so 1 + p arrives: p (1 + p) = 1."""
    routing = [[path(i, (i + 1) % 3)] for i in range(3)]
    outcome = predict([Line(1)] * 3, [1] * 3, [(1, routing)])
    assert outcome.carried == pytest.approx([1] * 3, abs=1e-3)
    assert outcome.delivered == pytest.approx([((5**0.5 - 1) / 2) ** 2] * 3, abs=1e-3)


def test_reserved_traffic_is_metered_and_served_first():
    halves = [path(link, share=0.5, reserved=True, meter=120) for link in (0, 1)]
    lines = [Line(100, 0.01, 0.05, 1), Line(40, 0.02, 0.05, 1)]
    outcome = predict(lines, [200, 80, 10], [(1, [halves, [path(0)], [path(1)]])])
    assert outcome.delivered == pytest.approx([100, 40, 0], abs=0.01)
    assert outcome.delay == pytest.approx([60 * 0.01 + 40 * 1.02, 40 * 0.0725, 0], abs=0.01)


def test_routings_count_for_their_time_and_a_dead_end_loads_the_links_before_it():
    routings = [(0.75, [[path(0)]]), (0.25, [[path(1, delivered=False)]])]
    outcome = predict([Line(100), Line(100)], [40], routings)
    assert (outcome.carried, outcome.delivered) == ([30, 10], [30])
