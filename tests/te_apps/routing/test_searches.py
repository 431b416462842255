import os
import random
import shutil
import subprocess
import sys
from pathlib import Path

import networkx as nx
import numpy as np

from te_apps.request import Constraints
from te_apps.routing import jit
from te_apps.routing.constraints import path_fault
from te_apps.routing.graph import Graph
from te_apps.routing.igp import next_hops
from te_apps.routing.limited import Searches
from te_apps.routing.shortest import shortest_path
from tests.te_apps.small_networks import every_path, obeys, random_network
from topologies.load import load_network


def test_costs_of_zero_and_of_any_size_give_a_cheapest_path_without_loops():
    for seed in range(300):
        chance = random.Random(seed)
        network = random_network(chance, 8, 14)
        graph = Graph(network)
        cost = np.array([chance.choice([0, 0, 1, 2, 1e30, np.inf]) for _ in network.links])
        path = shortest_path(graph, cost, graph.hops > 0, 0, [1])
        best = min((cost[list(p)].sum() for p in every_path(network, "a", "b")), default=np.inf)
        assert (cost[list(path)].sum() if path else np.inf) == best, seed
        assert not path or path_fault(graph, path, 0, (1,)) is None


def test_next_hops_are_the_first_links_of_all_shortest_paths():
    for seed in range(40):
        chance = random.Random(seed)
        network = random_network(chance)
        metrics = [chance.choice([1, 1, 2, None]) for _ in network.links]
        up = [link for link in network.links if metrics[link.id]]
        graph = nx.MultiDiGraph((link.src, link.dst, {"weight": metrics[link.id]}) for link in up)
        distance = dict(nx.all_pairs_dijkstra_path_length(graph))
        expected = set()
        for link in up:
            for end, onward in distance[link.dst].items():
                if metrics[link.id] + onward == distance[link.src][end]:
                    expected.add((network.index_of(end), link.id))
        table = next_hops(Graph(network), np.array([metric or np.inf for metric in metrics]))
        assert set(map(tuple, np.argwhere(table).tolist())) == expected


def test_loose_hops_that_double_back_are_met_on_a_large_grid():
    network = load_network("grid:12x12")
    graph, limits = Graph(network), Constraints(via=("s140", "s6", "s75"))
    path = Searches(graph).cheapest(graph.metric, graph.hops > 0, 0, [143], limits)
    assert path_fault(graph, path, 0, (143,)) is None
    assert obeys(network, path, limits)


def test_every_kernel_is_compiled_by_the_one_decorator():
    sources = Path(jit.__file__).parents[1].rglob("*.py")
    assert [file.name for file in sources if "njit" in file.read_text("utf-8")] == ["jit.py"]


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    shutil.copy(jit.__file__, tmp_path)
    Path(tmp_path, "add.py").write_text(
        "from jit import kernel\n@kernel\ndef add(a, b):\n    return a + b\nprint(add(2, 3))\n"
    )
    # A file in place of a folder stops root too.
    (blocked := tmp_path / "__pycache__").touch()
    env = {**os.environ, "HOME": str(blocked), "XDG_CACHE_HOME": str(blocked)}
    env.pop("NUMBA_CACHE_DIR", None)
    done = subprocess.run([sys.executable, "add.py"], cwd=tmp_path, env=env, capture_output=True)
    assert (done.stdout, done.stderr) == (b"5\n", b"")
