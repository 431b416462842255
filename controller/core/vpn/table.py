"""The VPN table: which ports are whose, which LSPs carry each VPN, and their rules."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import permutations
from typing import Any

from controller.core.base.clock import Clock, Every
from controller.core.base.commands import Commands
from controller.core.base.errors import NotFound, about
from controller.core.base.events import EventLog
from controller.core.base.journal import Journal
from controller.core.base.settings import Settings
from controller.core.l3.neighbors import GLOBAL, Neighbors
from controller.core.lsp.head_ends import HeadEnds
from controller.core.lsp.table import RETRY_REJECTED_S, Lsps
from controller.core.service import Service
from controller.core.ted.switches import Switch, Switches
from controller.core.vpn.record import Vpn, from_record, to_record
from controller.core.vpn.spec import Trunk
from controller.dataplane.pipeline import Circuit
from controller.dataplane.program import Exhausted, Handle, Piece, Program
from controller.dataplane.rules import Key
from controller.dataplane.sync import Sync
from controller.dataplane.vpn import VPN_NUMBERS, Isolation
from topologies.errors import unknown


class Vpns(Service):
    """Every change goes through `set`, which keeps the store and the rules in step."""

    def __init__(
        self,
        switches: Switches,
        neighbors: Neighbors,
        lsps: Lsps,
        head_ends: HeadEnds,
        commands: Commands,
        program: Program,
        sync: Sync,
        settings: Settings,
        clock: Clock,
        journal: Journal,
        log: EventLog,
    ) -> None:
        self.by_name: dict[str, Vpn] = {}
        self.by_number: dict[int, Vpn] = {}
        self.on_lsp: dict[str, dict[str, Trunk]] = {}
        """By LSP: the VPNs that it carries, each with its demand."""
        self.entrances: dict[str, dict[Trunk, Key]] = {}
        """By VPN: a flow that steers each demand into its LSP."""
        self.pieces: dict[str, set[str]] = {}
        self.faults: dict[str, str] = {}
        """Why a VPN's rules could not be compiled, or were rejected."""
        self.watchers: list[Callable[[Vpn], None]] = []
        """Told each VPN that comes or goes. One that changes does both."""
        self._switches, self._neighbors, self._lsps = switches, neighbors, lsps
        self._head_ends, self._commands, self._program = head_ends, commands, program
        self._sync, self._settings, self._journal, self._log = sync, settings, journal, log
        self._stale: dict[str, None] = {}
        self._rerouted: dict[str, set[tuple[str, str]]] = {}
        self._to_report: set[str] = set()
        self._said_down: set[str] = set()
        self._retry = Every(clock, RETRY_REJECTED_S)
        journal.recall("vpn", lambda name, record: self.set(name, from_record(record)))
        self._last_number = max(self.by_number, default=0)
        lsps.watchers.append(self._lsp_changed)

    def get(self, name: str) -> Vpn:
        if name not in self.by_name:
            raise NotFound(unknown("VPN", name, self.by_name))
        return self.by_name[name]

    def load_of(self, lsp: str) -> dict[str, int]:
        """The bit/s of each VPN on an LSP."""
        demands = sorted(self.on_lsp.get(lsp, {}).items())
        return {name: self.by_name[name].spec.trunks[trunk] for name, trunk in demands}

    def misplaced(self, vpn: Vpn) -> list[str]:
        """Its switches whose names the network file has since given to others, or dropped."""
        return [name for name, dpid in vpn.dpids.items() if self._switches[dpid].name != name]

    def why_down(self, vpn: Vpn) -> str | None:
        """A VPN is down if any of its demands is. The others are still carried."""
        for name in self.misplaced(vpn):
            switch = self._switches[vpn.dpids[name]]
            return (
                f"its sites at {name} are on datapath {switch.dpid}, which is now called "
                f"{switch.name}; apply the VPN again with the names that are right now"
            )
        if down := [each for each in vpn.carriers.items() if each[1] in self._lsps.down]:
            trunk, lsp = min(down)
            return f"from {trunk}: {self._lsps.down[lsp]}"
        dead = (name for name, dpid in vpn.dpids.items() if not self._switches[dpid].alive)
        return next((f"switch {name} is down" for name in dead), self.faults.get(vpn.name))

    def new_number(self) -> int:
        """Not one that was freed just now, which the rules of a deleted VPN may still write."""
        while True:
            self._last_number = VPN_NUMBERS[self._last_number % len(VPN_NUMBERS)]
            if self._last_number not in self.by_number:
                return self._last_number

    def claim(self, vpn: Vpn) -> None:
        self._commands.exclude("vpn")
        self._commands.claim((Vpn, vpn.name), *vpn.sites)
        for dpid, port, _ in vpn.sites:
            self._commands.use(Circuit(dpid, port), (Switch, dpid))

    def set(self, name: str, vpn: Vpn | None) -> None:
        """Its rules follow in `compile`. Sites must not clash with another VPN's."""
        old = self.by_name.get(name)
        for each in filter(None, (old, vpn)):
            self.claim(each)
        self._commands.on_undo(partial(self.set, name, old))
        if old:
            self._unlist(old)
        if vpn:
            self._list(vpn)
        else:
            self.by_name.pop(name, None)
        self._journal.put("vpn", name, vpn and to_record(vpn))
        self._to_report.add(name)
        for each in filter(None, (old, vpn)):
            for watcher in self.watchers:
                watcher(each)

    def compile_in_steps(self) -> Iterator[None]:
        """In a command, a switch that is full refuses it; what is left is compiled by the undo."""
        for name in list(self._stale):
            vpn = self.by_name[name]
            for circuit in vpn.sites:
                self._put(name, Isolation(circuit))
            for switch in vpn.spec.switches:
                self._put(name, vpn.sites_at(switch))
            del self._stale[name]
            # One that lacks an LSP is half made, and is set again when it has them all.
            if len(vpn.carriers) == len(vpn.spec.trunks):
                self._rerouted[name] = {*permutations(vpn.spec.switches, 2)}
        rerouted, self._rerouted = self._rerouted, {}
        for name, pairs in sorted(rerouted.items()):
            misplaced = {*self.misplaced(self.by_name[name])}
            for ends in sorted(pairs):
                # The LSPs go by names, and so would lead to a stranger's switch.
                entries = self._head_ends.entries if misplaced.isdisjoint(ends) else {}
                routes = self.by_name[name].routes(*ends, entries, self._settings.rate_scale)
                for service_class, key in (self._put(name, routes) or {}).items():
                    self.entrances[name][Trunk(*ends, service_class)] = key
                yield

    def compile(self) -> None:
        for _ in self.compile_in_steps() if self._stale or self._rerouted else ():
            pass

    def recompile(self) -> None:
        for name, vpn in list(self.by_name.items()):
            self.set(name, vpn)

    def topology_changed(self) -> None:
        self._to_report.update(self.by_name)

    def tick(self) -> None:
        if self.faults and self._retry.due():
            for name in list(self.faults):
                self.set(name, self.by_name[name])

    def rejected(self, pieces: Sequence[Piece[Any]], reason: str) -> None:
        names = {piece.name for piece in pieces}
        for name, own in self.pieces.items():
            if not own.isdisjoint(names):
                self._fail(name, reason)

    def report_states(self) -> None:
        """Log each VPN that has gone down, or is up again and confirmed."""
        for name in sorted(self._to_report):
            vpn = self.by_name.get(name)
            why = vpn and self.why_down(vpn)
            if why and name not in self._said_down:
                self._said_down.add(name)
                self._log.add("vpn.down", name, f"is down: {why}", "warning")
            elif not why and name in self._said_down:
                if vpn and not all(map(self._sync.is_confirmed, self.pieces[name])):
                    continue
                self._said_down.remove(name)
                if vpn:
                    self._log.add("vpn.up", name, "is up again")
            self._to_report.remove(name)

    def _list(self, vpn: Vpn) -> None:
        self.by_name[vpn.name] = self.by_number[vpn.number] = vpn
        for circuit in vpn.sites:
            self._neighbors.attach(circuit, vpn.number)
        for trunk, lsp in vpn.carriers.items():
            self.on_lsp.setdefault(lsp, {})[vpn.name] = trunk
        self.pieces[vpn.name], self.entrances[vpn.name] = set(), {}
        self._stale[vpn.name] = None

    def _unlist(self, vpn: Vpn) -> None:
        """All its pieces go at once, as a port or a prefix may be about to change hands."""
        del self.by_number[vpn.number], self.entrances[vpn.name]
        for circuit in vpn.sites:
            self._neighbors.attach(circuit, GLOBAL)
        for lsp in vpn.carriers.values():
            del self.on_lsp[lsp][vpn.name]
            if not self.on_lsp[lsp]:
                del self.on_lsp[lsp]
        for piece in self.pieces.pop(vpn.name):
            self._program.drop(piece)
        for table in (self._stale, self._rerouted, self.faults):
            table.pop(vpn.name, None)

    def _lsp_changed(self, lsp: str) -> None:
        for name, trunk in self.on_lsp.get(lsp, {}).items():
            self._rerouted.setdefault(name, set()).add((trunk.src, trunk.dst))
            self._to_report.add(name)

    def _put(self, name: str, piece: Piece[Handle]) -> Handle | None:
        self.pieces[name].add(piece.name)
        try:
            return self._program.put(piece)
        except Exhausted as error:
            if self._commands.running:
                with about(f"VPN {name}"):
                    raise
            # What it replaces may push a label that is about to be given to another LSP.
            self._program.drop(piece.name)
            self._fail(name, str(error))
            return None

    def _fail(self, name: str, reason: str) -> None:
        self.faults[name] = reason
        self._to_report.add(name)
