"""The published data sets. These tests skip where they are absent."""

import pytest

from topologies import load_demands, load_network
from topologies.formats.native import dump_yaml
from topologies.load import load_series

M, G = 10**6, 10**9
GEANT = "totem/geant/topology-anonymised"
# Nodes, directed links, links with a capacity, and the largest capacity.
NETWORKS = {
    "sndlib/abilene.txt": (12, 30, 30, 9920 * M),
    "sndlib/atlanta.txt": (15, 44, 38, 15 * G),
    "sndlib/cost266.txt": (37, 114, 0, None),
    "sndlib/geant.txt": (22, 72, 0, None),
    "sndlib/polska.txt": (12, 36, 0, None),
    "totem/abilene/Abilene-Topo-10-04-2004.xml": (12, 30, 30, 9920 * M),
    f"{GEANT}.xml": (23, 74, 0, None),
    f"{GEANT}.greensdn-capacities.xml": (23, 74, 74, 10 * G),
    "zoo/Abilene.gml": (11, 28, 28, 9_953_280_000),
    "zoo/Geant2012.gml": (40, 122, 78, 10 * G),
    "zoo/Ntt.gml": (47, 432, 416, 9_953_280_000),
    "zoo/Interoute.gml": (110, 312, 0, None),
    "zoo/Cogentco.gml": (197, 490, 0, None),
    "zoo/Kdl.gml": (754, 1798, 0, None),
    "repetita/Abilene.graph": (11, 28, 28, 9_953_280_000),
    "repetita/AttMpls.graph": (25, 114, 114, G),
    "repetita/Geant2012.graph": (40, 122, 122, 10 * G),
    "repetita/Interoute.graph": (110, 312, 312, G),
    "repetita/Cogentco.graph": (197, 490, 490, G),
    "repetita/rf1755_real_hard.graph": (87, 322, 322, 10 * G),
    "repetita/rf1239_real_hard.graph": (315, 1944, 1944, 10 * G),
}


def total(demands):
    return sum(demand.bandwidth_bps for demand in demands)


@pytest.mark.parametrize("name", NETWORKS)
def test_counts_and_units(data, saved, name):
    network = load_network(data / name)
    known = [link.capacity_bps for link in network.links if link.capacity_bps is not None]
    found = len(network.nodes), len(network.links), len(known), max(known, default=None)
    assert found == NETWORKS[name]
    assert load_network(saved(dump_yaml(network))) == network


@pytest.mark.parametrize("name", ["abilene", "atlanta"])
def test_sndlib_formats_agree(data, name):
    assert load_network(data / f"sndlib/{name}.txt") == load_network(data / f"sndlib/{name}.xml")


@pytest.mark.parametrize("name", [name for name in NETWORKS if name.endswith(".gml")])
def test_gml_and_graphml_agree(data, name):
    assert load_network(data / name) == load_network((data / name).with_suffix(".graphml"))


@pytest.mark.parametrize("name", [name for name in NETWORKS if name.startswith("sndlib")])
def test_sndlib_demands_are_mbit_per_second(data, name):
    section = (data / name).read_text("latin-1").split("\nDEMANDS (")[1].split("\n)")[0]
    values = [float(line.split()[6]) for line in section.strip().splitlines()]
    demands = load_demands(None, load_network(data / name))
    assert (len(demands), total(demands)) == (len(values), sum(values) * M)


@pytest.mark.parametrize("name", [name for name in NETWORKS if name.endswith(".graph")])
def test_repetita_demands_are_kbit_per_second(data, name):
    path = (data / name).with_suffix(".0000.demands")
    rows = [line.split() for line in path.read_text().splitlines()[2:] if line]
    values = [int(kbps) for _, src, dst, kbps in rows if src != dst and int(kbps)]
    demands = load_demands(path, load_network(data / name))
    assert (len(demands), total(demands)) == (len(values), sum(values) * 1000)


@pytest.mark.parametrize(
    ("network", "folder", "first_bps"),
    [
        ("sndlib/abilene.xml", "sndlib/abilene-20040301", 522_208),
        (f"{GEANT}.xml", "totem/geant", 35_185_653),
    ],
)
def test_a_day_of_hourly_matrices(data, network, folder, first_bps):
    series = load_series(data / folder, load_network(data / network))
    assert [matrix.minute for matrix in series] == list(range(0, 1440, 60))
    assert series[0].demands[0].bandwidth_bps == first_bps


def test_totem_and_sndlib_give_the_same_abilene_matrix(data):
    totem = load_network(data / "totem/abilene/Abilene-Topo-10-04-2004.xml")
    kbps = load_demands(data / "totem/abilene/TM-2004-03-01-0000.xml", totem)
    midnight = min((data / "sndlib/abilene-20040301").iterdir())
    mbps = load_demands(midnight, load_network(data / "sndlib/abilene.xml"))
    assert len(kbps) == len(mbps) == 132
    assert total(kbps) == pytest.approx(total(mbps), rel=1e-6)
