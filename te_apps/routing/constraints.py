"""What constraints mean: the links they permit, and the limits they set on a whole path."""

from collections.abc import Iterator

import numpy as np

from te_apps.request import Constraints, Path
from te_apps.routing.graph import Graph, Mask, frozen
from topologies.errors import InputError

# Sums of delays are rounded, and a path that meets its limit exactly must pass.
DELAY_SLACK_S = 1e-12


def permitted_links(graph: Graph, constraints: Constraints) -> Mask:
    """The links that colors and exclusions leave. An unknown node or link is an `InputError`."""
    network = graph.network
    include, exclude = constraints.include_colors, constraints.exclude_colors
    mask = np.ones(graph.link_count, dtype=np.bool_)
    if include or exclude:
        for link in network.links:
            wanted = not include or not include.isdisjoint(link.colors)
            mask[link.id] = wanted and exclude.isdisjoint(link.colors)
    for name in sorted(constraints.exclude_nodes):
        mask &= ~graph.touching(network.index_of(name))
    for name in constraints.via:
        network.index_of(name)
    for link_id in constraints.exclude_links:
        if not 0 <= link_id < graph.link_count:
            raise InputError(f"there is no link {link_id} to exclude")
        mask[link_id] = False
    return frozen(mask)


def has_limits(constraints: Constraints) -> bool:
    """Whether some constraint concerns the whole path, and not single links."""
    return bool(constraints.via or constraints.max_hops or constraints.max_delay_s is not None)


def broken_limit(graph: Graph, constraints: Constraints, path: Path) -> str | None:
    """Say which limit a path breaks, if any."""
    if constraints.max_hops is not None and len(path) > constraints.max_hops:
        return f"has {len(path)} hops, above the limit of {constraints.max_hops}"
    if (limit := constraints.max_delay_s) is not None:
        delay = sum(graph.network.links[link].delay_s for link in path)
        if delay > limit + DELAY_SLACK_S:
            return f"takes {delay * 1e3:g} ms, above the limit of {limit * 1e3:g} ms"
    if constraints.via:
        ahead = iter(graph.network.path_nodes(path))
        if not all(name in ahead for name in constraints.via):
            return f"does not go via {', then '.join(constraints.via)}"
    return None


def each_constraint(given: Constraints) -> Iterator[tuple[str, Constraints]]:
    """Every constraint that is set, on its own and in words."""
    if colors := given.include_colors:
        yield f"has the color {' or '.join(sorted(colors))}", Constraints(include_colors=colors)
    if colors := given.exclude_colors:
        yield f"avoids the color {' and '.join(sorted(colors))}", Constraints(exclude_colors=colors)
    if nodes := given.exclude_nodes:
        yield f"avoids {' and '.join(sorted(nodes))}", Constraints(exclude_nodes=nodes)
    if given.exclude_links:
        yield "avoids the excluded links", Constraints(exclude_links=given.exclude_links)
    if given.via:
        yield f"goes via {', then '.join(given.via)} without a loop", Constraints(via=given.via)
    if given.max_hops is not None:
        yield f"keeps to the hop limit of {given.max_hops}", Constraints(max_hops=given.max_hops)
    if (limit := given.max_delay_s) is not None:
        yield f"keeps to the delay limit of {limit * 1e3:g} ms", Constraints(max_delay_s=limit)


def path_fault(graph: Graph, path: Path, source: int, targets: tuple[int, ...]) -> str | None:
    """Say why link ids are no loop-free path from the source to a target, if they are not."""
    tails, heads, nodes = graph.tails, graph.heads, graph.network.nodes
    at, seen, count = source, {source}, graph.link_count
    for link in path:
        if not 0 <= link < count:
            return f"there is no link {link}"
        if tails[link] != at:
            return f"{graph.network.links[link]} does not start at {nodes[at].name}"
        at = heads[link]
        if at in seen:
            return f"it visits {nodes[at].name} twice"
        seen.add(at)
    if at not in targets:
        return f"it ends at {nodes[at].name}, not at {' or '.join(nodes[t].name for t in targets)}"
    return None
