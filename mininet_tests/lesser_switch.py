"""Makes Open vSwitch look like a switch that can do less."""

import struct

from controller.dataplane.messages import Features
from controller.openflow import decode
from mininet_tests.relay import Relay
from tests.controller.openflow import fake_switch as of
from tests.controller.switches import unsupported
from topologies.emulation.waiting import wait_for

_SELECT, _FAILOVER, _PUSH_MPLS, _SET_QUEUE = 1, 3, 19, 21
# For each feature: the reply that tells of it, where in its body, and the bit.
_BITS = {
    "select": (of.GROUP_FEATURES, 0, _SELECT),
    "failover": (of.GROUP_FEATURES, 0, _FAILOVER),
    "select_weights": (of.GROUP_FEATURES, 4, 0),
    "select_liveness": (of.GROUP_FEATURES, 4, 1),
    "chaining": (of.GROUP_FEATURES, 4, 2),
    "select_labels": (of.GROUP_FEATURES, 24 + 4 * _SELECT, _PUSH_MPLS),
    "group_queues": (of.GROUP_FEATURES, 24 + 4 * _FAILOVER, _SET_QUEUE),
    "meter_kbps": (of.METER_FEATURES, 8, 0),
    "meter_pktps": (of.METER_FEATURES, 8, 1),
    "meter_bursts": (of.METER_FEATURES, 8, 2),
}
_BODY, _BAND_TYPES, _REMARK_ONLY = 16, 20, 0b100
_REFUSAL = b"refusal"
_NOT_PERMITTED = struct.pack("!HH", 1, 5)


class LesserSwitch(Relay):
    """Hides the features in `lacks`, and refuses rules that use them or that `refuses` picks."""

    def __init__(self, lab, node):
        self.lacks, self.refused = {}, []
        self.refuses = lambda rule, deleting: False
        self._lab, self._node = lab, node
        super().__init__(lab, node)

    def become(self, **lacks):
        """Come back as a switch whose `Features` differ so from those of Open vSwitch."""
        self.lacks, self.refused = lacks, []
        self.refuses = lambda rule, deleting: False
        before = self._connections()
        self.hang_up()
        wait_for(lambda: self._connections() > before, f"{self._node} to come back")
        self._lab.settle()

    def alter(self, message):
        kind, xid, body = message[1], int.from_bytes(message[4:8]), message[8:]
        if kind == of.MULTIPART_REPLY:
            return self._hide(bytearray(message))
        if kind in (of.FLOW_MOD, of.GROUP_MOD, of.METER_MOD):
            rule, deleting = _read(message)
            features = Features(**{"copy_field": True, **self.lacks})
            if self.refuses(rule, deleting) or (not deleting and unsupported(features, rule)):
                self.refused.append(rule)
                # By way of an echo, the error takes its place among the switch's answers.
                return of.pack(of.ECHO, _REFUSAL + message[:64], xid)
        if kind == of.ECHO_REPLY and body.startswith(_REFUSAL):
            return of.pack(of.ERROR, _NOT_PERMITTED + body.removeprefix(_REFUSAL), xid)
        return message

    def _connections(self):
        events = self._lab.api.call("GET", f"/v1/events?subject={self._node}")
        return sum(event["kind"] == "switch.connected" for event in events)

    def _hide(self, reply):
        for feature, (about, offset, bit) in _BITS.items():
            if feature in self.lacks and reply[9] == about:
                (bits,) = struct.unpack_from("!I", reply, _BODY + offset)
                struct.pack_into("!I", reply, _BODY + offset, bits & ~(1 << bit))
        if reply[9] == of.METER_FEATURES and "max_meters" in self.lacks:
            most = self.lacks["max_meters"]
            struct.pack_into("!I", reply, *((_BODY, most) if most else (_BAND_TYPES, _REMARK_ONLY)))
        if reply[9] == of.DESCRIPTION and "copy_field" in self.lacks:
            struct.pack_into("256s", reply, _BODY, b"Some other maker")
        return bytes(reply)


def _read(mod):
    """The rule of a flow-mod, group-mod or meter-mod, and whether it is being deleted."""
    if mod[1] == of.FLOW_MOD:
        ((flow, _),) = decode.FlowReader().read(of.listed(mod), {})
        return flow, mod[25] == 4
    if mod[1] == of.GROUP_MOD:
        return next(decode.groups(of.listed(mod))), mod[9] == 2
    return next(decode.meters(of.listed(mod), range(2**32))), mod[9] == 2
