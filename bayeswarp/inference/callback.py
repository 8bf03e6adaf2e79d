"""The function that nutpie calls for each gradient.

Chains run in threads, and each hand-over of the GIL costs about as much as a small gradient. So
the GIL is let go just once, around the model, and the change of coordinates keeps hold of it.
"""

import ctypes
import math
import threading
from collections.abc import Callable

import numpy as np
from numpy import ndarray

from bayeswarp.inference.whitening import Whitened
from bayeswarp.ops.jit import compiled_with_gil
from bayeswarp.progress import Progress

_QUIET_SECONDS = 4.0


@compiled_with_gil
def _to_model(
    shift: ndarray, shared: ndarray, coupling: ndarray, local: ndarray,
    centre: ndarray, places: ndarray, out: ndarray,
) -> None:  # fmt: skip
    """`Whitened.points`, with each entry put in its place among the model's variables."""
    count, size = len(shared), local.shape[1]
    for row in range(count):
        total = centre[row]
        for column in range(count):
            total += shared[row, column] * shift[column]
        out[places[row]] = total
    inner = np.empty(size)
    for block in range(len(local)):
        first = count + block * size
        for row in range(size):
            total = shift[first + row]
            for column in range(count):
                total += coupling[block, row, column] * shift[column]
            inner[row] = total
        for row in range(size):
            total = centre[first + row]
            for column in range(size):
                total += local[block, row, column] * inner[column]
            out[places[first + row]] = total


@compiled_with_gil
def _from_model(
    gradient: ndarray, shared: ndarray, coupling: ndarray, local: ndarray, places: ndarray
) -> ndarray:
    """The transpose of `_to_model`."""
    count, size, out = len(shared), local.shape[1], np.zeros(len(places))
    for row in range(count):
        weight = gradient[places[row]]
        for column in range(count):
            out[column] += weight * shared[row, column]
    for block in range(len(local)):
        first = count + block * size
        inner = out[first : first + size]
        for row in range(size):
            weight = gradient[places[first + row]]
            for column in range(size):
                inner[column] += weight * local[block, row, column]
        for row in range(size):
            weight = inner[row]
            for column in range(count):
                out[column] += weight * coupling[block, row, column]
    return out


def callback_maker(whitened: Whitened, progress: Progress) -> Callable[[], Callable]:
    """Compile the model; the result makes a log-density-and-gradient function for one chain."""
    density, layout, root = whitened.density, whitened.density.layout, whitened.root
    data = [np.array(value, order="C") for value in density.data]
    matrices = [np.array(part, order="C") for part in (root.shared, root.coupling, root.local)]
    centre = whitened.centre.copy()
    places = np.argsort(np.concatenate([index.ravel() for index in layout.indices.values()]))
    ends = np.cumsum([math.prod(shape) for shape in layout.shapes.values()])

    def views_of(flat: ndarray) -> list[ndarray]:
        parts = zip(np.split(flat, ends[:-1]), layout.shapes.values(), strict=True)
        return [part.reshape(shape) for part, shape in parts]

    message = "Compiling the model for NUTS. This happens once for each kind of model."
    notice = threading.Timer(_QUIET_SECONDS, progress.say, [message])
    notice.start()
    try:
        function = density.graph.compiled
        function(*layout.unpack(centre), *data)
    finally:
        notice.cancel()

    def make() -> Callable:
        point, gradient = np.empty(layout.size), np.empty(layout.size)
        arguments, targets = (*views_of(point), *data), views_of(gradient)
        claimed = threading.local()

        def logp_and_gradient(shift: ndarray) -> tuple[float, ndarray]:
            # Python would build and tear down the state of nutpie's thread at every call.
            if not vars(claimed):
                claimed.state = ctypes.pythonapi.PyGILState_Ensure()
            _to_model(shift, *matrices, centre, places, point)
            logp, *parts = function(*arguments)
            for target, part in zip(targets, parts, strict=True):
                target[...] = part
            return float(logp), _from_model(gradient, *matrices, places)

        return logp_and_gradient

    return make
