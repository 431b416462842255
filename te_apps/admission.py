"""Admission, for the controller and the simulator alike: a policy proposes, the ledger checks."""

import logging
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from te_apps.ledger import WORST, Ledger
from te_apps.online.policy import Policy
from te_apps.preemption import choose_victims, gentlest_path
from te_apps.proposal import PolicyFault, describe, name_of, propose
from te_apps.protection.choice import is_starved, protectable_path
from te_apps.protection.protector import Protector
from te_apps.refusals import explain, explain_path
from te_apps.request import UNCONSTRAINED, Bypass, Constraints, Path, Placement, Refused, Request
from te_apps.routing.constraints import path_fault, permitted_links
from te_apps.routing.graph import Graph, Mask, frozen
from te_apps.state import Reservation
from te_apps.view import View
from topologies.errors import InputError, unknown
from topologies.model import Network
from topologies.units import exact_bandwidth

_HOOKS = ("attached", "booked", "released", "links_changed")
_MASKS = 1000
Lsp = Reservation  # Users' policies import it by this name.


class Engine:
    """The LSPs of one network. A call that raises has changed nothing.

    >>> from te_apps import make_policy
    >>> from topologies.load import load_network
    >>> engine = Engine(load_network("ring:4"))
    >>> placement = engine.admit(Request("a", "s1", "s2", 60_000_000), make_policy("cspf"))
    >>> placement = engine.admit(Request("b", "s1", "s2", 60_000_000), make_policy("cspf"))
    >>> engine.network.path_nodes(placement.path)
    ['s1', 's4', 's3', 's2']
    """

    def __init__(self, network: Network, seed: int = 0) -> None:
        self.seed, self.admitted = seed, 0
        self.lsps: dict[str, Reservation] = {}
        self.network = Network((), ())
        self.ledger = Ledger([])
        self.usable: Mask = np.ones(0, np.bool_)
        self._users: list[dict[str, None]] = []
        self._claimants: list[dict[str, None]] = []
        self._listeners: dict[int, Policy] = {}
        self._plain: set[type[Policy]] = set()
        self.extend(network)

    def extend(self, network: Network) -> None:
        """Move to a network that starts with the present links. Its new links are usable."""
        ends = [(link.src, link.dst) for link in self.network.links]
        if ends != [(link.src, link.dst) for link in network.links[: len(ends)]]:
            raise InputError("a grown network must start with the links it had")
        graph, added = Graph(network), len(network.links) - len(ends)
        self.ledger.resize(network.capacities())
        self.network, self.graph = network, graph
        self._users += [{} for _ in range(added)]
        self._claimants += [{} for _ in range(added)]
        self._set_links(np.concatenate([self.usable, np.ones(added, np.bool_)]))

    def set_usable(self, link: int, usable: bool) -> None:
        """Open or close one direction to new paths and bypasses. Its LSPs stay booked."""
        if self.usable[link] != usable:
            mask = self.usable.copy()
            mask[link] = usable
            self._set_links(mask)

    def users(self, link: int) -> Collection[str]:
        """The names of the LSPs whose path crosses the link, in order of booking."""
        return list(self._users[link])

    def permitted(self, constraints: Constraints) -> Mask:
        """The usable links that colors and exclusions leave."""
        if constraints is UNCONSTRAINED:
            return self.usable
        if constraints not in self._permitted:
            if len(self._permitted) >= _MASKS:
                self._permitted.clear()
            mask = self.usable & permitted_links(self.graph, constraints)
            self._permitted[constraints] = frozen(mask)
        return self._permitted[constraints]

    def attach(self, policy: Policy) -> None:
        """Tell a policy of every change from now on. Its first request does this too."""
        kind = type(policy)
        if kind in self._plain or id(policy) in self._listeners:
            return
        if all(getattr(kind, hook) is getattr(Policy, hook) for hook in _HOOKS):
            self._plain.add(kind)
        else:
            self._listeners[id(policy)] = policy
            self._call(policy, "attached")

    def detach(self, policy: Policy) -> None:
        """Tell a policy of no more changes, until its next request."""
        self._listeners.pop(id(policy), None)

    def admit(
        self, request: Request, policy: Policy, *, prefer: Path | None = None, preempt: bool = True
    ) -> Placement:
        """Route, protect and book a request, or raise `Refused`.

        It replaces any LSP of the same name, and may reuse that one's bandwidth. `prefer` is a
        path to keep if it still fits. The LSPs named in `preempted` have been released.
        """
        lsp, displaced = self._book_new(request, policy, prefer, preempt)
        self.admitted += 1
        self._commit(lsp, displaced)
        return _with_victims(lsp, displaced) if displaced else lsp.placement

    def preview(
        self, request: Request, policy: Policy, *, prefer: Path | None = None, preempt: bool = True
    ) -> Placement:
        """What `admit` would return or raise."""
        lsp, displaced = self._book_new(request, policy, prefer, preempt)
        self._unbook(lsp)
        for other in displaced:
            self._book(other)
        return _with_victims(lsp, displaced)

    def restore(self, request: Request, placement: Placement, policy: Policy | None = None) -> None:
        """Book a known placement, even over links that are down. `Refused` if it does not fit."""
        view = View(self, request)
        self._check_path(view, placement.path)
        if len(placement.bypasses) != len(placement.path):
            raise InputError("a placement needs one entry in its bypasses for each hop")
        for link, bypass in zip(placement.path, placement.bypasses, strict=True):
            merges = tuple(self.graph.heads[hop] for hop in placement.path)
            if bypass and (
                fault := path_fault(self.graph, bypass.path, self.graph.tails[link], merges)
            ):
                raise InputError(f"the bypass of {self.network.links[link]} is not a path: {fault}")
        claims = self._protector.claims(placement) if request.reserve_backup else ()
        lsp = Reservation(request, replace(placement, preempted=()), policy, claims)
        displaced = [view.replaces] if view.replaces else []
        if policy is not None:
            self.attach(policy)
        for old in displaced:
            self._unbook(old)
        if not self._book(lsp):
            for old in displaced:
                self._book(old)
            raise Refused(f"{request.name} no longer fits where it was")
        self._commit(lsp, displaced)

    def release(self, name: str) -> None:
        lsp = self._named(name)
        self._unbook(lsp)
        self._forget(lsp)

    def reprotect(self, name: str) -> Placement:
        """Give an LSP the bypasses that suit the links as they are now. Its path stays."""
        lsp = self._named(name)
        request, path = lsp.request, lsp.placement.path
        placement = self._protector.plan(request, path)
        if placement == lsp.placement:
            return lsp.placement
        if request.reserve_backup:
            self.ledger.unclaim(request, lsp.claims)
            for _, link in lsp.claims:
                self._claimants[link].pop(name, None)
            placement, lsp.claims = self._protector.reserve(self.ledger, request, path)
            for _, link in lsp.claims:
                self._claimants[link][name] = None
        lsp.placement = placement
        return placement

    def link_bypass(self, link: int) -> Bypass | None:
        """The bypass that LSPs with link protection share on this link."""
        return self._protector.shared_bypass(link, self.graph.heads[link], UNCONSTRAINED)

    def _set_links(self, usable: Mask) -> None:
        self.usable = frozen(usable)
        self._permitted: dict[Constraints, Mask] = {}
        self._protector = Protector(self.graph, usable)
        self._tell("links_changed")

    def _named(self, name: str) -> Reservation:
        if name not in self.lsps:
            raise InputError(unknown("LSP", name, self.lsps))
        return self.lsps[name]

    def _check_path(self, view: View, path: Path) -> None:
        if fault := path_fault(self.graph, path, view.source, view.targets):
            raise InputError(f"the path is not one: {fault}")

    def _book_new(
        self, request: Request, policy: Policy, prefer: Path | None, preempt: bool
    ) -> tuple[Reservation, list[Reservation]]:
        """Change the ledger alone: book the request in place of its old self and its victims."""
        self.attach(policy)
        old = self.lsps.get(request.name)
        displaced = [old] if old else []
        if old:
            self._unbook(old)
        view = None
        try:
            view = View(self, request)
            path, victims = self._route(view, request, policy, prefer, preempt)
            for victim in victims:
                self._unbook(victim)
                displaced.append(victim)
            return self._book_protected(view, request, path, policy, old), displaced
        except BaseException as error:
            for lsp in displaced:
                self._book(lsp)
            if type(error) is Refused and view and view.searches.gave_up:
                error.args = (f"{error} (the search gave up at its limit, so a way may exist)",)
            raise

    def _route(
        self, view: View, request: Request, policy: Policy, prefer: Path | None, preempt: bool
    ) -> tuple[Path, list[Reservation]]:
        present = view
        if request.path is not None:
            self._check_path(view, request.path)
        elif prefer and not (
            path_fault(self.graph, prefer, view.source, view.targets) or explain_path(view, prefer)
        ):
            return self._protectable(policy, view, tuple(prefer), keep=True), []
        path, refusal = self._attempt(request, policy, present, view)
        if path:
            return path, []
        # Reach for a better priority only when all worse ones together are not enough.
        may_preempt = preempt and request.setup_priority < WORST
        for hold in reversed(self.ledger.hold_priorities() if may_preempt else ()):
            if hold <= request.setup_priority:
                break
            view = View(self, request, hold - 1, present.searches)
            path, reason = self._attempt(request, policy, present, view)
            if not path:
                refusal = reason
                continue
            weaker = self._weaker(request, path, hold)
            if victims := choose_victims(self.ledger, request, path, weaker):
                return path, victims
            break  # The path has room already, so it is the policy that declined it.
        raise refusal or explain(view, name_of(policy))

    def _attempt(
        self, request: Request, policy: Policy, present: View, view: View
    ) -> tuple[Path | None, Refused | None]:
        """A path over the view's allowed links, or else the reason, if one is known."""
        if request.path is not None:
            refusal = explain_path(view, request.path)
            return None if refusal else tuple(request.path), refusal
        try:
            path = (
                propose(policy, view) if view is present else gentlest_path(policy, present, view)
            )
        except PolicyFault:
            raise
        except Refused as reason:
            return None, reason
        return path and self._protectable(policy, view, path, keep=view is not present), None

    def _protectable(self, policy: Policy, view: View, path: Path, keep: bool) -> Path:
        if view.request.protection != "path" and not view.request.reserve_backup:
            return path
        return protectable_path(policy, view, path, self._protector, self.ledger, keep=keep)

    def _weaker(self, request: Request, path: Path, hold: int) -> list[Reservation]:
        """The LSPs held at `hold` or worse that take bandwidth from a link of the path."""
        names = {name for link in path for name in self._users[link] | self._claimants[link]}
        # By name, as undoing a request changes the order of booking.
        lsps = (self.lsps[name] for name in sorted(names - {request.name}))
        return [lsp for lsp in lsps if lsp.request.hold_priority >= hold]

    def _book_protected(
        self, view: View, request: Request, path: Path, policy: Policy, old: Reservation | None
    ) -> Reservation:
        lsp = Reservation(request, self._protector.plan(request, path), policy)
        if not self.ledger.add(request, path):
            raise PolicyFault(f"policy {name_of(policy)} returned a path that does not fit")
        if not request.reserve_backup:
            return lsp
        ideal, protector = lsp.placement, self._protector
        # An LSP that is only being moved or shrunk is better off unprotected than refused.
        strict = not (old and _asks_no_more(request, old.request))
        lsp.placement, lsp.claims = protector.reserve(self.ledger, request, path, trial=strict)
        if strict and is_starved(ideal, lsp.placement):
            view.searches.gave_up |= bool(ideal.backup) and protector.detours.gave_up
            self.ledger.unclaim(request, lsp.claims)
            full = protector.blocked(self.ledger, request, ideal)
            self.ledger.remove(request, path)
            names = ", ".join(str(self.network.links[link]) for link in full)
            raise Refused(
                f"the path has room for {exact_bandwidth(request.bandwidth_bps)}, but its backup "
                f"has not{': the way is blocked at ' + names if full else ''}",
                full,
            )
        return lsp

    def _book(self, lsp: Reservation) -> bool:
        if not self.ledger.add(lsp.request, lsp.placement.path):
            return False
        if lsp.claims and not self.ledger.claim(lsp.request, lsp.claims):
            self.ledger.remove(lsp.request, lsp.placement.path)
            return False
        return True

    def _unbook(self, lsp: Reservation) -> None:
        if lsp.claims:
            self.ledger.unclaim(lsp.request, lsp.claims)
        self.ledger.remove(lsp.request, lsp.placement.path)

    def _commit(self, lsp: Reservation, displaced: list[Reservation]) -> None:
        for other in displaced:
            self._forget(other)
        name, users = lsp.request.name, self._users
        self.lsps[name] = lsp
        for link in lsp.placement.path:
            users[link][name] = None
        for _, link in lsp.claims:
            self._claimants[link][name] = None
        self._tell("booked", lsp)

    def _forget(self, lsp: Reservation) -> None:
        name = lsp.request.name
        del self.lsps[name]
        for link in lsp.placement.path:
            del self._users[link][name]
        for _, link in lsp.claims:
            self._claimants[link].pop(name, None)
        self._tell("released", lsp)

    def _tell(self, hook: str, *details: Reservation) -> None:
        for policy in list(self._listeners.values()):
            self._call(policy, hook, *details)

    def _call(self, policy: Policy, hook: str, *details: Reservation) -> None:
        try:
            getattr(policy, hook)(self, *details)
        except (Exception, SystemExit) as error:
            # The change has been made, and one policy's fault must not leave it half done.
            log = logging.getLogger("mplste")
            log.error("policy %s failed in %s(): %s", name_of(policy), hook, describe(error))


def _asks_no_more(new: Request, old: Request) -> bool:
    smaller = new.bandwidth_bps <= old.bandwidth_bps
    return smaller and replace(new, bandwidth_bps=old.bandwidth_bps) == old


def _with_victims(lsp: Reservation, displaced: list[Reservation]) -> Placement:
    names = tuple(
        other.request.name for other in displaced if other.request.name != lsp.request.name
    )
    return replace(lsp.placement, preempted=names) if names else lsp.placement
