import pickle
import random
import subprocess
import sys
from dataclasses import replace
from itertools import combinations

import pytest

from te_apps.admission import Engine
from te_apps.online.policy import Policy
from te_apps.online.registry import make_policy
from te_apps.request import Bypass, Constraints, Placement, Refused, Request
from tests.te_apps.small_networks import CSPF, links_of, network_of, nodes_of
from topologies.errors import InputError
from topologies.model import Network
from topologies.profiles import Profile, parse_profile

SQUARE = network_of("a-b b-c a-d d-e e-c")


def weak(name, bps, hold=7, ends="ab", **more):
    return Request(name, *ends, bps, setup_priority=hold, hold_priority=hold, **more)


def test_a_resize_shares_the_old_reservation_and_a_refused_one_keeps_it():
    engine = Engine(network_of("a-b"))
    engine.admit(Request("x", "a", "b", 900), CSPF)
    engine.admit(Request("x", "a", "b", 1000), CSPF)
    with pytest.raises(Refused, match="bottleneck is a->b, and at most 1k would fit") as refusal:
        engine.admit(Request("x", "a", "b", 1100), CSPF)
    copied = pickle.loads(pickle.dumps(refusal.value))
    assert (copied.bottlenecks, copied.max_bps) == ((0,), 1000)
    assert engine.ledger.peak.tolist() == [1000, 0]
    assert engine.lsps["x"].request.bandwidth_bps == 1000


def test_a_day_and_a_night_lsp_share_a_link():
    engine = Engine(network_of("a-b", 10**7))

    def admit(name, text):
        engine.admit(Request(name, "a", "b", 0, parse_profile(text)), CSPF)

    admit("day", "10M 08:00-18:00")
    admit("night", "9M 18:00-08:00")
    with pytest.raises(Refused, match="at its worst time of day it is 1M over"):
        admit("overlap", "1M 17:59-19:00")
    assert engine.ledger.starts == (0, 480, 1080)
    admit("evening", "1M 18:00-19:07")
    assert engine.ledger.reserved_bps(0) == 10**7
    engine.release("day")
    engine.release("night")
    assert (engine.ledger.starts, engine.ledger.reserved_bps(0)) == ((0, 1080, 1147), 10**6)


def test_parallel_links_fill_in_turn_and_a_one_way_link_has_no_way_back():
    engine = Engine(network_of("a>b a>b"))
    assert {engine.admit(Request(n, "a", "b", 600), CSPF).path for n in "xy"} == {(0,), (1,)}
    with pytest.raises(Refused, match="no path from b to a exists"):
        engine.admit(Request("z", "b", "a", 1), CSPF)


def test_the_nearest_egress_with_room_is_chosen():
    engine = Engine(SQUARE)
    first, second = (Request(name, "a", "e", 600, egresses=("b",)) for name in "xy")
    assert nodes_of(SQUARE, engine.admit(first, CSPF).path) == "ab"
    assert nodes_of(SQUARE, engine.admit(second, CSPF).path) == "ade"


