"""VPNs through the command line, the REST API and the files of `apply` and `lab`."""

import re
from pathlib import Path

import pytest

from controller.core.base.spec import checked
from controller.core.vpn.spec import VpnSpec
from controller.lab.sites import site_hosts
from tests.controller.service import Service
from tests.controller.vpn_rig import add_site_ports, demand, pair, site
from topologies import load_network
from topologies.emulation.wiring import Wiring

SITES = ("--site", "s1:11:10.1.0.0/24", "--site", "s3:11:10.2.0.0/24")
FILE = """\
lsps:
  - {name: a, from: s1, to: s2, bandwidth: %s, path: [s1, s2]}
vpns:
  red:
    sites:
      - {switch: s1, port: 11, prefixes: 10.1.0.0/24}
      - {switch: s2, port: 11, vlan: 7, prefixes: [10.2.0.0/24, 10.3.0.0/24]}
    classes:
      near: {dscp: [ef, 40], max_hops: 1}
    demands:
      - {from: s1, to: s2, bandwidth: %s, class: near}
"""


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    service = Service("ring:4", tmp_path_factory.mktemp("state"))
    add_site_ports(service.net)
    service.start()
    yield service
    service.stop()


@pytest.fixture
def service(running, monkeypatch):
    monkeypatch.setenv("MPLSTE_API", running.url)
    yield running
    running.http.post("/v1/batch", json={"lsps": [], "vpns": [], "prune": True}).raise_for_status()


@pytest.fixture
def apply(mplste, tmp_path):
    def run(text, *options):
        (tmp_path / "vpns.yaml").write_text(text)
        return mplste("apply", tmp_path / "vpns.yaml", *options)

    return run


def test_add_list_show_and_delete(service, mplste):
    added = mplste(
        *("vpn", "add", "red", "--site", "s1:11:10.1.0.0/24,10.4.0.0/16,gateway=10.1.0.254"),
        *("--site", "s2:12.100:0.0.0.0/0,router=10.9.0.1", "--bandwidth", "10M"),
        *("--class", "voice:dscp=ef+40,hops=2,delay=20ms,share=30%", "--demand", "s1:s2:2M:voice"),
    )
    assert added.out.startswith("red is up, with 2 sites and 22M on 3 LSPs")
    assert mplste("vpn", "list").out.splitlines()[1].split() == [
        *("red", "up", "22M", "3", "voice,default", "s1:11", "s2:12.100")
    ]
    shown = [" ".join(line.split()) for line in mplste("vpn", "show", "red").out.splitlines()]
    assert "s1:11 up 10.1.0.0/24,10.4.0.0/16 10.1.0.254 - -" in shown
    assert "voice 46,40 5 2 20ms 30% link" in shown
    assert "s1 s2 voice 2M vpn-s1-s2-voice-1 s1 > s2" in shown
    assert mplste("verify", "--json").json["vpns"] == 1
    assert mplste("vpn", "del", "red", "rde").status == 2
    assert mplste("vpn", "del", "red", "--json").json == {"deleted": ["red"]}
    assert mplste("vpn", "list", "--json").json == service.get("/v1/lsps") == []


def test_the_commands_of_the_manual(service, mplste):
    page = (Path(__file__).resolve().parents[3] / "docs" / "vpns.md").read_text()
    commands = re.search(r"```sh\n(.*?)```", page, re.DOTALL)[1].replace("\\\n", "").splitlines()
    assert [mplste(*command.split()[1:]).status for command in commands] == [0] * 4


def test_a_dry_run_and_a_refusal_change_nothing(service, mplste):
    before = service.snapshot()
    preview = mplste("vpn", "add", "red", *SITES, "--bandwidth", "10M", "--dry-run", "--json").json
    assert [len(each["path"]) for each in preview["demands"]] == [3, 3]
    refused = mplste("vpn", "add", "red", *SITES, "--demand", "s1:s3:150M")
    assert refused.status == 1
    assert "VPN red does not fit: 150M from s1 to s3 in class default" in refused.err
    assert "at most 100M would fit" in refused.err
    assert service.snapshot() == before


