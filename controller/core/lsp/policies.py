"""The policies that requests may name, and their slow work, which runs in another process."""

from collections import defaultdict
from functools import partial
from typing import Any

from controller.core.base.clock import Backoff, Clock, Every
from controller.core.base.commands import Commands
from controller.core.base.events import EventLog
from controller.core.base.jobs import Jobs
from controller.core.base.settings import Settings
from controller.core.base.transaction import Postponed
from controller.core.service import Service
from te_apps.admission import Engine
from te_apps.online.policy import Policy
from te_apps.online.registry import make_policy
from te_apps.request import Refused
from topologies.errors import InputError
from topologies.model import Demand

MAX_POLICIES = 100
JOB_TIMEOUT_S = 300.0
LONGEST_WAIT_S = 120.0
"""For a request whose policy has a job out."""
UNUSED_S = 60.0


class Policies(Service):
    """Those that the operator has loaded stay. One that a request names stays while it is used."""

    def __init__(
        self,
        engine: Engine,
        commands: Commands,
        jobs: Jobs,
        settings: Settings,
        clock: Clock,
        log: EventLog,
    ) -> None:
        self.demands = settings.profile or settings.network.demands
        self.adopted = 0
        """Counts the results of jobs, after each of which a policy may decide otherwise."""
        self._engine, self._commands, self._jobs = engine, commands, jobs
        self._clock, self._log = clock, log
        self._by_spec = {
            spec: make_policy(spec, allow_files=True, demands=self.demands)
            for spec in settings.policies
        }
        self.loaded = list(self._by_spec.values())
        self.default = self.loaded[0]
        for policy in self.loaded:
            self._by_spec.setdefault(policy.name, policy)
            engine.attach(policy)
        self._named_lately: set[str] = set()
        self._sweep_timer = Every(clock, UNUSED_S)
        self._job_of: dict[Policy, object] = {}
        self._faults: dict[Policy, str] = {}
        self._backoffs = defaultdict[Policy, Backoff](lambda: Backoff(clock, 1.0, 60.0))
        self._retired: dict[Policy, str] = {}

    @property
    def busy(self) -> bool:
        return not self._job_of.keys() <= self._faults.keys()

    def named(self, spec: str | None) -> Policy:
        """A file's policy can be named only if the operator loaded it."""
        if spec is None:
            return self.default
        if spec not in self._by_spec:
            policy = make_policy(spec, demands=self.demands)
            if len(self._by_spec) >= MAX_POLICIES:
                self._drop_unused(spared=set())
            if len(self._by_spec) >= MAX_POLICIES:
                raise InputError(f"the limit of {MAX_POLICIES} different policies is reached")
            self._by_spec[spec] = policy
            self._engine.attach(policy)
            self._start_job(policy)
        self._named_lately.add(spec)
        if why := self._retired.get(self._by_spec[spec]):
            raise Refused(f"policy {spec} {why}")
        return self._by_spec[spec]

    def named_or_default(self, spec: str | None) -> Policy:
        """For an LSP that was admitted earlier, perhaps by a policy that is no longer loaded."""
        try:
            return self.named(spec)
        except (InputError, Refused) as error:
            self._log.warn("policy.missing", str(spec), f"is replaced by the default: {error}")
            return self.default

    def require(self, spec: str | None) -> None:
        """A request waits for its policy's job, once, so that it is routed as in the simulator."""
        policy, notes = self.named(spec), self._commands.notes
        if job := self._job_of.get(policy):
            if policy not in notes:
                notes[policy], end = job, self._clock.now + LONGEST_WAIT_S
                raise Postponed(
                    lambda: self._job_of.get(policy) is not job or self._clock.now > end
                )
            if notes[policy] is job:
                raise Refused(f"policy {policy.name} is still at its background work; try later")
        if fault := self._faults.get(policy):
            raise Refused(f"policy {policy.name} {fault}")

    def retire(self, policy: Policy, why: str) -> None:
        """Call a policy no more. Safe in a signal handler that interrupts the policy itself."""
        if policy not in self._retired:
            said = self._retired[policy] = f"is out of use until the controller restarts: {why}"
            self._engine.detach(policy)
            if policy is self.default:
                self.default = make_policy("cspf")
            self._log.publish("policy.retired", policy.name, said, "warning")

    def set_profile(self, demands: tuple[Demand, ...]) -> None:
        """Tell every policy. If one raises, the caller must set the old profile again."""
        self.demands = demands
        for policy in self._in_use():
            try:
                policy.set_profile(demands)
            except InputError:
                raise
            except (Exception, SystemExit) as error:  # It may be a user's code.
                self._failed(policy, error)

    def tick(self) -> None:
        if self._commands.paused:
            return
        if self._sweep_timer.due():
            self._drop_unused(self._named_lately)
            self._named_lately = set()
        for policy in self._in_use():
            self._start_job(policy)

    def _in_use(self) -> list[Policy]:
        return [p for p in dict.fromkeys(self._by_spec.values()) if p not in self._retired]

    def _drop_unused(self, spared: set[str]) -> None:
        used = {lsp.policy for lsp in self._engine.lsps.values()}
        used.update(self.loaded, self._job_of, self._retired)
        for spec, policy in list(self._by_spec.items()):
            if policy not in used and spec not in spared:
                self._engine.detach(self._by_spec.pop(spec))
                self._faults.pop(policy, None)
                self._backoffs.pop(policy, None)

    def _start_job(self, policy: Policy) -> None:
        if policy in self._job_of or (policy in self._faults and not self._backoffs[policy].over):
            return
        try:
            run = policy.background_job(self._engine)
        except (Exception, SystemExit) as error:  # It may be a user's code.
            self._failed(policy, error)
            return
        if run is None:
            self._faults.pop(policy, None)
        else:
            self._job_of[policy] = object()
            self._jobs.start(run, JOB_TIMEOUT_S, partial(self._adopt, policy))

    def _adopt(self, policy: Policy, result: Any, error: Exception | None) -> None:
        del self._job_of[policy]
        self._faults.pop(policy, None)
        try:
            if error:
                raise error
            policy.adopt(self._engine, result)
            self.adopted += 1
        except (Exception, SystemExit) as fault:  # It may be a user's code.
            self._failed(policy, fault)

    def _failed(self, policy: Policy, error: BaseException) -> None:
        self._faults[policy] = f"failed in its background work: {error}"
        self._backoffs[policy].fail()
        self._log.warn("policy.failed", policy.name, self._faults[policy])
