"""The second transport: the datapaths of `ryu-manager`, which other apps use too.

It stands in front of the framework's parser. Replies to our requests go straight to our codec, and
other apps never see them. Everything here runs on eventlet's hub, so it needs no lock.
"""

import logging
from collections.abc import Callable
from functools import partial
from typing import Any

from controller.dataplane.messages import Message
from controller.openflow import frames, packet_in
from controller.openflow.app import MplsTeApp
from controller.openflow.channel import TICK_SECONDS, Channel
from controller.openflow.framework import any_parser, cfg, handler, hub, in_use, parser
from controller.openflow.framework import ofproto as ofp
from controller.openflow.southbound import listen
from controller.openflow.switch import XIDS

_USUAL_PORT = 6653
_THEIR_XIDS = 0x3FFFFFFF
_REPLIES = (ofp.OFPT_ERROR, ofp.OFPT_ECHO_REPLY, ofp.OFPT_MULTIPART_REPLY, ofp.OFPT_BARRIER_REPLY)
_NEWS = (ofp.OFPT_FEATURES_REPLY, ofp.OFPT_PORT_STATUS, ofp.OFPT_PACKET_IN)

log = logging.getLogger("mplste")


class DatapathChannel(Channel):
    """A datapath's send queue blocks when it is full, so a green thread feeds it."""

    def __init__(self, datapath: Any) -> None:
        self._due = hub.Event()
        super().__init__(str(datapath.address[0]), self._due.set)
        self._datapath = datapath

    def pump(self) -> None:
        """Send what is written, until the channel is closed."""
        while self.why_closed is None:
            self._due.wait()
            self._due.clear()
            # In one piece, or another app's message could land within one of ours.
            data, self._outgoing = self._outgoing, bytearray()
            if data and not self._datapath.send(memoryview(data)):
                self.close("it does not read what it is sent")


class SharedSouthbound:
    """As `Southbound`, but the framework listens, greets the switches and answers their echoes."""

    def __init__(self, deliver: Callable[[Message], None]) -> None:
        self._app = MplsTeApp(deliver)
        self._channels: dict[Any, DatapathChannel] = {}
        self._ticker: Any = None
        self._host = cfg.CONF.ofp_listen_host
        tls = cfg.CONF.ctl_privkey and cfg.CONF.ctl_cert
        port = cfg.CONF.ofp_ssl_listen_port if tls else cfg.CONF.ofp_tcp_listen_port
        self._port = port or _USUAL_PORT

    def start(self) -> None:
        """Call it before the framework listens."""
        # The framework would share the port with another controller, and the switches with it.
        if "/" not in self._host:
            listen(self._host, self._port).close()
        any_parser.register_msg_parser(ofp.OFP_VERSION)(self._parse)
        self._ticker = hub.spawn(self._tick)
        log.info("switches are served by %s, and shared with its other apps", in_use())

    def send(self, message: Message) -> None:
        if switch := self._app.connected.get(message.dpid):
            switch.channel.guard(partial(self._app.carry_out, switch, message))

    def stop(self) -> None:
        any_parser.register_msg_parser(ofp.OFP_VERSION)(parser.msg_parser)
        hub.kill(self._ticker)
        self._channels.clear()
        self._app.connected.clear()

    def state_changed(self, datapath: Any) -> None:
        if datapath.state == handler.DEAD_DISPATCHER and datapath in self._channels:
            self._channels[datapath].close("it closed the connection")

    @property
    def address(self) -> str:
        return f"{self._host}:{self._port}"

    @property
    def dropped_packet_ins(self) -> int:
        return self._app.dropped_packet_ins

    def _parse(self, datapath: Any, version: int, kind: int, size: int, xid: int, buf: Any) -> Any:
        """The framework's object for a message, or None if it is ours alone."""
        channel = self._channels.get(datapath)
        if channel is None and kind == ofp.OFPT_FEATURES_REPLY:
            channel = self._adopt(datapath)
        ours = kind in _REPLIES and xid in XIDS
        if channel is not None:
            channel.silent_ticks = 0
            if ours or kind in _NEWS:
                data = bytes(buf)
                channel.guard(partial(self._app.received, channel, [data]))
                ours |= kind == ofp.OFPT_PACKET_IN and _is_our_packet(data)
        return None if ours else parser.msg_parser(datapath, version, kind, size, xid, buf)

    def _adopt(self, datapath: Any) -> DatapathChannel:
        channel = self._channels[datapath] = DatapathChannel(datapath)
        datapath.xid &= _THEIR_XIDS
        self._app.adopt(channel)

        def serve() -> None:
            channel.pump()
            if self._channels.pop(datapath, None):
                self._app.closed(channel)
                datapath.close()

        hub.spawn(serve)
        return channel

    def _tick(self) -> None:
        while True:
            hub.sleep(TICK_SECONDS)
            for datapath, channel in list(self._channels.items()):
                # The framework counts on from a random number, and would reach ours in the end.
                datapath.xid &= _THEIR_XIDS
                channel.silent_ticks += 1
                channel.guard(partial(self._app.tick, channel))


def _is_our_packet(message: bytes) -> bool:
    """No other app has asked for these, and a learning switch would flood them."""
    return packet_in.is_expired(message) or frames.looks_like_probe(packet_in.split(message)[1])
