"""What can fail at once: a cable, a node or a shared-risk group. Each is a list of link ids."""

import re
from collections import defaultdict
from typing import Literal, get_args

from topologies.errors import InputError, unknown
from topologies.model import Network

Kind = Literal["cable", "node", "srlg"]
KINDS: tuple[Kind, ...] = get_args(Kind)


def parts(network: Network, kind: Kind) -> dict[str, list[int]]:
    """Every part of this kind, with the links that fail with it."""
    if kind == "cable":
        return {str(link.id): [link.id] for link in network.cables()}
    found = defaultdict(list)
    for link in network.links:
        for name in (link.src, link.dst) if kind == "node" else sorted(link.srlgs):
            found[name].append(link.id)
    return dict(found)


def links_between(text: str, network: Network) -> list[int]:
    """The links, in both directions, between the nodes of `A-B`. A name may hold a hyphen."""
    splits = [
        (text[: m.start()].strip(), text[m.end() :].strip()) for m in re.finditer("[-,:]", text)
    ]
    found = [k.id for k in network.links if (k.src, k.dst) in splits or (k.dst, k.src) in splits]
    if not found:
        for name in splits[0] if len(splits) == 1 else ():
            network.index_of(name)
        raise InputError(f"{text!r} names no link; write its two ends, like s1-s2")
    return found


def parse_cut(text: str, network: Network) -> list[tuple[int, int]]:
    """`PART@N` as entries of `Workload.cuts`. A part is a node, a shared-risk group or `A-B`."""
    name, _, after = map(str.strip, text.rpartition("@"))
    if not re.fullmatch("[0-9]{1,9}", after):
        raise InputError("write what fails and after how many requests, like s1-s2@100")
    named = parts(network, "srlg") | parts(network, "node")
    try:
        links = named.get(name) or links_between(name, network)
    except InputError:
        if any(name.startswith(node) and name[len(node) :][:1] in "-,:" for node in named):
            raise
        raise InputError(unknown("node or shared-risk group", name, named)) from None
    return [(link, int(after)) for link in links]
