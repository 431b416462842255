"""The traffic profile that policies expect, which the operator may replace while running."""

from collections.abc import Iterable
from functools import partial
from typing import Any

from typing_extensions import TypedDict

from controller.core.base.commands import Commands
from controller.core.base.events import EventLog
from controller.core.base.journal import Journal
from controller.core.base.spec import DemandSpec, Many, Spec
from controller.core.base.transaction import Report
from controller.core.lsp.policies import Policies
from controller.core.ted.topology import Topology
from topologies.errors import InputError
from topologies.model import Demand

Rows = list[list[Any]]
ProfileEntry = TypedDict(
    "ProfileEntry", {"from": str, "to": str, "bandwidth_bps": int, "class": str | None}
)


class ProfileView(TypedDict):
    """The traffic that pbr and mira were told to expect."""

    demands: list[ProfileEntry]


class ExpectedTraffic(Spec):
    """The traffic that pbr and mira are to expect."""

    demands: Many[DemandSpec]


class TrafficProfile:
    """A replaced profile outlasts a restart, unless the controller is then given another."""

    def __init__(
        self,
        topology: Topology,
        policies: Policies,
        commands: Commands,
        journal: Journal,
        log: EventLog,
    ) -> None:
        self._topology, self._policies, self._commands = topology, policies, commands
        self._journal, self._log = journal, log
        self._given = _rows(policies.demands)
        journal.recall("profile", self._recall)

    def view(self) -> ProfileView:
        rows = _rows(self._policies.demands)
        return {
            "demands": [{"from": a, "to": b, "bandwidth_bps": n, "class": c} for a, b, n, c in rows]
        }

    def replace(self, traffic: ExpectedTraffic) -> Report:
        """A command. No LSP moves: the policies share out the rest in the background."""
        index_of = self._topology.network.index_of
        for entry in traffic.demands:
            if index_of(entry.src) == index_of(entry.dst):
                raise InputError(f"a demand cannot end at {entry.src}, where it starts")
        self._commands.on_undo(partial(self._set, _rows(self._policies.demands)))
        self._set([[d.src, d.dst, d.bandwidth, d.service_class] for d in traffic.demands])
        self._commands.on_confirm(self._policies.tick)
        self._log.add("profile.changed", "profile", "was replaced")
        return self.view

    def _recall(self, key: str, record: dict[str, Rows]) -> None:
        if record["given"] == self._given:
            try:
                self._policies.set_profile(_demands(record["rows"]))
                return
            except InputError as error:
                problem = f"no longer suits the policies: {error}"
                self._log.warn("profile.dropped", "profile", problem)
        self._policies.set_profile(_demands(self._given))
        self._journal.put("profile", key, None)

    def _set(self, rows: Rows) -> None:
        self._policies.set_profile(_demands(rows))
        self._journal.put("profile", "replaced", {"given": self._given, "rows": rows})


def _rows(demands: Iterable[Demand]) -> Rows:
    return [[d.src, d.dst, d.bandwidth_bps, d.service_class] for d in demands]


def _demands(rows: Rows) -> tuple[Demand, ...]:
    return tuple(Demand(src, dst, bps, service_class=name) for src, dst, bps, name in rows)
