"""What an app is: it gets a snapshot of the network, and returns a plan for its own LSPs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Protocol

from pydantic import Field

from controller.core.base.spec import Spec
from controller.dataplane.messages import Features
from controller.dataplane.pipeline import End
from te_apps.offline.vpn.model import ServiceClass
from te_apps.request import Path
from topologies.model import Network


class Options(Spec):
    """What a request may tell an app. An app's own options extend these."""

    time_limit: Annotated[float, Field(gt=0, le=86_400)] = 30
    """Seconds, after which the solver gives its best plan so far."""


@dataclass(frozen=True)
class AppLsp:
    """An app's LSP, as it is or as planned. It has either a `share` or `vpns`."""

    src: str
    dst: str
    path: Path
    """Link ids. There are none while it is down."""
    share: float | None = None
    """The part of the IGP's traffic between its ends that it takes. It reserves nothing."""
    service_class: str = ""
    vpns: Mapping[str, int] = field(default_factory=dict)
    """The bit/s that it reserves for each VPN's demand of this class between its ends."""
    shortcut: bool = False
    """Its share is of all that the IGP brings to its head for its tail, transit included."""

    @property
    def bandwidth_bps(self) -> int:
        return sum(self.vpns.values())


@dataclass(frozen=True)
class Snapshot:
    """The network at one moment, in plain values. Links are given by their ids."""

    network: Network
    down: frozenset[int]
    """The links that are down or drained."""
    reserved_bps: tuple[int, ...]
    """On each link, at the peak of the day."""
    ports: Mapping[int, End]
    """The datapath id and the port at which each link starts."""
    bypasses: Mapping[int, Path]
    """The way round a link that its switch takes by itself when the link fails."""
    features: Mapping[str, Features]
    """Of each switch that is in service."""
    traffic_bps: Mapping[tuple[str, str], int]
    """Measured between edge switches, outside users' LSPs."""
    steered: frozenset[tuple[str, str]]
    """The pairs whose traffic all goes into a user's LSP."""
    lsps: Mapping[str, AppLsp]
    """The app's own, by name."""
    taken_names: frozenset[str]
    vpn_classes: tuple[ServiceClass, ...]
    vpn_revenues: Mapping[str, float]


@dataclass(frozen=True)
class Plan:
    """All the LSPs that the app is to have, by name. Those that it leaves out are deleted."""

    lsps: Mapping[str, AppLsp]
    before: Sequence[float] = ()
    after: Sequence[float] = ()
    """Each link's utilization, now and under the plan."""
    peaks: tuple[float, float] = 0.0, 0.0
    """What the app minimizes, now and under the plan."""
    report: Mapping[str, Any] = field(default_factory=dict)
    """More to show to the user, as JSON."""
    is_repair: bool = False
    """It carries traffic that is down now, so a trigger applies it even if the peak rises."""


class App(Protocol):
    """Neither method runs in the controller's loop, and neither can change anything."""

    @property
    def name(self) -> str:
        """As in `/v1/optimize/NAME`, and as the owner of its LSPs."""

    @property
    def options(self) -> type[Options]: ...

    def check(self, snapshot: Snapshot, options: Any) -> object:
        """Quickly raise `InputError` for bad options, or `Refused` if there is nothing to plan."""

    def plan(self, snapshot: Snapshot, options: Any) -> Plan:
        """Runs in a worker process, after `check`. Import a solver here, not at the top."""
