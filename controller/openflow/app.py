"""The Ryu app: it turns OpenFlow events into the core's messages, and the core's into OpenFlow."""

import logging
import struct
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

from controller.dataplane import messages as core
from controller.dataplane.rules import Rule
from controller.openflow import frames, packet_in, queries
from controller.openflow.channel import TICK_SECONDS, Channel
from controller.openflow.decode import Malformed, offers_our_version
from controller.openflow.encode import HEADER, MAX_MESSAGE
from controller.openflow.framework import App, handler, ofp_event, parser, set_ev_cls
from controller.openflow.framework import ofproto as ofp
from controller.openflow.switch import Switch

ECHO_AFTER_SECONDS = 1.0
DEAD_AFTER_SECONDS = 5.0
STUCK_AFTER_SECONDS = 30.0
"""How long a switch that answers echoes may leave a request unanswered.

The core gives up on a change much sooner. In the handshake, `DEAD_AFTER_SECONDS` holds.
"""
MUTED_SECONDS = 3.0
_REPEAT_WARNING_SECONDS = 60.0
_LONGEST_FRAME = MAX_MESSAGE - ofp.OFP_PACKET_OUT_SIZE - ofp.OFP_ACTION_OUTPUT_SIZE

log = logging.getLogger(__name__)


class MplsTeApp(App):  # type: ignore[misc]
    """The transport calls its methods one at a time. Other threads only read `connected`."""

    OFP_VERSIONS: ClassVar[list[int]] = [ofp.OFP_VERSION]

    def __init__(self, deliver: Callable[[core.Message], None]) -> None:
        super().__init__()
        handler.register_instance(self)
        self.connected: dict[int, Switch] = {}
        self.dropped_packet_ins = 0
        self._deliver = deliver
        self._switches: dict[Channel, Switch] = {}
        self._claims: dict[int, list[Switch]] = {}
        """The connections that give each datapath id. The first holds it, and the rest wait."""
        self._use_liveness: set[int] = set()
        self._warned: dict[str, float] = {}

    # From the core

    def carry_out(self, switch: Switch, message: core.Message) -> None:
        dpid, deliver = message.dpid, self._deliver
        match message:
            case core.Write(token=token, steps=steps):
                switch.write(steps, lambda bad: deliver(core.Written(dpid, token, (*bad.items(),))))
            case core.ReadRules(token=token):
                queries.read_rules(switch, lambda got: deliver(core.RulesRead(dpid, token, got)))
            case core.Audit(token=token, expected=expected):
                queries.audit(switch, expected, lambda got: deliver(core.Audited(dpid, token, got)))
            case core.ReadCounters(table=table):
                queries.read_counters(
                    switch, table, lambda *counts: deliver(core.CountersRead(dpid, *counts))
                )
            case core.ReadQueues():
                queries.read_queues(switch, lambda packets: deliver(core.QueuesRead(dpid, packets)))
            case core.SendProbe(port=port, proof=proof, kind=kind, size=size, queue=queue):
                frame = frames.probe_frame(dpid, port, proof, kind).ljust(size, b"\0")
                _packet_out(switch, (port,), frame, queue)
            case core.SendArp(ports=ports, arp=arp):
                _packet_out(switch, ports, frames.arp_frame(arp))
            case core.SendFrame(port=port, frame=frame):
                _packet_out(switch, (port,), frame)
            case core.HangUp(reason=reason):
                switch.channel.close(reason)
            case _:
                raise TypeError(f"{type(message).__name__} is no message to a switch")

    # From the transport

    def opened(self, channel: Channel) -> None:
        switch = self._switches[channel] = Switch(channel)
        hello = parser.OFPHello(switch)
        # Mininet tries the port with telnet, and hangs for good if a byte 1 comes back.
        hello.set_xid(0)
        switch.send_msg(hello)

    def adopt(self, channel: Channel) -> None:
        """Take on a connection that the framework has greeted, and asked for its features."""
        self._switches[channel] = Switch(channel)
        self._switches[channel].greeted = True

    def received(self, channel: Channel, messages: list[bytes]) -> None:
        switch, now = self._switches[channel], time.monotonic()
        for data in messages:
            version, kind, _, xid = HEADER.unpack_from(data)
            try:
                if (kind == ofp.OFPT_HELLO) == switch.greeted:
                    raise Malformed("a hello must come first, and once")
                if switch.greeted and version != ofp.OFP_VERSION and kind != ofp.OFPT_ERROR:
                    raise Malformed(f"a message has version {version}")
                if kind == ofp.OFPT_PACKET_IN:
                    self._packet_in(switch, data, now)
                elif kind == ofp.OFPT_MULTIPART_REPLY:
                    switch.part_received(xid, data)
                elif kind == ofp.OFPT_HELLO:
                    _greet(switch, data)
                elif msg := queries.parse(switch, data):
                    event = ofp_event.ofp_msg_to_ev(msg)
                    for handle in self.get_handlers(event):
                        handle(event)
            except (Malformed, struct.error) as error:
                channel.close(f"it does not speak OpenFlow 1.3: {error}")
            if channel.why_closed:
                return

    def tick(self, channel: Channel) -> None:
        switch = self._switches[channel]
        switch.stalled_ticks = switch.stalled_ticks + 1 if switch.owes_answer else 0
        if switch.muted_until is not None and time.monotonic() > switch.muted_until:
            switch.muted_until = None
            _subscribe(switch)
        silence = channel.silent_ticks * TICK_SECONDS
        patience = STUCK_AFTER_SECONDS if self._is_connected(switch) else DEAD_AFTER_SECONDS
        if silence >= DEAD_AFTER_SECONDS:
            channel.close(f"it was silent for {DEAD_AFTER_SECONDS:g} s")
        elif switch.stalled_ticks * TICK_SECONDS >= patience:
            channel.close(f"it left a request unanswered for {patience:g} s")
        elif silence >= ECHO_AFTER_SECONDS and switch.greeted:
            switch.send_msg(parser.OFPEchoRequest(switch))

    def closed(self, channel: Channel) -> None:
        switch = self._switches.pop(channel)
        self._warn(f"disconnected {switch}: {channel.why_closed}")
        if switch.id is None:
            return
        if self._is_connected(switch):
            del self.connected[switch.id]
            self._deliver(core.Disconnected(switch.id))
        claims = self._claims[switch.id]
        held = claims[0] is switch
        claims.remove(switch)
        if not claims:
            del self._claims[switch.id]
        elif held:
            self._configure(claims[0])
            for rival in claims[1:]:
                self._challenge(claims[0], rival)

    # OpenFlow events

    @set_ev_cls(ofp_event.EventOFPSwitchFeatures)
    def on_features(self, event: Any) -> None:
        features, switch = event.msg, event.msg.datapath
        if switch.id is not None:
            return
        if features.auxiliary_id:
            switch.channel.close("auxiliary connections are not used")
            return
        switch.id, switch.stalled_ticks = features.datapath_id, 0
        switch.features = replace(switch.features, tables=features.n_tables)
        claims = self._claims.setdefault(switch.id, [])
        claims.append(switch)
        if claims[0] is switch:
            self._configure(switch)
        else:
            self._challenge(claims[0], switch)

    @set_ev_cls(ofp_event.EventOFPEchoRequest)
    def on_echo(self, event: Any) -> None:
        request, switch = event.msg, event.msg.datapath
        reply = parser.OFPEchoReply(switch, request.data)
        reply.set_xid(request.xid)
        switch.send_msg(reply)

    @set_ev_cls(ofp_event.EventOFPBarrierReply)
    def on_barrier(self, event: Any) -> None:
        event.msg.datapath.barrier_replied(event.msg.xid)

    @set_ev_cls(ofp_event.EventOFPErrorMsg)
    def on_error(self, event: Any) -> None:
        error, switch = event.msg, event.msg.datapath
        if error.type == ofp.OFPET_EXPERIMENTER:
            why = f"error {error.exp_type} of vendor {error.experimenter:#x}"
        else:
            names = ofp.ofp_error_to_jsondict(error.type, error.code)
            why = f"{names['type']}, {names['code']}"
        if not switch.refused(error.xid, why):
            self._warn(f"{switch} reports {why}")

    @set_ev_cls(ofp_event.EventOFPPortStatus)
    def on_port_status(self, event: Any) -> None:
        port, switch = event.msg.desc, event.msg.datapath
        if port.port_no > ofp.OFPP_MAX:
            return
        removed = event.msg.reason == ofp.OFPPR_DELETE
        switch.ports[port.port_no] = port._replace(state=ofp.OFPPS_LINK_DOWN) if removed else port
        if self._is_connected(switch):
            for changed in self._changed_ports(switch.id, switch):
                self._deliver(core.PortChanged(switch.id, changed))
            if removed:
                self._deliver(core.PortRemoved(switch.id, port.port_no))
        if removed:
            del switch.ports[port.port_no]
            switch.reported.pop(port.port_no, None)

    def _packet_in(self, switch: Switch, data: bytes, now: float) -> None:
        port, frame = packet_in.split(data)
        if switch.id is None or port is None or port not in switch.reported:
            return
        expired = packet_in.is_expired(data)
        source = packet_in.EXPIRED if expired else port
        if not switch.allowance.take(source, frames.looks_like_probe(frame), now):
            self.dropped_packet_ins += 1
            # No meter in the switch sees these, and a flood of them would crowd out the probes.
            if expired and switch.muted_until is None:
                switch.muted_until = now + MUTED_SECONDS
                _subscribe(switch)
            return
        read = frames.read_expired if expired else frames.read_frame
        if seen := read(switch.id, port, frame, packet_in.metadata(data)):
            self._deliver(seen)

    def _configure(self, switch: Switch) -> None:
        _subscribe(switch)
        queries.read_features(switch, lambda: self._introduce(switch))

    def _introduce(self, switch: Switch) -> None:
        queries.read_rules(switch, lambda rules: self._announce(switch, rules))

    def _announce(self, switch: Switch, rules: tuple[Rule, ...] | None) -> None:
        dpid = switch.id
        assert dpid is not None
        self.connected[dpid] = switch
        ports = self._changed_ports(dpid, switch)
        self._deliver(core.Connected(dpid, switch.features, ports, rules))

    def _changed_ports(self, dpid: int, switch: Switch) -> tuple[core.Port, ...]:
        """The ports that differ from what the core was last told, which it is about to be."""
        # Some switches never set the flag, so its absence counts only once it has been seen.
        if any(port.state & ofp.OFPPS_LIVE for port in switch.ports.values()):
            self._use_liveness.add(dpid)
        changed = []
        for number, port in sorted(switch.ports.items()):
            down = port.state & ofp.OFPPS_LINK_DOWN or port.config & ofp.OFPPC_PORT_DOWN
            dead = dpid in self._use_liveness and not port.state & ofp.OFPPS_LIVE
            name = port.name.partition(b"\0")[0].decode(errors="replace")
            now = core.Port(number, not (down or dead), port.curr_speed * 1000, name)
            if switch.reported.get(number) != now:
                switch.reported[number] = now
                changed.append(now)
        return tuple(changed)

    def _challenge(self, holder: Switch, rival: Switch) -> None:
        """Tell a switch that has come back from a second one with its id: the first answers."""

        def turn_away() -> None:
            rival.channel.close(f"{holder} has the same datapath id")
            if holder.id is not None:
                self._deliver(core.RivalSeen(holder.id, rival.channel.host))

        holder.ask((), turn_away)

    def _is_connected(self, switch: Switch) -> bool:
        return switch.id is not None and self.connected.get(switch.id) is switch

    def _warn(self, text: str) -> None:
        """A switch that is refused tries again every few seconds, so repeats are left out."""
        now = time.monotonic()
        self._warned = {
            old: when for old, when in self._warned.items() if now - when < _REPEAT_WARNING_SECONDS
        }
        if text not in self._warned:
            self._warned[text] = now
            log.warning("%s", text)


