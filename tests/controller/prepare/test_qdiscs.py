"""Reading what `tc` prints, also of the kinds that the kernel at hand may lack."""

import pytest

from controller.prepare import qdiscs
from topologies.emulation import shaping

NETEM = "qdisc netem 10: parent 5:1 limit 1000 delay 10ms  2ms loss 1.5%\n"
AGAIN = "qdisc add dev e0 parent 5:1 handle 10: netem limit 1000 delay 10ms 2ms loss 1.5%"
SHAPERS = {
    "htb": (
        "qdisc htb 5: root refcnt 3 r2q 10 default 0x1 direct_packets_stat 0 direct_qlen 1000\n",
        "class htb 5:1 root leaf 10: prio 0 rate 1544Kbit ceil 1544Kbit burst 15Kb cburst 1600b \n",
        [
            "qdisc add dev e0 root handle 5: htb r2q 10 default 0x1 direct_qlen 1000",
            "class add dev e0 parent 5: classid 5:1 htb prio 0 rate 1544Kbit ceil 1544Kbit"
            " burst 15Kb cburst 1600b",
        ],
    ),
    "tbf": (
        "qdisc tbf 5: root refcnt 2 rate 1544Kbit burst 15000b lat 77.7ms \n",
        "class tbf 5:1 parent 5: leaf 10: \n",
        ["qdisc add dev e0 root handle 5: tbf rate 1544Kbit burst 15000b lat 77.7ms"],
    ),
    "hfsc": (
        "qdisc hfsc 5: root refcnt 2 default 1 \n",
        "class hfsc 5: root \n"
        "class hfsc 5:1 parent 5: leaf 10: sc m1 0bit d 0us m2 1544Kbit"
        " ul m1 0bit d 0us m2 1544Kbit \n",
        [
            "qdisc add dev e0 root handle 5: hfsc default 1",
            "class add dev e0 parent 5: classid 5:1 hfsc sc m1 0bit d 0us m2 1544Kbit"
            " ul m1 0bit d 0us m2 1544Kbit",
        ],
    ),
}


@pytest.mark.parametrize("kind", SHAPERS)
def test_a_tclink_is_read_with_its_rate_delay_and_loss(kind):
    root, classes, expected = SHAPERS[kind]
    ingress = "qdisc ingress ffff: parent ffff:fff1 ---------------- \n"
    lines = qdiscs.commands("e0", NETEM + root + ingress, classes)
    assert lines == [*expected, AGAIN] and not qdiscs.are_ours(lines)
    assert (qdiscs.rate_bps(lines), qdiscs.netem(lines)) == (1_544_000, "delay 10ms 2ms loss 1.5%")


def test_a_netem_that_only_limits_the_queue_is_not_kept():
    lines = qdiscs.commands("e0", "qdisc netem 10: root refcnt 2 limit 50 seed 1234\n", "")
    assert (qdiscs.rate_bps(lines), qdiscs.netem(lines)) == (None, "")


def test_our_queues_stand_below_the_delay_and_are_known_again():
    lines = shaping.shape("e0", 2e6, "delay 5ms loss 1%")
    [netem] = [line for line in lines if " netem " in line]
    assert " root " in netem and lines[lines.index(netem) + 1].startswith(
        f"qdisc add dev e0 parent {shaping.NETEM}1 handle {shaping.HTB} htb"
    )
    assert qdiscs.are_ours(lines)
    assert (qdiscs.rate_bps(lines), qdiscs.netem(lines)) == (2_000_000, "delay 5ms loss 1%")
