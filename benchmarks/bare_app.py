"""The baseline for writing rules: a bare os-ken app on os-ken's own server, in its own process."""

import os
import sys
import threading
import time
from pathlib import Path

from benchmarks.attached import add_controller

PORT = 6654
_TABLE = 200


def bare_seconds(net, rules):
    """From the first of so many label swaps, dealt among the switches, to the last barrier reply.

    Call it once for a network. The flows stay, in a table that no packet reaches.
    """
    add_controller(net, PORT)
    root = f"PYTHONPATH={Path(__file__).resolve().parents[1]}"
    command = ["env", root, sys.executable, "-m", __name__, len(net.wiring.dpids), rules]
    return float(net.sandbox.run(command).stdout)


def _main(switches, rules):
    from os_ken import cfg
    from os_ken.base import app_manager
    from os_ken.controller import handler, ofp_event
    from os_ken.ofproto import ofproto_v1_3 as ofp
    from os_ken.ofproto import ofproto_v1_3_parser as parser

    datapaths, heard = [], threading.Semaphore(0)

    class Bare(app_manager.OSKenApp):
        OFP_VERSIONS = (ofp.OFP_VERSION,)

        @handler.set_ev_cls(ofp_event.EventOFPStateChange, handler.MAIN_DISPATCHER)
        def connected(self, event):
            datapaths.append(event.datapath)
            heard.release()

        @handler.set_ev_cls(ofp_event.EventOFPBarrierReply, handler.MAIN_DISPATCHER)
        def confirmed(self, _):
            heard.release()

    manager = app_manager.AppManager.get_instance()
    manager.load_apps(["os_ken.controller.ofp_handler"])
    manager.applications_cls["bare"] = Bare
    cfg.CONF(["--ofp-listen-host", "127.0.0.1", "--ofp-tcp-listen-port", str(PORT)])
    manager.instantiate_apps()
    for _ in range(switches):
        heard.acquire()

    started = time.perf_counter()
    for label in range(16, 16 + rules):
        datapath = datapaths[label % switches]
        swap = [parser.OFPActionDecMplsTtl(), parser.OFPActionSetField(mpls_label=label + 1)]
        actions = [*swap, parser.OFPActionOutput(1)]
        instructions = [parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)]
        match = parser.OFPMatch(eth_type=0x8847, mpls_label=label)
        datapath.send_msg(
            parser.OFPFlowMod(datapath, table_id=_TABLE, match=match, instructions=instructions)
        )
    for datapath in datapaths:
        datapath.send_barrier()
    for _ in range(switches):
        heard.acquire()
    print(time.perf_counter() - started, flush=True)
    os._exit(0)  # Its server's threads cannot be stopped.


if __name__ == "__main__":
    _main(*map(int, sys.argv[1:]))
