"""The C function that nutpie calls for each gradient. It needs no GIL, so chains can overlap.

It rests on undocumented parts of numba and PyTensor, so only `samplers` imports it, and late.
"""

import math
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import event
from numpy import ndarray

from bayeswarp.base.progress import Progress
from bayeswarp.inference.sampling.raw_arrays import flatten_into, table_of, table_reader
from bayeswarp.inference.sampling.whitening import Whitened
from bayeswarp.ops.compiled.disk_cache import (
    building_our_graph,
    notice_for,
    tolerate_faults_in_graph,
)
from bayeswarp.ops.compiled.jit import Compilations, compiled_sums
from bayeswarp.ops.compiled.linking import external

_DOUBLES, _TABLE = types.CPointer(types.float64), types.CPointer(types.intp)
_VECTOR, _PLACES = types.float64[::1], types.intp[::1]
_MAP = types.float64[:, ::1], types.float64[:, :, ::1], types.float64[:, :, ::1], _PLACES
_REJECTED = 1  # nutpie counts any positive status as a divergence, and goes on


@compiled_sums
def _to_model(
    shift: ndarray, shared: ndarray, carried: ndarray, local: ndarray, picked: ndarray,
    centre: ndarray, places: ndarray, out: ndarray,
) -> None:  # fmt: skip
    """`Whitened.inputs`, with each entry put in its place among the graph's variables."""
    count, size = len(shared), local.shape[1]
    for row in range(count):
        total = centre[row]
        for column in range(count):
            total += shared[row, column] * shift[column]
        out[places[row]] = total
    for block in range(len(local)):
        first = count + block * size
        own = shift[first : first + size]
        for row in range(size):
            total = centre[first + row]
            for column in range(count):
                total += carried[block, row, column] * shift[column]
            for column in range(size):
                total += local[block, row, column] * own[column]
            out[places[first + row]] = total
    for row in range(len(picked)):
        out[places[len(shift) + row]] = shift[picked[row]]


@compiled_sums
def _from_model(
    gradient: ndarray, shared: ndarray, carried: ndarray, local: ndarray, picked: ndarray,
    places: ndarray, out: ndarray,
) -> bool:  # fmt: skip
    """The transpose of `_to_model`; says whether the result is finite."""
    count, size = len(shared), local.shape[1]
    for row in range(len(out)):
        out[row] = 0.0
    for row in range(count):
        weight = gradient[places[row]]
        for column in range(count):
            out[column] += weight * shared[row, column]
    for block in range(len(local)):
        first = count + block * size
        own = out[first : first + size]
        for row in range(size):
            weight = gradient[places[first + row]]
            for column in range(count):
                out[column] += weight * carried[block, row, column]
            for column in range(size):
                own[column] += weight * local[block, row, column]
    for row in range(len(picked)):
        out[picked[row]] += gradient[places[len(out) + row]]
    is_finite = True
    for entry in out:
        is_finite &= math.isfinite(entry)
    return is_finite


@lru_cache(maxsize=32)
def _entry_point(model: Any, kinds: tuple[Any, ...], free: int) -> Any:
    """Wrap a compiled graph whose arguments are of these `kinds`, the `free` variables first."""
    evaluate = external(model, *kinds)
    read = table_reader([*kinds, *_MAP, _VECTOR, _PLACES], free)
    to_model = external(_to_model, _VECTOR, *_MAP, _VECTOR, _PLACES, _VECTOR)
    from_model = external(_from_model, _VECTOR, *_MAP, _PLACES, _VECTOR)

    @numba.cfunc(types.int64(types.intp, _DOUBLES, _DOUBLES, _DOUBLES, _TABLE))
    def logp_and_gradient(size: int, shift: Any, gradient: Any, logp: Any, table: Any) -> int:
        try:
            count = len(read(table, 0)[-1])
            work = np.empty(2 * count + 1)  # the point, then the log-density and its gradient
            arrays = read(table, work.ctypes.data)
            shared, carried, local, picked, centre, places = arrays[-6:]
            point = numba.carray(shift, size)
            to_model((point, shared, carried, local, picked, centre, places, work))
            flatten_into(work[count:], evaluate(arrays[:-6]))
            logp[0], out = work[count], numba.carray(gradient, size)
            is_finite = from_model((work[count + 1 :], shared, carried, local, picked, places, out))
        except Exception:
            return _REJECTED
        return 0 if is_finite and math.isfinite(logp[0]) else _REJECTED

    return logp_and_gradient


@cache
def copy_draw() -> Any:
    """What nutpie calls to turn a position into a draw."""

    @numba.cfunc(types.int64(types.intp, types.intp, _DOUBLES, _DOUBLES, _TABLE))
    def copy(size: int, _size: int, position: Any, draw: Any, _table: Any) -> int:
        for index in range(size):
            draw[index] = position[index]
        return 0

    return copy


def _announcing(progress: Progress) -> AbstractContextManager:
    """Explain the wait if a graph is compiled, and say nothing if it is found on disk."""
    said: list[Any] = []

    def announce(dispatcher: Any) -> None:
        if not said and dispatcher.py_func.__name__ == "numba_funcified_fgraph":
            said.append(dispatcher)
            progress.say(notice_for(dispatcher, "this form of model for NUTS"))

    return event.install_listener("numba:compile", Compilations(announce))


@dataclass(frozen=True)
class Callback:
    function: Any  # a numba CFunc of (size, shift*, gradient*, logp*, table*) that returns a status
    table: ndarray
    arrays: list[ndarray]  # kept alive, since the table points into them

    @classmethod
    def of(cls, whitened: Whitened, progress: Progress) -> "Callback":
        density, layout = whitened.changed, whitened.changed.layout
        order = np.concatenate([index.ravel() for index in layout.indices.values()])
        point = whitened.inputs(0 * whitened.centre)[order]
        ends = np.cumsum([math.prod(shape) for shape in layout.shapes.values()])
        parts = zip(np.split(point, ends[:-1]), layout.shapes.values(), strict=True)
        free = [part.reshape(shape) for part, shape in parts]
        data = [np.array(value, order="C") for value in density.data]
        change = *whitened.linear, whitened.centre, np.argsort(order)
        fixed = data + [np.array(part, order="C") for part in change]

        with _announcing(progress), building_our_graph():
            model = density.graph.compiled
            tolerate_faults_in_graph(model)
            model(*free, *data)  # from Python, where a fault in the model can explain itself
            function = _entry_point(model, tuple(map(numba.typeof, free + data)), len(free))
        origins = [point.ctypes.data] * len(free) + [0] * len(fixed)
        return cls(function, table_of(free + fixed, origins), fixed)

    def __call__(self, shift: ndarray) -> tuple[float, ndarray]:
        """The same function, from Python."""
        arrays = np.array(shift, float), np.zeros(len(shift)), np.zeros(1), self.table
        kinds = self.function.ctypes.argtypes[1:]
        pointers = (array.ctypes.data_as(kind) for array, kind in zip(arrays, kinds, strict=True))
        status = self.function.ctypes(len(shift), *pointers)
        return -math.inf if status else float(arrays[2][0]), arrays[1]
