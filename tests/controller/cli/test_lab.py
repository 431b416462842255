"""What the lab says before it needs root."""

import json
import os
import socket
import sys

import pytest


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        (["nsfnett"], "nsfnet"),
        (["ring:501"], "at most 500"),
        (["topohub:topozoo/Geant2012"], "--capacity"),
        (["ring:3", "--rate-scale", "0"], "rate scale"),
        (["ring:3", "--api", "127.0.0.1:1"], "--port"),
        (["--timezone", "UTC", "ring:3"], "NETWORK first"),
        (["ring:3", "--apply", "absent.yaml"], "absent.yaml"),
        (["ring:3", "--traffic", "absent.csv"], "absent.csv"),
        (["ring:3", "--traffic", "gravity", "--traffic-interval", "nan"], "interval must be"),
        (["ring:3", "--traffic", "gravity", "--traffic-log", "/"], "cannot write"),
        (["ring:3", "--traffic-interval", "5"], "give --traffic"),
    ],
)
def test_bad_input_gets_one_message(mplste, arguments, says):
    done = mplste("lab", *arguments, "--port", 0)
    assert done.status == 2 and says in done.err


def test_traffic_needs_a_host_at_each_of_its_ends(mplste, tmp_path):
    network = tmp_path / "net.yaml"
    network.write_text("links: [{a: s1, b: s2, capacity: 1M}]\nhosts: {h1: {node: s1}}")
    done = mplste("lab", network, "--traffic", "uniform", "--port", 0)
    assert done.status == 2 and "s2 has traffic but no host" in done.err


def test_a_port_in_use_is_named(mplste):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        done = mplste("lab", "ring:3", "--port", port)
    assert done.status == 1
    assert done.err == f"error: cannot listen on port {port}: it is in use; choose another --port\n"


def test_a_missing_open_vswitch_is_named_with_its_package(mplste, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    done = mplste("lab", "ring:3", "--port", 0)
    assert done.status == 1 and done.err.count("\n") == 1
    assert "Open vSwitch (apt-get install openvswitch-switch)" in done.err
    report = mplste("doctor")
    assert report.status == 1 and "MISSING: apt-get install openvswitch-switch" in report.out


def test_missing_privilege_is_named(mplste, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    monkeypatch.setattr(sys, "argv", ["/my env/bin/mplste", "demo"])
    done = mplste("demo", "--port", 0)
    assert done.status == 1
    assert "the lab needs root (run it with sudo: sudo '/my env/bin/mplste' demo)" in done.err


def test_the_doctor_tells_a_user_with_sudo_what_it_tells_root(mplste, monkeypatch, tmp_path):
    def states(path):
        monkeypatch.setenv("PATH", path)
        checks = json.loads(mplste("doctor", "--json").out)["checks"]
        return {check["name"]: check["ok"] for check in checks}

    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    assert not states(str(tmp_path))["root or sudo"]
    (tmp_path / "sudo").touch(0o755)
    as_user = states(f"{tmp_path}:/usr/bin:/bin")
    assert as_user["root or sudo"]
    assert as_user == states(f"{tmp_path}:/usr/bin:/bin:/usr/sbin:/sbin")
