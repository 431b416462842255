"""The maps of Spring, Mahajan and Wetherall, "Measuring ISP Topologies with Rocketfuel"."""

import math
import re
from collections.abc import Iterator
from fractions import Fraction

from topologies.builder import NetworkBuilder, counted
from topologies.errors import InputError
from topologies.formats.edges import Edge
from topologies.formats.text import MAX_ROWS, MAX_VALUES, at, check_size
from topologies.units import parse_delay

_LINK = re.compile(r"(\S+)\s+(\S+)\s+([0-9]{1,9}(?:\.[0-9]{0,20})?)")
_ROUTER = re.compile(r"(\d+)\s+@[^>]*->((?:\s*<\d+>)*)(?:\s*\{-\d+\})*\s*=\S*\s+r\d+")
_OUTSIDE = re.compile(r"-\d+\s+=\S*\s+r\d+")


def read_links(text: str, builder: NetworkBuilder) -> None:
    """`weights.intra` or `latencies.intra`, which only the file's name tells apart."""
    rows = []
    for place, content in _lines(text):
        if not (found := _LINK.fullmatch(content)):
            raise InputError(f"{place}: expected two routers and a number, not {content[:80]!r}")
        rows.append((place, *found.groups()))
    if re.search("latenc|delay", builder.name, re.IGNORECASE):
        builder.notes.append(
            "by the file's name, its numbers were read as Rocketfuel's delays, in ms"
        )
        edges = [Edge(place, a, b, {"delay_s": parse_delay(ms)}) for place, a, b, ms in rows]
    else:
        factor = math.lcm(*{Fraction(weight).denominator for *_, weight in rows})
        builder.notes.append(
            "the numbers were read as Rocketfuel's IGP weights"
            + f", and multiplied by {factor} to make them whole" * (factor > 1)
            + " (FILE:columns=from,to,delay reads delays)"
        )
        edges = [
            Edge(place, a, b, {"metric": int(Fraction(w) * factor)}) for place, a, b, w in rows
        ]
    # Every line is one direction, even where the other one is missing.
    for edge in edges:
        with at(edge.place):
            builder.add_direction(edge.a, edge.b, **edge.fields)


def read_map(text: str, builder: NetworkBuilder) -> None:
    """A `.cch` file lists each router's neighbors. Routers are named by their numbers."""
    check_size(text.count("<"), MAX_VALUES, "values")
    routers, outside = [], 0
    for place, content in _lines(text):
        if _OUTSIDE.fullmatch(content):
            outside += 1
        elif found := _ROUTER.fullmatch(content):
            with at(place):
                routers.append((place, builder.add_node(found[1]), found[2]))
        else:
            raise InputError(f"{place}: expected ID @PLACE ... -> <NEIGHBOR> ... =NAME rN")
    seen = set()
    for place, router, neighbors in routers:
        for neighbor in re.findall(r"\d+", neighbors):
            if (pair := frozenset((router, neighbor))) not in seen:
                seen.add(pair)
                with at(place):
                    builder.add_link(router, neighbor)
    if outside:
        builder.notes.append(f"dropped {counted(outside, 'router')} of other networks")
    if unlisted := len(builder.nodes) - len(routers):
        builder.notes.append(f"added {counted(unlisted, 'router')} named only as a neighbor")


def _lines(text: str) -> Iterator[tuple[str, str]]:
    check_size(text.count("\n"), MAX_ROWS, "rows")
    for line, content in enumerate(text.split("\n"), 1):
        if content := content.partition("#")[0].strip():
            yield f"line {line}", content
