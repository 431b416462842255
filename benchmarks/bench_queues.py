"""Loss and delay beside floods, with the lab's queues and with one queue for all."""

import time
from contextlib import ExitStack

from benchmarks.report import Row, Rows, require_lab
from controller.lab.lab import Lab
from topologies import load_network
from topologies.emulation import shaping
from topologies.emulation.traffic import FRAME_BITS, FULL_SIZE, Report, Stream, transfer

# On the wire. The ring has links of 100M, so reservations are written ten times as large.
LINK_BPS = 10e6
RESERVED_BPS = 5.7e6
SECONDS = 10
PORT, EF = 5000, 46
VOICE = {
    "name": "red",
    "sites": [{"switch": f"s{n}", "port": 9, "prefixes": [f"10.9.{n}.0/24"]} for n in (1, 2)],
    "classes": [{"name": "voice", "dscp": [EF]}],
    "demands": [{"from": "s1", "to": "s2", "bandwidth": "5M", "class": "voice"}],
}
VOICE_RATE, VOICE_BYTES = 200, 160


def run() -> Rows:
    require_lab()
    with Lab(load_network("ring:4"), rate_scale=LINK_BPS / 100e6) as lab:
        for n in (1, 2):
            lab.net.add_host(f"v{n}", f"s{n}", f"10.9.{n}.1", port=9)
        lab.api.call("POST", "/v1/vpns", VOICE)
        match = {"protocol": "udp", "dst_port": PORT}
        lab.add_lsp("a", "s1", "s3", "60M", path=["s1", "s2", "s3"], match=match)
        reserved, voice, share = measure(lab)
        one_queue(lab)
        plain_reserved, plain_voice, plain_share = measure(lab)
    yield Row(
        "Loss of 5.7M in a 6M LSP over two 10M links; four links are offered 20M each",
        loss(reserved),
        f"{loss(plain_reserved)}, one queue",
        "< 0.1%",
        reserved.lost < 0.001 * reserved.sent,
    )
    yield Row("Its delay", delay(reserved), f"{delay(plain_reserved)}, one queue")
    yield Row(
        "Loss of a VPN's voice on one of those links",
        loss(voice),
        f"{loss(plain_voice)}, one queue",
        "< 0.1%",
        voice.lost < 0.001 * voice.sent,
    )
    yield Row("Its delay", delay(voice), f"{delay(plain_voice)}, one queue")
    yield Row(
        "What the flood on that link gets of the rest",
        f"{share:.0%}",
        f"{plain_share:.0%}, one queue",
        ">= 85%",
        share >= 0.85,
    )
    yield cubic()


def measure(lab: Lab) -> tuple[Report, Report, float]:
    with ExitStack() as stack:

        def send(src: str, dst: str, bps: float, port: int = 0) -> Stream:
            stream = Stream(lab.net, src, dst, rate=bps / FRAME_BITS, size=FULL_SIZE, port=port)
            return stack.enter_context(stream)

        floods = [send(f"h{n}", f"h{n % 4 + 1}", 2 * LINK_BPS) for n in (1, 2, 3, 4)]
        floods[-1].wait_flowing(200)
        voice = Stream(lab.net, "v1", "v2", rate=VOICE_RATE, size=VOICE_BYTES, dscp=EF)
        stack.enter_context(voice)
        reserved = send("h1", "h3", RESERVED_BPS, PORT)
        started, before = time.monotonic(), floods[0].received
        time.sleep(SECONDS)
        bps = (floods[0].received - before) * FRAME_BITS / (time.monotonic() - started)
        left = LINK_BPS - RESERVED_BPS - VOICE_RATE * (VOICE_BYTES + 50) * 8
        return reserved.stop(), voice.stop(), bps / left


def one_queue(lab: Lab) -> None:
    """Without the filters for labels, all but LLDP and BFD is best effort."""
    ends = (lab.net.wiring.interface(end) for c in lab.net.wiring.cables for end in (c.a, c.b))
    lines = (f"filter del dev {name} parent {shaping.HTB} prio 1\n" for name in ends)
    lab.net.sandbox.run(["tc", "-batch", "-"], stdin="".join(lines))


def cubic() -> Row:
    with Lab(load_network("ring:3")) as lab:

        def share(**fields: object) -> float:
            lab.add_lsp("a", "s1", "s2", "20M", **fields)
            bps = transfer(lab.net, "h1", "h2", 25 * 10**6, lead=5 * 10**6, congestion="cubic")
            lab.lsp("a", "DELETE")
            return bps / 20e6

        usual, short = share(), share(burst="100ms")
    name = "One CUBIC flow's payload, as a share of a 20M LSP"
    return Row(name, f"{usual:.0%}", f"{short:.0%}, with a burst of 0.1 s", ">= 90%", usual >= 0.9)


def loss(report: Report) -> str:
    return f"{report.lost / report.sent:.2%} of {report.sent:,}"


def delay(report: Report) -> str:
    return f"median {report.delay_s() * 1000:.1f} ms, p99 {report.delay_s(0.99) * 1000:.1f} ms"
