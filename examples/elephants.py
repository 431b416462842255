"""A Ryu app that gives heavy traffic between two switches an LSP of its own.

ryu-manager controller.ryu_app examples/elephants.py
"""

import time

from ryu.base.app_manager import RyuApp
from ryu.controller import ofp_event
from ryu.controller.handler import MAIN_DISPATCHER, set_ev_cls
from ryu.lib import hub

from controller import ryu_app
from mplste import ApiError

HEAVY_MBPS = 2
# Each flow of this table and priority counts what follows the IGP to one egress.
MATRIX_TABLE, MATRIX_PRIORITY = 7, 1


class Elephants(RyuApp):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.te = ryu_app.client()
        self.counted = {}

    @set_ev_cls(ofp_event.EventOFPStateChange, MAIN_DISPATCHER)
    def connected(self, event):
        hub.spawn(self.poll, event.datapath)

    def poll(self, datapath):
        while datapath.is_active:
            parser = datapath.ofproto_parser
            datapath.send_msg(parser.OFPFlowStatsRequest(datapath, table_id=MATRIX_TABLE))
            hub.sleep(2)

    @set_ev_cls(ofp_event.EventOFPFlowStatsReply, MAIN_DISPATCHER)
    def counters(self, event):
        now = time.monotonic()
        for flow in event.msg.body:
            if (flow.table_id, flow.priority) == (MATRIX_TABLE, MATRIX_PRIORITY):
                pair = event.msg.datapath.id, flow.match["metadata"][0] >> 24 & 0xFFFF
                then, before = self.counted.setdefault(pair, (now, flow.byte_count))
                if now - then > 1:
                    self.counted[pair] = now, flow.byte_count
                    self.consider(pair, (flow.byte_count - before) * 8e-6 / (now - then))

    def consider(self, pair, mbps):
        if mbps < HEAVY_MBPS:
            return
        names = {switch["dpid"]: switch["name"] for switch in self.te.switches()}
        src, dst = (names[dpid] for dpid in pair)
        try:
            self.te.add_lsp(f"elephant-{src}-{dst}", src, dst, round(2 * mbps))
        except ApiError as refusal:
            self.logger.info("no LSP from %s to %s: %s", src, dst, refusal)

    @set_ev_cls([ryu_app.EventLspUp, ryu_app.EventLspMoved, ryu_app.EventLspDown])
    def changed(self, event):
        lsp = event.lsp
        self.logger.info("%s: %s %s", type(event).__name__, lsp["name"], " > ".join(lsp["path"]))