def _greet(switch: Switch, hello: bytes) -> None:
    if offers_our_version(hello):
        switch.greeted = True
        switch.send_msg(parser.OFPFeaturesRequest(switch))
        return
    kind, code = ofp.OFPET_HELLO_FAILED, ofp.OFPHFC_INCOMPATIBLE
    switch.send_msg(parser.OFPErrorMsg(switch, kind, code, b"only OpenFlow 1.3 is spoken"))
    switch.channel.close("it does not offer OpenFlow 1.3 (set protocols=OpenFlow13)")


def _subscribe(switch: Switch) -> None:
    packet_ins = 1 << ofp.OFPR_NO_MATCH | 1 << ofp.OFPR_ACTION
    packet_ins |= (switch.muted_until is None) << ofp.OFPR_INVALID_TTL
    ports = 1 << ofp.OFPPR_ADD | 1 << ofp.OFPPR_DELETE | 1 << ofp.OFPPR_MODIFY
    # None of our flows asks to be reported, but those of an app that shares the connection may.
    removed = (1 << ofp.OFPRR_GROUP_DELETE + 1) - 1
    switch.send_msg(parser.OFPSetAsync(switch, [packet_ins, 0], [ports, ports], [removed, 0]))


def _packet_out(
    switch: Switch, ports: tuple[int, ...], frame: bytes, queue: int | None = None
) -> None:
    if len(frame) > _LONGEST_FRAME:
        return
    for port in ports:
        actions = [] if queue is None else [parser.OFPActionSetQueue(queue)]
        actions.append(parser.OFPActionOutput(port))
        switch.send_msg(
            parser.OFPPacketOut(switch, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, actions, frame)
        )
