"""The networks that ship with TopoHub (Jurkiewicz), which have no capacities."""

from pathlib import Path

import topohub

from topologies.builder import NetworkBuilder
from topologies.errors import InputError, unknown
from topologies.formats.graphs import read_node_link
from topologies.model import Demand
from topologies.units import parse_bandwidth

# TopoHub leaves out SNDlib's units. SNDlib gives these in bit/s.
_IN_BPS = ("sndlib/brain",)


def read_topohub(name: str, builder: NetworkBuilder) -> None:
    folder = Path(topohub.__file__).parent / "data"
    keys = [path.relative_to(folder).with_suffix("").as_posix() for path in folder.rglob("*.json")]
    key = next((key for key in keys if key.casefold() == name.casefold()), None)
    if key is None:
        same_end = [key for key in keys if key.casefold().endswith(f"/{name.casefold()}")]
        raise InputError(unknown("TopoHub network", name, same_end or keys))
    document = topohub.get(key)
    builder.name = f"topohub:{key}"
    names = read_node_link(document, builder)
    builder.demands = [
        Demand(
            names[str(src)], names[str(dst)], parse_bandwidth(value, 1 if key in _IN_BPS else 10**6)
        )
        for src, row in document["graph"].get("demands", {}).items()
        for dst, value in row.items()
    ]
    if builder.demands and key not in _IN_BPS:
        builder.notes.append("TopoHub states no unit for demands, so Mbit/s was assumed")
