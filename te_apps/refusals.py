"""Say why a request has no path."""

from collections.abc import Sequence

import numpy as np

from te_apps.request import Path, Refused
from te_apps.routing.constraints import (
    broken_limit,
    each_constraint,
    has_limits,
    permitted_links,
)
from te_apps.routing.graph import Floats
from te_apps.routing.shortest import distances_to, shortest_path, widths_from
from te_apps.view import View
from topologies.units import exact_bandwidth

_NAMED_LINKS = 5


def explain(view: View, policy_name: str) -> Refused:
    """Name the bottleneck, or else the constraint, the failure or the policy that is the cause."""
    room, unlimited = _room(view), view.allowing(view.permitted)
    most = unlimited.widest(room)
    if most >= view.bandwidth:
        return Refused(f"policy {policy_name} accepts no path {_ends(view)}, though one has room")
    if most == -np.inf:
        return Refused(f"no path {_ends(view)} {_obstacle(view)}")
    if has_limits(view.request.constraints):
        widest = unlimited.shortest(view.hops, room >= most) or ()
        narrow = [link for link in widest if room[link] < view.bandwidth]
    else:
        narrow = _cut(view, room, most)
    return _too_full(view, f"no path {_ends(view)} has room for", narrow, room, most)


def explain_path(view: View, path: Path) -> Refused | None:
    """Why the request cannot take this one path, or None if it can."""
    links = view.network.links
    for link in path:
        if not view.usable[link]:
            return Refused(f"the path crosses {links[link]}, which is down or drained", [link])
        if not view.permitted[link]:
            return Refused(f"the path crosses {links[link]}, which its constraints rule out")
    if broken := broken_limit(view.graph, view.request.constraints, path):
        return Refused(f"the path {broken}")
    if narrow := [link for link in path if not view.allowed[link]]:
        room = _room(view)
        return _too_full(view, "the path has no room for", narrow, room, room[narrow].min())
    return None


def _room(view: View) -> Floats:
    """The bandwidth that each link could take. Of a profile: the peak, less what is lacking."""
    return view.capacity - view.load + view.bandwidth


def _ends(view: View) -> str:
    targets = " or ".join(view.network.nodes[target].name for target in view.targets)
    return f"from {view.request.src} to {targets}"


def _cut(view: View, room: Floats, most: float) -> list[int]:
    """The links out of the region that has more room, less those that lead nowhere."""
    graph = view.graph
    inside = (widths_from(graph, room, view.permitted, view.source) > most)[graph.tail]
    onward = distances_to(graph, graph.hops, view.permitted & ~inside, view.targets) < np.inf
    cut: list[int] = np.flatnonzero(view.permitted & inside & onward[graph.head]).tolist()
    return cut


def _too_full(view: View, lead: str, narrow: Sequence[int], room: Floats, most: float) -> Refused:
    narrow = sorted(narrow, key=lambda link: abs(room[link] - most))
    names = ", ".join(str(view.network.links[link]) for link in narrow[:_NAMED_LINKS])
    if len(narrow) > _NAMED_LINKS:
        names += f" and {len(narrow) - _NAMED_LINKS} more"
    fitting = max(int(most), 0)
    if view.request.profile is None:
        wanted = exact_bandwidth(view.bandwidth)
        verdict = (
            f"at most {exact_bandwidth(fitting)} would fit" if fitting else "nothing more fits"
        )
    else:
        wanted = "the profile"
        verdict = (
            f"at its worst time of day it is {exact_bandwidth(view.bandwidth - int(most))} over"
        )
    even = ", even with preemption" if view.preempting else ""
    noun = "bottleneck is" if len(narrow) == 1 else "bottlenecks are"
    return Refused(f"{lead} {wanted}{even}: the {noun} {names}, and {verdict}", narrow, fitting)


def _obstacle(view: View) -> str:
    graph, ends = view.graph, (view.source, view.targets)
    if not shortest_path(graph, graph.hops, view.usable, *ends):
        wired = shortest_path(graph, graph.hops, np.ones_like(view.usable), *ends)
        return "is up" if wired else "exists"
    parts = list(each_constraint(view.request.constraints))
    for words, alone in parts:
        allowed = view.usable & permitted_links(graph, alone)
        if not view.searches.cheapest(graph.hops, allowed, *ends, alone):
            return words
    return " and also ".join(words for words, _ in parts)
