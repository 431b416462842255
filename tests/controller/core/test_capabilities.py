"""A switch that lacks a capability gets the next best thing, and its user a warning.

The simulated switches refuse every rule that uses what they lack.
"""

from dataclasses import fields

import pytest

from controller.dataplane.capabilities import Capability, shortcomings
from controller.dataplane.messages import Features
from controller.dataplane.rules import Meter
from tests.controller.rig import Rig
from tests.controller.vpn_rig import VpnRig, pair

LACKS = [
    ({"failover": False}, "cannot fail over to a bypass, so the controller repairs"),
    ({"select": False}, "has no select groups"),
    ({"chaining": False}, "cannot chain groups"),
    ({"select_labels": False}, "cannot push a label in a select group"),
    ({"select_weights": False}, "without weights"),
    ({"select_liveness": False}, "skip no dead port, so the controller repairs"),
    ({"select_liveness": False, "failover": False}, "skip no dead port, so the controller repairs"),
    ({"select_liveness": False, "chaining": False}, "uses one of several equal paths, with its"),
    ({"group_queues": False}, "cannot set a queue in a group"),
    ({"max_meters": 0}, "has no meters, so LSPs that start there are not policed"),
    ({"max_meters": 100}, "too few meters"),
    ({"meter_kbps": False}, "no meters that count bits"),
    ({"meter_pktps": False}, "no meters that count packets"),
    ({"meter_bursts": False}, "without a burst size"),
    ({"copy_field": False}, "cannot copy fields"),
    ({"failover": False, "select": False, "chaining": False, "max_meters": 0}, "has no meters"),
]


def lacking(**lacks):
    return Features(**{"copy_field": True, **lacks})


def meters(rig):
    return {(r.unit, r.rate, r.burst) for r in rig.net.tables()[1].values() if isinstance(r, Meter)}


def test_every_feature_and_every_warning_has_a_case():
    named = {name for lacks, _ in LACKS for name in lacks}
    assert named | {"tables"} == {field.name for field in fields(Features)}
    assert {lack for lacks, _ in LACKS for lack in shortcomings(lacking(**lacks))} == set(
        Capability
    )
    assert shortcomings(lacking()) == {}


@pytest.mark.parametrize(("lacks", "warning"), LACKS, ids=[",".join(each) for each, _ in LACKS])
def test_the_network_works_and_the_user_is_warned(lacks, warning):
    features = lacking(**lacks)
    rig = VpnRig(features={1: features})
    rig.net.queue_packets = {(1, port, queue): 1 for port in (2, 3) for queue in range(3)}
    rig.do("link_checks.check_all", dry_run=True)
    assert bool(rig.core.switches[1].queue_ports) == features.group_queues
    assert rig.add("a", "s1", "s2")["protected"] == features.failover
    rig.add("b", "s1", "s2", "5M"), rig.add("tiny", "s1", "s2", "1k")
    rig.add_vpn(pair("red", 11))
    rig.announce(("s3", 11), "10.2.0.1")
    verdict = rig.verify()
    assert verdict["faults"] == [] and verdict["lsps"] >= 3
    assert sum(rig.ways("s1", "s3").values()) == 1

    (event,) = rig.events("switch.features")
    assert event.startswith("s1 ") and warning in event
    listed = {each["name"]: each["warnings"] for each in rig.core.views.switches()}
    assert warning in " ".join(listed.pop("s1")) and not any(listed.values())
    assert any(warning in each["message"] for each in verdict["warnings"])

    rig.cut("s1", "s2")
    assert rig.ways("s1", "s2") == {"s1 s4 s3 s2": 1}
    assert rig.reaches(("s1", 11), "10.2.0.1") == ("s3", 11)
    assert [why for _, _, why in rig.net.changes if why] == []


@pytest.mark.parametrize(
    ("lacks", "paths"),
    [
        ({"select_liveness": False}, 2),
        ({"chaining": False}, 2),
        ({"failover": False}, 2),
        ({"select_liveness": False, "chaining": False}, 1),
    ],
)
def test_equal_paths_send_nothing_into_a_dead_port(lacks, paths):
    rig = Rig("ring:4", features={1: lacking(**lacks)})
    assert len(rig.ways("s1", "s3")) == paths
    for neighbor in ("s2", "s4"):
        assert sum(rig.ways("s1", "s3", also_down=rig.net.between("s1", neighbor)).values()) == 1


def test_without_weights_flows_are_still_shared_by_bandwidth():
    rig = Rig("ring:4", features={1: lacking(select_weights=False)})
    rig.add("large", "s1", "s3", "30M", via=["s2"])
    rig.add("tiny", "s1", "s3", "1k", via=["s4"])
    assert rig.ways("s1", "s3") == {"s1 s2 s3": 1} and rig.verify()["lsps"] == 1
    for number in range(20):
        rig.add(f"small{number}", "s1", "s3", "500k", via=["s4"])
    assert rig.ways("s1", "s3") == {"s1 s2 s3": 0.75, "s1 s4 s3": 0.25}
    assert rig.verify()["ok"]


@pytest.mark.parametrize(
    ("lacks", "expected", "warnings"),
    [
        ({}, {("pktps", 200, 200), ("kbps", 10_000, 1000)}, []),
        ({"meter_pktps": False}, {("kbps", 1200, 1200), ("kbps", 10_000, 1000)}, []),
        ({"max_meters": 100}, {("kbps", 10_000, 1000)}, []),
        (
            {"meter_bursts": False},
            {("pktps", 200, 0), ("kbps", 10_000, 0)},
            ["its burst is not kept to, as the meters of s1 have none"],
        ),
        (
            {"meter_kbps": False},
            {("pktps", 200, 200)},
            ["it is best effort, for lack of meters in s1"],
        ),
    ],
)
def test_the_meters_that_a_switch_does_have_are_used(lacks, expected, warnings):
    rig = Rig("ring:4", features={1: lacking(**lacks)})
    assert rig.add("a", "s1", "s2", "10M", burst="100ms")["warnings"] == warnings
    assert meters(rig) == expected


def test_what_a_switch_lacks_outlasts_a_restart():
    rig = Rig("ring:4", features={1: lacking(select_weights=False, meter_pktps=False)})
    rig.add("a", "s1", "s3")
    rig.settle()
    sent = len(rig.net.changes)
    rig.restart(connect=(), settle=False)
    assert len(rig.core.views.switches()[0]["warnings"]) == 2
    rig.restart()
    assert len(rig.net.changes) == sent


def test_a_switch_with_too_few_tables_is_not_used_and_is_listed_with_why():
    rig = Rig("ring:4", features={4: lacking(tables=2)})
    assert rig.core.views.status()["switches"] == 3 and not rig.net.tables()[4]
    assert "2 flow tables" in rig.events("switch.unfit")[0]
    assert "2 flow tables" in rig.core.views.switches()[3]["warnings"][0]
    rig.net.disconnect(4)
    rig.settle()
    assert rig.core.views.switches()[3]["warnings"] == []
    rig.net.features[4] = lacking()
    rig.net.connect(4)
    rig.settle()
    assert rig.core.views.status()["switches"] == 4
