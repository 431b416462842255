"""`mplste inspect` and `mplste convert`."""

import json
import os
import re
import subprocess
import sys

import pytest
import yaml

from topologies import load_network

SERVICES = """
version: 1
links:
  - {a: s1, b: NO, capacity: 1G}
lsps:
  - {name: "7", from: s1, to: NO, bandwidth: 1.5, police: false, match: {tcp_dst: 80, "a: b": 007}}
vpns:
  red: {sites: [s1, NO], class: null}
"""


def test_inspect_counts(mplste, samples):
    scaled = "--demands", samples / "matrix.csv", "--demand-scale", 2
    report = mplste("inspect", samples / "net.gml", *scaled, "--json").json
    assert (report["nodes"], report["links"], report["demands"]) == (4, 8, 3)
    assert report["total_demand_bps"] == 3_025_500_000


def test_inspect_names_weak_points(mplste, saved):
    network = saved("from,to\na,b\nb,c\nc,a\nc,d\nx,y\nx,y")
    demands = saved("from,to,bandwidth\na,x,1M\na,d,1M", "demands")
    report = mplste("inspect", network, "--demands", demands, "--json").json
    assert report["bridges"] == [["c", "d"]]
    assert report["parts"] == [["a", "b", "c", "d"], ["x", "y"]]
    assert report["demands_without_path"] == [["a", "x"]]
    shown = mplste("inspect", network)
    assert "c - d" in shown.out and "[x, y]" in shown.out
    assert "12 of 12 links have no capacity" in shown.err and "--capacity" in shown.err


def test_inspect_finds_the_busiest_time(mplste, saved):
    night = saved("from,to,bandwidth\ns1,s2,5M\ns2,s1,1M", "00h00.csv")
    day = saved("from,to,bandwidth\ns1,s2,4M\ns2,s1,3M", "08h30.csv")
    report = mplste("inspect", "fish", "--demands", night, "--demands", day, "--json").json
    assert (report["busiest_time"], report["busiest_demand_bps"]) == ("08:30", 7e6)
    assert report["total_demand_bps"] == 8e6


@pytest.mark.parametrize(
    ("suffix", "mark"), [("png", b"\x89PNG"), ("svg", b"<svg"), ("pdf", b"%PDF")]
)
def test_inspect_plots(mplste, saved, tmp_path, suffix, mark):
    network = saved("from,to,capacity,directed\n$a$,東京,1\n$a$,東京,2\n東京,c,,yes")
    assert mplste("inspect", network, "--plot", tmp_path / f"map.{suffix}").status == 0
    assert mark in (tmp_path / f"map.{suffix}").read_bytes()[:400]


def test_bad_input_is_one_line_and_status_2(mplste, saved):
    path = saved("links:\n- {a: x, b: y, capacity: fast}")
    outcome = mplste("inspect", path, "--json")
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert f"{path}: line 2: cannot read 'fast'" in outcome.err


@pytest.mark.parametrize("name", ["out.yaml", "out.json"])
def test_convert_keeps_the_network_and_its_demands(mplste, samples, tmp_path, name):
    assert mplste("convert", samples / "sndlib.xml", tmp_path / name).status == 0
    assert load_network(tmp_path / name) == load_network(samples / "sndlib.xml")


def test_convert_keeps_lsps_and_vpns(mplste, saved):
    written = mplste("convert", saved(SERVICES)).out
    document = yaml.safe_load(written)
    assert document["lsps"] == [
        {"name": "7", "from": "s1", "to": "NO", "bandwidth": 1.5, "police": False}
        | {"match": {"tcp_dst": 80, "a: b": "007"}}
    ]
    assert document["vpns"] == {"red": {"sites": ["s1", "NO"], "class": None}}
    assert json.loads(mplste("convert", saved(written), "--json").out) == document


def test_a_refused_convert_changes_no_file(mplste, saved, tmp_path):
    path = saved(SERVICES, "net.yaml")
    for arguments in (path, path), ("nsfnt", path), (path, tmp_path / "missing" / "out.yaml"):
        assert mplste("convert", *arguments).status == 2
    assert (path.read_text(), list(tmp_path.iterdir())) == (SERVICES, [path])


def test_convert_reads_a_pipe_and_writes_utf8_in_any_locale(samples):
    done = subprocess.run(
        [sys.executable, "-m", "controller", "convert", "/dev/stdin"],
        input=(samples / "net.csv").read_bytes(),
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
        capture_output=True,
        check=True,
    )
    assert "Zürich" in yaml.safe_load(done.stdout)["nodes"]


def test_a_plot_finds_a_font_or_says_that_none_has_a_name(mplste, saved, tmp_path):
    # Matplotlib's STIX has this script capital and its usual font does not. U+0378 is no character.
    picture = tmp_path / "map.svg"
    outcome = mplste("inspect", saved("from,to\n\U0001d49c,\u0378"), "--plot", picture)
    assert "no installed font has '\\u0378'," in outcome.err
    assert re.search(r'id="(?!DejaVuSans-|LastResort)\w+(-\w+)?-[0-9a-f]+"', picture.read_text())


def test_options_do_not_hide_that_the_output_is_the_input(mplste, saved):
    path = saved("x,y,5", "net")
    assert mplste("convert", f"{path}:unit=kbps", path).status == 2
    assert path.read_text() == "x,y,5"
