"""Runs the operator's scheme: measures a matrix each interval, asks, and installs what differs."""

import math
from collections import deque
from functools import partial

import numpy as np

from controller.core.apps import scheme
from controller.core.apps.app import Plan, Snapshot
from controller.core.apps.installer import Installer, Stale
from controller.core.apps.runner import WORKER_SLACK_S
from controller.core.apps.scheme import NAME
from controller.core.apps.shares import check_splitting
from controller.core.base.clock import Clock, Every
from controller.core.base.commands import Commands
from controller.core.base.events import EventLog
from controller.core.base.jobs import Jobs
from controller.core.base.settings import SchemeSettings
from controller.core.base.transaction import Command, Report, Steps
from controller.core.service import Service
from controller.core.ted.traffic import POLL_INTERVAL_S, WINDOW_POLLS
from te_apps.routing.graph import Floats
from topologies.errors import InputError, MplsteError
from topologies.model import Network


def scheme_service(
    settings: SchemeSettings | None,
    installer: Installer,
    commands: Commands,
    jobs: Jobs,
    clock: Clock,
    log: EventLog,
) -> Service:
    if settings is None:
        return _Leftovers(installer, commands)
    return SchemeDriver(settings, installer, commands, jobs, clock, log)


class SchemeDriver(Service):
    """Asks after each interval, and when a link fails or comes back. One job is out at a time."""

    def __init__(
        self,
        settings: SchemeSettings,
        installer: Installer,
        commands: Commands,
        jobs: Jobs,
        clock: Clock,
        log: EventLog,
    ) -> None:
        self._settings, self._installer, self._topology = settings, installer, installer.topology
        self._commands, self._jobs, self._log = commands, jobs, log
        # A rate covers only a few seconds, so the matrix of a long interval is a mean of several.
        self._samples_per_matrix = math.ceil(settings.interval_s / (WINDOW_POLLS * POLL_INTERVAL_S))
        self._sampling = Every(clock, settings.interval_s / self._samples_per_matrix)
        self._pace = Every(clock, 0.5)
        self._samples, self._sum = 0, np.zeros((0, 0))
        self._history: deque[Floats] = deque()
        self._unsent = 0
        self._started_on: Network | None = None
        """The network for which the worker holds the scheme."""
        self._usable_seen = b""
        self._due = self._running = self._failing = False

    def tick(self) -> None:
        if self._sampling.due():
            self._sample()
        if (usable := self._topology.engine.usable.tobytes()) != self._usable_seen:
            self._usable_seen, self._due = usable, bool(self._history)
        if self._due and not self._running and self._pace.due():
            self._due, self._running = False, True
            self._warn_of_rivals()
            self._commands.submit(Command(self._ask, self._asked, dry_run=True))

    def _sample(self) -> None:
        topology, traffic = self._topology, self._installer.traffic
        # A switch that has not reported since a restart would seem to have no traffic.
        awaited = any(switch.awaited_until for switch in topology.switches.values())
        if awaited or all(traffic.link_bps(link) is None for link in topology.ends):
            return
        index = topology.network.node_index
        self._sum = np.pad(self._sum, (0, len(index) - len(self._sum)))
        for (src, dst), bps in traffic.matrix().items():
            self._sum[index[src], index[dst]] += bps * (src != dst)
        self._samples += 1
        if self._samples == self._samples_per_matrix:
            self._history.append(self._sum / self._samples)
            while len(self._history) > scheme.kept_matrices(len(index)):
                self._history.popleft()
            self._samples, self._sum = 0, np.zeros((0, 0))
            self._unsent, self._due = self._unsent + 1, True

    def _ask(self) -> Report:
        self._commands.run_alone()
        snapshot, limit_s = self._installer.snapshot(NAME), self._settings.time_limit_s
        check_splitting(snapshot)
        history, unsent, self._unsent = list(self._history), self._unsent, 0
        if snapshot.network is self._started_on:
            decide = partial(scheme.decide, history[-unsent:] if unsent else [], snapshot)
            decided = partial(self._decided, snapshot, self._topology.version)
            self._jobs.start(decide, limit_s, decided, NAME)
        else:
            start = partial(scheme.start, self._settings, history, snapshot)
            self._jobs.start(
                start, limit_s + WORKER_SLACK_S, partial(self._started, snapshot), NAME
            )
        return lambda: None

    def _warn_of_rivals(self) -> None:
        lsps = self._installer.lsps.by_name.values()
        if rivals := {lsp.owner for lsp in lsps if lsp.share is not None} - {NAME}:
            why = f"the {min(rivals)} optimizer's LSPs take shares of the same traffic"
            self._log.warn("optimizer.rival", NAME, f"cannot hold its splits, as {why}")

    def _asked(self, _: object, error: Exception | None) -> None:
        if error:
            self._ended(None, error)

    def _started(self, snapshot: Snapshot, _: None, error: Exception | None) -> None:
        if error:
            self._started_on = None
            self._ended(None, error)
        else:
            self._started_on, self._running, self._due = snapshot.network, False, True

    def _decided(
        self, snapshot: Snapshot, version: int, plan: Plan, error: Exception | None
    ) -> None:
        # The worker outlives a scheme that raises, but not one that crashes or overruns.
        if error and not isinstance(error, InputError):
            self._started_on, limit_s = None, self._settings.time_limit_s
            error = MplsteError(f"{error}; it is loaded afresh, with time_limit={limit_s:g}")
        if error or plan.lsps == snapshot.lsps:
            self._ended(None, error)
        else:
            self._commands.submit(
                Command(partial(self._apply, plan, snapshot, version), self._ended)
            )

    def _apply(self, plan: Plan, snapshot: Snapshot, version: int) -> Steps:
        self._commands.run_alone()
        self._installer.check_fresh(NAME, snapshot, version)
        yield from self._installer.install(NAME, plan.lsps)
        old, new = snapshot.lsps, plan.lsps
        differ = sum(old.get(name) != new.get(name) for name in {*old, *new})
        peaks = "the peak utilization goes from {:.1%} to {:.1%}".format(*plan.peaks)
        self._log.add(
            "optimizer.applied", NAME, f"applied a plan for {differ} of its LSPs: {peaks}"
        )
        return lambda: None

    def _ended(self, _: object, error: Exception | None) -> None:
        self._running = False
        if isinstance(error, Stale):
            self._due = True
        elif error:
            self._failing = True
            self._log.warn("optimizer.failed", NAME, f"keeps its last splits: {error}")
        elif self._failing:
            self._failing = False
            self._log.add("optimizer.recovered", NAME, "has made a good decision again")


class _Leftovers(Service):
    """Deletes the LSPs that the scheme of an earlier run has left, as nobody else may."""

    def __init__(self, installer: Installer, commands: Commands) -> None:
        self._installer, self._commands = installer, commands
        self._left = bool(installer.owned_by(NAME))

    def tick(self) -> None:
        if self._left:
            self._commands.submit_own("deleting the LSPs of an earlier scheme", self._delete)

    def _delete(self) -> Steps:
        self._commands.run_alone()
        yield from self._installer.install(NAME, {})

        def deleted() -> None:
            self._left = False

        return deleted