def test_replace_resizes_a_vpn(service, mplste):
    assert mplste("vpn", "add", "red", *SITES, "--replace").status == 2
    assert mplste("vpn", "add", "red", *SITES).status == 0
    resized = mplste("vpn", "add", "red", *SITES, "--bandwidth", "7M", "--replace", "--json").json
    assert resized["bandwidth_bps"] == 14_000_000


def test_optimize_previews_and_then_applies(service, mplste):
    for name, port in (("red", 11), ("blue", 12)):
        service.http.post("/v1/vpns", json=pair(name, port, "40M")).raise_for_status()
    assert "80.0% before, 40.0% with the plan" in mplste("optimize", "vpn").out
    assert len(service.get("/v1/lsps")) == 2
    assert mplste("optimize", "vpn", "--apply", "--json").json["applied"]
    assert len(service.get("/v1/lsps")) == 4
    for options in (
        ("--gamma", "0.5"),
        ("--objective", "minimax", "--gamma", "2"),
        ("--cost", "x"),
    ):
        assert mplste("optimize", "vpn", *options).status == 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--site", "s2"), "cannot read the site 's2'"),
        (("--site", "s2:11:10.3.0.300/24"), "sites[2].prefixes[0]"),
        (("--site", "s2:11.4095:10.3.0.0/24"), "sites[2].vlan"),
        (("--site", "s2:11:10.3.0.0/24,gatway=10.3.0.1"), "gateway"),
        (("--site", "s2:11:10.3.0.0/24,router=224.0.0.1"), "not an address that a host can have"),
        (("--site", "s2:11:gateway=10.3.0.1"), "at least one prefix"),
        (("--site", "s2:11:10.1.0.0/24"), "prefix 10.1.0.0/24 is given twice"),
        (("--site", "s1:11.5:10.3.0.0/24"), "a port that another site has whole"),
        (("--site", "s2:2:10.3.0.0/24"), "leads to another switch"),
        (("--demand", "s1-s3-10M"), "cannot read the demand"),
        (("--demand", "s1:s2:10M"), "no site at s2"),
        (("--demand", "s1:s3:-1M"), "demands[0].bandwidth"),
        (("--demand", "s1:s3:1M:voice"), "list each class with its dscp"),
        (("--class", "voice:dscp=46,40"), "cannot read the class"),
        (("--class", "voice:dscp=64"), "classes[0].dscp[0]"),
        (("--class", "voice:dscp=af5"), "give 0 to 63"),
        (("--class", "a:dscp=ef", "--class", "b:dscp=46"), "DSCP 46 is given twice"),
        (("--class", "a", "--class", "b"), "both lack a dscp"),
        (("--class", "a:share=120%"), "max_share"),
        (("--revenue", "nan"), "revenue"),
    ],
)
def test_bad_options_get_one_message_with_the_cause(service, mplste, options, cause):
    outcome = mplste("vpn", "add", "red", *SITES, *options)
    assert (outcome.status, len(outcome.err.splitlines())) == (2, 1)
    assert cause in outcome.err
    assert service.get("/v1/vpns") == []


def test_the_routes_and_their_statuses(service):
    http, red = service.http, pair("red", 11)
    made = http.post("/v1/vpns", json=red)
    assert (made.status_code, made.json()["state"]) == (201, "up")
    assert http.put("/v1/vpns/red", json=made.json()["request"]).json() == made.json()
    assert service.get("/v1/status")["vpns"] == 1
    before = service.snapshot()
    too_big = http.post("/v1/vpns", json=pair("blue", 12, demands=[demand("s1", "s3", "1G")]))
    assert (too_big.status_code, too_big.json()["max_bps"]) == (409, 100_000_000)
    assert http.post("/v1/vpns", json=red).status_code == 409
    assert http.delete(f"/v1/lsps/{made.json()['lsps'][0]}").status_code == 409
    assert http.put("/v1/vpns/red", json=pair("blue", 11)).status_code == 422
    for body in ([], {"name": "x"}, {"name": "x", "sites": []}, pair("x", True), pair("a/b", 12)):
        assert http.post("/v1/vpns", json=body).status_code == 422
    assert [http.request(m, "/v1/vpns/blue").status_code for m in ("GET", "DELETE")] == [404, 404]
    assert service.snapshot() == before
    assert http.delete("/v1/vpns/red").status_code == 204


