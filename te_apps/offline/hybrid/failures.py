"""Sets of failures: single cables, shared risk link groups, and those that a user names."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from te_apps.offline.hybrid.problem import Failure
from topologies.errors import InputError, unknown
from topologies.model import Link, Network


def link_failures(network: Network) -> tuple[Failure, ...]:
    """One failure per cable, which takes both of its directions."""
    seen: Counter[frozenset[str]] = Counter()
    failures = []
    for cable in network.cables():
        seen[ends := frozenset((cable.src, cable.dst))] += 1
        name = f"{cable.src} - {cable.dst}" + (f" #{seen[ends]}" if seen[ends] > 1 else "")
        failures.append(Failure(name, _both_ways(cable)))
    return tuple(failures)


def srlg_failures(network: Network) -> tuple[Failure, ...]:
    """One failure per shared risk link group."""
    groups: dict[str, frozenset[int]] = defaultdict(frozenset)
    for link in network.links:
        for name in link.srlgs:
            groups[name] |= _both_ways(link)
    return tuple(Failure(f"srlg:{name}", groups[name]) for name in sorted(groups))


def choose_failures(
    network: Network, wanted: Iterable[str], spared: Iterable[str] = ()
) -> tuple[Failure, ...]:
    """The failures that `wanted` names and `spared` does not: links, srlgs, srlg:NAME or A-B.

    >>> from topologies.load import load_network
    >>> [f.name for f in choose_failures(load_network("ring:3"), ["links"], ["s2-s1"])]
    ['s2 - s3', 's3 - s1']
    """
    chosen = dict.fromkeys(failure for spec in wanted for failure in _named(network, spec))
    left_out = {failure for spec in spared for failure in _named(network, spec)}
    return tuple(failure for failure in chosen if failure not in left_out)


def _named(network: Network, spec: str) -> list[Failure]:
    if spec == "links":
        return list(link_failures(network))
    groups = {failure.name: failure for failure in srlg_failures(network)}
    if spec in groups:
        return [groups[spec]]
    if spec == "srlgs":
        if not groups:
            raise InputError("failure 'srlgs': no link of the network has `srlgs`")
        return list(groups.values())
    # Names may hold a hyphen themselves, so try each one as the divide.
    splits = [{spec[:i].strip(), spec[i + 1 :].strip()} for i, c in enumerate(spec) if c in "-:,"]
    cables = link_failures(network)
    found = [
        failure
        for cable, failure in zip(network.cables(), cables, strict=True)
        if {cable.src, cable.dst} in splits or failure.name == spec
    ]
    if not found:
        known = ["links", "srlgs", *groups, *(failure.name for failure in cables)]
        raise InputError(f"{unknown('failure', spec, known)}; give links, srlgs, srlg:NAME or A-B")
    return found


def _both_ways(link: Link) -> frozenset[int]:
    return frozenset((link.id, link.id if link.reverse is None else link.reverse))
