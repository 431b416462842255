"""The same requests under `ryu-manager` and `mplste run`, in turns on one NSFNET."""

from statistics import median

from benchmarks.bench_scale import BATCH, REQUESTS, one_more, request, set_up
from benchmarks.report import Row, Rows, Skipped, require_lab
from controller.lab.lab import Lab
from mininet_tests.managers import RYU_MANAGER, Managed
from topologies import load_network

ROUNDS = 3


def run() -> Rows:
    require_lab()
    if not RYU_MANAGER.exists():
        raise Skipped("`make ryu` installs ryu-manager")
    with Lab(load_network("nsfnet"), ["--no-damping"]) as lab:
        alone = lab.controller
        options = {"network": lab.network_file, "rate_scale": lab.net.rate_scale, "damping": False}
        managed = Managed(alone, RYU_MANAGER, **options)
        rounds = [[measure(lab, process) for process in (managed, alone)] for _ in range(ROUNDS)]
    names = f"Request to confirmed, median of {REQUESTS}", f"{BATCH:,} protected LSPs in one batch"
    for figure, name in enumerate(names):
        ryu, ours = (median(each[side][figure] for each in rounds) for side in (0, 1))
        yield Row(
            f"{name}, under ryu-manager",
            f"{ryu * 1000:.1f} ms",
            f"{ours * 1000:.1f} ms with `mplste run`",
            "<= 2x",
            ryu <= 2 * ours,
        )


def measure(lab: Lab, process) -> tuple[float, float]:
    lab.controller.stop()
    lab.controller = process
    process.start()
    lsps = [request(number, list(lab.net.wiring.dpids)) for number in range(BATCH)]
    single = one_more(lab, lsps[:REQUESTS])
    lab.settle()
    batch, _ = set_up(lab, lsps)
    lab.api.apply([], prune=True)
    lab.settle()
    return single, batch
