"""The core on simulated switches, with a clock and a store that the test controls."""

import json
import pickle
from collections import defaultdict, deque
from dataclasses import replace
from functools import partial
from operator import attrgetter

from controller.core.apps.runner import Triggers
from controller.core.base.clock import SLICE_S, Clock
from controller.core.base.settings import Settings
from controller.core.base.spec import checked
from controller.core.base.transaction import Command
from controller.core.core import Core
from controller.core.lsp.spec import LspSpec
from tests.controller.switches import HOST_PORT, SimulatedSwitches
from topologies.load import load_network
from topologies.model import Network

MAX_STEPS = 2000


def spec(name, src, dst, bandwidth="10M", **more):
    return checked(LspSpec, {"name": name, "from": src, "to": dst, "bandwidth": bandwidth, **more})


class Outcome:
    """A command that may not have been answered yet. `took_s` is by the rig's clock."""

    done, result, error, took_s = False, None, None, None

    def __init__(self, rig):
        self._rig, self._asked_at = rig, rig.now

    def reply(self, result, error):
        assert not self.done, "answered twice"
        self.done, self.result, self.error = True, result, error
        self.took_s = self._rig.now - self._asked_at

    def get(self):
        assert self.done, "never answered"
        if self.error:
            raise self.error
        return self.result


