"""Random requests, faults and restarts on random networks, checked through the tracer."""

import random
import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from itertools import permutations

import networkx as nx
import pytest

from controller.dataplane.rules import Key
from controller.dataplane.switch_model import SwitchModel
from controller.dataplane.tracer import trace
from tests.controller.rig import Rig, spec
from tests.controller.switches import HOST_PORT, SICKNESSES
from topologies.builder import NetworkBuilder
from topologies.errors import MplsteError

PROFILES = ["40M 08:00-18:00, 5M otherwise", "45M 20:00-06:00", "20M 00:00-12:00, 30M otherwise"]
# A request may wait for a sick switch, for a second one on its next path, and for a job.
LONGEST_ANSWER_S = 20
FAULTS = "cut restore restore flap restart edit replace empty reconnect reject sicken sicken"


def random_network(rng):
    """A tree with more cables at random, so there are bridges, cycles and parallel links."""
    size, builder = rng.randint(4, 7), NetworkBuilder()
    pairs = [(n, rng.randint(1, n - 1)) for n in range(2, size + 1)]
    pairs += [rng.sample(range(1, size + 1), 2) for _ in range(rng.randint(1, size))]
    for a, b in pairs:
        srlgs = frozenset(rng.sample(["duct", "bridge"], rng.random() < 0.3))
        capacity = rng.choice([50, 100]) * 10**6
        builder.add_link(f"s{a}", f"s{b}", capacity, metric=rng.randint(1, 2), srlgs=srlgs)
    return builder.build()


