"""`python -m benchmarks.soak [SEED]`: random faults among requests, on NSFNET in the lab."""

import random
import re
import sqlite3
import sys
import time
from collections import Counter
from contextlib import closing
from typing import ClassVar

from controller.lab.lab import Lab
from mplste import ApiError
from topologies import load_network
from topologies.emulation.traffic import follow, ping_all
from topologies.errors import MplsteError

REQUESTS_PER_FAULT = 3
CHECK_EVERY = 25
MOST_LSPS = 60


class Soak:
    faults, deadline_s = 200, 1800
    weights: ClassVar = {"cut": 8, "silence": 1, "stop": 3, "empty": 2, "pause": 2, "kill": 2}

    def __init__(self, lab: Lab, seed: int) -> None:
        self.lab, self.net, self.random = lab, lab.net, random.Random(seed)
        self.nodes = list(lab.net.wiring.dpids)
        self.confirmed: set[str] = set()
        self.unsure: set[str] = set()
        """LSPs whose last request got 503, and so may or may not have been carried out."""
        self.counts: Counter[str] = Counter()

    def fault(self) -> None:
        """One fault, the requests that meet it, and some mending."""
        kind = self.random.choices(list(self.weights), list(self.weights.values()))[0]
        self.counts[kind] += 1
        self.strike(kind)
        self.requests()
        self.mend()

    def requests(self) -> None:
        for _ in range(REQUESTS_PER_FAULT):
            self.request()

    def stored(self) -> list[str]:
        with closing(sqlite3.connect(self.net.sandbox.folder / "state" / "state.db")) as store:
            return list(map(" ".join, store.execute("SELECT kind, key FROM records")))

    def logs(self) -> str:
        return self.lab.controller.log_file.read_text()

    def stoppable(self) -> list[str]:
        return self.net.running_switches()

    def strike(self, kind: str) -> None:
        net, controller, pick = self.net, self.lab.controller, self.random.choice
        if kind in ("cut", "silence"):
            net.set_cables([pick(net.live_cables())], "down" if kind == "cut" else "silent")
        elif kind == "stop":
            net.stop_switch(pick(self.stoppable()))
        elif kind == "empty":
            net.empty_switch(pick(net.running_switches()))
        else:
            # The controller goes away in the middle of one reroute, and misses the next fault.
            net.set_cables([pick(net.live_cables())], "down")
            time.sleep(self.random.uniform(0, 0.03))
            getattr(controller, kind)()
            net.set_cables([pick(net.live_cables())], "down")
            controller.resume()
            controller.start()

    def mend(self, everything: bool = False) -> None:
        for node in self.nodes:
            if everything or self.random.random() < 0.5:
                self.net.start_switch(node)
        cables = self.net.wiring.cables
        self.net.set_cables([c for c in cables if everything or self.random.random() < 0.4], "up")

    def request(self) -> None:
        lab, pick = self.lab, self.random.choice
        bandwidth = f"{self.random.randint(1, 40)}M"
        roll, name = self.random.random(), pick(sorted(self.confirmed) or [""])
        try:
            if not name or (roll < 0.6 and len(self.confirmed) < MOST_LSPS):
                name = f"lsp{self.counts.total()}"
                lab.add_lsp(
                    name,
                    *self.random.sample(self.nodes, 2),
                    bandwidth,
                    protection=pick(["link", "link", "node", "path", "none"]),
                    policy=pick(["cspf", "wsp", "mira", "balance"]),
                    setup_priority=pick([0, 4, 7, 7]),
                )
                self.confirmed.add(name)
            elif roll < 0.8:
                lab.lsp(name, "PATCH", bandwidth=bandwidth)
            else:
                lab.lsp(name, "DELETE")
                self.confirmed.remove(name)
            self.counts["confirmed"] += 1
        except ApiError as error:
            lab.controller.check()
            self.counts["unanswered" if error.status == 503 else "refused"] += 1
            if error.status == 503:
                self.confirmed.discard(name)
                self.unsure.add(name)

    def check(self) -> None:
        """With the network whole again, all that was confirmed is there, and carries packets."""
        lab = self.lab
        self.mend(everything=True)
        lab.settle(90)
        lsps = lab.api.call("GET", "/v1/lsps")
        self.confirmed |= self.unsure & {lsp["name"] for lsp in lsps}
        self.unsure.clear()
        expect(set(), self.confirmed ^ {lsp["name"] for lsp in lsps}, "lost or invented LSPs")
        up = [lsp for lsp in lsps if lsp["state"] == "up"]
        for link in lab.api.call("GET", "/v1/links"):
            booked = sum(lsp["bandwidth_bps"] for lsp in up if link["id"] in lsp["links"])
            expect(min(booked, link["capacity_bps"]), link["reserved_bps"], f"the ledger of {link}")
        expect([], self.verify_once_audited(), "verify")
        for lsp in self.random.sample(up, min(len(up), 5)):
            hops = follow(self.net, *(f"h{lsp[end][1:]}" for end in ("from", "to")))
            taken = [hop.receiver for hop in hops if hop.labels]
            paths = [x["path"][1:] for x in up if (x["from"], x["to"]) == (lsp["from"], lsp["to"])]
            expect(True, taken in paths, f"a packet of {lsp['name']}, which went {taken}")
        print(f"{len(up)} of {len(lsps)} LSPs up, verify clean; {dict(self.counts)}", flush=True)

    def verify_once_audited(self) -> list[dict]:
        """A switch that was emptied behind the controller's back waits for its next audit."""
        for _ in range(10):
            if not (faults := self.lab.api.call("GET", "/v1/verify")["faults"]):
                break
            time.sleep(1)
        return faults


def expect(wanted: object, found: object, what: str) -> None:
    if wanted != found:
        raise MplsteError(f"{what}: wanted {wanted}, found {found}")


def holdings(soak: Soak) -> Counter[str]:
    """Every rule and stored record. Labels and ids are left out, as they are handed out in turn."""
    numbers = r"\d+->mpls_label|(mpls_label|group_id|group|metadata|cookie)[=:]\w+"
    held = Counter(
        f"{node} {re.sub(numbers, '#', rule)}"
        for node in soak.nodes
        for rule in soak.net.tables(node)
    )
    return held + Counter(soak.stored())


def run(soak: Soak) -> None:
    lab, started = soak.lab, time.monotonic()
    expect([], ping_all(lab.net), "unanswered pings")
    lab.settle()
    before = holdings(soak)
    for number in range(1, soak.faults + 1):
        expect(True, time.monotonic() < started + soak.deadline_s, "within the time limit")
        soak.fault()
        if number % CHECK_EVERY == 0:
            print(f"after {number} faults: ", end="", flush=True)
            soak.check()
    lab.api.apply([], prune=True)
    soak.confirmed.clear()
    expect([], ping_all(lab.net), "unanswered pings")
    soak.check()
    after = holdings(soak)
    expect({}, dict(after - before), "left over")
    expect({}, dict(before - after), "missing")
    expect(0, soak.logs().count("Traceback"), "tracebacks in the log")
    print(f"nothing leaked; {time.monotonic() - started:.0f} s")


def main(make: type[Soak] = Soak, **options: int) -> None:
    seed = int(sys.argv[1]) if sys.argv[1:] else 1
    with Lab(load_network("nsfnet"), ["--no-damping", "--audit-interval", 3], **options) as lab:
        soak = make(lab, seed)
        try:
            run(soak)
        except MplsteError as error:
            sys.exit(f"{soak.logs()[-20_000:]}\nthe soak failed with seed {seed}: {error}")


if __name__ == "__main__":
    main()
