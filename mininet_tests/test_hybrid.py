"""The hybrid optimizer's predictions, held to the kernel's counters under 3,072 flows."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from mininet_tests.helpers import paused
from topologies.emulation.flows import Flows, utilization
from topologies.emulation.waiting import wait_for

# The first two meet on s3->s6. The IGP splits the third.
TRAFFIC = {(2, 10): 60e6, (3, 14): 60e6, (8, 11): 30e6}
POINTS = 0.08
SECONDS = 3


def optimize(lab, *arguments):
    done = lab.mplste("optimize", "hybrid", "--json", *arguments)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def predicted(plan, when):
    return pytest.approx({link["id"]: link[when] for link in plan["links"]}, abs=POINTS)


def written(traffic, folder):
    rows = (f"s{a},s{b},{bps / 1e6}\n" for (a, b), bps in traffic.items())
    (folder / "demands.csv").write_text("from,to,bandwidth\n" + "".join(rows))
    return folder / "demands.csv"


def all_arrives(lab, measured, traffic=TRAFFIC):
    """Whether each egress takes in, less what it passes on, all that is sent to it."""
    links = lab.net.wiring.network.links
    for _, egress in traffic:
        node, bps = f"s{egress}", sum(bps for (_, b), bps in traffic.items() if b == egress)
        kept = sum(measured[x.id] * ((x.dst == node) - (x.src == node)) for x in links)
        if kept != pytest.approx(bps / 1e8, abs=0.03):
            return False
    return True


def loads_once_all_arrives(lab, traffic=TRAFFIC):
    """A stall of the machine spoils a measurement, and shows as traffic that does not add up."""

    def measure():
        measured = utilization(lab.net, SECONDS)
        return all_arrives(lab, measured, traffic) and measured

    return wait_for(measure, "all traffic to arrive")


def events(lab, kind):
    return [e["message"] for e in lab.api.call("GET", "/v1/events") if e["kind"] == kind]


def test_a_plan_relieves_a_link_survives_a_cut_and_is_made_anew(start_lab, tmp_path):
    # Slow links, so that a busy machine still carries every packet.
    lab = start_lab("nsfnet", rate_scale=0.04)
    demands = written(TRAFFIC, tmp_path)
    [hot] = [link.id for link in lab.net.wiring.network.links if str(link) == "s3->s6"]

    with Flows(lab.net, {(f"h{a}", f"h{b}"): bps for (a, b), bps in TRAFFIC.items()}):
        wait_for(lambda: utilization(lab.net, 1)[hot] > 0.95, "s3->s6 to be full")
        assert not all_arrives(lab, utilization(lab.net, 1))

        plan = optimize(lab, "--demands", demands, "--survivable", "--apply")
        assert plan["links"][hot]["before"] == pytest.approx(1.2)
        assert plan["max_utilization"] < 0.9
        assert loads_once_all_arrives(lab) == predicted(plan, "after")

        # Without --demands, the next plan rests on the switches' counters alone.
        optimize(lab, "--on-failure")
        with paused(lab):
            lab.net.cut(*plan["worst_failure"].split(" - "))
            repaired = loads_once_all_arrives(lab)
        assert max(repaired.values()) == pytest.approx(plan["max_utilization"], abs=POINTS)

        wait_for(lambda: len(events(lab, "optimizer.applied")) >= 2, "a second plan", 120)
        assert events(lab, "optimizer.triggered") == ["was triggered: a link failed"]
        # A preview with the true demands predicts the loads of the plan that is now installed.
        with ThreadPoolExecutor(1) as pool:
            preview = pool.submit(optimize, lab, "--demands", demands)
            replanned, best = loads_once_all_arrives(lab), preview.result()
        assert replanned == predicted(best, "before")
        assert best["max_utilization_before"] < best["max_utilization"] + POINTS
