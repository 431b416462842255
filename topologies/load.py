"""Networks and demands from whatever names them."""

import gc
import logging
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from topologies.builder import NetworkBuilder, counted
from topologies.catalog.demands import DAILY, GENERATORS, generate
from topologies.catalog.networks import NAMES, builtin
from topologies.errors import InputError, unknown
from topologies.formats import detect
from topologies.formats.options import parse_options, split_options
from topologies.formats.text import at, read_bytes, read_text
from topologies.formats.traffic import Traffic, scaled, tidy, times, with_vpns
from topologies.model import Demand, Network
from topologies.series import (
    Matrix,
    day_profiles,
    find_time,
    lacks_time,
    spread_over_day,
    time_order,
)
from topologies.units import parse_bandwidth

if TYPE_CHECKING:
    import networkx as nx

Notify = Callable[[str], None]
Sources = str | Path | Iterable[str | Path] | None

_warn: Notify = logging.getLogger("mplste").warning


def load_network(
    source: "str | Path | Network | nx.Graph",
    *,
    capacity: str | float | None = None,
    capacity_scale: float = 1,
    notify: Notify = _warn,
) -> Network:
    """Load a file in any known format, a built-in or `topohub:` name, or a NetworkX graph.

    A file's name may end in options, as in `links.txt:columns=from,to,metric`.
    `capacity` fills in the links that have none, and `capacity_scale` then multiplies all.
    `notify` gets one line on what was assumed, dropped or merged.

    >>> load_network("ring:3", capacity_scale=0.1).capacities()[:2]
    [10000000, 10000000]
    """
    _check_scale(capacity_scale, "--capacity-scale")
    with at("--capacity"):
        fill = None if capacity is None else parse_bandwidth(capacity)
        if fill == 0:
            raise InputError("must be above zero")
    notes: list[str] = []
    named = isinstance(source, str | os.PathLike)
    label = str(source) if named else getattr(source, "name", "") or "the network"
    with at(label):
        network = source if isinstance(source, Network) else _read_network(source, notes)
        missing = sum(link.capacity_bps is None for link in network.links)
        if (missing and fill) or capacity_scale != 1:
            network = _with_capacities(network, fill, capacity_scale)
    if fill and not missing:
        notes.append("--capacity changed nothing, as every link has one (see --capacity-scale)")
    _tell(notify, label, notes)
    return network


def load_demands(
    sources: Sources,
    network: Network,
    *,
    scale: float = 1,
    seed: int = 0,
    keep_rows: bool = False,
    vpns: bool = False,
    notify: Notify = _warn,
) -> list[Demand]:
    """Load a file or a generator's demands or, with no source, the network's own.

    Repeated pairs are added up and zeros dropped, unless `keep_rows` asks for the rows as they
    stand. A folder, several files or a file of several matrices is a time series, and gives
    demands with day profiles. With `vpns`, every demand has a VPN: its own pair of nodes, if the
    source names none.

    >>> demands = load_demands("gravity:total=1G", load_network("ring:3"))
    >>> len(demands), sum(demand.bandwidth_bps for demand in demands)
    (6, 1000000000)
    """
    series = _load(sources, network, scale, seed, notify, keep_rows, vpns)
    return series[0].demands if len(series) == 1 else day_profiles(series)


def load_series(
    sources: Sources, network: Network, *, scale: float = 1, seed: int = 0, notify: Notify = _warn
) -> list[Matrix]:
    """Load every matrix of the files, in order of time."""
    return _load(sources, network, scale, seed, notify)


def stream_series(
    sources: Sources, network: Network, *, scale: float = 1, seed: int = 0, notify: Notify = _warn
) -> Iterator[Matrix]:
    """The matrices in the order of the files, one file in memory at a time.

    One that gives no time of day has the minute -1.
    """
    reader = _Reader(sources, network, scale, seed)
    yield from reader.matrices()
    reader.tell(notify)


