"""Pass arrays of any kinds through a C function's one pointer, as a table of integers.

This is part of `callback`, and like it may fail to load or compile under a new numba.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array
from numpy import ndarray


def table_of(arrays: Sequence[ndarray], origins: Sequence[int]) -> ndarray:
    """Each contiguous array's address, counted from its origin, and then its shape."""
    pairs = zip(arrays, origins, strict=True)
    rows = ((array.ctypes.data - origin, *array.shape) for array, origin in pairs)
    return np.array([number for row in rows for number in row], np.intp)


def table_reader(kinds: Sequence[Any], movable: int) -> Any:
    """A numba function from a table and an origin to the arrays, which it does not own.

    The first `movable` arrays are placed from that origin, and the rest from zero.
    """
    returns = types.Tuple(kinds)

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        table, origin = arguments
        size, arrays = sum(kind.ndim + 1 for kind in kinds), []
        numbers = (builder.load(builder.gep(table, [origin.type(at)])) for at in range(size))
        for index, kind in enumerate(kinds):
            address, *shape = (next(numbers) for _ in range(kind.ndim + 1))
            array = context.make_array(kind)(context, builder)
            start = builder.add(address, origin) if index < movable else address
            strides = [origin.type(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
            for length in shape[::-1]:
                strides.insert(0, builder.mul(strides[0], length))
            data = builder.inttoptr(start, array.data.type)
            populate_array(array, data, shape, strides[1:], strides[-1], meminfo=None)
            arrays.append(array._getvalue())
        return context.make_tuple(builder, returns, arrays)

    return intrinsic(lambda _, table, origin: (returns(table, types.intp), generate))


@intrinsic
def flatten_into(_: Any, target: Any, arrays: Any) -> Any:
    """Write the entries of a tuple of arrays end to end, as doubles."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        start = context.make_array(target)(context, builder, arguments[0]).data
        cursor, index = cgutils.alloca_once_value(builder, start), cgutils.intp_t
        for kind, value in zip(arrays, cgutils.unpack_tuple(builder, arguments[1]), strict=True):
            array = context.make_array(kind)(context, builder, value)
            shape = cgutils.unpack_tuple(builder, array.shape, kind.ndim)
            with cgutils.loop_nest(builder, shape, index) as place:
                entry = builder.load(cgutils.get_item_pointer(context, builder, kind, array, place))
                here = builder.load(cursor)
                builder.store(context.cast(builder, entry, kind.dtype, types.float64), here)
                builder.store(builder.gep(here, [index(1)]), cursor)

    return types.void(target, arrays), generate
