"""Reading files: the largest real matrix, and ten times the rows in each format.

Times are CPU times. For growth, files of 10,000 and 100,000 rows are read in turns, and the best
turn of each counts. The larger file falls out of the processor's caches, so a linear reader may
take somewhat over ten times as long; a quadratic one would take a hundred.
"""

import math
import tempfile
import time
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path

from benchmarks.report import Row, Rows, data_folder
from topologies import load_demands, load_network

_NODES = 400
_ROWS = 10_000
_MOST_GROWTH = 13

Pairs = list[tuple[int, int]]


def _each(template: str, rows: Iterable[tuple[int, ...]]) -> str:
    return "".join(template.format(*row) + "\n" for row in rows)


def _nodes(template: str) -> str:
    return _each(template, ((node,) for node in range(_NODES)))


def _matrix(pairs: Pairs) -> str:
    size = math.isqrt(len(pairs))
    header = "".join(f",s{node}" for node in range(size))
    return header + "\n" + _each("s{}" + ",1.5" * size, ((node,) for node in range(size)))


_DEMANDS: dict[str, Callable[[Pairs], str]] = {
    "CSV list": lambda pairs: "from,to,bandwidth\n" + _each("s{},s{},1.5", pairs),
    "CSV matrix": _matrix,
    "REPETITA": lambda pairs: f"DEMANDS {len(pairs)}\n" + _each("d {} {} 1500", pairs),
    "SNDlib": lambda pairs: "DEMANDS (\n" + _each("d ( s{} s{} ) 1 1.5 UNLIMITED", pairs) + ")",
    "TOTEM": lambda pairs: "<TrafficMatrixFile><IntraTM>{}</IntraTM></TrafficMatrixFile>".format(
        _each('<src id="s{}"><dst id="s{}">1500</dst></src>', pairs)
    ),
}
_LINKS: dict[str, Callable[[Pairs], str]] = {
    "YAML": lambda pairs: "links:\n" + _each("- {{a: s{}, b: s{}, capacity: 1G}}", pairs),
    "CSV": lambda pairs: "from,to,capacity\n" + _each("s{},s{},1G", pairs),
    "GML": lambda pairs: "graph [ {} {} ]".format(
        _nodes("node [ id {} ]"), _each("edge [ source {} target {} ]", pairs)
    ),
    "GraphML": lambda pairs: "<graphml><graph>{}{}</graph></graphml>".format(
        _nodes('<node id="{}"/>'), _each('<edge source="{}" target="{}"/>', pairs)
    ),
}


def _seconds(read: Callable[[], object], repeats: int = 1) -> float:
    start = time.process_time()
    for _ in range(repeats):
        read()
    return (time.process_time() - start) / repeats


def _quiet(note: str) -> None:
    """Notes on units would only clutter the report."""


def _growth(name: str, write: Callable[[Pairs], str], read: Callable[[Path], object]) -> Row:
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small"), Path(folder, "large")
        for path, rows in (small, _ROWS), (large, 10 * _ROWS):
            path.write_text(write([divmod(row, _NODES) for row in range(rows)]))
        # In turns and for equally long, so that other load on the machine weighs on both alike.
        turns = [
            (_seconds(partial(read, small), 10), _seconds(partial(read, large))) for _ in range(3)
        ]
    few, many = map(min, zip(*turns, strict=True))
    return Row(
        f"Read {10 * _ROWS:,} {name}",
        f"{many:.2f} s, {many / few:.1f} times as long",
        f"{_ROWS:,} of them: {few:.3f} s",
        f"about 10 times (at most {_MOST_GROWTH})",
        many / few <= _MOST_GROWTH,
    )


def run() -> Rows:
    read_links = partial(load_network, notify=_quiet)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "nodes")).write_text("nodes:\n" + _nodes("- s{}"))
        read_demands = partial(load_demands, network=read_links(path), notify=_quiet)
    for name, write in _DEMANDS.items():
        yield _growth(f"demands, {name}", write, read_demands)
    for name, write in _LINKS.items():
        yield _growth(f"links, {name}", write, read_links)
    graph = data_folder() / "repetita" / "rf1239_real_hard.graph"
    matrix = graph.with_suffix(".0000.demands")
    ours = _seconds(lambda: load_demands(matrix, read_links(graph), notify=_quiet))
    floor = _seconds(lambda: [line.split() for line in matrix.read_text().splitlines()])
    yield Row(
        "Read rf1239 and its 2.5 MB of demands",
        f"{ours:.2f} s",
        f"only splitting the lines: {floor:.2f} s",
        "under 2 s",
        ours < 2,
    )
