"""The LSPs that VPNs share: each is as large as the demands on it, and goes with the last."""

from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import count

from controller.core.base.clock import Backoff, Clock
from controller.core.base.commands import Commands
from controller.core.base.spec import checked
from controller.core.base.transaction import Steps
from controller.core.lsp.record import Lsp, Owner, to_request
from controller.core.lsp.spec import LspSpec
from controller.core.lsp.table import Lsps
from controller.core.service import Service
from controller.core.ted.topology import Topology
from controller.core.vpn.spec import ClassSpec, Trunk
from controller.core.vpn.table import Vpns
from te_apps.online.registry import make_policy
from te_apps.request import Path, Refused
from topologies.errors import MplsteError

# Whatever the controller's policy is, it may have no room planned for VPNs.
POLICY = "cspf"
_MAX_STEM = 100


def trunk_of(lsp: Lsp) -> Trunk:
    return Trunk(lsp.spec.src, lsp.spec.dst, lsp.spec.service_class or "")


def sized(lsp: Lsp, bps: int) -> Lsp:
    return replace(lsp, spec=lsp.spec.model_copy(update={"bandwidth": bps}))


def free_name(taken: Container[str], trunk: Trunk) -> str:
    stem = "-".join(("vpn", *trunk)).replace("/", "_")[:_MAX_STEM].strip()
    return next(name for i in count(1) if (name := f"{stem}-{i}") not in taken)


def new_carrier(name: str, trunk: Trunk, service: ClassSpec, bps: int) -> Lsp:
    """It is not admitted yet."""
    fields = {
        "name": name,
        "from": trunk.src,
        "to": trunk.dst,
        "bandwidth": f"{bps}bps",
        "class": service.name,
        "max_hops": service.max_hops,
        "max_delay": None if service.max_delay is None else f"{service.max_delay!r}s",
        "protection": service.protection,
        "policy": POLICY,
        "police": False,
    }
    return Lsp(checked(LspSpec, fields), Owner.VPN)


class Carriers(Service):
    """Where a whole LSP fits nowhere, its demands may still fit one by one. This tries that."""

    def __init__(
        self, topology: Topology, lsps: Lsps, vpns: Vpns, commands: Commands, clock: Clock
    ) -> None:
        self._topology, self._lsps, self._vpns, self._commands = topology, lsps, vpns, commands
        self._to_split: set[str] = set()
        self._backoff = Backoff(clock, 0.25, 30.0)
        lsps.watchers.append(self._note)

    @property
    def busy(self) -> bool:
        return bool(self._to_split) and self._backoff.over

    def packer(self) -> "Packer":
        self._commands.exclude("vpn")
        return Packer(self._topology, self._lsps, self._vpns.on_lsp)

    def shrink(self, names: Iterable[str], why: str) -> Iterator[None]:
        """Fit these LSPs to the demands that are left on them. It cannot be refused."""
        for name in dict.fromkeys(names):
            lsp, load = self._lsps.by_name[name], self._vpns.load_of(name)
            if not load:
                self._lsps.delete(name, why)
            elif (bps := sum(load.values())) != lsp.bandwidth_bps:
                self._lsps.keep(sized(lsp, bps), why)
            yield

    def reassign(self, moves: Mapping[str, Mapping[Trunk, str]]) -> None:
        """Put demands, by VPN, on other LSPs. The caller sizes the LSPs."""
        for name, moved in moves.items():
            vpn = self._vpns.by_name[name]
            if (carriers := {**vpn.carriers, **moved}) != vpn.carriers:
                self._vpns.set(name, replace(vpn, carriers=carriers))

    def tick(self) -> None:
        if self.busy:
            self._commands.submit_own("moving VPNs off LSPs that are down", self._split)
        elif not self._commands.paused:
            self._vpns.report_states()

    def _note(self, name: str) -> None:
        if name in self._lsps.down and name in self._vpns.on_lsp:
            self._to_split.add(name)
        else:
            self._to_split.discard(name)

    def _split(self) -> Steps:
        vpns, packer = self._vpns, self.packer()
        down, self._to_split = sorted(self._to_split), set()
        self._commands.on_undo(lambda: self._try_later(down))
        demands = [(vpns.by_name[v], lsp) for lsp in down for v in vpns.on_lsp.get(lsp, ())]
        demands.sort(key=lambda demand: (-demand[0].spec.worth, demand[0].name))
        moves: defaultdict[str, dict[Trunk, str]] = defaultdict(dict)
        for vpn, _ in demands:
            vpns.claim(vpn)
        for vpn, lsp in demands:
            trunk = vpns.on_lsp[lsp][vpn.name]
            service, bps = vpn.spec.class_named[trunk.service_class], vpn.spec.trunks[trunk]
            with suppress(MplsteError):
                if lsp in self._lsps.down:
                    moves[vpn.name][trunk] = packer.carry(trunk, service, bps, f"{lsp} is down")
            yield
        left = [vpns.by_name[name].carriers[trunk] for name in moves for trunk in moves[name]]
        self.reassign(moves)
        yield from self.shrink(left, "its VPNs have found other ways")
        return lambda: None

    def _try_later(self, names: list[str]) -> None:
        self._backoff.fail()
        for name in names:
            self._note(name)


