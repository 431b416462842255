import pickle
import random
from collections import Counter
from contextlib import suppress

import pytest

from te_apps import Engine, Placement, Refused, Request, make_policy, settle
from te_apps.offline.profile import preallocate
from te_apps.offline.profile_classes import Terms, classes_of
from tests.te_apps.small_networks import (
    every_path,
    links_of,
    network_of,
    nodes_of,
    random_network,
)
from topologies.errors import InputError
from topologies.model import Demand, Network
from topologies.profiles import parse_profile


def started(network, spec="pbr", *profile):
    engine, pbr = Engine(network), make_policy(spec, demands=profile)
    engine.attach(pbr)
    settle(engine, pbr)
    return engine, pbr


def admit(engine, pbr, name, ends, bps, **more):
    """The path as letters, or None."""
    with suppress(Refused):
        return nodes_of(engine.network, engine.admit(Request(name, *ends, bps, **more), pbr).path)


@pytest.mark.parametrize("strict", [False, True])
def test_admission_is_the_papers_algorithm_with_release(strict):
    chance, outcomes = random.Random(3), Counter()
    for _ in range(15):
        network = random_network(chance)
        profile = [Demand(*chance.sample("abcdef", 2), chance.randint(5, 40)) for _ in range(5)]
        engine, pbr = started(network, f"pbr:residue=0.2,strict={strict}", *profile)
        quota = Counter()
        for key, rates in preallocate(network, classes_of(profile), Terms(0.2)).paths.items():
            for path, bps in rates.items():
                quota.update({(key[:2], link): bps for link in path})
        for number in range(40):
            if engine.lsps and chance.random() < 0.3:
                engine.release(chance.choice(list(engine.lsps)))
            demand, bps = chance.choice(profile), chance.randint(1, 8)
            pair, left = (demand.src, demand.dst), quota.copy()
            for lsp in engine.lsps.values():
                for link in lsp.placement.path:
                    left[(lsp.request.src, lsp.request.dst), link] -= lsp.request.bandwidth_bps
            room = {}
            for link, capacity in enumerate(network.capacities()):
                allotted = sum(bps for (_, at), bps in quota.items() if at == link)
                borrowed = sum(max(-bps, 0) for (_, at), bps in left.items() if at == link)
                residue = (capacity // 5 if strict else capacity - allotted) - borrowed
                room[link] = max(left[pair, link], 0) + residue
            paths = [p for p in every_path(network, *pair) if min(map(room.get, p)) >= bps]
            admitted = admit(engine, pbr, f"r{number}", pair, bps)
            outcomes[bool(admitted)] += 1
            assert bool(admitted) == bool(paths)
            if admitted:
                path = engine.lsps[f"r{number}"].placement.path
                assert path in paths and len(path) == min(map(len, paths))
    assert min(outcomes[True], outcomes[False]) > 60


def test_classes_of_one_pair_keep_their_own_shares():
    gold, bronze = (Demand("a", "b", bps, service_class=n) for n, bps in [("g", 700), ("b", 200)])
    engine, pbr = started(network_of("a-b"), "pbr", gold, bronze)
    assert admit(engine, pbr, "own and residue", "ab", 300, service_class="b")
    with pytest.raises(Refused, match=r"a to b \(b\).*other classes"):
        engine.admit(Request("more", "a", "b", 1, service_class="b"), pbr)
    assert not admit(engine, pbr, "classless", "ab", 1)
    assert admit(engine, pbr, "gold", "ab", 700, service_class="g")
    engine.release("own and residue")
    assert not admit(engine, pbr, "classless", "ab", 101)
    assert admit(engine, pbr, "classless", "ab", 100)


def test_a_resized_lsp_reuses_its_quota_and_a_preview_takes_none():
    profile = Demand("a", "c", 600), Demand("b", "c", 400)
    engine, pbr = started(network_of("a-b b-c"), "pbr", *profile)
    engine.preview(Request("x", "a", "c", 600), pbr)
    assert admit(engine, pbr, "x", "ac", 500)
    assert not admit(engine, pbr, "x", "ac", 601)
    assert admit(engine, pbr, "x", "ac", 600)
    assert admit(engine, pbr, "y", "bc", 400)


def test_a_failure_shares_out_the_residual_network_in_a_job_that_pickles():
    network = network_of("a>d a>b b>d")
    engine, pbr = started(network, "pbr:strict", Demand("a", "d", 400), Demand("b", "d", 500))
    assert admit(engine, pbr, "cut", "ad", 400) == "ad"
    assert admit(engine, pbr, "kept", "bd", 200) == "bd"
    assert pbr.background_job(engine) is None
    engine.set_usable(*links_of(network, "ad"), False)
    assert not admit(engine, pbr, "cut", "ad", 400)
    job = pickle.loads(pickle.dumps(pbr.background_job(engine)))
    assert pbr.background_job(engine) is None
    assert admit(engine, pbr, "meanwhile", "bd", 100)
    pbr.adopt(engine, pickle.loads(pickle.dumps(job())))
    assert admit(engine, pbr, "cut", "ad", 400) == "abd"
    assert not admit(engine, pbr, "too much", "bd", 201)
    assert admit(engine, pbr, "the rest", "bd", 200)


def test_a_new_profile_moves_no_lsp_and_a_late_result_is_ignored():
    engine, pbr = started(network_of("a-b b-c"), "pbr", Demand("a", "c", 1000))
    assert admit(engine, pbr, "old", "ac", 300)
    pbr.set_profile([Demand("a", "c", 1000)])
    late = pbr.background_job(engine)
    pbr.set_profile([Demand("b", "c", 1000)])
    settle(engine, pbr)
    pbr.adopt(engine, late())
    assert not admit(engine, pbr, "unexpected", "ac", 1)
    assert admit(engine, pbr, "expected", "bc", 700)


def test_a_network_that_is_discovered_later_gets_its_quotas():
    engine, pbr = started(Network((), ()), "pbr", Demand("b", "c", 1000))
    engine.extend(network_of("a-b b-c"))
    settle(engine, pbr)
    assert not admit(engine, pbr, "unexpected", "ac", 1)
    assert admit(engine, pbr, "expected", "bc", 1000)


def test_self_profiling_keeps_room_for_the_traffic_seen_so_far():
    engine, pbr = started(network_of("a-b b-c"), "pbr:learn=3,growth=3")
    for number in range(3):
        assert pbr.background_job(engine) is None
        assert admit(engine, pbr, f"r{number}", "bc", 100)
    settle(engine, pbr)
    assert not admit(engine, pbr, "new pair", "ac", 101)
    assert admit(engine, pbr, "more of the same", "bc", 600)


def test_admissions_that_are_undone_ask_for_no_job():
    engine, pbr = started(network_of("a-b"), "pbr:learn=3")

    def batch():
        for name in "xyz":
            assert admit(engine, pbr, name, "ab", 1)

    def undo():
        for name in "xyz":
            engine.release(name)
        engine.admitted = 0

    batch()
    undo()
    assert pbr.background_job(engine) is None
    batch()
    assert pbr.background_job(engine)
    for step in undo, batch:
        step()
        assert pbr.background_job(engine) is None
    batch()
    assert pbr.background_job(engine)


def test_restored_lsps_give_a_first_profile_and_no_second():
    engine, pbr = started(network_of("a-b"), "pbr:learn=3")
    for expected in True, False:
        for name in "xyz":
            engine.restore(Request(name, "a", "b", 1), Placement((0,), (None,)), pbr)
        assert bool(pbr.background_job(engine)) == expected


def test_a_link_that_goes_down_and_up_again_asks_for_no_job():
    engine, pbr = started(network_of("a-b"), "pbr", Demand("a", "b", 100))
    engine.set_usable(0, False)
    engine.set_usable(0, True)
    assert pbr.background_job(engine) is None
    engine.set_usable(0, False)
    assert pbr.background_job(engine)


def test_a_minimum_level_saves_the_long_class():
    profile = Demand("a", "c", 1000), Demand("a", "b", 1000), Demand("b", "c", 1000)
    assert not admit(*started(network_of("a-b b-c"), "pbr", *profile), "long", "ac", 1)
    assert admit(*started(network_of("a-b b-c"), "pbr:minimum=0.3", *profile), "long", "ac", 300)


def test_day_and_night_share_the_residue():
    engine, pbr = started(network_of("a-b", 10**6), "pbr", Demand("b", "a", 1))
    for hours in "06:00-18:00", "18:00-06:00":
        assert admit(engine, pbr, hours, "ab", 0, profile=parse_profile(f"1M {hours}"))


@pytest.mark.parametrize(
    "option", ["residue=2", "fairness=0.5", "minimum=x", "minimum=gol@0.5", "learn=-1", "growth=0"]
)
def test_options_are_checked(option):
    with pytest.raises(InputError, match=option.partition("=")[0]):
        make_policy(f"pbr:{option}", demands=[Demand("a", "b", 1, service_class="gold")])
