"""A smooth function of the pixel index, evaluated on a coarse lattice and interpolated."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy import ndarray
from scipy.interpolate import make_interp_spline

from bayeswarp.base.errors import ConvergenceError
from bayeswarp.base.memory import require_memory
from bayeswarp.warps.query_points import nodes_of

_LEAST_NODES, _MANY_NODES = 5, 2**17


class Lattice:
    """A cubic spline through `function`, which takes (point, array axis) to (point, value)."""

    def __init__(
        self, function: Callable[[ndarray], ndarray], shape: tuple[int, ...], gaps: ndarray
    ) -> None:
        wanted = np.maximum(np.ceil((np.array(shape) - 1) / gaps) + 1, _LEAST_NODES)
        counts = np.minimum(wanted, shape).astype(int).tolist()
        require_memory(12 * len(shape) * math.prod(counts), "This warp", "Use a smaller image.")
        ticks = [np.linspace(0, size - 1, n) for size, n in zip(shape, counts, strict=True)]
        self.is_exact = tuple(counts) == shape
        self.values = _finite(function(nodes_of(ticks).reshape(-1, len(shape)))).reshape(
            *counts, -1
        )
        self._weights = [
            make_interp_spline(own, np.eye(len(own)), min(3, len(own) - 1)) for own in ticks
        ]

    @classmethod
    def refined(
        cls,
        function: Callable[[ndarray], ndarray],
        shape: tuple[int, ...],
        gaps: ndarray,
        probes: ndarray,
        tolerance: Callable[[ndarray], ndarray | float],
        enough: float = 0.0,
    ) -> "Lattice":
        """Narrow the gaps until the error at the probes is within `tolerance(exact values)`.

        Where that would take many nodes, an error of `enough` will do.
        """
        exact = _finite(function(probes))
        while not (lattice := cls(function, shape, gaps)).is_exact:
            errors = np.abs(lattice.at(probes) - exact)
            if (excess := (errors / tolerance(exact)).max()) <= 1:
                break
            gaps = gaps * np.clip(0.9 * excess ** (-1 / 3), 0.4, 0.75)
            if errors.max() <= enough and np.prod(shape / np.maximum(gaps, 1)) > _MANY_NODES:
                break
        return lattice

    def at(self, indices: ndarray) -> ndarray:
        """Values at a few scattered places."""
        return np.array([self.on(index[:, None]).ravel() for index in indices])

    def on(self, indices: Sequence[ndarray] | ndarray) -> ndarray:
        """Values at every combination of the indices along each axis."""
        values = self.values
        for weights, along in zip(self._weights, indices, strict=True):
            values = np.tensordot(values, weights(along), (0, 1))
        return np.moveaxis(values, 0, -1)


def _finite(values: ndarray) -> ndarray:
    if not np.isfinite(values).all():
        raise ConvergenceError(
            "The warp is folded within the image, so it cannot be applied. Fit again with more "
            "steps or a larger length_scale, and check for swapped landmarks."
        )
    return values
