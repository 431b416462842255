"""What the core tells each of its services."""

from collections.abc import Callable, Sequence, Set
from typing import Any, Concatenate, ParamSpec, Protocol

from controller.dataplane.messages import Message
from controller.dataplane.pipeline import End
from controller.dataplane.program import Piece


class Service:
    """One concern of the controller, such as hosts or VPNs. Override the calls that matter to it.

    A service is handed the collaborators that it needs, and changes only its own state. Services
    are told in the order in which the core has listed them, the lower layers first.
    """

    @property
    def busy(self) -> bool:
        """It has work left, so the controller is not in sync."""
        return False

    def received(self, message: Message) -> None:
        """A switch has sent something: a packet, its counters, a change of a port."""

    def switch_ready(self, dpid: int) -> None:
        """A switch is in service, and has confirmed the rules that pass packets up to us."""

    def switch_lost(self, dpid: int) -> None:
        """Its connection has ended. It may well be forwarding still."""

    def port_changed(self, end: End) -> None:
        """A port has gone up or down."""

    def topology_changed(self) -> None:
        """A switch or a link has come, gone or been drained."""

    def recompile(self) -> None:
        """Every piece has been dropped, as a switch's features have changed. Put yours again."""

    def tick(self) -> None:
        """Time has passed. Called in each step, and never within a command."""

    def compile(self) -> None:
        """Bring your pieces up to date with your state. Within a command, raising refuses it."""

    def confirmed(self, pieces: Set[str]) -> None:
        """The switches have confirmed these pieces, which were named to `Sync.follow`."""

    def rejected(self, pieces: Sequence[Piece[Any]], reason: str) -> None:
        """A switch has rejected a rule that these pieces need, and no request is to blame."""


Told = ParamSpec("Told")


class Tell(Protocol):
    """Makes one call on every service, as in `tell(Service.switch_lost, dpid)`."""

    def __call__(
        self,
        hook: Callable[Concatenate[Service, Told], None],
        /,
        *told: Told.args,
        **named: Told.kwargs,
    ) -> None: ...
