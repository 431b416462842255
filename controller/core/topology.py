"""The cables that were found, the network's links that they stand for, and which are up."""

from dataclasses import dataclass, replace

from controller.core.events import EventLog
from controller.core.journal import Journal
from controller.core.settings import Clock, Settings
from controller.core.switches import Switch, Switches
from controller.dataplane.pipeline import End
from topologies.errors import InputError, unknown
from topologies.model import Link, Node
from topologies.units import format_bandwidth

FREE_FLAPS = 2
MAX_HOLD_DOWN_S = 30.0
FLAPS_FORGOTTEN_S = 60.0


@dataclass(eq=False)
class Cable:
    ends: tuple[End, End]
    links: tuple[int, ...]
    order: int
    speed_bps: int
    heard: bool = True
    """Probes cross it both ways."""
    up: bool = False
    abandoned: bool = False
    """It has been silent for long, so its ports may serve hosts."""
    drained: bool = False
    flaps: int = 0
    fell_at: float = 0.0
    held_until: float = 0.0


class Topology:
    """`network` starts as the file's, and only grows: link ids never change while running."""

    def __init__(
        self, switches: Switches, settings: Settings, clock: Clock, journal: Journal, log: EventLog
    ) -> None:
        self.switches = switches
        self.network = replace(settings.network, demands=())
        self.cables: list[Cable] = []
        self.cable_at: dict[End, Cable] = {}
        self.cable_of: dict[int, Cable] = {}
        self.ends: dict[int, tuple[End, End]] = {}
        """Where each link that has a cable starts and ends."""
        self.link_from: dict[End, int] = {}
        self.version = 0
        """Rises whenever a link comes, goes or is drained."""
        self.recabled = False
        self._file_links = len(settings.network.links)
        self._settings, self._clock, self._journal, self._log = settings, clock, journal, log
        for switch in switches.values():
            self.add_node(switch)
        for order, record in sorted(journal.recall("cable").items(), key=lambda r: int(r[0])):
            a, b = record["ends"]
            cable = self._bind((a[0], a[1]), (b[0], b[1]), int(order), record["speed_bps"])
            cable.heard = cable.up = record["up"]
            cable.drained, cable.abandoned = record["drained"], record["abandoned"]

    def is_up(self, link: int) -> bool:
        return link in self.cable_of and self.cable_of[link].up

    def is_drained(self, link: int) -> bool:
        cable = self.cable_of.get(link)
        return cable is not None and (
            cable.drained or any(self.switches[dpid].drained for dpid, _ in cable.ends)
        )

    def is_core(self, end: End) -> bool:
        return end in self.cable_at and not self.cable_at[end].abandoned

    def is_cut_off(self, dpid: int) -> bool:
        """The switch has cables, and all are down."""
        cables = self._cables_of(self.switches[dpid])
        return bool(cables) and not any(cable.up for cable in cables)

    def is_listed(self, link: int) -> bool:
        """The file's links always are; one that was found is, until its cable is moved."""
        return link < self._file_links or link in self.cable_of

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

    def links_between(self, a: str, b: str) -> list[Link]:
        """Both directions of every cable between two nodes."""
        self.network.index_of(a), self.network.index_of(b)
        pair = {a, b}
        found = [link for link in self.network.links if {link.src, link.dst} == pair]
        if not found:
            neighbours = [link.dst for link in self.network.links if link.src == a]
            raise InputError(f"no link joins {a} and {b}: {unknown('neighbour', b, neighbours)}")
        return found

    def add_node(self, switch: Switch) -> None:
        if switch.name not in self.network.node_index:
            node = Node(switch.name, switch.dpid)
            self.network = replace(self.network, nodes=(*self.network.nodes, node))
            self.version += 1

    def add_cable(self, a: End, b: End) -> Cable:
        order = self.cables[-1].order + 1 if self.cables else 0
        for end in (a, b):
            if end in self.cable_at:
                self._unbind(self.cable_at[end])
        speeds = [self.switches[dpid].ports[port].speed_bps for dpid, port in (a, b)]
        cable = self._bind(a, b, order, min(filter(None, speeds), default=0))
        self.save(cable)
        return cable

    def refresh(self) -> None:
        """Decide which cables are up, and give up on switches that have not come back."""
        for switch in self.switches.values():
            if switch.awaited_until is not None and not self._worth_awaiting(switch):
                self.switches.give_up(switch)
                self.version += 1
        for cable in self.cables:
            fault = self._fault(cable)
            if cable.up and fault:
                self._fall(cable, fault)
            elif not cable.up and not fault and self._clock.now >= cable.held_until:
                cable.up, cable.abandoned = True, False
                self.save(cable)
                self._log.add("link.up", self.describe(cable), "is up")

    def save(self, cable: Cable) -> None:
        self.version += 1
        record = {
            "ends": cable.ends,
            "speed_bps": cable.speed_bps,
            "up": cable.up,
            "drained": cable.drained,
            "abandoned": cable.abandoned,
        }
        self._journal.put("cable", cable.order, record)

    def _worth_awaiting(self, switch: Switch) -> bool:
        """A switch whose neighbours have all lost it is down, not merely out of touch."""
        if switch.awaited_until is None or self._clock.now >= switch.awaited_until:
            return False
        return any(cable.up and not self._fault(cable) for cable in self._cables_of(switch))

    def _cables_of(self, switch: Switch) -> list[Cable]:
        return [cable for port in switch.ports if (cable := self.cable_at.get((switch.dpid, port)))]

    def _fault(self, cable: Cable) -> str:
        for end in cable.ends:
            if not self.switches[end[0]].alive:
                return f"{self.switches[end[0]].name} is down"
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

    def _bind(self, a: End, b: End, order: int, speed_bps: int) -> Cable:
        forth, back = self._unbound(a, b), self._unbound(b, a)
        if forth and forth.reverse is not None:
            back = self.network.links[forth.reverse]
        elif back and back.reverse is not None:
            forth = self.network.links[back.reverse]
        elif not forth and not back:
            forth, back = self._grow(a, b, speed_bps)
        found = [(link, ends) for link, ends in ((forth, (a, b)), (back, (b, a))) if link]
        cable = Cable((a, b), tuple(sorted(link.id for link, _ in found)), order, speed_bps)
        for link, ends in found:
            self.cable_of[link.id], self.ends[link.id] = cable, ends
            self.link_from[ends[0]] = link.id
        self.cable_at[a] = self.cable_at[b] = cable
        self.cables.append(cable)
        return cable

    def _unbind(self, cable: Cable) -> None:
        self.cables.remove(cable)
        for end in cable.ends:
            del self.cable_at[end]
            self.link_from.pop(end, None)
        for link in cable.links:
            del self.cable_of[link], self.ends[link]
        self._journal.put("cable", cable.order, None)
        self.recabled = True

    def _unbound(self, a: End, b: End) -> Link | None:
        """A link without a cable that may be this one. One that names its ports comes first."""
        src, dst = self.switches[a[0]].name, self.switches[b[0]].name
        fitting = [
            link
            for link in self.network.links
            if link.src == src
            and link.dst == dst
            and link.id not in self.cable_of
            and link.src_port in (None, a[1])
            and link.dst_port in (None, b[1])
        ]
        return min(fitting, key=lambda x: (x.src_port or x.dst_port) is None, default=None)

    def _grow(self, a: End, b: End, speed_bps: int) -> tuple[Link, Link]:
        src, dst = self.switches[a[0]].name, self.switches[b[0]].name
        first = len(self.network.links)
        pair = (
            Link(first, src, dst, speed_bps, reverse=first + 1),
            Link(first + 1, dst, src, speed_bps, reverse=first),
        )
        self.network = replace(self.network, links=(*self.network.links, *pair))
        taken = f"its port speed, {format_bandwidth(speed_bps)}, is taken as its capacity"
        outcome = taken if speed_bps else "its ports report no speed, so it has no capacity"
        self._log.warn("link.capacity", f"{src}-{dst}", f"is in no network file; {outcome}")
        return pair
