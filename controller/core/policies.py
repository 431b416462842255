"""The policies that requests may name, and their slow work, which runs in another process."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from controller.core.commands import Postponed
from controller.core.events import Event, EventLog
from controller.core.settings import Settings
from te_apps.admission import Engine
from te_apps.online.policy import Policy
from te_apps.online.registry import make_policy
from te_apps.request import Refused
from topologies.errors import InputError
from topologies.model import Demand

MAX_POLICIES = 100
POLICY_JOB_TIMEOUT_S = 300.0


class Job(NamedTuple):
    """`run` is pickled and called in a worker. `done` gets its result or its error, in the loop."""

    run: Callable[[], Any]
    timeout_s: float
    done: Callable[[Any, Exception | None], None]


class Policies:
    def __init__(
        self,
        settings: Settings,
        engine: Engine,
        log: EventLog,
        start: Callable[[Job], None],
        adopted: Callable[[], None],
    ) -> None:
        self.busy: set[Policy] = set()
        """Those that have a job out."""
        self._engine, self._log, self._start, self._adopted = engine, log, start, adopted
        self.demands = settings.profile or settings.network.demands
        self._retired: dict[Policy, str] = {}
        self._by_spec = {
            spec: make_policy(spec, allow_files=True, demands=self.demands)
            for spec in settings.policies
        }
        self.loaded = list(self._by_spec.values())
        self.default = self.loaded[0]
        for policy in self.loaded:
            self._by_spec.setdefault(policy.name, policy)
            engine.attach(policy)

    def named(self, spec: str | None) -> Policy:
        """A file's policy can be named only if the operator loaded it."""
        if spec is None:
            return self.default
        if spec not in self._by_spec:
            if len(self._by_spec) >= MAX_POLICIES:
                raise InputError(f"the limit of {MAX_POLICIES} different policies is reached")
            policy = self._by_spec[spec] = make_policy(spec, demands=self.demands)
            self._engine.attach(policy)
            self._start_job(policy)
        if why := self._retired.get(self._by_spec[spec]):
            raise Refused(f"policy {spec} {why}")
        return self._by_spec[spec]

    def retire(self, policy: Policy, why: str) -> None:
        """Call a policy no more. Safe in a signal handler that interrupts the policy itself."""
        if policy in self._retired:
            return
        said = self._retired[policy] = f"is out of use until the controller restarts: {why}"
        self._engine.detach(policy)
        if policy is self.default:
            self.default = make_policy("cspf")
        # The request that it was serving is refused, and its events go with it.
        events: list[Event] = []
        with self._log.held_in(events):
            self._log.add("policy.retired", policy.name, said, "warning")
        self._log.publish(events)

    def named_or_default(self, spec: str | None) -> Policy:
        """For an LSP that was admitted earlier, perhaps by a policy that is no longer loaded."""
        try:
            return self.named(spec)
        except (InputError, Refused) as error:
            self._log.warn("policy.missing", str(spec), f"is replaced by the default: {error}")
            return self.default

    def require(self, spec: str | None) -> None:
        """A new request waits for its policy's job, so that it is routed as in the simulator."""
        if self.named(spec) in self.busy:
            raise Postponed

    def set_profile(self, demands: tuple[Demand, ...]) -> None:
        """Tell every policy. If one raises, the caller must set the old profile again."""
        self.demands = demands
        for policy in self._in_use():
            try:
                policy.set_profile(demands)
            except InputError:
                raise
            except Exception as error:  # It may be a user's code.
                self._failed(policy, error)

    def start_jobs(self) -> None:
        for policy in self._in_use():
            self._start_job(policy)

    def _in_use(self) -> list[Policy]:
        return [p for p in dict.fromkeys(self._by_spec.values()) if p not in self._retired]

    def _start_job(self, policy: Policy) -> None:
        try:
            idle = policy not in self.busy and policy not in self._retired
            run = policy.background_job(self._engine) if idle else None
        except Exception as error:  # It may be a user's code.
            self._failed(policy, error)
            return
        if run is not None:
            self.busy.add(policy)
            self._start(Job(run, POLICY_JOB_TIMEOUT_S, partial(self._adopt, policy)))

    def _adopt(self, policy: Policy, result: Any, error: Exception | None) -> None:
        self.busy.remove(policy)
        try:
            if error:
                raise error
            policy.adopt(self._engine, result)
        except Exception as fault:  # It may be a user's code.
            self._failed(policy, fault)
        self._start_job(policy)
        self._adopted()

    def _failed(self, policy: Policy, error: Exception) -> None:
        self._log.warn("policy.failed", policy.name, f"failed in its background work: {error}")
