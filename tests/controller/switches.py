"""Switches, cables and hosts made of the tracer's tables, which answer the core's messages."""

from collections import Counter
from dataclasses import replace

from controller.dataplane import messages as wire
from controller.dataplane.rules import ETH_LLDP, Flow, Meter
from controller.dataplane.switch_model import SwitchModel
from controller.dataplane.tracer import Packet, trace

HOST_PORT = 1
SICKNESSES = "hangs up", "mute", "slow"


def host_ip(dpid):
    return (10 << 24) + dpid


def unsupported(features, rule):
    """Why a switch with these features refuses a rule, if it does."""
    if isinstance(rule, Flow):
        copies = any(action.verb == "copy_field" for action in rule.actions)
        needs = {"copy_field": copies}
    elif isinstance(rule, Meter):
        needs = {"max_meters": True, f"meter_{rule.unit}": True, "meter_bursts": rule.burst}
    else:
        verbs = {action.verb for bucket in rule.buckets for action in bucket.actions}
        needs = {
            rule.type: True,
            "chaining": "group" in verbs,
            "group_queues": "set_queue" in verbs,
        }
        if rule.type == "select":
            needs["select_labels"] = "push_mpls" in verbs
            needs["select_weights"] = any(bucket.weight != 1 for bucket in rule.buckets)
            needs["select_liveness"] = any(bucket.watch_port for bucket in rule.buckets)
    lacks = (name for name in needs if needs[name] and not getattr(features, name, True))
    return next((f"no {name}" for name in lacks), None)


