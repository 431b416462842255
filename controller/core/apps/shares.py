"""For apps whose LSPs each take a share of the IGP's traffic."""

import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable

from controller.core.apps.app import Snapshot
from controller.dataplane.capabilities import Capability, shortcomings
from controller.dataplane.spread import SLOTS
from te_apps.request import Path, Refused
from topologies.model import Network

_FOR_SPLITS = Capability.SELECT, Capability.CHAINING, Capability.SELECT_LABELS


def check_splitting(snapshot: Snapshot) -> None:
    for name, features in snapshot.features.items():
        if not features.splits:
            lacks = shortcomings(features)
            why = next(lacks[each] for each in _FOR_SPLITS if each in lacks)
            raise Refused(f"switch {name} cannot split flows: it {why.partition(', so')[0]}")


def in_slots(network: Network, shares: Iterable[tuple[Path, float]]) -> dict[Path, float]:
    """Round each pair's shares to the slots of a select group, as the switch would."""
    so_far: dict[tuple[str, str], float] = defaultdict(float)
    slots: Counter[Path] = Counter()
    for path, share in shares:
        pair = ends_of(network, path)
        slots[path] += round((so_far[pair] + share) * SLOTS) - round(so_far[pair] * SLOTS)
        so_far[pair] += share
    return {path: count / SLOTS for path, count in slots.items() if count}


def ends_of(network: Network, path: Path) -> tuple[str, str]:
    return network.links[path[0]].src, network.links[path[-1]].dst


def name_of(app: str, snapshot: Snapshot, path: Path, shortcut: bool) -> str:
    """By its path, so that an LSP which the next plan keeps also keeps its labels."""
    src, dst = ends_of(snapshot.network, path)
    way = str([snapshot.ports[link] for link in path]) + " shortcut" * shortcut
    return f"{app}-{src[:40]}-{dst[:40]}-{zlib.crc32(way.encode()):08x}".replace("/", "_")
