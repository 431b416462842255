"""The traffic profile that policies expect, which the operator may replace while running."""

from functools import partial
from typing import TYPE_CHECKING, Any

from pydantic import Field

from controller.core.commands import Report
from controller.core.spec import Bandwidth, Name, Spec
from topologies.errors import InputError
from topologies.model import Demand

if TYPE_CHECKING:
    from controller.core.core import Core


class ExpectedClass(Spec):
    src: str = Field(alias="from")
    dst: str = Field(alias="to")
    bandwidth: Bandwidth
    service_class: Name | None = Field(None, alias="class")


class ExpectedTraffic(Spec):
    demands: tuple[ExpectedClass, ...]


def view(core: "Core") -> dict[str, Any]:
    keys = "from", "to", "bandwidth_bps", "class"
    return {"demands": [dict(zip(keys, row, strict=True)) for row in _rows(core.policies.demands)]}


def replace(core: "Core", traffic: ExpectedTraffic) -> Report:
    """No LSP moves. The policies share out the rest of the network in the background."""
    for entry in traffic.demands:
        if core.topology.network.index_of(entry.src) == core.topology.network.index_of(entry.dst):
            raise InputError(f"a demand cannot end at {entry.src}, where it starts")
    rows = [[d.src, d.dst, d.bandwidth, d.service_class] for d in traffic.demands]
    core.commands.on_undo(partial(_set, core, _rows(core.policies.demands)))
    _set(core, rows)
    core.policies.start_jobs()
    core.log.add("profile.changed", "profile", "was replaced")
    return lambda: view(core)


def recall(core: "Core") -> None:
    """A replaced profile outlasts a restart, unless the controller is now given another."""
    record = core.journal.recall("profile").get("replaced")
    if record is None:
        return
    if record["given"] == _given(core):
        try:
            core.policies.set_profile(_demands(record["rows"]))
            return
        except InputError as error:
            core.log.warn("profile.dropped", "profile", f"no longer suits the policies: {error}")
    core.policies.set_profile(_demands(_given(core)))
    core.journal.put("profile", "replaced", None)


def _set(core: "Core", rows: list[list[Any]]) -> None:
    core.policies.set_profile(_demands(rows))
    core.journal.put("profile", "replaced", {"given": _given(core), "rows": rows})


def _given(core: "Core") -> list[list[Any]]:
    return _rows(core.settings.profile or core.settings.network.demands)


def _rows(demands: tuple[Demand, ...]) -> list[list[Any]]:
    return [[d.src, d.dst, d.bandwidth_bps, d.service_class] for d in demands]


def _demands(rows: list[list[Any]]) -> tuple[Demand, ...]:
    return tuple(Demand(src, dst, bps, service_class=name) for src, dst, bps, name in rows)
