"""What a network is: the model, its file formats, built-in networks and emulation."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from topologies.builder import NetworkBuilder
    from topologies.errors import InputError
    from topologies.load import load_demands, load_network
    from topologies.model import Demand, Host, Link, Network, Node

__all__ = [
    "Demand",
    "Host",
    "InputError",
    "Link",
    "Network",
    "NetworkBuilder",
    "Node",
    "load_demands",
    "load_network",
]

_HOMES = {
    "InputError": "errors",
    "NetworkBuilder": "builder",
    "load_demands": "load",
    "load_network": "load",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES.get(name, 'model')}"), name)
