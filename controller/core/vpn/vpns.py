"""All the VPNs: which ports are theirs, which LSPs carry them, and their rules."""

from functools import partial
from itertools import permutations
from typing import TYPE_CHECKING, Any

from controller.core.lsps import RETRY_REJECTED_S
from controller.core.settings import Every
from controller.core.vpn.carriers import rescue
from controller.core.vpn.hosts import SiteHosts
from controller.core.vpn.spec import Trunk
from controller.core.vpn.vpn import Vpn, from_record, to_record
from controller.dataplane.messages import ArpSeen, IpSeen
from controller.dataplane.numbers import Exhausted
from controller.dataplane.pipeline import End
from controller.dataplane.program import Handle, Piece
from controller.dataplane.rules import Key
from controller.dataplane.vpn import VPN_NUMBERS, Circuit, ClassBits, Fence, vpn_number
from te_apps.request import Refused

if TYPE_CHECKING:
    from controller.core.core import Core


class Vpns:
    """Every change goes through `set`, which keeps the store and the rules in step."""

    def __init__(self, core: "Core") -> None:
        self.by_name: dict[str, Vpn] = {}
        self.by_number: dict[int, Vpn] = {}
        self.on_port: dict[End, dict[int | None, str]] = {}
        """The VPN of each VLAN, where None is the whole port."""
        self.riders: dict[str, dict[str, Trunk]] = {}
        """By LSP: the VPNs that it carries, each with its demand."""
        self.entrances: dict[str, dict[Trunk, Key]] = {}
        """By VPN: a flow that steers each demand into its LSP."""
        self.faults: dict[str, str] = {}
        """Why a VPN's rules could not be compiled, or were rejected."""
        self.hosts = SiteHosts(core, self.by_number)
        self._core = core
        self._pieces: dict[str, set[str]] = {}
        self._stale: dict[str, None] = {}
        self._rerouted: set[tuple[str, str, str]] = set()
        self._stranded: set[str] = set()
        self._said_down: set[str] = set()
        self._rescued_at: object = None
        self._retry = Every(core.clock, RETRY_REJECTED_S)
        for record in core.journal.recall("vpn").values():
            vpn = from_record(record)
            self.set(vpn.name, vpn)
        self._last_number = max(self.by_number, default=0)
        core.forwarding.watchers.append(self._lsp_changed)
        for lsp in self.riders:
            self._lsp_changed(lsp)

    @property
    def busy(self) -> bool:
        return self.hosts.has_changes or bool(self._stranded and self._rescued_at != self._room())

    def tend(self) -> None:
        """Call between changes, when the switches have confirmed the last."""
        core = self._core
        self.hosts.compile()
        if self.faults and self._retry.due():
            for name in list(self.faults):
                self.set(name, self.by_name[name])
        if self._stranded and self._rescued_at != (room := self._room()):
            self._rescued_at = room
            core.submit_own("rescue of VPNs", lambda: rescue(core, sorted(self._stranded)))
        elif self._stranded or self._said_down:
            self._tell_changes()

    def blame(self, pieces: set[str], reason: str) -> None:
        """A switch has rejected a rule of these pieces, and no request can be rolled back."""
        for name, own in self._pieces.items():
            if own & pieces:
                self._fail(name, reason)

    def new_number(self) -> int:
        """Not one that was freed just now, which the rules of a deleted VPN may still write."""
        while True:
            self._last_number = VPN_NUMBERS[self._last_number % len(VPN_NUMBERS)]
            if self._last_number not in self.by_number:
                return self._last_number

    def set(self, name: str, vpn: Vpn | None) -> None:
        """Its rules follow in `compile`. Sites must not clash with another VPN's."""
        core, old = self._core, self.by_name.get(name)
        core.commands.on_undo(partial(self.set, name, old))
        if old:
            self._unlist(old)
        if vpn:
            self._list(vpn)
        else:
            self.by_name.pop(name, None)
        core.journal.put("vpn", name, vpn and to_record(vpn))

    def recompile(self) -> None:
        for name, vpn in list(self.by_name.items()):
            self.set(name, vpn)

    def compile(self, in_command: bool) -> None:
        """In a command, a switch that is full refuses it; what is left is compiled by the undo."""
        if self.by_name:
            self._core.program.put(ClassBits(frozenset(self._core.switches)))
        else:
            self._core.program.drop(ClassBits.name)
        for name in list(self._stale):
            vpn = self.by_name[name]
            for circuit in vpn.sites:
                self._put(name, Fence(circuit), in_command)
            for switch in vpn.spec.switches:
                self._put(name, vpn.sites_at(switch), in_command)
            del self._stale[name]
            self._rerouted.update((name, *ends) for ends in permutations(vpn.spec.switches, 2))
        for name, src, dst in sorted(self._rerouted):
            entries, scale = self._core.forwarding.entries, self._core.settings.rate_scale
            keys = self._put(name, self.by_name[name].routes(src, dst, entries, scale), in_command)
            for service_class, key in (keys or {}).items():
                self.entrances[name][Trunk(src, dst, service_class)] = key
        self._rerouted.clear()

    def takes(self, seen: ArpSeen | IpSeen) -> bool:
        """Deal with a packet, if it is a VPN's. Ordinary hosts must never hear of such a one."""
        vlans = self.on_port.get((seen.dpid, seen.port), {})
        if isinstance(seen, IpSeen):
            if vpn := self.by_number.get(number := vpn_number(seen.metadata)):
                self.hosts.ip_seen(vpn, seen)
            return bool(number) or None in vlans
        if name := vlans.get(seen.arp.vlan):
            circuit = Circuit(seen.dpid, seen.port, seen.arp.vlan)
            self.hosts.arp_seen(self.by_name[name], circuit, seen.arp)
        return bool(name) or None in vlans

    def load_of(self, lsp: str) -> dict[str, int]:
        """The bit/s of each VPN on an LSP."""
        riders = sorted(self.riders.get(lsp, {}).items())
        return {name: self.by_name[name].spec.trunks[trunk] for name, trunk in riders}

    def _list(self, vpn: Vpn) -> None:
        self.by_name[vpn.name] = self.by_number[vpn.number] = vpn
        for dpid, port, vlan in vpn.sites:
            self.on_port.setdefault((dpid, port), {})[vlan] = vpn.name
            if vlan is None:
                self._core.commands.on_undo(self._core.hosts.give_up_port((dpid, port)))
        for trunk, lsp in vpn.carriers.items():
            self.riders.setdefault(lsp, {})[vpn.name] = trunk
        self._pieces[vpn.name], self.entrances[vpn.name] = set(), {}
        self._stale[vpn.name] = None
        self.hosts.follow(vpn.number)

    def _unlist(self, vpn: Vpn) -> None:
        """All its pieces go at once, as a port or a prefix may be about to change hands."""
        del self.by_number[vpn.number], self.entrances[vpn.name]
        for dpid, port, vlan in vpn.sites:
            _remove(self.on_port, (dpid, port), vlan)
            if vlan is None:
                self._core.hosts.foreign_ports.remove((dpid, port))
        for lsp in vpn.carriers.values():
            _remove(self.riders, lsp, vpn.name)
        for piece in self._pieces.pop(vpn.name):
            self._core.program.drop(piece)
        self._stale.pop(vpn.name, None)
        self._rerouted = {each for each in self._rerouted if each[0] != vpn.name}
        self.faults.pop(vpn.name, None)
        self.hosts.follow(vpn.number)

    def _lsp_changed(self, lsp: str) -> None:
        for name, trunk in self.riders.get(lsp, {}).items():
            self._rerouted.add((name, trunk.src, trunk.dst))
        record = self._core.lsps.by_name.get(lsp)
        if record and record.owner == "vpn" and record.placement is None:
            self._stranded.add(lsp)
        else:
            self._stranded.discard(lsp)

    def _tell_changes(self) -> None:
        log, lsps = self._core.log, self._core.lsps.by_name
        down = {name: lsp for lsp in self._stranded for name in self.riders.get(lsp, ())}
        for name in sorted(down.keys() - self._said_down):
            trunk, reason = self.riders[down[name]][name], lsps[down[name]].reason
            log.add("vpn.down", name, f"is down from {trunk}: {reason}", "warning")
        for name in sorted(self._said_down & self.by_name.keys() - down.keys()):
            log.add("vpn.up", name, "is up again")
        self._said_down = set(down)

    def _room(self) -> object:
        """Changes whenever a demand that found no way might find one."""
        core = self._core
        return core.topology.version, core.engine.ledger.peak.tobytes(), frozenset(self._stranded)

    def _put(self, name: str, piece: Piece[Handle], in_command: bool) -> Handle | None:
        core = self._core
        self._pieces[name].add(piece.name)
        try:
            return core.program.put(piece)
        except Exhausted as error:
            if in_command:
                raise Refused(f"VPN {name}: {core.lsps.explain(error)}") from None
            # What it replaces may push a label that is about to be given to another LSP.
            core.program.drop(piece.name)
            self._fail(name, core.lsps.explain(error))
            return None

    def _fail(self, name: str, reason: str) -> None:
        self.faults[name] = reason
        self._core.log.warn("vpn.down", name, f"is down: {reason}")


def _remove(tables: dict[Any, dict[Any, Any]], table: object, key: object) -> None:
    del tables[table][key]
    if not tables[table]:
        del tables[table]
