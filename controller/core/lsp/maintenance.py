"""What an operator does to the network as a whole: drain, forget, and re-optimize."""

from collections.abc import Sequence

from typing_extensions import TypedDict

from controller.core.base.clock import Every
from controller.core.base.commands import Commands
from controller.core.base.events import EventLog
from controller.core.base.transaction import Report, Steps
from controller.core.l3.neighbors import Neighbors
from controller.core.lsp.operations import LspOperations
from controller.core.lsp.record import Lsp, Owner, to_request
from controller.core.lsp.restoration import Restoration
from controller.core.service import Service
from controller.core.ted.switches import Switch
from controller.core.ted.topology import Cable
from te_apps.request import Path, Refused
from topologies.errors import InputError, MplsteError


class Move(TypedDict):
    """An LSP that has changed its path."""

    name: str
    was: list[str]
    path: list[str]


class Drained(TypedDict):
    """`staying` has the LSPs on drained links that have nowhere else to go."""

    drained: bool
    moved: list[str]
    staying: list[str]


class Forgotten(TypedDict):
    """The names of what was forgotten."""

    switches: list[str]
    links: list[str]


class Maintenance(Service):
    """Each public method is a command. `timer` says when to re-optimize unasked."""

    def __init__(
        self,
        operations: LspOperations,
        restoration: Restoration,
        neighbors: Neighbors,
        commands: Commands,
        timer: Every,
        log: EventLog,
    ) -> None:
        self._topology, self._lsps = operations.topology, operations.lsps
        self._operations, self._restoration, self._neighbors = operations, restoration, neighbors
        self._commands, self._timer, self._log = commands, timer, log

    def tick(self) -> None:
        if self._timer.due():
            self._commands.submit_own("re-optimization", self.reoptimize)

    def drain(self, node: str | None, link: tuple[str, str] | None, drained: bool) -> Steps:
        """Move all traffic off a node or the cables between two, or let it back on."""
        topology, lsps = self._topology, self._lsps.by_name
        switch, cables = self._find(node, link)
        was = {each: each.drained for each in cables}, switch is not None and switch.drained

        def mark(cables_drained: dict[Cable, bool], switch_drained: bool) -> None:
            if switch:
                switch.drained = switch_drained
                topology.switches.save(switch)
                topology.switch_changed(switch)
            for cable in cables_drained.keys() & topology.cables:
                cable.drained = cables_drained[cable]
                topology.save(cable)
            self._commands.compile_all()

        before = {name: lsp.path for name, lsp in lsps.items() if lsp.placement}
        subject = node or "-".join(link or ())
        self._log.add("drain", subject, "is drained" if drained else "is back in service")
        self._commands.on_undo(lambda: mark(*was))
        mark(dict.fromkeys(cables, drained), drained)
        yield from self._restoration.catch_up()
        moved = [n for n, path in before.items() if n in lsps and lsps[n].path not in ((), path)]
        return lambda: Drained(
            drained=drained, moved=moved, staying=self._restoration.on_drained_links()
        )

    def forget(self, node: str | None, link: tuple[str, str] | None) -> Report:
        """Drop a switch with its cables, or the cables between two switches, that are gone."""
        topology = self._topology
        switch, cables = self._find(node, link)

        if switch:
            self._commands.claim((Switch, switch.dpid))
            self._check_unused(switch)

        # No rule depends on what is down, so there is nothing to confirm, and nothing to undo.
        def report() -> Forgotten:
            if switch:
                self._check_unused(switch)
            found = topology.cables_of(switch) if switch else topology.cables
            gone = [cable for cable in found if not cable.up and (switch or cable in cables)]
            if not (switch or gone):
                raise Refused(f"the link {'-'.join(link or ())} is up, and would be found again")
            names = [topology.describe(cable) for cable in gone]
            for cable, name in zip(gone, names, strict=True):
                topology.remove_cable(cable)
                self._log.add("link.forgotten", name, "was forgotten")
            if switch:
                topology.switches.forget(switch)
                topology.switch_changed(switch)
            return {"switches": [switch.name] if switch else [], "links": names}

        return report

    def reoptimize(self, names: Sequence[str] = ()) -> Steps:
        """Move each LSP whose policy now finds it a better path."""
        lsps, nodes = self._lsps, self._topology.network.path_nodes
        moved: list[Move] = []
        for name in [self._operations.users_own(name).name for name in names] or lsps.names():
            lsp = lsps.by_name.get(name)
            if lsp and lsp.owner is Owner.USER and (better := self._better_path(lsp)):
                lsps.put(lsp, "re-optimization found a better path", better)
                moved.append({"name": name, "was": nodes(lsp.path), "path": nodes(better)})
            yield
        return lambda: {"moved": moved}

    def _find(
        self, node: str | None, link: tuple[str, str] | None
    ) -> tuple[Switch | None, set[Cable]]:
        topology = self._topology
        if (node is None) == (link is None):
            raise InputError("give either a node or a link")
        if link is None:
            switch = topology.switch_named(node or "")
            self._commands.claim(switch.dpid)
            return switch, set()
        between = (each.id for each in topology.links_between(*link))
        if not (cables := {topology.cable_of[i] for i in between if i in topology.cable_of}):
            raise Refused(f"no cable between {link[0]} and {link[1]} has been found yet")
        self._commands.claim(*cables)
        return None, cables

    def _check_unused(self, switch: Switch) -> None:
        name = switch.name
        if self._topology.switches.get(switch.dpid) is not switch:
            raise Refused(f"switch {name} has just been forgotten")
        if switch.alive or switch.connected:
            raise Refused(f"switch {name} is connected, or was a moment ago")
        if any(dpid == switch.dpid for dpid, _ in self._neighbors.attached):
            raise Refused(f"a VPN has a site at {name}; delete or change that first")
        for lsp in self._lsps.by_name.values():
            if name in (lsp.spec.src, lsp.spec.dst):
                raise Refused(f"LSP {lsp.name} starts or ends at {name}; delete it first")

    def _better_path(self, lsp: Lsp) -> Path | None:
        """The policy's choice, unless it is no shorter and no wider: that is a tie, not a gain."""
        topology, old = self._topology, lsp.path
        ledger, links = topology.engine.ledger, topology.network.links
        if not old or lsp.spec.path is not None:
            return None
        try:
            policy = self._operations.policies.named_or_default(lsp.spec.policy)
            new = topology.engine.preview(to_request(lsp, topology), policy, preempt=False).path
        except MplsteError:
            return None

        def marks(path: Path) -> tuple[float, ...]:
            loads = [int(ledger.peak[i]) + (0 if i in old else lsp.bandwidth_bps) for i in path]
            shares = [load / (ledger.capacity[i] or 1) for i, load in zip(path, loads, strict=True)]
            return sum(links[i].metric for i in path), len(path), max(shares), sum(shares)

        gains = any(after < before for after, before in zip(marks(new), marks(old), strict=True))
        return new if gains else None
