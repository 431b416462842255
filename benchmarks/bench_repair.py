"""Outages and set-up time on NSFNET, beside the same rules installed by hand."""

import itertools
import random
import re
import time
from collections.abc import Callable
from statistics import median

from benchmarks.report import Row, Rows, require_lab
from controller.lab.lab import Lab
from topologies import load_network
from topologies.emulation.network import Emulation
from topologies.emulation.traffic import Stream

CUTS = 20
MOVES = 20
REQUESTS = 200
BFD_MS = 20
ENDS = "h2", "h10"
PATHS = ["s2", "s3", "s6", "s10"], ["s2", "s1", "s8", "s9", "s10"]


def run() -> Rows:
    require_lab()
    network = load_network("nsfnet")
    with Lab(network, ["--no-damping"]) as lab, Emulation(network, controller=None) as by_hand:
        lab.add_lsp("probe", "s2", "s10", "10M")
        with Stream(lab.net, *ENDS):
            lab.settle()
        copy_rules(lab.net, by_hand)
        src, dst = map(by_hand.wiring.host, ENDS)
        by_hand.run(src.name, "ip", "neigh", "add", dst.ip, "lladdr", dst.mac, "dev", "h2-eth0")

        ours, theirs = outages(lab, by_hand, Emulation.cut)
        yield Row(
            f"Outage on port-down, {CUTS} cuts at 1,000 packets/s",
            spread(ours),
            f"{spread(theirs)}, same rules by hand",
            "median < 50 ms and <= 1.5x",
            median(ours) < 0.05 and median(ours) <= 1.5 * median(theirs),
        )
        yield moves(lab)
        lab.lsp("probe", "DELETE")
        yield set_up(lab, by_hand)
        lab.add_lsp("probe", "s2", "s10", "10M")
        ours, theirs = outages(lab, by_hand, Emulation.silence, BFD_MS)
        yield Row(
            f"Outage on a silent link, BFD every {BFD_MS} ms, {CUTS} times",
            spread(ours),
            f"{spread(theirs)}, same rules by hand",
            "median < 100 ms",
            median(ours) < 0.1,
        )


def spread(seconds: list[float]) -> str:
    return f"median {median(seconds) * 1000:.1f} ms, worst {max(seconds) * 1000:.1f} ms"


def copy_rules(source: Emulation, target: Emulation) -> None:
    for node in source.wiring.dpids:
        rules = source.tables(node)
        for meter in (rule for rule in rules if rule.startswith("meter=")):
            target.ofctl("add-meter", node, meter)
        groups = [rule for rule in rules if rule.startswith("group_id=")]
        groups.sort(key=lambda group: "group:" in group)
        target.ofctl("add-groups", node, "-", stdin="\n".join(groups) + "\n")
        add_flows(target, node, rules)


def add_flows(net: Emulation, node: str, rules: list[str]) -> None:
    if flows := [rule for rule in rules if not re.match("meter=|group_id=", rule)]:
        net.ofctl("add-flows", node, "-", stdin="\n".join(flows) + "\n")


def outages(
    lab: Lab,
    by_hand: Emulation,
    fail: Callable[[Emulation, str, str], None],
    bfd_ms: int | None = None,
) -> tuple[list[float], list[float]]:
    """Each link of the path in turn. Ours includes the controller's move to a new path."""
    hops = list(itertools.islice(itertools.cycle(itertools.pairwise(PATHS[0])), CUTS))

    def measure(
        net: Emulation, settle: Callable[[], None], rearm: Callable[[], None]
    ) -> list[float]:
        net.set_bfd(bfd_ms)
        lost = []
        for hop in hops:
            rearm()
            with Stream(net, *ENDS) as stream:
                stream.wait_flowing(100)
                fail(net, *hop)
                stream.wait_flowing(100)
                settle()
                stream.wait_flowing(100)
                lost.append(stream.stop().lost / stream.rate)
            net.restore(*hop)
            net.wait_for_bfd()
        net.set_bfd(None)
        return lost

    def back_on_the_shortest_path() -> None:
        lab.settle()
        lab.lsp("probe", "DELETE")
        if (path := lab.add_lsp("probe", "s2", "s10", "10M")["path"]) != PATHS[0]:
            raise RuntimeError(f"the LSP took {path}")
        # The rules of the old path are gone before the next cut, as they are by hand.
        time.sleep(0.6)

    ours = measure(lab.net, lab.settle, back_on_the_shortest_path)
    lab.settle()
    return ours, measure(by_hand, lambda: None, lambda: time.sleep(0.6))


def moves(lab: Lab) -> Row:
    with Stream(lab.net, *ENDS) as stream:
        for path in itertools.islice(itertools.cycle(reversed(PATHS)), MOVES):
            lab.lsp("probe", "PATCH", path=path)
            stream.wait_flowing(700)
        moved = stream.stop()
    with Stream(lab.net, *ENDS) as stream:
        for path in itertools.islice(itertools.cycle(reversed(PATHS)), MOVES):
            stream.wait_flowing(100)
            lab.lsp("probe", "PATCH", path=path)
        stream.wait_flowing(100)
        hurried = stream.stop()
    with Stream(lab.net, *ENDS) as stream:
        stream.wait_flowing(2000)
        still = stream.stop()
    lost, sent = moved.lost + hurried.lost, moved.sent + hurried.sent
    return Row(
        f"Packets lost in {2 * MOVES} make-before-break moves",
        f"{lost} of {sent:,}",
        f"{still.lost} of {still.sent:,} with no move",
        "0",
        lost == 0,
    )


def set_up(lab: Lab, by_hand: Emulation) -> Row:
    nodes, pick = list(lab.net.wiring.dpids), random.Random(1)
    ours, theirs = [], []
    for number in range(REQUESTS):
        src, dst = pick.sample(nodes, 2)
        started = time.perf_counter()
        path = lab.add_lsp(f"lsp{number}", src, dst, "500k")["path"]
        ours.append(time.perf_counter() - started)
        if number % 10 == 0:
            started = time.perf_counter()
            for node in reversed(path):
                add_flows(by_hand, node, [f"table=20,mpls,mpls_label={number + 16},actions=drop"])
            theirs.append(time.perf_counter() - started)
    for number in range(REQUESTS):
        lab.lsp(f"lsp{number}", "DELETE")
    return Row(
        f"Request to confirmed over REST, {REQUESTS} protected LSPs",
        spread(ours),
        f"{spread(theirs)}, one ovs-ofctl rule per switch of the path",
        "median < 20 ms",
        median(ours) < 0.02,
    )
