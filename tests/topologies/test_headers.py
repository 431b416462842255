"""No guess about a table's header drops a row or changes a column's meaning."""

import random
import re
from collections import Counter
from functools import partial

import pytest

from topologies import InputError, NetworkBuilder, load_demands, load_network


def cables(network):
    """Each cable's ends, then its Mbit/s if it has any."""
    return " ".join(
        f"{k.src}{k.dst}{k.capacity_bps / 1e6:g}" if k.capacity_bps else k.src + k.dst
        for k in network.cables()
    )


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("A,B\nB,Q\nQ,A", "", "AB BQ QA"),
        ("P,Q,4\nA,B,5\nB,P,6", "", "PQ4 AB5 BP6"),
        ("A,B,5\nP,Q,6", "", "AB5 PQ6"),
        ("u,v,capacity\nP,A,4\nA,B,5", "", "PA4 AB5"),
        ("a,b,length\nP,Q,4", "", "PQ"),
        ("# from to capacity\nP Q 4", "", "PQ4"),
        ("# Links from P to Q\nP Q 4", "", "PQ4"),
        ("Links from P to Q\nfrom,to\nP,Q", "", "PQ"),
        ("P;Q;4,5\nQ;R;6", "", "PQ4.5 QR6"),
        ("sep=;\nA;B;4\nB;Q;6", "", "AB4 BQ6"),
        ("src,dst,u,capacity\nP,Q,0.5,4", "", "PQ4"),
        ("0 1 2\n1 5 3", "", "012 153"),
        ("from,to,capacity\n0,1,5\n2,0,5\n1,2,0", "", "015 205 12"),
        ("Our lab\nA,B,5\nB,Q,6", ":header=1", "AB5 BQ6"),
        ("a,b\nP,Q", ":header=1", "PQ"),
        ("a,b\nP,Q", ":header=none", "ab PQ"),
        ("Von,Nach\nP,Q", ":header=1", "PQ"),
        ("P,Q,4\nfrom,to,capacity\nQ,R,5", ":header=2", "QR5"),
        ("7 P Q 4000\n8 Q R 5000", ":columns=-,from,to,capacity:unit=kbps", "PQ4 QR5"),
        ("head;tail;rate (Gbps)\nP;Q;4", ":columns=to,from,capacity", "QP4000"),
        ("from,to,bw (Gbps)\nP,Q,4\nQ,R,5M", ":unit=Mbps", "PQ4 QR5"),
    ],
)
def test_every_row_is_read(saved, text, options, expected):
    assert cables(load_network(f"{saved(text)}{options}")) == expected


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("A,B\nP,Q", "", "line 1: 'A,B' could be a header or a row; write FILE:header=1 or"),
        ("Von,Nach\nP,Q", "", "line 1: 'Von,Nach' could be a header or a row"),
        ("src,dst\ndst,Q", "", "line 1: 'src,dst' could be a header or a row"),
        ("0,1,2\n5,6,100", "", "line 1: '0,1,2' could be a header or a row"),
        ("0;1;2\nP;Q;100", "", "line 1: '0,1,2' could be a header or a row"),
        ("a, To\nTo, Q", "", "line 1: 'a,To' could be a header or a row"),
        ("P,Q\nfrom,to,capacity\nQ,R,5", "", "line 1: this could be a row, but it stands above"),
        ("from,to,cost,ospf\nP,Q,4,5", "", "'metric'; keep one, or name them with FILE:columns="),
        ("3 2\n1 2\n2 3", "", "line 1: '3,2' could be a header or a row"),
        ("A,B,fast\nB,Q,5", "", "line 1: 'A,B,fast' could be a header or a row"),
        ("A,B,NaN\nB,Q,5", "", "line 1: cannot read 'NaN' as a bandwidth"),
        ("A,B,#REF!\nP,Q,5", "", "line 1: 'A,B,#REF!' could be a header or a row"),
        ("Our lab\nA,B,5\nB,Q,6", "", "no known header; FILE:header=1 skips them"),
        ("0 5 5\n5 0 5\n5 5 0", "", "looks like a matrix"),
        ("A,B,C,D\n0,5,0,1\n5,0,2,0\n0,2,0,3\n1,0,3,0", "", "looks like a matrix"),
        (",A,B,C\nA,,5,1\nB,5,,2\nC,1,2,", "", "looks like a matrix"),
        ("P,Q,4\nfrom,to,capacity\nQ,R,5", "", "line 1: this could be a row, but it stands above"),
        ("head,tail,rate\nA,B,5\nB,Q,6", "", "write it like FILE:columns=from,to,capacity"),
        ("P Q 4 10\nQ R 5 10", "", "write it like FILE:columns=from,to,capacity"),
        ("P,Q,4", ":columns=from,to,metrik", "column 'metrik' (did you mean 'metric'?)"),
        ("P,Q,4", ":columns=from,-,metric", "columns= lacks a column"),
        ("P,Q,4", ":units=kbps", "unknown option 'units' (did you mean 'unit'?)"),
        ("P,Q,4", ":unit=MBps", "unit=MBps: the unit must be bps, kbps"),
        ("P,Q,4", ":unit=bps,header=1", "put a colon before each option"),
        ("links: [{a: P, b: Q}]", ":unit=bps", "unit= does not apply to this kind of file"),
    ],
)
def test_a_doubtful_table_is_refused_with_the_remedy(saved, text, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_network(f"{saved(text)}{options}")


@pytest.mark.parametrize("heading", ["OSPF", "OSPF cost", "IS-IS metric", "igp_weight"])
def test_a_column_named_after_the_igp_is_the_metric(network_of, notes, heading):
    network = network_of(f"Nodes: 2\tLinks: 1\nNo\tSource\tTarget\t{heading}\n1\t4\t5\t250")
    assert (str(network.links[0]), network.links[0].metric) == ("4->5", 250)
    assert "skipped a title of 1 line" in notes[0]


NAMES = ["A", "B", "a", "b", "u", "v", "to", "To", "src", "node1", "0", "1", "2", "3", "x", "Total"]
HEADERS = [("from", "to"), ("Source", "Target"), ("u", "v"), ("A", "B")]
ROUNDS = 500


def written(rows, rng):
    delimiter = rng.choice([",", ", ", ";", "\t", " "])
    return "\n".join(delimiter.join(map(str, row)) for row in rows)


def attempt(outcomes, read, path, remedy):
    """What `read` gives at once or, after a refusal that names an option, with that option."""
    try:
        found = read(path)
        outcomes["read"] += 1
    except InputError as error:
        assert "FILE:" in str(error), path.read_text()
        found = read(f"{path}{remedy}")
        outcomes["refused"] += 1
    return found


def test_a_network_comes_back_from_any_table_or_is_refused(saved):
    rng, outcomes = random.Random(1), Counter()
    for _ in range(ROUNDS):
        nodes = rng.sample(NAMES, rng.randint(2, 5))
        pairs = [rng.sample([a, b], 2) for i, a in enumerate(nodes) for b in nodes[:i]]
        width = rng.choice([2, 3])
        rows = [(*pair, rng.choice([1, 2, 3, 100]))[:width] for pair in pairs]
        rows = rng.sample(rows, rng.randint(1, len(rows)))
        builder = NetworkBuilder()
        for a, b, *mbps in rows:
            builder.add_link(a, b, mbps[0] * 10**6 if mbps else None)
        header = [(*rng.choice(HEADERS), "capacity")[:width]] * rng.randint(0, 1)
        # No reader can tell these two from a file of the other kind.
        if width == 2 and header and header[0] in HEADERS[2:] and set(header[0]) & set(nodes):
            continue
        if width == 2 and not header and set(map(str.lower, rows[0])) == {"src", "to"}:
            continue
        path = saved(written(header + rows, rng))
        columns = ",".join(("from", "to", "capacity")[:width])
        remedy = f":columns={columns}:header={len(header) or 'none'}"
        found = attempt(outcomes, lambda name: load_network(name, notify=len), path, remedy)
        assert found == builder.build(), path.read_text()
    assert outcomes["read"] > 3 * outcomes["refused"] > 0


def test_demands_come_back_from_any_table_or_are_refused(saved):
    rng, outcomes = random.Random(2), Counter()
    for _ in range(ROUNDS):
        size = rng.randint(2, 4)
        numbered = rng.random() < 0.4
        nodes = list("0123"[:size]) if numbered else rng.sample(NAMES[:10] + NAMES[13:], size)
        builder = NetworkBuilder()
        for node in rng.sample(nodes, size) if numbered else nodes:
            builder.add_node(node)
        network = builder.build()
        matrix = [[rng.choice([0, 1, 2, 3, 50]) for _ in nodes] for _ in nodes]
        named = [[node, *row] for node, row in zip(nodes, matrix, strict=True)]
        listed = [(a, b, row[j]) for a, *row in named for j, b in enumerate(nodes) if a != b]
        listed = rng.sample(listed, rng.randint(1, len(listed)))
        rows, remedy = rng.choice(
            [
                (listed, ":columns=from,to,bandwidth:header=none"),
                ([(*rng.choice(HEADERS), "bandwidth"), *listed], ""),
                (matrix, f":order={','.join(nodes)}"),
                ([[cell for row in matrix for cell in row]], ":header=none"),
                ([nodes, *matrix], ":header=1"),
                ([nodes, *named], ":header=1"),
                ([["node", *nodes], *named], ":header=1"),
                # Two named rows can look just like a list, and then only a header helps.
                *[(named, ":header=none")] * (size > 2),
            ]
        )
        if rows[-1] not in listed:
            listed = [(a, b, row[j]) for a, *row in named for j, b in enumerate(nodes) if a != b]
        path = saved(written(rows, rng))
        found = attempt(outcomes, partial(load_demands, network=network, notify=len), path, remedy)
        expected = {(a, b): mbps * 10**6 for a, b, mbps in listed if mbps}
        assert {(d.src, d.dst): d.bandwidth_bps for d in found} == expected, path.read_text()
    assert outcomes["read"] > 3 * outcomes["refused"] > 0
