"""Predict from a few of Laplace's own draws whether sampling would agree with it.

Under the true posterior the gradient of the log-density has mean zero, and its covariance with
any variable is fixed (Stein's identity). What is left over at Laplace's draws estimates how far
each landmark's mean and variance are off. Unlike Pareto k, this ignores directions that no
landmark feels. It cannot see another mode.
"""

import numpy as np
from numpy import ndarray

from bayeswarp.base.errors import ASK_NUTS
from bayeswarp.base.progress import SILENT
from bayeswarp.base.settings import RESULTS
from bayeswarp.inference.block_matrices import Root
from bayeswarp.inference.density import Density
from bayeswarp.inference.matrix_t.tails import Tails

# First-order estimates overshoot, so these lie beyond the limits of `compare`.
_SHIFT, _VARIANCE = 0.5, 0.8
PAIRS = (24, 128)  # the second only if the first is unclear
_UNCLEAR = (0.5, 3.0)
_NUDGE = 1e-5


def doubt(
    density: Density,
    centre: ndarray,
    root: Root,
    normals: ndarray,
    tails: Tails,
    points: ndarray,
) -> float:
    """Above one, Laplace is not to be trusted. Arrays are (pair, 2, entry), in antithetic pairs."""
    scores = tails.scores(normals)
    names = [name for name in RESULTS if name in density.graph.variable_names]

    def watched(points: ndarray) -> ndarray:
        if not names:
            return points
        values = density.variables(points, SILENT, names).values()
        return np.hstack([value.reshape(len(points), -1) for value in values])

    def moved(shifts: ndarray) -> ndarray:
        rows = shifts.reshape(-1, shifts.shape[-1])
        change = watched(centre + _NUDGE * root.times(rows)) - watched(centre[None])
        return change.reshape(*shifts.shape[:-1], -1) / _NUDGE

    gradients, done, found = np.empty(points[: PAIRS[-1]].shape), 0, np.nan

    offsets = moved(normals[: PAIRS[-1], 0])
    sds = np.sqrt((offsets**2).mean(0))
    sds[sds == 0] = np.inf
    for count in np.unique(np.minimum(PAIRS, len(points))):
        for pair in range(done, count):
            gradients[pair] = [density.logp_and_gradient(point)[1] for point in points[pair]]
        flat = gradients[:count].reshape(2 * count, -1)
        left = moved(root.transposed_times(flat).reshape(count, 2, -1) - scores[:count]) / sds
        # The flow reaches a matrix t's gradient through the residuals, and is magnified with them.
        left /= tails.stiffening
        shift = np.abs(left.mean((0, 1))).max()
        variance = np.abs(((left[:, 0] - left[:, 1]) * offsets[:count] / sds).mean(0) / 2).max()
        found, done = (
            float(np.nan_to_num(max(shift / _SHIFT, variance / _VARIANCE), nan=np.inf)),
            count,
        )
        if not _UNCLEAR[0] < found < _UNCLEAR[1]:
            break
    return found


def doubt_problems(density: Density, doubted: float = 0.0) -> list[str]:
    """From `doubt`, and from any other modes that the model knows of."""
    cause = density.hints.other_modes() if density.hints.other_modes else None
    if not (cause or doubted > 1):
        return []
    cause = cause or "the posterior is far from Gaussian at some landmarks"
    return [f"Laplace's error bars are probably off: {cause}. To find out by how much, {ASK_NUTS}."]
