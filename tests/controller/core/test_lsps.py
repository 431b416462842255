from dataclasses import replace
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from controller.core.base.errors import NotFound
from controller.dataplane.rules import Meter
from te_apps.request import Refused
from tests.controller.rig import Rig, spec
from topologies.errors import InputError
from topologies.load import load_network

LONG_WAY = ["s1", "s5", "s4", "s3", "s2"]


def meter_kbps(rig, dpid=1):
    meters = [r for r in rig.net.tables()[dpid].values() if isinstance(r, Meter)]
    return [meter.rate for meter in meters if meter.unit == "kbps"]


def test_labels_are_pushed_swapped_and_popped_and_the_ttl_counts_two_hops():
    rig = Rig("ring:5")
    lsp = rig.add("a", "s1", "s2", path=LONG_WAY)
    (walk,) = rig.net.walks("s1", "s2")
    labels = [[(top.label, top.ttl) for top in hop.labels] for hop in walk.hops]
    assert labels == [*([(hop["label"], 255 - n)] for n, hop in enumerate(lsp["hops"])), []]
    assert len({hop["label"] for hop in lsp["hops"]}) == 4 and walk.packet.ttl == 62


def test_bandwidth_steers_and_then_refuses_with_the_bottlenecks():
    rig = Rig("ring:5")
    rig.add("a", "s1", "s2", "70M")
    assert rig.add("b", "s1", "s2", "60M")["path"] == LONG_WAY
    with pytest.raises(Refused) as refusal:
        rig.add("c", "s1", "s2", "50M")
    assert refusal.value.max_bps == 40e6 and rig.link("s1", "s2")["id"] in refusal.value.bottlenecks


def test_lsps_with_one_match_share_the_flows_and_one_meter():
    rig = Rig("ring:5")
    rig.add("a", "s1", "s2", "75M"), rig.add("b", "s1", "s2", "25M", path=LONG_WAY)
    assert rig.ways("s1", "s2") == {"s1 s2": 0.75, " ".join(LONG_WAY): 0.25}
    assert meter_kbps(rig) == [100_000]


def test_the_narrower_match_wins():
    rig = Rig("ring:5")
    rig.add("all", "s1", "s2")
    match = {"dst": "10.0.0.0/24", "protocol": "udp", "dst_port": 53}
    rig.add("dns", "s1", "s2", path=LONG_WAY, match=match)
    assert rig.ways("s1", "s2", ip_proto=17, dst_port=53) == {" ".join(LONG_WAY): 1}
    assert rig.ways("s1", "s2", ip_proto=6, dst_port=53) == {"s1 s2": 1}
    assert rig.ways("s5", "s2", ip_proto=17, dst_port=53) == {"s5 s1 s2": 1}


def test_a_bridge_is_reported_unprotected():
    rig = Rig("fish")
    lsp = rig.add("a", "s1", "s7")
    assert not lsp["protected"] and lsp["unprotected_hops"] == [["s1", "s3"]]
    report = rig.verify()
    assert report["ok"] and [w["message"] for w in report["warnings"]] == [
        "has no bypass for s1-s3"
    ]


@pytest.mark.parametrize("protection", ["node", "path"])
def test_a_node_failure_is_repaired_without_the_controller(protection):
    rig = Rig("nsfnet")
    path = rig.add("a", "s1", "s14", protection=protection)["path"]
    for node in path[1:-1]:
        ports = [end for end in rig.net.cables if end[0] == rig.net.dpids[node]]
        (way,) = rig.ways("s1", "s14", also_down=ports)
        assert node not in way.split()


def test_an_explicit_path_waits_for_its_link_while_the_igp_carries_the_traffic():
    rig = Rig("ring:5")
    rig.add("a", "s1", "s2", path=LONG_WAY)
    rig.cut("s4", "s3")
    assert rig.lsp("a")["state"] == "down" and "s4->s3 is down" in rig.lsp("a")["reason"]
    assert rig.ways("s1", "s2") == {"s1 s2": 1}
    rig.restore("s4", "s3")
    assert rig.ways("s1", "s2") == {" ".join(LONG_WAY): 1}


