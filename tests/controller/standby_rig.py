"""The rig with a standby beside its core. A restart with the same settings is a takeover."""

from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

from controller.cluster.replica import Entry, Replica
from controller.cluster.shadow import Shadow
from controller.cluster.term import Term
from controller.core.base.journal import as_changes
from controller.dataplane.messages import Connected
from tests.controller.rig import Rig

_LEASE = SimpleNamespace(valid=True, seconds=2)


class StandbyRig(Rig):
    """It is its own log, in place of etcd. `seen` counts how the standby has fared."""

    shadow = None

    def restart(self, settle=True, connect=None, **settings):
        if self.shadow is None:
            self.seen, self.replica = Counter(), Replica()
            self.net.deliver = self._deliver
        self._trusted = set()
        if self.shadow is None or settings or connect is not None:
            self._owed = {}
            self.settings, self.shadow = replace(self.settings, **settings), None
        super().restart(settle=False, connect=connect)
        self._trusted = set()
        self._term = Term(self.core, self, self.replica, _LEASE, lambda m: self.outbox.append(m))
        self.shadow = Shadow(self.replica, super().new_core)
        self.shadow.prepare()
        self.carry_out(self._owed, [])
        if settle:
            self.settle()

    def new_core(self, stored):
        if self.shadow is None:
            return super().new_core(stored)
        core, self._owed, self._trusted = self.shadow.take_over(
            self.now, self.wall, self.net.connected
        )
        self.seen["takeovers"] += 1
        self.seen["without reading"] += bool(self._trusted)
        return core

    def carry_out(self, changes, messages):
        super().carry_out(changes, [])
        self._term.commit(changes)
        for message in messages:
            self._term.send(message)

    def append(self, rows, settled=False):
        followed = self.shadow.core
        self.shadow.follow(self.replica.apply(Entry.unpack(Entry(rows, False, settled).pack())))
        self.seen["followed"] += bool(rows and followed and self.shadow.core)
        if settled:
            self.check_shadow()

    def check_shadow(self):
        """At rest, the standby wants the very rules that the active one wants."""
        assert not self.replica.differing(as_changes(self.stored))
        core = self.shadow.prepare()
        self.seen["compared"] += 1
        # Its clock stands still until it takes over, and day profiles go by that.
        same_time = core.clock.minute == self.core.clock.minute
        ours, theirs = (_rules(each, same_time) for each in (core, self.core))
        assert ours == theirs
        assert core.lsps.by_name.keys() == self.core.lsps.by_name.keys()
        assert _reserved(core) == _reserved(self.core)

    def _deliver(self, message):
        if isinstance(message, Connected):
            if message.dpid in self._trusted:
                message = replace(message, rules=None)
            elif self.shadow and not message.rules:
                self.shadow.found_empty(message.dpid)
        self.inbox.append(message)


def _rules(core, with_rates):
    return {
        (dpid, key): rule
        if with_rates or not core.program.wanted[dpid][key].owner.startswith("steer")
        else None
        for dpid, mirror in core.sync.mirrors.items()
        for key, rule in mirror.rules.items()
    }


def _reserved(core):
    peak = core.topology.engine.ledger.peak
    return {ends: peak[link] for link, ends in core.topology.ends.items()}
