"""One admission does bounded work, however hard the request. Work is counted here, not timed."""

import cProfile
import random
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest

from te_apps import Constraints, Engine, Policy, Refused, Request, make_policy
from te_apps.protection.protector import Protector
from te_apps.protection.suurballe import disjoint_pair
from te_apps.routing.graph import Graph
from te_apps.routing.limited import STEPS, Searches
from te_apps.routing.max_flow import count_critical
from tests.te_apps.small_networks import CSPF, every_path, network_of, obeys, random_network
from topologies.load import load_network

GRID = load_network("grid:10x10")
# From s1, the stretch to the far corner cuts the grid in two, with the last loose hop on one side
# and the end on the other.
CROSSING = Request("x", "s1", "s91", 1, constraints=Constraints(via=("s100", "s10")))
GAVE_UP = "the search gave up"


def calls(profile, function):
    return sum(entry.callcount for entry in profile.getstats() if entry.code is function.__code__)


def with_every_priority(network):
    engine = Engine(network)
    for rank in range(1, 8):
        ends = f"s{rank}", f"s{rank + 50}"
        engine.admit(Request(str(rank), *ends, 1000, None, rank, rank), CSPF)
    return engine


@pytest.mark.parametrize("spec", ["cspf", "swp", "wsp", "pbr", "balance"])
def test_policy_preemption_and_diagnosis_share_one_allowance(spec):
    engine, policy = with_every_priority(GRID), make_policy(spec)
    refusal = pytest.raises(Refused, match=f"via s100, then s10.*{GAVE_UP}")
    with cProfile.Profile() as profile, refusal:
        engine.admit(replace(CROSSING, setup_priority=0, hold_priority=0), policy)
    assert calls(profile, Searches.cheapest) > 7
    assert calls(profile, Searches.__init__) == 1


def test_a_policy_that_searches_again_and_again_gets_no_more_steps():
    spent = []

    class Stubborn(Policy):
        def route(self, view):
            for link in range(view.graph.link_count):
                view.shortest(view.hops, np.arange(view.graph.link_count) != link)
                spent.append(view.searches.spent)

    with pytest.raises(Refused, match=GAVE_UP):
        Engine(GRID).admit(CROSSING, Stubborn())
    assert STEPS / 2 < spent[0] < spent[100] == spent[-1] <= STEPS


@pytest.mark.parametrize("limits", [Constraints(via=("s3", "s2")), Constraints(max_hops=2)])
def test_a_refusal_that_is_certain_raises_no_doubt(limits):
    with pytest.raises(Refused, match="no path") as refusal:
        Engine(load_network("ring:8")).admit(Request("x", "s1", "s5", 1, constraints=limits), CSPF)
    assert GAVE_UP not in str(refusal.value)


def test_most_random_loose_hops_on_a_grid_are_met_within_the_allowance():
    chance, engine, met = random.Random(1), Engine(GRID), 0
    for _ in range(30):
        src, dst, *via = chance.sample(list(GRID.node_index), 7)
        limits = Constraints(via=tuple(via))
        with suppress(Refused):
            path = engine.preview(Request("x", src, dst, 1, constraints=limits), CSPF).path
            assert obeys(GRID, path, limits)
            met += 1
    # In a planar network, many orders of loose hops have no path at all.
    assert met >= 20


@pytest.mark.parametrize("limits", [Constraints(max_hops=2), Constraints(max_delay_s=0.003)])
def test_with_no_steps_left_a_single_limit_is_still_met_if_it_can_be(limits):
    for seed in range(200):
        network = random_network(random.Random(seed))
        graph = Graph(network)
        searches = Searches(graph, steps=0)
        path = searches.cheapest(graph.metric, graph.hops > 0, 0, [1], limits)
        good = [path for path in every_path(network, "a", "b") if obeys(network, path, limits)]
        assert path in (good or [None]) and not searches.gave_up


def test_few_of_many_egresses_are_tried_for_a_backup_that_has_no_room():
    engine = Engine(GRID)
    engine.admit(Request("full", "s1", "s2", GRID.links[0].capacity_bps), CSPF)
    egresses = tuple(f"s{50 + n % 50}" for n in range(10_000))
    request = Request("x", "s1", "s100", 1, egresses=egresses, protection="path")
    refusal = pytest.raises(Refused, match=f"its backup has not.*s1.*s2.*{GAVE_UP}")
    with cProfile.Profile() as profile, refusal:
        engine.admit(replace(request, reserve_backup=True), CSPF)
    assert 0 < calls(profile, disjoint_pair) <= 16
    assert 0 < calls(profile, Protector.plan) <= 40


def test_few_other_paths_are_tried_for_the_backup_of_a_long_one():
    network = load_network("grid:3x60")
    engine = Engine(network)
    engine.admit(Request("full", "s1", "s2", network.links[0].capacity_bps), CSPF)
    refusal = pytest.raises(Refused, match=f"its backup has not.*{GAVE_UP}")
    with cProfile.Profile() as profile, refusal:
        engine.admit(Request("x", "s1", "s180", 1, protection="path", reserve_backup=True), CSPF)
    assert 0 < calls(profile, Protector.plan) <= 10


def test_mira_finds_its_cuts_once_however_many_priorities_have_no_path():
    engine, policy = with_every_priority(GRID), make_policy("mira")
    request = Request("x", "s1", "s100", 1, None, 0, 0, Constraints(max_hops=3))
    with cProfile.Profile() as profile:
        with pytest.raises(Refused, match="hop limit"):
            engine.admit(request, policy)
        engine.preview(replace(request, constraints=Constraints(via=("s55",))), policy)
    assert calls(profile, count_critical) == 1


def test_the_victim_does_not_depend_on_the_order_of_booking():
    def victims(names):
        engine = Engine(network_of("a-b"))
        for name in names:
            engine.admit(Request(name, "a", "b", 500), CSPF)
        return engine.admit(Request("new", "a", "b", 500, None, 0, 0), CSPF).preempted

    assert victims("xy") == victims("yx") != ()
