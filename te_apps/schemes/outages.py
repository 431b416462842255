"""Which links are down during which matrices of a replay."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from te_apps.routing.graph import Mask
from te_apps.simulation.failures import KINDS, Kind, parse_cut, parts
from topologies.builder import counted
from topologies.errors import InputError, unknown
from topologies.formats.text import at
from topologies.model import Network


@dataclass(frozen=True)
class Outage:
    """Links that are down for these of the judged matrices, counted from 0."""

    links: tuple[int, ...]
    matrices: range


def outages_of(
    network: Network,
    judged: int,
    fail: Iterable[str],
    failures: int,
    failing: Kind,
    repair_after: int | None,
    seed: int,
) -> tuple[Outage, ...]:
    """Those named as `PART@N`, and `failures` more of random parts at random moments."""
    if failing not in KINDS:
        raise InputError(f"--failing: {unknown('kind', failing, KINDS)}")
    if repair_after is not None and repair_after < 1:
        raise InputError(f"--repair-after must be 1 or more, not {repair_after}")
    starts = [_named(text, network, judged) for text in fail]
    choice = list(parts(network, failing).values())
    if not 0 <= failures <= len(choice):
        raise InputError(f"--failures {failures}: the network has {counted(len(choice), failing)}")
    rng = np.random.default_rng(seed)
    for part in rng.permutation(len(choice))[:failures]:
        starts.append((choice[part], int(rng.integers(judged))))
    return tuple(
        Outage(_both_ways(links, network), range(judged)[start:][:repair_after])
        for links, start in starts
    )


def usable_at(matrix: int, outages: Iterable[Outage], network: Network) -> Mask:
    usable = np.ones(len(network.links), np.bool_)
    usable[[link for each in outages if matrix in each.matrices for link in each.links]] = False
    return usable


def _named(text: str, network: Network, judged: int) -> tuple[list[int], int]:
    with at(f"--fail {text}"):
        if not re.search(r"@\s*[0-9]{1,9}\s*\Z", text):
            raise InputError("write what fails and after how many matrices, like s1-s2@10")
        cuts = parse_cut(text, network)
        if (start := cuts[0][1]) >= judged:
            raise InputError(f"only {judged:,} matrices are judged")
    return [link for link, _ in cuts], start


def _both_ways(links: list[int], network: Network) -> tuple[int, ...]:
    back = (network.links[link].reverse for link in links)
    return tuple(sorted({*links, *(link for link in back if link is not None)}))
