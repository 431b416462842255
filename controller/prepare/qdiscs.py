"""The queues of an interface, as the `tc` commands that would make them again."""

import re
from collections.abc import Sequence

from controller.prepare import tools
from topologies.emulation import shaping
from topologies.emulation.namespaces import in_new_namespaces
from topologies.errors import MplsteError

_QDISC = re.compile(r"qdisc (\S+) (\w+:) (root|parent \S+)(?: refcnt \d+)?(.*)")
_CLASS = re.compile(r"class (htb|hfsc) (\w+:)(\w+) (?:root|parent (\S+))(?: leaf \S+)?(.*)")
_NOT_AN_OPTION = re.compile(r" direct_packets_stat \d+| offloaded|(?<=\d)p\b")
_RATE = re.compile(r" (?:ceil|ul m1 \S+ d \S+ m2|tbf rate) ([\d.]+)([KMGT]?)bit")
_UNITS = {"": 1, "K": 10**3, "M": 10**6, "G": 10**9, "T": 10**12}


def read(interface: str) -> list[str]:
    """Empty for the kernel's default."""
    qdiscs = tools.run("tc", "qdisc", "show", "dev", interface)
    if not (handles := [m[2] for m in _QDISC.finditer(qdiscs) if m[2] not in ("0:", "ffff:")]):
        return []
    lines = commands(interface, qdiscs, tools.run("tc", "class", "show", "dev", interface))
    ours = are_ours(lines)
    asked = (f"filter show dev {interface} parent {handle}\n" for handle in handles)
    filters = tools.run("tc", "-batch", "-", stdin="".join(asked))
    if ours:
        recipe = shaping.shape(interface, rate_bps(lines) or 0, netem(lines))
        return recipe if shaping.is_whole(filters) else recipe[:-1]
    if filters.strip():
        raise _in_the_way(interface, "they have filters")
    return lines


def commands(interface: str, qdiscs: str, classes: str) -> list[str]:
    """From what `tc qdisc show` and `tc class show` print, each parent before its children."""
    children: dict[str, list[tuple[str, str]]] = {}
    for kind, handle, place, options in _QDISC.findall(qdiscs):
        if handle != "0:":
            line = f"qdisc add dev {interface} {place} handle {handle} {kind}{options}"
            children.setdefault(place.split()[-1], []).append((handle, line))
    known = set()
    for kind, major, minor, parent, options in _CLASS.findall(classes):
        name, parent = major + minor, parent or major
        line = f"class add dev {interface} parent {parent} classid {name} {kind}{options}"
        children.setdefault(parent, []).append((name, line))
        known.add(name)
    # Some qdiscs, such as tbf and netem, bring their one class along.
    for parent in [p for p in children if p not in known and re.fullmatch(r"\w+:\w+", p)]:
        children.setdefault(f"{parent.split(':')[0]}:", []).extend(children.pop(parent))

    def below(parent: str) -> list[str]:
        return [each for name, line in children.pop(parent, []) for each in (line, *below(name))]

    return [" ".join(_NOT_AN_OPTION.sub("", line).split()) for line in below("root")]


def are_ours(lines: Sequence[str]) -> bool:
    handles = (shaping.HTB, shaping.NETEM, shaping.PLACEHOLDER)
    return any(f" root handle {handle} " in line for line in lines for handle in handles)


def rate_bps(lines: Sequence[str]) -> int | None:
    """The rate to which they hold the link, if any."""
    if are_ours(lines):
        lines = [line for line in lines if f" classid {shaping.LINK_CLASS} " in line]
    rates = (round(float(n) * _UNITS[unit]) for line in lines for n, unit in _RATE.findall(line))
    return max(rates, default=None)


def netem(lines: Sequence[str]) -> str:
    """Their delay, loss and the like, without the length of the queue."""
    found = (line.partition(" netem ")[2] for line in lines if " netem " in line)
    return re.sub(r"\b(limit|seed) \d+ ?", "", next(found, "")).strip()


def require_restorable(interface: str, lines: Sequence[str]) -> None:
    """Not all that `tc` prints can it read, so try them in a network that is then thrown away."""
    if sum(" netem " in line for line in lines) > 1:
        raise _in_the_way(interface, "they have more than one netem")
    trial = [line.replace(f" dev {interface} ", " dev lo ") for line in lines]
    try:
        in_new_namespaces(lambda: tools.batch("tc", trial))
    except (MplsteError, OSError) as error:
        raise _in_the_way(interface, str(error)) from None


def _in_the_way(interface: str, why: str) -> MplsteError:
    return MplsteError(
        f"{interface} has queues that --undo could not put back: {why}. "
        f"To give them up: tc qdisc del dev {interface} root"
    )