def test_victims_of_preemption_move_or_wait_with_the_reason():
    rig = Rig("ring:5")
    rig.add("moves", "s1", "s2", "60M"), rig.add("stays", "s1", "s2", "10M")
    rig.add("first", "s1", "s2", "80M", setup_priority=1, path=["s1", "s2"])
    assert (rig.lsp("moves")["path"], rig.lsp("stays")["path"]) == (LONG_WAY, ["s1", "s2"])
    assert rig.events("lsp.moved")[0].endswith("it was preempted by first")
    rig.add("second", "s1", "s2", "80M", setup_priority=1)
    assert rig.lsp("moves")["reason"].startswith("it was preempted by second")
    rig.delete("first"), rig.settle()
    assert rig.lsp("moves")["state"] == "up"


def test_a_preview_names_its_victims_and_changes_nothing():
    rig = Rig("ring:5")
    rig.add("a", "s1", "s2", "60M"), rig.add("b", "s1", "s2", "60M"), rig.settle()
    rig.net.changes.clear()
    before, events = rig.lsps(), rig.events()
    wish = spec("c", "s1", "s2", "90M", setup_priority=0)
    assert rig.do("operations.preview", wish, dry_run=True)["preempts"] == ["a"]
    rig.settle()
    assert (rig.lsps(), rig.events(), rig.net.changes) == (before, events, [])


@pytest.mark.parametrize(
    "constraint",
    [
        {"exclude_colors": ["red"]},
        {"include_colors": ["blue"]},
        {"exclude_links": [["s2", "s1"]]},
        {"via": ["s4"]},
        {"max_delay": "5ms"},
    ],
)
def test_constraints_hold_at_setup_and_after_a_failure(constraint):
    ring = load_network("ring:5")
    links = [
        replace(link, colors=frozenset(["red"]), delay_s=0.01)
        if {link.src, link.dst} == {"s1", "s2"}
        else replace(link, colors=frozenset(["blue"]))
        for link in ring.links
    ]
    rig = Rig(replace(ring, links=tuple(links)))
    assert rig.add("a", "s1", "s2", **constraint)["path"] == LONG_WAY
    rig.cut("s4", "s3")
    assert rig.lsp("a")["state"] == "down"


def test_the_policy_chooses_among_egresses():
    lsp = Rig("ring:6").add("a", "s1", "s4", egresses=["s2"], match={"dst": "10.0.0.4"})
    assert (lsp["to"], lsp["request"]["to"]) == ("s2", "s4")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"to": "s22"}, "unknown node 's22' .did you mean 's2'"),
        ({"to": "s1"}, "cannot end at s1"),
        ({"bandwidth": "-5M"}, "is negative"),
        ({"bandwidth": "fast"}, "cannot read 'fast'"),
        ({"bandwidth": True}, "bandwidth cannot be true"),
        ({"bandwidth": None}, "either a bandwidth or a profile"),
        ({"path": ["s1", "s3", "s2"]}, "no link leads from s1 to s3"),
        ({"path": ["s1", "s5"]}, "must start at s1 and end at s2"),
        ({"path": []}, "must start at s1"),
        ({"path": ["s1", "s5", "s1", "s2"]}, "visits s1 twice"),
        ({"path": ["s1", "s2"], "ports": [9]}, "port 9 of s1"),
        ({"policy": "cspg"}, "did you mean 'cspf'"),
        ({"policy": "examples/anything.py"}, "command line"),
        ({"protetcion": "node"}, "did you mean 'protection'"),
        ({"match": {"dst_port": 80}}, "needs protocol tcp or udp"),
        ({"match": {"dst": "10.0.0.300"}}, "match.dst"),
        ({"setup_priority": 8}, "setup_priority"),
        ({"setup_priority": 2, "hold_priority": 5}, "hold_priority cannot be worse"),
        ({"exclude_colors": ["red"]}, "unknown color"),
        ({"exclude_links": [["s1", "s3"]]}, "no link joins s1 and s3"),
        ({"name": "a/b"}, "part of a URL"),
        ({"name": ""}, "1 to 128"),
    ],
)
def test_bad_input_gets_a_clear_message_and_changes_nothing(ring, fields, message):
    fields = {"name": "x", "to": "s2", "bandwidth": "1M", **fields}
    name, dst = fields.pop("name"), fields.pop("to")
    with pytest.raises(InputError, match=message):
        ring.add(name, "s1", dst, **fields)
    ring.settle()
    assert ring.net.changes == [] and not ring.stored["lsp"]


