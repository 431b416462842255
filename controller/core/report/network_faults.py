"""What `verify` finds wrong with the switches and links themselves."""

from collections.abc import Iterator

from controller.core.lsp.promises import depth
from controller.core.lsp.table import Lsps
from controller.core.ted.quality import QUEUES_REMEDY, lacks_room
from controller.core.ted.topology import Topology
from controller.dataplane.capabilities import shortcomings
from controller.dataplane.pipeline import MAX_LABELS
from controller.dataplane.verify import Finding


def network_findings(topology: Topology, lsps: Lsps, mtu: int) -> Iterator[Finding]:
    for switch in topology.switches.values():
        if switch.set_aside:
            yield Finding("unreachable", switch.name, switch.fault)
        if switch.rival:
            yield Finding("duplicate", switch.name, switch.rival)
        for lack in shortcomings(switch.features).values() if switch.alive else ():
            yield Finding("capability", switch.name, lack)
    for link in topology.unheard:
        yield Finding("unheard", f"{link.src}-{link.dst}", topology.unheard[link])
    for number, quality in sorted(topology.quality.items()):
        name = str(topology.network.links[number])
        if not quality.carries(MAX_LABELS):
            users = (lsps.by_name[user] for user in topology.engine.users(number))
            lossy = any(not quality.carries(depth(lsp)) for lsp in users)
            yield Finding("packet loss" if lossy else "mtu", name, lacks_room(quality, mtu))
        if quality.queues is False and topology.engine.ledger.peak[number]:
            yield Finding(
                "no queues", name, f"does not serve its reservations first: {QUEUES_REMEDY}"
            )
