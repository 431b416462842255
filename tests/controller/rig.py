"""The core on simulated switches, with a clock and a store that the test controls."""

import json
import pickle
from collections import defaultdict, deque
from dataclasses import replace

from controller.core import inspection, operations, views
from controller.core.commands import Command
from controller.core.core import Core
from controller.core.settings import Settings
from controller.core.spec import LspSpec, checked
from tests.controller.switches import HOST_PORT, SimulatedSwitches
from topologies.load import load_network
from topologies.model import Network

MAX_STEPS = 2000


def spec(name, src, dst, bandwidth="10M", **more):
    return checked(LspSpec, {"name": name, "from": src, "to": dst, "bandwidth": bandwidth, **more})


class Outcome:
    """A command that may not have been answered yet."""

    done, result, error = False, None, None

    def reply(self, result, error):
        assert not self.done, "answered twice"
        self.done, self.result, self.error = True, result, error

    def get(self):
        assert self.done, "never answered"
        if self.error:
            raise self.error
        return self.result


class Rig:
    def __init__(self, network, *, with_file=True, features=(), wall=1_800_000_000.0, **settings):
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
        self.core = Core(self.settings, self.stored, b"secret", self.now, self.wall)
        self.net.connected.clear()
        for dpid in self.net.models if connect is None else connect:
            self.net.connect(dpid)
        if settle:
            self.settle()

    @property
    def wall(self):
        return self._wall_at_zero + self.now

    def think(self):
        """One step of the core. What it sends waits in the outbox."""
        messages, self.inbox[:] = self.inbox[:], []
        effects = self.core.step(self.now, self.wall, messages)
        for (kind, key), value in effects.changes.items():
            if value is None:
                self.stored[kind].pop(key, None)
            else:
                self.stored[kind][key] = json.loads(json.dumps(value))
        self.outbox += effects.messages
        self.jobs += effects.jobs
        for reply in effects.replies:
            reply()

    def step(self):
        """The core thinks, and the switches carry out all that it has sent."""
        self.think()
        while self.outbox:
            self.net.send(self.outbox.popleft())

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
        until = until or (lambda: self.core.in_sync and not self.inbox)
        for _ in range(MAX_STEPS):
            self.step()
            self.run_jobs()
            if until():
                return
            self.now += 0.001 if self.inbox else 0.25
        raise AssertionError("the core never settles")

    def wait(self, seconds):
        end = self.now + seconds
        self.settle(lambda: self.now >= end and not self.inbox)

    # Requests

    def submit(self, operation, *arguments, dry_run=False):
        outcome, core = Outcome(), self.core
        core.commands.submit(Command(lambda: operation(core, *arguments), outcome.reply, dry_run))
        return outcome

    def do(self, operation, *arguments, dry_run=False):
        outcome = self.submit(operation, *arguments, dry_run=dry_run)
        self.settle(lambda: outcome.done)
        return outcome.get()

    def add(self, *arguments, **more):
        return self.do(operations.add_lsp, spec(*arguments, **more))

    def change(self, name, /, **changes):
        return self.do(operations.change_lsp, name, changes)

    def delete(self, name):
        return self.do(operations.delete_lsp, name)

    def inspect(self, read_back, *arguments):
        checkers = []
        self.do(lambda core: lambda: read_back(core, *arguments, checkers.append))
        self.settle(lambda: checkers)
        return checkers[0]()

    def verify(self):
        return self.inspect(inspection.verify)

    # The network

    def cut(self, a, b, settle=True):
        self._set_cables(a, b, False, settle)

    def restore(self, a, b, settle=True):
        self._set_cables(a, b, True, settle)

    def clear_and_mend(self):
        """Delete the user's LSPs, and put every node and cable back in service."""
        self.do(operations.apply_lsps, [], [], True)
        for node in self.net.dpids:
            self.do(operations.drain, node, None, False)
        for end in sorted(self.net.down):
            self.net.set_cable(end, True)
        self.wait(2)
        self.settle()

    def _set_cables(self, a, b, up, settle):
        for end in self.net.between(a, b):
            self.net.set_cable(end, up)
        if settle:
            self.settle()

    def lsp(self, name):
        return views.lsp(self.core, name)

    def link(self, a, b):
        return next(x for x in views.links(self.core) if (x["from"], x["to"]) == (a, b))

    def events(self, kind=None):
        found = self.core.log.since(0)
        return [f"{e.subject} {e.message}" for e in found if kind in (None, e.kind)]

    def ways(self, src, dst, **packet):
        """The share of a host's packets that reaches the other host along each path."""
        names = {dpid: name for name, dpid in self.net.dpids.items()}
        shares = defaultdict(float)
        for walk in self.net.walks(src, dst, **packet):
            if walk.end == (self.net.dpids[dst], HOST_PORT) and not walk.packet.labels:
                shares[" ".join(names[hop.dpid] for hop in walk.hops)] += walk.share
        return dict(shares)