def test_an_explicit_path_is_taken_or_refused_and_a_preferred_one_is_kept_while_it_fits():
    engine, long = Engine(SQUARE), links_of(SQUARE, "adec")
    engine.admit(Request("fixed", "a", "c", 500, path=long), CSPF)
    with pytest.raises(Refused, match="a->d, d->e, e->c, and at most 500bps"):
        engine.admit(Request("x", "a", "c", 501, path=long), CSPF)
    assert engine.admit(Request("x", "a", "c", 500), CSPF, prefer=long).path == long
    assert list(engine.users(long[1])) == ["fixed", "x"]
    assert (
        nodes_of(SQUARE, engine.admit(Request("x", "a", "c", 501), CSPF, prefer=long).path) == "abc"
    )
    engine.set_usable(long[1], False)
    with pytest.raises(Refused, match="d->e, which is down"):
        engine.admit(Request("y", "a", "c", 1, path=long), CSPF)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"path": ()}, "ends at a, not at c"),
        ({"path": (0,)}, "ends at b, not at c"),
        ({"path": (2,)}, "b->c does not start at a"),
        ({"path": (0, 1, 0, 2)}, "visits a twice"),
        ({"path": (0, -8)}, "no link -8"),
        ({"dst": "q"}, "unknown node 'q'"),
        ({"dst": "a"}, "start and end"),
        ({"egresses": ("q",)}, "unknown node 'q'"),
        ({"bandwidth_bps": -1}, "whole number"),
        ({"bandwidth_bps": 0.5}, "whole number"),
        ({"bandwidth_bps": float("nan")}, "whole number"),
        ({"hold_priority": 8}, "priority"),
        ({"protection": "all"}, "protection is one of"),
        ({"constraints": Constraints(via=("q",))}, "unknown node 'q'"),
        ({"constraints": Constraints(exclude_links=frozenset({99}))}, "no link 99"),
    ],
)
def test_bad_requests_are_input_errors_and_leave_the_old_lsp(fields, message):
    engine, good = Engine(SQUARE), Request("x", "a", "c", 10)
    engine.admit(good, CSPF)
    with pytest.raises(InputError, match=message):
        engine.admit(replace(good, **fields), CSPF)
    assert (engine.lsps["x"].request, engine.ledger.peak.sum()) == (good, 20)


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (Constraints(max_hops=1, via=("b",)), "c keeps to the hop limit of 1$"),
        (Constraints(include_colors=frozenset({"gold"})), "has the color gold$"),
        (Constraints(exclude_nodes=frozenset("bd")), "avoids b and d$"),
        (Constraints(via=("e", "d")), "goes via e, then d without a loop$"),
        (Constraints(via=("d",), max_hops=2), "via d without a loop and also keeps to the hop"),
    ],
)
def test_a_refusal_names_the_constraint_that_leaves_no_path(constraints, message):
    with pytest.raises(Refused, match=message):
        Engine(SQUARE).admit(Request("x", "a", "c", 1, constraints=constraints), CSPF)


def test_nobody_is_preempted_while_a_longer_path_has_room():
    engine = Engine(SQUARE)
    engine.admit(weak("low", 1000), CSPF)
    placement = engine.admit(weak("high", 1000, 0), CSPF)
    assert (nodes_of(SQUARE, placement.path), placement.preempted) == ("adecb", ())


def test_preemption_takes_the_path_that_lacks_least_and_the_worst_priority():
    engine = Engine(network_of("a>b a>b a>b"))
    for link, (name, bps, hold) in enumerate([("big", 900, 7), ("small", 700, 7), ("mid", 510, 3)]):
        engine.admit(weak(name, bps, hold, path=(link,)), CSPF)
    with pytest.raises(Refused):
        engine.admit(weak("high", 500, 0), CSPF, preempt=False)
    assert engine.preview(weak("high", 500, 0), CSPF).preempted == ("small",)
    assert engine.admit(weak("high", 500, 0), CSPF).preempted == ("small",)
    assert sorted(engine.lsps) == ["big", "high", "mid"]
    with pytest.raises(Refused, match=r"even with preemption.*at most 1k"):
        engine.admit(weak("huge", 1001, 0), CSPF)
    with pytest.raises(Refused):
        engine.admit(weak("equal", 600, 3, path=(2,)), CSPF)


def test_a_priority_does_not_get_round_a_policy_that_declines():
    class HalfFull(Policy):
        def route(self, view):
            return view.shortest(view.hops, view.load <= view.capacity / 2)

    engine = Engine(network_of("a>b"))
    engine.admit(weak("low", 400), HalfFull())
    with pytest.raises(Refused, match="HalfFull accepts no path"):
        engine.admit(weak("high", 400, 0), HalfFull())


def test_the_victims_are_the_least_harmful_set():
    network = network_of("a>b b>c", 100)
    for seed in range(60):
        chance, engine = random.Random(seed), Engine(network)
        for number in range(8):
            ends = chance.choice(["ab", "bc", "ac"])
            engine.admit(weak(str(number), chance.randint(5, 12), chance.randint(5, 7), ends), CSPF)
        old, bps = [lsp.request for lsp in engine.lsps.values()], chance.randint(50, 95)

        def enough(victims, old=old, bps=bps):
            left = [r for r in old if r not in victims]
            first = sum(r.bandwidth_bps for r in left if r.src == "a")
            return max(first, sum(r.bandwidth_bps for r in left if r.dst == "c")) + bps <= 100

        def harm(victims):
            by_hold = [
                [r.bandwidth_bps for r in victims if r.hold_priority == h] for h in (5, 6, 7)
            ]
            return *map(sum, by_hold), len(victims)

        names = engine.admit(weak("new", bps, 0, "ac"), CSPF).preempted
        sets = [chosen for size in range(9) for chosen in combinations(old, size)]
        assert harm([r for r in old if r.name in names]) == min(map(harm, filter(enough, sets)))


