"""NumPy arrays of shape (landmark, axis) or (specimen, landmark, axis)."""

import math
from io import BytesIO

import numpy as np
from numpy.lib import format as npy_format

from bayeswarp.io.source import Source
from bayeswarp.io.specimen import Specimen


def recognises(source: Source) -> bool:
    return source.data.startswith(npy_format.MAGIC_PREFIX)


def read(source: Source) -> list[Specimen]:
    # np.load would allocate whatever the header claims.
    file = BytesIO(source.data)
    try:
        if npy_format.read_magic(file) == (1, 0):
            shape, fortran, dtype = npy_format.read_array_header_1_0(file)
        else:
            shape, fortran, dtype = npy_format.read_array_header_2_0(file)
    except Exception:  # NumPy parses the header as Python, which fails in many ways.
        raise source.error("the header of this array is damaged.") from None
    if dtype.kind not in "iuf":
        raise source.error(f"the array holds {dtype}, not real numbers.")
    specimens_last = len(shape) == 3 and shape[2] > 3 and shape[1] in (2, 3)
    layout = (shape[2], *shape[:2]) if specimens_last else (1,) * (3 - len(shape)) + shape
    if len(shape) not in (2, 3) or layout[2] not in (2, 3) or min(shape) < 1:
        cause = f"the shape is {shape}; expected ([specimen,] landmark, axis) with 2 or 3 axes."
        raise source.error(cause)
    source.check_size(*layout[:2])
    if len(source.data) - file.tell() < math.prod(shape) * dtype.itemsize:
        raise source.error(f"the file is too short for an array of shape {shape}.")
    values = np.frombuffer(source.data, dtype, math.prod(shape), file.tell()).astype(float)
    values = values.reshape(shape, order="F" if fortran else "C")
    if np.isinf(values).any():
        raise source.error(f"the value at {np.argwhere(np.isinf(values))[0].tolist()} is infinite.")
    if specimens_last:
        source.notice("The array was taken as (landmark, axis, specimen), the order used in R")
        values = np.moveaxis(values, 2, 0)
    return [Specimen(source.path, points) for points in values.reshape(layout)]
