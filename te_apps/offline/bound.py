"""An upper bound on the bandwidth that any routing could carry."""

from collections.abc import Iterable

from te_apps.offline.path_flows import Commodity, PathFlows, merge_alike
from topologies.model import Network


def most_carried_bps(
    network: Network, commodities: Iterable[Commodity], repeats: int = 1, time_limit_s: float = 20.0
) -> int:
    """The largest sum of peak rates that fits, if requests could be split or carried in part.

    With `repeats`, the commodities add up what is offered at that many moments, and the bound is
    on the mean over them. It is a maximum multi-commodity flow. If time runs out, the duals give
    a weaker bound that still holds.
    """
    merged = merge_alike(commodities)
    if not merged:
        return 0
    room = [bps * repeats for bps in network.capacities()]
    flows = PathFlows(network, merged, [bps > 0 for bps in room], room)
    flows.add_excess(1.0)
    lost = max(flows.optimize(time_limit_s).bound, 0.0) * flows.unit_bps
    return round((sum(max(commodity.rates_bps) for commodity in merged) - lost) / repeats)
