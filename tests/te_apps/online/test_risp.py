import math
import random
from contextlib import suppress
from fractions import Fraction

import pytest

from te_apps import Engine, Refused, Request, make_policy
from tests.te_apps.small_networks import every_path, network_of, nodes_of, random_network
from topologies import load_network
from topologies.errors import InputError
from topologies.profiles import Profile, parse_profile

HOURS = (0, 6, 8, 18, 22)
# x is a link's peak with the request, c its capacity, and top the largest capacity.
WEIGHTS = {
    "A": lambda x, c, top: Fraction(c, c - x),
    "B": lambda x, c, top: math.exp(c / (c - x)),
    "C": lambda x, c, top: 1,
    "D": lambda x, c, top: x + 1,
    "E": lambda x, c, top: math.exp(125 * x / top),
}


def random_day(chance):
    starts = (0, *sorted(60 * hour for hour in chance.sample(HOURS[1:], 2)))
    return Profile(starts, tuple(20 * chance.randint(0, 8) for _ in starts))


def peak_with(engine, link, request):
    days = [lsp.request.profile for lsp in engine.lsps.values() if link in lsp.placement.path]
    return max(sum(day.at(60 * hour) for day in (*days, request.profile)) for hour in HOURS)


@pytest.mark.parametrize("weight", WEIGHTS)
def test_the_path_is_the_lightest_to_any_egress(weight):
    chance, outcomes = random.Random(weight), []
    for _ in range(12):
        network = load_network(random_network(chance), capacity_scale=10)
        engine, policy = Engine(network), make_policy(f"risp:weight={weight}")
        capacity = network.capacities()
        for number in range(25):
            src, *egresses = chance.sample("abcdef", chance.randint(2, 3))
            day = random_day(chance)
            request = Request(f"r{number}", src, egresses[0], 0, day, egresses=tuple(egresses[1:]))
            cost = {
                link: WEIGHTS[weight](x, capacity[link], max(capacity))
                for link in range(len(capacity))
                if (x := peak_with(engine, link, request)) < capacity[link]
            }
            paths = [p for e in egresses for p in every_path(network, src, e) if {*p} <= {*cost}]
            found = None
            with suppress(Refused):
                found = engine.admit(request, policy).path
            outcomes.append(bool(found))
            assert bool(found) == bool(paths)
            if found:
                best = min(sum(cost[link] for link in path) for path in paths)
                assert sum(cost[link] for link in found) == pytest.approx(best, rel=1e-9)
    assert 30 < sum(outcomes) < len(outcomes) - 30


def test_a_day_lsp_and_a_night_lsp_share_a_link():
    engine, risp = Engine(network_of("a-b", 10**7)), make_policy("risp")
    engine.admit(Request("day", "a", "b", 0, parse_profile("9M 08:00-18:30")), risp)
    engine.admit(Request("night", "a", "b", 0, parse_profile("9M 18:30-08:00")), risp)
    assert engine.ledger.reserved_bps(0) == 9 * 10**6
    with pytest.raises(Refused):
        engine.admit(Request("dusk", "a", "b", 0, parse_profile("2M 18:29-18:31")), risp)


def test_a_link_is_filled_exactly_only_on_request():
    engine, request = Engine(network_of("a-b")), Request("all", "a", "b", 1000)
    with pytest.raises(Refused, match="fill=true"):
        engine.admit(request, make_policy("risp"))
    assert engine.admit(request, make_policy("risp:fill=true")).path == (0,)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("capacity", [10**3, 10**9, 10**15])
@pytest.mark.parametrize("weight", "BE")
def test_exponential_weights_tell_nearly_full_links_apart_at_any_scale(weight, capacity):
    engine = Engine(network_of("a-b b-d a-c c-d", capacity))
    for name, left in ("b", 3), ("c", 2 + capacity // 500):
        engine.admit(Request(name, "a", name, capacity - left), make_policy("min-hop"))
    placement = engine.admit(Request("new", "a", "d", 1), make_policy(f"risp:weight={weight}"))
    assert nodes_of(engine.network, placement.path) == "acd"


def test_weight_c_breaks_ties_at_random_and_by_the_seed():
    def paths(seed):
        engine, policy = Engine(network_of("a-b b-d a-c c-d"), seed), make_policy("risp:weight=c")
        return [engine.admit(Request(f"r{n}", "a", "d", 1), policy).path for n in range(40)]

    assert paths(1) == paths(1) != paths(2)
    assert 10 < paths(1).count(paths(1)[0]) < 30


def test_an_unknown_weight_is_bad_input():
    with pytest.raises(InputError, match="A, B, C, D, E"):
        make_policy("risp:weight=F")
