"""The OpenFlow layer alone: how fast it writes rules, and how long an audit holds up a write."""

import statistics
import time

from benchmarks.attached import Attached
from benchmarks.bare_app import bare_seconds
from benchmarks.report import Row, Rows, require_lab
from controller.dataplane.messages import Audit, Change, ReadRules, Write, Written
from controller.dataplane.pipeline import Table, swap
from controller.dataplane.rules import ETH_MPLS, Action, Flow, match
from topologies import load_network
from topologies.emulation.network import Emulation

BATCH, LARGE_TABLE, AUDITS = 6000, 30_000, 5


def run() -> Rows:
    require_lab()
    with Emulation(load_network("nsfnet"), controller=None) as net, Attached(net) as switches:
        ours, bare = _write_batch(switches), bare_seconds(net, BATCH)
        name = f"{BATCH:,} flow-mods to NSFNET, confirmed"
        yield Row(name, _ms(ours), f"{_ms(bare)}, a bare os-ken app", "no slower", ours <= bare)

        switches.write(1, _swaps(range(LARGE_TABLE)))
        held = {rule.key: rule for rule in switches.read(1)}
        sliced, whole = (
            statistics.median(_longest_wait(switches, request) for _ in range(AUDITS))
            for request in (Audit(1, 0, held), ReadRules(1, 0))
        )
        name = f"Longest wait of a write during an audit of {LARGE_TABLE:,} flows"
        yield Row(name, _ms(sliced), f"{_ms(whole)}, read whole", "under 50 ms", sliced < 0.05)


def _swaps(numbers):
    out = Action("output", 1)
    return [
        Flow(Table.LABEL, 1, match(eth_type=ETH_MPLS, mpls_label=16 + n), (*swap(17 + n), out))
        for n in numbers
    ]


def _write_batch(switches):
    started, count = time.perf_counter(), len(switches.features)
    for first, dpid in enumerate(switches.features):
        changes = tuple(Change("add", flow) for flow in _swaps(range(first, BATCH, count)))
        switches.send(Write(dpid, 0, (changes,)))
    rejected = [switches.reply().rejected for _ in range(count)]
    assert not any(rejected), rejected
    return time.perf_counter() - started


def _longest_wait(switches, request):
    """Write one rule after another until the request is answered."""
    write, longest, answered = Write(1, 0, ((Change("add", *_swaps([0])),),)), 0.0, False
    switches.send(request)
    while not answered:
        started = time.perf_counter()
        switches.send(write)
        while not isinstance(switches.reply(), Written):
            answered = True
        longest = max(longest, time.perf_counter() - started)
    return longest


def _ms(seconds):
    return f"{seconds * 1000:.0f} ms"
