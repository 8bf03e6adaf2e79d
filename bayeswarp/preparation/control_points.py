"""Where a few momenta must stand to carry many points."""

import numpy as np
from numpy import ndarray
from scipy.spatial.distance import cdist

from bayeswarp.ops.kernels import KERNELS

_SINGULAR = 1e-10  # a variance below which a further point only repeats the others


def kernel_between(first: ndarray, second: ndarray, length_scale: float, kernel: str) -> ndarray:
    return KERNELS[kernel](cdist(first, second, "sqeuclidean") / length_scale**2, np).value


def control_points_among(
    points: ndarray, length_scale: float, kernel: str, tolerance: float, most: int
) -> ndarray:
    """Indices, by pivoted Cholesky: each is the point whose velocity the earlier ones say least of.

    It ends at `most`, or when no point has over `tolerance` of its prior sd left.
    """
    scaled = (points - points.mean(0)) / length_scale
    factor, left = np.empty((min(most, len(points)), len(points))), np.ones(len(points))
    chosen = [int((scaled**2).sum(1).argmin())]
    for row in range(len(factor)):
        pivot = chosen[row]
        column = KERNELS[kernel](((scaled - scaled[pivot]) ** 2).sum(1), np).value
        factor[row] = (column - factor[:row, pivot] @ factor[:row]) / np.sqrt(left[pivot])
        left -= factor[row] ** 2
        if row + 1 == len(factor) or left.max() <= max(tolerance**2, _SINGULAR):
            break
        chosen.append(int(left.argmax()))
    return np.array(chosen)
