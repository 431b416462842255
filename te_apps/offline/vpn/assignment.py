"""OPT3: share whole demands among an aggregate's LSPs as nearly as the LP shared their sum."""

from collections.abc import Sequence


def assign(
    sizes: Sequence[int], shares: Sequence[float], costs: Sequence[float], skip: bool = True
) -> list[int]:
    """The LSP for each demand, by the heuristic in section 3.1.2 of Chou.

    The LSPs are filled from the smallest share up, each with the largest demands that are left.
    The paper stops at the first demand that does not fit; with `skip` the smaller ones are tried
    too. Leftovers go, one at a time, where they add least to the cost-weighted deviation from the
    shares. O(B d log d + B r^2) for B LSPs, d demands and r leftovers.

    >>> assign([6, 5, 3, 2], shares=[0.5, 0.5], costs=[1, 1])
    [0, 1, 1, 0]
    """
    total = sum(sizes)
    space = [total * share for share in shares]
    chosen = [0] * len(sizes)
    waiting = sorted(range(len(sizes)), key=lambda demand: -sizes[demand])
    for lsp in sorted(range(len(shares)), key=shares.__getitem__):
        passed: list[int] = []
        for demand in waiting:
            # Half a bit of slack: a share is a rounded figure.
            if sizes[demand] <= space[lsp] + 0.5 and (skip or not passed):
                chosen[demand] = lsp
                space[lsp] -= sizes[demand]
            else:
                passed.append(demand)
        waiting = passed
    while waiting:
        _, demand, lsp = min(
            (cost * (abs(space[lsp] - sizes[demand]) - abs(space[lsp])), demand, lsp)
            for demand in waiting
            for lsp, cost in enumerate(costs)
        )
        chosen[demand] = lsp
        space[lsp] -= sizes[demand]
        waiting.remove(demand)
    return chosen
