"""A Mininet `Topo` class in a Python file, which is run to get it."""

import ast
import contextlib
import re
import runpy
import sys
import traceback
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mplste.clashes import importing_from
from topologies.builder import NetworkBuilder
from topologies.errors import InputError, unknown
from topologies.formats.hosts import add_hosts, check_switches
from topologies.formats.text import at, integer
from topologies.units import parse_bandwidth, parse_delay

Info = Mapping[str, Any]

_NO_TOPO = (
    "the script builds a Mininet() itself and defines no Topo; move its addSwitch, addHost and "
    "addLink calls into the build() of a Topo class"
)


def read_topo(path: Path, choice: str, builder: NetworkBuilder) -> None:
    """`choice` is a class or a key of `topos`, with arguments as for `mn --topo`: `Tree,2,k=3`."""
    topo = _instantiate(path, choice)
    builder.name = path.stem
    switches = {str(switch): topo.nodeInfo(switch) for switch in topo.switches()}
    hosts = {str(host): topo.nodeInfo(host).get("ip") for host in topo.hosts()}
    links = [
        (str(info["node1"]), str(info["node2"]), info)
        for _, _, info in topo.links(sort=True, withInfo=True)
    ]
    add_mininet(switches, hosts, links, builder)


def add_mininet(
    switches: Mapping[str, Info],
    hosts: Mapping[str, str | None],
    links: Sequence[tuple[str, str, Info]],
    builder: NetworkBuilder,
) -> None:
    """Switches and links come with Mininet's options for them, and hosts with their addresses."""
    check_switches(len(switches), len(hosts))
    dpids = {switch: _dpid(switch, info) for switch, info in switches.items()}
    uses = Counter(dpids.values())
    for switch, dpid in dpids.items():
        builder.add_node(switch, dpid if "dpid" in switches[switch] or uses[dpid] == 1 else None)
    access = []
    for a, b, info in links:
        if a in hosts or b in hosts:
            access.append((a, b))
        else:
            with at(f"link {a}-{b}"):
                builder.add_link(a, b, **_link_fields(info))
    add_hosts(hosts, access, builder)


def _dpid(name: str, info: Info) -> int | None:
    """As Mininet does: the given hexadecimal digits, or else the first number in the name."""
    if info.get("dpid"):
        return integer("0x" + str(info["dpid"]).replace(":", "").removeprefix("0x"), "dpid")
    digits = re.search(r"[0-9]{1,18}", str(name))
    return int(digits[0]) or None if digits else None


def _link_fields(info: Info) -> dict[str, Any]:
    fields: dict[str, Any] = {
        key: integer(info[port], port)
        for key, port in (("a_port", "port1"), ("b_port", "port2"))
        if info.get(port) is not None
    }
    if info.get("bw") is not None:
        fields["capacity_bps"] = parse_bandwidth(info["bw"])
    if delay := str(info.get("delay") or ""):
        # tc reads a bare number as microseconds.
        fields["delay_s"] = parse_delay(delay + "us" if delay[-1].isdigit() else delay)
    return fields


def _instantiate(path: Path, choice: str) -> Any:
    if not path.is_file():
        raise InputError("no such file")
    try:
        from mininet.topo import Topo
    except ImportError:
        raise InputError("reading a Topo class needs Mininet: install mplste[lab]") from None
    name, *arguments = choice.split(",")
    positional = [_literal(text) for text in arguments if "=" not in text]
    keywords = {k: _literal(v) for k, _, v in (text.partition("=") for text in arguments) if v}
    try:
        if b"\0" in (source := path.read_bytes()):
            raise InputError("Python cannot run a UTF-16 file; save it as UTF-8")
        # Running such a script could start its network.
        imperative = re.search(rb"\bMininet *\(", source)
        if imperative and not re.search(rb"\btopos\b|\bclass |Topo *\(", source):
            raise InputError(_NO_TOPO)
        with importing_from(path.parent), contextlib.redirect_stdout(sys.stderr):
            found = runpy.run_path(str(path), run_name="mplste_topology")
            classes = {
                key: value
                for key, value in found.items()
                if isinstance(value, type) and issubclass(value, Topo) and value is not Topo
            }
            own = [key for key, value in classes.items() if value.__module__ == "mplste_topology"]
            makers = {**classes, **found.get("topos", {})}
            own = own if len(own) == 1 else list(found.get("topos", own))
            if not name and not own and imperative:
                raise InputError(_NO_TOPO)
            if not name and len(own) != 1:
                options = ", ".join(makers) or "it defines none"
                raise InputError(f"name a Topo class, like {path.name}:MyTopo ({options})")
            if name and name not in makers:
                raise InputError(unknown("Topo class", name, makers))
            topo = makers[name or own[0]](*positional, **keywords)
    except InputError:
        raise
    except (Exception, SystemExit) as error:  # The user's code may raise anything.
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f"line {frame.lineno}: " for frame in frames if frame.filename == str(path)]
        raise InputError(f"{''.join(lines[-1:])}{type(error).__name__}: {error}") from None
    if not isinstance(topo, Topo):
        raise InputError(f"{name or own[0]!r} gives no Mininet Topo")
    return topo


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text