class Rig:
    """With `slices`, long work gives way after that many of its parts. Else it never does."""

    def __init__(
        self, network, *, with_file=True, features=(), wall=1_800_000_000.0, slices=None, **settings
    ):
        self.slices, self._stopwatch, self._caught_up = slices, 0.0, 0.0
        network = load_network(network) if isinstance(network, str) else network
        self.inbox, self.outbox, self.jobs = [], deque(), deque()
        self.net = SimulatedSwitches(network, self.inbox.append)
        self.net.features.update(features)
        known = self.net.network if with_file else Network((), ())
        self.settings = Settings(known, **{"damping": False, **settings})
        self.stored = defaultdict(dict)
        self.now, self._wall_at_zero = 0.0, wall
        self.restart()
        for end, ip in self.net.hosts.items():
            self.net.arp(end, ip)
        self.settle()

    # Time and messages

    def restart(self, settle=True, connect=None, **settings):
        """As after kill -9: what was not sent is lost, and the switches keep their rules."""
        self.settings = replace(self.settings, **settings)
        self.inbox.clear(), self.outbox.clear(), self.jobs.clear()
        self.core = self.new_core(json.loads(json.dumps(self.stored)))
        self.net.connected.clear(), self.net.backlog.clear()
        for dpid in self.net.models if connect is None else connect:
            self.net.connect(dpid)
        if settle:
            self.settle()

    def new_core(self, stored):
        clock = Clock(self.settings, self.now, self.wall, self._read_stopwatch)
        return Core(self.settings, stored, b"secret", clock)

    def edit_file(self, link=lambda each: each, node=lambda each: each, **more):
        """Restart with a network file whose links and nodes these functions have changed."""
        old = self.settings.network
        nodes, links = tuple(map(node, old.nodes)), tuple(map(link, old.links))
        self.restart(network=replace(old, nodes=nodes, links=links), **more)

    def replace_switch(self, name, dpid, **more):
        self.net.replace_switch(name, dpid)
        self.edit_file(
            node=lambda each: replace(each, dpid=dpid) if each.name == name else each, **more
        )

    def _read_stopwatch(self):
        self._stopwatch += SLICE_S / (self.slices - 0.5) if self.slices else 0
        return self._stopwatch

    @property
    def wall(self):
        return self._wall_at_zero + self.now

    def think(self):
        """One step of the core. What it sends waits in the outbox."""
        messages, self.inbox[:] = self.inbox[:], []
        effects = self.core.step(self.now, self.wall, messages)
        self.carry_out(effects.changes, effects.messages)
        self.jobs += effects.jobs
        self.busy = effects.busy
        for reply in effects.replies:
            reply()

    def carry_out(self, changes, messages):
        for (kind, key), value in changes.items():
            if value is None:
                self.stored[kind].pop(key, None)
            else:
                self.stored[kind][key] = json.loads(json.dumps(value))
        self.outbox += messages

    def step(self):
        """The core thinks, and the switches carry out all that it has sent."""
        self.think()
        while self.outbox:
            self.net.send(self.outbox.popleft())
        if self.now >= self._caught_up + 1:
            self._caught_up = self.now
            self.net.catch_up()

    def run_jobs(self):
        while self.jobs:
            job = self.jobs.popleft()
            try:
                result = pickle.loads(pickle.dumps(job.run))()
            except Exception as error:
                job.done(None, error)
            else:
                job.done(result, None)

    def settle(self, until=None):
        """Let time pass until nothing is left to do, or until the condition holds."""
        until = until or (lambda: self.core.in_sync and not self.inbox and not self.net.dropped)
        for _ in range(MAX_STEPS):
            self.step()
            self.run_jobs()
            if until():
                return
            self.now += 0.001 if self.inbox or self.busy else 0.25
        raise AssertionError("the core never settles")

    def wait(self, seconds):
        end = self.now + seconds
        self.settle(lambda: self.now >= end and not self.inbox)

    # Requests

    def submit(self, operation, *arguments, dry_run=False):
        """`operation` is a function of the core, or names a method: "maintenance.drain"."""
        outcome, core = Outcome(self), self.core
        run = (
            attrgetter(operation)(core) if isinstance(operation, str) else partial(operation, core)
        )
        core.commands.submit(Command(partial(run, *arguments), outcome.reply, dry_run))
        return outcome

    def do(self, operation, *arguments, dry_run=False):
        return self.answer(self.submit(operation, *arguments, dry_run=dry_run))

    def add(self, *arguments, **more):
        return self.do("operations.add", spec(*arguments, **more))

    def change(self, name, /, **changes):
        return self.do("operations.change", name, changes)

    def delete(self, name):
        return self.do("operations.delete", name)

    def begin(self, start, *arguments):
        """For work that is given its reply, and takes several steps."""
        outcome = Outcome(self)
        start(*arguments, outcome.reply)
        return outcome

    def answer(self, outcome):
        self.settle(lambda: outcome.done)
        return outcome.get()

    def verify(self):
        return self.answer(self.begin(self.core.inspector.verify))()

    def trace(self, name):
        return self.answer(self.begin(self.core.inspector.trace, name))()

    def start_app(self, name, apply=False, **options):
        apps = self.core.apps
        return self.begin(apps.run, name, apps.checker(name)(options), apply)

    def arm(self, name, **triggers):
        options = self.core.apps.checker(name, for_later=True)(triggers.get("options", {}))
        return self.do("apps.set_triggers", name, checked(Triggers, triggers), options)

    # The network

    def cut(self, a, b, settle=True):
        self._set_cables(a, b, False, settle)

    def restore(self, a, b, settle=True):
        self._set_cables(a, b, True, settle)

    def clear_and_mend(self):
        """Delete the user's LSPs, and put every node and cable back in service."""
        self.do("operations.apply", [], [], True)
        for name in self.core.switches.by_name.keys() - self.net.dpids.keys():
            self.settle(lambda name=name: not self.core.switches.by_name[name].alive)
            self.do("maintenance.forget", name, None)
        for node in self.net.dpids:
            self.do("maintenance.drain", node, None, False)
        for end in sorted(self.net.down):
            self.net.set_cable(end, True)
        for end, ip in self.net.hosts.items():
            self.net.arp(end, ip)
        self.wait(2)
        self.settle()

    def _set_cables(self, a, b, up, settle):
        for end in self.net.between(a, b):
            self.net.set_cable(end, up)
        if settle:
            self.settle()

    def lsp(self, name):
        return self.core.lsp_views.detail(name)

    def table_sizes(self):
        return {name: len(self.net.models[dpid].rules) for name, dpid in self.net.dpids.items()}

    def lsps(self):
        return [self.core.lsp_views.summary(name) for name in self.core.lsps.names()]

    def link(self, a, b):
        return next(x for x in self.core.views.links() if (x["from"], x["to"]) == (a, b))

    def events(self, kind=None):
        found = self.core.log.since(0)
        return [f"{e['subject']} {e['message']}" for e in found if kind in (None, e["kind"])]

    def ways(self, src, dst, **packet):
        """The share of a host's packets that reaches the other host along each path."""
        names = {dpid: name for name, dpid in self.net.dpids.items()}
        shares = defaultdict(float)
        for walk in self.net.walks(src, dst, **packet):
            if walk.end == (self.net.dpids[dst], HOST_PORT) and not walk.packet.labels:
                shares[" ".join(names[hop.dpid] for hop in walk.hops)] += walk.share
        return dict(shares)