def test_a_file_is_applied_whole_once_and_can_pass_bandwidth_either_way(service, apply):
    before = service.snapshot()
    assert "dry run: 2 added" in apply(FILE % ("30M", "70M"), "--dry-run").out
    assert apply(FILE % ("31M", "70M")).status == 1
    assert service.snapshot() == before
    assert apply(FILE % ("30M", "70M")).out.splitlines()[:2] == ["+ a", "+ VPN red"]
    applied = service.snapshot()
    assert apply(FILE % ("30M", "70M")).out == "0 added, 0 changed, 0 deleted, 2 unchanged\n"
    assert service.snapshot() == applied
    for sizes in (("90M", "10M"), ("5M", "95M")):
        assert apply(FILE % sizes).out.splitlines()[:2] == ["~ a", "~ VPN red"]


def test_a_file_prunes_only_the_kinds_that_it_lists(service, apply):
    apply(FILE % ("1M", "1M"))
    assert apply("lsps: []").out.splitlines()[:-1] == ["- a"]
    assert apply("vpns: []", "--keep").out.splitlines()[:-1] == []
    assert apply("vpns: []").out.splitlines()[:-1] == ["- VPN red"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (FILE.replace("vlan: 7", "vlan: 0") % (1, 1), "line 7: vlan"),
        (FILE.replace("class: near", "clas: near") % (1, 1), "line 11: unknown key 'clas'"),
        (FILE.replace("class: near", "class: far") % (1, 1), "line 4: demands[0]"),
        ("name,from,to,bandwidth\n", "the table has no rows"),
        ("vpns:\n", "write `vpns: []`"),
        ("vpns: [red]", "a VPN needs a `name` and `sites`"),
        ("from,to,bandwidth,vpn\ns1,s2,1M,red\n", "which `plan vpn` takes"),
    ],
)
def test_a_fault_in_a_file_is_given_its_line(apply, text, cause):
    outcome = apply(text)
    assert outcome.status == 2
    assert "vpns.yaml" in outcome.err
    assert cause in outcome.err


def test_the_lab_gives_each_site_a_host_and_moves_its_own_out_of_the_way():
    sites = [
        site("s1", 1, "10.1.0.0/16", gateway="10.1.0.1"),
        site("s1", 2, "10.2.0.0/16", vlan=7),
        site("s1", 2, "10.2.0.0/24", vlan=8),
        site("s2", 1, "0.0.0.0/0", router="10.9.0.1"),
    ]
    wiring = Wiring(
        load_network("ring:3"), site_hosts([checked(VpnSpec, {"name": "h", "sites": sites})])
    )
    assert [(name, g.node, g.port, g.ip.split("/")[0]) for name, g in wiring.guests.items()] == [
        ("h1_", "s1", 1, "10.1.0.2"),
        ("h2_", "s1", 2, "10.2.1.1"),
        ("h3_", "s1", 2, "10.2.0.1"),
        ("h4", "s2", 1, "198.51.100.1"),
    ]
    assert [host.name for host in wiring.network.hosts] == ["h1", "h2", "h3"]
    assert wiring.hosts["h1"].port.number == 3


def test_the_lab_refuses_sites_that_overlap_before_it_starts(mplste, tmp_path):
    sites = "{sites: [{switch: s1, port: 5, prefixes: 10.1.0.0/24}]}"
    (tmp_path / "vpns.yaml").write_text(f"vpns: {{red: {sites}, blue: {sites}}}")
    outcome = mplste("lab", "ring:3", "--apply", tmp_path / "vpns.yaml")
    assert (outcome.status, outcome.err) == (
        2,
        "error: VPN blue: s1 port 5 overlaps a site of VPN red\n",
    )