class Packer:
    """Finds each demand an LSP at once, without a solver. It serves one command."""

    def __init__(self, topology: Topology, lsps: Lsps, carriers: Iterable[str]) -> None:
        self._topology, self._engine, self._lsps = topology, topology.engine, lsps
        self._names: defaultdict[Trunk, list[str]] = defaultdict(list)
        self._class_bps: defaultdict[str, Counter[int]] = defaultdict(Counter)
        for name in carriers:
            self._count(lsps.by_name[name], lsps.by_name[name].bandwidth_bps)

    def carry(self, trunk: Trunk, service: ClassSpec, bps: int, why: str) -> str:
        """Grow the LSP that leaves the most room, or else add one, or raise `Refused`."""
        lsps, options = self._lsps, []
        for lsp in filter(None, map(lsps.by_name.get, self._names[trunk])):
            if lsp.path and (peak := self._peak(lsp.path, service, bps)) is not None:
                options.append((peak, lsp.name))
        if options:
            lsp = lsps.by_name[min(options)[1]]
            lsps.keep(sized(lsp, lsp.bandwidth_bps + bps), why)
        else:
            lsp = new_carrier(free_name(lsps.by_name, trunk), trunk, service, bps)
            lsps.put(lsp, why, self._within_share(lsp, service))
        self._count(lsps.by_name[lsp.name], bps)
        return lsp.name

    def _count(self, lsp: Lsp, bps: int) -> None:
        trunk = trunk_of(lsp)
        if lsp.name not in self._names[trunk]:
            self._names[trunk].append(lsp.name)
        for link in lsp.path:
            self._class_bps[trunk.service_class][link] += bps

    def _peak(self, path: Path, service: ClassSpec, bps: int) -> float | None:
        """The path's highest utilization with the demand on it, or None if it does not fit."""
        engine, peak = self._engine, 0.0
        for link in path:
            load, capacity = int(engine.ledger.peak[link]) + bps, int(engine.ledger.capacity[link])
            if not engine.usable[link] or load > capacity or self._over_share(link, service, bps):
                return None
            peak = max(peak, load / (capacity or 1))
        return peak

    def _over_share(self, link: int, service: ClassSpec, bps: int) -> bool:
        if service.max_share == 1 or not bps:
            return False
        allowed = round(service.max_share * int(self._engine.ledger.capacity[link]))
        return self._class_bps[service.name][link] + bps > allowed

    def _within_share(self, lsp: Lsp, service: ClassSpec) -> Path | None:
        links = range(len(self._engine.network.links))
        full = frozenset(i for i in links if self._over_share(i, service, lsp.bandwidth_bps))
        if not full:
            return None
        request, policy = to_request(lsp, self._topology), make_policy(POLICY)
        # If it would not fit even without the cap, that is the reason to give.
        plain = self._engine.preview(request, policy).path
        capped = replace(request, constraints=replace(request.constraints, exclude_links=full))
        try:
            return self._engine.preview(capped, policy).path
        except Refused:
            reason = f"every path has a link where the class would pass its {service.max_share:.0%}"
            raise Refused(reason, sorted(full.intersection(plain))) from None
