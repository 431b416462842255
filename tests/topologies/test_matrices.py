"""Traffic matrices without names."""

import gzip
import io
import json
import re

import numpy as np
import pytest

from te_apps.simulation.request_file import load_requests
from topologies import InputError, load_demands, load_network
from topologies.load import load_series

RING = load_network("ring:3")
MATRIX = np.array([[0, 4.5, 0], [0, 0, 0], [7, 0, 0]])
DEMANDS = [("s1", "s2", 4.5e6), ("s3", "s1", 7e6)]


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def text(array, **options):
    np.savetxt(file := io.BytesIO(), array, **options)
    return file.getvalue()


def rows(demands):
    return [(demand.src, demand.dst, demand.bandwidth_bps) for demand in demands]


FORMS = {
    "savetxt": text(MATRIX),
    "savetxt with commas": text(MATRIX, delimiter=",", header="Monday, from A to B"),
    "a diagonal": text(MATRIX + np.diag([9, 1e30, 2])),
    "no diagonal": text(MATRIX + np.diag([np.nan, -1, np.inf])),
    "an empty diagonal": ",4.5,0\n0,,0\n7,0,",
    "decimal commas": "Week 12 2024\n-;4,5;0\n0;-;0\n7;0;-",
    "one line": text(MATRIX.reshape(1, 9)),
    "pandas": ",0,1,2\n0,0.0,4.5,0.0\n1,0.0,0.0,0.0\n2,7.0,0.0,0.0",
    "gzip": gzip.compress(text(MATRIX), mtime=0),
    "json": json.dumps((MATRIX + np.diag([np.nan, 1, 0])).tolist(), indent=1),
    "npy": npy(MATRIX),
    "npy by columns": npy(np.asfortranarray(MATRIX, ">f4")),
    "npy with no diagonal": npy(MATRIX + np.diag([np.nan, -1, 1e30])),
    "flat npy in gzip": gzip.compress(npy(MATRIX.ravel()), mtime=0),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_demands_and_requests(saved, notes, form):
    path = saved(FORMS[form])
    assert rows(load_demands(path, RING, notify=notes.append)) == DEMANDS
    assert "the order of the nodes' numbers: s1, s2, s3" in notes[0]
    assert len(load_requests(path, RING).requests) == 2


def test_a_zero_in_a_matrix_is_no_request_however_written(saved):
    path = saved(",s1,s2,s3\ns1,0.0,0e0,2\ns2,0M,0.00,0\ns3,0.0,0.0,0.0")
    assert len(load_requests(path, RING).requests) == 1


SERIES = np.stack([MATRIX, 2 * MATRIX, MATRIX.T])


@pytest.mark.parametrize(
    "content",
    [
        *(text(SERIES.reshape(3, 9)), b"\n".join(map(text, SERIES))),
        *(npy(SERIES), npy(SERIES.reshape(3, 9)), json.dumps(SERIES.tolist())),
    ],
    ids=["lines", "blocks", "cube", "flat", "json"],
)
def test_a_file_of_several_matrices_is_a_series(saved, content):
    path = saved(content, "20240301-0800")
    first, second, third = load_series(path, RING)
    assert (rows(first.demands), second.demands[1].bandwidth_bps) == (DEMANDS, 14e6)
    assert (third.minute, third.demands[0].dst) == (960, "s3")
    profile = load_demands(path, RING)[0].profile
    assert profile.rates_bps == (4.5e6, 9e6, 0)
    assert len(load_requests(path, RING).requests) == 4


def test_zhangs_abilene_lines_give_their_measured_values(saved):
    line = np.zeros((144, 5))
    line[:, 1:], line[1, 0] = 99, 300
    demands = load_demands(saved(text(line.reshape(1, 720))), load_network("ring:12"))
    assert rows(demands) == [("s1", "s2", 800)]


@pytest.mark.parametrize(
    ("nodes", "options", "pair", "note"),
    [
        ([{"id": 2}, {"id": 0}, {"id": 1}], "", ("0", "1"), "numbers: 0, 1, 2"),
        ([{"id": "s10"}, {"id": "s9"}, {"id": "s1"}], "", ("s1", "s9"), "numbers: s1, s9, s10"),
        ([{"id": i, "name": "xyz"[i]} for i in (2, 0, 1)], "", ("x", "y"), "of nodes: x, y, z"),
        ([{"id": 2}, {"id": 0}, {"id": 1}], ":order=file", ("2", "0"), "of nodes: 2, 0, 1"),
        ([{"id": n} for n in "wxyz"], ":order=z,x,w", ("z", "x"), "Mbit/s"),
    ],
)
def test_row_i_is_node_i(saved, network_of, notes, nodes, options, pair, note):
    network = network_of(json.dumps({"multigraph": False, "nodes": nodes, "links": []}))
    path = saved("0 9 0\n0 0 0\n0 0 0", "matrix")
    assert rows(load_demands(f"{path}{options}", network, notify=notes.append)) == [(*pair, 9e6)]
    assert note in notes[0]


@pytest.mark.parametrize(("options", "source"), [("order=s3,s2,s1", "s3"), ("header=1", "s1")])
def test_an_option_settles_a_header_of_other_names(saved, options, source):
    path = saved("Oslo,Bern,Riga\n0,9,0\n0,0,0\n0,0,0")
    assert rows(load_demands(f"{path}:{options}", RING)) == [(source, "s2", 9e6)]


def test_a_list_of_numbered_pairs_is_no_matrix(saved):
    path = saved("from,to\n0,1\n1,2\n2,0")
    with pytest.raises(InputError, match="the header has no column 'bandwidth'"):
        load_demands(path, load_network(path))


def test_nested_lists_are_no_network(network_of):
    with pytest.raises(InputError, match="can only be given as demands"):
        network_of("[[0,1,5],\n[1,2,5]]")


def test_repetita_goes_by_position_and_says_so_where_numbers_differ(saved, network_of, notes):
    network, path = network_of("from,to\n1,0"), saved("DEMANDS 1\nd 0 1 5", "demands")
    assert rows(load_demands(path, network, notify=notes.append)) == [("1", "0", 5000)]
    assert "order of nodes: 1, 0" in notes[0]
    assert rows(load_demands(f"{path}:order=number", network)) == [("0", "1", 5000)]


def test_options_hold_for_every_file_of_a_folder(saved, tmp_path):
    saved(npy(MATRIX), "1.npy"), saved(gzip.compress(text(MATRIX)), "2.txt.gz")
    series = load_series(f"{tmp_path}:unit=kbps", RING)
    assert [matrix.demands[0].bandwidth_bps for matrix in series] == [4500, 4500]


def test_requests_take_their_columns_from_the_option(saved):
    path = saved("3 s1 s2 500")
    (request,) = load_requests(f"{path}:columns=priority,from,to,bw:unit=k", RING).requests
    assert (request.setup_priority, request.bandwidth_bps) == (3, 500_000)


REFUSED = {
    "small": ("0 5\n5 0", "line 1: found 2 rows of 2 values, but 3 nodes need 3 rows of 3, or 9"),
    "ragged": ("0 5 5\n5 0\n5 5 0", "line 2: 2 values, but line 1 has 3"),
    "a slip": ("O 5 5 5 0 5 5 5 0\n0 5 5 5 0 5 5 5 0", "line 1: 'O' is no number"),
    "no gap": (text(SERIES.reshape(9, 3)), "line 1: found 9 rows of 3 values"),
    "a list without amounts": ("from,to\ns1,s2", "line 1: the header has no column 'bandwidth'"),
    "other names": ("S3,S2,S1\n0,5,0\n0,0,0\n0,0,0", "line 1: 'S3,S2,S1' could name the columns"),
    "a slip in a list": ("s1,s2,n/a\ns2,s3,5", "line 1: cannot read 'n/a' as a bandwidth"),
    "a slip in a square": ("0,n/a,5\n5,0,5\n5,5,0", "line 1: 'n/a' is no number"),
    "words in lists": ('[["n/a", 1, 2]]', "hold only numbers"),
    "printed": (str(MATRIX), "line 1: the matrix is not valid JSON"),
    "ragged lists": ("[[0, 1, 2], [3]]", "must be equally long"),
    "many lists": ("[[" + "0," * 2_000_001, "limit of 2,000,000 cells"),
    "negative": ("0 5 5\n-5 0 5\n5 5 0", "line 2: bandwidth '-5' is negative"),
    "counted columns": ("0,1,2,3,4,5,6,7,8\n0,5,5,5,0,5,5,5,0", "could be a header or a row"),
    "many cells": (("0 " * 5000 + "\n") * 401, "limit of 2,000,000 cells"),
    "shape": (npy(np.ones((3, 3, 2))), "the shape (3, 3, 2), but 3 nodes need (3, 3)"),
    "nan": (npy(np.full((3, 3), np.nan)), "matrix 0, row 0, column 1: nan is no bandwidth"),
    "in bit/s": (npy(MATRIX * 1e9), "FILE:unit=bps"),
    "pickled": (npy(MATRIX.astype(object)), "pickled objects, which are never loaded"),
    "cut short": (npy(MATRIX)[:-8], "damaged or cut short"),
    "two arrays": (npy(MATRIX) * 2, "goes on after its first array"),
    "a huge shape": (
        npy(MATRIX).replace(b"3), }" + b" " * 9, b"3000000000), }"),
        "2,000,000 cells",
    ),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_bad_matrix_is_refused_with_its_cause(saved, case):
    content, message = REFUSED[case]
    with pytest.raises(InputError, match=re.escape(message)):
        load_demands(saved(content), RING)
