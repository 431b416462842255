"""What users ask of LSPs. Each method is a command: it makes a change, and returns its report."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from typing_extensions import TypedDict

from controller.core.base.errors import about
from controller.core.base.spec import by_name
from controller.core.base.transaction import Report, Steps
from controller.core.lsp.policies import Policies
from controller.core.lsp.record import Lsp, Owner, check_names
from controller.core.lsp.spec import LspSpec
from controller.core.lsp.table import Lsps
from controller.core.lsp.views import LspView, LspViews
from controller.core.ted.topology import Topology
from te_apps.request import Refused

_ASKED = "it was requested"


class Changes(TypedDict):
    """What a batch has done, by name."""

    added: list[str]
    changed: list[str]
    deleted: list[str]
    unchanged: list[str]


@dataclass
class LspOperations:
    """Adds, changes and deletes users' LSPs. `vpns_on` names the VPNs that an LSP carries."""

    topology: Topology
    lsps: Lsps
    policies: Policies
    views: LspViews
    vpns_on: Callable[[str], Iterable[str]]

    def add(self, spec: LspSpec) -> Report:
        self._check_free(spec.name)
        self.policies.require(spec.policy)
        self._put(spec)
        return lambda: self._confirmed(spec)

    def change(self, name: str, changes: Mapping[str, Any]) -> Report:
        spec = self.users_own(name).spec.patched(changes)
        self.policies.require(spec.policy)
        self._put(spec)
        return lambda: self._confirmed(spec)

    def delete(self, name: str) -> Report:
        if self.lsps.get(name).share is None:
            self.users_own(name)
        self.lsps.delete(name, _ASKED)
        return lambda: None

    def preview(self, spec: LspSpec, may_replace: bool = True) -> Report:
        """Run as a dry run: where the LSP would go, and whom it would preempt."""
        if not may_replace:
            self._check_free(spec.name)
        self.policies.require(spec.policy)
        touched: list[str] = []
        self.lsps.watchers.append(touched.append)
        try:
            self._put(spec)
        finally:
            self.lsps.watchers.pop()
        preempts = [name for name in dict.fromkeys(touched) if name != spec.name]
        return lambda: self.views.detail(spec.name, wanted=True) | {"preempts": preempts}

    def apply(
        self, specs: Sequence[LspSpec], delete: Sequence[str] = (), prune: bool = False
    ) -> Steps:
        """Make the named LSPs so, all or none. `prune` deletes every other LSP of the user's."""
        lsps, wanted = self.lsps, by_name("LSP", specs, delete)
        for policy in {spec.policy for spec in specs}:
            self.policies.require(policy)
        old = {name: self.users_own(name) for name in wanted if name in lsps.by_name}
        unwanted = [n for n in lsps.names() if lsps.by_name[n].owner is Owner.USER] if prune else []
        deleted = [name for name in dict.fromkeys((*delete, *unwanted)) if name not in wanted]
        added = [name for name in wanted if name not in old]
        changed = [name for name in old if old[name].spec != wanted[name]]
        lsps.claim((*deleted, *wanted))
        for name in deleted:
            self.delete(name)
            yield
        # Those that shrink go first, since the others may need the room.
        changed.sort(key=lambda name: Lsp(wanted[name]).bandwidth_bps - old[name].bandwidth_bps)
        # The best go first, so that none is admitted only to be preempted by the same batch.
        for name in (*changed, *sorted(added, key=lambda name: wanted[name].setup_priority)):
            with about(f"LSP {name}"):
                self._put(wanted[name])
            yield

        def report() -> Changes:
            for name in (*changed, *added):
                self._check_placed(wanted[name])
            unchanged = [name for name in old if old[name].spec == wanted[name]]
            return {"added": added, "changed": changed, "deleted": deleted, "unchanged": unchanged}

        return report

    def users_own(self, name: str) -> Lsp:
        lsp = self.lsps.get(name)
        if lsp.owner is Owner.VPN:
            vpns = ", ".join(self.vpns_on(name))
            raise Refused(f"LSP {name} carries VPNs ({vpns}), and changes only with them")
        if lsp.owner is not Owner.USER:
            raise Refused(
                f"LSP {name} belongs to the {lsp.owner} optimizer, which alone changes it"
            )
        return lsp

    def _check_free(self, name: str) -> None:
        if name in self.lsps.by_name:
            raise Refused(f"an LSP named {name} already exists")

    def _confirmed(self, spec: LspSpec) -> LspView:
        if spec.name not in self.lsps.by_name:
            raise Refused(f"LSP {spec.name} was deleted by another request before it was confirmed")
        self._check_placed(spec)
        return self.views.detail(spec.name)

    def _check_placed(self, spec: LspSpec) -> None:
        if down := self.lsps.down.get(spec.name):
            self._check_ends(spec)
            raise Refused(f"LSP {spec.name} could not be completed: {down}")

    def _put(self, spec: LspSpec) -> None:
        check_names(spec, self.topology)
        lsp, old = Lsp(spec), self.users_own(spec.name) if spec.name in self.lsps.by_name else None
        if auto := spec.auto_bandwidth:
            kept = old.auto_bps if old and old.spec.bandwidth == spec.bandwidth else None
            lsp = replace(lsp, auto_bps=min(max(kept or lsp.bandwidth_bps, auto.min), auto.max))
        # A resize leaves the LSP where it is if it can; a new policy gets to choose again.
        prefer = old.path if old and old.spec.policy == spec.policy else None
        try:
            self.lsps.put(lsp, _ASKED, prefer)
        except Refused:
            self._check_ends(spec)
            raise

    def _check_ends(self, spec: LspSpec) -> None:
        """Admission would say only that no path is up."""
        for node in (spec.src,) if spec.egresses else (spec.src, spec.dst):
            switch = self.topology.switches.by_name.get(node)
            if fault := switch.fault if switch else "is not connected":
                raise Refused(f"switch {node} {fault}")
