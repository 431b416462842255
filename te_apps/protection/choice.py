"""Leave the policy's first path for one that can be protected as asked."""

from collections.abc import Iterator
from typing import NamedTuple

from te_apps.ledger import Ledger
from te_apps.online.policy import Policy
from te_apps.proposal import accepts, link_costs
from te_apps.protection.protector import Protector
from te_apps.protection.suurballe import disjoint_pair
from te_apps.request import Path, Placement, Request
from te_apps.routing.constraints import broken_limit, has_limits
from te_apps.view import View

# Bounds on one request's work: the egresses to which a disjoint pair is sought, and the `_work` of
# the paths tried.
_EGRESSES, _WORK = 4, 300


class Flaws(NamedTuple):
    """What is wrong with a path's protection, the worst first."""

    starved: bool
    unpaired: bool
    shares_group: bool
    shares_node: bool


def is_starved(ideal: Placement, reserved: Placement) -> bool:
    """Whether a lack of bandwidth leaves a hop without its bypass, or a path without its backup."""
    hops = zip((ideal.backup, *ideal.bypasses), (reserved.backup, *reserved.bypasses), strict=True)
    return any(wanted and not got for wanted, got in hops)


def protectable_path(
    policy: Policy, view: View, path: Path, protector: Protector, ledger: Ledger, *, keep: bool
) -> Path:
    """The path with the fewest flaws. With `keep`, leave this one only if protection is missing."""
    flaws = _flaws(view, path, protector, ledger)
    if not any(flaws[:2] if keep else flaws):
        return path
    tried, work = {path}, min(_work(view.request, path), _WORK)
    for other in _alternatives(policy, view, path, protector):
        if other in tried or not view.allowed[list(other)].all():
            continue
        tried.add(other)
        if broken_limit(view.graph, view.request.constraints, other):
            continue
        if work > _WORK:
            view.searches.gave_up = True
            break
        work += _work(view.request, other)
        if (found := _flaws(view, other, protector, ledger)) < flaws and accepts(
            policy, view, other
        ):
            path, flaws = other, found
            if not any(flaws):
                break
    return path


def _work(request: Request, path: Path) -> int:
    """What it takes to judge a path, in units of about one shortest-path search."""
    # Where each hop turns back to a backup, the claims grow with the square of the length.
    claims = len(path) * (1 + len(path) // 32 * (request.protection == "path"))
    return 1 + claims * request.reserve_backup + 20 * has_limits(request.constraints)


def _flaws(view: View, path: Path, protector: Protector, ledger: Ledger) -> Flaws:
    request = view.request
    starved, backup = False, protector.backup(request, path)
    if request.reserve_backup and ledger.add(request, path):
        ideal = protector.plan(request, path)
        # Only in the failure of a group can two bypasses of one LSP compete for a link.
        if protector.detours.groups(path) or protector.blocked(ledger, request, ideal):
            placement, claims = protector.reserve(ledger, request, path, trial=True)
            ledger.unclaim(request, claims)
            starved, backup = is_starved(ideal, placement), placement.backup
        ledger.remove(request, path)
    backup, heads, groups = backup or (), view.graph.heads, protector.detours.groups
    return Flaws(
        starved,
        request.protection == "path" and not backup,
        not groups(path).isdisjoint(groups(backup)),
        not {heads[link] for link in path[:-1]}.isdisjoint(heads[link] for link in backup),
    )


def _alternatives(policy: Policy, view: View, path: Path, protector: Protector) -> Iterator[Path]:
    graph, cost = view.graph, link_costs(policy, view)
    if view.request.protection == "path":
        targets = sorted(view.targets, key=lambda node: node != graph.heads[path[-1]])
        # A pair meets loose hops only by luck.
        most = 1 if view.request.constraints.via else _EGRESSES
        view.searches.gave_up |= len(targets) > most
        for target in targets[:most]:
            # Only one of the two paths needs room, so the full links get a second chance.
            for costs, links in (cost, view.allowed), (graph.metric, view.permitted):
                for nodes in True, False:
                    pair = disjoint_pair(graph, costs, links, view.source, target, nodes=nodes)
                    yield from pair or ()
    # Pairs under shared risks or limits are NP-hard: try without each group and each link in turn.
    groups = sorted(protector.detours.groups(path))
    for banned in (*map(protector.detours.members, groups), *([link] for link in path)):
        among = view.allowed.copy()
        among[banned] = False
        if other := view.shortest(cost, among):
            yield other
        if view.searches.spent > view.searches.steps * 9 // 10:
            view.searches.gave_up = True
            return
