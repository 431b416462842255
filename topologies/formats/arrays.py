"""Traffic matrices as arrays: NumPy's `.npy` files, and nested lists in JSON."""

import io
import json
import math
import tokenize
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from topologies.errors import InputError
from topologies.formats.node_order import node_order
from topologies.formats.options import BARE_NUMBERS, OTHER_UNIT
from topologies.formats.text import MAX_ROWS, check_size
from topologies.formats.traffic import Traffic
from topologies.model import Demand
from topologies.units import MAX_BPS


def read_npy(data: bytes, traffic: Traffic) -> None:
    _add(_array(data), traffic)


def read_json(text: str, traffic: Traffic) -> None:
    check_size(text.count(","), MAX_ROWS, "cells")
    check_size(text.count("["), MAX_ROWS, "rows")
    try:
        array = np.array(json.loads(text), np.float64)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}: the matrix is not valid JSON; "
            "save it with json.dump, numpy.savetxt or numpy.save"
        ) from None
    except (ValueError, TypeError, OverflowError, RecursionError):
        raise InputError("the lists must be equally long, and hold only numbers") from None
    _add(array, traffic)


def _add(array: NDArray[np.float64], traffic: Traffic) -> None:
    """A matrix may be square or flat, and a first axis before it is time."""
    nodes, note = node_order(traffic)
    size = len(nodes)
    square = array.shape[-2:] == (size, size) and array.ndim < 4
    if not (square or (array.shape[-1:] == (size**2,) and array.ndim < 3)) or not array.size:
        raise InputError(
            f"the array has the shape {array.shape}, but {size:,} nodes need ({size}, {size}), "
            f"or for a series (T, {size}, {size}) or (T, {size**2})"
        )
    values = array.reshape(-1, size, size)
    own = np.arange(size)
    unit = float(traffic.options.unit or 10**6)
    # The diagonal may hold anything. What is above zero stays, to be counted as it is dropped.
    values[:, own, own] = values[:, own, own] > 0
    if not (valid := (values >= 0) & (values <= MAX_BPS / unit)).all():
        index, row, column = np.argwhere(~valid)[0].tolist()
        value = values[index, row, column]
        cause = f"is above the limit of 1000T; {OTHER_UNIT}" if value > 0 else "is no bandwidth"
        raise InputError(f"matrix {index}, row {row}, column {column}: {value:g} {cause}")
    traffic.series = _Matrices(values, unit, nodes)
    if note:
        traffic.notes.append(note)
    if not traffic.options.unit:
        traffic.notes += BARE_NUMBERS, OTHER_UNIT


@dataclass(frozen=True)
class _Matrices:
    """Makes the demands of one matrix at a time, as they take many times the array's memory."""

    values: NDArray[np.float64]
    unit: float
    nodes: list[str]

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[list[Demand]]:
        for matrix in (np.rint(each * self.unit).astype(np.int64) for each in self.values):
            cells = zip(np.argwhere(matrix).tolist(), matrix[matrix > 0].tolist(), strict=True)
            yield [Demand(self.nodes[src], self.nodes[dst], bps) for (src, dst), bps in cells]

    def __contains__(self, rows: object) -> bool:
        return any(rows == each for each in self)


def _array(data: bytes) -> NDArray[np.float64]:
    file = io.BytesIO(data)
    try:
        old = npy_format.read_magic(file) == (1, 0)
        read_header = npy_format.read_array_header_1_0 if old else npy_format.read_array_header_2_0
        shape, _, dtype = read_header(file)
        # NumPy would first set aside as much memory as the header asks for.
        check_size(math.prod(shape), MAX_ROWS, "cells")
        if dtype.kind not in "iuf":
            held = "pickled objects, which are never loaded" if dtype.hasobject else dtype.name
            raise InputError(f"the array holds {held}; save it as numbers, with astype(float)")
        file.seek(0)
        array = npy_format.read_array(file, allow_pickle=False)
    except InputError:
        raise
    except (ValueError, TypeError, OverflowError, SyntaxError, tokenize.TokenError):
        raise InputError("the NumPy file is damaged or cut short") from None
    if file.read(1):
        raise InputError("the file goes on after its first array; save one, with numpy.stack")
    return array.astype(np.float64, copy=False)
