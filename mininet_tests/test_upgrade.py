"""A released controller hands its state and its switches to this checkout's, under traffic."""

from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest

from benchmarks.release import PACKAGES, RELEASES, install, unpack
from benchmarks.report import Skipped
from mininet_tests.helpers import CHECKOUT, all_tables
from topologies.emulation.traffic import Stream, follow

NETWORK = CHECKOUT / "examples" / "vpns.yaml"
WEB_PORT = 8000
# The sender, the receiver and its port.
STREAMS = {
    "link-protected LSP": ("h1", "h2", 0),
    "node-protected LSP": ("h1", "h3", 0),
    "path-protected LSP": ("h3", "h1", 0),
    "LSP with a match": ("h1", "h3", WEB_PORT),
    "IGP": ("h2", "h4", 0),
    "VPN with gateways": ("red1", "red2", 0),
    "VPN on VLANs": ("blue1", "blue2", 0),
}
# The checkout is installed too, so a process must show which code it ran.
LIST_MODULES_AT_EXIT = f"""
import atexit, pathlib, sys

@atexit.register
def list_modules():
    ours = [m for name, m in list(sys.modules.items()) if name.split(".")[0] in {PACKAGES}]
    pathlib.Path(__file__).with_name("modules").write_text("\\n".join(m.__file__ for m in ours))
"""


def placements(lab):
    """Each LSP's state and path, with the label and bypass of each hop."""
    lsps = (lab.lsp(lsp["name"]) for lsp in lab.api.call("GET", "/v1/lsps"))
    kept = ("state", "path", "hops", "backup", "protected", "bandwidth_bps", "request")
    return {lsp["name"]: {key: lsp[key] for key in kept} for lsp in lsps}


@pytest.fixture(scope="module", params=RELEASES)
def upgrade(request, start_shared_lab, tmp_path_factory):
    """The lab after the upgrade, and what was seen on the way."""
    release = tmp_path_factory.mktemp("release")
    try:
        unpack(RELEASES[request.param], release)
    except Skipped as reason:
        pytest.skip(str(reason))
    (release / "sitecustomize.py").write_text(LIST_MODULES_AT_EXIT)
    python = release / "python"
    # To compile the release's path searches would take longer than all the rest.
    install(python, release, "NUMBA_DISABLE_JIT=1")
    lab = start_shared_lab(NETWORK, "--no-damping", python=str(python))

    lab.apply(NETWORK)
    web = {"protocol": "udp", "dst_port": WEB_PORT}
    lsps = [
        lab.add_lsp("link", "s1", "s2", "2M", protection="link"),
        lab.add_lsp("node", "s1", "s3", "2M", protection="node", path=["s1", "s2", "s3"]),
        lab.add_lsp("path", "s3", "s1", "2M", protection="path"),
        lab.add_lsp("web", "s1", "s3", "2M", match=web, path=["s1", "s4", "s3"]),
    ]
    assert all(lsp["protected"] for lsp in lsps)

    with ExitStack() as stack:
        streams = {
            name: stack.enter_context(Stream(lab.net, src, dst, port=port, rate=100))
            for name, (src, dst, port) in STREAMS.items()
        }
        # The streams' hosts have just been learned, and their rules belong in the picture.
        lab.settle()
        lsps_before, tables_before = placements(lab), all_tables(lab)
        lab.controller.stop()
        install(python, CHECKOUT)
        lab.controller.start()
        lab.settle()
        for stream in streams.values():
            stream.wait_flowing(10)
        reports = {name: stream.stop() for name, stream in streams.items()}

    modules = [Path(line) for line in (release / "modules").read_text().splitlines()]
    assert release / "controller" / "runtime" / "serve.py" in modules
    assert [module for module in modules if not module.is_relative_to(release)] == []
    return SimpleNamespace(
        lab=lab,
        reports=reports,
        lsps=(lsps_before, placements(lab)),
        tables=(tables_before, all_tables(lab)),
    )


def test_no_packet_is_lost(upgrade):
    lost = {name: report.lost for name, report in upgrade.reports.items()}
    assert lost == dict.fromkeys(STREAMS, 0)


def test_lsps_keep_their_paths_and_labels(upgrade):
    before, after = upgrade.lsps
    assert {lsp["state"] for lsp in before.values()} == {"up"}
    assert after == before


def test_the_switches_keep_their_label_flows(upgrade):
    before, after = (
        {node: [rule for rule in rules if " table=2," in rule] for node, rules in tables.items()}
        for tables in upgrade.tables
    )
    assert all(before.values()) and after == before


def test_verify_is_clean_and_a_new_lsp_carries_packets(upgrade):
    lab = upgrade.lab
    assert lab.api.call("GET", "/v1/verify")["faults"] == []
    new = lab.add_lsp("new", "s2", "s4", "2M")
    labels = [packet.labels for packet in follow(lab.net, "h2", "h4")]
    assert labels == [(hop["label"],) for hop in new["hops"]]
    assert lab.api.call("GET", "/v1/verify")["faults"] == []
