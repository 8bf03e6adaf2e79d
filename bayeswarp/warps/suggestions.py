"""Where further landmarks would teach most about a warp."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy import ndarray
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist

from bayeswarp.base.checks import check_count
from bayeswarp.base.compat import Fit
from bayeswarp.base.errors import InputError
from bayeswarp.base.memory import require_memory
from bayeswarp.geometry.alignment import Frames
from bayeswarp.geometry.landmarks import shape_size
from bayeswarp.linear.small_deformation import POSE_SD
from bayeswarp.ops.kernels import KERNELS
from bayeswarp.results.stored import Stored
from bayeswarp.warps.geodesic import frames_of
from bayeswarp.warps.points import as_points, warpable

_MOST_WATCHED = 1000  # a random sample of the candidates stands in for more


@dataclass(frozen=True)
class _Prior:
    """The covariance, on one axis, of a small warp and of the alignment's correction."""

    kernel: str
    length_scale: float
    beta: float
    pose: float  # its sd
    size: float

    def __call__(self, products: ndarray, squared: ndarray) -> ndarray:
        """From the points' products about the centroid, and their squared distances."""
        bending = KERNELS[self.kernel](squared / self.length_scale**2, np).value / self.beta
        return bending + self.pose**2 * (self.size**2 + products)

    def between(self, first: ndarray, second: ndarray) -> ndarray:
        return self(first @ second.T, cdist(first, second, "sqeuclidean"))


def noise_variances(stored: Stored) -> ndarray:
    """Of each landmark's displacement; infinite if it is missing, repeated or suspect."""
    marks, settings = stored.marks, stored.settings
    scales = np.array([frames_of(stored, end).scales[:1] for end in (0, 1)])
    relative = stored.relative_noise / scales
    idle = [*settings.repeats, *(suspect.landmark for suspect in settings.suspects)]
    is_idle = np.isnan(marks.values).any((0, 2)) | np.isin(marks.landmark.astype(str), idle)
    return np.where(is_idle, np.inf, ((stored.scales.noise.mean * relative) ** 2).sum(0))


def best_places(
    stored: Stored, candidates: ndarray, count: int, apart: float = 0.0
) -> tuple[list[int], ndarray]:
    """Positions among the candidates, and the share of their variance that is left after each.

    Noisy marks are worth repeating, so places may crowd together unless they are kept `apart`.
    """
    frames, variances = frames_of(stored, 0), noise_variances(stored)
    frames = Frames(frames.linear.mean(0), frames.shift.mean(0))
    known, points = (frames.to_working(own) for own in (stored.start.mean, candidates))
    known, points = known[np.isfinite(variances)] - known.mean(0), points - known.mean(0)
    variances, settings = variances[np.isfinite(variances)], stored.settings
    length, beta = stored.scales.means("length_scale", "beta").values()
    pose = POSE_SD * (settings.align != "none")
    prior = _Prior(settings.kernel, length, beta, pose, shape_size(stored.template.mean))
    noise = np.median(variances) if len(variances) else 2 * stored.scales.noise.mean**2

    watched = np.random.default_rng(0).permutation(len(points))[:_MOST_WATCHED]
    needed = 6 * len(points) * (len(watched) + len(known))
    require_memory(needed, f"Comparing {len(points)} candidates", "Give fewer.")
    root = cholesky(prior.between(known, known) + np.diag(variances), lower=True)
    # The posterior covariance is the prior's, less the products of these rows.
    taught = solve_triangular(root, prior.between(known, points), lower=True)
    across = prior.between(points, points[watched]) - taught.T @ taught[:, watched]
    own = prior((points**2).sum(1), np.zeros(len(points))) - (taught**2).sum(0)
    chosen, totals = list[int](), [own[watched].sum()]
    for _ in range(count):
        gains = (across**2).sum(1) / (own + noise)
        gains[(cdist(candidates, candidates[chosen]) < apart).any(1)] = 0
        gains[chosen] = -1
        chosen.append(best := int(gains.argmax()))
        row = prior.between(points[[best]], points)[0] - taught[:, best] @ taught
        row /= np.sqrt(own[best] + noise)
        taught, own = np.vstack([taught, row]), own - row**2
        across -= np.outer(row, row[watched])
        totals.append(own[watched].sum())
    return chosen, np.array(totals[1:]) / totals[0]


def suggest_landmarks(fit: Fit, candidates: Any, count: int = 5) -> ndarray:
    """Choose where to mark next, so as to leave the warp least uncertain over the candidates.

    Each choice allows for those before it. The uncertainty is that of the small-deformation limit
    under the fit's hyperparameters, so a MAP fit will do.

    Parameters
    ----------
    fit
        A registration of two sets.
    candidates : array_like, (point, axis)
        Places in the reference that could be marked. Spread them over the region that matters.
    count : int

    Returns
    -------
    numpy.ndarray of int
        Indices of candidates, best first.

    Examples
    --------
    >>> import bayeswarp as bw
    >>> reference, target = bw.shapes.squashed_ellipse(12)
    >>> fit = bw.fit(bw.first_splitting(reference, target, length_scale=0.5, beta=25, noise=0.05))
    >>> bw.suggest_landmarks(fit, [reference[0], [0.0, 0.0], reference[3]], count=1).tolist()
    [1]
    """
    stored = warpable(fit)
    if not stored.is_pair:
        raise InputError("suggest_landmarks needs a registration of two sets, not an average.")
    if stored.is_carried:
        raise InputError("suggest_landmarks is for marked landmarks, not a fit on control points.")
    check_count("count", count)
    points = as_points(candidates, stored)
    usable = np.flatnonzero(~np.isnan(points).any(1))
    if count > len(usable):
        raise InputError(f"count is {count}, but only {len(usable)} candidates have a place.")
    return usable[best_places(stored, points[usable], count)[0]]
