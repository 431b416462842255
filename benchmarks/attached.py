"""A `Southbound` of the caller's own on an emulated network, beside any controller that it has."""

import queue
from pathlib import Path

from controller.dataplane import messages
from controller.openflow.southbound import Southbound
from topologies.emulation.namespaces import in_namespaces


def add_controller(net, port):
    """Have every switch call this port of the sandbox's loopback as well."""
    target = f'target="tcp:127.0.0.1:{port}"'
    changes = []
    for node, dpid in net.wiring.dpids.items():
        changes.append([f"--id=@c{dpid}", "create", "Controller", target, "max_backoff=1000"])
        changes.append(["add", "Bridge", net.wiring.short[node], "controller", f"@c{dpid}"])
    net.vswitch.vsctl(changes)


class Attached:
    def __init__(self, net):
        self.down = set()
        """The (datapath id, port) of each port that its switch holds to be down."""
        self._replies = queue.SimpleQueue()
        self._southbound = Southbound(self._hear, host="127.0.0.1", port=0)
        self.send = self._southbound.send
        inside = net.sandbox.spawn(["sleep", "3600"])
        in_namespaces([Path(f"/proc/{inside.pid}/ns/net")], self._southbound.start)
        add_controller(net, self._southbound.port)
        self.features = {(m := self.reply()).dpid: m.features for _ in net.wiring.dpids}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._southbound.stop()

    def reply(self):
        return self._replies.get(timeout=60)

    def write(self, dpid, rules, operation="add"):
        """Returns what the switch rejected."""
        changes = tuple(messages.Change(operation, rule) for rule in rules)
        self.send(messages.Write(dpid, 0, (changes,)))
        return self.reply().rejected

    def read(self, dpid):
        self.send(messages.ReadRules(dpid, 0))
        return self.reply().rules

    def _hear(self, message):
        match message:
            case messages.PortChanged(dpid=dpid, port=port):
                (self.down.discard if port.up else self.down.add)((dpid, port.number))
            case messages.Connected() | messages.Written():
                self._replies.put(message)
            case messages.RulesRead() | messages.Audited():
                self._replies.put(message)
