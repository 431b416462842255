"""An LSP's optional fields as text: the options of `lsp add` and `lsp set`, and CSV columns."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

from topologies.errors import InputError


def names(text: str) -> list[str]:
    """Names may hold spaces, so spaces separate them only where nothing else does."""
    separator = "[,;|>]" if re.search("[,;|>]", text) else r"\s"
    return [name.strip() for name in re.split(separator, text) if name.strip()]


def _pairs(text: str) -> list[list[str]]:
    pairs = [
        [end.strip() for end in (link.split(":") if ":" in link else link.split("-"))]
        for link in names(text)
    ]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(f"cannot read {text!r} as links; write them like s1:s2,s3:s4")
    return pairs


def _settings(text: str) -> dict[str, str]:
    parts = [part.partition("=") for part in names(re.sub(r"\s*=\s*", "=", text))]
    if not all(equals for _, equals, _ in parts):
        raise InputError(f"cannot read {text!r}; write it like key=value,key=value")
    return {key.lower().replace("-", "_"): value for key, _, value in parts}


class TextField(NamedTuple):
    """One field's option: how it is shown in the help, and how its text is read."""

    metavar: str
    help: str
    read: Callable[[str], Any] = str


FIELDS = {
    "profile": TextField("DAY", 'In place of a bandwidth: "10M 08:00-18:00, 1M otherwise".'),
    "protection": TextField("KIND", "link (the default), node, path or none.", str.lower),
    "policy": TextField("P", "The routing policy. Default: the controller's."),
    "path": TextField("A,B,C", "An explicit path.", names),
    "ports": TextField("N,N", "The port out of each switch of the path.", names),
    "match": TextField(
        "KEY=VALUE,...", "Any of src, dst, protocol, src_port, dst_port and dscp.", _settings
    ),
    "setup_priority": TextField("0-7", "It may preempt LSPs held worse than this. 0 is best."),
    "hold_priority": TextField("0-7", "Default: the setup priority."),
    "include_colors": TextField("C,C", "Each link must have one of these colors.", names),
    "exclude_colors": TextField("C,C", "No link may have one of these.", names),
    "exclude_nodes": TextField("A,B", "Nodes to keep clear of.", names),
    "exclude_links": TextField("A:B,C:D", "Links to keep clear of.", _pairs),
    "via": TextField("A,B", "Loose hops, in order.", names),
    "max_hops": TextField("N", "The most links that the path may have."),
    "max_delay": TextField("20ms", "The most delay that the path may have."),
    "egresses": TextField("A,B", "Other nodes that may serve as the egress.", names),
    "class": TextField("NAME", "The traffic class, for the pbr policy."),
    "burst": TextField("1s", "For how long its meter saves up unused bandwidth."),
    "auto_bandwidth": TextField(
        "KEY=VALUE,...", "Follow the traffic: min, max, interval, threshold, headroom.", _settings
    ),
}
FLAGS = {
    "reserve_backup": "Reserve bandwidth on the backups too.",
    "police": "Meter the traffic at the ingress (the default).",
    "show_hops": "Let traceroute see its switches and labels.",
}
