"""CSV as spreadsheets save it and as people type it."""

import re

import pytest

from topologies import InputError, load_demands

DEMANDS = [("Zürich", "NO", 12_500_000), ("7", "Rome", 1_500_000_000)]


@pytest.mark.parametrize(
    "text",
    [
        "from;to;bandwidth\nZürich;NO;12,5\n7;Rome;1500",
        "from;to;bandwidth\nZürich;NO;12,5\n7;Rome;1.500",
        "sep=;\nfrom;to;bandwidth\nZürich;NO;12,5 M\n7;Rome;1 500,0",
        "from\tto\tbandwidth\nZürich\tNO\t12.5\n7\tRome\t1,500",
        'from,to,bandwidth\n"Zürich","NO","12.5"\n7.0,Rome,"1,500.00"',
        "src  dst  bw\nZürich NO   12.5M\n7      Rome 1.5G",
        " Source , TARGET , Bandwidth \nZürich , NO , 12.5\n7 , Rome , 1.5E+03",
        "Traffic, March\n\n,,\nsrc,dst,demand\n\nZürich,NO,12.5\n,,\n# peak\n7,Rome,1500,,\n",
        "Bandwidth (Gbps),to,from,remark\n0.0125,NO,Zürich,new\n1.5,Rome,7",
        ",from,to,bandwidth\n0,Zürich,NO,12.5\n1,7,Rome,1500",
        "from,to,bandwidth\nZürich,NO,12.5\nfrom,to,bandwidth\n7,Rome,1500",
        "Zürich,NO,12.5\n7,Rome,1500",
        "from,to,bandwidth\nZürich,NO,12.5\n7,Rome,1500\nTotal,,1512.5",
        "from,to,bandwidth\n-,,[Gbit/s]\nZürich,NO,0.0125\n7,Rome,1.5",
        "```csv\nfrom,to,bandwidth\nZürich,NO,12.5\n7,Rome,1500\n```",
        "from,to,bandwidth\nZürich,NO,\uff11\uff12\uff0e\uff15\n7,Rome,1500",
        ",NO,Rome,Total\nZürich,12.5,0,12.5\n7,0,1500,1500\nTotal,12.5,1500,1512.5",
        "A title\n;Zürich;NO;7;Rome\nZürich;-;12,5\nNO\n7;;;;1500\nRome;0;0;0;0",
        "from/to,NO,Rome\nZürich,12.5,0\n7,0,1500",
        "Zürich,NO,7,Rome\n0,12.5,0,0\n0,0,0,0\n0,0,0,1500\n0,0,0,0",
        "0 12.5 0 0\n0 0 0 0\n0 0 0 1500\n0 0 0 0",
    ],
)
def test_the_same_demands_however_written(demands_of, text):
    assert demands_of(text) == DEMANDS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from;to;bandwidth\nNO;7;1.500", "line 2: '1.500' is ambiguous"),
        ('from,to,bandwidth\nNO,7,"1,500"', "line 2: '1,500' is ambiguous"),
        ("from,to,bandwidth\nNO,7,1,5", "line 2: 4 cells under 3 columns"),
        ("from,to,bandwidth\nNO,Rom,1", "line 2: unknown node 'Rom' (did you mean 'Rome'?)"),
        ("from,to,bandwith\nNO,7,1", "unknown column 'bandwith' (did you mean 'bandwidth'?)"),
        ("from,to,bandwidth\nNO,7,", "line 2: the cell for 'bandwidth' is empty"),
        ("from,to,bandwidth\nNO,7,-1", "line 2: bandwidth '-1' is negative"),
        ("from,to,bandwidth\nNO,7,NaN", "line 2: cannot read 'NaN'"),
        ("from,to,bandwidth\nNO,7,10MB/s", "line 2: cannot read '10MB/s'"),
        ("from,to,bandwidth\n#REF!,7,1", "line 2: unknown node '#REF!'"),
        ('from,to,bandwidth\nNO,7,"1\n7,NO,2', "line 2: a quote is left open"),
        ("from,to,bandwidth (MB/s)\nNO,7,1", "is in bytes"),
        ("from,to,bandwidth\n,,MB/s\nNO,7,1", "line 2: 'MB/s' is in bytes"),
        ("from,to,bw,class\nNO,7,1,voice\n7,NO,1,Voice", "line 3: the class 'Voice' is nearly"),
        ("from,to,bw,vpn\nNO,7,1,red\n7,NO,1,red.", "line 3: the VPN 'red.' is nearly the 'red'"),
        ("src,source,to,bandwidth\nNO,NO,7,1", "two columns give 'from'"),
        (",NO,Rome\nNO,0,1,2", "line 2: 3 values under 2 nodes"),
        (",NO,Rome\n,0,1", "line 2: the row has no node's name"),
        ("from,to,bandwidth\nNO,7,900T\nNO,7,900T", "add up to more than 1000T"),
    ],
)
def test_an_unclear_table_is_refused_with_its_cause(demands_of, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        demands_of(text)


def test_what_was_dropped_or_merged_is_said_in_one_line(demands_of, notes):
    text = "from,to,bandwidth\nNO,7,1M\nNO,NO,5M\n7,NO,0\nNO,7,2M"
    assert demands_of(text) == [("NO", "7", 3_000_000)]
    (line,) = notes
    assert line.endswith(
        "dropped 1 self demand; dropped 1 zero demand; merged 1 repeated pair by adding them up"
    )
    assert [bps for *_, bps in demands_of(text, keep_rows=True, scale=2)] == [2e6, 0, 4e6]


def test_vpns_classes_and_profiles(saved, sample_network):
    text = "vpn,class,from,to,bandwidth\nred,gold,NO,7,1\nblue,,NO,7,9M 08:00-18:00, 2M otherwise"
    red, blue = load_demands(saved(text), sample_network)
    assert (red.vpn, red.service_class, blue.vpn, blue.service_class) == (
        "red",
        "gold",
        "blue",
        None,
    )
    assert (blue.bandwidth_bps, blue.profile.at(60), blue.profile.at(600)) == (9e6, 2e6, 9e6)


def test_an_edge_list_with_every_column(network_of, notes):
    link = network_of(
        "Source;Target;Speed [Gbit/s];Cost;Latency;SRLG;Color;Directed;Src port;Dst port;Metrik\n"
        "a;b;2,5;10;0,5;x y;gold;yes;1;2;3"
    ).links[0]
    assert (link.capacity_bps, link.metric, link.delay_s) == (2_500_000_000, 10, 0.0005)
    assert (link.srlgs, link.colors, link.reverse) == ({"x", "y"}, {"gold"}, None)
    assert (link.src_port, link.dst_port) == (1, 2)
    assert "ignored the unknown column 'Metrik' (did you mean 'metric'?)" in notes[0]


def test_a_node_may_be_called_total(network_of):
    assert network_of("from,to,capacity\nTotal,b,10\nTotal,,10").capacities() == [10**7, 10**7]


def test_an_edge_list_in_both_directions_does_not_double_the_capacity(network_of):
    assert network_of("from,to,capacity\na,b,10\nb,a,20").capacities() == [10**7, 2 * 10**7]
