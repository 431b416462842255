"""The traffic profile of a running controller."""

import pytest

from controller.core.base.spec import checked
from controller.core.lsp.profile import ExpectedTraffic
from te_apps.request import Refused
from tests.controller.rig import Rig
from topologies.errors import InputError
from topologies.model import Demand

# Each keeps both ways out of s1 for one pair.
TO_S2 = (Demand("s1", "s2", 200 * 10**6, service_class="gold"),)
TO_S3 = {"from": "s1", "to": "s3", "bandwidth": "200M"}


def replace(rig, *demands):
    return rig.do("profile.replace", checked(ExpectedTraffic, {"demands": demands}))


def admits(rig, dst, **more):
    try:
        rig.add("probe", "s1", dst, **more)
    except Refused:
        return False
    rig.delete("probe")
    return True


def test_pbr_follows_a_new_profile_and_moves_no_lsp():
    rig = Rig("ring:3", policies=("pbr",), profile=TO_S2)
    before = rig.add("old", "s1", "s2", **{"class": "gold"})["path"]
    assert not admits(rig, "s3")
    replace(rig, TO_S3)
    assert admits(rig, "s3") and not admits(rig, "s2", **{"class": "gold"})
    assert admits(rig, "s3", policy="pbr:strict") and not admits(rig, "s2", policy="pbr:strict")
    assert rig.lsp("old")["path"] == before


def test_a_new_profile_outlasts_a_restart_until_another_is_given():
    rig = Rig("ring:3", policies=("pbr",), profile=TO_S2)
    replace(rig, TO_S3)
    rig.restart()
    assert admits(rig, "s3")
    rig.restart(profile=(Demand("s1", "s2", 300 * 10**6),))
    assert not admits(rig, "s3")
    rig.restart(profile=TO_S2)
    assert not admits(rig, "s3")


def test_a_stored_profile_that_a_new_policy_cannot_use_is_dropped():
    rig = Rig("ring:3", policies=("pbr",), profile=TO_S2)
    replace(rig, TO_S3)
    rig.restart(policies=("pbr:minimum=gold@0.5",))
    assert not admits(rig, "s3") and rig.core.log.counts["profile.dropped"] == 1


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"to": "s9"}, "unknown node"), ({"to": "s1"}, "where it starts"), ({}, "class 'gold'")],
)
def test_a_bad_profile_changes_nothing(change, cause):
    rig = Rig("ring:3", policies=("pbr", "pbr:minimum=gold@0.5"), profile=TO_S2)
    with pytest.raises(InputError, match=cause):
        replace(rig, TO_S3 | change)
    assert not admits(rig, "s3")
    rig.restart()
    assert not admits(rig, "s3")


def test_the_command_replaces_the_profile_and_shows_it(serve, mplste, tmp_path):
    service, file = serve("ring:3"), tmp_path / "profile.csv"
    file.write_text("from,to,bandwidth,class\ns1,s3,1.5M,gold\n")
    entry = {"from": "s1", "to": "s3", "bandwidth_bps": 3_000_000, "class": "gold"}
    assert mplste("profile", file, "--demand-scale", 2, "--json").json == {"demands": [entry]}
    file.write_text("from,to,bandwidth\ns1,s9,1M\n")
    assert mplste("profile", file).status == 2
    assert service.http.put("/v1/profile", json={"demands": [{"from": "s1"}]}).status_code == 422
    assert mplste("profile").out.splitlines()[1].split() == ["s1", "s3", "gold", "3M"]
