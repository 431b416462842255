"""The door to switches that several controllers share: only their master hears and writes."""

from collections.abc import Callable, Set
from typing import Any, NamedTuple

from controller.dataplane.messages import Message
from controller.dataplane.rules import Rule
from controller.openflow import queries
from controller.openflow.app import MplsTeApp
from controller.openflow.channel import Channel
from controller.openflow.framework import ofp_event, parser, set_ev_cls
from controller.openflow.framework import ofproto as ofp
from controller.openflow.switch import Switch


class Mastership(NamedTuple):
    """The right to be master, for as long as `holds` says."""

    generation: int
    holds: Callable[[], bool]
    deliver: Callable[[Message], None]


class RoleApp(MplsTeApp):
    """The core hears of a switch only once that has confirmed our master role.

    Until then a connection is only kept warm. `found_empty` is told of one that has no rules.
    """

    def __init__(self, found_empty: Callable[[int], None]) -> None:
        super().__init__(_ignore)
        self.ready: dict[int, Switch] = {}
        """Those whose features and ports are known."""
        self._found_empty = found_empty
        self._mastership: Mastership | None = None
        self._generation = 0
        self._roles: dict[Switch, int] = {}

    def lead(self, mastership: Mastership, trusted: Set[Switch]) -> None:
        """The rules of `trusted` connections are not read."""
        self._mastership, self._deliver = mastership, mastership.deliver
        for switch in self.ready.values():
            self._claim(switch, mastership, read=switch not in trusted)

    def stand_by(self, generation: int) -> None:
        """A switch refuses a slave's role too if its generation is not the newest."""
        self._mastership, self._deliver, self._generation = None, _ignore, generation
        self.connected.clear()
        for switch in self.ready.values():
            switch.reported.clear()
            _ask_for(switch, ofp.OFPCR_ROLE_SLAVE, generation)

    def closed(self, channel: Channel) -> None:
        switch = self._switches[channel]
        self._roles.pop(switch, None)
        if switch.id is not None and self.ready.get(switch.id) is switch:
            del self.ready[switch.id]
        super().closed(channel)

    @set_ev_cls(ofp_event.EventOFPRoleReply)
    def on_role(self, event: Any) -> None:
        self._roles[event.msg.datapath] = event.msg.role

    @set_ev_cls(ofp_event.EventOFPErrorMsg)
    def on_error(self, event: Any) -> None:
        error = event.msg
        if error.type == ofp.OFPET_BAD_REQUEST and error.code == ofp.OFPBRC_IS_SLAVE:
            # It is not the rule that is at fault.
            error.datapath.channel.close("another controller has become its master")
        elif error.type != ofp.OFPET_ROLE_REQUEST_FAILED:
            super().on_error(event)

    def _introduce(self, switch: Switch) -> None:
        dpid = switch.id
        assert dpid is not None

        def join(rules: tuple[Rule, ...] | None = None) -> None:
            if rules == ():
                self._found_empty(dpid)
            self.ready[dpid] = switch
            if self._mastership:
                self._claim(switch, self._mastership, read=True)
            else:
                _ask_for(switch, ofp.OFPCR_ROLE_SLAVE, self._generation)

        if self._mastership:
            join()
        else:
            queries.read_rules(switch, join)

    def _claim(self, switch: Switch, mastership: Mastership, read: bool) -> None:
        def announce(rules: tuple[Rule, ...] | None) -> None:
            if self._mastership is mastership:
                self._announce(switch, rules)

        def answered() -> None:
            if self._mastership is not mastership:
                return
            if self._roles.get(switch) != ofp.OFPCR_ROLE_MASTER:
                switch.channel.close(
                    "it refuses us the master role: it lacks roles, or has another"
                )
            elif read:
                queries.read_rules(switch, announce)
            else:
                announce(None)

        if not mastership.holds():
            switch.channel.close("this member is not sure that it is still the active one")
            return
        self._roles.pop(switch, None)
        _ask_for(switch, ofp.OFPCR_ROLE_MASTER, mastership.generation)
        switch.ask((), answered)


def _ask_for(switch: Switch, role: int, generation: int) -> None:
    switch.send_msg(parser.OFPRoleRequest(switch, role, generation))


def _ignore(message: Message) -> None:
    """A standby has no core to tell."""
