import random
from itertools import combinations

import numpy as np
import pytest

from te_apps.admission import Engine
from te_apps.online.registry import BUILT_IN, make_policy
from te_apps.protection.suurballe import disjoint_pair
from te_apps.request import Constraints, Refused, Request
from te_apps.routing.graph import Graph
from tests.te_apps.small_networks import (
    CSPF,
    every_path,
    links_of,
    network_of,
    nodes_of,
    random_network,
)

# The shortest path, s-a-b-t, takes a link from each of the only two disjoint paths.
TRAP = "s-a a-b b-t s-c c-d d-b a-e e-f f-t"
DUCT = {"srlgs": ["duct"]}


def protect(network, ends, kind, engine=None, name="x", bps=1, policy=CSPF, **more):
    request = Request(name, *ends, bps, protection=kind, **more)
    return (engine or Engine(network)).admit(request, policy)


def bypasses(network, placement):
    return [bypass and nodes_of(network, bypass.path) for bypass in placement.bypasses]


def test_link_bypasses_turn_round_are_shared_and_leave_a_bridge_unprotected():
    ring = network_of("a-b b-c c-d d-e e-a c-z")
    engine = Engine(ring)
    placement = protect(ring, "az", "link", engine)
    assert bypasses(ring, placement) == ["aedcb", "baedc", None]
    shared = protect(ring, "bc", "link", engine, "y").bypasses[0]
    assert shared == placement.bypasses[1] == engine.link_bypass(shared.link)
    assert engine.ledger.peak.sum() == 4


def test_a_parallel_link_is_a_bypass():
    assert protect(network_of("a-b a-b"), "ab", "link").bypasses[0].path in ((0,), (2,))


def test_node_protection_skips_the_next_hop_and_falls_back_to_the_link():
    network = network_of("a-b b-c c-d a-p p-q q-c c-r r-d")
    assert bypasses(network, protect(network, "ad", "node")) == ["apqc", "bapqc", "crd"]


def test_bypasses_follow_the_links():
    network = network_of("a-b a-c c-b a-d d-e e-b")
    engine, short, long = Engine(network), *(links_of(network, hop)[0] for hop in ("cb", "de"))
    protect(network, "ab", "link", engine)
    for link, up, expected in (short, False, "adeb"), (long, False, None), (short, True, "acb"):
        engine.set_usable(link, up)
        assert bypasses(network, engine.reprotect("x")) == [expected]


@pytest.mark.parametrize("kind", ["link", "node", "path"])
def test_a_shared_risk_is_avoided_and_taken_only_as_a_last_resort(kind):
    network = network_of("a-b a-c c-b a-d d-e e-b", ab=DUCT, cb=DUCT)
    engine = Engine(network)
    assert bypasses(network, protect(network, "ab", kind, engine)) == ["adeb"]
    engine.set_usable(links_of(network, "de")[0], False)
    assert bypasses(network, engine.reprotect("x")) == ["acb"]


@pytest.mark.parametrize("kind", ["link", "path"])
def test_backups_keep_away_from_excluded_nodes(kind):
    network = network_of("a-b a-c c-b a-d d-e e-b")
    placement = protect(network, "ab", kind, constraints=Constraints(exclude_nodes=frozenset("c")))
    assert bypasses(network, placement) == ["adeb"]


@pytest.mark.parametrize("name", BUILT_IN)
def test_path_protection_escapes_the_trap_under_every_policy(name):
    network = network_of(TRAP)
    placement = protect(network, "st", "path", policy=make_policy(name))
    pair = {nodes_of(network, placement.path), nodes_of(network, placement.backup)}
    assert pair == {"saeft", "scdbt"}
    primary, backup = nodes_of(network, placement.path), nodes_of(network, placement.backup)
    assert bypasses(network, placement) == [primary[hop:0:-1] + backup for hop in range(4)]


def test_the_backup_of_a_pair_needs_no_room_unless_it_is_reserved():
    network = network_of(TRAP, cd={"capacity_bps": 5})
    assert nodes_of(network, protect(network, "st", "path", bps=10).backup) == "scdbt"
    with pytest.raises(Refused, match=r"its backup has not.*c->d"):
        protect(network, "st", "path", bps=10, reserve_backup=True)


