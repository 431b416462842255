"""What the operator chooses when the controller starts."""

from dataclasses import dataclass, field
from datetime import tzinfo
from ipaddress import IPv4Address, IPv4Network
from typing import TYPE_CHECKING

from controller.dataplane.pipeline import LABELS
from topologies.model import Demand, Network

if TYPE_CHECKING:
    from te_apps.routing.graph import Floats
    from te_apps.schemes.registry import Recipe

# Within Mininet's subnet, as a host may drop packets from an address that it has no route to.
ROUTER_IDS = IPv4Network("10.255.0.0/16")


@dataclass(frozen=True, eq=False)
class SchemeSettings:
    """The scheme that splits the measured traffic."""

    recipe: "Recipe"
    interval_s: float
    time_limit_s: float
    """For one decision."""
    history: "Floats | None" = None
    """Bit/s as [matrix, from, to], which come before the measured matrices."""


@dataclass(frozen=True)
class Settings:
    """Fixed for one run. Most are options of `mplste run`."""

    network: Network = field(default_factory=lambda: Network((), ()))
    policies: tuple[str, ...] = ("cspf",)
    """The default, then others that requests may name. Only these may be files."""
    profile: tuple[Demand, ...] = ()
    rate_scale: float = 1.0
    """Bit/s on the wire for each bit/s in the ledger. The lab scales fast links down."""
    timezone: tzinfo | None = None
    day_length_s: float | None = None
    damping: bool = True
    audit_interval_s: float = 15.0
    reoptimize_interval_s: float | None = None
    mtu: int = 1500
    """That of the hosts. Links need room for labels on top."""
    trust_port_speeds: bool = False
    """Reserve on links that the network file lacks, too."""
    router_ids: IPv4Network = ROUTER_IDS
    linger_s: float = 0.5
    """How long the rules of an old path outlive the move, for packets that are on their way."""
    grace_s: float = 3.0
    """How long a switch may be out of touch before its LSPs are moved."""
    startup_grace_s: float = 12.0
    """The same after a restart. Open vSwitch waits up to 8 s between attempts to connect."""
    confirm_timeout_s: float = 5.0
    """How long a switch may leave a change unconfirmed before it is set aside."""
    labels: range = LABELS
    scheme: SchemeSettings | None = None

    def address_of(self, switch_number: int) -> IPv4Address:
        """The source of a switch's ICMP messages."""
        return self.router_ids[switch_number % self.router_ids.num_addresses]
