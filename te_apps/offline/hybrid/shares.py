"""The shares of a few LSPs, tuned one at a time to lower a smooth stand-in for the peak.

The stand-in is the sum of `exp(heat)` over the cells. While the other shares stay as they are,
every load is linear in one share, also with shortcuts, so the sum is convex along it.
"""

from typing import NamedTuple

import numpy as np

from te_apps.routing.ecmp import Floats, Ints, Mask
from te_apps.routing.jit import kernel

_STEPS = 10


class Chain(NamedTuple):
    """LSPs in an order in which each takes its share of what the earlier ones leave it.

    LSP i has `available[i]`, less `passing[k]` of the rate of `upstream[k]` for each k from
    `starts[i]` to `starts[i + 1]`. It affects no LSP from `ends[i]` on.
    """

    available: Floats
    starts: Ints
    upstream: Ints
    passing: Floats
    ends: Ints
    heating: Floats
    """What a bit/s on each LSP adds to each cell's heat."""


def warm_up() -> None:
    """Compile or load the kernel now, so that a time limit need not pay for it."""
    none, no_links = np.zeros(0), np.zeros(0, dtype=np.int64)
    tune(Chain(none, no_links, no_links, none, no_links, np.zeros((0, 0))), none, none, 0, none > 0)


@kernel
def tune(
    chain: Chain, shares: Floats, base: Floats, sweeps: int, chosen: Mask
) -> tuple[Floats, Floats, Floats]:
    """Improve the `chosen` LSPs' shares in place. `base` is each cell's heat without LSPs.

    Returns all the rates, and for each chosen LSP how the sum would then fall at its best share,
    and rise at a share of zero.
    """
    count = len(shares)
    rates, change, heat = np.zeros(count), np.zeros(count), base.copy()
    gains, losses = np.zeros(count), np.zeros(count)
    for lsp in range(count):
        rates[lsp] = shares[lsp] * (chain.available[lsp] - _taken(chain, rates, lsp))
        for cell in range(len(heat) if rates[lsp] else 0):
            heat[cell] += rates[lsp] * chain.heating[lsp, cell]
    slope, cells = np.zeros(len(heat)), np.zeros(len(heat), dtype=np.int64)
    for sweep in range(sweeps + 1):
        for lsp in range(count):
            if not chosen[lsp]:
                continue
            for other in range(lsp, chain.ends[lsp]):
                if other == lsp:
                    change[lsp] = chain.available[lsp] - _taken(chain, rates, lsp)
                else:
                    change[other] = -shares[other] * _taken(chain, change, other)
                for cell in range(len(heat) if change[other] else 0):
                    slope[cell] += change[other] * chain.heating[other, cell]
            used = 0
            for cell in range(len(heat)):
                if slope[cell]:
                    cells[used], used = cell, used + 1
            step = _best_step(heat, slope, cells[:used], -shares[lsp], 1 - shares[lsp])
            for cell in cells[:used]:
                if sweep < sweeps:
                    heat[cell] += step * slope[cell]
                else:
                    gains[lsp] += _exp(heat[cell]) - _exp(heat[cell] + step * slope[cell])
                    losses[lsp] += _exp(heat[cell] - shares[lsp] * slope[cell]) - _exp(heat[cell])
                slope[cell] = 0.0
            shares[lsp] += step * (sweep < sweeps)
            for other in range(lsp, chain.ends[lsp]):
                rates[other] += step * change[other] * (sweep < sweeps)
                change[other] = 0.0
    return rates, gains, losses


@kernel
def _taken(chain: Chain, rates: Floats, lsp: int) -> float:
    taken = 0.0
    for place in range(chain.starts[lsp], chain.starts[lsp + 1]):
        taken += chain.passing[place] * rates[chain.upstream[place]]
    return taken


@kernel
def _exp(heat: float) -> float:
    return float(np.exp(min(heat, 500.0)))


@kernel
def _best_step(heat: Floats, slope: Floats, cells: Ints, low: float, high: float) -> float:
    """Newton's method, on the logarithm of the rising terms' derivative over the falling ones'."""
    step = 0.0
    for _ in range(_STEPS):
        up = down = up_bend = down_bend = 1e-300
        for cell in cells:
            term = slope[cell] * _exp(heat[cell] + step * slope[cell])
            if term > 0:
                up, up_bend = up + term, up_bend + term * slope[cell]
            else:
                down, down_bend = down - term, down_bend + term * slope[cell]
        imbalance = np.log(up) - np.log(down)
        low, high = (low, step) if imbalance > 0 else (step, high)
        if abs(imbalance) < 1e-2 or low == high:
            break
        step = min(max(step - imbalance / (up_bend / up + down_bend / down), low), high)
    return step
