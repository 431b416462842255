"""One file, in the replay and on switches."""

import json
import re
import shlex
import subprocess

import numpy as np
import pytest

from mininet_tests.helpers import CHECKOUT, MPLSTE, steady
from mininet_tests.stock import Stock, script
from topologies import load_network
from topologies.emulation.flows import Generator
from topologies.emulation.traffic import ping
from topologies.emulation.waiting import wait_for
from topologies.load import load_series

TUTORIAL = (CHECKOUT / "docs/tutorials/te-idea.md").read_text()
POINTS = 0.08
HEAVIEST = """
import numpy as np

def split(view):
    # Three fifths of the heaviest pair go the long way round. All else follows the IGP.
    weights = np.zeros((len(view.pairs), 2))
    if view.history[-1].max() > 1e6:
        weights[view.history[-1].argmax()] = 2, 3
    return weights
"""
MATRICES = {
    "morning.csv": "from,to,bandwidth\ns1,s2,60\ns3,s4,15\n",
    "evening.csv": "from,to,bandwidth\ns1,s2,15\ns3,s4,60\ns2,s1,10\n",
}
TRIANGLE = """
class Net(Topo):
    def build(self):
        for n in (1, 2, 3):
            self.addLink(self.addHost(f"h{n}"), self.addSwitch(f"s{n}"))
        for a, b in ("s1", "s2"), ("s2", "s3"), ("s3", "s1"):
            self.addLink(a, b, bw=10)
"""


def mplste(folder, *words, typed=""):
    done = subprocess.run(
        [*MPLSTE, *words], cwd=folder, input=typed, capture_output=True, text=True, timeout=240
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def installed(api):
    return {" ".join(lsp["path"]) for lsp in api.call("GET", "/v1/lsps") if lsp["state"] == "up"}


def test_a_file_loads_the_links_as_in_the_replay_and_its_changes_lose_nothing(start_lab, tmp_path):
    for name, text in {"heaviest.py": HEAVIEST, **MATRICES}.items():
        (tmp_path / name).write_text(text)
    twice = [word for name in MATRICES for word in ("--demands", name) * 2]
    words = "replay", "ring:4", *twice, "--scheme", "heaviest.py,igp", "--links", "--json"
    own, igp = (
        np.array(x["link_utilization"]) for x in json.loads(mplste(tmp_path, *words))["results"]
    )
    # Neither the IGP nor the splits of the matrix before would pass for the scheme's.
    assert min(abs(own[1] - igp[1]).max(), abs(own[3] - own[2]).max()) > 3 * POINTS

    arguments = "--scheme", tmp_path / "heaviest.py", "--scheme-interval", 1
    lab = start_lab("ring:4", *arguments, rate_scale=0.1)
    paths = {"s1 s2", "s1 s4 s3 s2"}, {"s3 s4", "s3 s2 s1 s4"}
    for name, wanted, replayed in zip(MATRICES, paths, own[1::2], strict=True):
        series = load_series(tmp_path / name, load_network("ring:4"))
        with lab.play(series, 1, repeat=True) as playback:
            wait_for(lambda wanted=wanted: installed(lab.api) == wanted, "the splits", 200)
            last = steady(playback, after=playback.current)
            intervals = list(playback.intervals)
        assert last.measured.utilization == pytest.approx(replayed, abs=POINTS)
        assert any(x.rerouted and x.sent for x in intervals)
        assert sum(x.lost for x in intervals) == 0
    assert all(lsp["protected"] for lsp in lab.api.call("GET", "/v1/lsps"))


def test_it_splits_real_flows_on_a_stock_mininet():
    arguments = "net.py:Net", "--scheme", "heaviest.py", "--scheme-interval", 1
    with Stock(script(TRIANGLE), *arguments, files={"heaviest.py": HEAVIEST}) as net:
        net.settle(switches=3, links=6)
        assert ping(net, "h1", "h2", timeout=10)
        with Generator(net, [("h1", "h2")]) as generator:
            # Full frames with a label would not fit on these links, which nobody has prepared.
            assert net.mplste("prepare").returncode == 0
            generator.offer([5e6], 240)
            wait_for(lambda: installed(net.api) == {"s1 s2", "s1 s3 s2"}, "the splits", 200)
            before = generator.offer([5e6], 240)
            wait_for(lambda: generator.arrived(2).packets[0] > 1024, "a packet of each flow")
            split = generator.offer([0], 0)
            for number, sent in enumerate((before, split), 1):
                wait_for(lambda n=number, s=sent: generator.arrived(n).packets == s.packets, "all")
    direct, around = (split.interface_bytes[f"s1-eth{port}"] for port in (2, 3))
    assert around / (direct + around) == pytest.approx(0.6, abs=POINTS)


def test_the_tutorial_goes_from_an_empty_file_to_packets(tmp_path):
    code = re.findall(r"```python\n(# steady.py\n.*?)```", TUTORIAL, re.DOTALL)[-1]
    (tmp_path / "steady.py").write_text(code)
    command = shlex.split(re.search(r"^\$ sudo \S*mplste (lab .*)", TUTORIAL, re.MULTILINE)[1])
    typed = re.findall(r"^mininet> (.*)", TUTORIAL, re.MULTILINE)
    more = "--port", "0", "--traffic-log", "log", "--traffic-repeat"
    # On a busy machine, the scheme may take longer to start than the tutorial waits.
    applied = f"{shlex.join(MPLSTE)} events scheme | grep -q applied"
    patience = f"sh for n in $(seq 100); do {applied} && break; sleep 1; done"
    said = mplste(tmp_path, *command, *more, typed="\n".join([patience, *typed, ""]))
    assert re.search(r"^scheme-\S+ .* up ", said, re.MULTILINE), said
    assert "applied a plan" in said and "keeps its last splits" not in said
    intervals = [json.loads(line) for line in (tmp_path / "log").read_text().splitlines()]
    demands = command[command.index("--traffic") + 1]
    replayed = mplste(
        tmp_path, "replay", command[1], "--demands", demands, "--scheme=igp", "--json"
    )
    igp = json.loads(replayed)["results"][0]["max_utilization"]
    full = float(command[command.index("--traffic-interval") + 1])
    # The end of the lab may cut the very last one short.
    steered = [each for each in intervals if each["seconds"] > 0.9 * full][-5:]
    assert len(steered) == 5 and all(each["sent"] > 1000 for each in steered)
    # No scheme foresees a burst, so one interval alone may be as bad as under the IGP.
    gains = [
        igp[(each["number"] - 1) % len(igp)]
        - each["measured"]["max_utilization"] * each["offered_bps"] / each["sent_bps"]
        for each in steered
    ]
    assert np.median(gains) > POINTS, gains
