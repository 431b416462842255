"""Which node each row of a matrix without names stands for."""

import re

from topologies.errors import InputError
from topologies.formats.text import at
from topologies.formats.traffic import Traffic

_NUMBERED = re.compile(r"(\D*)([0-9]+)")


def node_order(traffic: Traffic, default: str = "number") -> tuple[list[str], str]:
    """The nodes in the order of the rows, and a note that says which order it is."""
    given = traffic.options.order
    if len(given) > 1:
        with at("order="):
            nodes = [traffic.node(name) for name in given]
            if len(set(nodes)) < len(nodes):
                raise InputError("a node is named twice")
        return nodes, ""
    if given not in ((), ("file",), ("number",)):
        raise InputError("order= takes file, number, or the nodes' names with commas between")
    numbered = by_number(traffic.nodes) if (given or (default,)) == ("number",) else None
    if given == ("number",) and not numbered:
        raise InputError("order=number needs nodes named like 0, 1, 2 or s1, s2, s3")
    nodes = numbered or traffic.nodes
    shown = ", ".join(nodes if len(nodes) < 6 else [*nodes[:3], "...", nodes[-1]])
    way = "the order of the nodes' numbers" if numbered else "the network's order of nodes"
    other = "" if given else " (FILE:order=... gives another)"
    return nodes, f"with no names, the nodes were taken in {way}: {shown}{other}"


def by_number(names: list[str]) -> list[str] | None:
    """The names in order, if they differ only in a number at their end.

    >>> by_number(["s10", "s2"]), by_number(["s1", "r2"])
    (['s2', 's10'], None)
    """
    parts = [found for name in names if (found := _NUMBERED.fullmatch(name))]
    if len(parts) < len(names) or len({found[1] for found in parts}) != 1:
        return None
    return [found[0] for found in sorted(parts, key=lambda found: int(found[2]))]
