"""Built-in names, capacities, generators and time series."""

import gc

import pytest

from topologies import InputError, load_demands, load_network
from topologies.load import load_series
from topologies.profiles import parse_profile
from topologies.units import parse_bandwidth


@pytest.mark.parametrize(
    ("name", "nodes", "cables"),
    [
        *(("nsfnet", 14, 21), ("abilene", 11, 14), ("fish", 8, 8), ("ring:5", 5, 5)),
        *(("grid:3x4", 12, 17), ("topohub:sndlib/polska", 12, 18)),
    ],
)
def test_named_networks(name, nodes, cables):
    network = load_network(name)
    assert (len(network.nodes), len(network.links)) == (nodes, 2 * cables)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("nsfnt", "did you mean 'nsfnet'"),
        ("ring:2", "a ring has 3 to"),
        ("grid:1000x1000", "a grid has 2 to 100,000 nodes"),
        ("topohub:polska", "did you mean 'sndlib/polska'"),
        (".", "is a directory"),
    ],
)
def test_bad_names(name, message):
    with pytest.raises(InputError, match=message):
        load_network(name)
    assert gc.isenabled()


def test_a_capacity_is_never_invented(network_of):
    text = "from,to,capacity\na,b,1G\nb,c,"
    with pytest.raises(InputError, match=r"2 of 4 links have no capacity.*--capacity"):
        network_of(text).capacities()
    assert network_of(text, capacity="10M", capacity_scale=0.5).capacities()[::2] == [5e8, 5e6]


@pytest.mark.parametrize("options", [{"capacity": "0"}, {"capacity": "x"}, {"capacity_scale": 0}])
def test_bad_capacity_options(options):
    with pytest.raises(InputError, match="--capacity"):
        load_network("fish", **options)


@pytest.mark.parametrize(
    ("text", "bps"),
    [("500k", 5e5), ("1.5G", 15e8), ("10 Mbps", 1e7), ("10Mbit/s", 1e7), ("2", 2e6), ("9bps", 9)],
)
def test_bandwidths(text, bps):
    assert parse_bandwidth(text) == bps


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1M 22:00-09:00, 2M 08:00-10:00", "08:00 two rates"),
        ("1M 08:00-08:00", "is empty"),
        ("1M 08:00-25:00", "not a time of day"),
    ],
)
def test_bad_profiles(text, message):
    with pytest.raises(InputError, match=message):
        parse_profile(text)


def test_a_profile_has_nothing_outside_its_spans():
    profile = parse_profile("2M 12:00-13:00, 1M 08:00-12:00, 3M 23:00-00:00")
    assert profile.starts == (0, 480, 720, 780, 1380)
    assert profile.rates_bps == (0, 1e6, 2e6, 0, 3e6)


@pytest.mark.parametrize("kind", ["gravity", "uniform"])
def test_generators_are_seeded_and_meet_their_total(kind):
    network = load_network("nsfnet")
    demands = load_demands(f"{kind}:total=1G", network, seed=1)
    assert (len(demands), sum(d.bandwidth_bps for d in demands)) == (14 * 13, 10**9)
    assert demands == load_demands(f"{kind}:total=1G,seed=1", network)
    assert demands != load_demands(f"{kind}:total=1G", network, seed=2)
    assert len(load_demands(f"{kind}:pairs=9", network)) == 9


def test_gravity_is_a_product_of_what_nodes_send_and_receive():
    demands = load_demands("gravity:total=1T", load_network("ring:4"))
    bps = {d.src + d.dst: d.bandwidth_bps for d in demands}
    assert bps["s1s3"] / bps["s1s4"] == pytest.approx(bps["s2s3"] / bps["s2s4"])


def test_a_folder_becomes_day_profiles(saved, tmp_path, sample_network, notes):
    saved("from,to,bandwidth\nNO,7,5M\n7,7,1M", "20240301-1800.csv")
    saved("from,to,bandwidth\nNO,7,1M\n7,NO,2M\n7,7,1M", "20240301-0600.csv")
    saved("from,to,bandwidth\nNO,7,3M", "20240302-0600.csv")
    saved("Measured in March", "README.txt")
    there, back = load_demands(tmp_path, sample_network, notify=notes.append)
    assert str(there.profile) == "5M 00:00-06:00, 3M 06:00-18:00, 5M 18:00-24:00"
    assert str(back.profile) == "0 00:00-06:00, 2M 06:00-18:00, 0 18:00-24:00"
    assert notes == [f"{tmp_path} (3 files): dropped 2 self demands"]


def test_files_without_times_spread_over_a_day(saved, tmp_path, sample_network):
    for number in (1, 2, 10):
        saved(f"from,to,bandwidth\nNO,7,{number}M", f"tm{number}.csv")
    series = load_series(tmp_path, sample_network)
    assert [(m.minute, m.demands[0].bandwidth_bps) for m in series] == [
        (0, 1e6),
        (480, 2e6),
        (960, 1e7),
    ]
    saved("from,to,bandwidth\nNO,7,1M", "08h00.csv")
    with pytest.raises(InputError, match=r"tm1\.csv: gives no time"):
        load_series(tmp_path, sample_network)