def test_the_primary_moves_off_a_risk_that_every_backup_shares():
    ducts = {"sa": {"srlgs": ["x", "y"]}, "sb": {"srlgs": ["x"]}, "sc": {"srlgs": ["y"]}}
    network = network_of("s-a a-t s-b b-p p-t s-c c-q q-t", **ducts)
    placement = protect(network, "st", "path")
    assert {nodes_of(network, p) for p in (placement.path, placement.backup)} == {"sbpt", "scqt"}


def test_without_a_pair_the_hops_get_link_bypasses():
    network = network_of("a-b b-c b-d d-c")
    placement = protect(network, "ac", "path")
    assert (placement.backup, bypasses(network, placement)) == (None, [None, "bdc"])


def are_disjoint(network, one, other, nodes):
    cables = {network.links[link].reverse for link in one} | set(one)
    transit = set(network.path_nodes(one)[1:-1]) if nodes else set()
    return cables.isdisjoint(other) and transit.isdisjoint(network.path_nodes(other))


@pytest.mark.parametrize("nodes", [False, True])
def test_suurballe_finds_the_cheapest_pair(nodes):
    for seed in range(300):
        chance = random.Random(seed)
        network = random_network(chance, 7, 11)
        graph = Graph(network)
        cost = (
            graph.metric
            if seed % 2
            else np.array([chance.randint(0, 2) for _ in graph.hops], float)
        )
        paths = every_path(network, "a", "b")
        pairs = [pair for pair in combinations(paths, 2) if are_disjoint(network, *pair, nodes)]
        found = disjoint_pair(graph, cost, graph.hops > 0, 0, 1, nodes=nodes)
        assert bool(found) == bool(pairs), seed
        assert bool(protect(network, "ab", "path").backup) >= bool(pairs) if paths else not found
        if found:
            assert found in pairs or found[::-1] in pairs, seed
            assert cost[[*found[0], *found[1]]].sum() == min(cost[[*a, *b]].sum() for a, b in pairs)


LADDER = "a-b c-d a-x c-x x-y y-b y-d"


def reserve_two(network):
    engine = Engine(network)
    for ends in "ab", "cd":
        path = links_of(network, ends)
        protect(network, ends, "link", engine, ends, 400, reserve_backup=True, path=path)
    return engine


def test_backup_bandwidth_is_shared_only_between_failures_that_cannot_coincide():
    apart, together = network_of(LADDER), network_of(LADDER, ab=DUCT, cd=DUCT)
    (middle,) = links_of(apart, "xy")
    assert reserve_two(apart).ledger.backup_bps(middle) == 400
    assert reserve_two(together).ledger.backup_bps(middle) == 800


def test_backup_bandwidth_is_kept_from_other_lsps_unless_they_preempt():
    network = network_of(LADDER)
    engine, middle = reserve_two(network), links_of(network, "xy")
    with pytest.raises(Refused, match="at most 600bps"):
        protect(network, "xy", "none", engine, bps=601, path=middle)
    placement = protect(network, "xy", "none", engine, bps=601, path=middle, setup_priority=0)
    assert placement.preempted == ("ab", "cd")


def test_a_reserved_bypass_goes_round_a_full_link_or_leaves_the_hop_bare_after_a_failure():
    network = network_of("a-b a-c c-b a-d d-e e-b", cb={"capacity_bps": 5})
    engine = Engine(network)
    placement = protect(network, "ab", "link", engine, bps=10, reserve_backup=True)
    assert bypasses(network, placement) == ["adeb"]
    engine.set_usable(links_of(network, "de")[0], False)
    assert engine.reprotect("x").bypasses == (None,)
    assert engine.admit(engine.lsps["x"].request, CSPF).bypasses == (None,)
    assert engine.ledger.peak.sum() == 10
    assert protect(network, "ab", "link", engine, bps=9, reserve_backup=True).bypasses == (None,)
    with pytest.raises(Refused, match="its backup has not"):
        protect(network, "ab", "link", engine, bps=11, reserve_backup=True)
