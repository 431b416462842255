"""Picks os-ken or Ryu for this process, and gives the parts of either under the same names.

Call `choose` before importing the modules that use those parts; without it they get os-ken.
We monkey patch nothing: with `mplste run` on Ryu, eventlet's hub runs inside one native thread.
"""

import importlib
import importlib.metadata
import selectors
import sys
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

from topologies.errors import InputError, MplsteError, unknown

_Handler = TypeVar("_Handler", bound=Callable[..., None])

_PACKAGES = {"os-ken": "os_ken", "ryu": "ryu"}
_REMEDIES = {"os-ken": "pip install os-ken", "ryu": "`make ryu` installs it in .venv-ryu"}
_PARTS = {
    "app_manager": "base.app_manager",
    "cfg": "cfg",
    "handler": "controller.handler",
    "hub": "lib.hub",
    "any_parser": "ofproto.ofproto_parser",
    "ofp_event": "controller.ofp_event",
    "ofproto": "ofproto.ofproto_v1_3",
    "parser": "ofproto.ofproto_v1_3_parser",
    "protocol": "ofproto.ofproto_protocol",
    **{name: f"lib.packet.{name}" for name in ("arp", "ethernet", "ipv4", "lldp", "vlan")},
}

_chosen: str | None = None


def choose(name: str) -> None:
    global _chosen
    if name not in _PACKAGES:
        raise InputError(f"{unknown('framework', name, _PACKAGES)}; choose os-ken or ryu")
    if _chosen not in (None, name):
        raise MplsteError(f"cannot load {name}: this process already runs on {_chosen}")
    try:
        if name == "ryu":
            _prepare_eventlet()
        # This one comes first, or the framework's own import cycle fails.
        importlib.import_module(f"{_PACKAGES[name]}.base.app_manager")
    except ImportError as error:
        raise MplsteError(f"cannot load {name}: {error} ({_REMEDIES[name]})") from error
    _chosen = name


def choose_running() -> None:
    """The one whose manager is loading us."""
    choose(_chosen or ("ryu" if "ryu.base.app_manager" in sys.modules else "os-ken"))


def in_use() -> str:
    """The name and version of the framework that was loaded, such as `ryu 4.34`."""
    return f"{_chosen} {importlib.metadata.version(str(_chosen))}"


def _prepare_eventlet() -> None:
    """Ryu's web server imports a name that eventlet has since dropped."""
    with warnings.catch_warnings(action="ignore"):  # Eventlet advises against its own use.
        wsgi = importlib.import_module("eventlet.wsgi")
    vars(wsgi).setdefault("ALREADY_HANDLED", None)


def __getattr__(name: str) -> Any:
    if name == "App":
        manager = _module("base.app_manager")
        return manager.RyuApp if _chosen == "ryu" else manager.OSKenApp
    if name == "EventBase":
        return _module("controller.event").EventBase
    if name in _PARTS:
        return _module(_PARTS[name])
    raise AttributeError(name)


def _module(path: str) -> Any:
    name = _chosen or "os-ken"
    choose(name)
    return importlib.import_module(f"{_PACKAGES[name]}.{path}")


def set_ev_cls(event: type) -> Callable[[_Handler], _Handler]:
    """The framework's decorator for event handlers, with its type."""
    decorator: Callable[[_Handler], _Handler] = _module(_PARTS["handler"]).set_ev_cls(event)
    return decorator


def run(loop: Callable[[], None]) -> None:
    """Run `loop` to its end in the calling thread: with Ryu, as a green thread on its hub."""
    if _chosen == "ryu":
        hub = _module("lib.hub")
        hub.joinall([hub.spawn(loop)])
    else:
        loop()


def wait(
    selector: selectors.BaseSelector, timeout: float
) -> list[tuple[selectors.SelectorKey, int]]:
    """Wait for sockets, letting other green threads run where there are any."""
    if _chosen != "ryu":
        return selector.select(timeout)
    importlib.import_module("eventlet.green.select").select([selector], [], [], timeout)
    return selector.select(0)
