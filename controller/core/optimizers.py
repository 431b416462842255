"""Runs the optimizers: on request or on a trigger, in a worker, and never on a stale network."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Protocol

from pydantic import Field

from controller.core.commands import Command, Reply, Report
from controller.core.errors import NotFound
from controller.core.policies import Job
from controller.core.spec import Spec, checked
from te_apps.request import Refused
from topologies.errors import MplsteError, unknown

if TYPE_CHECKING:
    from controller.core.core import Core

# Beyond the solver's own limit: time to start, and once to compile its kernels.
WORKER_SLACK_S = 90.0


class Options(Spec):
    time_limit: Annotated[float, Field(gt=0, le=86_400)] = 30
    """Seconds, after which the solver gives its best plan so far."""


class Triggers(Spec):
    """When the controller runs an optimizer by itself, and applies its plan."""

    on_failure: bool = False
    """After a link has failed and been repaired locally, or has come back."""
    every: Annotated[float, Field(ge=1)] | None = None
    above: Annotated[float, Field(gt=0, le=10)] | None = None
    """A measured utilization, as a fraction."""
    hold_down: Annotated[float, Field(ge=0)] = 30
    min_gain: Annotated[float, Field(ge=0, le=1)] = 0.02
    """The least fall in the peak utilization that is worth a change."""
    options: dict[str, Any] = Field(default_factory=dict)


class Proposal(NamedTuple):
    """`before` and `after` are each link's utilization by id, and `peaks` what is minimized."""

    before: list[float]
    after: list[float]
    peaks: tuple[float, float]
    report: dict[str, Any]
    """With `lsps`, and the names of those `added`, `changed` and `deleted`."""
    install: Callable[[], None]
    """Runs as a command. It raises if the plan no longer fits."""
    is_repair: bool = False
    """It carries traffic that is down now, so a trigger applies it even if the peak rises."""


class Task(NamedTuple):
    solve: Callable[[], Any]
    """Pickled, and called in a worker."""
    propose: Callable[[Any], Proposal]


class Optimizer(Protocol):
    @property
    def options(self) -> type[Options]: ...

    def prepare(self, core: "Core", options: Any) -> Task:
        """Take a snapshot, or raise `Refused` if there is nothing to optimize."""


class _Plan(NamedTuple):
    id: int
    version: int
    proposal: Proposal


@dataclass
class _State:
    optimizer: Optimizer
    triggers: Triggers | None = None
    running: bool = False
    plan: _Plan | None = None
    last_start: float = -float("inf")
    timer_start: float = 0.0
    links_seen: frozenset[int] = frozenset()
    owed: str = ""
    """Why a run is due, once the hold-down allows it."""


