"""Bad files get one message with the file, the place and the cause."""

import gzip
import pickle
import random
import re
from pathlib import Path

import pytest

from topologies import InputError, load_demands, load_network
from topologies.formats import text as limits
from topologies.formats.native import dump_yaml

SAMPLES = sorted(path.name for path in (Path(__file__).parent / "samples").iterdir())
ROUNDS = 250
ONLY_DEMANDS = {"demands.csv", "matrix.csv", "repetita.demands", "totem-matrix.xml", "series.txt"}
ALIASES = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(40))
JUNK = [
    *(b"", b"-1", b"0", b"1e999", b"1e-99", b"nan", b"9" * 5000, b"null", b"[]", b"{}", b"[[1]]"),
    *(
        b"{a: b}",
        b'"',
        b"(",
        b")",
        b"[",
        b"]",
        b"<",
        b"<a/>",
        b"&a",
        b"*a",
        b"<<",
        b",",
        b";",
        b":",
    ),
    *(b"\n", b"\t", b"\0", b"\xff", "²".encode(), "٣".encode(), b"Rome", b"1,5", b"1M 25:00-1:00"),
]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("Dear reader", "not a network in a known format"),
        (gzip.compress(b"links: []", mtime=0)[:-9], "gzip file is damaged or cut short"),
        (pickle.dumps([1], 4), "a pickle, which is never loaded"),
        ("graph {\n a -- b\n c -- [x=1] }", "line 3: not valid Graphviz, from '-- [x=1] }' on"),
        ("graph {\n a -- b", "line 2: not valid Graphviz, as it ends too soon"),
        ("digraph {\n a -- b }", "line 2: the edges of a digraph are ->, not --"),
        ("graph { a -- b }\nc -- d", "line 2: not valid Graphviz"),
        ("graph { a -- b [capacity=1 Gbps] }", "the attribute 'Gbps' has no value"),
        ("Ys,+XY1 Ur,+XY2 1\nUr,+XY2 Ys,+XY1", "line 2: expected two routers and a number"),
        ("INTERFACES_TABLE\nx y z 1 10", "line 2: the header of INTERFACES_TABLE must start"),
        ("DEMANDS_TABLE\nsource dest traffic\nx y", "line 3: a row of DEMANDS_TABLE needs"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        ("from,to\na,b\0", "line 2: the file holds a NUL byte"),
        ("link:\n- {a: x, b: y}", "line 1: unknown key 'link' (did you mean 'links'?)"),
        ("links:\n- {a: x, b: y, capcity: 1}", "line 2: unknown key 'capcity' (did you mean 'capa"),
        ("links:\n- {a: x}", "line 2: 'b' is missing"),
        ("links:\n- {a: x, b: y, metric: 0}", "line 2: metric 0 is outside"),
        ("links:\n- {a: x, b: y, delay: 1e9s}", "line 2: the delay of x->y must be"),
        ("links:\n- {a: x, b: y, a_port: 1}\n- {a: x, b: z, a_port: 1}", "port 1 of 'x'"),
        ("links:\n\t- {a: x, b: y}", "line 2: not valid YAML or JSON: indent with spaces"),
        ("links:\n- {a: x, b: y\n- {a: y, b: z}", "in what starts on line 2"),
        ("links:\n- {a: x, b: \x1b}", "line 2: not valid YAML"),
        ("```yaml\nlinks: []\n```", "line 1: ``` is not YAML"),
        ('{\n"name": "n",\n// old\n"links": []}', "line 3: // is not YAML"),
        ("links: []\nlinks: []", "line 2: the key 'links' is also on line 1"),
        ("version: 2\nlinks: []", "line 1: the file has version 2"),
        ("nodes: {x: {dpid: 1}, s1: {}}", "'x' has datapath id 1"),
        ("nodes: {x: {dpid: 00005a3c9e1b7f42}}", "write 0x00005a3c9e1b7f42 if it is hexadecimal"),
        ("nodes: [{id: x}]\nlinks: [{source: x}]\ndemands: []", "'nodes' must look like"),
        ("nodes: [Rome]\nhosts:\n  h: {node: Roma}", "line 3: unknown node 'Roma' (did you mean"),
        ("graph [\n node [ id 0 ]\n edge [ source 0 target 1 ] ]", "line 3: unknown node id '1'"),
        ("graph [\n node [ id 0", "line 2: never closed"),
        ("NODES (\n a ( 1 2 )", "line 1: NODES is never closed"),
        ("NODES 2\nlabel x y\na 0 0\nEDGES 0", "line 1: NODES says 2, but 1 follow"),
        ("NODES 1\nlabel x y\nNew York 0 0", "line 3: expected 3 values (label x y)"),
        ("<graphml>\n<graph>\n</graphml>", "line 3: not valid XML"),
        ("<TrafficMatrixFile/>", "give it with --demands"),
    ],
)
def test_the_message_names_file_place_and_cause(network_of, tmp_path, content, message):
    with pytest.raises(InputError, match=re.escape(message)) as refusal:
        network_of(content)
    assert str(refusal.value).startswith(f"{tmp_path / 'input'}: ")


