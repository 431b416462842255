"""Lists of undirected links, which some authors fill with both directions of each."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from topologies.builder import NetworkBuilder
from topologies.formats.text import at


class Edge(NamedTuple):
    """One listed link. `place` says where in the file it stands."""

    place: str
    a: str
    b: str
    fields: dict[str, Any]
    """Keyword arguments of `NetworkBuilder.add_link`."""


def add_undirected(edges: Sequence[Edge], builder: NetworkBuilder) -> None:
    """Add a cable per edge or, where every edge is also listed turned round, per pair of edges."""
    listed = Counter((edge.a, edge.b) for edge in edges if edge.a != edge.b)
    explicit = any({"directed", "a_port", "b_port"} & edge.fields.keys() for edge in edges)
    paired = listed and not explicit and all(listed[b, a] == n for (a, b), n in listed.items())
    if paired:
        builder.notes.append("every link is listed both ways, so each pair became one duplex link")
    add = builder.add_direction if paired else builder.add_link
    for edge in edges:
        with at(edge.place):
            add(edge.a, edge.b, **edge.fields)
