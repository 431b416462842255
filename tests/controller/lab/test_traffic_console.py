"""What the lab makes of a series before it sends a packet."""

import pytest

from controller.lab.playback import fitting_scale
from controller.lab.traffic_console import TrafficConsole
from topologies import load_network
from topologies.emulation.wiring import Wiring
from topologies.load import load_series

RING = Wiring(load_network("ring:4")).network


@pytest.fixture
def day(tmp_path):
    rows = 's1,s2,"250M 08:00-18:00, 10M otherwise"', "s3,s4,240M 18:00-24:00"
    (tmp_path / "day.csv").write_text("\n".join(["from,to,bandwidth", *rows]))
    return tmp_path / "day.csv"


def test_day_profiles_are_played_part_by_part_as_they_are_replayed(day):
    played = []
    console = TrafficConsole(RING, lambda series, *_, repeat, **__: played.append((series, repeat)))
    assert console.obey({"line": str(day)})["lines"] == ["playing 3 matrices, in intervals of 10 s"]
    [(series, repeat)] = played
    assert not repeat
    assert [(x.label[-5:], [d.bandwidth_bps / 1e6 for d in x.demands]) for x in series] == [
        ("00:00", [10, 0]),
        ("08:00", [250, 0]),
        ("18:00", [10, 240]),
    ]


def test_peaks_that_never_meet_do_not_lower_the_rate_scale(day):
    assert fitting_scale(RING, load_series(day, RING)) == 0.2
