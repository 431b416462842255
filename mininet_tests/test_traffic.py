"""Played matrices: what is predicted and measured, held to figures worked out by hand."""

import json
import re
import subprocess
from dataclasses import replace
from itertools import islice

import pytest

from mininet_tests.helpers import CHECKOUT, MPLSTE, paused, reset, steady
from mininet_tests.stock import Stock, script
from topologies import Demand, load_network
from topologies.emulation.flows import Generator
from topologies.emulation.traffic import ping
from topologies.emulation.waiting import wait_for
from topologies.series import Matrix

PAGE = (CHECKOUT / "docs/traffic.md").read_text()
POINTS = 0.06
PAIR = """
class Net(Topo):
    def build(self):
        for n in (1, 2):
            self.addLink(self.addHost(f"h{n}"), self.addSwitch(f"s{n}"))
        self.addLink("s1", "s2")
"""


@pytest.fixture(scope="module")
def ring(start_shared_lab):
    network = load_network("ring:4")
    links = (replace(x, delay_s=0.05 * (str(x) == "s4->s1")) for x in network.links)
    return start_shared_lab(replace(network, links=tuple(links)), rate_scale=0.1)


@pytest.fixture
def lab(ring):
    yield ring
    reset(ring)


def matrix(**mbps):
    return Matrix("m", [Demand(*pair.split("_"), rate * 10**6) for pair, rate in mbps.items()])


def loads(lab, figures):
    return {str(x): figures.utilization[x.id] for x in lab.net.wiring.network.links}


def only(lab, tolerance, **shares):
    idle = dict.fromkeys(map(str, lab.net.wiring.network.links), 0)
    return pytest.approx(idle | {k.replace("_", "->"): v for k, v in shares.items()}, abs=tolerance)


def test_each_matrix_of_a_series_splits_over_equal_paths_and_all_arrives(lab):
    series = [matrix(s1_s3=80), matrix(), matrix(s1_s3=40, s2_s1=60)]
    first, idle, last = intervals = lab.play(series, 1).wait()
    assert [(x.number, x.lost, x.rerouted) for x in intervals] == [(n, 0, False) for n in (1, 2, 3)]
    assert (idle.sent, idle.measured.delay_s) == (0, None)
    halves = ("s1_s2", "s2_s3", "s1_s4", "s4_s3")
    wanted = dict.fromkeys(halves, 0.4), dict.fromkeys(halves, 0.2) | {"s2_s1": 0.6}
    for interval, shares in zip((first, last), wanted, strict=True):
        assert loads(lab, interval.predicted) == only(lab, 1e-9, **shares)
        part = interval.sent_bps / interval.offered_bps
        assert part > 0.5 and 0 < interval.measured.delay_s < 0.5
        sent = {link: share * part for link, share in shares.items()}
        assert loads(lab, interval.measured) == only(lab, POINTS, **sent)


def test_a_reservation_is_policed_and_best_effort_bears_the_overload(lab):
    lab.add_lsp("gold", "s4", "s2", "60M", path=["s4", "s1", "s2"], burst="50ms")
    with lab.play([matrix(s4_s2=80, s1_s2=80)], 1.5, repeat=True) as playback:
        interval = steady(playback, after=1)
    # 42 packets wait for best effort, and 667 come in a second.
    wanted = {("s4", "s2"): (0.25, 0.05), ("s1", "s2"): (0.5, 0.063)}
    for figures, tolerance in ((interval.predicted, 1e-3), (interval.measured, POINTS)):
        assert loads(lab, figures) == only(lab, tolerance, s4_s1=0.6, s1_s2=1)
        for pair, (loss, delay_s) in wanted.items():
            assert figures.pairs[pair].loss == pytest.approx(loss, abs=tolerance)
            assert figures.pairs[pair].delay_s == pytest.approx(delay_s, abs=tolerance / 2)