PAST_LIMITS = {
    "aliases": (lambda: ALIASES, "5,000,000 values, aliases included"),
    "aliased text": (
        lambda: f"name: &a {'x' * 10**6}\nlinks: [{'*a, ' * 200}]",
        "aliases included",
    ),
    "alias cycle": (lambda: "links: &a [*a]", "names no anchor"),
    "entities": (lambda: '<!DOCTYPE a [<!ENTITY b "c">]><graphml>&b;</graphml>', "XML entities"),
    "deep yaml": (lambda: "links: " + "[" * 10**5, "limit of 50 levels"),
    "deep xml": (lambda: "<a>" * 10**5, "limit of 50 levels"),
    "deep gml": (lambda: "graph [ " * 10**5, "limit of 50 levels"),
    "deep dot": (lambda: "graph {" + "{" * 30 + "a" + "}" * 31, "nested ones count more"),
    "long dot": (lambda: "graph {" + "a--b " * 200_000 + "}", "1,000,000 characters"),
    "dot product": (
        lambda: "graph {{ edge [{1}] {{{0}}} -- {{{0}}} }}".format(
            " ".join(f"n{n}" for n in range(200)), " ".join(f"k{n}=v" for n in range(200))
        ),
        "defaults included",
    ),
    "gzip": (lambda: gzip.compress(b" " * 2**20) * 129, "unpacked, the file is above the limit"),
    "rocketfuel rows": (lambda: "a,+X1 b,+X2 1\n" + "a\n" * limits.MAX_ROWS, "2,000,000 rows"),
    "pyntm rows": (lambda: "NODES_TABLE\n" + "a\n" * limits.MAX_ROWS, "2,000,000 rows"),
    "long name": (lambda: f"from,to\na,{'b' * 201}", "longer than 200"),
    "lines": (lambda: "\n" * (limits.MAX_LINES + 1), "5,000,000 lines"),
    "rows": (lambda: "from,to\n" + "a,b\n" * limits.MAX_ROWS, "2,000,000 rows"),
    "repetita rows": (lambda: "NODES 1\n" + "a\n" * limits.MAX_ROWS, "2,000,000 rows"),
    "values": (lambda: "links: [a" + ",a" * limits.MAX_VALUES, "5,000,000 values"),
    "tags": (lambda: "<a>" + "<b/>" * limits.MAX_VALUES, "5,000,000 tags"),
    "defaults": (
        lambda: "<graphml>{}<graph>{}</graph></graphml>".format(
            "".join(f'<key id="{n}"><default>1</default></key>' for n in range(2500)),
            "<node/>" * 2500,
        ),
        "defaults included",
    ),
}


@pytest.mark.parametrize("case", PAST_LIMITS)
def test_a_file_past_a_limit_is_refused(network_of, case):
    make, message = PAST_LIMITS[case]
    with pytest.raises(InputError, match=message):
        network_of(make())


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 128 MiB"):
        load_network(tmp_path / "huge")


def mutated(data, rng):
    """Change, drop, repeat or swap a few words or lines, or cut the file short."""
    for _ in range(rng.randint(1, 3)):
        parts = re.split(rng.choice([rb"([\w.\x80-\xff]+)", rb"([\w.]+|.)", rb"(.*\n)"]), data)
        if len(parts) < 2:
            break
        here, there = (rng.randrange(1, len(parts), 2) for _ in range(2))
        match rng.randrange(10):
            case 0:
                del parts[here:]
            case 1:
                parts[here] *= 2
            case 2:
                parts[here], parts[there] = parts[there], parts[here]
            case 3 | 4:
                del parts[here]
            case _:
                parts[here] = rng.choice(JUNK)
        data = b"".join(parts)
    return data


@pytest.mark.parametrize("name", SAMPLES)
def test_a_mutated_file_gives_a_result_or_one_clear_error(samples, saved, sample_network, name):
    rng = random.Random(name)
    original = (samples / name).read_bytes()
    refused = 0
    for _ in range(ROUNDS):
        path = saved(mutated(original, rng))
        try:
            if name in ONLY_DEMANDS:
                for demand in load_demands(path, sample_network, notify=len):
                    assert {demand.src, demand.dst} <= sample_network.node_index.keys()
                    assert demand.bandwidth_bps > 0
            else:
                network = load_network(path, notify=len)
                assert load_network(saved(dump_yaml(network), "again"), notify=len) == network
        except InputError as error:
            assert str(error).startswith(f"{path}: ")
            assert "\n" not in str(error) and len(str(error)) < len(str(path)) + 400
            refused += 1
    assert 0 < refused < ROUNDS


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("gateways: [10.0.0.256]", "line 2: cannot read '10.0.0.256' as an IPv4 address"),
        ("gateways: [224.0.0.1]", "not an address that a host can have"),
        ("gateways: {a: b}", "must be a list of addresses"),
        ("gateways: [10.0.0.1, 10.0.0.1/8]", "address 10.0.0.1"),
        ("routes: [{prefix: 10.1.2.3/16, via: 10.0.0.1}]", "is 10.1.0.0/16 meant"),
        ("routes: [{prefix: 10.1.0.0/16}]", "'via' is missing"),
        ("gateways: 10.0.0.1\nroutes: [{prefix: 0.0.0.0/0, via: 10.0.0.1}]", "line 3: .* gateways"),
        ("routes:" + "\n- {prefix: 0.0.0.0/0, via: 10.0.0.1}" * 2, "line 4: .* has two routes"),
    ],
)
def test_bad_gateways_and_routes_are_named(tmp_path, lines, cause):
    (file := tmp_path / "net.yaml").write_text(
        f"links: [{{a: s1, b: s2, capacity: 1M}}]\n{lines}\n"
    )
    with pytest.raises(InputError, match=cause):
        load_network(file)