class SimulatedSwitches:
    """Node number N in the network is switch N, with host 10.0.0.N on port 1."""

    def __init__(self, network, deliver):
        self.deliver = deliver
        self.dpids = {node.name: node.dpid for node in network.nodes}
        self.models = {dpid: SwitchModel() for dpid in self.dpids.values()}
        self.features = dict.fromkeys(self.models, wire.Features(copy_field=True))
        self.ports = {dpid: [HOST_PORT] for dpid in self.models}
        self.hosts = {(dpid, HOST_PORT): host_ip(dpid) for dpid in self.models}
        self.site_hosts = {}
        """The MAC address that answers for each datapath id, port, VLAN and address."""
        self.cables, self.connected = {}, set()
        self.down, self.silent = set(), set()
        self.mtu, self.without_tc, self.queue_packets = {}, set(), {}
        """By default a port is as the lab makes it: MTU 1600, `tc` queues, and none of its own."""
        self.loses = lambda probe: False
        self.sick, self.dropped = {}, set()
        """What is wrong with a switch, from `SICKNESSES`; and those whose connection that ended."""
        self.backlog = []
        """What the slow switches have yet to carry out."""
        self.reject = lambda dpid, change: None
        self.after_barrier = lambda: None
        self.changes, self.arps, self.frames = [], [], []
        self.port_bytes, self.received_bytes, self.flow_bytes = Counter(), Counter(), Counter()
        links = list(network.links)
        for link in network.cables():
            a, b = self.add_cable(link.src, link.dst)
            links[link.id] = replace(link, src_port=a[1], dst_port=b[1])
            if link.reverse is not None:
                links[link.reverse] = replace(links[link.reverse], src_port=b[1], dst_port=a[1])
        self.network = replace(network, links=tuple(links))

    def add_switch(self, name, dpid):
        self.dpids[name], self.models[dpid] = dpid, SwitchModel()
        self.features[dpid], self.ports[dpid] = wire.Features(), [HOST_PORT]
        self.hosts[dpid, HOST_PORT] = host_ip(dpid)
        self.connect(dpid)

    def add_port(self, node):
        dpid = self.dpids[node]
        self.ports[dpid].append(len(self.ports[dpid]) + 1)
        self._tell((dpid, self.ports[dpid][-1]))
        return dpid, self.ports[dpid][-1]

    def add_cable(self, a, b):
        here, there = self.add_port(a), self.add_port(b)
        self.cables[here], self.cables[there] = there, here
        return here, there

    def between(self, a, b):
        """The ports of `a` that lead to `b`."""
        pair = self.dpids[a], self.dpids[b]
        return [end for end, peer in self.cables.items() if (end[0], peer[0]) == pair]

    def set_cable(self, end, up):
        for side in (end, self.cables[end]):
            (self.down.discard if up else self.down.add)(side)
            self._tell(side)

    def connect(self, dpid):
        self.connected.add(dpid)
        ports = tuple(self._port((dpid, number)) for number in self.ports[dpid])
        rules = tuple(self.models[dpid].rules.values())
        self.deliver(wire.Connected(dpid, self.features[dpid], ports, rules))

    def disconnect(self, dpid):
        self.connected.remove(dpid)
        self.backlog = [message for message in self.backlog if message.dpid != dpid]
        self.deliver(wire.Disconnected(dpid))

    def catch_up(self):
        """About a second passes: slow switches answer, and those that were cut off connect."""
        backlog, self.backlog = self.backlog, []
        for message in backlog:
            self._carry_out(message)
        for dpid in sorted(self.dropped - self.connected):
            self.connect(dpid)
        self.dropped.clear()

    def replace_switch(self, name, dpid):
        """Put an empty switch with another datapath id on the same cables. It is not connected."""
        old = self.dpids[name]

        def moved(end):
            return (dpid, *end[1:]) if end[0] == old else end

        self.cables = {moved(a): moved(b) for a, b in self.cables.items()}
        self.hosts = {moved(end): ip for end, ip in self.hosts.items()}
        self.site_hosts = {moved(place): mac for place, mac in self.site_hosts.items()}
        self.down = set(map(moved, self.down))
        del self.models[old]
        self.dpids[name], self.models[dpid] = dpid, SwitchModel()
        self.features[dpid], self.ports[dpid] = self.features.pop(old), self.ports.pop(old)
        self.sick.pop(old, None), self.dropped.discard(old)

    def tables(self):
        return {dpid: dict(model.rules) for dpid, model in self.models.items()}

    def walks(self, src, dst, also_down=(), via_label=None, **fields):
        """The ways of packets from the host at one node to the host at another."""
        a, b = self.dpids[src], self.dpids[dst]
        src_ip, dst_ip = (self.hosts.get((dpid, HOST_PORT), host_ip(dpid)) for dpid in (a, b))
        packet = Packet(**{"ipv4_src": src_ip, "ipv4_dst": dst_ip, **fields})
        down = self.down | {side for end in also_down for side in (end, self.cables[end])}
        return trace(self.models, self.cables, down, a, HOST_PORT, packet, via_label)

    def arp(self, end, target_ip, sender_ip=None, is_reply=False):
        arp = wire.Arp(is_reply, self.mac(end), sender_ip or self.hosts[end], 0, target_ip)
        self.deliver(wire.ArpSeen(*end, arp))

    def mac(self, end):
        return 0x020000000000 + (end[0] << 8) + end[1]

    def send(self, message):
        dpid, sickness = message.dpid, self.sick.get(message.dpid)
        if dpid not in self.connected:
            return
        is_write = isinstance(message, wire.Write)
        if isinstance(message, wire.HangUp) or (is_write and sickness == "hangs up"):
            self.disconnect(dpid)
            self.dropped.add(dpid)
        elif not isinstance(message, wire.Write | wire.ReadRules | wire.Audit):
            self._carry_out(message)
        elif sickness == "slow" or any(each.dpid == dpid for each in self.backlog):
            self.backlog.append(message)
        elif sickness != "mute":
            self._carry_out(message)

    def _carry_out(self, message):
        dpid = message.dpid
        rules = self.models[dpid].rules
        match message:
            case wire.Write():
                self._write(message)
            case wire.ReadRules(token=token):
                self.deliver(wire.RulesRead(dpid, token, tuple(rules.values())))
            case wire.Audit(token=token, expected=expected):
                differ = (
                    k for k in rules.keys() | expected.keys() if rules.get(k) != expected.get(k)
                )
                self.deliver(wire.Audited(dpid, token, {key: rules.get(key) for key in differ}))
            case wire.ReadCounters():
                ports = {port: n for (d, port), n in self.port_bytes.items() if d == dpid}
                flows = {key: n for (d, key), n in self.flow_bytes.items() if d == dpid}
                got = {port: n for (d, port), n in self.received_bytes.items() if d == dpid}
                self.deliver(wire.CountersRead(dpid, ports, flows, got))
            case wire.ReadQueues():
                own = {key[1:]: n for key, n in self.queue_packets.items() if key[0] == dpid}
                self.deliver(wire.QueuesRead(dpid, own))
            case wire.SendProbe():
                self._probe(message)
            case wire.SendArp(ports=ports, arp=arp):
                self.arps.append(message)
                for end in ((dpid, port) for port in ports):
                    if not arp.is_reply and self.hosts.get(end) == arp.target_ip:
                        self.arp(end, arp.sender_ip, is_reply=True)
                    if not arp.is_reply and (
                        mac := self.site_hosts.get((*end, arp.vlan, arp.target_ip))
                    ):
                        reply = wire.Arp(True, mac, arp.target_ip, arp.sender_mac, 0, arp.vlan)
                        self.deliver(wire.ArpSeen(*end, reply))
            case wire.SendFrame():
                self.frames.append(message)

    def _write(self, write):
        rejected = []
        for step in write.steps:
            for change in step:
                why = self.reject(write.dpid, change)
                if change.operation != "delete":
                    why = why or unsupported(self.features[write.dpid], change.rule)
                why = why or self.models[write.dpid].apply(change)
                if why:
                    rejected.append((change.rule.key, why))
                self.changes.append((write.dpid, change, why))
            self.after_barrier()
        self.deliver(wire.Written(write.dpid, write.token, tuple(rejected)))

    def _probe(self, probe):
        end = probe.dpid, probe.port
        peer = self.cables.get(end)
        if (*end, probe.queue) in self.queue_packets:
            self.queue_packets[*end, probe.queue] += 1
        if probe.size > self.mtu.get(end, 1600) + 14 or self.loses(probe):
            return
        if probe.kind == wire.ProbeKind.CANARY and end not in self.without_tc:
            return
        if peer and peer[0] in self.connected and not {end, peer} & (self.down | self.silent):
            arriving = {"in_port": peer[1], "eth_type": ETH_LLDP}
            if self.models[peer[0]].lookup(0, arriving):
                self.deliver(wire.ProbeSeen(*peer, *end, probe.proof, probe.kind, probe.size))

    def _port(self, end):
        return wire.Port(end[1], end not in self.down, 10**9)

    def _tell(self, end):
        if end[0] in self.connected:
            self.deliver(wire.PortChanged(end[0], self._port(end)))