@pytest.fixture(scope="module")
def ring():
    rig = Rig("ring:5")
    rig.net.changes.clear()
    return rig


def test_names_are_unique_and_must_exist():
    rig = Rig("ring:4")
    rig.add("gold", "s1", "s2")
    with pytest.raises(Refused, match="already exists"):
        rig.add("gold", "s2", "s3")
    with pytest.raises(NotFound, match="did you mean 'gold'"):
        rig.delete("golf")
    with pytest.raises(InputError, match="renamed"):
        rig.change("gold", name="silver")


def test_a_batch_is_whole_idempotent_and_frees_room_first():
    rig = Rig("fish")
    rig.add("old", "s1", "s8", "50M"), rig.add("shrinks", "s1", "s8", "50M")
    wanted = [spec("new", "s1", "s8", "90M"), spec("shrinks", "s1", "s8", "10M")]
    report = rig.do("operations.apply", wanted, [], True)
    assert report == {"added": ["new"], "changed": ["shrinks"], "deleted": ["old"], "unchanged": []}
    rig.settle(), rig.net.changes.clear()
    assert rig.do("operations.apply", wanted, [], True)["unchanged"] == ["new", "shrinks"]
    with pytest.raises(Refused, match=r"^LSP huge: "):
        rig.do(
            "operations.apply",
            [spec("fits", "s2", "s3"), spec("huge", "s1", "s8", "1G")],
            [],
            True,
        )
    rig.settle()
    assert rig.net.changes == [] and sorted(rig.stored["lsp"]) == ["new", "shrinks"]


def test_draining_moves_what_can_move_and_reoptimizing_brings_it_back():
    rig = Rig("ring:5")
    rig.add("a", "s1", "s3"), rig.add("ends", "s1", "s2")
    assert rig.do("maintenance.drain", "s2", None, True) == {
        "drained": True,
        "moved": ["a"],
        "staying": ["ends"],
    }
    assert rig.ways("s1", "s3") == {"s1 s5 s4 s3": 1} and rig.ways("s3", "s1") == {"s3 s4 s5 s1": 1}
    assert rig.ways("s3", "s2") == {"s3 s2": 1}
    rig.restart()
    assert rig.link("s1", "s2")["drained"] and rig.lsp("ends")["state"] == "up"
    rig.do("maintenance.drain", "s2", None, False)
    assert [moved["path"] for moved in rig.do("maintenance.reoptimize")["moved"]] == [
        ["s1", "s2", "s3"]
    ]
    assert rig.do("maintenance.reoptimize") == {"moved": []}


def test_reoptimization_runs_on_its_timer():
    rig = Rig("ring:5", reoptimize_interval_s=10)
    rig.add("a", "s1", "s2")
    rig.cut("s1", "s2"), rig.restore("s1", "s2")
    assert rig.lsp("a")["path"] == LONG_WAY
    rig.wait(11)
    assert rig.lsp("a")["path"] == ["s1", "s2"] and "re-optimization" in rig.events("lsp.moved")[-1]


@pytest.mark.parametrize(
    ("utc", "kbps"),
    [
        ("2027-01-15 06:59:58", (1_000, 10_000)),  # 08:00 in winter
        ("2027-07-15 05:59:58", (1_000, 10_000)),  # and in summer
        ("2027-01-15 22:59:58", (5_000, 5_000)),  # midnight, within a span
        ("2027-03-28 00:59:58", (5_000, 1_000)),  # 02:00 becomes 03:00, and skips the boundary
        ("2027-10-31 00:59:58", (1_000, 5_000)),  # 03:00 becomes 02:00 again
    ],
)
def test_a_profile_retunes_the_meter_in_its_time_zone(utc, kbps):
    wall = datetime.fromisoformat(utc).replace(tzinfo=UTC).timestamp()
    rig = Rig("ring:3", wall=wall, timezone=ZoneInfo("Europe/Rome"))
    rig.add("a", "s1", "s2", None, profile="10M 08:00-18:00, 5M 18:00-02:30, 1M otherwise")
    first = meter_kbps(rig)
    rig.wait(3)
    assert (*first, *meter_kbps(rig)) == kbps


