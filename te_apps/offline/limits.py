"""How long a planned LSP may be."""

from dataclasses import dataclass

from topologies.errors import InputError
from topologies.model import Network
from topologies.units import parse_delay

MAX_TARGET = 10
"""A target above this is a percentage that was given for a fraction."""


@dataclass(frozen=True)
class Limits:
    """An LSP's stretch is its length by the IGP's metrics, over that of a shortest path.

    `extra_hops` and `extra_delay_s` count from the shortest path that has the least of them.
    """

    max_stretch: float | None = None
    max_hops: int | None = None
    max_delay_s: float | None = None
    extra_hops: int | None = None
    extra_delay_s: float | None = None

    def check(self, network: Network) -> None:
        for name, limit, least in (
            ("stretch", self.max_stretch, 1),
            ("hops", self.max_hops, 1),
            ("delay", self.max_delay_s, 0),
            ("extra hops", self.extra_hops, 0),
            ("extra delay", self.extra_delay_s, 0),
        ):
            if limit is not None and not least <= limit < 1e15:
                raise InputError(f"the limit on {name} must be from {least} to 1e15, not {limit}")
        timed = (self.max_delay_s, self.extra_delay_s) != (None, None)
        if timed and not any(link.delay_s for link in network.links):
            raise InputError("no link of the network has a delay, so a limit on it means nothing")


UNLIMITED = Limits()


def parse_limits(stretch: float | None, hops: str | None, delay: str | None) -> Limits:
    """As users write them: with a plus sign, hops and delay count from the shortest path.

    >>> parse_limits(None, "+2", "30ms") == Limits(extra_hops=2, max_delay_s=0.03)
    True
    """
    count = seconds = None
    if hops is not None:
        if not (digits := hops.removeprefix("+")).isdecimal() or len(digits) > 9:
            raise InputError(f"cannot read {hops[:40]!r} as a limit on hops; write it like 6 or +2")
        count = int(digits)
    if delay is not None:
        seconds = parse_delay(delay.removeprefix("+"))
    more_hops, more_delay = (hops or "").startswith("+"), (delay or "").startswith("+")
    return Limits(
        stretch,
        None if more_hops else count,
        None if more_delay else seconds,
        count if more_hops else None,
        seconds if more_delay else None,
    )
