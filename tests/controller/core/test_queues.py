"""Which queue each kind of traffic waits in, hop by hop."""

import pytest

from controller.dataplane.messages import Features
from tests.controller.rig import Rig
from tests.controller.vpn_rig import VpnRig, demand, pair
from topologies.errors import InputError

MARKED = {"dscp": 47}
"""A push copies its low bits, which are 7."""


def bits(walk):
    return [hop.labels[0].tc if hop.labels else 0 for hop in walk.hops[:-1]]


def bits_to_s3(rig, **more):
    return {tuple(bits(walk)) for walk in rig.net.walks("s1", "s3", **MARKED, **more)}


def test_an_lsp_is_reserved_on_its_path_and_best_effort_on_a_bypass():
    rig = Rig("ring:5")
    rig.add("a", "s1", "s3")
    assert bits_to_s3(rig) == {(1, 1)}
    assert bits_to_s3(rig, also_down=rig.net.between("s1", "s2")) == {(0, 0, 0, 0, 1)}


def test_a_reserved_bypass_keeps_the_class_of_its_own_lsps_alone():
    rig = Rig("ring:5")
    rig.add("a", "s1", "s3", reserve_backup=True, match=MARKED)
    rig.add("b", "s1", "s3", match={"dscp": 1})
    cut = rig.net.between("s1", "s2")
    assert bits_to_s3(rig, also_down=cut) == {(1, 1, 1, 1, 1)}
    for dscp in (1, 7):
        (walk,) = rig.net.walks("s1", "s3", dscp=dscp, also_down=cut)
        assert bits(walk)[:4] == [0] * 4


@pytest.mark.parametrize("fields", [{"bandwidth": "0"}, {"police": False}, {}])
def test_what_passes_no_meter_is_best_effort(fields):
    rig = Rig("ring:5", features={} if fields else {1: Features(max_meters=0)})
    rig.add("a", "s1", "s3", **fields)
    assert bits_to_s3(rig) == {(0, 0)}


def test_a_host_cannot_mark_its_way_in_by_the_optimizers_lsps():
    rig = Rig("ring:5")
    rig.answer(rig.start_app("hybrid", True, demands=[{"from": "s1", "to": "s3", "bandwidth": 90}]))
    assert bits_to_s3(rig) == {(0, 0), (0, 0, 0)}


def test_a_vpn_class_is_served_first_only_where_it_has_a_demand():
    rig, voice = VpnRig(), [{"name": "voice", "dscp": "ef"}]
    rig.add_vpn(pair("red", 11, 0, classes=voice, demands=[demand("s1", "s3", "1M", "voice")]))
    assert bits(rig.walk(("s1", 11), "10.2.0.1", dscp=46)) == [5, 5]
    assert bits(rig.walk(("s1", 11), "10.2.0.1", **MARKED)) == [0, 0]
    assert bits(rig.walk(("s3", 11), "10.1.0.1", dscp=46)) == [0, 0]


def test_a_switch_that_cannot_split_flows_passes_only_what_the_largest_lsp_reserves():
    rig = Rig("ring:4", features={1: Features(chaining=False)})
    rig.add("a", "s1", "s3", "30M", via=["s2"])
    assert "only the largest is used" in rig.add("b", "s1", "s3", "20M", via=["s4"])["warnings"][0]
    assert [r.rate for r in rig.net.tables()[1].values() if getattr(r, "unit", "") == "kbps"] == [
        30_000
    ]


def test_the_burst_can_be_set():
    rig = Rig("ring:4")

    def burst_kbit():
        (meter,) = (r for r in rig.net.tables()[1].values() if getattr(r, "unit", "") == "kbps")
        return meter.burst

    rig.add("a", "s1", "s3", "20M")
    assert burst_kbit() == 20_000
    rig.change("a", burst="50ms")
    assert burst_kbit() == 1000
    for bad in ("0s", 1):
        with pytest.raises(InputError, match="1ms to 60s, with its unit"):
            rig.change("a", burst=bad)
