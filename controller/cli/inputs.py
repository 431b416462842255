"""The options that name a network and its demands, shared by every command that takes them."""

from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.output import note
from topologies.errors import InputError

if TYPE_CHECKING:
    from controller.cli.client import Client
    from topologies.model import Demand, Network

_NETWORK = typer.Argument(
    metavar="NETWORK",
    show_default=False,
    help="A file (YAML, JSON, SNDlib, GML, GraphML, Graphviz, REPETITA, TOTEM, Rocketfuel, pyNTM, "
    "MiniEdit, CSV), nsfnet, abilene, fish, ring:N, grid:RxC, topohub:sndlib/polska or "
    "mytopo.py:MyTopo. A table takes options: FILE:columns=from,to,metric:header=none:unit=kbps.",
)
NetworkArg = Annotated[str, _NETWORK]
OptionalNetworkArg = Annotated[str | None, _NETWORK]
CapacityOpt = Annotated[
    str | None,
    typer.Option("--capacity", metavar="X", help="The capacity of links that have none, like 1G."),
]
CapacityScaleOpt = Annotated[
    float, typer.Option("--capacity-scale", metavar="F", help="Multiply every capacity.")
]
DemandsOpt = Annotated[
    list[str] | None,
    typer.Option(
        "--demands",
        metavar="FILE",
        help="A file (CSV, a matrix, .npy, SNDlib, REPETITA, TOTEM, pyNTM), or gravity or "
        "uniform[:total=1G,seed=1]. A folder, the option repeated, or daily[:days=7] is a time "
        "series. A table or matrix takes options: "
        "FILE:columns=from,to,bandwidth:header=none:unit=kbps, "
        "FILE:order=file. Default: the network file's own.",
    ),
]
DemandScaleOpt = Annotated[
    float, typer.Option("--demand-scale", metavar="F", help="Multiply every demand.")
]


def files(*sources: str | None) -> list[str]:
    """The paths in these arguments, without the options that may follow them."""
    from topologies.formats.options import split_options

    return [split_options(source)[0] for source in sources if source]


def read_network(source: str, capacity: str | None = None, capacity_scale: float = 1) -> "Network":
    from topologies.load import load_network

    return load_network(source, capacity=capacity, capacity_scale=capacity_scale, notify=note)


def live_network(client: "Client") -> "Network":
    """The controller's network, as far as reading or generating demands needs it."""
    from topologies.model import Link, Network, Node

    nodes = tuple(Node(switch["name"]) for switch in client.switches())
    links = enumerate(client.links())
    return Network(nodes, tuple(Link(i, x["from"], x["to"], x["capacity_bps"]) for i, x in links))


def read_demands(
    sources: list[str] | str | None,
    network: "Network",
    scale: float = 1,
    *,
    seed: int = 0,
    keep_rows: bool = False,
    vpns: bool = False,
    required: bool = True,
) -> list["Demand"]:
    """`keep_rows` is for requests, whose order and repeats matter."""
    from topologies.load import load_demands

    found = load_demands(
        sources, network, scale=scale, seed=seed, keep_rows=keep_rows, vpns=vpns, notify=note
    )
    if required and not found:
        raise _no_demands(sources, network)
    return found


def _no_demands(sources: list[str] | str | None, network: "Network") -> InputError:
    if sources:
        named = sources if isinstance(sources, str) else ", ".join(map(str, sources))
        return InputError(f"{named}: there is no demand above zero between two different nodes")
    return InputError(
        f"{network.name or 'the network'} has no demands of its own; "
        "give --demands FILE, or --demands gravity"
    )
