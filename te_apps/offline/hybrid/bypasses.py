"""The bypasses that the controller installs, for plans that are to predict the wire."""

from te_apps.admission import Engine
from topologies.model import Network


def link_bypasses(network: Network) -> dict[int, tuple[int, ...]]:
    """The links of each link's shared bypass. A bridge has none."""
    engine = Engine(network)
    found = (engine.link_bypass(link.id) for link in network.links)
    return {bypass.link: bypass.path for bypass in found if bypass}
