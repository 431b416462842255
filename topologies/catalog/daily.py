"""A seeded series of traffic matrices: a daily pattern, with noise and bursts."""

import math
from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

from topologies.catalog.demands import DAILY, MATRIX_OPTIONS, draw, options_in
from topologies.errors import InputError
from topologies.formats.text import integer
from topologies.model import Demand, Network
from topologies.profiles import DAY_MINUTES
from topologies.series import Matrix
from topologies.units import MAX_BPS

MAX_MATRICES = 100_000
MAX_DEMANDS = 20_000_000

_OPTIONS = (*MATRIX_OPTIONS, "days", "count", "step", "swing", "noise", "bursts")
_START = datetime(2024, 1, 1)
_PEAK_MINUTES = 12 * 60, 18 * 60
_BURST_FACTORS = 2, 5


def daily(spec: str, network: Network, seed: int, notes: list[str]) -> Iterator[Matrix]:
    """The matrices of `daily:days=7,step=15,noise=0.2`, around a gravity matrix as their mean."""
    options = options_in(spec, _OPTIONS)
    step = _whole(options, "step", 60, DAY_MINUTES)
    if "days" in options and "count" in options:
        raise InputError("give days= or count=, not both")
    days = _whole(options, "days", 2, MAX_MATRICES)
    count = _whole(options, "count", math.ceil(days * DAY_MINUTES / step), MAX_MATRICES)
    swing, noise = _real(options, "swing", 0.5, 1), _real(options, "noise", 0.1, 2)
    bursts = _real(options, "bursts", 0.01, 1)
    means = draw(DAILY, options, network, seed, notes)
    if count > MAX_MATRICES or count * len(means) > MAX_DEMANDS:
        raise InputError(
            f"cannot make {count:,} matrices of {len(means):,} demands: the limit is "
            f"{MAX_MATRICES:,} matrices and {MAX_DEMANDS:,} demands; lower days= or pairs="
        )
    rng = np.random.default_rng(abs(integer(options.get("seed", seed), "seed")))
    peak_of_node = rng.uniform(*_PEAK_MINUTES, len(network.nodes))
    peaks = peak_of_node[[network.node_index[demand.src] for demand in means]]
    mean_bps, size = np.array([demand.bandwidth_bps for demand in means]), len(means)
    for number in range(count):
        minute = number * step % DAY_MINUTES
        rates = mean_bps * (1 + swing * np.cos(2 * np.pi * (minute - peaks) / DAY_MINUTES))
        rates *= rng.lognormal(-(noise**2) / 2, noise, size)
        rates *= np.where(rng.random(size) < bursts, rng.uniform(*_BURST_FACTORS, size), 1)
        whole = np.rint(rates.clip(max=MAX_BPS)).astype(np.int64).tolist()
        demands = [Demand(d.src, d.dst, bps) for d, bps in zip(means, whole, strict=True) if bps]
        time = _START + timedelta(minutes=number * step)
        yield Matrix(f"{spec}, matrix {number + 1}", demands, minute, time)


def _whole(options: dict[str, str], key: str, default: int, most: int) -> int:
    if key not in options:
        return default
    if not 1 <= (value := integer(options[key], key)) <= most:
        raise InputError(f"{key} must be from 1 to {most:,}, not {value:,}")
    return value


def _real(options: dict[str, str], key: str, default: float, most: float) -> float:
    try:
        value = float(options.get(key, default))
    except ValueError:
        value = math.nan
    if not 0 <= value <= most:
        raise InputError(f"{key} must be a number from 0 to {most:g}, not {options[key][:50]!r}")
    return value