@contextmanager
def _without_collection() -> Iterator[None]:
    """Readers keep nearly all that they make, and the collector would scan it again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_without_collection()
def _read_network(source: "str | Path | nx.Graph", notes: list[str]) -> Network:
    builder = NetworkBuilder()
    builder.notes = notes
    if not isinstance(source, str | os.PathLike):
        from topologies.formats.graphs import read_networkx

        read_networkx(source, builder)
        return builder.build()
    name = os.fspath(source)
    file, options = split_options(name)
    path = Path(file)
    if not os.path.isfile(path) and (network := builtin(name)):
        return network
    if name.startswith("topohub:"):
        from topologies.catalog.topohub import read_topohub

        read_topohub(name.removeprefix("topohub:"), builder)
    elif script := re.fullmatch(r"(.+\.[pP][yY])(?::(.*))?", f"{path}{options}"):
        from topologies.formats.mininet_topo import read_topo

        read_topo(Path(script[1]), script[2] or "", builder)
    else:
        _check_exists(path, "built-in network", NAMES)
        unpacked = Path(path.name.removesuffix(".gz"))
        builder.name = unpacked.stem
        text = read_text(path, notes)
        detect.read_network(text, builder, parse_options(options), unpacked.suffix)
    return builder.build()


def _with_capacities(network: Network, fill: int | None, factor: float) -> Network:
    links = []
    for link in network.links:
        bps = fill if link.capacity_bps is None else link.capacity_bps
        links.append(link if bps is None else replace(link, capacity_bps=times(bps, factor)))
    return replace(network, links=tuple(links))


@_without_collection()
def _load(
    sources: Sources,
    network: Network,
    scale: float,
    seed: int,
    notify: Notify,
    keep_rows: bool = False,
    vpns: bool = False,
) -> list[Matrix]:
    reader = _Reader(sources, network, scale, seed, keep_rows, vpns)
    series = list(reader.matrices())
    if len(series) == 1:
        series = [replace(series[0], minute=max(series[0].minute, 0))]
    else:
        series = _in_time_order(series, reader.notes)
    reader.tell(notify)
    return series


class _Reader:
    """Reads one matrix after another, and gathers the notes of all files."""

    def __init__(
        self,
        sources: Sources,
        network: Network,
        scale: float,
        seed: int,
        keep_rows: bool = False,
        vpns: bool = False,
    ) -> None:
        _check_scale(scale, "--demand-scale")
        self._given = [sources] if isinstance(sources, str | os.PathLike) else list(sources or ())
        self._names = [name for source in self._given for name in _expand(*split_options(source))]
        self._network, self._scale, self._seed = network, scale, seed
        self._keep_rows, self._vpns = keep_rows and len(self._names) < 2, vpns
        self._count, self._label = 0, ""
        self.notes: list[str] = []

    def matrices(self) -> Iterator[Matrix]:
        """In the order of the files. One that has no time of day has the minute -1."""
        for name in self._names or [""]:
            traffic = Traffic(self._network.node_index, [], self._vpns)
            with at(name or self._network.name):
                try:
                    for matrix in self._of_source(name, traffic):
                        self._count, self._label = self._count + 1, matrix.label
                        yield matrix
                except detect.NotDemands:
                    if name in map(os.path.expanduser, self._given):
                        raise
                    traffic.notes = [f"skipped the network {Path(name).name}"]
            self.notes = _summed([*self.notes, *traffic.notes])
        if not self._count:
            raise InputError(f"{self._given[0]}: the folder holds no files of demands")

    def tell(self, notify: Notify) -> None:
        label = self._label
        if self._count > 1:
            kind = "files" if self._count <= len(self._names) else "matrices"
            whole = self._given[0] if len(self._given) == 1 else "demands"
            label = f"{whole} ({self._count:,} {kind})"
        _tell(notify, label, self.notes)

    def _of_source(self, name: str, traffic: Traffic) -> Iterator[Matrix]:
        if name.partition(":")[0] == DAILY and not os.path.isfile(name):
            from topologies.catalog.daily import daily

            for matrix in daily(name, self._network, self._seed, traffic.notes):
                yield replace(matrix, demands=self._tidied(matrix.demands, traffic, False))
            return
        _read_demands(name, self._network, self._seed, traffic)
        matrices = traffic.matrices()
        alone = len(matrices) == 1
        minute, time = find_time(traffic.time, Path(name).name) if alone else (None, None)
        for number, rows in enumerate(matrices, 1):
            label = (name or self._network.name) if alone else f"{name}, matrix {number}"
            rows = self._tidied(rows, traffic, self._keep_rows and alone)
            yield Matrix(label, rows, -1 if minute is None else minute, time)

    def _tidied(self, rows: list[Demand], traffic: Traffic, keep_rows: bool) -> list[Demand]:
        rows = tidy(rows, traffic.notes, keep_rows)
        rows = with_vpns(rows, traffic.notes) if self._vpns else rows
        return rows if self._scale == 1 else [scaled(row, self._scale) for row in rows]


def _read_demands(name: str, network: Network, seed: int, traffic: Traffic) -> None:
    if not name:
        traffic.rows = list(network.demands)
    elif name.partition(":")[0] in GENERATORS and not os.path.isfile(name):
        traffic.rows = generate(name, network, seed, traffic.notes)
    else:
        file, options = split_options(name)
        _check_exists(Path(file), "generator", GENERATORS)
        traffic.options = parse_options(options)
        detect.read_demands(read_bytes(Path(file)), traffic)
        if not any(traffic.matrices()):
            traffic.notes.append("the file holds no demands")


def _in_time_order(series: list[Matrix], notes: list[str]) -> list[Matrix]:
    untimed = [matrix for matrix in series if matrix.minute < 0]
    if len(untimed) == len(series):
        notes.append("the matrices have no times, so they were spread evenly over a day")
        minutes = spread_over_day(len(series))
        return [replace(m, minute=minute) for m, minute in zip(series, minutes, strict=True)]
    if untimed:
        raise lacks_time(untimed[0].label)
    order = time_order([matrix.minute for matrix in series], [matrix.time for matrix in series])
    return [series[position] for position in order] if order else series


def _expand(name: str, options: str) -> list[str]:
    """A folder's files in natural order, but for those that are plainly no traffic."""
    if not name:
        raise InputError("the name of the demands is empty")
    if not os.path.isdir(name) or (options and name in GENERATORS):
        return [name + options]
    try:
        files = [str(p) for p in Path(name).iterdir() if p.is_file() and detect.may_be_traffic(p)]
    except OSError as error:
        raise InputError(f"{name}: cannot read the folder: {error.strerror}") from None
    if not files:
        raise InputError(f"{name}: the folder holds no files of demands")
    files.sort(key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), file))
    return [file + options for file in files]