class Run:
    def __init__(self, seed, make_rig=Rig):
        self.rng = random.Random(seed)
        self.rig = make_rig(
            random_network(self.rng),
            day_length_s=20,
            audit_interval_s=1,
            reoptimize_interval_s=[None, 3][seed % 2],
            slices=[None, 1, 3][seed % 3],
        )
        self.net, self.count = self.rig.net, 0
        self.flowing, self.outcomes = set(), []
        self.in_flight, self.specs, self.added, self.doomed = {}, {}, {}, set()
        self.traced, self.planning = Counter(), random.Random(seed)
        self.net.after_barrier = lambda: (self.check_flowing(), self.check_no_loop())

    def new_spec(self):
        rng, self.count = self.rng, self.count + 1
        fields = {
            "protection": rng.choice(["link", "link", "node", "path", "none"]),
            "setup_priority": rng.choice([7, 7, 4, 1]),
            "policy": rng.choice(["cspf", "wsp", "risp", "pbr"]),
            # Some share a match, and so a select group.
            "match": {"dscp": rng.randint(0, 3)},
        }
        fields["reserve_backup"] = fields["protection"] != "none" and rng.random() < 0.2
        size = f"{rng.randint(0, 45)}M"
        if rng.random() < 0.25:
            size, fields["profile"] = None, rng.choice(PROFILES)
        elif rng.random() < 0.1:
            fields["auto_bandwidth"] = {"min": "1M", "max": "45M", "interval": 1}
        fields["exclude_colors"] = ["red"] * (rng.random() < 0.2)
        fields["hold_priority"] = rng.choice([None, None, 1])
        name = f"l{self.count}"
        self.specs[name] = spec(name, *rng.sample(sorted(self.net.dpids), 2), size, **fields)
        return self.specs[name]

    def request(self):
        rng, rig = self.rng, self.rig
        names = sorted(rig.core.lsps.by_name.keys() & self.specs) or ["none"]
        name, node = rng.choice(names), rng.choice(sorted(self.net.dpids))
        operation = rng.choices(
            [
                ("operations.add", self.new_spec()),
                ("operations.change", name, {"bandwidth": f"{rng.randint(1, 70)}M"}),
                ("operations.change", name, {"protection": rng.choice(["node", "path", "link"])}),
                ("operations.delete", name),
                ("operations.apply", [self.new_spec(), self.new_spec()], [name]),
                ("maintenance.reoptimize",),
                ("maintenance.drain", node, None, rng.random() < 0.3),
            ],
            [10, 3, 1, 2, 1, 2, 2],
        )[0]
        dry_run = rng.random() < 0.1
        self.outcomes.append(rig.submit(*operation, dry_run=dry_run))
        if operation[0] == "operations.add":
            self.added[operation[1].name] = self.outcomes[-1], dry_run
        elif operation[0] in ("operations.delete", "operations.apply") and not dry_run:
            self.doomed.add(name)

    def replace_shortcuts(self):
        """Random ones, which often lead back through each other's heads."""
        rng, graph, given = self.planning, self.graph(lambda _: True), []
        for ends in rng.sample(list(permutations(sorted(self.net.dpids), 2)), 8):
            if paths := sorted(nx.all_simple_paths(graph, *ends)):
                share = rng.choice([0.25, 0.5, 1])
                given.append({"path": rng.choice(paths), "share": share, "shortcut": True})
        with suppress(MplsteError):
            self.rig.start_app("hybrid", True, demands=[], lsps=given)
            self.rig.step(), self.rig.run_jobs()

    def fault(self):
        rng, net = self.rng, self.net
        kind = rng.choice(FAULTS.split())
        dpid = rng.choice(sorted(net.models))
        at_rest = self.rig.core.in_sync and not self.rig.outbox and not self.rig.inbox
        if kind in ("empty", "reject", "replace", "flap") or (kind == "cut" and not at_rest):
            self.flowing.clear()
        if kind == "cut":
            net.set_cable(rng.choice(sorted(net.cables)), False)
            # What a bypass saves must go on arriving while the controller moves it.
            self.in_flight.clear()
            self.flowing = set(filter(self.arrives, self.flowing))
        elif kind == "restore" and net.down:
            net.set_cable(rng.choice(sorted(net.down)), True)
        elif kind == "restart":
            self.outcomes.clear()
            self.rig.restart(settle=False)
        elif kind == "flap":
            end = rng.choice(sorted(net.cables))
            for up in (False, True, False, True):
                net.set_cable(end, up), self.rig.think()
        elif kind == "edit":
            self.outcomes.clear()
            self.rig.edit_file(self.edit_of_a_cable(), settle=False)
        elif kind == "replace":
            self.outcomes.clear()
            self.rig.replace_switch(
                rng.choice(sorted(net.dpids)), max(net.models) + 1, settle=False
            )
        elif kind == "sicken":
            net.sick = {dpid: rng.choice(SICKNESSES)}
        elif kind == "reject":
            net.reject = lambda at, change: self.reject_once(at == dpid, change)
        elif kind in ("empty", "reconnect") and dpid in net.connected:
            self.rig.outbox = type(self.rig.outbox)(m for m in self.rig.outbox if m.dpid != dpid)
            net.disconnect(dpid)
            if kind == "empty":
                net.models[dpid] = SwitchModel()
            net.connect(dpid)

    def edit_of_a_cable(self):
        rng, cable = self.rng, self.rng.choice(self.rig.settings.network.links)
        changes = {
            "capacity_bps": rng.choice([30, 100]) * 10**6,
            "metric": rng.randint(1, 4),
            "colors": frozenset(rng.sample(["red", "blue"], 1)),
        }
        return lambda link: (
            replace(link, **changes) if cable.id in (link.id, link.reverse) else link
        )

    def reject_once(self, here, change):
        if here and change.operation == "add" and change.rule.key[:2] == ("flow", 2):
            self.net.reject = lambda *_: None
            return "table full"
        return None

    def play(self):
        """A burst of requests and faults that overlap, each at a random point of the last."""
        rng, rig = self.rng, self.rig
        self.flowing = {name for name in rig.core.lsps.by_name if rig.lsp(name)["state"] == "up"}
        rig.now += rng.choice([0, 0, rig.settings.day_length_s / 3])
        self.flowing &= self.specs.keys()
        if self.planning.random() < 0.3:
            self.replace_shortcuts()
        for _ in range(rng.randint(1, 4)):
            self.request() if rng.random() < 0.7 else self.fault()
            for _ in range(rng.randint(0, 3)):
                rig.think()
                self.check_books()
                rig.outbox = self.interleaved(rig.outbox)
                for _ in range(rng.choice([len(rig.outbox), rng.randint(0, len(rig.outbox))])):
                    self.net.send(rig.outbox.popleft())
        rig.settle(lambda: all(outcome.done for outcome in self.outcomes))
        if self.net.sick:
            rig.wait(rng.choice([0, 8]))
            self.net.sick = {}
            rig.wait(2)
        rig.settle()
        self.net.reject = lambda *_: None
        for outcome in self.outcomes:
            assert outcome.took_s < LONGEST_ANSWER_S
            with suppress(MplsteError):
                outcome.get()
        self.outcomes.clear()

    def interleaved(self, outbox):
        """Each switch keeps its order, but switches do not wait for each other."""
        order = {dpid: self.rng.random() for dpid in self.net.models}
        return type(outbox)(sorted(outbox, key=lambda message: order[message.dpid]))

    def walks(self, lsp, **more):
        dscp = lsp["match"]["dscp"]
        return self.net.walks(lsp["from"], lsp["to"], dscp=dscp, **more)

    def walks_of(self, name):
        asked = self.specs[name]
        return self.net.walks(asked.src, asked.dst, dscp=asked.match.dscp)

    def arrives(self, name):
        end = self.net.dpids[self.specs[name].dst], HOST_PORT
        return all(walk.end == end for walk in self.walks_of(name))

    def check_flowing(self):
        """Between any two barriers, an LSP that was up and is being kept still delivers.

        So do the packets that have left its ingress lately, with the labels of that time.
        """
        rig, net = self.rig, self.net
        self.flowing &= rig.core.topology.engine.lsps.keys()
        for name in self.flowing:
            end, fresh = (net.dpids[self.specs[name].dst], HOST_PORT), set()
            for walk in self.walks_of(name):
                first = walk.hops[0]
                assert walk.end == end and first.labels, (name, walk)
                packet = replace(walk.packet, labels=first.labels)
                fresh.add((*net.cables[first.dpid, first.out_port], packet))
                self.traced["moving"] += 1
            sent = self.in_flight.setdefault(name, {})
            sent.update(dict.fromkeys(fresh, rig.now))
            for arriving, when in sent.items():
                if arriving not in fresh and rig.now < when + rig.settings.linger_s / 2:
                    (walk,) = trace(net.models, net.cables, net.down, *arriving)
                    assert walk.end == end, (name, walk)

    def check_no_loop(self):
        for a, b in permutations(self.net.dpids, 2):
            assert all(walk.outcome != "loop" for walk in self.net.walks(a, b, dscp=63)), (a, b)

    def check_books(self):
        """Recounted from the LSPs as users see them, and not from the ledger."""
        core = self.rig.core
        for minute in range(0, 1440, 120):
            booked = Counter()
            for lsp in core.lsps.by_name.values():
                for link in lsp.placement.path if lsp.placement else ():
                    booked[link] += lsp.rate_bps(minute)
            for link in core.views.links() if booked else ():
                assert booked[link["id"]] <= link["reserved_bps"] <= link["capacity_bps"]
        for link, peak in enumerate(core.topology.engine.ledger.peak):
            assert peak <= core.topology.engine.network.links[link].capacity_bps

    def check_settled(self):
        rig, net = self.rig, self.net
        for end, ip in net.hosts.items():
            net.arp(end, ip)
        rig.settle()
        self.check_books()
        assert {why for _, _, why in net.changes} <= {None, "table full"}
        assert rig.verify()["faults"] == []
        rig.settle()
        for name in rig.core.lsps.by_name:
            lsp = rig.lsp(name)
            assert lsp["state"] == "up" or (lsp["state"] == "down" and lsp["reason"])
            if lsp["owner"] == "hybrid":
                self.traced["shortcuts"] += lsp["state"] == "up"
            elif lsp["state"] == "up":
                self.check_up(lsp)
                self.check_protection(lsp)
                self.check_meter(lsp)
            else:
                self.check_down(lsp)
        self.check_answers()
        self.check_admission()
        self.check_no_loop()
        self.check_plain_ip()

    def check_plain_ip(self):
        """All of it arrives, whatever shortcuts it meets."""
        graph = self.graph(lambda _: True)
        for a, b in permutations(self.net.dpids, 2):
            if nx.has_path(graph, a, b):
                assert sum(self.rig.ways(a, b, dscp=63).values()) == pytest.approx(1), (a, b)

    def check_up(self, lsp):
        held = self.rig.stored["numbers"][f"lsp {lsp['name']}"]
        assert sorted(slot[-1] for slot in held) == sorted(hop["label"] for hop in lsp["hops"])
        label, end = lsp["hops"][0]["label"], (self.net.dpids[lsp["to"]], HOST_PORT)
        assert list(self.rig.ways(lsp["from"], lsp["to"], via_label=label, **lsp["match"])) == [
            " ".join(lsp["path"])
        ]
        for hop in lsp["hops"]:
            cut = [self.rig.core.topology.ends[hop["link"]][0]]
            for walk in self.walks(lsp, via_label=label, also_down=cut):
                assert walk.outcome != "loop"
                assert (walk.end == end) == bool(hop["bypass"])
                self.traced["repaired"] += bool(hop["bypass"])

    def graph(self, keep):
        graph = nx.MultiDiGraph()
        graph.add_nodes_from(self.net.dpids)
        for link in self.rig.core.views.links():
            if link["up"] and not link["drained"] and keep(link):
                graph.add_edge(link["from"], link["to"])
        return graph

    def check_protection(self, lsp):
        """Where the network has a way round a link or a node, the switches take it."""
        asked = self.specs[lsp["name"]]
        if lsp["protection"] == "none" or asked.reserve_backup or asked.exclude_colors:
            return
        net, path, links = self.net, lsp["path"], self.rig.core.topology.network.links
        for position, hop in enumerate(lsp["hops"]):
            graph = self.graph(lambda link, hop=hop: link["id"] != hop["link"])
            assert hop["bypass"] or not nx.has_path(graph, hop["from"], hop["to"])
            if lsp["protection"] != "node" or hop["to"] == lsp["to"] or links[hop["link"]].srlgs:
                continue
            graph.remove_node(hop["to"])
            if nx.has_path(graph, hop["from"], path[position + 2]):
                cut = [end for end in net.cables if end[0] == net.dpids[hop["to"]]]
                walks = self.walks(lsp, via_label=lsp["hops"][0]["label"], also_down=cut)
                assert {walk.end for walk in walks} == {(net.dpids[lsp["to"]], HOST_PORT)}

    def check_meter(self, lsp):
        """The ingress passes what the LSPs of this match have at this time of day."""
        every = (self.rig.lsp(name) for name in self.rig.core.topology.engine.lsps)
        alike = [x for x in every if all(x[key] == lsp[key] for key in ("from", "to", "match"))]
        rules = self.net.models[self.net.dpids[lsp["from"]]].rules
        rates = [rules[Key("meter", n)].rate for n in self.walks(lsp)[0].hops[0].meters]
        kbps = max(1, sum(each["current_bps"] for each in alike) // 1000)
        assert rates == ([kbps] if any(each["bandwidth_bps"] for each in alike) else [])

    def must_fit(self, asked, bps):
        """Whether a path has room to spare, once the LSPs that it may preempt are gone."""
        held = Counter()
        for other in map(self.rig.lsp, self.rig.core.topology.engine.lsps):
            if other["hold_priority"] <= asked.setup_priority:
                held.update(dict.fromkeys(other["links"], other["bandwidth_bps"]))
        graph = self.graph(
            lambda x: (
                held[x["id"]] + x["backup_bps"] + bps < x["capacity_bps"]
                and not {*x["colors"]} & {*asked.exclude_colors}
            )
        )
        return not asked.reserve_backup and nx.has_path(graph, asked.src, asked.dst)

    def check_down(self, lsp):
        if "rejected" not in lsp["reason"] and lsp["policy"] != "pbr":
            assert not self.must_fit(self.specs[lsp["name"]], lsp["bandwidth_bps"]), lsp

    def check_admission(self):
        """A large request of high priority is refused only for lack of room."""
        plain = dict.fromkeys(("policy", "auto_bandwidth", "exclude_colors"))
        asked = self.new_spec().patched({"bandwidth": "49M", "setup_priority": 1} | plain)
        if self.must_fit(asked, asked.bandwidth):
            self.rig.do("operations.preview", asked, dry_run=True)
            self.rig.settle()

    def check_answers(self):
        """What was confirmed exists, restarts or not; what was refused does not."""
        for name, (outcome, dry_run) in self.added.items():
            if outcome.done and name not in self.doomed:
                assert (name in self.rig.core.lsps.by_name) == (not outcome.error and not dry_run)
        for event in self.rig.events():
            if found := re.match(r"(l\d+) .*preempted by (l\d+)", event):
                victim, winner = (self.specs[name] for name in found.groups())
                assert (victim.hold_priority or victim.setup_priority) > winner.setup_priority

    def check_nothing_leaks(self):
        rig = self.rig
        self.flowing.clear()
        rig.do("apps.clear", "hybrid")
        rig.clear_and_mend()
        assert rig.table_sizes() == Rig(rig.settings.network).table_sizes()
        assert not any(
            link["reserved_bps"] or link["backup_bps"] for link in rig.core.views.links()
        )
        assert not rig.stored["lsp"]
        owners = rig.stored["numbers"]
        assert not [owner for owner in owners if owner.startswith(("lsp", "steer", "split"))]


@pytest.mark.parametrize("seed", range(10))
def test_the_core_keeps_its_promises(seed):
    run = Run(seed)
    for _ in range(5):
        run.outcomes.append(run.rig.submit("operations.add", run.new_spec()))
    run.rig.settle()
    run.replace_shortcuts(), run.rig.settle(), run.check_settled()
    for _ in range(20):
        run.play()
        run.check_settled()
    assert run.traced["moving"] and run.traced["repaired"] and run.traced["shortcuts"]
    run.rig.restart(day_length_s=None)
    run.net.changes.clear()
    run.rig.restart()
    assert run.net.changes == []
    run.check_nothing_leaks()
