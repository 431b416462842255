"""Plain IP while its routes change, on a ring where s3 gets its rules later than the rest.

When a route on a ring turns round, two neighbors that change in the wrong order send packets to
each other until the TTL runs out.
"""

from contextlib import ExitStack

import pytest

from mininet_tests.relay import Relay
from topologies.emulation.traffic import Stream, route

SHORT_WAY = ["s2", "s3", "s4", "s5"]
LONG_WAY = ["s2", "s1", "s8", "s7", "s6", "s5"]
PAIRS = [("h2", "h5"), ("h5", "h2"), ("h1", "h4"), ("h4", "h1")]


@pytest.fixture(scope="module")
def ring(start_shared_lab):
    lab = start_shared_lab("ring:8", "--no-damping")
    with Relay(lab, "s3") as relay:
        relay.delay_s = 0.1
        yield lab


# Next to s3, an undrain sends it packets that it still returns. One hop further, a drain does.
@pytest.mark.parametrize("link", [("s3", "s4"), ("s4", "s5")], ids="-".join)
def test_plain_ip_loses_no_packet_while_a_link_is_drained_and_undrained(ring, link):
    lab = ring
    with ExitStack() as stack:
        streams = {pair: stack.enter_context(Stream(lab.net, *pair, rate=200)) for pair in PAIRS}
        lab.settle()
        ways = []
        for action in ("drain", "undrain"):
            lab.api.call("POST", f"/v1/{action}", {"link": link})
            lab.settle()
            for stream in streams.values():
                stream.wait_flowing(10)
            ways.append(route(lab.net, "h2", "h5"))
        reports = {pair: stream.stop() for pair, stream in streams.items()}
    assert ways == [LONG_WAY, SHORT_WAY]
    harm = {pair: (report.lost, report.duplicates) for pair, report in reports.items()}
    assert harm == dict.fromkeys(PAIRS, (0, 0))
