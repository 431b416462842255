"""What the network cannot do for an LSP, in words for its user."""

from collections.abc import Iterable

from controller.core.lsp.record import Lsp, Owner
from controller.core.ted.quality import QUEUES_REMEDY, Quality, mtu_remedy
from controller.core.ted.topology import Topology

_MOST_NAMED = 8


def depth(lsp: Lsp) -> int:
    """How many labels its packets have on its path. A bypass adds one."""
    return 2 if lsp.owner is Owner.VPN else 1


def packet_loss(lsps: Iterable[Lsp], topology: Topology, mtu: int) -> str:
    """Why full-size packets do not arrive, if that is so."""
    narrow = [i for lsp in lsps for i in lsp.path if not _quality(topology, i).carries(depth(lsp))]
    if not narrow:
        return ""
    return f"full-size packets are lost on {_names(topology, narrow)}: {mtu_remedy(mtu)}"


def caveats(lsps: list[Lsp], topology: Topology, mtu: int) -> list[str]:
    """Of one LSP, or of all those of a VPN."""
    found = list(filter(None, [packet_loss(lsps, topology, mtu)]))
    narrow, unqueued, unmetered = list[int](), list[int](), set[str]()
    own_burst = set[str]()
    for lsp in filter(lambda lsp: lsp.placement, lsps):
        narrow += (i for i in lsp.backup_links if not _quality(topology, i).carries(depth(lsp) + 1))
        if lsp.bandwidth_bps:
            reserved = (*lsp.path, *(lsp.backup_links if lsp.spec.reserve_backup else ()))
            unqueued += (link for link in reserved if _quality(topology, link).queues is False)
            if not topology.switches.by_name[lsp.spec.src].features.polices:
                unmetered.add(lsp.spec.src)
            elif (
                lsp.spec.burst and not topology.switches.by_name[lsp.spec.src].features.meter_bursts
            ):
                own_burst.add(lsp.spec.src)
    if narrow and not found:
        where = _names(topology, narrow)
        found.append(f"on a bypass, full-size packets are lost on {where}: {mtu_remedy(mtu)}")
    if unqueued:
        where = _names(topology, unqueued)
        found.append(
            f"its bandwidth is not guaranteed, for lack of queues on {where}: {QUEUES_REMEDY}"
        )
    unknown = [i for lsp in lsps for i in lsp.path if None in topology.quality.get(i, ())]
    if unknown:
        found.append(
            f"too many probes are lost on {_names(topology, unknown)} to tell its MTU and queues"
        )
    if unmetered:
        found.append(f"it is best effort, for lack of meters in {', '.join(sorted(unmetered))}")
    found += (f"its burst is not kept to, as the meters of {name} have none" for name in own_burst)
    return found


def _quality(topology: Topology, link: int) -> Quality:
    return topology.quality.get(link, Quality())


def _names(topology: Topology, links: Iterable[int]) -> str:
    names = list(dict.fromkeys(str(topology.network.links[link]) for link in links))
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
