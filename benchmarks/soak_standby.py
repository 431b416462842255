"""`python -m benchmarks.soak_standby [SEED]`: the soak, with the faults of a cluster too."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import ClassVar

from benchmarks.soak import Soak, expect, main
from controller.lab.lab import Lab
from mininet_tests.relay import Health, Relay
from topologies.emulation.sandbox import python_module

SICK = "s7"


class StandbySoak(Soak):
    """A fault of the cluster strikes while requests are on their way, and lasts until they end."""

    faults, deadline_s = 1000, 2 * 3600
    weights: ClassVar = {"cut": 16, "silence": 2, "stop": 6, "empty": 4, "sicken": 2} | {
        "kill": 2,
        "freeze": 2,
        "sigterm": 1,
        "cut off": 1,
        "etcd's leader": 1,
        "quorum": 1,
    }

    def __init__(self, lab: Lab, seed: int) -> None:
        super().__init__(lab, seed)
        self.cluster, self.lasting = lab.controller, ExitStack()
        self.relay = Relay(lab, SICK, [member.openflow_port for member in self.cluster.members])
        self.due = None

    def stoppable(self) -> list[str]:
        """One that is switched off and on would no longer call its relay."""
        return [node for node in super().stoppable() if node != SICK]

    def strike(self, kind: str) -> None:
        if kind in Soak.weights and kind != "kill":
            super().strike(kind)
        elif kind == "sicken":
            self.relay.health = self.random.choice([Health.HANGS_UP, Health.NO_BARRIERS])
            self.lasting.callback(self.relay.hang_up)
            self.lasting.callback(setattr, self.relay, "health", Health.WELL)
        else:
            self.due = kind, self.cluster.active(), self.random.uniform(0, 0.05)
            super().strike("cut")

    def requests(self) -> None:
        with self.lasting, ThreadPoolExecutor() as pool:
            asked = pool.submit(super().requests)
            if self.due:
                self.strike_cluster(*self.due)
            asked.result()
        self.due = None
        self.cluster.etcd.start()
        self.cluster.resume()
        self.cluster.start()

    def strike_cluster(self, kind: str, active, after_s: float) -> None:
        cluster, etcd = self.cluster, self.cluster.etcd
        time.sleep(after_s)
        if kind == "kill":
            cluster.kill(active)
        elif kind == "sigterm":
            cluster.stop(active)
        elif kind == "freeze":
            active.pause()
            time.sleep(100 * after_s)
        elif kind == "cut off":
            self.lasting.enter_context(cluster.cut_off(active))
            time.sleep(100 * after_s)
        else:
            etcd.kill(leader := etcd.leader() or 0)
            if kind == "quorum":
                etcd.kill((leader + 1) % len(etcd.urls))
                time.sleep(150 * after_s)
                etcd.start()

    def stored(self) -> list[str]:
        file, urls = self.net.sandbox.folder / "export.json", ",".join(self.cluster.etcd.urls)
        self.net.sandbox.run([*python_module("controller"), "export", file, "--etcd", urls])
        records = json.loads(file.read_text())["records"]
        expect(True, "switch" in records, "switches in the export")
        return [f"{kind} {key}" for kind, found in records.items() for key in found]

    def logs(self) -> str:
        lines = (
            f"{line}  [{number}]"
            for number, member in enumerate(self.cluster.members)
            for line in member.log_file.read_text().splitlines()
        )
        return "\n".join(sorted(lines))


if __name__ == "__main__":
    main(StandbySoak, standby=3)
