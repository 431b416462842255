"""What an applied plan expects of the links and of its LSPs, for as long as that holds."""

from functools import partial
from typing import Annotated, NamedTuple

from pydantic import Field
from typing_extensions import TypedDict

from controller.core.apps.app import Plan, Snapshot
from controller.core.base.commands import Commands
from controller.core.ted.topology import Topology


class Forecast(TypedDict):
    """The traffic that an applied plan expects."""

    lsps: Annotated[dict[str, int], Field(description="In bit/s, by name.")]
    links: Annotated[
        dict[int, int], Field(description="In bit/s, by id: the IGP, the plan and reservations.")
    ]


class _Expected(NamedTuple):
    lsps: dict[str, int | None]
    unreserved_bps: dict[int, int]
    """On each link that was in service."""


class Forecasts:
    """A plan's LSPs reserve nothing, so the ledger knows nothing of their traffic.

    Like measurements, forecasts are not stored.
    """

    def __init__(self, topology: Topology, commands: Commands) -> None:
        self._topology, self._commands = topology, commands
        self._by_app: dict[str, _Expected] = {}

    def keep(self, app: str, plan: Plan, snapshot: Snapshot) -> None:
        """In the command that installs the plan."""
        rates = {lsp.get("name"): lsp.get("bandwidth_bps") for lsp in plan.report.get("lsps", ())}
        lsps = {name: rates.get(name) for name, lsp in plan.lsps.items() if lsp.share is not None}
        links = zip(snapshot.network.links, plan.after, snapshot.reserved_bps, strict=False)
        unreserved = {
            link.id: round(after * (link.capacity_bps or 0)) - reserved
            for link, after, reserved in links
            if link.id not in snapshot.down
        }
        before = self._by_app.get(app, _Expected({}, {}))
        self._commands.on_undo(partial(self._by_app.__setitem__, app, before))
        self._by_app[app] = _Expected(lsps, unreserved)

    def current(self) -> dict[str, Forecast]:
        """By app. One holds while its LSPs are up, and the same links are in service."""
        engine = self._topology.engine
        usable = {link for link, is_usable in enumerate(engine.usable) if is_usable}
        return {
            app: Forecast(
                lsps={name: bps for name, bps in lsps.items() if bps is not None},
                links={link: bps + engine.ledger.reserved_bps(link) for link, bps in links.items()},
            )
            for app, (lsps, links) in self._by_app.items()
            if lsps and lsps.keys() <= engine.lsps.keys() and links.keys() == usable
        }