def test_a_day_lsp_and_a_night_lsp_share_a_link_and_meters_follow_the_scale():
    rig = Rig("ring:5", day_length_s=240, rate_scale=0.1)
    rig.add("day", "s1", "s2", None, profile="90M 08:00-20:00", match={"dscp": 1})
    night = rig.add("night", "s1", "s2", None, profile="80M 20:00-08:00", match={"dscp": 2})
    assert night["path"] == ["s1", "s2"] and meter_kbps(rig) == [1, 8_000]
    rig.wait(100)
    assert sorted(meter_kbps(rig)) == [1, 9_000]


def offer(rig, bps, seconds):
    (key,) = (k for k in rig.net.tables()[1] if k[:2] == ("flow", 7) and k.priority > 2)
    for _ in range(seconds):
        rig.net.flow_bytes[1, key] += bps // 8
        rig.now += 1
        rig.step(), rig.step(), rig.step()


def test_auto_bandwidth_follows_the_traffic_within_bounds_and_ignores_small_changes():
    rig = Rig("ring:5")
    auto = {"min": "5M", "max": "60M", "interval": 5, "threshold": 0.2, "headroom": 0}
    rig.add("a", "s1", "s2", auto_bandwidth=auto)
    sizes = []
    for mbps in 40, 44, 90, 0:
        offer(rig, mbps * 10**6, 15)
        sizes.append(rig.lsp("a")["bandwidth_bps"] / 1e6)
    assert sizes == [pytest.approx(40, rel=0.2), sizes[0], 60, 5]
    assert "auto-bandwidth measured" in rig.events("lsp.resized")[0] and meter_kbps(rig) == [5_000]


def test_auto_bandwidth_takes_what_fits_and_survives_a_restart():
    rig = Rig("fish")
    rig.add("other", "s2", "s8", "70M")
    rig.add("a", "s1", "s8", auto_bandwidth={"min": "1M", "max": "1G", "interval": 2})
    rig.settle()
    offer(rig, 80 * 10**6, 8)
    rig.restart()
    assert rig.lsp("a")["bandwidth_bps"] == 30e6


def test_an_lsp_without_bandwidth_does_not_lift_the_meter_of_another():
    rig = Rig("ring:4")
    rig.add("none", "s1", "s2", 0)
    assert meter_kbps(rig) == []
    rig.add("ten", "s1", "s2")
    assert meter_kbps(rig) == [10_000]


def test_an_lsp_that_is_deleted_while_it_is_set_up_is_not_confirmed():
    rig = Rig("ring:4")
    added = rig.submit("operations.add", spec("a", "s1", "s2"))
    rig.submit("operations.delete", "a"), rig.settle()
    assert "deleted by another request" in str(added.error) and not rig.stored["lsp"]


def test_a_refusal_names_an_end_that_is_missing_or_drained():
    rig = Rig("ring:4")
    rig.stored.clear(), rig.restart(connect=[1, 2, 4])
    with pytest.raises(Refused, match="switch s3 is not connected"):
        rig.add("a", "s1", "s3")
    rig.do("maintenance.drain", "s2", None, True)
    with pytest.raises(Refused, match="switch s2 is drained"):
        rig.add("a", "s1", "s2")


def test_the_reason_for_being_down_is_kept_up_to_date():
    rig = Rig("ring:4")
    rig.add("a", "s1", "s3", "80M", path=["s1", "s2", "s3"])
    rig.cut("s2", "s3")
    rig.add("b", "s1", "s2", "50M")
    rig.restore("s2", "s3")
    assert "down" not in rig.lsp("a")["reason"] and "s1->s2" in rig.lsp("a")["reason"]


def test_a_drain_that_is_undone_does_not_steer_the_next_request():
    rig = Rig("ring:5")
    rig.submit("maintenance.drain", "s2", None, True, dry_run=True)
    assert rig.add("a", "s1", "s3")["path"] == ["s1", "s2", "s3"]
