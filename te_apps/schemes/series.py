"""A series of matrices as one array, in the order in which they happened."""

import logging
from array import array
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from os import PathLike

import numpy as np

from te_apps.routing.graph import Floats, frozen
from te_apps.schemes.paths import PathTable
from topologies.day_parts import day_parts
from topologies.errors import InputError
from topologies.load import Notify, Sources, stream_series
from topologies.model import Network
from topologies.series import Matrix, lacks_time, time_order
from topologies.units import MAX_BPS

MAX_CELLS = 250_000_000

Demands = Sources | Floats
"""What `--demands` takes, or bit/s as [matrix, from, to] or as [matrix, pair]."""

warn: Notify = logging.getLogger("mplste").warning


@dataclass(frozen=True)
class Series:
    """`bps` is [matrix, from, to]. There are `times` only if every matrix has a date."""

    bps: Floats
    times: tuple[datetime, ...] = ()

    def by_pair(self, table: PathTable) -> Floats:
        return self.bps[:, table.sources, table.targets]


def read_series(
    demands: Demands, table: PathTable, scale: float = 1, seed: int = 0, notify: Notify = warn
) -> Series:
    listed = isinstance(demands, list | tuple) and demands
    if isinstance(demands, np.ndarray) or (listed and not isinstance(listed[0], str | PathLike)):
        return Series(_checked(demands, table, scale))
    matrices = stream_series(demands, table.network, scale=scale, seed=seed, notify=notify)
    return _gathered(matrices, table.network, notify)


def _checked(demands: object, table: PathTable, scale: float) -> Floats:
    size = len(table.network.nodes)
    try:
        given = np.asarray(demands)
    except ValueError:
        raise InputError("the demands must be in matrices of one shape") from None
    if given.dtype.kind not in "biuf":
        raise InputError(f"the demands must be numbers, not of the type {given.dtype}")
    if given.shape[1:] not in ((size, size), (table.count,)) or not len(given):
        raise InputError(
            f"the demands have the shape {given.shape}, but need (T, {size}, {size}) or "
            f"(T, {table.count})"
        )
    bps = np.zeros((len(given), size, size))
    if given.ndim == 2:
        bps[:, table.sources, table.targets] = given
    else:
        np.copyto(bps, given, where=~np.eye(size, dtype=bool))
    # Only now, as whole numbers would wrap round.
    bps *= scale
    if not 0 <= bps.min() <= bps.max() <= MAX_BPS:
        raise InputError(f"every demand must be from 0 to {MAX_BPS:.0e} bit/s")
    return frozen(bps)


def _gathered(matrices: Iterable[Matrix], network: Network, notify: Notify) -> Series:
    index, size, cells = network.node_index, len(network.nodes), array("d")
    minutes, times, untimed = [], [], ""
    for matrix in day_parts(matrices):
        if len(cells) + size**2 > MAX_CELLS:
            raise InputError(f"{matrix.label}: a series can hold {MAX_CELLS:,} cells at the most")
        places = [index[demand.src] * size + index[demand.dst] for demand in matrix.demands]
        rates = [demand.bandwidth_bps for demand in matrix.demands]
        cells.frombytes(np.bincount(places, rates, size**2).astype(float).tobytes())
        minutes.append(matrix.minute)
        times.append(matrix.time)
        untimed = untimed or matrix.label * (matrix.minute < 0)
    if untimed and max(minutes) >= 0:
        raise lacks_time(untimed)
    order, bps = time_order(minutes, times), np.frombuffer(cells).reshape(-1, size, size)
    if not order and not untimed:
        notify("not every matrix gives its date, so they were taken in the order of the files")
    in_order = bps[order] if order and order != sorted(order) else bps
    return Series(frozen(in_order), tuple(sorted(filter(None, times))) if all(times) else ())