def test_a_move_loses_nothing_and_an_unrepaired_cut_loses_what_it_carried(lab):
    lab.add_lsp("red", "s1", "s2", "70M", protection="none")
    with lab.play([matrix(s1_s2=50)], 1, repeat=True) as playback:
        playback.wait(1)
        lab.lsp("red", "PATCH", path=["s1", "s4", "s3", "s2"])
        moved = steady(playback, after=playback.current)
        assert any(x.rerouted for x in playback.intervals)
        assert not any(x.lost for x in playback.intervals)
        for figures in (moved.predicted, moved.measured):
            assert loads(lab, figures) == only(lab, POINTS, s1_s4=0.5, s4_s3=0.5, s3_s2=0.5)
        with paused(lab):
            lab.net.cut("s4", "s3")
            dark = wait_for(
                lambda: next((x for x in playback.intervals if 0 < x.lost == x.sent), None), "loss"
            )
    assert (dark.predicted.loss, dark.measured.loss, dark.measured.delay_s) == (0, 1, None)


def test_a_matrix_beyond_the_machine_is_reported(lab):
    [interval] = lab.play([matrix(s1_s2=10**7)], 0.5).wait()
    assert "could not send the whole matrix" in interval.warnings[0]
    assert interval.sent_bps < interval.offered_bps / 2


def test_packets_are_counted_on_a_stock_mininet():
    with Stock(script(PAIR)) as net:
        net.settle(switches=2, links=2)
        assert ping(net, "h1", "h2", timeout=10)
        with Generator(net, [("h1", "h2"), ("h2", "h1")]) as generator:
            generator.offer([2e6, 0], 60)
            wait_for(lambda: generator.arrived(1).packets[0] > 50, "packets")
            sent = generator.offer([0, 0], 0)
            wait_for(lambda: generator.arrived(1).packets == sent.packets, "every packet")
    assert sent.packets[1] == 0
    assert sent.interface_bytes["s1-eth2"] == pytest.approx(1500 * sent.packets[0], rel=0.3)


def test_the_pages_example_and_mistakes_at_the_prompt(tmp_path):
    arguments = re.search(r"mplste lab (.*)", PAGE)[1].split()
    *steps, _ = re.findall(r"^mininet> (.*)", PAGE, re.MULTILINE)
    mistakes = {
        "traffic absent.csv": "no such file",
        "traffic gravity --interval 0": "0.5 to 86,400 seconds",
        f"traffic gravity --log {tmp_path}/no/log": "cannot write",
        "traffic show 99": "no interval 99",
        "traffic wait soon": "whole number",
    }
    more = ["traffic", "traffic uniform:total=50M uniform:total=70M --interval 0.5", "traffic wait"]
    log = tmp_path / "log"
    said = subprocess.run(
        [*MPLSTE, "lab", *arguments, "--port", "0", "--traffic-log", log],
        input="\n".join([*steps, *mistakes, *more, ""]),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        cwd=CHECKOUT,
        check=True,
    ).stdout
    answers = said.split("mininet> ")[1:]
    before, _, _, shown, *refused, listed, _, waited = answers
    assert re.search(r"^interval .*", PAGE, re.MULTILINE)[0] in before
    assert re.search(r"^1 +160M +s3->s6 +100.0% / .* 18.75% / ", before, re.MULTILINE)
    assert re.search(r"^s2->s10 +0 / ", shown, re.MULTILINE)
    for cause, answer in zip(mistakes.values(), refused, strict=True):
        assert cause in answer
    assert "(rerouted)" in listed and "still playing" in listed
    assert re.findall(r"^(\d) +(\w+)", waited, re.MULTILINE) == [("1", "50M"), ("2", "70M")]
    first, *_, last = map(json.loads, log.read_text().splitlines())
    assert first["lost"] > 0 == last["lost"]
    assert len(first["measured"]["links"]) == 42 and len(last["predicted"]["pairs"]) == 3


def test_without_a_prompt_rows_are_printed_as_they_end():
    options = ["--traffic", "uniform:total=9M", "--traffic-interval", "0.5", "--rate-scale", "0.01"]
    command = [*MPLSTE, "lab", "ring:3", "--no-prompt", "--port", "0", *options]
    said = ""
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as lab:
        try:
            for line in islice(lab.stdout, 12):
                said += line
                if line.startswith("2 "):
                    break
        finally:
            lab.terminate()
        assert lab.wait(60) == 0
    assert re.search(r"^1 +9M .*^2 +9M ", said, re.MULTILINE | re.DOTALL)
    assert "carries at most 42 packets an interval" in said


def test_the_pages_python(capsys):
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], {})
    printed = re.findall(r"(\d+)% (\d+)%\n", capsys.readouterr().out)
    assert [int(predicted) / 2 < int(measured) < 100 for predicted, measured in printed] == [
        True
    ] * 2
