"""Make room for a request at the least cost to weaker LSPs."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from te_apps.ledger import Ledger
from te_apps.online.policy import Policy
from te_apps.proposal import accepts, link_costs, propose
from te_apps.request import Path, Request
from te_apps.routing.graph import Bits, Mask
from te_apps.state import Reservation
from te_apps.view import View

# Up to this many candidates, every set of them is tried.
_EXHAUSTIVE = 12


def gentlest_path(policy: Policy, present: View, emptied: View) -> Path | None:
    """Of the paths that fit once weaker LSPs are gone, the one that lacks least bandwidth now."""
    # A policy's costs may be slow to compute, and this is asked for each priority in turn.
    if not emptied.shortest(emptied.hops):
        return None
    lacking = np.maximum(present.load - present.capacity, 0)
    cost = link_costs(policy, emptied)
    finite = cost < np.inf
    # All the policy's costs together weigh less than one bit/s, so they only break ties.
    path = emptied.shortest(lacking + cost / (2 * cost[finite].sum() + 1), finite)
    return path if path and accepts(policy, emptied, path) else propose(policy, emptied)


def choose_victims(
    ledger: Ledger, request: Request, path: Path, candidates: Sequence[Reservation]
) -> list[Reservation]:
    """The candidates to release so that the path fits; releasing them all must be enough.

    No victim is needless. The choice takes the least bandwidth of the best priority, then of the
    next and so on, then the fewest LSPs: exactly among a few candidates, greedily among many.
    """
    rows = {
        (risk, link): lacking
        for link in path
        for risk, lacking in ledger.shortfall(request, link).items()
    }
    if not rows:
        return []
    # A candidate counts in every row of each link of its path, and in the row of each claim.
    place = {key: row for row, key in enumerate(rows)}
    column = {link: hop for hop, link in enumerate(path)}
    on_path = _counts([lsp.placement.path for lsp in candidates], column)
    crossings = on_path[:, [column[link] for _, link in rows]]
    crossings += _counts([lsp.claims for lsp in candidates], place)
    rates = np.array([ledger.rates(lsp.request) for lsp in candidates])
    frees = (crossings[:, :, None] * rates[:, None, :]).reshape(len(candidates), -1)
    needed = np.concatenate(list(rows.values()))
    frees, needed = frees[:, needed > 0], needed[needed > 0]
    useful = np.flatnonzero(frees.any(axis=1)).tolist()
    frees, lsps = frees[useful], [candidates[index] for index in useful]
    holds = np.array([lsp.request.hold_priority for lsp in lsps])
    sizes = np.array([lsp.request.bandwidth_bps for lsp in lsps])
    if len(lsps) <= _EXHAUSTIVE:
        choices = np.arange(2 ** len(lsps))[:, None] >> np.arange(len(lsps)) & 1 > 0
        for freed, least in zip(frees.T, needed, strict=True):
            choices = choices[choices @ freed >= least]
    else:
        orders = np.lexsort((-sizes, holds)), np.lexsort((sizes, holds))
        alone = np.flatnonzero((frees >= needed).all(axis=1))
        alone = alone[np.lexsort((sizes[alone], -holds[alone]))[:1]]
        singles = np.arange(len(lsps)) == alone[:, None]
        choices = np.array([*(_spare_in(order, frees, needed) for order in orders), *singles])
    harm = [choices @ (sizes * (holds == hold)) for hold in np.unique(holds)]
    best = choices[np.lexsort([choices.sum(axis=1), *reversed(harm)])[0]]
    return [lsp for lsp, chosen in zip(lsps, best, strict=True) if chosen]


def _counts(lists: Sequence[Sequence[Hashable]], columns: Mapping[Any, int]) -> Bits:
    """By list and column, how often the list holds the column's key."""
    width = len(columns)
    cells = [
        row * width + columns[key]
        for row, keys in enumerate(lists)
        for key in keys
        if key in columns
    ]
    return np.bincount(np.array(cells, np.int64), minlength=len(lists) * width).reshape(-1, width)


def _spare_in(order: Bits, frees: Bits, needed: Bits) -> Mask:
    """Start with everyone as a victim, and spare each in turn if the rest still free enough."""
    victims = np.ones(len(frees), np.bool_)
    slack = frees.sum(axis=0) - needed
    for index in order:
        if (frees[index] <= slack).all():
            slack -= frees[index]
            victims[index] = False
    return victims
