"""The switches that are or have been connected: their names, features and ports."""

from dataclasses import asdict, dataclass, field
from itertools import count
from typing import Any

from controller.core.base.clock import Clock
from controller.core.base.events import EventLog
from controller.core.base.journal import Journal
from controller.core.base.settings import Settings
from controller.dataplane.capabilities import shortcomings
from controller.dataplane.messages import Connected, Features, Port
from controller.dataplane.pipeline import TABLE_COUNT, End


@dataclass
class Switch:
    """A switch that has connected at some time. `alive` says whether paths may cross it."""

    dpid: int
    name: str
    number: int
    """Small and lasting, to name the switch in a packet's metadata."""
    features: Features
    ports: dict[int, Port] = field(default_factory=dict)
    connected: bool = False
    awaited_until: float | None = None
    """It is out of touch, but until then taken to be forwarding as before."""
    drained: bool = False
    queue_ports: frozenset[int] = frozenset()
    """Those on which `set_queue` is known to reach the queues that we use."""
    rival: str = ""
    """Says so while another switch keeps giving its datapath id."""
    set_aside: bool = False
    """It keeps failing to confirm rules, and counts as down even while it is connected."""

    @property
    def alive(self) -> bool:
        return not self.set_aside and (self.connected or self.awaited_until is not None)

    @property
    def fault(self) -> str:
        """Why nothing new can start or end here, if that is so."""
        if self.set_aside:
            return "is set aside, as it does not confirm its rules"
        return "is not connected" if not self.connected else "is drained" if self.drained else ""


class Switches(dict[int, Switch]):
    """The switches by datapath id. This is the one place where a name is tied to an id.

    The network file has the last word. A switch that it does not list keeps the name that it had,
    with a plus sign if the file has given that name to another.
    """

    def __init__(self, settings: Settings, clock: Clock, journal: Journal, log: EventLog) -> None:
        self.by_name: dict[str, Switch] = {}
        self.unfit: dict[int, tuple[str, str]] = {}
        """Those that are connected but cannot hold our tables, each with its name and why."""
        self.features_changed = False
        """What a switch can do has changed, so every rule must be compiled again."""
        self.version = 0
        """Rises whenever a switch or one of its ports changes."""
        self._settings, self._clock, self._journal, self._log = settings, clock, journal, log
        self._file_names = _names_by_dpid(settings)
        self._reserved = set(self._file_names.values())
        journal.recall("switch", self._recall)

    def connect(self, hello: Connected) -> Switch | None:
        """Take the switch in, unless it cannot hold our tables."""
        dpid, features = hello.dpid, hello.features
        if features.tables < TABLE_COUNT:
            problem = f"has {features.tables} flow tables and needs {TABLE_COUNT}; it is not used"
            self.unfit[dpid] = self._file_names.get(dpid, f"s{dpid}"), problem
            self._log.warn("switch.unfit", *self.unfit[dpid])
            return None
        self.unfit.pop(dpid, None)
        switch = self.get(dpid) or self._add(dpid, f"s{dpid}", self._free_number(dpid), features)
        self.features_changed |= switch.features != features
        gone = {number: port._replace(up=False) for number, port in switch.ports.items()}
        switch.ports = gone | {port.number: port for port in hello.ports}
        switch.features, switch.connected, switch.awaited_until = features, True, None
        self.save(switch)
        self._log.add("switch.connected", switch.name, f"connected, with datapath id {dpid}")
        if self._file_names and dpid not in self._file_names:
            self._log.warn("switch.unknown", switch.name, "is not in the network file")
        if lacks := shortcomings(features):
            self._log.warn("switch.features", switch.name, "; it ".join(lacks.values()))
        return switch

    def disconnect(self, switch: Switch) -> None:
        switch.connected = False
        self.version += 1
        if not switch.set_aside:
            switch.awaited_until = self._clock.now + self._settings.grace_s
        self._log.add("switch.disconnected", switch.name, "disconnected", "warning")

    def await_all(self) -> None:
        """The time that those which were alive have to connect starts now."""
        for switch in self.values():
            if switch.awaited_until is not None:
                switch.awaited_until = self._clock.now + self._settings.startup_grace_s

    def give_up(self, switch: Switch) -> None:
        switch.awaited_until = None
        self.save(switch)
        self._log.add("switch.down", switch.name, "is taken to be down", "warning")

    def forget(self, switch: Switch) -> None:
        del self[switch.dpid], self.by_name[switch.name]
        self._journal.put("switch", switch.dpid, None)
        self._log.add("switch.forgotten", switch.name, "was forgotten")

    def successor(self, name: str, dpid: int) -> Switch | None:
        """The switch that has taken the place of one which had this name and id.

        There is none if the old one is still in the file: then it has only been renamed.
        """
        new = self.by_name.get(name)
        return new if new and new.dpid != dpid and dpid not in self._file_names else None

    def port_is_up(self, end: End) -> bool:
        switch = self[end[0]]
        return switch.alive and end[1] in switch.ports and switch.ports[end[1]].up

    def describe(self, end: End) -> str:
        return f"{self[end[0]].name} port {end[1]}"

    def save(self, switch: Switch) -> None:
        self.version += 1
        record = {
            "name": switch.name,
            "number": switch.number,
            "features": asdict(switch.features),
            "ports": [list(port) for port in switch.ports.values()],
            "alive": switch.alive,
            "drained": switch.drained,
            "queue_ports": sorted(switch.queue_ports),
        }
        self._journal.put("switch", switch.dpid, record)

    def _free_number(self, dpid: int) -> int:
        """Labels start at a thousand times this, so s3 has 3000 where it can."""
        taken = {switch.number for switch in self.values()}
        first = dpid if 0 < dpid < 1000 else 1
        return next(number for number in count(first) if number not in taken)

    def _recall(self, dpid: str, record: dict[str, Any]) -> None:
        switch = self._add(
            int(dpid), record["name"], record["number"], Features(**record["features"])
        )
        switch.ports = {port[0]: Port(*port) for port in record["ports"]}
        switch.drained = record["drained"]
        switch.queue_ports = frozenset(record.get("queue_ports", ()))
        if record["alive"]:
            switch.awaited_until = self._clock.now + self._settings.startup_grace_s

    def _add(self, dpid: int, name: str, number: int, features: Features) -> Switch:
        while name in self._reserved or name in self.by_name:
            name += "+"
        name = self._file_names.get(dpid, name)
        self[dpid] = self.by_name[name] = Switch(dpid, name, number, features)
        return self[dpid]


def _names_by_dpid(settings: Settings) -> dict[int, str]:
    """Nodes without a datapath id take the lowest free ones, in the file's order."""
    nodes = settings.network.nodes
    taken = {node.dpid for node in nodes}
    free = (dpid for dpid in count(1) if dpid not in taken)
    return {next(free) if node.dpid is None else node.dpid: node.name for node in nodes}
