"""Prints the core's CPU seconds for cuts on simulated switches. It runs on the first release too.

Its arguments are a network file and a number of LSPs.
"""

import gc
import json
import random
import sys
import time
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from statistics import mean

import networkx as nx

from tests.controller.rig import Rig
from topologies import load_network

CUTS = 5
TURNS = 3


class TimedRig(Rig):
    cpu_s = 0.0

    def restart(self, *arguments, **options) -> None:
        super().restart(*arguments, **options)
        step = self.core.step

        def timed(*given):
            started = time.process_time()
            effects = step(*given)
            self.cpu_s += time.process_time() - started
            return effects

        self.core.step = timed

    def cost(self, cause) -> float:
        """Until the switches have confirmed every change, and the old rules are gone."""
        self.settle()
        # As in the controller, which freezes what it has at its start and seldom collects.
        gc.collect(), gc.freeze()
        self.cpu_s = 0.0
        cause()
        self.settle()
        return self.cpu_s

    def cut_cost(self, ends) -> float:
        """Afterwards all is as it was."""
        paths = {name: self.lsp(name)["path"] for name in self.core.lsps.by_name}
        cost = self.cost(lambda: self.cut(*ends, settle=False))
        self.restore(*ends)
        for name, path in paths.items():
            if self.lsp(name)["path"] != path:
                self.change(name, path=path), self.change(name, path=None)
        self.wait(2)
        return cost


def add_lsps(rig: Rig, count: int) -> Counter:
    """Returns how many cross each cable."""
    pick, nodes, users = random.Random(1), sorted(rig.net.dpids), Counter()
    for number in range(count):
        match = {"protocol": "udp", "dst_port": 1024 + number}
        path = rig.add(f"lsp{number}", *pick.sample(nodes, 2), "10k", match=match)["path"]
        users.update(map(frozenset, pairwise(path)))
    return users


def recompile(rig: TimedRig) -> None:
    """What a change of a switch's features makes the core do."""
    started = time.process_time()
    rig.core.program.clear()
    for service in rig.core.services:
        service.recompile()
    rig.cpu_s += time.process_time() - started


def main(file: str, count: int) -> dict[str, float]:
    gc.set_threshold(20_000, 20, 100)
    network = load_network(file)
    nodes = tuple(replace(node, dpid=dpid) for dpid, node in enumerate(network.nodes, 1))
    rig = TimedRig(replace(network, nodes=nodes), audit_interval_s=1e6)
    users = add_lsps(rig, count)
    graph = nx.Graph((link.src, link.dst) for link in rig.net.network.links)
    graph.remove_edges_from(list(nx.bridges(graph)))
    cables = sorted(map(sorted, graph.edges))
    if count:
        chosen = [max(cables, key=lambda ends: users[frozenset(ends)])]
    else:
        chosen = random.Random(1).sample(cables, CUTS)
    costs = [min(rig.cut_cost(ends) for _ in range(TURNS)) for ends in chosen]
    found = {"cut_s": mean(costs), "hit": users[frozenset(chosen[0])]}
    if hasattr(rig.core, "services"):
        found["recompile_s"] = rig.cost(lambda: recompile(rig))
    return found


if __name__ == "__main__":
    print(json.dumps(main(sys.argv[1], int(sys.argv[2]))))
