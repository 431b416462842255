"""Changes and links in the user's words."""

from typing import Any

from controller.prepare import qdiscs
from controller.prepare.machine import Settings
from topologies.units import format_bandwidth

_DEEPEST_STACK = 3


def changes(settings: Settings) -> list[str]:
    """
    >>> changes({"mtu": [1600, 1600], "qos": None, "queues": [], "send_buffer": 2, "record": {}})
    ['MTU 1600', 'no queues', 'socket buffers']
    """
    return list(dict.fromkeys(filter(None, (_words(*each) for each in settings.items()))))


def shortfall(link: dict[str, Any]) -> str | None:
    """Why the controller cannot keep its promises on a link, if so."""
    if not link["up"]:
        return "it is down"
    labels, queues = link.get("max_labels"), link.get("queues")
    causes = []
    if labels is not None and labels < _DEEPEST_STACK:
        causes.append(f"a full-size packet has room for {labels} of {_DEEPEST_STACK} labels")
    if queues is False:
        causes.append("it has no queues")
    if None in (labels, queues):
        causes.append("the controller could not measure it")
    return "; ".join(causes) or None


def _words(setting: str, value: Any) -> str | None:
    match setting:
        case "mtu":
            return f"MTU {value[0]}"
        case "queues" if not value:
            return "no queues"
        case "queues":
            rate, netem = qdiscs.rate_bps(value), qdiscs.netem(value)
            kind = "queues" if qdiscs.are_ours(value) else "its former queues"
            return (
                kind
                + f" at {format_bandwidth(rate or 0)}" * bool(rate)
                + f" ({netem})" * bool(netem)
            )
        case "bfd":
            return f"BFD every {value.get('min_tx', 100)} ms" if value else "no BFD"
        case "offload":
            return f"the host's checksum offload {'on' if value else 'off'}"
        case "receive_buffer" | "send_buffer":
            return "socket buffers"
    return None