class Optimizers:
    def __init__(self, core: "Core", kinds: Mapping[str, Optimizer]) -> None:
        self._core, self._ids = core, count(1)
        self._states = {kind: _State(optimizer) for kind, optimizer in kinds.items()}
        for kind, record in core.journal.recall("triggers").items():
            self._arm(kind, checked(Triggers, record))

    def run(self, kind: str, options: Mapping[str, Any], apply: bool, reply: Reply) -> None:
        def planned(plan: _Plan | None, error: Exception | None) -> None:
            if plan is None:
                reply(None, error)
            elif apply:
                self._core.commands.submit(Command(partial(self.apply, kind, plan.id), reply))
            else:
                reply(self._report(kind, plan, applied=False), None)

        self._plan(kind, options, planned)

    def apply(self, kind: str, plan_id: int) -> Report:
        """A command: install the plan that was last shown."""
        plan = self._state(kind).plan
        if plan is None or plan.id != plan_id:
            raise Refused(f"plan {plan_id} is not the newest {kind} plan; make a new one")
        self._check_fresh(plan.version)
        plan.proposal.install()
        self._core.log.add("optimizer.applied", kind, f"applied a plan: {_change(plan.proposal)}")

        def report() -> dict[str, Any]:
            self._state(kind).plan = None
            return self._report(kind, plan, applied=True)

        return report

    def triggers(self) -> dict[str, Any]:
        states = self._states.items()
        return {kind: state.triggers and state.triggers.model_dump() for kind, state in states}

    def set_triggers(self, kind: str, triggers: Triggers | None) -> Report:
        """A command."""
        state = self._state(kind)
        if triggers:
            # Bad options are told now. What is lacking only today, such as traffic, may yet come.
            with suppress(Refused):
                options = checked(state.optimizer.options, triggers.options)
                state.optimizer.prepare(self._core, options)
        self._core.commands.on_undo(partial(self._arm, kind, state.triggers))
        self._arm(kind, triggers)
        return self.triggers

    def tick(self) -> None:
        """Call about once a second, when the switches have confirmed every repair."""
        now = self._core.clock.now
        for kind, state in self._states.items():
            if (triggers := state.triggers) is None:
                continue
            links = self._usable_links()
            if triggers.on_failure and links != state.links_seen:
                state.owed = "a link failed" if state.links_seen - links else "a link came back"
            state.links_seen = links
            if state.running or now < state.last_start + triggers.hold_down:
                continue
            if why := state.owed or self._alarm(state, triggers):
                state.owed, state.last_start, state.timer_start = "", now, now
                self._core.log.add("optimizer.triggered", kind, f"was triggered: {why}")
                done = partial(self._triggered, kind, why, self._core.topology.version)
                self._plan(kind, triggers.options, done)

    def _alarm(self, state: _State, triggers: Triggers) -> str:
        core = self._core
        if triggers.every and core.clock.now >= state.timer_start + triggers.every:
            return "its timer ran out"
        for link in core.topology.network.links if triggers.above else ():
            load = (core.traffic.link_bps(link.id) or 0) / (link.capacity_bps or float("inf"))
            if triggers.above and load > triggers.above:
                return f"link {link} is at {load:.0%}"
        return ""

    def _triggered(
        self, kind: str, why: str, version: int, plan: _Plan | None, error: Exception | None
    ) -> None:
        state, log = self._states[kind], self._core.log

        def ended(_: object, failure: Exception | None) -> None:
            if failure:
                log.add("optimizer.failed", kind, f"changed nothing: {failure}", "warning")
                if self._core.topology.version != version:
                    state.owed = why

        if plan is None or state.triggers is None:
            ended(None, error)
            return
        gain = _gain(plan.proposal)
        if plan.proposal.is_repair or (gain > 0 and gain >= state.triggers.min_gain):
            self._core.commands.submit(Command(partial(self.apply, kind, plan.id), ended))
        else:
            log.add("optimizer.skipped", kind, f"gains too little: {_change(plan.proposal)}")

    def _plan(self, kind: str, given: Mapping[str, Any], done: Reply) -> None:
        core, state = self._core, self._state(kind)
        options = checked(state.optimizer.options, given)
        if state.running:
            raise Refused(f"the {kind} optimizer is already running")
        state.running = True

        def start() -> None:
            task = state.optimizer.prepare(core, options)
            finish = partial(solved, task, core.topology.version)
            core.start_job(Job(task.solve, options.time_limit + WORKER_SLACK_S, finish))

        def started(_: object, error: Exception | None) -> None:
            if error:
                state.running = False
                done(None, error)

        def solved(task: Task, version: int, result: Any, error: Exception | None) -> None:
            state.running = False
            try:
                if error:
                    raise error
                self._check_fresh(version)
                state.plan = _Plan(next(self._ids), version, task.propose(result))
            except MplsteError as failure:
                done(None, failure)
            else:
                done(state.plan, None)

        core.commands.when_settled(start, started)

    def _check_fresh(self, version: int) -> None:
        if self._core.topology.version != version:
            raise Refused("the topology has changed since the plan was begun; make a new one")

    def _report(self, kind: str, plan: _Plan, applied: bool) -> dict[str, Any]:
        proposal, links = plan.proposal, self._core.topology.network.links
        return {
            "optimizer": kind,
            "plan": plan.id,
            "applied": applied,
            "max_utilization_before": proposal.peaks[0],
            "max_utilization": proposal.peaks[1],
            **proposal.report,
            "links": [
                {"id": link.id, "from": link.src, "to": link.dst, "before": before, "after": after}
                for link, before, after in zip(links, proposal.before, proposal.after, strict=False)
            ],
        }

    def _arm(self, kind: str, triggers: Triggers | None) -> None:
        state = self._states[kind]
        state.triggers, state.owed = triggers, ""
        state.timer_start, state.links_seen = self._core.clock.now, self._usable_links()
        self._core.journal.put("triggers", kind, triggers and triggers.written())

    def _usable_links(self) -> frozenset[int]:
        return frozenset(link for link, usable in enumerate(self._core.engine.usable) if usable)

    def _state(self, kind: str) -> _State:
        if kind not in self._states:
            raise NotFound(unknown("optimizer", kind, self._states))
        return self._states[kind]


def _gain(proposal: Proposal) -> float:
    """One failure can fix the peak. A better working state then counts, unless the peak rises."""
    before, after = proposal.peaks
    working = max(proposal.before, default=0) - max(proposal.after, default=0)
    return before - after if after > before + 1e-6 else max(before - after, working)


def _change(proposal: Proposal) -> str:
    return "the peak utilization goes from {:.1%} to {:.1%}".format(*proposal.peaks)
