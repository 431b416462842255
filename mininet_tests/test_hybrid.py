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
SECONDS = 4


def optimize(lab, *arguments):
    done = lab.mplste("optimize", "hybrid", "--json", *arguments)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def predicted(plan, when):
    return pytest.approx({link["id"]: link[when] for link in plan["links"]}, abs=POINTS)


def arriving(lab, measured, node):
    """The traffic that ends at a switch, in links' worth."""
    links = lab.net.wiring.network.links
    return sum(measured[x.id] * ((x.dst == node) - (x.src == node)) for x in links)


def events(lab, kind):
    return [e["message"] for e in lab.api.call("GET", "/v1/events") if e["kind"] == kind]


def test_a_plan_relieves_a_link_survives_a_cut_and_is_made_anew(start_lab, tmp_path):
    # Slow links, so that a busy machine still carries every packet.
    lab = start_lab("nsfnet", rate_scale=0.04)
    demands = tmp_path / "demands.csv"
    rows = (f"s{a},s{b},{bps / 1e6}\n" for (a, b), bps in TRAFFIC.items())
    demands.write_text("from,to,bandwidth\n" + "".join(rows))
    [hot] = [link.id for link in lab.net.wiring.network.links if str(link) == "s3->s6"]
    offered = pytest.approx([bps / 1e8 for bps in TRAFFIC.values()], abs=0.05)

    def delivered(measured):
        return [arriving(lab, measured, f"s{b}") for _, b in TRAFFIC]

    with Flows(lab.net, {(f"h{a}", f"h{b}"): bps for (a, b), bps in TRAFFIC.items()}):
        overloaded = utilization(lab.net, SECONDS / 2)
        assert overloaded[hot] > 1 - POINTS
        assert delivered(overloaded) != offered

        plan = optimize(lab, "--demands", demands, "--survivable", "--apply")
        assert plan["links"][hot]["before"] == pytest.approx(1.2)
        assert plan["max_utilization"] < 0.9
        relieved = utilization(lab.net, SECONDS)
        assert relieved == predicted(plan, "after")
        assert delivered(relieved) == offered

        # Without --demands, the next plan rests on the switches' counters alone.
        optimize(lab, "--on-failure")
        with paused(lab):
            lab.net.cut(*plan["worst_failure"].split(" - "))
            repaired = utilization(lab.net, SECONDS)
        assert max(repaired.values()) == pytest.approx(plan["max_utilization"], abs=POINTS)
        assert delivered(repaired) == offered

        wait_for(lambda: len(events(lab, "optimizer.applied")) == 2, "a second plan", 120)
        assert events(lab, "optimizer.triggered") == ["was triggered: a link failed"]
        # A preview with the true demands predicts the loads of the plan that is now installed.
        with ThreadPoolExecutor(1) as pool:
            preview = pool.submit(optimize, lab, "--demands", demands)
            replanned, best = utilization(lab.net, SECONDS), preview.result()
        assert replanned == predicted(best, "before")
        assert best["max_utilization_before"] < best["max_utilization"] + POINTS
        assert delivered(replanned) == offered
