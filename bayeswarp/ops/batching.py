"""Present arrays with broadcasting leading axes to kernels that take one batch axis."""

import numpy as np


def flatten_batches(*arrays: np.ndarray) -> tuple[tuple[int, ...], list[np.ndarray]]:
    """The common leading shape, and each array as contiguous (item, rows, columns).

    An array that only repeats along the outermost axes is left short, as the kernels cycle
    through it; that spares a copy for each direction of a Hessian.
    """
    shapes = {array.shape[:-2] for array in arrays}
    batch = next(iter(shapes)) if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    flat = []
    for array in arrays:
        own = array.shape[:-2]
        while own and own[0] == 1:
            own = own[1:]
        if own != batch[len(batch) - len(own) :]:
            array = np.broadcast_to(array, batch + array.shape[-2:])
        array = np.ascontiguousarray(array, dtype=np.float64)
        # A read-only array is another type to numba, and would be compiled for again.
        flat.append(
            (array if array.flags.writeable else array.copy()).reshape(-1, *array.shape[-2:])
        )
    return batch, flat