def _summed(notes: Iterable[str]) -> list[str]:
    """Many files' notes, each kind once and with its counts added up."""
    totals: dict[tuple[str, ...], int] = {}
    for note in notes:
        found = re.fullmatch(r"(\w+ )([\d,]+) (\w+ (?:demand|pair))s?(.*)", note)
        key = (found[1], found[3], found[4]) if found else (note,)
        totals[key] = totals.get(key, 0) + (int(found[2].replace(",", "")) if found else 0)
    return [
        f"{key[0]}{counted(total, key[1])}{key[2]}" if total else key[0]
        for key, total in totals.items()
    ]


def _check_exists(path: Path, kind: str, names: tuple[str, ...]) -> None:
    if os.path.exists(path):
        return
    try:
        nearby = os.listdir(path.parent)[:2000]
    except (OSError, ValueError):
        nearby = []
    hint = unknown("", path.name, [*names, *nearby]).partition(" (did")[2]
    raise InputError(f"no such file or {kind} ({', '.join(names)}){hint and '; did' + hint[:-1]}")


def _check_scale(factor: float, option: str) -> None:
    if not 0 < factor < math.inf:
        raise InputError(f"{option} must be a number above zero, not {factor:g}")


def _tell(notify: Notify, label: str, notes: list[str]) -> None:
    if notes:
        notify(f"{label}: {'; '.join(dict.fromkeys(notes))}")
