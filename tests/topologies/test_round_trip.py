"""Writing any network and reading it again gives the same network."""

import json
import unicodedata

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from topologies import Demand, NetworkBuilder, load_network
from topologies.builder import MAX_DELAY_S, MAX_METRIC, clean_name
from topologies.formats.native import dump_json, dump_yaml
from topologies.profiles import DAY_MINUTES, Profile
from topologies.units import MAX_BPS

AWKWARD = ["NO", "on", "null", "~", "007", "1.10", "1e3", "<<", "a: b", "#x", "*a", "s1", "'", "\\"]
AWKWARD += ["a\ufeffb", "\ufffe", "🙂", "\\ud83d\\ude42", "- a", "1G", "true", "12:30", "a,b"]
names = st.sampled_from(AWKWARD) | st.text(
    st.characters(exclude_categories=["Cc", "Cs"]), min_size=1, max_size=8
).filter(lambda name: unicodedata.normalize("NFC", name).strip()).map(clean_name)
rates = st.integers(0, MAX_BPS)
coordinates = st.none() | st.floats(allow_nan=False, allow_infinity=False)
ways = st.fixed_dictionaries(
    {},
    optional={
        "capacity_bps": st.none() | rates,
        "metric": st.integers(1, MAX_METRIC),
        "delay_s": st.floats(0, MAX_DELAY_S),
        "srlgs": st.frozensets(names, max_size=2),
        "colors": st.frozensets(names, max_size=2),
    },
)


@st.composite
def profiles(draw):
    starts = (0, *sorted(draw(st.sets(st.integers(1, DAY_MINUTES - 1), max_size=3))))
    return Profile(starts, tuple(draw(rates) for _ in starts))


@st.composite
def networks(draw):
    builder = NetworkBuilder(draw(names))
    first, *others = draw(st.lists(names, min_size=2, max_size=6, unique=True))
    for number, name in enumerate(others):
        dpid = draw(st.sampled_from([None, 2**64 - 1 - number]))
        builder.add_node(name, dpid, draw(coordinates), draw(coordinates))
    nodes = st.sampled_from(others)
    for port in range(1, draw(st.integers(1, 7))):
        ports = {end: draw(st.sampled_from([None, port])) for end in ("a_port", "b_port")}
        kind = {"directed": draw(st.booleans()), "back": draw(ways)}
        builder.add_link(draw(nodes), draw(nodes), **kind, **ports, **draw(ways))
    if draw(st.booleans()):
        builder.add_host(first, draw(nodes), draw(st.sampled_from([None, "10.0.0.1/8"])))
    for profile in draw(st.lists(st.none() | profiles(), max_size=3)):
        bps = profile.peak_bps if profile else draw(rates)
        tags = draw(st.none() | names), draw(st.none() | names)
        builder.demands.append(Demand(draw(nodes), draw(nodes), bps, profile, *tags))
    return builder.build()


@settings(max_examples=150)
@given(networks())
def test_any_network_survives_yaml_and_json(tmp_path_factory, network):
    path = tmp_path_factory.getbasetemp() / "round-trip"
    for dump in (dump_yaml, dump_json):
        path.write_bytes(dump(network).encode())
        again = load_network(path)
        assert (again, again.name) == (network, network.name)


@pytest.mark.parametrize("name", AWKWARD)
def test_other_parsers_read_the_same_names(saved, name):
    builder = NetworkBuilder()
    builder.add_link(name, "b")
    network = builder.build()
    assert yaml.safe_load(dump_yaml(network)) == json.loads(dump_json(network))
    assert load_network(saved(dump_yaml(network))) == network
