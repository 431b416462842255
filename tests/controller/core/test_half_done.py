"""A request that is half done, or may yet be undone, misleads nothing else."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from controller.core.base.spec import checked
from controller.core.vpn.spec import VpnSpec
from controller.dataplane import messages as wire
from te_apps.request import Refused
from tests.controller.core.test_overlapping_work import many
from tests.controller.rig import Rig, spec
from tests.controller.vpn_rig import VpnRig, add_site_ports, ip, pair, site
from topologies.emulation.waiting import wait_for


def begin(rig, *request, dry_run=True):
    rig.settle()
    rig.slices = 3
    outcome = rig.submit(*request, dry_run=dry_run)
    rig.settle(lambda: rig.core.commands.paused)
    return outcome


def vpn_batch(vpns, delete):
    specs = [checked(VpnSpec, each) for each in vpns]
    return lambda core: core.vpn_operations.apply(
        specs, delete, False, core.operations.apply(many(40, "s1", "s2"))
    )


@pytest.mark.parametrize("dry_run", [True, False])
def test_a_repair_goes_before_a_batch_that_would_take_its_room(dry_run):
    rig = Rig("ring:4")
    rig.add("gold", "s1", "s2", "25M", protection="none")
    fill = [spec("big", "s4", "s3", "99M", path=["s4", "s3"]), *many(60, "s3", "s4")]
    batch = begin(rig, "operations.apply", fill, dry_run=dry_run)
    rig.cut("s1", "s2", settle=False)
    for _ in range(3):
        rig.step()
    assert rig.ways("s1", "s2") == {"s1 s4 s3 s2": 1}
    with pytest.raises(Refused, match="LSP big"):
        rig.answer(batch)


def test_an_lsp_that_a_dry_run_has_changed_is_repaired_at_once():
    rig = Rig("ring:4")
    rig.add("a", "s1", "s2", protection="none")
    batch = begin(rig, "operations.apply", [spec("a", "s1", "s2", "11M"), *many(60, "s3", "s4")])
    rig.cut("s1", "s2", settle=False)
    rig.settle(lambda: rig.ways("s1", "s2"))
    assert not batch.done and rig.answer(batch)["changed"] == ["a"]


def test_a_repair_does_not_take_room_that_only_a_dry_run_has_freed():
    rig = Rig("ring:4")
    rig.add("old", "s4", "s3", "70M", path=["s4", "s3"]), rig.add("hit", "s1", "s2", "70M")
    begin(rig, "operations.apply", many(60, "s3", "s4"), ["old"])
    rig.cut("s1", "s2")
    assert [lsp["state"] for lsp in rig.lsps()] == ["up", "down"]


@pytest.mark.parametrize("heir", [[], [pair("blue", 11)]])
def test_nothing_is_learned_at_a_site_that_a_dry_run_has_let_go(heir):
    rig = VpnRig()
    rig.add_vpn(pair("red", 11))
    before = rig.snapshot()[:-1]
    begin(rig, vpn_batch(heir, ["red"]))
    for address in ("10.0.0.3", "10.1.0.7"):
        rig.inbox.append(wire.ArpSeen(1, 11, wire.Arp(False, 2 << 40, ip(address), 0, ip(address))))
    assert rig.snapshot()[:-1] == before and rig.reaches(("s2", 1), "10.0.0.3") == ("s3", 1)


@pytest.mark.parametrize("first", [True, False])
def test_a_switch_is_not_forgotten_on_the_strength_of_a_dry_run(first):
    rig = VpnRig()
    rig.add_vpn(pair("red", 11))
    rig.inbox.append(wire.PortRemoved(3, 11)), rig.net.disconnect(3), rig.wait(5)
    forget = first and rig.submit("maintenance.forget", "s3", None)
    begin(rig, vpn_batch([], ["red"]))
    with pytest.raises(Refused, match="a VPN has a site"):
        rig.answer(forget or rig.submit("maintenance.forget", "s3", None))


def test_an_lsp_outlives_a_switch_that_it_excludes():
    rig = Rig("ring:4", with_file=False)
    rig.add("a", "s1", "s2", exclude_nodes=["s4"], exclude_links=[["s3", "s4"]])
    rig.net.disconnect(4), rig.wait(5), rig.do("maintenance.forget", "s4", None)
    rig.restart(connect=[1, 2, 3])
    assert rig.lsp("a")["state"] == "up"


def test_nothing_waits_for_a_switch_that_is_on_trial():
    rig = VpnRig()
    rig.add_vpn(pair("red", 11))
    rig.net.sick[3] = "mute"
    rig.submit("operations.add", spec("stuck", "s2", "s3"))
    rig.settle(lambda: rig.events("switch.set_aside")), rig.wait(1.5)
    assert 3 in rig.net.connected
    deleted = rig.submit("vpn_operations.delete", "red")
    assert rig.answer(deleted) and deleted.took_s < 0.1


def test_a_vpn_does_not_wait_for_another_on_the_same_port():
    rig = VpnRig("grid:2x3")
    rig.net.sick[6] = "mute"
    far = rig.submit(
        "vpn_operations.add", checked(VpnSpec, pair("far", 11, ends=("s1", "s6"), vlan=5))
    )
    rig.step(), rig.step()
    sites = [site(end, 11, f"10.{n}.0.0/24", vlan=6) for n, end in enumerate(("s1", "s4"))]
    assert rig.add_vpn({"name": "near", "sites": sites})["state"] == "up" and not far.done


def test_a_vpn_stays_visible_while_a_dry_run_deletes_it(serve, monkeypatch):
    monkeypatch.setattr("controller.core.base.clock.SLICE_S", 0.001)
    service = serve()
    service.do(add_site_ports, service.net), service.settle()
    service.http.post("/v1/vpns", json=pair("red", 11)).raise_for_status()
    lsps = [each.written() for each in many(2000, size="1k")]
    body = {"lsps": lsps, "delete_vpns": ["red"], "dry_run": True}
    with ThreadPoolExecutor() as pool:
        batch = pool.submit(service.http.post, "/v1/batch", json=body)
        wait_for(lambda: service.get("/v1/status")["lsps"] > 2, "the batch to begin")
        one, listed = (pool.submit(service.get, path) for path in ("/v1/vpns/red", "/v1/lsps"))
    assert batch.result().status_code == 200
    assert one.result()["state"] == "up" and len(listed.result()) == 2


def test_an_lsp_that_a_long_undo_brings_back_is_retried_on_a_link_that_rose_meanwhile():
    rig = Rig("ring:3", slices=1)
    names = [f"l{n}" for n in range(12)]
    for name in names:
        rig.add(name, "s1", "s2", "1M", path=["s1", "s2"])
    rig.cut("s1", "s2")
    outcome = rig.submit("operations.apply", [], names, dry_run=True)
    while rig.core.lsps.by_name.keys() & names[:3]:
        rig.step()
    rig.restore("s1", "s2")
    assert outcome.done and {lsp["state"] for lsp in rig.lsps()} == {"up"}
