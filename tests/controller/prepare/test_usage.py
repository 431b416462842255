"""What `mplste prepare` says before it looks at the machine, and of the controller's links."""

import os

import pytest

from controller.prepare.plan import core_ports
from controller.prepare.report import shortfall


@pytest.mark.parametrize(
    ("arguments", "status", "says"),
    [
        (["--undo", "--bfd", 100], 2, "takes no --bfd"),
        (["--bfd", 0], 2, "--bfd"),
        (["--api", "ftp://x"], 2, "HOST:PORT"),
        (["--dry-run"], 1, "needs root"),
    ],
)
def test_bad_usage_gets_one_message(mplste, monkeypatch, arguments, status, says):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    done = mplste("prepare", *arguments)
    assert done.status == status and says in done.err


def test_a_port_sends_at_the_scaled_capacity_of_the_link_that_leaves_it():
    def link(a, a_port, b, b_port, bps):
        return {"from": a, "from_port": a_port, "to": b, "to_port": b_port, "capacity_bps": bps}

    switches = [{"name": "a", "dpid": 7}, {"name": "b", "dpid": 8}]
    both_ways = [link("a", 1, "b", 2, 100), link("b", 2, "a", 1, 40)]
    one_way, never_found = link("a", 3, "b", 3, 10), link("a", None, "b", None, 10)
    rates = core_ports({"rate_scale": 0.5}, switches, [*both_ways, one_way, never_found])
    assert rates == {(7, 1): 50, (8, 2): 20, (7, 3): 5, (8, 3): 0}


@pytest.mark.parametrize(
    ("labels", "queues", "says"),
    [
        (3, True, None),
        (0, False, "a full-size packet has room for 0 of 3 labels; it has no queues"),
        (None, True, "the controller could not measure it"),
    ],
)
def test_why_a_link_falls_short(labels, queues, says):
    assert shortfall({"up": True, "max_labels": labels, "queues": queues}) == says
