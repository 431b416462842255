"""Runs the apps: on request or on a trigger, in a worker, and never on a stale network."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from operator import call
from typing import Annotated, Any, NamedTuple

from pydantic import Field
from typing_extensions import TypedDict

from controller.core.apps.app import App, Options, Plan, Snapshot
from controller.core.apps.forecast import Forecasts
from controller.core.apps.installer import Installer, Stale
from controller.core.base.clock import Clock, Every
from controller.core.base.commands import Commands
from controller.core.base.errors import NotFound
from controller.core.base.events import EventLog
from controller.core.base.jobs import Jobs
from controller.core.base.journal import Journal
from controller.core.base.receipts import Once
from controller.core.base.spec import Spec, checked
from controller.core.base.transaction import Command, Reply, Report, Steps
from controller.core.service import Service
from te_apps.request import Refused
from topologies.errors import unknown

# Beyond the solver's own limit: time to start, and once to compile its kernels.
WORKER_SLACK_S = 90.0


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


class PlanView(TypedDict):
    """A plan, and what it would change. Each optimizer adds keys of its own."""

    optimizer: str
    plan: Annotated[int, Field(description="The id to apply it by.")]
    applied: bool
    max_utilization_before: float
    max_utilization: float
    lsps: list[dict[str, Any]]
    added: list[str]
    changed: list[str]
    deleted: list[str]
    links: Annotated[
        list[dict[str, Any]], Field(description="With utilization `before` and `after`.")
    ]


class Deleted(TypedDict):
    """The names of the LSPs that were deleted."""

    deleted: list[str]


class _Made(NamedTuple):
    plan: Plan
    view: PlanView
    snapshot: Snapshot
    version: int


@dataclass
class _State:
    app: App
    triggers: Triggers | None = None
    options: Options = field(default_factory=Options)
    """Those of the triggers."""
    running: bool = False
    newest: _Made | None = None
    last_start: float = -float("inf")
    timer_start: float = 0.0
    usable_seen: bytes = b""
    owed: str = ""
    """Why a run is due, once the hold-down allows it."""


class Apps(Service):
    """Keeps each app's newest plan and its triggers."""

    def __init__(
        self,
        apps: Iterable[App],
        installer: Installer,
        commands: Commands,
        jobs: Jobs,
        clock: Clock,
        journal: Journal,
        log: EventLog,
    ) -> None:
        self._installer, self._topology, self._commands = installer, installer.topology, commands
        self._jobs, self._clock, self._journal, self._log = jobs, clock, journal, log
        self._states = {app.name: _State(app) for app in apps}
        self._ids, self._timer = count(1), Every(clock, 1.0)
        self.forecasts = Forecasts(installer.topology, commands)
        journal.recall("triggers", self._recall)

    def checker(self, name: str, for_later: bool = False) -> Callable[[Mapping[str, Any]], Options]:
        """A function that reads an app's options, and that any thread may call.

        What is lacking only today, such as traffic, does not refuse options that are `for_later`.
        """
        app, snapshot = self._state(name).app, self._installer.snapshot(name)

        def check(given: Mapping[str, Any]) -> Options:
            options = checked(app.options, given)
            try:
                app.check(snapshot, options)
            except Refused:
                if not for_later:
                    raise
            return options

        return check

    def run(
        self, name: str, options: Options, apply: bool, reply: Reply, once: Once = call
    ) -> None:
        def planned(made: _Made | None, error: Exception | None) -> None:
            if made and apply:
                install = partial(self._apply, name, made)
                self._commands.submit(Command(partial(once, install), reply))
            else:
                reply(made and made.view, error)

        self._plan(self._state(name), options, planned)

    def apply(self, name: str, plan_id: int) -> Steps:
        """A command: install the plan that was last shown."""
        made = self._state(name).newest
        if made is None or made.view["plan"] != plan_id:
            raise Refused(f"plan {plan_id} is not the newest {name} plan; make a new one")
        return self._apply(name, made)

    def clear(self, name: str) -> Steps:
        """A command: delete an app's LSPs."""
        deleted = list(self._installer.owned_by(self._state(name).app.name))
        yield from self._installer.install(name, {})
        return lambda: Deleted(deleted=deleted)

    def triggers(self) -> dict[str, dict[str, Any] | None]:
        return {
            name: dict(state.triggers) if state.triggers else None
            for name, state in self._states.items()
        }

    def set_triggers(self, name: str, triggers: Triggers | None, options: Options) -> Report:
        """A command. `options` are the triggers' own, as `checker` has read them."""
        state = self._state(name)
        self._commands.claim((Triggers, name))
        self._commands.on_undo(partial(self._arm, state, state.triggers, state.options))
        self._arm(state, triggers, options)
        return self.triggers

    def tick(self) -> None:
        now, usable = self._clock.now, self._topology.engine.usable
        for name, state in self._states.items() if self._timer.due() else ():
            if (triggers := state.triggers) is None:
                continue
            if triggers.on_failure and usable.tobytes() != state.usable_seen:
                lost = any(
                    was > is_now for was, is_now in zip(state.usable_seen, usable, strict=False)
                )
                state.owed = "a link failed" if lost else "a link came back"
            state.usable_seen = usable.tobytes()
            if state.running or now < state.last_start + triggers.hold_down:
                continue
            if why := state.owed or self._alarm(state, triggers):
                state.owed, state.last_start, state.timer_start = "", now, now
                self._log.add("optimizer.triggered", name, f"was triggered: {why}")
                self._plan(state, state.options, partial(self._triggered, state, why))

    def _alarm(self, state: _State, triggers: Triggers) -> str:
        if triggers.every and self._clock.now >= state.timer_start + triggers.every:
            return "its timer ran out"
        link_bps = self._installer.traffic.link_bps
        for link in self._topology.network.links if triggers.above else ():
            load = (link_bps(link.id) or 0) / (link.capacity_bps or float("inf"))
            if triggers.above and load > triggers.above:
                return f"link {link} is at {load:.0%}"
        return ""

    def _triggered(
        self, state: _State, why: str, made: _Made | None, error: Exception | None
    ) -> None:
        name = state.app.name

        def ended(_: object, failure: Exception | None) -> None:
            if failure:
                self._log.add("optimizer.failed", name, f"changed nothing: {failure}", "warning")
            if isinstance(failure, Stale):
                state.owed = why

        if made is None or state.triggers is None:
            ended(None, error)
        elif made.plan.is_repair or 0 < _gain(made.plan) >= state.triggers.min_gain:
            self._commands.submit(Command(partial(self._apply, name, made), ended))
        else:
            self._log.add("optimizer.skipped", name, f"gains too little: {_change(made.plan)}")

    def _plan(self, state: _State, options: Options, done: Reply) -> None:
        name = state.app.name
        if state.running:
            raise Refused(f"the {name} optimizer is already running")
        state.running = True

        def start() -> Report:
            self._commands.run_alone()
            snapshot = self._installer.snapshot(name)
            work = partial(_work, state.app, snapshot, options, next(self._ids))
            finish = partial(solved, snapshot, self._topology.version)
            self._jobs.start(work, options.time_limit + WORKER_SLACK_S, finish)
            return lambda: None

        def ended(made: _Made | None, error: Exception | None) -> None:
            if made or error:
                state.running = False
                done(made, error)

        def solved(snapshot: Snapshot, version: int, result: Any, error: Exception | None) -> None:
            def keep() -> Report:
                self._commands.run_alone()
                self._installer.check_fresh(name, snapshot, version)
                made = state.newest = _Made(result[0], result[1], snapshot, version)
                return lambda: made

            if error:
                ended(None, error)
            else:
                self._commands.submit(Command(keep, ended, dry_run=True))

        self._commands.submit(Command(start, ended, dry_run=True))

    def _apply(self, name: str, made: _Made) -> Steps:
        self._commands.run_alone()
        self._installer.check_fresh(name, made.snapshot, made.version)
        yield from self._installer.install(name, made.plan.lsps)
        self.forecasts.keep(name, made.plan, made.snapshot)
        self._log.add("optimizer.applied", name, f"applied a plan: {_change(made.plan)}")

        def use_up() -> None:
            if self._states[name].newest is made:
                self._states[name].newest = None

        self._commands.on_confirm(use_up)
        return lambda: made.view | {"applied": True}

    def _recall(self, name: str, record: dict[str, Any]) -> None:
        state, triggers = self._states[name], checked(Triggers, record)
        self._arm(state, triggers, checked(state.app.options, triggers.options))

    def _arm(self, state: _State, triggers: Triggers | None, options: Options) -> None:
        state.triggers, state.options, state.owed = triggers, options, ""
        state.timer_start, state.usable_seen = (
            self._clock.now,
            self._topology.engine.usable.tobytes(),
        )
        self._journal.put("triggers", state.app.name, triggers and triggers.written())

    def _state(self, name: str) -> _State:
        if name not in self._states:
            raise NotFound(unknown("optimizer", name, self._states))
        return self._states[name]


