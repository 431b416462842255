"""What an applied plan expects of the links and of its LSPs, for as long as that holds."""

from functools import partial
from typing import Annotated, Any

from pydantic import Field
from typing_extensions import TypedDict

from controller.core.apps.app import Plan, Snapshot
from controller.core.base.commands import Commands
from controller.core.base.journal import Journal
from controller.core.ted.topology import Topology


class Forecast(TypedDict):
    """The traffic that an applied plan expects."""

    lsps: Annotated[dict[str, int], Field(description="In bit/s, by name.")]
    links: Annotated[
        dict[int, int], Field(description="In bit/s, by id: the IGP, the plan and reservations.")
    ]


class Forecasts:
    """A plan's LSPs reserve nothing, so the ledger knows nothing of their traffic."""

    def __init__(self, topology: Topology, commands: Commands, journal: Journal) -> None:
        self._topology, self._commands, self._journal = topology, commands, journal
        self._records: dict[str, dict[str, Any]] = {}
        journal.recall("forecast", self._recall)

    def keep(self, app: str, plan: Plan, snapshot: Snapshot) -> None:
        """In the command that installs the plan."""
        self.drop(app)
        rates = {lsp.get("name"): lsp.get("bandwidth_bps") for lsp in plan.report.get("lsps", ())}
        lsps = {name: rates.get(name) for name, lsp in plan.lsps.items() if lsp.share is not None}
        links = [
            [*snapshot.ports[link.id], round(after * link.capacity_bps) - reserved]
            for link, after, reserved in zip(
                snapshot.network.links, plan.after, snapshot.reserved_bps, strict=False
            )
            if link.capacity_bps and link.id not in snapshot.down
        ]
        self._set(app, {"lsps": lsps, "links": links} if lsps and links else None)

    def drop(self, app: str) -> None:
        self._commands.on_undo(partial(self._set, app, self._records.get(app)))
        self._set(app, None)

    def current(self) -> dict[str, Forecast]:
        """By app. A forecast ends when one of its LSPs does, or a link goes or comes."""
        topology, engine = self._topology, self._topology.engine
        usable = {link for link in topology.ends if engine.usable[link]}
        found = {}
        for app, record in self._records.items():
            links = {topology.link_from.get((d, port), -1): bps for d, port, bps in record["links"]}
            if links.keys() == usable and all(name in engine.lsps for name in record["lsps"]):
                found[app] = Forecast(
                    lsps={name: bps for name, bps in record["lsps"].items() if bps is not None},
                    links={i: bps + engine.ledger.reserved_bps(i) for i, bps in links.items()},
                )
        return found

    def _recall(self, app: str, record: dict[str, Any]) -> None:
        links = [[int(dpid), int(port), int(bps)] for dpid, port, bps in record["links"]]
        self._records[app] = {"lsps": dict(record["lsps"]), "links": links}

    def _set(self, app: str, record: dict[str, Any] | None) -> None:
        if self._records.pop(app, None) != record:
            self._journal.put("forecast", app, record)
        if record:
            self._records[app] = record
