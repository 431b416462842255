"""For apps whose LSPs each take a share of the IGP's traffic."""

import zlib

from controller.core.apps.app import Snapshot
from controller.dataplane.capabilities import Capability, shortcomings
from te_apps.request import Path, Refused
from topologies.model import Network

_FOR_SPLITS = Capability.SELECT, Capability.CHAINING, Capability.SELECT_LABELS


def check_splitting(snapshot: Snapshot) -> None:
    for name, features in snapshot.features.items():
        if not features.splits:
            lacks = shortcomings(features)
            why = next(lacks[each] for each in _FOR_SPLITS if each in lacks)
            raise Refused(f"switch {name} cannot split flows: it {why.partition(', so')[0]}")


def ends_of(network: Network, path: Path) -> tuple[str, str]:
    return network.links[path[0]].src, network.links[path[-1]].dst


def name_of(app: str, snapshot: Snapshot, path: Path, shortcut: bool) -> str:
    """By its path, so that an LSP which the next plan keeps also keeps its labels."""
    src, dst = ends_of(snapshot.network, path)
    way = str([snapshot.ports[link] for link in path]) + " shortcut" * shortcut
    return f"{app}-{src[:40]}-{dst[:40]}-{zlib.crc32(way.encode()):08x}".replace("/", "_")
