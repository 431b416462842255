"""The cables that were found, the network's links that they stand for, and which are up."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

from controller.core.base.clock import Clock
from controller.core.base.events import EventLog
from controller.core.base.journal import Journal
from controller.core.base.settings import Settings
from controller.core.ted.quality import Quality
from controller.core.ted.switches import Switch, Switches
from controller.dataplane.pipeline import End
from te_apps.admission import Engine
from topologies.errors import InputError, unknown
from topologies.model import Link, Node
from topologies.units import format_bandwidth

FREE_FLAPS = 2
MAX_HOLD_DOWN_S = 30.0
FLAPS_FORGOTTEN_S = 60.0


@dataclass(eq=False)
class Cable:
    """What joins two ports. It stands for a link of the network in each direction."""

    ends: tuple[End, End]
    links: tuple[int, ...]
    order: int
    speed_bps: int
    beside_file: bool = False
    """It was found while there was a network file, which may have left it out on purpose."""
    heard: bool = True
    """Probes cross it both ways."""
    up: bool = False
    abandoned: bool = False
    """It has been silent for long, so its ports may serve hosts."""
    drained: bool = False
    is_new: bool = False
    """Its links may have had other ports just now, so their users must see them down first."""
    flaps: int = 0
    fell_at: float = 0.0
    held_until: float = 0.0


class Topology:
    """The links as they are now, with `engine`, which books bandwidth on those that are usable.

    `network` starts as the file's, and only grows: link ids never change while running.
    """

    def __init__(
        self, switches: Switches, settings: Settings, clock: Clock, journal: Journal, log: EventLog
    ) -> None:
        self.switches = switches
        self.network = replace(settings.network, demands=())
        self.engine = Engine(self.network)
        self.cables: list[Cable] = []
        self.cable_at: dict[End, Cable] = {}
        self.cable_of: dict[int, Cable] = {}
        self.ends: dict[int, tuple[End, End]] = {}
        """Where each link that has a cable starts and ends."""
        self.link_from: dict[End, int] = {}
        self.quality: dict[int, Quality] = {}
        """Of each link that is up and has been checked."""
        self.unheard: dict[Link, str] = {}
        """The file's cables that no probe has ever crossed, each with what to say of that."""
        self.version = 0
        """Rises whenever a link comes, goes or is drained."""
        self.rising = False
        """A cable is about to come up."""
        self.planned_ports = {
            end
            for link in self.network.links
            for end in ((link.src, link.src_port), (link.dst, link.dst_port))
        }
        """The node and port at each end of the file's links."""
        self._file, self._switches_seen = settings.network, -1
        self._between: dict[tuple[str, str], list[Link]] = {}
        self._index(self.network.links)
        self._settings, self._clock, self._journal, self._log = settings, clock, journal, log
        for switch in switches.values():
            self.add_node(switch)
        # In the order in which they were found, so that links keep their ids.
        journal.recall("cable", self._recall, order=int)
        self._update(range(len(self.network.links)))

    def is_up(self, link: int) -> bool:
        return link in self.cable_of and self.cable_of[link].up

    def is_drained(self, link: int) -> bool:
        cable = self.cable_of.get(link)
        return cable is not None and (
            cable.drained or any(self.switches[dpid].drained for dpid, _ in cable.ends)
        )

    def is_core(self, end: End) -> bool:
        return end in self.cable_at and not self.cable_at[end].abandoned

    def is_listed(self, link: int) -> bool:
        """The file's links always are; one that was found is, until its cable is moved."""
        return link < len(self._file.links) or link in self.cable_of

    def listed_nodes(self) -> list[Node]:
        """Likewise, but for those that were forgotten."""
        nodes, named = self.network.nodes, self.switches.by_name
        return [node for node in nodes if node.name in named or node.name in self._file.node_index]

    def spare_bps(self, link: int) -> int:
        return int(self.engine.ledger.capacity[link] - self.engine.ledger.peak[link])

    def unfound_cables(self) -> list[Link]:
        return [link for link in self._file.cables() if link.id not in self.cable_of]

    def file_has_cable(self, a: End, b: End) -> bool:
        """Whether the file names these very ports."""
        links = (self._unbound(a, b), self._unbound(b, a))
        return any(link and link.src_port is not None for link in links)

    def describe(self, cable: Cable) -> str:
        link = self.network.links[cable.links[0]]
        return f"{link.src}-{link.dst}"

    def switch_named(self, name: str) -> Switch:
        self.network.index_of(name)
        if name not in self.switches.by_name:
            raise InputError(f"switch {name} has never connected")
        return self.switches.by_name[name]

    def links_from(self, src: str, dst: str) -> list[Link]:
        return self._between.get((src, dst), [])

    def links_between(self, a: str, b: str) -> list[Link]:
        """Both directions of every cable between two nodes."""
        self.network.index_of(a), self.network.index_of(b)
        if not (found := [*self.links_from(a, b), *self.links_from(b, a)]):
            neighbors = [link.dst for link in self.network.links if link.src == a]
            raise InputError(f"no link joins {a} and {b}: {unknown('neighbour', b, neighbors)}")
        return found

    def add_node(self, switch: Switch) -> None:
        if switch.name not in self.network.node_index:
            node = Node(switch.name, switch.dpid)
            self.network = replace(self.network, nodes=(*self.network.nodes, node))
        self.switch_changed(switch)

    def add_cable(self, a: End, b: End) -> Cable:
        order = self.cables[-1].order + 1 if self.cables else 0
        for end in (a, b):
            if end in self.cable_at:
                self.remove_cable(self.cable_at[end])
        speeds = [self.switches[dpid].ports[port].speed_bps for dpid, port in (a, b)]
        cable = self._bind(
            a, b, order, min(filter(None, speeds), default=0), bool(self._file.links)
        )
        cable.is_new = True
        self.save(cable)
        return cable

    def switch_changed(self, switch: Switch) -> None:
        """It is new, gone, given up, or drained."""
        self._update(link for cable in self.cables_of(switch) for link in cable.links)

    def refresh(self, accepts: Callable[[End], bool]) -> None:
        """Decide which cables are up, and give up on switches that have not come back.

        A cable comes up only once the switch at each end `accepts` packets from it.
        """
        for switch in self.switches.values():
            if switch.awaited_until is not None and not self._worth_awaiting(switch):
                self.switches.give_up(switch)
                self.switch_changed(switch)
        self.rising = False
        # One that is up falls only if a switch or a port has changed, or if it has gone silent.
        calm, self._switches_seen = (
            self._switches_seen == self.switches.version,
            self.switches.version,
        )
        for cable in self.cables:
            if calm and cable.up and cable.heard:
                continue
            if fault := self._fault(cable):
                if cable.up:
                    self._fall(cable, fault)
            elif cable.abandoned:
                cable.abandoned = False
                self.save(cable)
            elif not cable.up and self._clock.now >= cable.held_until:
                if not cable.is_new and all(map(accepts, cable.ends)):
                    cable.up = True
                    self.save(cable)
                    self._log.add("link.up", self.describe(cable), "is up")
                self.rising, cable.is_new = self.rising or not cable.up, False

    def save(self, cable: Cable) -> None:
        self._update(cable.links)
        record = {
            "ends": cable.ends,
            "speed_bps": cable.speed_bps,
            "beside_file": cable.beside_file,
            "up": cable.up,
            "drained": cable.drained,
            "abandoned": cable.abandoned,
        }
        self._journal.put("cable", cable.order, record)

    def _recall(self, order: str, record: dict[str, Any]) -> None:
        a, b = record["ends"]
        cable = self._bind(
            (a[0], a[1]),
            (b[0], b[1]),
            int(order),
            record["speed_bps"],
            record.get("beside_file", False),
        )
        cable.heard = cable.up = record["up"]
        cable.drained, cable.abandoned = record["drained"], record["abandoned"]

    def _index(self, links: Iterable[Link]) -> None:
        for link in links:
            self._between.setdefault((link.src, link.dst), []).append(link)

    def _update(self, links: Iterable[int]) -> None:
        self.version += 1
        if self.engine.network is not self.network:
            self.engine.extend(self.network)
        for link in links:
            self.engine.set_usable(link, self.is_up(link) and not self.is_drained(link))

    def _worth_awaiting(self, switch: Switch) -> bool:
        """A switch whose neighbors have all lost it is down, not merely out of touch."""
        if switch.awaited_until is None or self._clock.now >= switch.awaited_until:
            return False
        return any(cable.up and not self._fault(cable) for cable in self.cables_of(switch))

    def cables_of(self, switch: Switch) -> list[Cable]:
        return [cable for port in switch.ports if (cable := self.cable_at.get((switch.dpid, port)))]

    def _fault(self, cable: Cable) -> str:
        for end in cable.ends:
            if not (switch := self.switches[end[0]]).alive:
                return f"{switch.name} is {'set aside' if switch.set_aside else 'down'}"
            if not self.switches.port_is_up(end):
                return f"{self.switches.describe(end)} is down"
        return "" if cable.heard else "probes no longer cross it"

    def _fall(self, cable: Cable, fault: str) -> None:
        now = self._clock.now
        cable.flaps = 1 if now - cable.fell_at > FLAPS_FORGOTTEN_S else cable.flaps + 1
        cable.up, cable.heard, cable.fell_at = False, False, now
        if self._settings.damping and cable.flaps > FREE_FLAPS:
            hold = min(2.0 ** min(cable.flaps - FREE_FLAPS - 1, 10), MAX_HOLD_DOWN_S)
            cable.held_until = now + hold
            fault += f"; it flaps, and is held down for {hold:g} s"
        self.save(cable)
        self._log.add("link.down", self.describe(cable), f"is down: {fault}", "warning")

    def _bind(self, a: End, b: End, order: int, speed_bps: int, beside_file: bool) -> Cable:
        forth, back = self._unbound(a, b), self._unbound(b, a)
        if forth and forth.reverse is not None:
            back = self.network.links[forth.reverse]
        elif back and back.reverse is not None:
            forth = self.network.links[back.reverse]
        elif not forth and not back:
            forth, back = self._grow(a, b, speed_bps, beside_file)
        found = [(link, ends) for link, ends in ((forth, (a, b)), (back, (b, a))) if link]
        cable = Cable(
            (a, b), tuple(sorted(link.id for link, _ in found)), order, speed_bps, beside_file
        )
        for link, ends in found:
            self.cable_of[link.id], self.ends[link.id] = cable, ends
            self.link_from[ends[0]] = link.id
        self.cable_at[a] = self.cable_at[b] = cable
        self.cables.append(cable)
        return cable

    def remove_cable(self, cable: Cable) -> None:
        self.cables.remove(cable)
        for end in cable.ends:
            del self.cable_at[end]
            self.link_from.pop(end, None)
        for link in cable.links:
            del self.cable_of[link], self.ends[link]
        self._journal.put("cable", cable.order, None)
        self._update(cable.links)

    def _unbound(self, a: End, b: End) -> Link | None:
        """A link without a cable that may be this one. One that names its ports comes first."""
        src, dst = self.switches[a[0]].name, self.switches[b[0]].name
        fitting = [
            link
            for link in self.links_from(src, dst)
            if link.id not in self.cable_of
            and link.src_port in (None, a[1])
            and link.dst_port in (None, b[1])
        ]
        return min(fitting, key=lambda x: (x.src_port or x.dst_port) is None, default=None)

    def _grow(self, a: End, b: End, speed_bps: int, beside_file: bool) -> tuple[Link, Link]:
        # It may be a bridge between two edge ports, whose speed says nothing of what lies behind.
        doubted = beside_file and bool(self._file.links) and not self._settings.trust_port_speeds
        speed_bps = 0 if doubted else speed_bps
        src, dst = self.switches[a[0]].name, self.switches[b[0]].name
        first = len(self.network.links)
        pair = (
            Link(first, src, dst, speed_bps, reverse=first + 1),
            Link(first + 1, dst, src, speed_bps, reverse=first),
        )
        self.network = replace(self.network, links=(*self.network.links, *pair))
        self._index(pair)
        taken = f"its port speed, {format_bandwidth(speed_bps)}, is taken as its capacity"
        outcome = taken if speed_bps else "its ports report no speed, so it has no capacity"
        if doubted:
            outcome = "nothing is reserved on it until it is, or you give --trust-port-speeds"
        self._log.warn("link.capacity", f"{src}-{dst}", f"is in no network file; {outcome}")
        return pair