def test_among_many_lsps_only_those_in_the_way_are_preempted():
    engine = Engine(network_of("a>b"))
    day, night = Profile((0, 720), (20, 0)), Profile((0, 720), (0, 20))
    for number in range(50):
        engine.admit(weak(f"day{number}", 0, 6 + number % 2, profile=day), CSPF)
        engine.admit(weak(f"night{number}", 0, profile=night), CSPF)
    victims = engine.admit(weak("new", 0, 0, profile=Profile((0, 600), (50, 0))), CSPF).preempted
    assert len(victims) == 3
    assert all(name.startswith("day") and int(name[3:]) % 2 for name in victims)


def test_a_network_grows_from_nothing_and_keeps_its_books():
    engine = Engine(Network((), ()))
    engine.extend(network_of("a-b"))
    request = Request("x", "a", "b", 700, protection="link")
    assert engine.admit(request, CSPF).bypasses == (None,)
    engine.set_usable(1, False)
    engine.extend(network_of("a-b a-c c-b"))
    assert engine.reprotect("x").bypasses == (Bypass(0, (2, 4)),)
    with pytest.raises(Refused, match="cannot shrink"):
        engine.extend(network_of("a-b a-c c-b", 500))
    with pytest.raises(InputError):
        engine.extend(network_of("a-c"))
    assert engine.ledger.peak.tolist() == [700, 0, 0, 0, 0, 0]
    assert engine.usable.tolist() == [True, False, True, True, True, True]


def test_restoring_takes_links_that_are_down_but_never_overbooks():
    engine, placement = Engine(SQUARE), Placement((0,), (None,))
    engine.set_usable(0, False)
    engine.restore(weak("x", 600), placement)
    for name, bps in ("y", 600), ("x", 1001):
        with pytest.raises(Refused, match="no longer fits"):
            engine.restore(weak(name, bps), placement)
    with pytest.raises(InputError, match="bypass of a->b"):
        engine.restore(weak("y", 1), Placement((0,), (Bypass(0, (4,)),)))
    assert (list(engine.lsps), engine.ledger.reserved_bps(0)) == (["x"], 600)


def test_a_policy_hears_of_every_change_and_its_faults_there_harm_nothing(caplog):
    heard = []

    class Listener(Policy):
        def booked(self, engine, lsp):
            heard.append(f"+{lsp.request.name}")

        def released(self, engine, lsp):
            heard.append(f"-{lsp.request.name}")
            raise KeyError("lost")

        def links_changed(self, engine):
            heard.append("links")

    engine = Engine(network_of("a-b"))
    engine.admit(weak("x", 600), Listener())
    engine.preview(weak("y", 600, 0), CSPF)
    engine.admit(weak("y", 600, 0), CSPF)
    engine.admit(weak("y", 700, 0), CSPF)
    engine.set_usable(0, False)
    assert heard == ["+x", "-x", "+y", "-y", "+y", "links"]
    assert "policy Listener failed in released(): KeyError" in caplog.text
    assert engine.ledger.reserved_bps(0) == 700


def test_random_ties_follow_the_seed_and_previews_do_not_move_them():
    def choices(seed, previews):
        engine, policy = Engine(network_of("a>b " * 5), seed), make_policy("risp:weight=C")
        for number in range(20):
            request = weak(str(number), 1)
            seen = {engine.preview(request, policy) for _ in range(previews)}
            yield (placement := engine.admit(request, policy))
            assert seen <= {placement}

    assert list(choices(1, 0)) == list(choices(1, 2)) != list(choices(2, 0))
    assert len(set(choices(1, 0))) > 2


def test_after_warming_up_no_request_waits_for_the_compiler():
    code = """
import gc, numba, te_apps
from te_apps.online.registry import BUILT_IN, warm_up
def compiled():
    kernels = (k for k in gc.get_objects() if isinstance(k, numba.core.registry.CPUDispatcher))
    return {(k.__name__, s) for k in kernels for s in k.signatures if "te_apps" in k.__module__}
warm_up()
before = compiled()
for limits in te_apps.Constraints(), te_apps.Constraints(max_hops=3):
    workload = te_apps.Workload(
        count=40, sizes="30M", slots=2, priorities=[0, 7], protection="path", constraints=limits
    )
    te_apps.simulate("ring:5", [*BUILT_IN, "risp:weight=C"], workload, bound=False, profile=())
print(bool(before), compiled() - before)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout == "True set()\n", done.stderr