def _work(
    app: App, snapshot: Snapshot, options: Options, plan_id: int
) -> tuple[Plan, dict[str, Any]]:
    """The worker's part: the plan, and its view."""
    app.check(snapshot, options)
    plan, network = app.plan(snapshot, options), snapshot.network
    old, new = snapshot.lsps, plan.lsps
    lsps = [
        {"name": name, "from": lsp.src, "to": lsp.dst}
        | {"path": network.path_nodes(lsp.path) if lsp.path else [], "share": lsp.share}
        for name, lsp in new.items()
    ]
    return plan, {
        "optimizer": app.name,
        "plan": plan_id,
        "applied": False,
        "max_utilization_before": plan.peaks[0],
        "max_utilization": plan.peaks[1],
        "lsps": lsps,
        "added": sorted(new.keys() - old.keys()),
        "changed": sorted(name for name in new.keys() & old.keys() if new[name] != old[name]),
        "deleted": sorted(old.keys() - new.keys()),
        **plan.report,
        "links": [
            {"id": link.id, "from": link.src, "to": link.dst, "before": before, "after": after}
            for link, before, after in zip(network.links, plan.before, plan.after, strict=False)
        ],
    }


def _gain(plan: Plan) -> float:
    """One failure can fix the peak. A better working state then counts, unless the peak rises."""
    before, after = plan.peaks
    working = max(plan.before, default=0) - max(plan.after, default=0)
    return before - after if after > before + 1e-6 else max(before - after, working)


def _change(plan: Plan) -> str:
    return "the peak utilization goes from {:.1%} to {:.1%}".format(*plan.peaks)
