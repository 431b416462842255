"""Random operations, with the books added up again from the LSPs after each."""

import random
from collections import Counter, defaultdict

import numpy as np
import pytest

from te_apps.admission import Engine
from te_apps.online.registry import make_policy
from te_apps.proposal import PolicyFault
from te_apps.request import PROTECTIONS, UNCONSTRAINED, Refused, Request
from tests.te_apps.small_networks import obeys, random_constraints, random_network
from topologies.profiles import Profile

MINUTES = (0, 100, 480, 481, 1200)


def random_request(chance, network):
    starts = (0, *sorted(chance.sample(MINUTES[1:], chance.randint(1, 2))))
    profile = Profile(starts, tuple(chance.randint(0, 15) for _ in starts))
    setup = chance.choice([0, 3, 7, 7])
    return Request(
        f"lsp{chance.randrange(25)}",
        *chance.sample(list(network.node_index), 2),
        chance.randint(0, 15),
        profile if chance.random() < 0.4 else None,
        setup,
        chance.randint(0, setup) if chance.random() < 0.3 else setup,
        random_constraints(chance, network) if chance.random() < 0.25 else UNCONSTRAINED,
        protection=chance.choice(PROTECTIONS),
        reserve_backup=chance.random() < 0.4,
    )


def rates(request):
    return np.array(
        [request.profile.at(m) if request.profile else request.bandwidth_bps for m in MINUTES]
    )


def failures(network):
    """Each failure as the links that it takes down, and the node if it is one."""
    for cable in network.cables():
        yield {cable.id, cable.reverse}, None
    for group in "xyz":
        yield {link.id for link in network.links if group in link.srlgs}, None
    for node in network.node_index:
        yield {link.id for link in network.links if link.dst == node}, node


def links_on_bypasses(network, placement, down, dead_node):
    end = network.links[placement.path[-1]].dst
    for bypass in filter(None, placement.bypasses):
        nodes = network.path_nodes(bypass.path)
        if bypass.link in down and dead_node not in nodes:
            yield from bypass.path
            if nodes[-1] == end:
                return


def check_books(engine):
    network, shape = engine.network, (len(engine.network.links), len(MINUTES))
    primary, backup, users = np.zeros(shape, int), np.zeros(shape, int), defaultdict(set)
    for name, lsp in engine.lsps.items():
        primary[list(lsp.placement.path)] += rates(lsp.request)
        for link in lsp.placement.path:
            users[link].add(name)
    reserving = [lsp for lsp in engine.lsps.values() if lsp.request.reserve_backup]
    for failure in failures(network):
        extra = np.zeros(shape, int)
        for lsp in reserving:
            for link in links_on_bypasses(network, lsp.placement, *failure):
                extra[link] += rates(lsp.request)
        backup = np.maximum(backup, extra)
    assert engine.ledger.peak.tolist() == (primary + backup).max(axis=1).tolist()
    assert (engine.ledger.peak <= network.capacities()).all()
    for link in range(shape[0]):
        assert engine.ledger.reserved_bps(link) == primary[link].max()
        assert engine.ledger.backup_bps(link) == backup[link].max()
        assert set(engine.users(link)) == users[link]


def check_bypasses(engine, placement):
    network = engine.network
    nodes = network.path_nodes(placement.path)
    for hop, (link, bypass) in enumerate(zip(placement.path, placement.bypasses, strict=True)):
        if bypass:
            way = network.path_nodes(bypass.path)
            assert [network.links[i].src for i in bypass.path] == way[:-1]
            assert (bypass.link, way[0], len(set(way))) == (link, nodes[hop], len(way))
            assert way[-1] in (*nodes[hop + 1 : hop + 3], nodes[-1])
            assert link not in bypass.path
            assert engine.usable[list(bypass.path)].all()


def state(engine):
    lsps = {name: (lsp.request, lsp.placement) for name, lsp in engine.lsps.items()}
    return lsps, engine.ledger.starts, [engine.ledger.used(p).tolist() for p in (0, 3, 7)]


def try_request(engine, request, policy):
    before = state(engine)
    try:
        expected = engine.preview(request, policy)
    except Refused as refusal:
        assert not isinstance(refusal, PolicyFault)
        with pytest.raises(Refused):
            engine.admit(request, policy)
        assert state(engine) == before
        return "refused"
    assert state(engine) == before
    placement = engine.admit(request, policy)
    assert placement == expected
    assert obeys(engine.network, placement.path, request.constraints)
    assert engine.usable[list(placement.path)].all()
    check_bypasses(engine, placement)
    assert before[0].keys() - engine.lsps.keys() == set(placement.preempted)
    for name in placement.preempted:
        assert before[0][name][0].hold_priority > request.setup_priority
        with pytest.raises(Refused):
            engine.restore(*before[0][name])
    return "preempted" if placement.preempted else "admitted"


@pytest.mark.parametrize("seed", range(12))
def test_the_books_always_add_up(seed):
    chance, outcomes = random.Random(seed), Counter()
    engine = Engine(random_network(chance, 6, 10))
    policies = [make_policy(name) for name in ("cspf", "wsp", "swp", "mira", "balance", "risp")]
    for _ in range(200):
        draw = chance.random()
        if draw < 0.1 and engine.lsps:
            engine.release(chance.choice(list(engine.lsps)))
        elif draw < 0.2:
            engine.set_usable(chance.randrange(len(engine.usable)), chance.random() < 0.7)
            for name in engine.lsps:
                check_bypasses(engine, engine.reprotect(name))
        else:
            request = random_request(chance, engine.network)
            outcomes[try_request(engine, request, chance.choice(policies))] += 1
        check_books(engine)
    assert outcomes.keys() == {"admitted", "refused", "preempted"}

    restarted = Engine(engine.network)
    for lsp in engine.lsps.values():
        restarted.restore(lsp.request, lsp.placement)
    assert state(restarted) == state(engine)
    for name in list(engine.lsps):
        engine.release(name)
    assert state(engine) == state(Engine(engine.network))
